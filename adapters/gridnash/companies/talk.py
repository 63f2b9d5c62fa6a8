"""One plan or step of all companies, from the request through its probes to the setpoints."""

from collections.abc import Generator
from typing import Any

import numpy as np

from gridnash.client.results import Message
from gridnash.companies.joining import Refused, accepted, joint_dispatch, joint_setpoints, united
from gridnash.companies.operator import NETWORK, Operator
from gridnash.companies.roster import Roster

Replies = dict[str, Message]


class _Left(Exception):
    """A company has dropped out of rounds that all must take together."""


class Talk:
    """`run` yields each probe, or the error of its answer, is sent the answer, and returns the last reply."""

    def __init__(self, request: Message, roster: Roster, operator: Operator | None) -> None:
        self._request, self._roster, self._operator = request, roster, operator
        self._passed = {key: value for key, value in request.items() if operator is None or key not in NETWORK}
        self._head = {key: request[key] for key in ("run", "horizon")}
        self._is_step = request["type"] == "step"
        self.round = 0
        self.absent: dict[str, str] = {}
        """The cause by company."""
        # The operator's dispatches, by whether they are for the step's own slot.
        self._verdicts: dict[bool, Message] = {}

    def run(self) -> Generator[Message, Message, Message]:
        roster = self._roster
        for company in roster.companies:
            if roster.post.is_cut_off(company, self._head["horizon"]):
                self.absent[company] = "outage"
            elif not roster.catch_up(company):
                self.absent[company] = "late"
        while True:
            try:
                replies, self._verdicts = self._exchange({name: self._opening(name) for name in self._present()}), {}
                while _probe(replies):
                    replies = yield from self._rounds(replies)
                return self._end(replies)
            except _Left:
                continue

    def _present(self) -> list[str]:
        return [company for company in self._roster.companies if company not in self.absent]

    def _stand_ins(self) -> list[str]:
        return [name for name, company in self._roster.owners.items() if company in self.absent]

    def _opening(self, company: str) -> Message:
        place = self._roster.place(company, self._present()) | ({"has_operator": True} if self._operator else {})
        return self._roster.share(self._passed, company) | ({"company": place} if place else {})

    def _exchange(self, requests: Replies) -> Replies:
        post = self._roster.post
        replies = {} if (late := post.draw_late(list(requests))) else accepted(post.exchange(requests))
        late = late or [company for company in requests if company not in replies]
        self.absent |= dict.fromkeys(late, "late")
        # Those who have ended a step cannot take it again.
        if late and (not replies or _probe(replies)):
            raise _Left
        for verdict in self._verdicts.values() if late else ():
            verdict["warnings"].append(f"the limits' values count on bids of {', '.join(late)} that were not confirmed")
        return replies

    def _rounds(self, replies: Replies) -> Generator[Message, Message, Replies]:
        """Those of a plan, or those of a step's own slot. Returns the replies that follow them."""
        is_slot, operator = "present" in _probe(replies), self._operator

        def is_bidding(replies: Replies) -> bool:
            return bool(_probe(replies)) and ("present" in _probe(replies)) == is_slot

        bids, planned, toll = self._bids(replies), replies, None
        own = (
            operator.begin(self._request, self._roster.first or self._request, bids, is_slot=is_slot)
            if operator
            else {}
        )
        self._verdicts |= {is_slot: {"warnings": []}} if operator else {}
        while (is_asking := own.get("type") == "probe") or is_bidding(replies):
            is_relayed, toll = not is_asking or "toll" in own, own.get("toll", toll)
            planned = replies if is_relayed and _probe(replies).get("is_plan") else planned
            probe = self._shown(own if is_asking else {"purchases": self._bids(replies)}, replies, planned, is_slot)
            # A slot's rounds need the simulator only to measure.
            answer = (yield probe) if probe else {}
            while True:
                try:
                    following = self._relay(answer, replies, toll) if is_relayed else replies
                    if operator and is_asking:
                        told: Message = {"prices": self._level()} if is_slot else {}
                        told |= {key: answer[key] for key in answer if key not in ("run", "system_cost")}
                        if is_relayed and is_bidding(following):
                            told |= {"bids": self._bids(following), "is_plan": "is_plan" in _probe(following)}
                        own = operator.answer(own, told)
                    break
                except Refused as refused:
                    if not probe:
                        raise
                    answer = yield refused.reply
            replies = following
        if operator:
            self._verdicts[is_slot] = own | {"warnings": own["warnings"] + self._verdicts[is_slot]["warnings"]}
        return replies

    def _bids(self, replies: Replies) -> dict[str, list[float]]:
        bids = united(replies, "purchases")
        slots, stand_ins = len(next(iter(bids.values()))), self._roster.stand_ins
        bids |= {name: stand_ins[name].plan(self._request, slots)["purchase"] for name in self._stand_ins()}
        return {name: bids[name] for name in self._roster.owners}

    def _level(self) -> list[float]:
        """A slot has no quote, and the operator needs only the size of a price."""
        return [float(np.mean(np.abs(list(self._roster.prices.values()) or 1.0)))]

    def _shown(self, probe: Message, replies: Replies, planned: Replies, is_slot: bool) -> Message:
        """The simulator's probe, if it is needed. What the operator perturbs goes to the loads."""
        shown = self._head | {"type": "probe", "purchases": probe["purchases"]} | ({"present": True} if is_slot else {})
        if self._operator is None:
            shown = _probe(replies) | shown
        elif "measure" in probe:
            bids, tried, stand_ins = self._bids(planned), united(planned, "microgrids"), self._roster.stand_ins
            tried |= {name: stand_ins[name].tried(self._request, len(bids[name])) for name in self._stand_ins()}
            for name, purchase in probe["purchases"].items():
                tried[name] = tried[name] | {"shed": (tried[name]["shed"] + np.subtract(bids[name], purchase)).tolist()}
            shown |= {"measure": probe["measure"], "microgrids": tried, "buses": united(planned, "buses")}
        elif is_slot:
            return {}
        self.round += 1
        return shown | {"round": self.round}

    def _relay(self, answer: Message, replies: Replies, toll: Message | None) -> Replies:
        roster, requests = self._roster, {}
        if self._operator:
            answer = {key: answer[key] for key in ("prices",) if key in answer}
        for company, probe in replies.items():
            requests[company] = roster.share(answer, company) | self._head | {"type": "prices", "round": probe["round"]}
            if toll:
                requests[company]["toll"] = toll | {"network_price": roster.own(toll["network_price"], company)}
        following = self._exchange(requests)
        prices: Any = answer.get("prices")
        for name in roster.owners if prices else ():
            if (quoted := prices.get(name) if isinstance(prices, dict) else prices) and None not in quoted:
                roster.prices[name] = quoted
        return following

    def _end(self, replies: Replies) -> Message:
        roster, request = self._roster, self._request
        reply = joint_setpoints(replies) if self._is_step else joint_dispatch(replies)
        reply |= self._head | {"type": "setpoints" if self._is_step else "dispatch"}
        reply["rounds"] = self.round or reply.get("rounds", 0)
        plan = reply.get("plan") if self._is_step else reply
        for name, setpoints in reply["microgrids"].items():
            roster.stand_ins[name].note(request["horizon"], setpoints, plan and plan["microgrids"][name])
        if plan:
            bought = [len(grid["purchase"]) for grid in plan["microgrids"].values()]
            slots = max(bought) if bought else int(request.get("slots") or roster.hello["slots"])
            for name in self._stand_ins():
                plan["microgrids"][name] = roster.stand_ins[name].plan(request, slots, roster.prices.get(name))
            self._complete(plan, is_slot=False)
        if self._is_step:
            for name in self._stand_ins():
                reply["microgrids"][name] = roster.stand_ins[name].slot(request, roster.prices.get(name))
            for company in self.absent:
                roster.miss(company, self._passed, reply["microgrids"])
            self._complete(reply, is_slot=True)
        for company, cause in self.absent.items():
            state = "cannot be reached" if cause == "outage" else "did not answer in time"
            reply["warnings"].append(f"{company}: {state}, so the others went on without it; see `absences`")
        roster.first, roster.took_part = roster.first or request, self._present()
        return reply

    def _complete(self, reply: Message, *, is_slot: bool) -> None:
        """Puts the microgrids in their order, and adds what the operator has found."""
        reply["microgrids"] = {name: reply["microgrids"][name] for name in self._roster.owners}
        if self._operator is None:
            return
        unheeded = {"warnings": ["there were no rounds, so the network's limits were not heeded"]}
        verdict: Message = self._verdicts.get(is_slot, unheeded)
        reply["warnings"] += verdict["warnings"]
        limits = verdict.get("network_limits", {})
        if is_slot:
            reply["network_limits"] = {
                name: {key: x[key][0] for key in ("value", "price")} for name, x in limits.items()
            }
            return
        reply |= {key: verdict[key] for key in ("network_limits", "congestion_price") if key in verdict}
        if verdict.get("status") != "converged":
            reply["status"] = "budget_spent"


def _probe(replies: Replies) -> Message:
    """One of them, if they are probes."""
    return next((reply for reply in replies.values() if reply["type"] == "probe"), {})
