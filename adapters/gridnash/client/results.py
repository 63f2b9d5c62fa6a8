"""The daemon's replies as typed values. Keys that a later daemon adds are ignored."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

import numpy as np
import numpy.typing as npt
import pandas as pd

from gridnash._errors import InputError

Message = dict[str, Any]
Values = npt.NDArray[np.float64]
Column = tuple[str, str, str]
COLUMN_LEVELS = ["microgrid", "device", "quantity"]
Quantity = Literal["purchase", "price", "shed", "power", "energy", "delivered", "shortfall", "on", "start"]
WATTS = {"W": 1.0, "kW": 1e3, "MW": 1e6}


@dataclass(frozen=True, kw_only=True)
class Kind:
    """A kind of device, as the daemon describes it."""

    table: str
    """Its key in a microgrid of a scenario or a message."""
    name: str
    feeds: int
    """1 if a positive `power` is fed into the grid, −1 if it is drawn."""
    keys: tuple[str, ...]
    series: tuple[str, ...]
    readings: tuple[str, ...]
    """The keys that tell its state, the main one first."""
    uncertain: str | None
    """The series that must be forecast."""

    @property
    def stores(self) -> bool:
        return "energy" in self.readings


@dataclass(frozen=True, kw_only=True)
class DeviceNames:
    """The devices of one microgrid."""

    generators: tuple[str, ...]
    batteries: tuple[str, ...]
    renewables: tuple[str, ...]
    vehicles: tuple[str, ...]
    heat_pumps: tuple[str, ...]
    flexible_loads: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Info:
    """What the daemon tells of itself and its scenario."""

    version: str
    method: str
    slots: int
    slot_minutes: int
    power_unit: str
    time_zone: str
    microgrids: dict[str, DeviceNames]
    kinds: tuple[Kind, ...] = field(repr=False)
    initial: Message = field(default_factory=dict, repr=False)
    """The scenario's state of each committable generator, in the shape of a plan's `microgrids`."""
    on_above: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    """By microgrid and committable generator, the reading of `power` above which it counts as on."""

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60


@dataclass(frozen=True, kw_only=True, eq=False)
class Probe:
    """The daemon's question: what would the prices be for these purchases?"""

    horizon: int
    round: int
    purchases: pd.DataFrame
    """A row per slot and a column per microgrid; positive when importing."""
    measure: tuple[str, ...] = ()
    """The network limits whose values are wanted."""
    buses: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A column per (microgrid, bus): the part of the purchase that devices with a `bus` of their own draw there."""


@dataclass(frozen=True, kw_only=True, eq=False)
class LimitState:
    """A network limit's value in each slot, and its shadow price: positive at `max`, negative at `min`."""

    value: Values
    price: Values


@dataclass(frozen=True, kw_only=True, eq=False)
class PowerSetpoints:
    """The output of a generator or renewable in each slot."""

    power: Values
    on: Values | None = None
    """Of a committable generator: 1 where it runs, else 0."""
    start: Values | None = None
    """Of a committable generator: 1 where it starts, else 0."""


@dataclass(frozen=True, kw_only=True, eq=False)
class BatterySetpoints:
    """A battery's power, positive when discharging, and its energy at the end of each slot."""

    power: Values
    energy: Values


@dataclass(frozen=True, kw_only=True, eq=False)
class VehicleSetpoints(BatterySetpoints):
    """A vehicle's battery, and the energy that its driving lacks in each slot."""

    shortfall: Values


@dataclass(frozen=True, kw_only=True, eq=False)
class HeatPumpSetpoints:
    """The electric power drawn, the heat stored at the end of each slot, and the heat that the demand lacks in it."""

    power: Values
    energy: Values
    shortfall: Values


@dataclass(frozen=True, kw_only=True, eq=False)
class FlexibleLoadSetpoints:
    """The power drawn, the energy drawn since the last deadline, and the energy that is missing at a deadline."""

    power: Values
    delivered: Values
    shortfall: Values


