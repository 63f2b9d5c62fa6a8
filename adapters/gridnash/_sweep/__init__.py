"""Many runs of the executable over scenario values, seeds and methods, gathered into one table."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from gridnash._errors import GridnashWarning, InputError
from gridnash._sweep.cases import Shipment, combinations
from gridnash._sweep.job import Job, Outcome, installed_version, write_page
from gridnash._sweep.pools import run_locally, run_on_cluster
from gridnash._sweep.store import Store
from gridnash.client.scenario import Scenario
from gridnash.client.times import Time

if TYPE_CHECKING:
    import distributed


def sweep(
    scenario: Scenario,
    values: Mapping[str, Iterable[Any]] | None = None,
    *,
    out: str | os.PathLike[str],
    seeds: Iterable[int] | None = None,
    methods: Iterable[str] | None = None,
    command: Literal["replay", "solve"] = "replay",
    start: Time | None = None,
    end: Time | None = None,
    keep: bool = False,
    timeout: float | None = None,
    workers: int | None = None,
    cluster: str | distributed.Client | None = None,
    cluster_timeout: float = 60.0,
) -> pd.DataFrame:
    """Runs every combination, and returns a row for each. A case that fails has its reason in the column `error`.

    Args:
        scenario: The path of a scenario file, or its tree.
        values: What to try for each key, such as `market.slope` or `microgrids.north.batteries.*.capacity`.
        out: The folder for `sweep.csv`, its page `sweep.html`, and finished cases, which are not run again.
        seeds, methods: What to try for `method.seed` and `method.name`.
        command: A rolling-horizon study, or one horizon.
        start, end: The command's `--from` and `--to`.
        keep: Also keep each case's tables and report, in `out/cases/CASE`.
        timeout: The seconds after which a case counts as failed.
        workers: The cases to run at a time on this machine. Default: one per core.
        cluster: The address of a Dask scheduler, or a client of one. Its workers need only this package.
        cluster_timeout: The seconds to wait for the scheduler, and for a worker while there is none.
    """
    if command not in ("replay", "solve") or (command == "solve" and end is not None):
        raise InputError("command: must be 'replay', or 'solve', which takes no `end`")
    if workers is not None and workers < 1:
        raise InputError(f"workers: is {workers}; it must be at least 1")
    span = [f"{flag}={_text(time)}" for flag, time in (("--from", start), ("--to", end)) if time is not None]
    cases = combinations(values or {}, seeds, methods)
    shipment, version = Shipment(scenario), installed_version()
    jobs = [Job(shipment.pack(case), command, tuple(span), version, keep, timeout) for case in cases]

    store = Store(Path(out))
    outcomes = {job.key: outcome for job in jobs if (outcome := store.find(job)) is not None}
    reused = set(outcomes)
    pending = list({job.key: job for job in jobs if job.key not in reused}.values())
    if cluster is None or not pending:
        finished = run_locally(pending, shipment.files, workers)
    else:
        finished = run_on_cluster(pending, shipment.files, cluster, cluster_timeout)
    with closing(finished):
        for job, outcome in finished:
            outcomes[job.key] = store.keep(job, outcome)

    rows = [_row(case, job.key, outcomes[job.key], job.key in reused) for case, job in zip(cases, jobs, strict=True)]
    table = _table(rows)
    store.write_table(table)
    if keys := [key for key in cases[0] if len({repr(case[key]) for case in cases}) > 1]:
        write_page(Path(out), keys)
    if failures := [row["error"] for row in rows if row["error"]]:
        note = f"{len(failures)} of {len(rows)} cases failed (see the column `error`), the first with: {failures[0]}"
        warnings.warn(note, GridnashWarning, stacklevel=2)
    return table


def _text(time: Time) -> str:
    return time if isinstance(time, str) else time.isoformat()


def _row(case: Mapping[str, Any], key: str, outcome: Outcome, reused: bool) -> dict[str, Any]:
    figures = {name: value for name, value in outcome.figures.items() if name not in case}
    return {**case, **figures, "error": outcome.error, "reused": reused, "case": key}


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table, last = pd.DataFrame(rows), ["error", "reused", "case"]
    return table[[*table.columns.drop(last), *last]]
