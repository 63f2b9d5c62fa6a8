"""A daemon at the end of a link, and the runs that one client has on it."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any, Protocol

from gridnash._errors import GridnashError, InputError, RefusedError
from gridnash.client.results import Info, Message, read_info

PROTOCOL = 1


class Link(Protocol):
    """Carries requests to a daemon."""

    endpoint: str

    def ask(self, request: Message) -> Message: ...

    def close(self, farewell: Message | None) -> None:
        """Sends a last request if that is still possible, and lets go of everything."""


class Connection:
    """`run` names a run that outlives the connection. `reopen` links to a daemon with the same scenario."""

    def __init__(self, link: Link, run: str | None, reopen: Callable[[], Link] | None = None) -> None:
        self._link: Link | None = link
        self._reopen, self._is_answering = reopen, True
        self._claimed: list[str] = []
        self.endpoint = link.endpoint
        self.keeps_runs = run is not None
        self.run = f"python-{uuid.uuid4().hex}" if run is None else run
        self.before_closing: list[Callable[[], object]] = []
        try:
            self.info = self._greet()
            self._open: Message = self.ask({"type": "status"}, self.run)["runs"] if self.keeps_runs else {}
        except BaseException:
            link.close(None)
            raise

    @property
    def is_closed(self) -> bool:
        return self._link is None

    def ask(self, request: Mapping[str, Any], run: str) -> Message:
        if self._link is None:
            raise InputError("this client is closed; use it inside its `with` block")
        self._is_answering = False
        reply = self._link.ask({**request, "run": run})
        self._is_answering = True
        if reply["type"] == "error":
            raise RefusedError(reply["code"], reply["message"], reply.get("field"))
        return reply

    def claim(self, horizon: int | None = None) -> tuple[str, int | None]:
        """A run for one series of plans or steps, and the horizon at which it goes on if it has a past.

        The first to ask gets the client's own, unless that stands at another horizon than the one wanted.
        """
        stand = self._open.get(self.run, {})
        due = int(stand["horizon"]) + (stand.get("round") is None) if stand.get("dispatches") else None
        name = self.run
        if name in self._claimed or not (horizon is None or due in (None, horizon)):
            spares = (f"{self.run}-{number}" for number in count(2))
            name, due = next(spare for spare in spares if spare not in {*self._claimed, *self._open}), None
        self._claimed.append(name)
        return name, due

    @contextmanager
    def opened(self) -> Iterator[Connection]:
        """Itself, or another for a while if it is closed."""
        if not self.is_closed or self._reopen is None:
            yield self
            return
        other = Connection(self._reopen(), None)
        try:
            yield other
        finally:
            other.close()

    def close(self) -> None:
        if self._link is None:
            return
        try:
            with suppress(GridnashError):
                for task in self.before_closing if self._is_answering else ():
                    task()
                for run in self._claimed if self._is_answering and not self.keeps_runs else ():
                    if run != self.run:
                        self.ask({"type": "close"}, run)
        finally:
            link, self._link = self._link, None
            link.close(None if self.keeps_runs else {"type": "close", "run": self.run})

    def _greet(self) -> Info:
        hello = self.ask({"type": "hello"}, self.run)
        if hello.get("protocol") != PROTOCOL or "kinds" not in hello:
            raise GridnashError(
                f"{self.endpoint} speaks protocol {hello.get('protocol')} of version {hello.get('version')}, "
                "which this package does not; install the same version of gridnash on both sides"
            )
        return read_info(hello)
