"""The link that sends each company its own part of a request, and joins the replies."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import suppress
from typing import Any, get_args

import pandas as pd

from gridnash._errors import InputError, SimulationError
from gridnash.client.results import Message
from gridnash.companies.joining import Refused, accepted, owners, united
from gridnash.companies.operator import NETWORK, Operator
from gridnash.companies.post import Faults, Post, Transport
from gridnash.companies.roster import Roster
from gridnash.companies.standin import Absent
from gridnash.companies.talk import Talk


class Fan:
    """The arguments are those of `gridnash.helics.Companies`."""

    def __init__(
        self,
        transport: Transport,
        names: Sequence[str],
        *,
        network: Mapping[str, Any] | None = None,
        deadline: float | None = None,
        absent: Absent = "load",
        faults: Faults | None = None,
    ) -> None:
        if isinstance(names, str) or not names or len(set(names)) < len(names):
            raise InputError(f"names: is {names!r}; give a list that names each company once")
        if absent not in get_args(Absent):
            raise InputError(f'absent: is {absent!r}; give "load" or "hold"')
        if network is not None and not (isinstance(network, Mapping) and set(network) <= set(NETWORK)):
            raise InputError("network: give a dictionary with `network_limits`, `feeder` or both, as in a scenario")
        self.endpoint = ",".join(names)
        self.post = Post(transport, names, deadline, faults or Faults())
        self._companies, self._network, self._rule = list(names), network, absent
        self._hello: Message = {}
        self._owners: dict[str, str] = {}
        self._operator: Operator | None = None
        self._rosters: dict[str, Roster] = {}
        self._talks: dict[str, tuple[Talk, Generator[Message, Message, Message]]] = {}
        self._absences: list[tuple[int, str, str]] = []

    @property
    def absences(self) -> pd.DataFrame:
        return pd.DataFrame(self._absences, columns=["horizon", "company", "cause"])

    def ask(self, request: Message) -> Message:
        try:
            match request.get("type"):
                case "plan" | "step" if isinstance(request.get("horizon"), int):
                    return self._begin(request)
                case "prices" if request["run"] in self._talks:
                    return self._answer(request)
                case "settle" if request["run"] in self._rosters:
                    return self._settle(request, self._rosters[request["run"]])
                case "ledger":
                    # What a company has paid and done stays with it.
                    return {"type": "ledger", "companies": self._companies}
            return self._ask_all(request)
        except Refused as refused:
            return refused.reply

    def close(self, farewell: Message | None) -> None:
        try:
            if farewell is not None:
                with suppress(SimulationError):
                    self.ask(farewell)
        finally:
            if self._operator is not None:
                self._operator.close()

    def _ask_all(self, request: Message) -> Message:
        if request.get("type") == "close" and (roster := self._rosters.pop(request["run"], None)):
            for company in self._companies:
                roster.catch_up(company, waits=True)
        replies = accepted(self.post.exchange(dict.fromkeys(self._companies, request), waits=True))
        first = next(iter(replies.values()))
        if first["type"] != "hello":
            return {"type": first["type"], "companies": replies}
        self._owners, self._hello = owners(replies), first | {"microgrids": united(replies, "microgrids")}
        if self._network and self._operator is None:
            self._operator = Operator(self._hello, self._network)
        return self._hello

    def _begin(self, request: Message) -> Message:
        if self._operator is None and self._hello["method"] == "payoff" and any(key in request for key in NETWORK):
            self._operator = Operator(self._hello, {})
        run = request["run"]
        if run not in self._rosters:
            self._rosters[run] = Roster(self._hello, self._owners, self.post, self._rule)
        roster = self._rosters[run]
        # Also for an absent company, which would hear of a misspelt name only when it is back.
        roster.share(request, self._companies[0])
        talk = Talk(request, roster, self._operator if self._network or set(request) & set(NETWORK) else None)
        self._talks[run] = talk, talk.run()
        return self._go_on(run, None)

    def _answer(self, request: Message) -> Message:
        run, prices = request["run"], request.get("prices")
        # A daemon with one microgrid could not tell that the others get other prices.
        if len(self._companies) > 1 and self._hello["method"] == "price-signal" and _differ(prices):
            raise InputError("prices: differ by microgrid, but price-signal needs one for all; use payoff")
        self._rosters[run].share(request, self._companies[0])
        if request.get("round") != (due := self._talks[run][0].round):
            message = f"the latest probe is round {due}; send the prices of that"
            return {"type": "error", "code": "out_of_order", "field": "round", "message": message}
        return self._go_on(run, request)

    def _go_on(self, run: str, answer: Message | None) -> Message:
        talk, steps = self._talks.pop(run)
        try:
            probe = next(steps) if answer is None else steps.send(answer)
        except StopIteration as end:
            reply: Message = end.value
            self._absences += [(reply["horizon"], company, cause) for company, cause in talk.absent.items()]
            return reply
        self._talks[run] = talk, steps
        return probe

    def _settle(self, request: Message, roster: Roster) -> Message:
        told = {key: value for key, value in request.items() if self._operator is None or key not in NETWORK}
        accepted(self.post.exchange({company: roster.share(told, company) for company in roster.took_part}))
        for company in self._companies:
            roster.settle_later(company, told)
        return {"type": "ok", "run": request["run"], "horizon": request.get("horizon")}


def _differ(prices: Any) -> bool:
    return isinstance(prices, Mapping) and len({tuple(series) for series in prices.values()}) > 1
