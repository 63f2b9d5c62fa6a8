"""From a run's steps to a study: its baselines, and the tables and report that the executable writes."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from gridnash._errors import GridnashWarning, InputError, RefusedError, SimulationError
from gridnash.client.connection import Connection
from gridnash.client.process import run_command
from gridnash.client.results import Info, Message, Values
from gridnash.client.rounds import Simulator
from gridnash.client.steps import Slot, Steps

Place = tuple[str, ...]
"""The keys that lead to a value in a message."""


def write(study: Steps, out: Path, baselines: Sequence[str] | None, format: str, simulator: Simulator) -> Message:
    """`simulator` answers the baselines' probes where the study's own steps were given nothing that does."""
    ledgers = [study.ledger()]
    if "companies" in ledgers[0]:
        raise InputError("each company keeps its results to itself; give its federate `--out`")
    if names := list(dict.fromkeys(study.info.baselines if baselines is None else baselines)):
        with study.connection.opened() as connection:
            for name in names:
                try:
                    ledgers.append(_baseline(connection, study, name, simulator))
                except (InputError, RefusedError, SimulationError) as error:
                    if isinstance(error, RefusedError) and error.field == "baseline":
                        raise InputError(f"baselines: {error.message}") from None
                    warnings.warn(f"the baseline {name} is left out: {error}", GridnashWarning, stacklevel=3)
    return report(ledgers, out, format)


def report(ledgers: list[Message], out: Path, format: str) -> Message:
    """Writes a study and its baselines, and returns the summary."""
    with TemporaryDirectory(prefix="gridnash-") as folder:
        path = Path(folder, "ledgers.json")
        path.write_text(json.dumps(ledgers), encoding="utf-8")
        run_command("report", str(path), f"--out={out}", f"--format={format}")
    summary: Message = json.loads((out / "summary.json").read_bytes())
    return summary


def _baseline(connection: Connection, study: Steps, name: str, spare: Simulator) -> Message:
    if study.is_resumed:
        raise InputError("this client took the run over on its way, and has not seen its first steps")
    run = Steps(connection, f"{study.name}/{name}", [])
    _forget(run)
    try:
        for own, request in zip(study.slots, _requests(study.slots, name, study.info), strict=True):
            simulator = Simulator(spare.market or own.simulator.market, spare.meter or own.simulator.meter)
            run.take(slot := Slot(own.number, own.label, own.labels, request, simulator))
            # It is billed as the study was. A rule without a plan has no other prices.
            if simulator.market is not None and (own.paid or (own.is_quoted and slot.plan is None)):
                run.settle({}, run.price(simulator.market, {}, like=own))
        ledger = run.ledger()
    except (InputError, RefusedError, SimulationError):
        _forget(run)
        raise
    if not connection.keeps_runs:
        _forget(run)
    return ledger


def _forget(run: Steps) -> None:
    with suppress(RefusedError):
        run.ask({"type": "close"})


def _requests(slots: Sequence[Slot], baseline: str, info: Info) -> Iterator[Message]:
    """The study's steps without its readings after the first, and with the truth that followed each."""
    steps = [dict(_leaves(slot.request, ())) for slot in slots]
    roles = {place: _role(place, info) for place in {place for step in steps for place in step}}
    whole = {
        place: _recorded(steps, place)
        for place, role in roles.items()
        if role in ("uncertain", "series") and all(place in step for step in steps)
    }
    for number, step in enumerate(steps):
        values = {place: value for place, value in step.items() if number == 0 or roles[place] != "reading"}
        if baseline == "perfect-foresight" and number == 0:
            values |= {**whole, ("slots",): len(steps)}
        else:
            ahead = slice(number, number + info.slots_ahead)
            values |= {place: series[ahead] for place, series in whole.items() if roles[place] == "uncertain"}
        yield _tree(values) | {"baseline": baseline}


def _role(place: Place, info: Info) -> str | None:
    match place:
        case (*_, key) if key.endswith(("_forecast", "_past")):
            return None
        case ("microgrids", _, "demand"):
            return "uncertain"
        case ("microgrids", _, "tariff", "peak_charges", _, "peak"):
            return "reading"
        case ("microgrids", _, table, _, key) if kind := next((k for k in info.kinds if k.table == table), None):
            if key in kind.readings:
                return "reading"
            return "uncertain" if key == kind.uncertain else "series" if key in kind.series else None
        case ("microgrids" | "feeder" | "network_limits", *_) | ("market", "intercept" | "slope"):
            return "series"
    return None


def _recorded(steps: Sequence[Mapping[Place, Any]], place: Place) -> Values:
    """Each step's own value, and beyond the last what that one was told."""
    told = [steps[-1][place], steps[-1].get((*place[:-1], f"{place[-1]}_forecast"), ())]
    rest: Any = next((np.ravel(series)[1:] for series in told if np.size(series) > 1), [])
    return np.concatenate([[np.ravel(step[place])[0] for step in steps], rest], dtype=np.float64)


def _leaves(tree: Mapping[str, Any], place: Place) -> Iterator[tuple[Place, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, (*place, key))
        else:
            yield (*place, key), value


def _tree(values: Mapping[Place, Any]) -> Message:
    tree: Message = {}
    for (*tables, key), value in values.items():
        branch = tree
        for table in tables:
            branch = branch.setdefault(table, {})
        branch[key] = value
    return tree
