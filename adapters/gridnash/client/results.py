"""The daemon's replies as typed values. Keys that a later daemon adds are ignored."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, get_args

import numpy as np
import numpy.typing as npt
import pandas as pd

from gridnash._errors import InputError

Message = dict[str, Any]
Values = npt.NDArray[np.float64]
Column = tuple[str, str, str]
Row = dict[Column, float]
COLUMN_LEVELS = ["microgrid", "device", "quantity"]
Quantity = Literal["purchase", "price", "shed", "power", "energy", "delivered", "shortfall", "on", "start"]
WATTS = {"W": 1.0, "kW": 1e3, "MW": 1e6}

# A value for each slot of a plan, or the one of a step. Python 3.11 has no defaults for type variables.
if TYPE_CHECKING:
    import typing_extensions

    V = typing_extensions.TypeVar("V", Values, float, default=Values)
else:
    V = TypeVar("V")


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
    baselines: tuple[str, ...] = ()
    """Those that the scenario asks for."""

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @property
    def slots_ahead(self) -> int:
        """How much of a series a step can use: the horizon, and two days by which to value its end."""
        return self.slots + 2 * 1440 // self.slot_minutes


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
    powers: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Under measured limits, each device's `power` and each microgrid's `demand` and `shed`, as in `to_frame()`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class StepProbe(Probe):
    """A probe of a step. Its first row is the slot `horizon`."""

    present: bool = False
    """Whether it tries this slot's own setpoints. It then has one row, and needs no prices."""


@dataclass(frozen=True, kw_only=True, eq=False)
class LimitState(Generic[V]):
    """A network limit's value in each slot, and its shadow price: positive at `max`, negative at `min`."""

    value: V
    price: V


@dataclass(frozen=True, kw_only=True, eq=False)
class PowerSetpoints(Generic[V]):
    """The output of a generator or renewable in each slot."""

    power: V
    on: V | None = None
    """Of a committable generator: 1 where it runs, else 0."""
    start: V | None = None
    """Of a committable generator: 1 where it starts, else 0."""


@dataclass(frozen=True, kw_only=True, eq=False)
class BatterySetpoints(Generic[V]):
    """A battery's power, positive when discharging, and its energy at the end of each slot."""

    power: V
    energy: V


@dataclass(frozen=True, kw_only=True, eq=False)
class VehicleSetpoints(BatterySetpoints[V]):
    """A vehicle's battery, and the energy that its driving lacks in each slot."""

    shortfall: V


@dataclass(frozen=True, kw_only=True, eq=False)
class HeatPumpSetpoints(Generic[V]):
    """The electric power drawn, the heat stored at the end of each slot, and the heat that the demand lacks in it."""

    power: V
    energy: V
    shortfall: V


@dataclass(frozen=True, kw_only=True, eq=False)
class FlexibleLoadSetpoints(Generic[V]):
    """The power drawn, the energy drawn since the last deadline, and the energy that is missing at a deadline."""

    power: V
    delivered: V
    shortfall: V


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
class Setpoints(Generic[V]):
    """One microgrid's part of a dispatch or a step. `cost` is all that is paid in it; `price` is the market's."""

    purchase: V
    price: V
    shed: V
    cost: float
    generators: dict[str, PowerSetpoints[V]]
    batteries: dict[str, BatterySetpoints[V]]
    renewables: dict[str, PowerSetpoints[V]]
    vehicles: dict[str, VehicleSetpoints[V]]
    heat_pumps: dict[str, HeatPumpSetpoints[V]]
    flexible_loads: dict[str, FlexibleLoadSetpoints[V]]
    peaks: dict[str, V]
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
        chosen = {column: values for column, values in _columns(self.microgrids) if quantity in (None, column[2])}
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


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """The setpoints of one slot, for its true values. It has a dispatch's parts, with one number for each series."""

    horizon: int
    """The slot's number."""
    rounds: int
    warnings: tuple[str, ...]
    microgrids: dict[str, Setpoints[float]] = field(repr=False)
    network_limits: dict[str, LimitState[float]] = field(repr=False)
    plan: Dispatch | None = field(repr=False)
    """The plan, if this step made one."""

    def to_dict(self) -> dict[tuple[str, str, str], float]:
        """By (microgrid, device, quantity), where a microgrid's own have the device ""."""
        return dict(_columns(self.microgrids))


