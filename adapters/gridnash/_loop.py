"""The rolling horizon around a simulator that takes one slot at a time. All values are in the scenario's units."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, cast

import pandas as pd

from gridnash._client import Client, Market
from gridnash._errors import GridnashWarning, InputError
from gridnash._inputs import ByDevice, by_device, by_microgrid, plain
from gridnash._results import COLUMN_LEVELS, Column, Dispatch, Info
from gridnash._times import Time, first_time, instant, slot_start

Row = dict[Column, float]
Device = tuple[str, str]
Forecast: TypeAlias = pd.DataFrame | Mapping[str, Any]

# A device may miss its setpoint by this share of its microgrid's largest power: power flows are not exact.
TOLERANCE = 1e-3


class History:
    """What a closed loop has planned and what came of it. The tables have the columns of `Dispatch.to_frame()`."""

    def __init__(self, index: pd.Index[Any]) -> None:
        self._index = index
        self.dispatches: list[Dispatch] = []
        self._dispatched: dict[int, Row] = {}
        self._measured: dict[int, Row] = {}

    @property
    def dispatched(self) -> pd.DataFrame:
        """The setpoints of the slots that were carried out."""
        return self._frame(self._dispatched)

    @property
    def measured(self) -> pd.DataFrame:
        """The simulator's own purchase, power and energy in those slots."""
        return self._frame(self._measured)

    def _frame(self, rows: Mapping[int, Row]) -> pd.DataFrame:
        columns = pd.MultiIndex.from_tuples(list(next(iter(rows.values()), {})), names=COLUMN_LEVELS)
        return pd.DataFrame([list(row.values()) for row in rows.values()], self._index[list(rows)], columns)


class Loop:
    """Plans every `commit_slots` slots from the simulator's state. The last horizons end with the forecast."""

    def __init__(
        self,
        client: Client,
        demand: Forecast,
        renewables: ByDevice | None,
        prices: Market | None,
        commit_slots: int,
        start: Time | None,
    ) -> None:
        info = client.info
        check_commit_slots(commit_slots, info)
        self._client, self._prices, self._commit_slots = client, prices, commit_slots
        self.demand = _table(by_microgrid(demand, info, "demand"), "demand")
        self.index = self.demand.index
        self._available = _availability(renewables, self.index)
        self._start = first_time(self.index, info, "demand") if start is None else instant(start, info)
        self._committed: dict[int, Row] = {}
        self._outputs: dict[Device, float] = {}
        self._scales: dict[str, float] = {}
        self._warned: set[Column] = set()
        self.history = History(self.index)

    def setpoints(self, slot: int, energy: Mapping[Device, float]) -> Row:
        if not 0 <= slot < len(self.index):
            raise InputError(f"demand: has {len(self.index)} rows, and the simulation is at row {slot}; extend it")
        if slot not in self._committed:
            self._plan(slot, energy)
        return self._committed[slot]

    def record(self, slot: int, measured: Row, advice: str) -> None:
        """Keeps what the simulator did, and warns once of each device that strays from its setpoint."""
        label, planned = self.index[slot], self._committed.pop(slot)
        self.history._dispatched[slot], self.history._measured[slot] = planned, measured
        for name, devices in self._client.info.microgrids.items():
            self._outputs |= {(name, unit): max(measured[name, unit, "power"], 0.0) for unit in devices.generators}
        for column, value in measured.items():
            name, device, quantity = column
            allowed = TOLERANCE * self._scales[name] * (self._client.info.slot_hours if quantity == "energy" else 1)
            if device and column not in self._warned and not abs(value - planned[column]) <= allowed:
                self._warned.add(column)
                note = f"{name}.{device}: its {quantity} at {label} is {value:.6g}, not {planned[column]:.6g}; {advice}"
                warnings.warn(note, GridnashWarning, stacklevel=1)

    def _plan(self, slot: int, energy: Mapping[Device, float]) -> None:
        info = self._client.info
        window = slice(slot, slot + info.slots)
        demand = self.demand.iloc[window]
        start = None if self._start is None else slot_start(self._start, slot, info)
        if isinstance(demand.index, pd.DatetimeIndex) and demand.index.tz is None and start is not None:
            # A window may begin or end between the two hours that share their name when the clocks go back.
            demand = demand.set_axis(pd.date_range(start, periods=len(demand), freq=f"{info.slot_minutes}min"))
        dispatch = self._client.plan(
            demand,
            energy,
            prices=self._prices,
            generators=self._outputs,
            renewables={device: series[window] for device, series in self._available.items()},
            start=start,
            slots=len(demand) if len(demand) < info.slots else None,
        )
        self.history.dispatches.append(dispatch)
        rows = cast(list[Row], dispatch.to_frame().iloc[: self._commit_slots].to_dict("records"))
        self._committed = dict(enumerate(rows, start=slot))
        for name, grid in dispatch.microgrids.items():
            units = [*grid.generators.values(), *grid.renewables.values()]
            powers = [grid.purchase, *(unit.power for unit in units), *(b.power for b in grid.batteries.values())]
            self._scales[name] = max(self._scales.get(name, 1e-6), *(abs(power).max() for power in powers))


