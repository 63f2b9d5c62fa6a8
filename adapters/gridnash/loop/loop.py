"""The rolling horizon around a simulator that takes one slot at a time, with forecasts for the whole simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gridnash._errors import InputError, SimulationError
from gridnash.client.devices import Device
from gridnash.client.history import History, Row
from gridnash.client.inputs import ByDevice, by_device, by_microgrid, plain, quote
from gridnash.client.measure import Measure
from gridnash.client.quote import as_quote, ask
from gridnash.client.results import Info
from gridnash.client.run import Client, Market
from gridnash.client.times import Time, first_time, instant, slot_start
from gridnash.loop.limits import Breach
from gridnash.loop.tracking import Advice, Tracker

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
        measure: Measure | None = None,
        buses: Mapping[Device, str] | None = None,
    ) -> None:
        """`buses` tells where the devices are, for a market that wants to know."""
        self._measure, self._buses = measure, buses or {}
        info = client.info
        if prices is not None and not callable(prices):
            raise InputError("prices: must be a function of the purchases; for a tariff, `lambda purchases: tariff`")
        self._client, self._settles = client, settle
        self._prices = None if prices is None else _Watched(prices)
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
        dispatch = self._client.plan(
            demand,
            prices=self._prices,
            measure=self._measure,
            overrides={"microgrids": self.tracker.states.microgrids(given)},
            start=start,
            slots=len(demand) if len(demand) < info.slots else None,
        )
        self.tracker.commit(slot, dispatch)

    def _settle(self) -> None:
        """Asks the market what the measured purchases cost, and tells the daemon."""
        if not (self._settles and self._prices and self._prices.was_asked) or (bought := self.tracker.bought()).empty:
            return
        purchases = self.history.dispatches[-1].to_frame("purchase").rename_axis(columns=None)
        purchases.iloc[: len(bought)] = bought[purchases.columns].to_numpy()
        if getattr(self._prices.market, "by_slot", False):
            purchases = purchases.iloc[: len(bought)]
        try:
            answer = self._prices(purchases, self._drawn(purchases.index, bought.index))
            prices = _price_table(answer, purchases, self._client.info).iloc[: len(bought)]
            fault = next(iter(as_quote(answer).failures), "the market has no price for it")
        except SimulationError as error:
            prices, fault = pd.DataFrame(), str(error)
        self._prices.was_asked = False
        priced = int(np.isfinite(prices).all(axis=1).cumprod().sum())
        if priced:
            self.tracker.settle(prices.iloc[:priced])
        if priced < len(bought):
            self.tracker.warn("settle", f"what was bought at {purchases.index[priced]} is not settled: {fault}")

    def _drawn(self, index: pd.Index[Any], slots: pd.Index[Any]) -> pd.DataFrame:
        """What the devices drew at each bus in these slots, and are to draw in the rest of the index."""
        planned, drawn = self.history.dispatches[-1].to_frame().iloc[: len(index)], dict[tuple[str, str], Any]()
        for device, bus in self._buses.items():
            power = planned[*device, "power"].to_numpy(copy=True)
            power[: len(slots)] = [self.history._measured[slot][*device, "power"] for slot in slots]
            drawn[device[0], bus] = drawn.get((device[0], bus), 0.0) - self.tracker.devices[device].feeds * power
        return pd.DataFrame(drawn, index)


class _Watched:
    """A market that tells whether a plan has used it."""

    takes_buses = True

    def __init__(self, market: Market) -> None:
        self.market, self.was_asked = market, False

    def __call__(self, purchases: pd.DataFrame, buses: pd.DataFrame | None = None) -> Any:
        self.was_asked = True
        return ask(self.market, purchases, buses)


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