def _columns(microgrids: dict[str, Setpoints[V]]) -> Iterator[tuple[Column, V]]:
    for name, grid in microgrids.items():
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
    kinds, baselines = read_kinds(hello["kinds"]), tuple(hello.get("baselines", ()))
    return Info(microgrids=microgrids, kinds=kinds, baselines=baselines, **{key: hello[key] for key in keys})


def read_probe(reply: Message, index: pd.Index[Any]) -> Probe:
    drawn = {(name, bus): power for name, own in reply.get("buses", {}).items() for bus, power in own.items()}
    powers: dict[Column, Any] = {}
    for name, grid in reply.get("microgrids", {}).items():
        powers |= {(name, "", key): grid[key] for key in ("demand", "shed")}
        powers |= {(name, key, "power"): own["power"] for kind in SETPOINTS for key, own in grid.get(kind, {}).items()}
    return Probe(
        horizon=reply["horizon"],
        round=reply["round"],
        purchases=pd.DataFrame(reply["purchases"], index=index, dtype=float),
        measure=tuple(reply.get("measure", ())),
        buses=pd.DataFrame(drawn, index=index, dtype=float),
        powers=pd.DataFrame(powers, index=index, dtype=float),
    )


def read_dispatch(reply: Message, index: pd.Index[Any]) -> Dispatch:
    congestion = reply.get("congestion_price")
    return Dispatch(
        horizon=reply["horizon"],
        status=reply["status"],
        rounds=reply["rounds"],
        nash_gap=reply["nash_gap"],
        warnings=tuple(reply["warnings"]),
        microgrids={name: _read_setpoints(grid, _values) for name, grid in reply["microgrids"].items()},
        congestion_price=None if congestion is None else _values(congestion),
        index=index,
        network_limits=_read_limits(reply, _values),
    )


def read_step(reply: Message, labels: Callable[[int], pd.Index[Any]]) -> Step:
    """`labels` gives those of so many slots."""
    if plan := reply.get("plan"):
        slots = len(next(iter(plan["microgrids"].values()))["purchase"])
        plan = read_dispatch(plan, labels(slots))
    return Step(
        horizon=reply["horizon"],
        rounds=reply["rounds"],
        warnings=tuple(reply["warnings"]),
        microgrids={name: _read_setpoints(grid, float) for name, grid in reply["microgrids"].items()},
        network_limits=_read_limits(reply, float),
        plan=plan,
    )


def _read_limits(reply: Message, series: Callable[[Any], V]) -> dict[str, LimitState[V]]:
    limits = reply.get("network_limits", {}).items()
    return {name: LimitState(value=series(state["value"]), price=series(state["price"])) for name, state in limits}


def _read_setpoints(grid: Message, series: Callable[[Any], V]) -> Setpoints[V]:
    def read(setpoints: type[Any], device: Message) -> Any:
        return setpoints(**{key.name: series(device[key.name]) for key in fields(setpoints) if key.name in device})

    devices = {
        kind: {name: read(setpoints, device) for name, device in grid.get(kind, {}).items()}
        for kind, setpoints in SETPOINTS.items()
    }
    return Setpoints(
        purchase=series(grid["purchase"]),
        price=series(grid["price"]),
        shed=series(grid["shed"]),
        cost=grid["cost"],
        peaks={name: series(peak) for name, peak in grid.get("peaks", {}).items()},
        **devices,
    )


def _values(numbers: list[float]) -> Values:
    return np.array(numbers, dtype=np.float64)
