"""The grid's own daemon, which prices the network's limits. It is told purchases, prices and measurements."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import pandas as pd

from gridnash._errors import InputError, RefusedError
from gridnash.client.daemon import start
from gridnash.client.results import Message
from gridnash.companies.joining import Refused

NETWORK = ("network_limits", "feeder")
# The Monday in January from which a run without a start counts.
_UNDATED = "2024-01-01"


class Operator:
    def __init__(self, hello: Message, network: Mapping[str, Any]) -> None:
        """`hello` is that of all companies together."""
        if hello["method"] != "payoff":
            raise InputError(f'network: {hello["method"]} takes no network prices; set [method] name = "payoff"')
        scenario = {
            "format": 1,
            **{key: hello[key] for key in ("power_unit", "time_zone")},
            "horizon": {key: hello[key] for key in ("slots", "slot_minutes")},
            "method": {"name": "payoff", "max_rounds": hello["max_rounds"], "tolerance": hello["tolerance"]},
            "microgrids": [{"name": name, "demand": 0} for name in hello["microgrids"]],
        }
        self._hello, self._client, self._horizons = hello, start(scenario | dict(network)), count()

    def begin(self, request: Message, first: Message, bids: dict[str, list[float]], *, is_slot: bool) -> Message:
        """Its first probe for a plan, or for a step's plan or slot. `first` is the first request of that run."""
        slots = len(next(iter(bids.values())))
        plan = {key: request[key] for key in (*NETWORK, "start", "array_offset", "max_rounds") if key in request}
        if request["type"] == "step":
            taken = request["horizon"] - first["horizon"]
            begun = pd.Timestamp(first.get("start") or pd.Timestamp(_UNDATED, tz=self._hello["time_zone"]))
            now = begun + pd.Timedelta(minutes=taken * self._hello["slot_minutes"])
            plan |= {"start": now.isoformat(), "array_offset": taken}
        if is_slot:
            plan.pop("max_rounds", None)
        # What single slots teach would displace what plans have learnt of the other times of day.
        run = f"{request['run']} {'slots' if is_slot else 'plans'}"
        return self._ask(plan | {"type": "plan", "horizon": next(self._horizons), "slots": slots, "bids": bids}, run)

    def answer(self, probe: Message, told: Message) -> Message:
        return self._ask(told | {"type": "prices", "horizon": probe["horizon"], "round": probe["round"]}, probe["run"])

    def close(self) -> None:
        self._client.close()

    def _ask(self, request: Message, run: str) -> Message:
        try:
            return self._client._connection.ask(request, run)
        except RefusedError as error:
            reply = {"type": "error", "code": error.code, "field": error.field, "message": error.message}
            raise Refused(reply, "the grid's daemon") from error
