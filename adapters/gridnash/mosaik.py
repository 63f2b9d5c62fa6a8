"""mosaik: a simulator on API 3 whose price rounds are a same-time loop with a market.

It runs in the world's process, as `{"python": "gridnash.mosaik:Simulator"}`: mosaik can wait for ever on a simulator
in another process that dies, while the client notices a dead daemon. Values are in the scenario's units and signs.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridnash._errors import InputError, SimulationError, needs_extra
from gridnash.client import daemon as _daemon
from gridnash.client.devices import Device
from gridnash.client.results import Kind, StepProbe
from gridnash.client.run import Client
from gridnash.client.scenario import Scenario
from gridnash.client.times import Time
from gridnash.loop.loop import PURCHASE_TOLERANCE
from gridnash.loop.signals import MICROGRID, Inputs, Stepper, input_keys, output_keys

with needs_extra("mosaik"):
    import mosaik_api_v3
    from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest

__all__ = ["Simulator"]

_MARKET = "market"
# What the Market tells of the latest dispatch, with the values before the first.
_PROGRESS = {"status": "pending", "rounds": 0, "nash_gap": np.nan}
_MARKET_MODEL: Any = {
    "public": True,
    "params": [],
    "trigger": ["prices"],
    "non-trigger": [],
    "persistent": list(_PROGRESS),
    "non-persistent": ["probe"],
}
_LOOP_ADVICE = (
    "inside one `world.group()`, connect the Market's `probe` to your market, and its answer to `prices` with weak=True"
)


class Simulator(mosaik_api_v3.Simulator):
    """Steps once a slot and plans every `commit_slots` slots.

    Only the market shares its group. Simulators outside it see the setpoints once the rounds have ended.
    """

    def __init__(self) -> None:
        super().__init__({"type": "hybrid", "models": {"Market": _MARKET_MODEL}})  # type: ignore[no-untyped-call]
        self._entities: dict[str, Device] = {}
        self._client: Client | None = None
        self._probe: StepProbe | None = None
        self._slot = -1
        self._out: str | os.PathLike[str] | None = None

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        *,
        scenario: Scenario | None = None,
        endpoint: str | None = None,
        start: Time | None = None,
        commit_slots: int | None = None,
        forecast: str | None = None,
        past: Mapping[str, Sequence[float]] | None = None,
        purchase_tolerance: float = PURCHASE_TOLERANCE,
        out: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> Meta:
        """Starts a daemon on `scenario` or connects to `endpoint`; `options` go to `gridnash.start` or `connect`.

        `start` is the time of step 0. One number at an input that needs a forecast is continued by `forecast`:
        "history", the default, and "persistence" go by the days before, which `past` may give by input; "constant"
        holds the value. When the world ends, the study is written to the folder `out`.
        """
        if scenario is not None and endpoint is None:
            self._client = _daemon.start(scenario, **options)
        elif endpoint is not None and scenario is None:
            self._client = _daemon.connect(endpoint, **options)
        else:
            raise InputError("give `world.start` either scenario=, to start a daemon, or endpoint=, to connect to one")
        try:
            self._step_size = _step_size(self._client.info.slot_minutes, time_resolution)
            self._stepper = Stepper(
                self._client,
                start=start,
                commit_slots=commit_slots,
                forecast=forecast,
                past=past,
                purchase_tolerance=purchase_tolerance,
            )
        except InputError:
            self.finalize()
            raise
        self._out = out
        self._kinds = {kind.name.title().replace("_", ""): kind for kind in (MICROGRID, *self._client.info.kinds)}
        self.meta["models"] |= {model: _describe(kind) for model, kind in self._kinds.items()}
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        if num != 1:
            raise InputError(f"create each {model} by itself, as each has its own name")
        if model == "Market":
            return [{"eid": _MARKET, "type": model}]
        kind, name = self._kinds[model].table, str(model_params.get("name"))
        microgrid, device = (str(model_params.get("microgrid")), name) if kind else (name, "")
        known = self._daemon.info.microgrids
        if microgrid not in known:
            raise InputError(f"the scenario has no microgrid {microgrid!r}; it has {', '.join(known)}")
        if kind and device not in (devices := getattr(known[microgrid], kind)):
            raise InputError(f"{microgrid} has no {device!r} among its {kind}; it has {', '.join(devices) or 'none'}")
        eid = f"{microgrid}/{device}"
        self._entities[eid] = microgrid, device
        return [{"eid": eid, "type": model}]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        slot = time // self._step_size
        prices = inputs.get(_MARKET, {}).get("prices")
        if slot != self._slot:
            if self._probe is not None:
                raise SimulationError(f"the market never answered round {self._probe.round}; {_LOOP_ADVICE}")
            self._slot = slot
            self._probe = self._stepper.begin(slot, self._signals(inputs))
        elif self._probe is not None and prices:
            self._probe = self._stepper.answer(self._probe, _only(prices, "prices"))
        return (slot + 1) * self._step_size

    def get_data(self, outputs: OutputRequest) -> OutputData:
        if self._probe is not None and "probe" not in outputs.get(_MARKET, []):
            raise SimulationError(f"{self._daemon.info.method} asks for prices, but there is no market; {_LOOP_ADVICE}")
        data: OutputData = {}
        for eid, attributes in outputs.items():
            values = self._market_outputs() if eid == _MARKET else self._outputs(self._entities[eid])
            data[eid] = {attribute: values[attribute] for attribute in attributes if attribute in values}
        return data

    def finalize(self) -> None:
        if self._probe is not None:
            logging.getLogger("gridnash").warning("the simulation ended in round %d of a plan", self._probe.round)
        if self._client is not None:
            with self._client:
                if self._out is not None and self._stepper.history.dispatches:
                    self._stepper.history.write(self._out)

    @property
    def _daemon(self) -> Client:
        assert self._client is not None, "mosaik calls init first"
        return self._client

    def _signals(self, inputs: InputData) -> Inputs:
        return {
            (*device, key): [value for value in sources.values() if value is not None]
            for eid, device in self._entities.items()
            for key, sources in inputs.get(eid, {}).items()
        }

    def _outputs(self, device: Device) -> dict[str, Any]:
        return {key: self._stepper.output((*device, key)) for key in output_keys(self._stepper.signals.kinds[device])}

    def _market_outputs(self) -> dict[str, Any]:
        dispatch = next(reversed(self._stepper.history.dispatches), None)
        values = {key: getattr(dispatch, key, before) for key, before in _PROGRESS.items()}
        if self._probe is not None:
            values["probe"] = self._probe.purchases.to_dict("list")
        return values


def _describe(kind: Kind) -> Any:
    # With `attrs`, mosaik would take each attribute for both an input and an output.
    return {
        "public": True,
        "params": ["microgrid", "name"] if kind.table else ["name"],
        "trigger": [],
        "non-trigger": input_keys(kind),
        "persistent": list(output_keys(kind)),
        "non-persistent": [],
    }


def _step_size(slot_minutes: int, time_resolution: float) -> int:
    steps = slot_minutes * 60 / time_resolution
    if steps < 1 or abs(steps - round(steps)) > 1e-9 * steps:
        raise InputError(f"a slot of {slot_minutes} minutes is no whole number of time steps of {time_resolution:g} s")
    return round(steps)


def _only(sources: dict[str, Any], place: str) -> Any:
    if len(sources) > 1:
        raise InputError(f"{place}: is connected to {', '.join(sources)}; connect one")
    return next(iter(sources.values()))