def served(setpoints: Row, microgrid: str) -> float:
    """The demand that the plan meets, which is less than the forecast where it sheds."""
    supplies = (v for (name, _, kind), v in setpoints.items() if name == microgrid and kind in ("purchase", "power"))
    return max(sum(supplies), 0.0)


def is_shedding(setpoints: Row, microgrid: str) -> bool:
    return setpoints[microgrid, "", "shed"] > 1e-6 * served(setpoints, microgrid)


def check_commit_slots(commit_slots: int, info: Info) -> None:
    if not 1 <= commit_slots <= info.slots:
        raise InputError(f"commit_slots: is {commit_slots}; it must lie between 1 and the horizon's {info.slots} slots")


def check_names(given: Iterable[str], wanted: Iterable[str], place: str) -> None:
    """Nothing of the scenario may be left without its counterpart in the simulator."""
    given, wanted = list(given), list(wanted)
    faults = [f"{name!r} is missing" for name in wanted if name not in given]
    faults += [f"{name!r} is not in the scenario" for name in given if name not in wanted]
    if faults:
        raise InputError(f"{place}: {', '.join(faults)}; the scenario has {', '.join(wanted) or 'none'}")


def check_wiring(devices: Mapping[str, Iterable[str]], info: Info) -> None:
    check_names(devices, info.microgrids, "microgrids")
    for name, names in info.microgrids.items():
        check_names(devices[name], names.generators + names.batteries + names.renewables, f"{name}.devices")


def _table(columns: Mapping[str, Any], place: str) -> pd.DataFrame:
    try:
        table = pd.DataFrame(columns)
    except ValueError as error:
        raise InputError(f"{place}: {error}; give each column a value for every slot of the simulation") from None
    # A gap must show now, not after hours of power flows.
    plain(table, place)
    if not table.index.is_unique and not isinstance(table.index, pd.DatetimeIndex):
        raise InputError(f"{place}: a label stands twice in its index; use `reset_index(drop=True)`")
    return table


def _availability(renewables: ByDevice | None, index: pd.Index[Any]) -> dict[Device, list[float]]:
    available = {}
    for name, device, series in by_device({} if renewables is None else renewables, "renewables"):
        place = f"renewables.{name}.{device}"
        if isinstance(series, pd.Series) and not series.index.equals(index):
            raise InputError(f"{place}: its index is not that of the demand; use `.loc[demand.index]`")
        values = plain(series, place)
        if not isinstance(values, list) or len(values) != len(index):
            raise InputError(f"{place}: needs {len(index)} values, one for each row of the demand")
        available[name, device] = values
    return available
