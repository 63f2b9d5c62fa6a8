"""The grid federate's client, which makes the companies' daemons look like one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import Any

import pandas as pd

from gridnash._errors import SimulationError, needs_extra
from gridnash.client.results import Message
from gridnash.client.run import Client
from gridnash.companies.fan import Fan
from gridnash.companies.post import Faults
from gridnash.companies.standin import Absent
from gridnash.helics._federation import Federate, enter, failing_as, request_time, wait
from gridnash.helics._messages import Mailbox

with needs_extra("helics"):
    import helics as h

# HELICS counts whole nanoseconds.
_RESOLUTION = 1e-8


class Companies(Client):
    """A client for the microgrids of all companies. Its requests take none of the federation's time.

    Enters executing mode, so register the federate's other values first. Closing it ends the companies' work.

    Args:
        names: The names of the companies' federates.
        timeout: The seconds to wait for all to join, and for each answer. After them the study ends.
        network: `network_limits` and `feeder`, as in a scenario. A daemon on this side keeps them; it needs `payoff`.
        deadline: The seconds after which the others go on without a company that has not answered.
        absent: What its devices do meanwhile: nothing ("load"), or what they did last ("hold").
        faults: Simulated delay, loss and outages.
    """

    def __init__(
        self,
        federate: Federate,
        names: Sequence[str],
        *,
        timeout: float = 120.0,
        network: Mapping[str, Any] | None = None,
        deadline: float | None = None,
        absent: Absent = "load",
        faults: Faults | None = None,
    ) -> None:
        self._commands = _Commands(federate, timeout)
        self._fan = Fan(self._commands, names, network=network, deadline=deadline, absent=absent, faults=faults)
        self._fan.endpoint = f"helics:{self._fan.endpoint}"
        self._commands.join(names)
        super().__init__(self._fan, None)

    @property
    def absences(self) -> pd.DataFrame:
        """A row for each step or plan that a company missed: `horizon`, `company` and `cause`, "late" or "outage"."""
        return self._fan.absences

    @property
    def waited(self) -> float:
        """The simulated seconds that the `faults` have cost so far."""
        return self._fan.post.waited

    def advance(self, time: float) -> float:
        """Waits until a time in seconds, or a later one, is granted, and returns it. It notices a peer's death."""
        return self._commands.advance(time)


class _Commands:
    def __init__(self, federate: Federate, timeout: float) -> None:
        self._federate, self._timeout = federate, timeout
        with failing_as("the grid federate cannot register with HELICS"):
            self._mailbox = Mailbox(federate)
        self._replies: dict[str, Message] = {}
        self._number = 0
        self._is_broken = False

    def join(self, companies: Sequence[str]) -> None:
        with failing_as("the grid federate cannot register with HELICS"):
            for name in companies:
                # It stays empty. A company follows its time, and a name that none has shows at the start.
                link = h.helicsFederateRegisterGlobalTypePublication(self._federate, f"{name}/request", "string", "")
                h.helicsPublicationSetOption(link, h.HELICS_HANDLE_OPTION_CONNECTION_REQUIRED, 1)
        enter(self._federate, self._timeout)

    def advance(self, time: float) -> float:
        with self._in_step():
            while (granted := request_time(self._federate, time, self._timeout, iterates=False, poll=self._collect)) < (
                time - _RESOLUTION
            ):
                pass
        return granted

    def exchange(self, requests: dict[str, Message], deadline: float | None) -> dict[str, Message]:
        until = monotonic() + (deadline or math.inf)

        def is_over() -> bool:
            self._collect()
            return all(company in self._replies for company in requests) or monotonic() > until

        with self._in_step():
            self._number, self._replies = self._number + 1, {}
            for company, request in requests.items():
                self._mailbox.send(company, self._number, request)
            wait(is_over, None if deadline else self._timeout, "not all companies have answered")
        return {company: self._replies[company] for company in requests if company in self._replies}

    def _collect(self) -> bool:
        has_news = False
        for sender, number, reply in self._mailbox.receive():
            if reply["type"] == "failure":
                raise SimulationError(f"{sender} failed: {reply['message']}")
            if number == self._number:
                self._replies[sender], has_news = reply, True
        return has_news

    @contextmanager
    def _in_step(self) -> Iterator[None]:
        """After a failure or Ctrl-C, a request may still be under way, and no other can follow."""
        if self._is_broken:
            raise SimulationError("the federation has ended; start it again")
        self._is_broken = True
        with failing_as("the federation has ended"):
            yield
        self._is_broken = False
