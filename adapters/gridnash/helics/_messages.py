"""Numbered messages between the grid federate and the companies.

They travel as commands, which HELICS delivers apart from its time. As iterations, they would wait for every federate
that the time depends on, and HELICS would end them after 10,000 at one time.
"""

import json
import time
from collections.abc import Iterator
from typing import Any

from gridnash._errors import SimulationError, needs_extra
from gridnash.client.results import Message
from gridnash.helics._federation import Federate

with needs_extra("helics"):
    import helics as h

_PING_SECONDS = 2.0
_MISSED_PINGS = 5


class Mailbox:
    """A federate's commands. It also pings its peers, since a broker may never notice that one has died.

    A live peer's core echoes even while the federate computes.
    """

    def __init__(self, federate: Federate) -> None:
        self._federate = federate
        self._core = h.helicsCoreGetIdentifier(h.helicsFederateGetCore(federate))
        self._peers: dict[str, str] = {}
        self._missed: dict[str, int] = {}
        self._pinged = time.monotonic()

    def wrap(self, number: int, message: Message) -> str:
        return json.dumps({"number": number, "core": self._core, "message": message})

    def unwrap(self, text: str, sender: str) -> tuple[int, Message]:
        try:
            envelope: Any = json.loads(text)
            number, message = int(envelope["number"]), dict(envelope["message"])
        except (ValueError, KeyError, TypeError):
            raise SimulationError(f'{sender}: sent what is not like {{"number": 1, "message": {{...}}}}') from None
        if isinstance(core := envelope.get("core"), str):
            self._peers[core], self._missed[core] = sender, 0
        return number, message

    def send(self, target: str, number: int, message: Message) -> None:
        h.helicsFederateSendCommand(self._federate, target, self.wrap(number, message))

    def receive(self) -> Iterator[tuple[str, int, Message]]:
        """The sender, number and content of each message that has come. Call it often while waiting."""
        while text := h.helicsFederateGetCommand(self._federate):
            sender = h.helicsFederateGetCommandSource(self._federate)
            self._missed[sender] = 0
            if text.startswith("{"):
                yield sender, *self.unwrap(text, sender)
        if time.monotonic() - self._pinged >= _PING_SECONDS:
            self._pinged = time.monotonic()
            self._ping()

    def _ping(self) -> None:
        for core, name in self._peers.items():
            if self._missed[core] >= _MISSED_PINGS:
                raise SimulationError(
                    f"{name} or the broker has died or left, or a federate has failed; see their logs"
                )
            self._missed[core] += 1
            h.helicsFederateSendCommand(self._federate, core, "echo")
