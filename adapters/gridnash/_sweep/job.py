"""One case of a sweep, run in a scratch folder of whichever machine gets it."""

import hashlib
import json
import os
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gridnash._errors import GridnashError, StartError
from gridnash.client.process import ending, find_binary

ERROR_LINES = 20


@dataclass(frozen=True)
class Parcel:
    """A scenario as JSON and the names of its files, or why it could not be packed."""

    scenario: str
    files: tuple[str, ...]
    fault: str | None = None


@dataclass(frozen=True)
class Job:
    parcel: Parcel
    command: str
    flags: tuple[str, ...]
    version: str
    keep: bool
    timeout: float | None

    @cached_property
    def key(self) -> str:
        """Changes with everything that the result depends on, the contents of the files included."""
        identity = json.dumps([self.parcel.scenario, self.command, self.flags, self.version])
        return hashlib.sha256(identity.encode()).hexdigest()[:20]


@dataclass(frozen=True)
class Outcome:
    figures: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None


def installed_version() -> str:
    try:
        return _execute(["--version"], None, 60).strip()
    except (OSError, subprocess.TimeoutExpired) as error:
        raise StartError(f"cannot run {find_binary()}: {error}") from error


def write_page(folder: Path, keys: list[str]) -> None:
    _execute(["report", "sweep.csv", "--out=.", *(f"--against={key}" for key in keys)], folder, None)


def run(job: Job, contents: list[bytes]) -> Outcome:
    """`contents` are those of the parcel's files."""
    if job.parcel.fault is not None:
        return Outcome(error=job.parcel.fault)
    try:
        if (version := installed_version()) != job.version:
            return Outcome(error=f"the worker has {version} and the sweep {job.version}; install the same on both")
        with TemporaryDirectory(prefix="gridnash-") as folder:
            return _run_in(Path(folder), job, contents)
    except subprocess.TimeoutExpired:
        return Outcome(error=f"not finished after {job.timeout} s; raise `timeout`")
    except (GridnashError, OSError) as error:
        return Outcome(error=str(error))


def _run_in(folder: Path, job: Job, contents: list[bytes]) -> Outcome:
    (folder / "scenario.json").write_text(job.parcel.scenario, encoding="utf-8")
    for name, content in zip(job.parcel.files, contents, strict=True):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    if job.command == "solve":
        text = _execute(["solve", "scenario.json", "--json", *job.flags], folder, job.timeout)
        return Outcome(_dispatch_figures(json.loads(text)), {"dispatch.json": text.encode()} if job.keep else {})
    _execute(["replay", "scenario.json", "--out=out", *job.flags], folder, job.timeout)
    results = [path for path in (folder / "out").iterdir() if job.keep and path.is_file()]
    summary = json.loads((folder / "out/summary.json").read_bytes())
    figures = _scalars(summary) | {"warnings": len(summary["warnings"])}
    return Outcome(figures, {path.name: path.read_bytes() for path in results})


def _execute(arguments: list[str], folder: Path | None, timeout: float | None) -> str:
    finished = subprocess.run(
        [find_binary(), *arguments],
        cwd=folder,
        # The cases share the cores among themselves.
        env={"RAYON_NUM_THREADS": "1", **os.environ},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=timeout,
    )
    if finished.returncode > 0 and finished.stderr.strip():
        raise GridnashError("\n".join(finished.stderr.strip().splitlines()[-ERROR_LINES:]))
    if finished.returncode != 0:
        raise GridnashError(f"gridnash {ending(finished.returncode)}")
    return finished.stdout


def _dispatch_figures(dispatch: Mapping[str, Any]) -> dict[str, Any]:
    costs = {f"microgrids.{name}.cost": grid["cost"] for name, grid in dispatch["microgrids"].items()}
    figures = {key: dispatch[key] for key in ("status", "rounds", "nash_gap")}
    return figures | {"total_cost": sum(costs.values()), **costs, "warnings": len(dispatch["warnings"])}


def _scalars(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The single values of nested tables, under dotted names."""
    scalars: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            scalars |= _scalars(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            scalars[prefix + key] = value
    return scalars
