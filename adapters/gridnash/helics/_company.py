"""A company's federate, which passes the grid's requests to its own daemon."""

import os
from pathlib import Path

from gridnash._errors import GridnashError, InputError, RefusedError, SimulationError, needs_extra
from gridnash.client.results import Message
from gridnash.client.run import Client
from gridnash.client.study import report
from gridnash.helics._federation import END_OF_TIME, Federate, enter, failing_as, request_time
from gridnash.helics._messages import Mailbox

with needs_extra("helics"):
    import helics as h


def serve(
    federate: Federate, client: Client, *, timeout: float | None = None, out: str | os.PathLike[str] | None = None
) -> None:
    """Answers the grid federate until it closes its client. The company goes by the federate's name.

    Enters executing mode, and stays until the grid federate leaves. `timeout` limits its silence, in seconds.
    `out` is a folder for the company's own study, if the grid federate takes steps.
    """
    company = _Company(federate, client, keeps_ledger=out is not None)
    enter(federate, timeout)
    company.answer_value()
    # The grid federate also closes on its way out of a failure, which it reports afterwards.
    while request_time(federate, END_OF_TIME, timeout, iterates=True, poll=company.answer_commands) < END_OF_TIME:
        company.answer_value()
    if not company.is_closed:
        raise SimulationError("the grid federate has left without closing; see its log")
    if out is not None:
        if company.ledger is None:
            raise InputError("out: there is no study to write, as the grid federate has taken no steps")
        report([company.ledger], Path(out), "csv")


class _Company:
    """Requests come as commands, or from a grid federate of the user's own as the string value `NAME/request`."""

    def __init__(self, federate: Federate, client: Client, *, keeps_ledger: bool) -> None:
        self._client, self._number, self.is_closed = client, 0, False
        self._keeps_ledger, self._stepped = keeps_ledger, set[str]()
        self._runs: dict[str, str] = {}
        self.ledger: Message | None = None
        name = federate.name
        with failing_as(f"{name} cannot register with HELICS"):
            self._mailbox = Mailbox(federate)
            self._replies = h.helicsFederateRegisterGlobalTypePublication(federate, f"{name}/reply", "string", "")
            self._requests = h.helicsFederateRegisterSubscription(federate, f"{name}/request", "")
            h.helicsInputSetDefaultString(self._requests, "")
            # Else a misspelt name would be an endless wait.
            h.helicsInputSetOption(self._requests, h.HELICS_HANDLE_OPTION_CONNECTION_REQUIRED, 1)

    def answer_commands(self) -> bool:
        requests = list(self._mailbox.receive())
        for sender, number, request in requests:
            try:
                self._mailbox.send(sender, number, self._reply(request))
            except GridnashError as error:
                # HELICS tells a federate of an error only when it next asks for a time.
                self._mailbox.send(sender, number, {"type": "failure", "message": str(error)})
                raise
        return bool(requests)

    def answer_value(self) -> None:
        if text := h.helicsInputGetString(self._requests):
            number, request = self._mailbox.unwrap(text, "the grid federate")
            # HELICS repeats old values.
            if number == self._number + 1:
                self._number = number
                h.helicsPublicationPublishString(self._replies, self._mailbox.wrap(number, self._reply(request)))

    def _reply(self, request: Message) -> Message:
        # The grid federate's first run is the client's own.
        spare = f"{self._client.run}-{len(self._runs) + 1}" if self._runs else self._client.run
        run = self._runs.setdefault(str(request["run"]), spare) if "run" in request else self._client.run
        ask = self._client._connection.ask
        self.is_closed |= request.get("type") == "close" and run == self._client.run
        try:
            if request.get("type") == "close" and run in self._stepped and self._keeps_ledger:
                self.ledger = self.ledger or ask({"type": "ledger"}, run)
            if (reply := ask(request, run))["type"] == "setpoints":
                self._stepped.add(run)
            return reply
        except RefusedError as error:
            return {"type": "error", "code": error.code, "field": error.field, "message": error.message}
