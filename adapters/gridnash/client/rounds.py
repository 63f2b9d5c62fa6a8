"""The rounds of a plan or a step: who answers the daemon's probes, and how."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from gridnash._errors import GridnashWarning, InputError, RefusedError, SimulationError
from gridnash.client.connection import Connection
from gridnash.client.inputs import ByMicrogrid
from gridnash.client.measure import Measure, Measurements, measured_field, measurements
from gridnash.client.quote import Market, Quote, as_quote, ask, fields
from gridnash.client.results import Dispatch, Message, Probe, StepProbe


@dataclass(frozen=True)
class Simulator:
    """What answers probes."""

    market: Market | None = None
    meter: Callable[[Probe], Measurements] | None = None

    def __post_init__(self) -> None:
        if self.market is not None and not callable(self.market):
            raise InputError("prices: must be a function of the purchases; for a tariff, `lambda purchases: tariff`")

    @classmethod
    def of(cls, prices: Market | None, measure: Measure | None) -> Simulator:
        if measure is not None and not callable(measure):
            raise InputError("measure: must be a function from the purchases to each limit's values")
        return cls(prices, None if measure is None else partial(measurements, measure))

    def answer(self, probe: Probe, method: str) -> tuple[Any, Measurements | None]:
        """The prices and the measured values."""
        is_trial = isinstance(probe, StepProbe) and probe.present
        if self.market is None and not is_trial and (not probe.measure or method == "price-model"):
            raise InputError(
                f"{method} asks for prices; pass `prices=`, a function from purchases to prices, "
                "or use the method `exact` on the scenario's own market"
            )
        # Without a meter, the market's quote may hold the values.
        prices = None if self.market is None or (is_trial and self.meter) else ask(self.market, probe)
        return prices, self.meter(probe) if self.meter and probe.measure else None


class Run:
    def __init__(self, connection: Connection, name: str) -> None:
        self.connection, self.name, self.info = connection, name, connection.info

    def ask(self, request: Mapping[str, Any]) -> Message:
        return self.connection.ask(request, self.name)

    def send_answer(self, probe: Probe, prices: ByMicrogrid | Quote | None, measured: Measurements | None) -> Message:
        request = {"type": "prices", "horizon": probe.horizon, "round": probe.round}
        if prices is None:
            return self.ask(request | measured_field(measured, probe, gaps=False))
        answer, is_trial = as_quote(prices), isinstance(probe, StepProbe) and probe.present
        request |= {} if is_trial else fields(answer, self.info, probe.purchases.index)
        request |= measured_field(answer.measured if measured is None else measured, probe, gaps=not is_trial)
        try:
            return self.ask(request)
        except RefusedError as error:
            if not answer.failures:
                raise
            raise SimulationError(f"{answer.failures[0]} ({error})") from error


def warn_of(dispatch: Dispatch | None, others: Iterable[str] = ()) -> None:
    notes = [*(dispatch.warnings if dispatch else ()), *others]
    if dispatch and dispatch.status != "converged" and dispatch.rounds > 0:
        notes.append(f"not converged after {dispatch.rounds} rounds; the setpoints are feasible but no equilibrium")
    for note in dict.fromkeys(notes):
        warnings.warn(note, GridnashWarning, stacklevel=1)
