"""A federate of plain numbers without iterations, set up by a JSON file of HELICS's own form."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import floor, isfinite
from pathlib import Path
from typing import Any

from gridnash._errors import GridnashWarning, InputError, SimulationError, needs_extra
from gridnash.client import daemon as _daemon
from gridnash.client.history import History
from gridnash.client.results import Info, Message
from gridnash.client.scenario import read
from gridnash.helics import _quantities
from gridnash.helics._federation import Federate, ending_on_error, enter, failing_as, request_time
from gridnash.loop.signals import Signal, Stepper, dimension_of, method_for, name_of

with needs_extra("helics"):
    import helics as h

_STEPPER_KEYS = ("start", "commit_slots", "forecast", "past", "purchase_tolerance")
_DAEMON_KEYS = ("method", "conduct", "max_rounds", "tolerance", "seed")
_INPUT_LISTS = ("subscriptions", "inputs")


@dataclass(frozen=True)
class _Port:
    handle: Any
    signal: Signal
    entry: Message
    """Its part of the file."""

    @property
    def unit(self) -> str:
        return str(self.entry.get("unit") or self.entry.get("units") or "")

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{name_of(self.signal)}: {error}") from None


def run(config: str | os.PathLike[str], *, broker: str | None = None, timeout: float | None = None) -> History:
    """Joins a federation as the file says, and plans in each slot until `stop_seconds`.

    Args:
        config: A HELICS configuration with a table `gridnash`. The `info` of each publication and subscription names
            its output or input, such as `north.store.setpoint`.
        broker: The broker's address, in place of the file's.
        timeout: The longest wait for the other federates, in seconds.
    """
    path = Path(config)
    tree, own = _read(path)
    entries = [entry for key in ("publications", *_INPUT_LISTS) for entry in tree.get(key, [])]
    with failing_as(f"{path} cannot join its federation; is the broker there, and is the file valid for HELICS?"):
        federate = h.helicsCreateValueFederateFromConfig(_for_helics(tree, entries, broker))
    # The federate comes first, so that the others hear of a scenario that is refused.
    with ending_on_error(federate):
        scenario = path.parent / own["scenario"]
        options = {key: own[key] for key in _DAEMON_KEYS if key in own}
        options.setdefault("method", method_for(read(scenario)[0], [("", "", entry["info"]) for entry in entries]))
        with _daemon.start(scenario, **options) as client:
            stepper = Stepper(client, **{key: own[key] for key in _STEPPER_KEYS if key in own})
            _Controller(federate, entries, stepper, client.info).run(own["stop_seconds"], timeout)
    # Baselines may take long, and the others need not wait for them.
    if "out" in own:
        stepper.history.write(path.parent / str(own["out"]))
    return stepper.history


def _read(path: Path) -> tuple[Message, Message]:
    try:
        tree = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    own = tree.pop("gridnash", None) if isinstance(tree, dict) else None
    if not (isinstance(own, dict) and isinstance(own.get("scenario"), str) and _is_number(own.get("stop_seconds"))):
        raise InputError(f'{path}: needs a table like "gridnash": {{"scenario": "site.toml", "stop_seconds": 86400}}')
    known = ("scenario", "stop_seconds", "out", *_STEPPER_KEYS, *_DAEMON_KEYS)
    if unknown := [key for key in own if key not in known]:
        raise InputError(f"{path}: gridnash.{unknown[0]} is not a known key; there are {', '.join(known)}")
    for key in ("publications", *_INPUT_LISTS):
        for number, entry in enumerate(tree[key] if isinstance(tree.setdefault(key, []), list) else [None]):
            if not (isinstance(entry, dict) and isinstance(entry.get("info"), str)):
                raise InputError(f'{path}: {key}[{number}] needs to say what it is, like "info": "north.demand"')
            if not (_is_number(entry.get("scale", 1)) and entry.get("scale", 1)):
                raise InputError(f"{path}: {key}[{number}].scale must be a number other than 0")
    return tree, own


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and isfinite(value)


def _for_helics(tree: Message, entries: list[Message], broker: str | None) -> str:
    """Each `info` becomes the number of its entry. Inputs take any type and unit, since HELICS would give the size of
    a complex power in place of its real part."""
    numbers = {id(entry): str(number) for number, entry in enumerate(entries)}
    config = tree | ({"broker_address": broker} if broker else {})
    for key in ("publications", *_INPUT_LISTS):
        dropped = ("scale",) if key == "publications" else ("scale", "type", "unit", "units", "default")
        config[key] = [
            {name: value for name, value in entry.items() if name not in dropped} | {"info": numbers[id(entry)]}
            for entry in tree[key]
        ]
    return json.dumps(config)


class _Controller:
    def __init__(self, federate: Federate, entries: list[Message], stepper: Stepper, info: Info) -> None:
        self._federate, self._stepper, self._info = federate, stepper, info
        self._inputs, self._outputs = list[_Port](), list[_Port]()
        for index in range(h.helicsFederateGetInputCount(federate)):
            handle = h.helicsFederateGetInputByIndex(federate, index)
            entry = entries[int(h.helicsInputGetInfo(handle))]
            self._inputs.append(_Port(handle, stepper.signals.input(entry["info"]), entry))
            # Else a misspelt key would be an input that never comes.
            h.helicsInputSetOption(handle, h.HELICS_HANDLE_OPTION_CONNECTION_REQUIRED, 1)
        for index in range(h.helicsFederateGetPublicationCount(federate)):
            handle = h.helicsFederateGetPublicationByIndex(federate, index)
            entry = entries[int(h.helicsPublicationGetInfo(handle))]
            self._outputs.append(_Port(handle, stepper.signals.output(entry["info"]), entry))
        self._factors = list[float]()
        for port in self._outputs:
            with port.named_in_errors():
                self._factors.append(self._factor(port, port.unit))
        self._latest: dict[int, Any] = {}

    def run(self, stop: float, timeout: float | None) -> None:
        length, time, planned = 60 * self._info.slot_minutes, 0.0, None
        enter(self._federate, timeout)
        while time < stop:
            slot = floor(time / length + 1e-9)
            if planned is not None and slot > planned + 1:
                raise SimulationError(
                    f"the time went to {time:g} s and skipped a slot; set `period` to {length} or less"
                )
            with failing_as("the federation has ended"):
                missing = self._receive()
                if slot != planned and not missing:
                    self._publish(slot)
                    planned = slot
            # A new value ends the wait early, and so lets a slot be planned whose inputs come late.
            time = request_time(self._federate, min((slot + 1) * length, stop), timeout, iterates=False)
            if planned is None and time >= min((slot + 1) * length, stop):
                note = f"there are no setpoints before {', '.join(missing)} has a value; publish one when initializing"
                warnings.warn(note, GridnashWarning, stacklevel=1)
        if planned is None:
            raise SimulationError("nothing was planned, as an input never had a value")

    def _receive(self) -> list[str]:
        """Returns the inputs that a plan still lacks."""
        for number, port in enumerate(self._inputs):
            with port.named_in_errors():
                published = h.helicsInputGetInjectionUnits(port.handle)
                if h.helicsInputIsUpdated(port.handle):
                    value, unit = _quantities.received(port.handle, self._info.slots)
                    self._latest[number] = value * self._factor(port, unit or published or port.unit)
                elif number not in self._latest and "default" in port.entry:
                    value, unit = _quantities.plain(port.entry["default"], self._info.slots)
                    self._latest[number] = value * self._factor(port, unit or port.unit or published)
        waiting = [port.signal for number, port in enumerate(self._inputs) if number not in self._latest]
        return [name_of(signal) for signal in waiting if not signal[2].startswith("measured_")]

    def _publish(self, slot: int) -> None:
        inputs: dict[Signal, list[Any]] = {}
        for number, value in self._latest.items():
            inputs.setdefault(self._inputs[number].signal, []).append(value)
        self._stepper.step(slot, inputs)
        for port, factor in zip(self._outputs, self._factors, strict=True):
            h.helicsPublicationPublishDouble(port.handle, self._stepper.output(port.signal) / factor)

    def _factor(self, port: _Port, unit: str) -> float:
        return _quantities.factor(unit, dimension_of(port.signal), self._info.power_unit, port.entry.get("scale"))
