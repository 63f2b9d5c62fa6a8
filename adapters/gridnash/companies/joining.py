"""From each company's reply to the one that a daemon for all would give."""

from typing import Any

from gridnash._errors import InputError, SimulationError
from gridnash.client.results import Message

PRIVATE_METHODS = ("price-signal", "payoff")
# What the daemons must share to stay in step.
_SHARED = (
    *("protocol", "slots", "slot_minutes", "power_unit", "method"),
    *("participants", "probe_step", "max_rounds", "tolerance"),
)


class Refused(Exception):
    """A daemon has answered with this error."""

    def __init__(self, reply: Message, sender: str) -> None:
        self.reply = reply | {"message": f"{reply['message']} (says {sender})"}


def accepted(replies: dict[str, Message]) -> dict[str, Message]:
    for company, reply in replies.items():
        if reply["type"] == "error":
            raise Refused(reply, company)
    stages = {company: (reply["type"], reply.get("round"), "present" in reply) for company, reply in replies.items()}
    if len(set(stages.values())) > 1:
        raise SimulationError(f"the companies are out of step: {stages}; give all the same [method] and [replay]")
    return replies


def united(replies: dict[str, Message], key: str) -> dict[str, Any]:
    return {name: value for reply in replies.values() for name, value in reply.get(key, {}).items()}


def owners(hellos: dict[str, Message]) -> dict[str, str]:
    """By microgrid. Refuses daemons that would each find an answer, but together no equilibrium."""
    found: dict[str, str] = {}
    for company, hello in hellos.items():
        for name in hello["microgrids"]:
            if found.setdefault(name, company) != company:
                raise InputError(f"{found[name]} and {company} both have a microgrid {name!r}; rename one")
    for key in _SHARED:
        values = {company: hello.get(key) for company, hello in hellos.items()}
        if len(set(values.values())) > 1:
            raise InputError(f"the companies' scenarios differ in `{key}`: {values}; make it the same in all")
    hello = next(iter(hellos.values()))
    if len(hellos) > 1 and hello["method"] not in PRIVATE_METHODS:
        remedy = 'set [method] name = "price-signal" or "payoff"'
        raise InputError(f"{hello['method']} needs all microgrids in one daemon; {remedy}")
    if hello["method"] in PRIVATE_METHODS and hello["participants"] < len(found):
        raise InputError(f"the companies have {len(found)} microgrids; set [method] participants = {len(found)}")
    return found


def _joined(replies: dict[str, Message]) -> Message:
    notes = [f"{name}: {warning}" for name, reply in replies.items() for warning in reply["warnings"]]
    return next(iter(replies.values()), {}) | {"warnings": notes, "microgrids": united(replies, "microgrids")}


def joint_setpoints(replies: dict[str, Message]) -> Message:
    plans = {name: reply["plan"] for name, reply in replies.items() if "plan" in reply}
    if plans and len(plans) < len(replies):
        raise SimulationError(f"only {', '.join(plans)} planned in this slot; give all the same `commit_slots`")
    return _joined(replies) | ({"plan": joint_dispatch(plans)} if plans else {})


def joint_dispatch(replies: dict[str, Message]) -> Message:
    # Each gap is relative to the absolute costs of its own company.
    weights = {name: sum(abs(grid["cost"]) for grid in reply["microgrids"].values()) for name, reply in replies.items()}
    savings = sum(reply["nash_gap"] * weights[name] for name, reply in replies.items())
    return _joined(replies) | {
        "status": "converged" if {reply["status"] for reply in replies.values()} == {"converged"} else "budget_spent",
        "nash_gap": savings / (sum(weights.values()) or 1),
    }
