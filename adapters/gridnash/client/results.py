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
Quantity = Literal[
    "purchase", "price", "shed", "network_price", "power", "reactive", "energy", "delivered", "shortfall", "on", "start"
]
_OWN = ("purchase", "price", "shed", "network_price")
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
    buses: dict[tuple[str, str], str] = field(default_factory=dict, repr=False)
    """By (microgrid, device), where it has one of its own."""
    reactive: frozenset[tuple[str, str]] = field(default=frozenset(), repr=False)
    """The devices and inverters that choose their reactive power."""
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict, repr=False)
    """Of each measured limit."""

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
    reactive: pd.DataFrame = field(default_factory=pd.DataFrame)
    """If any device chooses its reactive power, what each microgrid's devices draw together."""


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
    factors: dict[str, V] = field(default_factory=dict)
    """In a dispatch, if it has a price: by microgrid and bus, as they were given or learnt."""
    reactive_factors: dict[str, V] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class _DeviceSetpoints(Generic[V]):
    power: V
    reactive: V | None = None
    """What it supplies, if it chooses that."""
    on: V | None = None
    """If it switches: 1 where it runs, else 0."""
    start: V | None = None
    """If it switches: 1 where it starts, else 0."""
    network_price: V | None = None
    """Under limits, if it has a bus of its own."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PowerSetpoints(_DeviceSetpoints[V]):
    """The output of a generator or renewable in each slot."""


@dataclass(frozen=True, kw_only=True, eq=False)
class BatterySetpoints(_DeviceSetpoints[V]):
    """A battery's power, positive when discharging, and its energy at the end of each slot."""

    energy: V


@dataclass(frozen=True, kw_only=True, eq=False)
class VehicleSetpoints(BatterySetpoints[V]):
    """A vehicle's battery, and the energy that its driving lacks in each slot."""

    shortfall: V


@dataclass(frozen=True, kw_only=True, eq=False)
class HeatPumpSetpoints(_DeviceSetpoints[V]):
    """The electric power drawn, the heat stored at the end of each slot, and the heat that the demand lacks in it."""

    energy: V
    shortfall: V


@dataclass(frozen=True, kw_only=True, eq=False)
class FlexibleLoadSetpoints(_DeviceSetpoints[V]):
    """The power drawn, the energy drawn since the last deadline, and the energy that is missing at a deadline."""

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
    network_price: V | None = None
    """Under limits: what they add to the price here."""
    inverters: dict[str, V] = field(default_factory=dict)
    """The reactive power of each shared inverter that chooses it."""
    bid: float | None = None
    """In a step of a day-ahead market: what was bid for its slot."""
    bids: Values | None = None
    """In a step at a gate: all bids from its slot on."""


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

        The columns are microgrids for `purchase`, `price`, `shed` and `network_price`, (microgrid, device) for the
        other quantities, and (microgrid, device, quantity) for everything. A microgrid's own have the device "".
        """
        if quantity not in (None, *get_args(Quantity)):
            raise InputError(f"a dispatch has no {quantity!r}; it has {', '.join(get_args(Quantity))}")
        chosen = {column: values for column, values in _columns(self.microgrids) if quantity in (None, column[2])}
        chosen = {column: values for column, values in chosen.items() if quantity not in _OWN or not column[1]}
        frame = pd.DataFrame(
            np.reshape(list(chosen.values()), (len(chosen), len(self.index))).T,
            index=self.index,
            columns=pd.MultiIndex.from_tuples(list(chosen), names=COLUMN_LEVELS),
        )
        if quantity is None:
            return frame
        return frame.droplevel(["device", "quantity"] if quantity in _OWN else "quantity", axis=1)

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
        yield from (((name, "", key), values) for key in (*_OWN, "bid") if (values := getattr(grid, key)) is not None)
        yield from (((name, inverter, "reactive"), values) for inverter, values in grid.inverters.items())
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
    bounds = {
        name: (-np.inf if low is None else low, np.inf if high is None else high)
        for name, (low, high) in hello.get("bounds", {}).items()
    }
    return Info(
        microgrids=microgrids,
        kinds=kinds,
        baselines=baselines,
        bounds=bounds,
        buses={(name, device): bus for name, own in hello.get("buses", {}).items() for device, bus in own.items()},
        reactive=frozenset((name, device) for name, own in hello.get("reactive", {}).items() for device in own),
        **{key: hello[key] for key in keys},
    )


def read_probe(reply: Message, index: pd.Index[Any]) -> Probe:
    drawn = {(name, bus): power for name, own in reply.get("buses", {}).items() for bus, power in own.items()}
    powers: dict[Column, Any] = {}
    for name, grid in reply.get("microgrids", {}).items():
        powers |= {(name, "", key): grid[key] for key in ("demand", "shed")}
        devices = [device for kind in (*SETPOINTS, "inverters") for device in grid.get(kind, {}).items()]
        powers |= {(name, device, key): series for device, own in devices for key, series in own.items()}
    return Probe(
        horizon=reply["horizon"],
        round=reply["round"],
        purchases=pd.DataFrame(reply["purchases"], index=index, dtype=float),
        measure=tuple(reply.get("measure", ())),
        buses=_frame(drawn, index),
        powers=_frame(powers, index),
        reactive=_frame(reply.get("reactive", {}), index),
    )


def _frame(columns: dict[Any, list[float]], index: pd.Index[Any]) -> pd.DataFrame:
    values = np.array(list(columns.values()), dtype=np.float64).reshape(len(columns), len(index))
    return pd.DataFrame(values.T, index, pd.Index(list(columns)))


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
    def read(state: Message) -> LimitState[V]:
        keys = ("factors", "reactive_factors")
        factors = {key: {place: series(factor) for place, factor in state.get(key, {}).items()} for key in keys}
        return LimitState(value=series(state["value"]), price=series(state["price"]), **factors)

    return {name: read(state) for name, state in reply.get("network_limits", {}).items()}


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
        network_price=series(grid["network_price"]) if "network_price" in grid else None,
        inverters={name: series(own["reactive"]) for name, own in grid.get("inverters", {}).items()},
        bid=grid.get("bid"),
        bids=_values(grid["bids"]) if "bids" in grid else None,
        **devices,
    )


def _values(numbers: list[float]) -> Values:
    return np.array(numbers, dtype=np.float64)
