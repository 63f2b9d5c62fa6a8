"""The one loop of all adapters: a step for each slot, and a settlement of what the simulator made of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridnash._errors import InputError, SimulationError
from gridnash.client.devices import check_inverters, devices_of
from gridnash.client.history import History
from gridnash.client.inputs import ByDevice
from gridnash.client.measure import Linearised
from gridnash.client.quote import Market
from gridnash.client.results import Column, Message, Probe, Row, Step, StepProbe
from gridnash.client.rounds import Simulator, warn_of
from gridnash.client.run import Client
from gridnash.client.steps import Slot
from gridnash.client.times import Time, first_time, instant, labels, slot_start
from gridnash.loop.checks import PURCHASE_TOLERANCE, Advice, Checks
from gridnash.loop.limits import Breach
from gridnash.loop.tables import Forecast, Tables

__all__ = ["PURCHASE_TOLERANCE", "Forecast", "Loop", "Trial"]

Trial = Callable[[int, list[Row]], Linearised]
"""From a slot, and setpoints for it and those that follow, to the limits' values. The slot may lie in the past."""

FORECASTS = ("history", "persistence", "perfect", "noisy")
TARIFF = ("import_price", "export_price")


class Loop:
    """Values go by (microgrid, device, key). A microgrid's own have the device "", the market's also no microgrid.

    Setpoints and the rows of a trial both have each device's `power` and each microgrid's `demand` and `shed`,
    and the `reactive` of the devices that choose it.
    """

    def __init__(
        self,
        client: Client,
        demand: Forecast | None = None,
        *,
        renewables: ByDevice | None = None,
        forecasts: ByDevice | None = None,
        prices: Market | None = None,
        trial: Trial | None = None,
        forecast: str | None = None,
        commit_slots: int | None = None,
        start: Time | None = None,
        settle: bool = True,
        purchase_tolerance: float = PURCHASE_TOLERANCE,
    ) -> None:
        self._info = info = client.info
        check_inverters(info)
        if commit_slots is not None and not (
            isinstance(commit_slots, int | np.integer) and 1 <= commit_slots <= info.slots
        ):
            raise InputError(
                f"commit_slots: is {commit_slots!r}; it must lie between 1 and the horizon's {info.slots} slots"
            )
        if forecast not in (None, *FORECASTS):
            raise InputError(f"forecast: is {forecast!r}; leave it out, or give one of {', '.join(FORECASTS)}")
        self.forecast, self._commit_slots, self._settles = forecast, commit_slots, settle
        self._simulator = Simulator(prices, None if trial is None else partial(self._try, trial))
        self.devices, self.checks = devices_of(info), Checks(info, purchase_tolerance)
        self.tables = None if demand is None else Tables(info, demand, renewables, forecasts)
        self.index: pd.Index[Any] = pd.RangeIndex(0) if self.tables is None else self.tables.index
        self.start = first_time(self.index, info, "demand") if start is None else instant(start, info)
        self.history = History(client._connection, None if self.tables is None else self.index)
        self.setpoints: Row = {}
        self._limits: set[str] = set()

    def step(self, slot: int, values: Mapping[Column, Any], prices: Market | None = None) -> Row:
        """`values` are the slot's true ones and readings. `prices` is a market for this slot alone."""
        simulator = self._simulator if prices is None else Simulator(prices, self._simulator.meter)
        self._take(self.history._run(slot).take(self._slot(slot, values, simulator)))
        return self.setpoints

    def begin(self, slot: int, values: Mapping[Column, Any]) -> StepProbe | None:
        """`step` without callbacks. `setpoints` hold once there is no probe left to answer."""
        return self._take(self.history._run(slot).begin(self._slot(slot, values, self._simulator)))

    def answer(self, probe: StepProbe, prices: Any) -> StepProbe | None:
        return self._take(self.history._run().answer(probe, prices, None))

    @property
    def is_quoted(self) -> bool:
        """Whether the present plan asked for prices."""
        return self.history._run().slots[-1].is_quoted

    def record(
        self,
        measured: Row,
        advice: Advice,
        breaches: Sequence[Breach] | None = None,
        *,
        prices: Mapping[str, float] | None = None,
        values: pd.Series[float] | None = None,
    ) -> None:
        """Settles the latest step with what the simulator did, what it paid, and its measured limits' `values`."""
        run = self.history._run()
        slot, notes = run.slots[-1], []
        if prices is None and self._settles and slot.is_quoted and slot.simulator.market is not None:
            try:
                prices = run.price(slot.simulator.market, measured)
            except SimulationError as error:
                notes.append(("settle", f"what was bought at {slot.label} is not settled: {error}"))
        limits = {} if values is None else {str(name): value for name, value in values.items() if name in self._limits}
        run.settle(measured, prices, limits)
        if breaches is not None:
            slot.breaches = [(breach.limit.element, breach.value, breach.bound) for breach in breaches]
        label = f"slot {slot.label}" if self.tables is None else slot.label
        self.checks.devices(label, slot.setpoints, measured, advice)
        expected = {name: self._expected(name, slot.number) for name, _, key in measured if key == "purchase"}
        self.checks.demands(label, expected, run.completed(measured), advice)
        for breach in breaches or ():
            if breach.limit.is_stated or self._limits & {breach.limit.name, breach.limit.element}:
                notes.append(("breach", f"at {label}, {breach}; `history.breaches` lists every breach"))
        for note in notes:
            self.checks.warn(*note)

    def _slot(self, slot: int, values: Mapping[Column, Any], simulator: Simulator) -> Slot:
        info, start = self._info, None if self.start is None else slot_start(self.start, slot, self._info)
        options = {"start": start and start.isoformat(), "commit_slots": self._commit_slots, "forecast": self.forecast}
        if self.tables is not None:
            values = self.tables.told(slot, values, self.forecast, is_first=self.history._run(slot).due is None)
            # A trial and a market know no slot beyond the tables.
            options["slots"] = left if (left := len(self.index) - slot) < info.slots else None
        request = self._tree(values) | {key: value for key, value in options.items() if value is not None}
        label = slot if self.tables is None else self.index[slot]
        return Slot(slot, label, partial(labels, [self.index[slot:]], start, slot, info), request, simulator)

    def _tree(self, values: Mapping[Column, Any]) -> Message:
        tree: Message = {}
        for (name, device, key), value in values.items():
            table = tree.setdefault("microgrids", {}).setdefault(name, {}) if name else tree.setdefault("market", {})
            if device:
                table = table.setdefault(self.devices[name, device].table, {}).setdefault(device, {})
            (table.setdefault("tariff", {}) if key in TARIFF else table)[key] = value
        return tree

    def _take(self, reply: StepProbe | Step) -> StepProbe | None:
        if isinstance(reply, StepProbe):
            return reply
        self.setpoints, self._limits = self.history._run().completed({}), set(reply.network_limits)
        if reply.plan is not None:
            self.checks.take_sizes(reply.plan)
        warn_of(reply.plan, reply.warnings)
        return None

    def _try(self, trial: Trial, probe: Probe) -> Linearised:
        found = trial(probe.horizon, rows_of(probe, self.devices))
        return replace(found, values=pd.DataFrame(found.values).set_axis(probe.purchases.index))

    def _expected(self, name: str, slot: int) -> float:
        """The forecast of its demand, if that is the user's."""
        if self.tables is None or self.forecast is not None or (name, "", "demand") not in self.tables.series:
            return self.setpoints[name, "", "demand"]
        return float(self.tables.series[name, "", "demand"][slot])


def rows_of(probe: Probe, devices: Mapping[tuple[str, str], object]) -> list[Row]:
    """A probe's powers as setpoints. Devices that a baseline has removed rest."""
    resting: Row = {(*device, "power"): 0.0 for device in devices}
    columns: list[Any] = [*probe.powers.columns, *((name, "", "purchase") for name in probe.purchases)]
    table = np.column_stack([probe.powers.to_numpy(), probe.purchases.to_numpy()])
    return [resting | dict(zip(columns, values, strict=True)) for values in table.tolist()]
