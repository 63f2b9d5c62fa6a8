"""A market's answer to one probe."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy.typing as npt
import pandas as pd

from gridnash.client.inputs import ByMicrogrid, per_slot, quote
from gridnash.client.measure import Measurements
from gridnash.client.results import Info, Message, Probe

CLIENT_ASKS = ContextVar("CLIENT_ASKS", default=False)
"""Whether the market's answer goes to the client, which knows what a slot without a price means."""


@dataclass(frozen=True)
class Quote:
    """Prices, with what else the simulator knows. A market may return it in place of bare prices.

    Args:
        prices: NaN for all microgrids in a slot whose purchases the network cannot carry.
        system_cost: The system's cost per hour in each slot, up to a constant. It saves many rounds.
        measured: The values of the measured network limits, where the same power flow gives them.
        failures: Why slots have no price. They are shown if the horizon fails for that reason.
    """

    prices: ByMicrogrid
    _: KW_ONLY
    system_cost: npt.ArrayLike | None = None
    measured: Measurements | None = None
    failures: Sequence[str] = ()


Market = Callable[[pd.DataFrame], ByMicrogrid | Quote]
"""From purchases (a row per slot, a column per microgrid) to prices: one for all, one each, or a `Quote`."""


class GridMarket(ABC):
    """A market that knows the network, and so wants to see where a probe's power is drawn."""

    @abstractmethod
    def _quote(self, probe: Probe) -> pd.DataFrame: ...


def ask(market: Market, probe: Probe) -> ByMicrogrid | Quote:
    before = CLIENT_ASKS.set(True)
    try:
        return market._quote(probe) if isinstance(market, GridMarket) else market(probe.purchases)
    finally:
        CLIENT_ASKS.reset(before)


def as_quote(answer: ByMicrogrid | Quote) -> Quote:
    """A table of prices may carry the rest in its `attrs`."""
    if isinstance(answer, Quote):
        return answer
    attrs = answer.attrs if isinstance(answer, pd.DataFrame) else {}
    return Quote(answer, system_cost=attrs.get("system_cost"), failures=attrs.get("failures", ()))


def fields(answer: Quote, info: Info, index: pd.Index[Any]) -> Message:
    """Its part of a `prices` message."""
    message: Message = {"prices": quote(answer.prices, info, index, gaps=True)}
    if answer.system_cost is not None:
        message["system_cost"] = per_slot(answer.system_cost, index, "system_cost", gaps=True)
    return message
