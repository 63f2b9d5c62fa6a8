"""The closed loop for frameworks that pass one value at a time between named inputs and outputs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from gridnash._errors import InputError
from gridnash.client.devices import Device, devices_of
from gridnash.client.history import History, Row
from gridnash.client.inputs import plain
from gridnash.client.results import Column, Dispatch, Info, Kind, Message, Probe
from gridnash.client.run import Client
from gridnash.client.times import Time, instant, slot_start
from gridnash.loop.persistence import Persistence
from gridnash.loop.tracking import PURCHASE_TOLERANCE, Tracker

Signal = tuple[str, str, str]
"""Microgrid, device and key. A microgrid's own have the device "", and the market's also the microgrid ""."""

Inputs = Mapping[Signal, Sequence[Any]]
"""The values of each input, one from each source. A value is a number, or a series over the horizon."""

PRICE, INTERCEPT = ("", "", "price"), ("", "", "intercept")
_TARIFF = ("import_price", "export_price")
_OWN = ("demand", *_TARIFF, "import_max", "export_max")
MICROGRID = Kind(table="", name="microgrid", feeds=0, keys=_OWN, series=_OWN, readings=(), uncertain="demand")
# Series that the daemon takes as known in advance, but which a simulator may tell one slot at a time.
_DAILY = ("price", "intercept", *_TARIFF, "connected", "cop")
# What was measured in the slot that has just ended, and its quantity in a dispatch.
_MEASURED = {"measured_purchase": "purchase", "measured_power": "power", "power": "power", "energy": "energy"}
# The outputs before the first plan.
_PROGRESS = {"rounds": 0, "nash_gap": 0.0, "converged": 0}


def input_keys(kind: Kind) -> list[str]:
    measured = ["measured_purchase", "measured_price"] if kind is MICROGRID else ["measured_power"]
    return [*kind.keys, *measured]


def output_keys(kind: Kind) -> dict[str, str]:
    """With the quantity of a dispatch that each gives."""
    if kind is MICROGRID:
        return {quantity: quantity for quantity in ("purchase", "price", "shed")}
    return {"setpoint": "power"} | ({"planned_energy": "energy"} if kind.stores else {})


def name_of(signal: Signal) -> str:
    return ".".join(filter(None, signal))


def dimension_of(signal: Signal) -> str | None:
    """`power`, `energy`, `price`, or nothing for a plain number."""
    key = signal[2]
    if key in ("soc", "on", "hours_in_state", "connected", "cop", "final_slot", *_PROGRESS):
        return None
    if "price" in key or key in ("intercept", "cost_linear"):
        return "price"
    return "energy" if "energy" in key or key == "delivered" else "power"


def unit_of(signal: Signal, info: Info) -> str | None:
    unit = info.power_unit
    return {"power": unit, "energy": f"{unit}.h", "price": f"1/({unit}.h)"}.get(dimension_of(signal) or "")


def method_for(scenario: Mapping[str, Any], inputs: Iterable[Signal]) -> str | None:
    """Without the input `price` nobody answers probes, so a scenario that names no method is solved as it stands."""
    method = scenario.get("method")
    return None if PRICE in inputs or (isinstance(method, Mapping) and "name" in method) else "exact"


class Signals:
    """The inputs and outputs of a scenario by their names, such as `north.store.soc`."""

    def __init__(self, info: Info) -> None:
        self.kinds: dict[Device, Kind] = {(name, ""): MICROGRID for name in info.microgrids} | devices_of(info)
        inputs = [PRICE, INTERCEPT, *((*at, key) for at, kind in self.kinds.items() for key in input_keys(kind))]
        outputs = [(*at, key) for at, kind in self.kinds.items() for key in output_keys(kind)]
        self.inputs = {name_of(signal): signal for signal in inputs}
        self.outputs = {name_of(signal): signal for signal in [*outputs, *(("", "", key) for key in _PROGRESS)]}

    def input(self, name: str) -> Signal:
        return _look_up(name, self.inputs, "input")

    def output(self, name: str) -> Signal:
        return _look_up(name, self.outputs, "output")

    def is_forecast(self, signal: Signal) -> bool:
        return signal[2] in _DAILY or signal[2] == self.kinds[signal[:2]].uncertain


class Stepper:
    """Plans every `commit_slots` slots from the inputs. Call `begin` once in every slot.

    Args:
        start: The time of slot 0.
        forecast: What a single value of a forecast stands for: "persistence" or "constant".
        past: By input, its values in the slots before slot 0.
    """

    def __init__(
        self,
        client: Client,
        *,
        start: Time | None = None,
        commit_slots: int = 1,
        forecast: str = "persistence",
        past: Mapping[str, Sequence[float]] | None = None,
        purchase_tolerance: float = PURCHASE_TOLERANCE,
    ) -> None:
        if forecast not in ("persistence", "constant"):
            raise InputError(f'forecast: is {forecast!r}; it must be "persistence" or "constant"')
        self._client, self._is_constant = client, forecast == "constant"
        self.signals, self.history = Signals(client.info), History()
        self._tracker = Tracker(client, commit_slots, purchase_tolerance, self.history)
        self._start = None if start is None else instant(start, client.info)
        self._memories: dict[Signal, Persistence] = {}
        for name, series in (past or {}).items():
            signal, values = self.signals.input(name), plain(series, f"past.{name}")
            if not self.signals.is_forecast(signal) or np.ndim(values) != 1:
                raise InputError(f"past.{name}: only a forecast such as `demand` has a past, and that is a series")
            self._memories[signal] = Persistence(client.info.slot_minutes, values)
        self._slot: int | None = None
        self._setpoints: Row = {}
        self._paid: list[dict[str, float]] = []
        self._price: Any = None

    def begin(self, slot: int, inputs: Inputs) -> Probe | None:
        """Takes the inputs at the start of a slot. A probe is to be answered before the outputs hold."""
        values = {signal: self._value(slot, signal, sources) for signal, sources in inputs.items() if len(sources)}
        if self._slot in self._tracker.committed:
            self._record(self._slot, values)
        self._slot, self._price = slot, values.get(PRICE)
        if slot in self._tracker.committed:
            self._setpoints = self._tracker.committed[slot]
            return None
        self._settle()
        start = None if self._start is None else slot_start(self._start, slot, self._client.info)
        return self._take(self._client.begin(overrides=self._plan(values), start=start))

    def answer(self, probe: Probe, prices: Any) -> Probe | None:
        return self._take(self._client.answer(probe, prices))

    def step(self, slot: int, inputs: Inputs) -> None:
        """`begin` where no market can be asked: probes are answered with the forecast of the input `price`."""
        is_due = slot not in self._tracker.committed
        probe, method = self.begin(slot, inputs), self._client.info.method
        if probe is not None and self._price is None:
            raise InputError(
                f"{method} asks for prices; connect the input `price`, "
                "or give the scenario a market or tariffs, and the method `exact`"
            )
        if probe is None and self._price is not None and is_due:
            raise InputError(
                f"price: {method} asks for no prices; use the input `intercept` to move the scenario's market"
            )
        while probe is not None:
            probe = self.answer(probe, self._price)

    def output(self, signal: Signal) -> float:
        """For the present slot; 0 before the first plan."""
        name, device, key = signal
        if name:
            return self._setpoints.get((name, device, output_keys(self.signals.kinds[name, device])[key]), 0.0)
        if not self.history.dispatches:
            return _PROGRESS[key]
        dispatch = self.history.dispatches[-1]
        return float(dispatch.status == "converged" if key == "converged" else getattr(dispatch, key))

    def _take(self, step: Probe | Dispatch) -> Probe | None:
        if isinstance(step, Probe):
            return step
        assert self._slot is not None
        self._tracker.commit(self._slot, step)
        self._setpoints = self._tracker.committed[self._slot]
        return None

    def _value(self, slot: int, signal: Signal, sources: Sequence[Any]) -> Any:
        place, slots = name_of(signal), self._client.info.slots
        values = [plain(value, place) for value in sources]
        if len(values) > 1 and signal[2] != "demand":
            raise InputError(f"{place}: has {len(values)} sources; connect one")
        if not self.signals.is_forecast(signal):
            return values[0] > 0.5 if signal[2] == "on" else values[0]
        series = [value for value in values if isinstance(value, list)]
        if wrong := [len(value) for value in series if len(value) != slots]:
            raise InputError(f"{place}: has {wrong[0]} values; give one number, or one for each of {slots} slots")
        if numbers := [value for value in values if not isinstance(value, list)]:
            if any(isinstance(number, str | dict) for number in numbers):
                raise InputError(f"{place}: is {numbers[0]!r}; it needs a number or a series of numbers")
            series.append(self._forecast(slot, signal, float(sum(numbers))))
        return np.sum(series, axis=0).tolist()

    def _forecast(self, slot: int, signal: Signal, value: float) -> list[float]:
        info = self._client.info
        if self._is_constant:
            return [value] * info.slots
        memory = self._memories.setdefault(signal, Persistence(info.slot_minutes))
        memory.observe(slot, value)
        if memory.is_guessing:
            self._tracker.warn(
                "persistence",
                f"{name_of(signal)}: has one value a step, so its forecast is flat until a day has been seen, and "
                "stores may rest so long; give `past` the day before, or leave the first day out of the results",
            )
        return memory.forecast(slot, info.slots)

    def _plan(self, values: Mapping[Signal, Any]) -> Message:
        tables: dict[Device, Message] = {}
        for (name, device, key), value in values.items():
            if name and not key.startswith("measured_"):
                tables.setdefault((name, device), {})[key] = value
        microgrids = self._tracker.states.microgrids(tables)
        for name in self._client.info.microgrids:
            for key, value in tables.get((name, ""), {}).items():
                table = microgrids.setdefault(name, {})
                (table.setdefault("tariff", {}) if key in _TARIFF else table)[key] = value
        return {"microgrids": microgrids} | (
            {"market": {"intercept": values[INTERCEPT]}} if INTERCEPT in values else {}
        )

    def _record(self, slot: int, values: Mapping[Signal, Any]) -> None:
        measured: dict[Column, float] = {
            (name, device, _MEASURED[key]): _number(value, (name, device, key))
            for (name, device, key), value in values.items()
            if key in _MEASURED
        }
        prices = {name: values.get((name, "", "measured_price")) for name in self._client.info.microgrids}
        self._paid.append(
            {name: _number(v, (name, "", "measured_price")) for name, v in prices.items() if v is not None}
        )
        self._tracker.record(slot, f"slot {slot}", measured, _advice)

    def _settle(self) -> None:
        prices, self._paid = pd.DataFrame(self._paid, columns=list(self._client.info.microgrids)), []
        complete = min(int(prices.notna().all(axis=1).cumprod().sum()), len(self._tracker.bought()))
        if complete:
            self._tracker.settle(prices.iloc[:complete])


def _advice(device: Device) -> str:
    if device[1]:
        return "check its unit and sign, that it has the scenario's values, and that it is read at the end of the slot"
    return "check the units and signs of `demand` and `measured_purchase`, which is that of the slot before"


def _number(value: Any, signal: Signal) -> float:
    if not isinstance(value, int | float):
        raise InputError(f"{name_of(signal)}: is {value!r}; it needs one number")
    return float(value)


def _look_up(name: str, signals: Mapping[str, Signal], role: str) -> Signal:
    if name not in signals:
        raise InputError(f"the scenario has no {role} {name!r}; {_nearest(name, signals)}")
    return signals[name]


def _nearest(name: str, names: Iterable[str]) -> str:
    return f"the nearest are {', '.join(get_close_matches(str(name), list(names), cutoff=0))}"
