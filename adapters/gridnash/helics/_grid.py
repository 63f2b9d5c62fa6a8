"""The grid federate's link, which makes the companies' daemons look like one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from gridnash._errors import InputError, SimulationError, needs_extra
from gridnash.client.results import Message
from gridnash.client.run import Client
from gridnash.helics._federation import Federate, enter, failing_as, request_time, wait
from gridnash.helics._messages import Mailbox

with needs_extra("helics"):
    import helics as h

_PRIVATE_METHODS = ("price-signal", "payoff")
# What the daemons must share to stay in step.
_SHARED = (
    *("protocol", "slots", "slot_minutes", "power_unit", "method"),
    *("participants", "probe_step", "max_rounds", "tolerance"),
)


# HELICS counts whole nanoseconds.
_RESOLUTION = 1e-8


class Companies(Client):
    """A client for the microgrids of all companies. Its requests take none of the federation's time.

    Enters executing mode, so register the federate's other values first. Closing it ends the companies' work.

    Args:
        names: The names of the companies' federates.
        timeout: The seconds to wait for all to join, and for each answer.
    """

    def __init__(self, federate: Federate, names: Sequence[str], *, timeout: float = 120.0) -> None:
        if isinstance(names, str) or not names or len(set(names)) < len(names):
            raise InputError(f"names: is {names!r}; give a list that names each company once")
        self._fan = _Fan(federate, names, timeout)
        super().__init__(self._fan, None)

    def advance(self, time: float) -> float:
        """Waits until a time in seconds, or a later one, is granted, and returns it. It notices a peer's death."""
        return self._fan.advance(time)


class _Fan:
    def __init__(self, federate: Federate, companies: Sequence[str], timeout: float) -> None:
        self.endpoint = f"helics:{','.join(companies)}"
        self._federate, self._timeout = federate, timeout
        with failing_as("the grid federate cannot register with HELICS"):
            self._mailbox = Mailbox(federate)
            for name in companies:
                # It stays empty. A company follows its time, and a name that none has shows at the start.
                link = h.helicsFederateRegisterGlobalTypePublication(federate, f"{name}/request", "string", "")
                h.helicsPublicationSetOption(link, h.HELICS_HANDLE_OPTION_CONNECTION_REQUIRED, 1)
        self._companies = list(companies)
        self._replies: dict[str, Message] = {}
        self._owners: dict[str, str] = {}
        self._method = ""
        self._number = 0
        self._is_broken = False
        enter(federate, timeout)

    def ask(self, request: Message) -> Message:
        # A daemon with one microgrid could not tell that the others get other prices.
        if len(self._companies) > 1 and self._method == "price-signal" and _differ(request.get("prices")):
            raise InputError("prices: differ by microgrid, but price-signal needs one for all; use payoff")
        # What a company has paid and done stays with it.
        if request.get("type") == "ledger":
            return {"type": "ledger", "companies": self._companies}
        replies = self._exchange({company: self._share(request, company) for company in self._companies})
        for company, reply in replies.items():
            if reply["type"] == "error":
                return reply | {"message": f"{reply['message']} (says {company})"}
        stages = {company: (reply["type"], reply.get("round")) for company, reply in replies.items()}
        if len(set(stages.values())) > 1:
            raise SimulationError(f"the companies are out of step: {stages}; give all the same [method] and [replay]")
        first = next(iter(replies.values()))
        match first["type"]:
            case "hello":
                self._owners, self._method = _owners(replies), first["method"]
                return first | {"microgrids": _united(replies, "microgrids")}
            case "probe":
                return first | {"purchases": _united(replies, "purchases")}
            case "dispatch":
                return _joint_dispatch(replies)
            case "setpoints":
                return _joint_setpoints(replies)
        return {"type": first["type"], "companies": replies}

    def close(self, farewell: Message | None) -> None:
        if farewell is not None:
            with suppress(SimulationError):
                self.ask(farewell)

    def _share(self, request: Message, company: str) -> Message:
        """A company is told only of its own microgrids."""
        share = dict(request)
        for key in ("microgrids", "purchases", "prices"):
            if isinstance(tables := request.get(key), Mapping):
                if unknown := [name for name in tables if name not in self._owners]:
                    raise InputError(f"{key}: no company has {unknown[0]!r}; they have {', '.join(self._owners)}")
                share[key] = {name: value for name, value in tables.items() if self._owners[name] == company}
        return share

    def advance(self, time: float) -> float:
        with self._in_step():
            while (granted := request_time(self._federate, time, self._timeout, iterates=False, poll=self._collect)) < (
                time - _RESOLUTION
            ):
                pass
        return granted

    def _exchange(self, requests: dict[str, Message]) -> dict[str, Message]:
        with self._in_step():
            self._number, self._replies = self._number + 1, {}
            for company, request in requests.items():
                self._mailbox.send(company, self._number, request)
            wait(self._have_all_answered, self._timeout, "not all companies have answered")
        return {company: self._replies[company] for company in requests}

    def _have_all_answered(self) -> bool:
        self._collect()
        for company, reply in self._replies.items():
            if reply["type"] == "failure":
                raise SimulationError(f"{company} failed: {reply['message']}")
        return all(company in self._replies for company in self._companies)

    def _collect(self) -> bool:
        replies = {sender: reply for sender, number, reply in self._mailbox.receive() if number == self._number}
        self._replies |= replies
        return bool(replies)

    @contextmanager
    def _in_step(self) -> Iterator[None]:
        """After a failure or Ctrl-C, a request may still be under way, and no other can follow."""
        if self._is_broken:
            raise SimulationError("the federation has ended; start it again")
        self._is_broken = True
        with failing_as("the federation has ended"):
            yield
        self._is_broken = False


