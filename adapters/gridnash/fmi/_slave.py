"""What runs inside the FMU."""

from __future__ import annotations

import json
import warnings
from functools import partial
from math import floor
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from pythonfmu import DefaultExperiment, Fmi2Causality, Fmi2Initial, Fmi2Slave, Fmi2Variability, Real
from pythonfmu.enums import Fmi2Status

from gridnash._errors import GridnashWarning, InputError
from gridnash.client import daemon as _daemon
from gridnash.client.run import Client
from gridnash.loop.signals import Stepper

SCENARIO, SETTINGS = "scenario.json", "settings.json"
KEPT: list[object] = []
"""References that the script in the FMU must keep."""
# Masters add up their steps, so a time may fall short of a slot's start by this share of the slot.
_ROUNDING = 1e-6


class Slave(Fmi2Slave):  # type: ignore[misc]
    """After a step, the outputs are the setpoints of the slot in which that step began."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.description = "gridnash, the market and dispatch controller"
        self._settings = json.loads(Path(self.resources, SETTINGS).read_text(encoding="utf-8"))
        self.default_experiment = DefaultExperiment(0.0, 86400.0, float(self._settings["slot_seconds"]))
        self._given: dict[str, float] = {}
        self._client: Client | None = None
        self._stepper: Stepper | None = None
        self._slot: int | None = None
        for name in self._settings["inputs"]:
            access = {"getter": partial(self._input, name), "setter": partial(self._given.__setitem__, name)}
            self.register_variable(Real(name, causality=Fmi2Causality.input, **access), nested=False)
        for name in self._settings["outputs"]:
            role = {"causality": Fmi2Causality.output, "variability": Fmi2Variability.discrete}
            output = Real(name, initial=Fmi2Initial.exact, getter=partial(self._output, name), **role)
            self.register_variable(output, nested=False)

    def do_step(self, current_time: float, step_size: float) -> bool:
        try:
            with warnings.catch_warnings(record=True) as notes:
                warnings.simplefilter("always", GridnashWarning)
                self._step(current_time, step_size)
        except BaseException:
            # After an error, a master may call nothing more.
            self.terminate()
            raise
        for note in notes:
            self.log(str(note.message), Fmi2Status.warning)
            # Most masters keep the log off.
            warnings.warn(note.message, stacklevel=1)
        return True

    def terminate(self) -> None:
        if self._client is not None:
            self._client.close()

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

    def _step(self, time: float, seconds: float) -> None:
        length = self._settings["slot_seconds"]
        if seconds > length * (1 + _ROUNDING):
            raise InputError(f"a step of {seconds:g} s would skip slots; take steps of at most {length} s")
        if self._stepper is None:
            self._client = _daemon.start(Path(self.resources, SCENARIO), method=self._settings["method"])
            self._stepper = Stepper(self._client, **self._settings["options"])
        if (slot := floor(time / length + _ROUNDING)) != self._slot:
            self._slot, signals = slot, self._stepper.signals
            self._stepper.step(slot, {signals.input(name): [value] for name, value in self._given.items()})

    def _input(self, name: str) -> float:
        return float(self._given.get(name, self._settings["inputs"][name]["start"]))

    def _output(self, name: str) -> float:
        return 0.0 if self._stepper is None else self._stepper.output(self._stepper.signals.output(name))
