"""Who takes part in a run, and what the absent have missed."""

from collections.abc import Mapping
from typing import Any

from gridnash._errors import InputError, SimulationError
from gridnash.client.inputs import merged
from gridnash.client.results import Message
from gridnash.companies.joining import PRIVATE_METHODS
from gridnash.companies.post import Post
from gridnash.companies.standin import Absent, StandIn


class Roster:
    def __init__(self, hello: Message, owners: dict[str, str], post: Post, rule: Absent) -> None:
        self.hello, self.owners, self.post = hello, owners, post
        self.companies = list(dict.fromkeys(owners.values()))
        self.stand_ins = {name: StandIn(name, hello, rule) for name in owners}
        self.first: Message = {}
        """The run's first request."""
        self.prices: dict[str, list[float]] = {}
        """The latest that were quoted, by microgrid."""
        self.took_part = self.companies
        """In the latest plan or step."""
        self._missed: dict[str, list[Message]] = {company: [] for company in self.companies}

    def share(self, request: Message, company: str) -> Message:
        """A company is told only of its own microgrids."""
        share = dict(request)
        for key in ("microgrids", "purchases", "prices"):
            if isinstance(tables := request.get(key), Mapping):
                if unknown := [name for name in tables if name not in self.owners]:
                    raise InputError(f"{key}: no company has {unknown[0]!r}; they have {', '.join(self.owners)}")
                share[key] = self.own(tables, company)
        return share

    def own(self, tables: Mapping[str, Any], company: str) -> Message:
        return {name: value for name, value in tables.items() if self.owners[name] == company}

    def place(self, company: str, present: list[str]) -> Message:
        """The `company` of its request. Those who are left play the game among themselves."""
        place: Message = {} if present == self.took_part else {"afresh": True}
        bidders = [owner for owner in self.owners.values() if owner in present]
        if self.hello["method"] in PRIVATE_METHODS and len(bidders) < len(self.owners) == self.hello["participants"]:
            place |= {"participants": len(bidders), "position": bidders.index(company) + 1}
        return place

    def miss(self, company: str, step: Message, setpoints: dict[str, Message]) -> None:
        """Keeps a step that was taken without it, with what its microgrids did."""
        done = {name: self.stand_ins[name].powers(own) for name, own in self.own(setpoints, company).items()}
        settle = {"type": "settle", "run": step["run"], "horizon": step["horizon"], "microgrids": done}
        self._missed[company] += [self.share(step, company) | {"max_rounds": 0}, settle]

    def settle_later(self, company: str, settle: Message) -> None:
        if missed := self._missed[company]:
            missed[-1] = merged(missed[-1], self.share(settle, company))

    def catch_up(self, company: str, *, waits: bool = False) -> bool:
        """Has its daemon book the slots that it missed. Returns whether it has answered."""
        missed = self._missed[company]
        while missed:
            if (reply := self.post.exchange({company: missed[0]}, waits=waits).get(company)) is None:
                return False
            # It may have finished a step whose answer came too late.
            if reply["type"] == "error" and (missed[0]["type"], reply["code"]) != ("step", "out_of_order"):
                cause = f"{reply.get('field')}: {reply['message']}"
                raise SimulationError(f"{company} cannot book slot {missed[0]['horizon']}, which it missed: {cause}")
            missed.pop(0)
        return True
