"""Messages to the companies, and which of them arrive in time."""

import math
import random
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from gridnash._errors import InputError
from gridnash.client.results import Message


class Transport(Protocol):
    def exchange(self, requests: dict[str, Message], deadline: float | None) -> dict[str, Message]:
        """The replies by company. With a `deadline` in seconds, those that have not come by then are left out."""


@dataclass(frozen=True, kw_only=True)
class Faults:
    """Simulated faults of the links to the companies. They take no real time, and a seed always gives the same."""

    delay: float = 0.0
    """The mean seconds that a message takes each way; they are exponentially distributed."""
    loss: float = 0.0
    """The share of the messages that are lost, each way."""
    resend: float = 1.0
    """The seconds after which a request is sent again."""
    outages: Mapping[str, Collection[int]] = field(default_factory=dict)
    """By company, the numbers of the steps or plans in which it cannot be reached."""
    seed: int = 0

    def __post_init__(self) -> None:
        if not (0 <= self.delay < math.inf and 0 <= self.loss < 1 and 0 < self.resend < math.inf):
            raise InputError(f"{self}: give a delay from 0, a loss from 0 to under 1, and a resend above 0")
        if not all(isinstance(own, Collection) and not isinstance(own, str) for own in self.outages.values()):
            raise InputError(f"outages: is {self.outages!r}; give each company's slots, like {{'south': range(4, 8)}}")


class Post:
    def __init__(self, transport: Transport, names: Sequence[str], deadline: float | None, faults: Faults) -> None:
        if deadline is not None and not 0 < deadline < math.inf:
            raise InputError(f"deadline: is {deadline!r}; give seconds above 0")
        if unknown := [name for name in faults.outages if name not in names]:
            raise InputError(f"outages: {unknown[0]!r} is no company; they are {', '.join(names)}")
        self._transport, self._deadline, self._faults = transport, deadline, faults
        # A stream for each, so that one company's absence does not change the others' luck.
        self._random = {name: random.Random(f"{faults.seed} {name}") for name in names}
        self.waited = 0.0

    def is_cut_off(self, company: str, horizon: int) -> bool:
        return horizon in self._faults.outages.get(company, ())

    def draw_late(self, companies: Sequence[str]) -> list[str]:
        """Those whose next answer the simulated faults make late. The caller then sends them nothing."""
        seconds = {name: self._round_trip(self._random[name]) for name in companies}
        deadline = self._deadline or math.inf
        self.waited += min(max(seconds.values(), default=0.0), deadline)
        return [name for name in companies if seconds[name] > deadline]

    def exchange(self, requests: dict[str, Message], *, waits: bool = False) -> dict[str, Message]:
        """Unless it `waits`, a reply may be missing."""
        return self._transport.exchange(requests, None if waits else self._deadline) if requests else {}

    def _round_trip(self, draw: random.Random) -> float:
        faults = self._faults
        failure = 1 - (1 - faults.loss) ** 2
        lost = math.floor(math.log(1 - draw.random()) / math.log(failure)) if 0 < failure < 1 else 0
        return lost * faults.resend + faults.delay * (draw.expovariate(1) + draw.expovariate(1))