SETPOINTS: dict[str, type[Any]] = {
    "generators": PowerSetpoints,
    "renewables": PowerSetpoints,
    "batteries": BatterySetpoints,
    "vehicles": VehicleSetpoints,
    "heat_pumps": HeatPumpSetpoints,
    "flexible_loads": FlexibleLoadSetpoints,
}
"""Each kind's key in messages, with the class of its setpoints."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Setpoints:
    """One microgrid's part of a dispatch. `cost` is all that is paid over the horizon; `price` is the market's."""

    purchase: Values
    price: Values
    shed: Values
    cost: float
    generators: dict[str, PowerSetpoints]
    batteries: dict[str, BatterySetpoints]
    renewables: dict[str, PowerSetpoints]
    vehicles: dict[str, VehicleSetpoints] = field(default_factory=dict)
    heat_pumps: dict[str, HeatPumpSetpoints] = field(default_factory=dict)
    flexible_loads: dict[str, FlexibleLoadSetpoints] = field(default_factory=dict)
    peaks: dict[str, Values] = field(default_factory=dict)
    """By peak charge: its period's highest import at the end of each slot."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Dispatch:
    """The setpoints of one horizon, in the scenario's units. They are feasible whatever the status."""

    horizon: int
    status: Literal["converged", "budget_spent"]
    rounds: int
    nash_gap: float
    warnings: tuple[str, ...]
    microgrids: dict[str, Setpoints] = field(repr=False)
    congestion_price: Values | None = field(repr=False)
    index: pd.Index[Any] = field(repr=False)
    """The labels of the slots: those of the forecasts, else times if a start is known, else numbers from 0."""
    network_limits: dict[str, LimitState] = field(default_factory=dict, repr=False)

    @property
    def cost(self) -> float:
        """The cost of all microgrids over the whole horizon."""
        return sum(grid.cost for grid in self.microgrids.values())

    def to_frame(self, quantity: Quantity | None = None) -> pd.DataFrame:
        """A row per slot.

        The columns are microgrids for `purchase`, `price` and `shed`, (microgrid, device) for the other quantities,
        and (microgrid, device, quantity) for everything, where a microgrid's own columns have the device "".
        """
        if quantity not in (None, *get_args(Quantity)):
            raise InputError(f"a dispatch has no {quantity!r}; it has {', '.join(get_args(Quantity))}")
        chosen = {column: values for column, values in self._columns() if quantity in (None, column[2])}
        frame = pd.DataFrame(
            np.reshape(list(chosen.values()), (len(chosen), len(self.index))).T,
            index=self.index,
            columns=pd.MultiIndex.from_tuples(list(chosen), names=COLUMN_LEVELS),
        )
        if quantity is None:
            return frame
        return frame.droplevel(
            ["device", "quantity"] if quantity in ("purchase", "price", "shed") else "quantity", axis=1
        )

    def limits_frame(self, quantity: Literal["value", "price"] = "value") -> pd.DataFrame:
        """A row per slot and a column per network limit."""
        if quantity not in ("value", "price"):
            raise InputError(f"a network limit has no {quantity!r}; it has value and price")
        columns = {name: getattr(state, quantity) for name, state in self.network_limits.items()}
        return pd.DataFrame(columns, index=self.index).rename_axis(columns="limit")

    def _columns(self) -> Iterator[tuple[Column, Values]]:
        for name, grid in self.microgrids.items():
            yield (name, "", "purchase"), grid.purchase
            yield (name, "", "price"), grid.price
            yield (name, "", "shed"), grid.shed
            for kind in SETPOINTS:
                for device, setpoints in getattr(grid, kind).items():
                    series = vars(setpoints).items()
                    yield from (((name, device, key), values) for key, values in series if values is not None)


def read_kinds(kinds: list[Message]) -> tuple[Kind, ...]:
    def read(value: Any) -> Any:
        return tuple(value) if isinstance(value, list) else value

    return tuple(Kind(**{key.name: read(kind[key.name]) for key in fields(Kind)}) for kind in kinds)


def read_info(hello: Message) -> Info:
    microgrids = {
        name: DeviceNames(**{kind: tuple(devices.get(kind, ())) for kind in SETPOINTS})
        for name, devices in hello["microgrids"].items()
    }
    keys = ("version", "method", "slots", "slot_minutes", "power_unit", "time_zone")
    of_units = {key: hello.get(key, {}) for key in ("initial", "on_above")}
    return Info(
        microgrids=microgrids, kinds=read_kinds(hello["kinds"]), **of_units, **{key: hello[key] for key in keys}
    )


def read_step(reply: Message, index: pd.Index[Any]) -> Probe | Dispatch:
    if reply["type"] == "probe":
        purchases = pd.DataFrame(reply["purchases"], index=index, dtype=float)
        drawn = {(name, bus): power for name, own in reply.get("buses", {}).items() for bus, power in own.items()}
        buses, measure = pd.DataFrame(drawn, index=index, dtype=float), tuple(reply.get("measure", ()))
        return Probe(horizon=reply["horizon"], round=reply["round"], purchases=purchases, measure=measure, buses=buses)
    congestion = reply.get("congestion_price")
    return Dispatch(
        horizon=reply["horizon"],
        status=reply["status"],
        rounds=reply["rounds"],
        nash_gap=reply["nash_gap"],
        warnings=tuple(reply["warnings"]),
        microgrids={name: _read_setpoints(grid) for name, grid in reply["microgrids"].items()},
        congestion_price=None if congestion is None else _values(congestion),
        index=index,
        network_limits={
            name: LimitState(value=_values(state["value"]), price=_values(state["price"]))
            for name, state in reply.get("network_limits", {}).items()
        },
    )


def _read_setpoints(grid: Message) -> Setpoints:
    def read(setpoints: type[Any], device: Message) -> Any:
        return setpoints(**{key.name: _values(device[key.name]) for key in fields(setpoints) if key.name in device})

    devices = {
        kind: {name: read(setpoints, device) for name, device in grid.get(kind, {}).items()}
        for kind, setpoints in SETPOINTS.items()
    }
    return Setpoints(
        purchase=_values(grid["purchase"]),
        price=_values(grid["price"]),
        shed=_values(grid["shed"]),
        cost=grid["cost"],
        peaks={name: _values(peak) for name, peak in grid.get("peaks", {}).items()},
        **devices,
    )


def _values(numbers: list[float]) -> Values:
    return np.array(numbers, dtype=np.float64)
