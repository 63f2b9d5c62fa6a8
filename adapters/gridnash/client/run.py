"""The client: plans or steps on a daemon, over any link."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Self, overload

import numpy as np
import pandas as pd

from gridnash._errors import GridnashWarning, InputError, SimulationError
from gridnash.client.connection import Connection, Link
from gridnash.client.history import History
from gridnash.client.inputs import (
    ByDevice,
    ByMicrogrid,
    by_device,
    by_microgrid,
    merged,
    plain,
    plan_tree,
    quote,
    series_tree,
)
from gridnash.client.measure import Measure, Measurements
from gridnash.client.quote import Market, Quote
from gridnash.client.results import Dispatch, Info, Message, Probe, Row, Step, StepProbe, read_dispatch, read_probe
from gridnash.client.rounds import Run, Simulator, warn_of
from gridnash.client.steps import Slot, Steps
from gridnash.client.times import Time, labels, slot_start, timeline

__all__ = ["Client", "Market"]


class Client:
    """One simulation on a daemon. Made by `start` or `connect`; use it from one thread at a time."""

    def __init__(self, link: Link, run: str | None, reopen: Callable[[], Link] | None = None) -> None:
        self._connection = Connection(link, run, reopen)
        self._horizon = 0
        self._latest: Dispatch | Steps | None = None
        self._next_start: pd.Timestamp | None = None
        self._present_start: pd.Timestamp | None = None
        self.endpoint: str = link.endpoint
        self.run: str = self._connection.run
        self.info: Info = self._connection.info
        self.history: History = History(self._connection)
        """The steps taken with `step` and `begin_step`. A controller has a history of its own."""

    def step(
        self,
        demand: ByMicrogrid | None = None,
        batteries: ByDevice | None = None,
        *,
        prices: Market | None = None,
        measure: Measure | None = None,
        settle: bool = True,
        forecasts: ByMicrogrid | ByDevice | None = None,
        past: ByMicrogrid | ByDevice | None = None,
        generators: ByDevice | None = None,
        renewables: ByDevice | None = None,
        vehicles: ByDevice | None = None,
        heat_pumps: ByDevice | None = None,
        flexible_loads: ByDevice | None = None,
        peak_charges: ByDevice | None = None,
        overrides: Mapping[str, Any] | None = None,
        start: Time | None = None,
        slots: int | None = None,
        max_rounds: int | None = None,
        commit_slots: int | None = None,
        forecast: str | None = None,
    ) -> Step:
        """Gives the setpoints of the next slot, planning first if that is due. The daemon carries all states on.

        The arguments not named here are those of `plan`. Readings are optional, and win over what was carried on.

        Args:
            demand: The true value of each microgrid in this slot.
            renewables: The power that each truly has in this slot.
            settle: Whether to ask the market what the slot's purchases cost. Else the plan's prices are billed.
            forecasts: Series from this slot on: by microgrid its demand, and by device what it must have forecast,
                like `{"north": demand, ("north", "pv"): sun}`. Without one, the run forecasts from history.
            past: In the same form, the values before the first step. Later steps ignore it.
            start: When this slot begins. Only the first step needs it.
            slots: The most slots that a plan made now may have.
            commit_slots: The slots between two plans, if not as in the scenario's `[replay]`.
            forecast: "history", "persistence", or "perfect" where the true values are series from this slot on.
        """
        devices = _by_kind(batteries, generators, renewables, vehicles, heat_pumps, flexible_loads, peak_charges)
        options = {"slots": slots, "max_rounds": max_rounds, "commit_slots": commit_slots, "forecast": forecast}
        tree = plan_tree(self.info, demand, devices, overrides)
        run, slot = self._slot(tree, forecasts, past, start, options, Simulator.of(prices, measure))
        step = self._stepped(run.take(slot))
        if settle and prices is not None and slot.is_quoted:
            self._settle_step(run, {}, None, {})
        return step

    def begin_step(
        self,
        demand: ByMicrogrid | None = None,
        batteries: ByDevice | None = None,
        *,
        forecasts: ByMicrogrid | ByDevice | None = None,
        past: ByMicrogrid | ByDevice | None = None,
        generators: ByDevice | None = None,
        renewables: ByDevice | None = None,
        vehicles: ByDevice | None = None,
        heat_pumps: ByDevice | None = None,
        flexible_loads: ByDevice | None = None,
        peak_charges: ByDevice | None = None,
        overrides: Mapping[str, Any] | None = None,
        start: Time | None = None,
        slots: int | None = None,
        max_rounds: int | None = None,
        commit_slots: int | None = None,
        forecast: str | None = None,
    ) -> StepProbe | Step:
        """Begins a `step`, for a simulator that cannot be called back. Go on with `answer`."""
        devices = _by_kind(batteries, generators, renewables, vehicles, heat_pumps, flexible_loads, peak_charges)
        options = {"slots": slots, "max_rounds": max_rounds, "commit_slots": commit_slots, "forecast": forecast}
        tree = plan_tree(self.info, demand, devices, overrides)
        run, slot = self._slot(tree, forecasts, past, start, options, Simulator())
        reply = run.begin(slot)
        return reply if isinstance(reply, StepProbe) else self._stepped(reply)

    def plan(
        self,
        demand: ByMicrogrid | None = None,
        batteries: ByDevice | None = None,
        *,
        prices: Market | None = None,
        measure: Measure | None = None,
        generators: ByDevice | None = None,
        renewables: ByDevice | None = None,
        vehicles: ByDevice | None = None,
        heat_pumps: ByDevice | None = None,
        flexible_loads: ByDevice | None = None,
        peak_charges: ByDevice | None = None,
        overrides: Mapping[str, Any] | None = None,
        start: Time | None = None,
        slots: int | None = None,
        max_rounds: int | None = None,
    ) -> Dispatch:
        """Plans the next horizon, calling `prices` and `measure` once a round. The scenario gives what is left out.

        Args:
            demand: The forecast of each microgrid.
            batteries: Each battery's energy now, or its table of the protocol, such as `{"soc": 0.4}`.
            prices: The market. Methods that ask for no prices do without it.
            measure: The power flow, for network limits without factors: from purchases to each limit's values.
            generators: Each generator's output now, or its table of the protocol.
            renewables: The forecast of each renewable's available power.
            vehicles: Each vehicle's energy now, or its table, such as `{"soc": 0.4, "connected": plugged_in}`.
            heat_pumps: Each heat pump's stored heat now, or its table, such as `{"energy": 5, "heat_demand": heat}`.
            flexible_loads: What each has drawn since its last deadline, or its table.
            peak_charges: The peak so far of each of a tariff's peak charges, or its table.
            overrides: Any other part of a `plan` message, such as `{"feeder": {"import_max": 900}}`.
            start: When the first slot begins. Default: the first time in the forecasts' index, if any.
            slots: The length of this horizon, if not the scenario's.
            max_rounds: The budget of this horizon, if not the scenario's.
        """
        simulator = Simulator.of(prices, measure)
        step = self.begin(
            demand,
            batteries,
            generators=generators,
            renewables=renewables,
            vehicles=vehicles,
            heat_pumps=heat_pumps,
            flexible_loads=flexible_loads,
            peak_charges=peak_charges,
            overrides=overrides,
            start=start,
            slots=slots,
            max_rounds=max_rounds,
        )
        while isinstance(step, Probe):
            quoted, measured = simulator.answer(step, self.info.method)
            step = self.answer(step, quoted, measured=measured)
        if measure is not None and not step.network_limits and not step.warnings:
            note = "`measure` was not called, since no limit is stated; add `network_limits` to the scenario"
            warnings.warn(note, GridnashWarning, stacklevel=2)
        return step

    def begin(
        self,
        demand: ByMicrogrid | None = None,
        batteries: ByDevice | None = None,
        *,
        generators: ByDevice | None = None,
        renewables: ByDevice | None = None,
        vehicles: ByDevice | None = None,
        heat_pumps: ByDevice | None = None,
        flexible_loads: ByDevice | None = None,
        peak_charges: ByDevice | None = None,
        overrides: Mapping[str, Any] | None = None,
        start: Time | None = None,
        slots: int | None = None,
        max_rounds: int | None = None,
    ) -> Probe | Dispatch:
        """Begins a `plan`, for a simulator that cannot be called back. Go on with `answer`."""
        devices = _by_kind(batteries, generators, renewables, vehicles, heat_pumps, flexible_loads, peak_charges)
        tree = plan_tree(self.info, demand, devices, overrides)
        first, own = timeline(tree, start, self.info)
        tree |= _given({"slots": slots, "max_rounds": max_rounds, "start": first and first.isoformat()})
        run = self._plans
        reply = run.ask({"type": "plan", "horizon": self._horizon} | plain(tree, ""))
        return self._planned(reply, labels(own, first, 0, self.info, tree.get("slots", self.info.slots)))

    @overload
    def answer(  # type: ignore[overload-overlap]
        self, probe: StepProbe, prices: ByMicrogrid | Quote | None = None, *, measured: Measurements | None = None
    ) -> StepProbe | Step: ...

    @overload
    def answer(
        self, probe: Probe, prices: ByMicrogrid | Quote | None = None, *, measured: Measurements | None = None
    ) -> Probe | Dispatch: ...

    def answer(
        self, probe: Probe, prices: ByMicrogrid | Quote | None = None, *, measured: Measurements | None = None
    ) -> Probe | Dispatch | Step:
        """Gives a probe's prices and the values that `probe.measure` names; returns the next probe or the result."""
        if not isinstance(probe, StepProbe):
            return self._planned(self._plans.send_answer(probe, prices, measured), probe.purchases.index)
        reply = self.history._run().answer(probe, prices, measured)
        return reply if isinstance(reply, StepProbe) else self._stepped(reply)

    def settle(
        self,
        purchases: ByMicrogrid | None = None,
        prices: ByMicrogrid | None = None,
        *,
        devices: ByDevice | None = None,
        shed: ByMicrogrid | None = None,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        """Tells what really happened, for the daemon to learn from and, after a step, to go on from.

        After a plan, give the purchases and prices of its leading slots. After a step, give one number each of
        whatever is known; without `prices`, the step's market is asked.

        Args:
            devices: Each device's power, or a table such as `{"power": 20, "energy": 55}`.
            shed: The demand that each microgrid left unserved.
            limits: The value of each network limit.
        """
        if self._latest is None:
            raise InputError("there is no dispatch to settle; call `step` or `plan` first")
        if isinstance(self._latest, Steps):
            done: Row = {}
            for key, values in {"purchase": purchases, "shed": shed}.items():
                columns = {} if values is None else by_microgrid(values, self.info, key)
                done |= {(name, "", key): _one(value, f"{key}.{name}") for name, value in columns.items()}
            for name, device, own in by_device({} if devices is None else devices, "devices"):
                for key, value in own.items() if isinstance(own, Mapping) else [("power", own)]:
                    done[name, device, key] = value if isinstance(value, bool) else _one(value, f"{name}.{device}")
            return self._settle_step(self._latest, done, prices, limits or {})
        if purchases is None or prices is None or not all(part is None for part in (devices, shed, limits)):
            raise InputError("a plan is settled by its `purchases` and `prices`; readings go into the next plan")
        columns = plain(by_microgrid(purchases, self.info, "purchases"), "purchases")
        bought = {name: values if isinstance(values, list) else [values] for name, values in columns.items()}
        index = self._latest.index[: max(map(len, bought.values()), default=0)]
        request = {"type": "settle", "horizon": self._latest.horizon, "purchases": bought}
        self._plans.ask(request | {"prices": quote(prices, self.info, index)})

    def ask(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """Sends any message of the protocol for this run, such as `{"type": "status"}`, and returns the reply."""
        return self._connection.ask(request, self.run)

    def close(self) -> None:
        """Stops a daemon that `start` made. Any other forgets the run, unless it was given a name."""
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<gridnash.Client of run {self.run!r} at {self.endpoint}>"

    @cached_property
    def _plans(self) -> Run:
        name, due = self._connection.claim()
        self._horizon = due or 0
        return Run(self._connection, name)

    def _planned(self, reply: Message, index: pd.Index[Any]) -> Probe | Dispatch:
        if reply["type"] == "probe":
            return read_probe(reply, index)
        self._latest = dispatch = read_dispatch(reply, index)
        self._horizon = dispatch.horizon + 1
        warn_of(dispatch)
        return dispatch

    def _slot(
        self, tree: Message, forecasts: Any, past: Any, start: Time | None, options: Message, simulator: Simulator
    ) -> tuple[Steps, Slot]:
        run = self.history._run()
        tree = merged(tree, series_tree(self.info, forecasts, "_forecast", "forecasts"))
        first, own = timeline(tree, start, self.info)
        self._present_start = first = first or self._next_start
        if run.due is None:
            tree = merged(tree, series_tree(self.info, past, "_past", "past"))
        request = plain(tree | _given(options | {"start": first and first.isoformat()}), "")
        number = run.due or 0
        ahead = partial(labels, own, first, number, self.info)
        return run, Slot(number, first or number, ahead, request, simulator)

    def _stepped(self, step: Step) -> Step:
        self._latest = self.history._run()
        self._next_start = self._present_start and slot_start(self._present_start, 1, self.info)
        warn_of(step.plan, step.warnings)
        return step

    def _settle_step(self, run: Steps, done: Row, prices: ByMicrogrid | None, limits: Mapping[str, float]) -> None:
        slot, paid = run.slots[-1], None
        if prices is not None:
            is_common = not isinstance(prices, Mapping | pd.DataFrame | pd.Series) and np.size(prices) == 1
            columns = (
                dict.fromkeys(self.info.microgrids, prices) if is_common else by_microgrid(prices, self.info, "prices")
            )
            paid = {name: _one(value, f"prices.{name}") for name, value in columns.items()}
        elif slot.simulator.market is not None and slot.is_quoted:
            try:
                paid = run.price(slot.simulator.market, done)
            except SimulationError as error:
                warn_of(None, [f"what was bought at {slot.label} is not settled: {error}"])
        run.settle(done, paid, limits)


def _by_kind(*values: ByDevice | None) -> dict[str, ByDevice | None]:
    kinds = ("batteries", "generators", "renewables", "vehicles", "heat_pumps", "flexible_loads", "peak_charges")
    return dict(zip(kinds, values, strict=True))


def _given(options: Message) -> Message:
    return {key: value for key, value in options.items() if value is not None}


def _one(value: Any, place: str) -> float:
    numbers = np.ravel(plain(value, place))
    if numbers.size != 1 or numbers.dtype.kind not in "fi":
        raise InputError(f"{place}: is {value!r}; a step has one slot, so give one number")
    return float(numbers[0])