def _differ(prices: Any) -> bool:
    return isinstance(prices, Mapping) and len({tuple(series) for series in prices.values()}) > 1


def _united(replies: dict[str, Message], key: str) -> dict[str, Any]:
    return {name: value for reply in replies.values() for name, value in reply[key].items()}


def _owners(hellos: dict[str, Message]) -> dict[str, str]:
    """Refuses daemons that would each find an answer, but together no equilibrium."""
    owners: dict[str, str] = {}
    for company, hello in hellos.items():
        for name in hello["microgrids"]:
            if owners.setdefault(name, company) != company:
                raise InputError(f"{owners[name]} and {company} both have a microgrid {name!r}; rename one")
    for key in _SHARED:
        values = {company: hello.get(key) for company, hello in hellos.items()}
        if len(set(values.values())) > 1:
            raise InputError(f"the companies' scenarios differ in `{key}`: {values}; make it the same in all")
    hello = next(iter(hellos.values()))
    if len(hellos) > 1 and hello["method"] not in _PRIVATE_METHODS:
        remedy = 'set [method] name = "price-signal" or "payoff"'
        raise InputError(f"{hello['method']} needs all microgrids in one daemon; {remedy}")
    if hello["method"] in _PRIVATE_METHODS and hello["participants"] < len(owners):
        raise InputError(f"the companies have {len(owners)} microgrids; set [method] participants = {len(owners)}")
    return owners


def _joined(replies: dict[str, Message]) -> Message:
    notes = [f"{name}: {warning}" for name, reply in replies.items() for warning in reply["warnings"]]
    return next(iter(replies.values())) | {"warnings": notes, "microgrids": _united(replies, "microgrids")}


def _joint_setpoints(replies: dict[str, Message]) -> Message:
    plans = {name: reply["plan"] for name, reply in replies.items() if "plan" in reply}
    if plans and len(plans) < len(replies):
        raise SimulationError(f"only {', '.join(plans)} planned in this slot; give all the same `commit_slots`")
    return _joined(replies) | ({"plan": _joint_dispatch(plans)} if plans else {})


def _joint_dispatch(replies: dict[str, Message]) -> Message:
    # Each gap is relative to the absolute costs of its own company.
    weights = {name: sum(abs(grid["cost"]) for grid in reply["microgrids"].values()) for name, reply in replies.items()}
    savings = sum(reply["nash_gap"] * weights[name] for name, reply in replies.items())
    return _joined(replies) | {
        "status": "converged" if all(reply["status"] == "converged" for reply in replies.values()) else "budget_spent",
        "nash_gap": savings / (sum(weights.values()) or 1),
    }
