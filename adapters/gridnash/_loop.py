"""The rolling horizon around a simulator that takes one slot at a time, with forecasts for the whole simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gridnash._client import Client, Market
from gridnash._errors import InputError, SimulationError
from gridnash._history import History, Row
from gridnash._inputs import ByDevice, by_device, by_microgrid, plain, quote
from gridnash._kinds import Device
from gridnash._limits import Breach
from gridnash._quote import as_quote
from gridnash._results import Info
from gridnash._times import Time, first_time, instant, slot_start
from gridnash._tracking import Advice, Tracker

Forecast: TypeAlias = pd.DataFrame | Mapping[str, Any]


class Loop:
    """Plans every `commit_slots` slots from the simulator's state. The last horizons end with the forecast."""

    def __init__(
        self,
        client: Client,
        demand: Forecast,
        *,
        renewables: ByDevice | None,
        forecasts: ByDevice | None,
        prices: Market | None,
        commit_slots: int,
        start: Time | None,
        settle: bool,
        purchase_tolerance: float,
    ) -> None:
        info = client.info
        self._client, self._prices, self._settles = client, prices, settle
        self.demand = _table(by_microgrid(demand, info, "demand"), "demand")
        self.index = self.demand.index
        self.history = History(self.index)
        self.tracker = Tracker(client, commit_slots, purchase_tolerance, self.history)
        self._series: dict[Device, dict[str, list[float]]] = {}
        for name, device, series in by_device({} if renewables is None else renewables, "renewables"):
            self._add_series((name, device), {"available": series}, "renewables")
        for name, device, table in by_device({} if forecasts is None else forecasts, "forecasts"):
            self._add_series((name, device), table, "forecasts")
        self.start = first_time(self.index, info, "demand") if start is None else instant(start, info)
        self._was_priced = False

    def setpoints(self, slot: int, energy: Mapping[Device, float]) -> Row:
        if not 0 <= slot < len(self.index):
            raise InputError(f"demand: has {len(self.index)} rows, and the simulation is at row {slot}; extend it")
        if slot not in self.tracker.committed:
            self._settle()
            self._plan(slot, energy)
        return self.tracker.committed[slot]

    def record(self, slot: int, measured: Row, advice: Advice, breaches: Sequence[Breach] | None = None) -> None:
        self.tracker.record(slot, self.index[slot], measured, advice, breaches)
        if not self.tracker.committed:
            self._settle()

    def _add_series(self, device: Device, table: Any, argument: str) -> None:
        place = f"{argument}.{'.'.join(device)}"
        if device not in self.tracker.devices:
            raise InputError(f"{place}: the scenario has no such device")
        if not isinstance(table, Mapping | pd.DataFrame):
            raise InputError(f'{place}: needs series by their keys in a plan, such as {{"heat_demand": series}}')
        for key, series in table.items():
            at = place if argument == "renewables" else f"{place}.{key}"
            if isinstance(series, pd.Series) and not series.index.equals(self.index):
                raise InputError(f"{at}: its index is not that of the demand; use `.loc[demand.index]`")
            values = plain(series, at)
            if not isinstance(values, list) or len(values) != len(self.index):
                raise InputError(f"{at}: needs {len(self.index)} values, one for each row of the demand")
            self._series.setdefault(device, {})[str(key)] = values

    def _plan(self, slot: int, energy: Mapping[Device, float]) -> None:
        info = self._client.info
        window = slice(slot, slot + info.slots)
        demand = self.demand.iloc[window]
        start = None if self.start is None else slot_start(self.start, slot, info)
        if isinstance(demand.index, pd.DatetimeIndex) and demand.index.tz is None and start is not None:
            # A window may begin or end between the two hours that share their name when the clocks go back.
            demand = demand.set_axis(pd.date_range(start, periods=len(demand), freq=f"{info.slot_minutes}min"))
        given: dict[Device, dict[str, Any]] = {
            device: {key: values[window] for key, values in table.items()} for device, table in self._series.items()
        }
        for device, value in energy.items():
            given.setdefault(device, {})["energy"] = value
        self._was_priced = False
        dispatch = self._client.plan(
            demand,
            prices=self._quote if callable(self._prices) else self._prices,
            overrides={"microgrids": self.tracker.readings(given)},
            start=start,
            slots=len(demand) if len(demand) < info.slots else None,
        )
        self.tracker.commit(slot, dispatch)

    def _quote(self, purchases: pd.DataFrame) -> Any:
        assert self._prices is not None
        self._was_priced = True
        return self._prices(purchases)

    def _settle(self) -> None:
        """Asks the market what the measured purchases cost, and tells the daemon."""
        if not (self._settles and self._was_priced) or (bought := self.tracker.bought()).empty:
            return
        purchases = self.history.dispatches[-1].to_frame("purchase").rename_axis(columns=None)
        purchases.iloc[: len(bought)] = bought[purchases.columns].to_numpy()
        if getattr(self._prices, "by_slot", False):
            purchases = purchases.iloc[: len(bought)]
        try:
            prices = _price_table(self._quote(purchases), purchases, self._client.info).iloc[: len(bought)]
            fault = "the market has no price for it"
        except SimulationError as error:
            prices, fault = pd.DataFrame(), str(error)
        self._was_priced = False
        priced = int(np.isfinite(prices).all(axis=1).cumprod().sum())
        if priced:
            self.tracker.settle(prices.iloc[:priced])
        if priced < len(bought):
            self.tracker.warn("settle", f"what was bought at {purchases.index[priced]} is not settled: {fault}")


def _price_table(prices: Any, purchases: pd.DataFrame, info: Info) -> pd.DataFrame:
    quoted = quote(as_quote(prices).prices, info, purchases.index, gaps=True)
    return pd.DataFrame(quoted if isinstance(quoted, dict) else dict.fromkeys(purchases, quoted), dtype=float)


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
