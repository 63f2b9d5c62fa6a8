"""The closed loop for frameworks that pass one value at a time between named inputs and outputs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from gridnash._errors import InputError
from gridnash.client.devices import Device, devices_of
from gridnash.client.inputs import plain
from gridnash.client.results import Info, Kind, Row, StepProbe
from gridnash.client.run import Client
from gridnash.client.times import Time
from gridnash.loop.loop import PURCHASE_TOLERANCE, TARIFF, Loop

Signal = tuple[str, str, str]
"""Microgrid, device and key. A microgrid's own have the device "", and the market's also the microgrid ""."""

Inputs = Mapping[Signal, Sequence[Any]]
"""The values of each input, one from each source. A value is a number, or a series over the horizon."""

PRICE, INTERCEPT = ("", "", "price"), ("", "", "intercept")
_OWN = ("demand", *TARIFF, "import_max", "export_max")
MICROGRID = Kind(table="", name="microgrid", feeds=0, keys=_OWN, series=_OWN, readings=(), uncertain="demand")
# Series that the daemon takes as known in advance, but which a simulator may tell one slot at a time.
_DAILY = ("price", "intercept", *TARIFF, "connected", "cop")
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
    """The loop behind named inputs and outputs. Call `begin` or `step` once in every slot.

    Args:
        start: The time of slot 0.
        forecast: How a single value goes on: "history", "persistence" or "constant". Default: as in the scenario.
        past: By input, its values in the slots before slot 0.
    """

    def __init__(
        self,
        client: Client,
        *,
        start: Time | None = None,
        commit_slots: int | None = None,
        forecast: str | None = None,
        past: Mapping[str, Sequence[float]] | None = None,
        purchase_tolerance: float = PURCHASE_TOLERANCE,
    ) -> None:
        if forecast not in (None, "history", "persistence", "constant"):
            raise InputError(f'forecast: is {forecast!r}; it must be "history", "persistence" or "constant"')
        self._info, self._forecast = client.info, forecast
        self._loop = Loop(client, start=start, commit_slots=commit_slots, purchase_tolerance=purchase_tolerance)
        self.signals, self.history = Signals(client.info), self._loop.history
        self._past: dict[Signal, list[float]] = {}
        for name, series in (past or {}).items():
            signal, values = self.signals.input(name), plain(series, f"past.{name}")
            if not self.signals.is_forecast(signal) or np.ndim(values) != 1:
                raise InputError(f"past.{name}: only a forecast such as `demand` has a past, and that is a series")
            self._past[signal] = values
        self._days: dict[Signal, dict[int, float]] = {}
        self._prices: dict[int, float] = {}
        self._slot: int | None = None

    def begin(self, slot: int, inputs: Inputs) -> StepProbe | None:
        """Takes the inputs at the start of a slot. A probe is to be answered before the outputs hold."""
        return self._loop.begin(slot, self._values(slot, inputs))

    def answer(self, probe: StepProbe, prices: Any) -> StepProbe | None:
        return self._loop.answer(probe, prices)

    def step(self, slot: int, inputs: Inputs) -> None:
        """`begin` where no market can be asked: probes are answered with the forecast of the input `price`."""
        values, method = self._values(slot, inputs), self._info.method
        if (price := values.pop(PRICE, None)) is not None:
            self._prices[slot] = price[0]

        self._loop.step(slot, values, _GivenPrice(price, method, self._prices, slot))
        if price is not None and not self._loop.is_quoted:
            raise InputError(
                f"price: {method} asks for no prices; use the input `intercept` to move the scenario's market"
            )

    def output(self, signal: Signal) -> float:
        """For the present slot; 0 before the first."""
        name, device, key = signal
        if name:
            return self._loop.setpoints.get((name, device, output_keys(self.signals.kinds[name, device])[key]), 0.0)
        if not self.history.dispatches:
            return _PROGRESS[key]
        dispatch = self.history.dispatches[-1]
        return float(dispatch.status == "converged" if key == "converged" else getattr(dispatch, key))

    def _values(self, slot: int, inputs: Inputs) -> dict[Signal, Any]:
        """Those of a step. What tells of the slot before is settled."""
        given = {signal: _sources(signal, sources) for signal, sources in inputs.items() if len(sources)}
        if self._slot == slot - 1:
            self._record({signal: sources[0] for signal, sources in given.items()})
        values: dict[Signal, Any] = {}
        for signal, sources in given.items():
            if self.signals.is_forecast(signal):
                values |= self._forecast_of(slot, signal, sources)
            elif not signal[2].startswith("measured_"):
                values[signal] = _number(sources[0], signal) > 0.5 if signal[2] == "on" else sources[0]
        has_own = any(key.endswith("_forecast") for *_, key in values)
        if self._forecast == "constant":
            # A number that is held is taken as it is, and not hedged by its errors.
            self._loop.forecast = "file" if has_own else None
        else:
            self._loop.forecast = None if has_own else self._forecast
        self._slot = slot
        return values

    def _forecast_of(self, slot: int, signal: Signal, sources: list[Any]) -> dict[Signal, Any]:
        name, device, key = signal
        series = [value for value in sources if isinstance(value, list)]
        if wrong := [len(value) for value in series if len(value) != self._info.slots]:
            remedy = f"give one number, or one for each of {self._info.slots} slots"
            raise InputError(f"{name_of(signal)}: has {wrong[0]} values; {remedy}")
        numbers = [_number(value, signal) for value in sources if not isinstance(value, list)]
        if numbers and (series or key in _DAILY or self._forecast == "constant"):
            series.append(self._repeated(slot, signal, sum(numbers)))
        if key in _DAILY:
            return {signal: series[0]}
        if series:
            total = np.sum(series, axis=0)
            return {signal: float(total[0]), (name, device, f"{key}_forecast"): total}
        past = self._past.get(signal) if self._slot is None and slot == 0 else None
        return {signal: sum(numbers)} | ({(name, device, f"{key}_past"): past} if past else {})

    def _repeated(self, slot: int, signal: Signal, value: float) -> list[float]:
        """For what the daemon does not forecast: each slot takes the latest value at its time of day, or this one."""
        day, past = max(1440 // self._info.slot_minutes, 1), self._past.get(signal, [])
        if signal not in self._days:
            self._days[signal] = {before % day: known for before, known in enumerate(past, start=-len(past))}
        latest = {} if self._forecast == "constant" else self._days[signal]
        latest[slot % day] = value
        return [latest.get(later % day, value) for later in range(slot, slot + self._info.slots)]

    def _record(self, values: Mapping[Signal, Any]) -> None:
        measured: Row = {
            (name, device, _MEASURED[key]): _number(value, (name, device, key))
            for (name, device, key), value in values.items()
            if key in _MEASURED
        }
        meters = [(name, "", "measured_price") for name in self._info.microgrids]
        paid = {meter[0]: _number(values[meter], meter) for meter in meters} if set(meters) <= set(values) else None
        self._loop.record(measured, _advice, prices=paid)


@dataclass(frozen=True)
class _GivenPrice:
    """The forecast of the input `price` as a market."""

    price: list[float] | None
    method: str
    actual: Mapping[int, float]
    """By slot. Only a baseline with foresight looks beyond a horizon, and finds them complete."""
    slot: int
    by_slot = True

    def __call__(self, purchases: pd.DataFrame) -> Any:
        if self.price is None:
            raise InputError(
                f"{self.method} asks for prices; connect the input `price`, "
                "or give the scenario a market or tariffs, and the method `exact`"
            )
        if len(purchases) > len(self.price):
            return [self.actual.get(self.slot + k, self.price[k % len(self.price)]) for k in range(len(purchases))]
        return self.price[: len(purchases)]


def _sources(signal: Signal, sources: Sequence[Any]) -> list[Any]:
    if len(sources) > 1 and signal[2] != "demand":
        raise InputError(f"{name_of(signal)}: has {len(sources)} sources; connect one")
    return [plain(value, name_of(signal)) for value in sources]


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
