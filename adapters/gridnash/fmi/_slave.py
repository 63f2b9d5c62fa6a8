"""What runs inside the FMU."""

from __future__ import annotations

import json
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import floor
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from pythonfmu import DefaultExperiment, Fmi2Causality, Fmi2Initial, Fmi2Slave, Fmi2Variability, Real
from pythonfmu.enums import Fmi2Status

from gridnash._errors import GridnashWarning
from gridnash.client import daemon as _daemon
from gridnash.client.results import Message
from gridnash.client.run import Client
from gridnash.loop.signals import Signal, Signals, Stepper

SCENARIO, SETTINGS = "scenario.json", "settings.json"
KEPT: list[object] = []
"""References that the script in the FMU must keep."""
# Masters add up their steps, so a time may fall short of a slot's start by this share of the slot.
_ROUNDING = 1e-6
# The outputs of a step over several slots that are not their mean.
_JOINS: dict[str, Callable[[Sequence[float]], float]] = {
    "planned_energy": lambda values: values[-1],
    "rounds": sum,
    "nash_gap": max,
    "converged": min,
}


class Slave(Fmi2Slave):  # type: ignore[misc]
    """PythonFMU tells an instance of no reset, and just drops it. So nothing refers back to it, and its daemon ends
    when it goes."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.description = "gridnash, the market and dispatch controller"
        self._settings = json.loads(Path(self.resources, SETTINGS).read_text(encoding="utf-8"))
        self.default_experiment = DefaultExperiment(0.0, 86400.0, float(self._settings["slot_seconds"]))
        self._run = run = _Run(Path(self.resources, SCENARIO), self._settings)
        weakref.finalize(self, run.close)
        for name, variable in self._settings["inputs"].items():
            getter = partial(run.inputs.get, name, float(variable["start"]))
            access = {"getter": getter, "setter": partial(run.inputs.__setitem__, name)}
            self.register_variable(Real(name, causality=Fmi2Causality.input, **access), nested=False)
        for name in self._settings["outputs"]:
            role = {"causality": Fmi2Causality.output, "variability": Fmi2Variability.discrete}
            output = Real(name, initial=Fmi2Initial.exact, getter=partial(run.outputs.get, name, 0.0), **role)
            self.register_variable(output, nested=False)

    def do_step(self, current_time: float, step_size: float) -> bool:
        with self._logged():
            self._run.step(current_time, step_size)
        return True

    def terminate(self) -> None:
        with self._logged():
            self._run.write()
        self._run.close()

    @contextmanager
    def _logged(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(record=True) as notes:
                warnings.simplefilter("always", GridnashWarning)
                yield
        except BaseException:
            # After an error, a master may call nothing more.
            self._run.close()
            raise
        for note in notes:
            self.log(str(note.message), Fmi2Status.warning)
            # Most masters keep the log off.
            warnings.warn(note.message, stacklevel=1)

    def to_xml(self, model_options: dict[str, str] | None = None) -> Element:
        """Adds the units, and frees the names from the rules for structured ones."""
        root: Element = super().to_xml(model_options or {})
        root.set("variableNamingConvention", "flat")
        variables = self._settings["inputs"] | self._settings["outputs"]
        units = {name: variable["unit"] for name, variable in variables.items() if variable["unit"]}
        for variable in root.iter("ScalarVariable"):
            if unit := units.get(variable.get("name")):
                variable[0].set("unit", unit)
        definitions = Element("UnitDefinitions")
        for unit in sorted(set(units.values())):
            SubElement(definitions, "Unit", name=unit)
        root.insert(1, definitions)
        return root


class _Run:
    """After a step, the outputs are the setpoints of the slot in which it began. A step may also pass whole slots."""

    def __init__(self, scenario: Path, settings: Message) -> None:
        self._scenario, self._settings = scenario, settings
        self.inputs: dict[str, float] = {}
        self.outputs: dict[str, float] = {}
        self._client: Client | None = None
        self._stepper: Stepper | None = None
        self._slot: int | None = None

    def step(self, time: float, seconds: float) -> None:
        if self._stepper is None:
            self._client = _daemon.start(self._scenario, method=self._settings["method"])
            self._stepper = Stepper(self._client, **self._settings["options"])
        stepper, signals = self._stepper, self._stepper.signals
        start, end = time / self._settings["slot_seconds"], (time + seconds) / self._settings["slot_seconds"]
        first = floor(start + _ROUNDING)
        slots = range(first, max(floor(end + _ROUNDING), first + 1))
        inputs = {signals.input(name): [value] for name, value in self.inputs.items()}
        rows = []
        for slot in slots:
            if slot != self._slot:
                self._slot = slot
                stepper.step(slot, inputs)
            rows.append([stepper.output(signal) for signal in signals.outputs.values()])
            # The other inputs hold for the whole step, but a reading tells of its start only.
            inputs = {signal: value for signal, value in inputs.items() if not _is_reading(signals, signal)}
        shares = [slot + 1 - max(start, slot) for slot in slots]
        for (name, signal), values in zip(signals.outputs.items(), zip(*rows, strict=True), strict=True):
            join = _JOINS.get(signal[2])
            self.outputs[name] = float(join(values) if join else np.average(values, weights=shares))

    def write(self) -> None:
        if self._stepper is not None and (out := self._settings.get("out")):
            self._stepper.history.write(out)

    def close(self) -> None:
        if self._client is not None:
            self._client.close()


def _is_reading(signals: Signals, signal: Signal) -> bool:
    name, device, key = signal
    return key.startswith("measured_") or (bool(device) and key in signals.kinds[name, device].readings)
