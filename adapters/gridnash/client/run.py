"""One run of a daemon, over any link."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Protocol, Self

import pandas as pd

from gridnash._errors import GridnashError, GridnashWarning, InputError, RefusedError, SimulationError
from gridnash.client.inputs import ByDevice, ByMicrogrid, by_microgrid, plain, plan_tree, quote
from gridnash.client.measure import Measure, Measurements, measured_field, measurements
from gridnash.client.quote import Quote, as_quote, ask, fields
from gridnash.client.results import Dispatch, Info, Message, Probe, read_info, read_step
from gridnash.client.times import Time, timeline

PROTOCOL = 1

Market = Callable[[pd.DataFrame], ByMicrogrid | Quote]
"""From purchases (a row per slot, a column per microgrid) to prices: one for all, one each, or a `Quote`."""


class Link(Protocol):
    """Carries requests to a daemon."""

    endpoint: str

    def ask(self, request: Message) -> Message: ...

    def close(self, farewell: Message | None) -> None:
        """Sends a last request if that is still possible, and lets go of everything."""


class Client:
    """One simulation on a daemon. Made by `start` or `connect`; use it from one thread at a time."""

    def __init__(self, link: Link, run: str | None) -> None:
        self._link: Link | None = link
        self._keeps_run = run is not None
        self._dispatched: Dispatch | None = None
        self.endpoint: str = link.endpoint
        self.run: str = f"python-{uuid.uuid4().hex}" if run is None else run
        try:
            self.info: Info = self._greet()
            self._horizon = self._resume() if self._keeps_run else 0
        except BaseException:
            link.close(None)
            raise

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
        if prices is not None and not callable(prices):
            raise InputError("prices: must be a function of the purchases; for a tariff, `lambda purchases: tariff`")
        if measure is not None and not callable(measure):
            raise InputError("measure: must be a function from the purchases to each limit's values")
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
            if prices is None and (not step.measure or self.info.method == "price-model"):
                raise InputError(
                    f"{self.info.method} asks for prices; pass `prices=`, a function from purchases to prices, "
                    "or use the method `exact` on the scenario's own market"
                )
            quoted = None if prices is None else ask(prices, step.purchases, step.buses)
            step = self.answer(step, quoted, measured=measurements(measure, step))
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
        """The first step of `plan`, for a simulator that cannot be called back. Go on with `answer`."""
        devices = {
            "batteries": batteries,
            "generators": generators,
            "renewables": renewables,
            "vehicles": vehicles,
            "heat_pumps": heat_pumps,
            "flexible_loads": flexible_loads,
            "peak_charges": peak_charges,
        }
        tree = plan_tree(self.info, demand, devices, overrides)
        first, index = timeline(tree, start, slots or tree.get("slots", self.info.slots), self.info)
        options = {"slots": slots, "max_rounds": max_rounds, "start": None if first is None else first.isoformat()}
        tree |= {key: value for key, value in options.items() if value is not None}
        return self._step({"type": "plan", "horizon": self._horizon} | plain(tree, ""), index)

    def answer(
        self, probe: Probe, prices: ByMicrogrid | Quote | None = None, *, measured: Measurements | None = None
    ) -> Probe | Dispatch:
        """Gives a probe's prices and the values that `probe.measure` names; returns the next probe or the dispatch."""
        index = probe.purchases.index
        request = {"type": "prices", "horizon": probe.horizon, "round": probe.round}
        if prices is None:
            return self._step(request | measured_field(measured, probe, gaps=False), index)
        answer = as_quote(prices)
        request |= fields(answer, self.info, index)
        request |= measured_field(answer.measured if measured is None else measured, probe, gaps=True)
        try:
            return self._step(request, index)
        except RefusedError as error:
            if not answer.failures:
                raise
            raise SimulationError(f"{answer.failures[0]} ({error})") from error

    def settle(self, purchases: ByMicrogrid, prices: ByMicrogrid) -> None:
        """Tells what was bought and paid in the leading slots of the last dispatch, for the daemon to learn from."""
        if self._dispatched is None:
            raise InputError("there is no dispatch to settle; call `plan` first")
        columns = plain(by_microgrid(purchases, self.info, "purchases"), "purchases")
        bought = {name: values if isinstance(values, list) else [values] for name, values in columns.items()}
        index = self._dispatched.index[: max(map(len, bought.values()), default=0)]
        request = {"type": "settle", "horizon": self._dispatched.horizon, "purchases": bought}
        self.ask(request | {"prices": quote(prices, self.info, index)})

    def ask(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """Sends any message of the protocol for this run, such as `{"type": "status"}`, and returns the reply."""
        if self._link is None:
            raise InputError("this client is closed; use it inside its `with` block")
        reply = self._link.ask({**request, "run": self.run})
        if reply["type"] == "error":
            raise RefusedError(reply["code"], reply["message"], reply.get("field"))
        return reply

    def close(self) -> None:
        """Stops a daemon that `start` made. Any other forgets the run, unless it was given a name."""
        link, self._link = self._link, None
        if link is not None:
            link.close(None if self._keeps_run else {"type": "close", "run": self.run})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<gridnash.Client of run {self.run!r} at {self.endpoint}>"

    def _greet(self) -> Info:
        hello = self.ask({"type": "hello"})
        if hello.get("protocol") != PROTOCOL or "kinds" not in hello:
            raise GridnashError(
                f"{self.endpoint} speaks protocol {hello.get('protocol')} of version {hello.get('version')}, "
                "which this package does not; install the same version of gridnash on both sides"
            )
        return read_info(hello)

    def _resume(self) -> int:
        run = self.ask({"type": "status"})["runs"].get(self.run, {})
        if run.get("horizon") is None:
            return 0
        return int(run["horizon"]) + (run.get("round") is None)

    def _step(self, request: Message, index: pd.Index[Any]) -> Probe | Dispatch:
        step = read_step(self.ask(request), index)
        if isinstance(step, Dispatch):
            self._dispatched, self._horizon = step, step.horizon + 1
            _warn(step)
        return step


def _warn(dispatch: Dispatch) -> None:
    notes = list(dispatch.warnings)
    if dispatch.status != "converged" and dispatch.rounds > 0:
        notes.append(f"not converged after {dispatch.rounds} rounds; the setpoints are feasible but no equilibrium")
    for note in notes:
        warnings.warn(note, GridnashWarning, stacklevel=1)
