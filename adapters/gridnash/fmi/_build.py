"""Packs a scenario, its load files and the list of its variables into an FMU."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pythonfmu import FmuBuilder

from gridnash._errors import InputError
from gridnash.client import daemon as _daemon
from gridnash.client.results import Message
from gridnash.client.scenario import Scenario, read, to_json, with_files
from gridnash.client.times import Time
from gridnash.fmi._slave import SCENARIO, SETTINGS
from gridnash.loop.loop import PURCHASE_TOLERANCE
from gridnash.loop.signals import PRICE, Signal, Signals, Stepper, method_for, name_of, unit_of

# PythonFMU runs this for each instance, and then releases the globals once too often: the second instance would crash.
_SCRIPT = """from gridnash.fmi import _slave

_slave.KEPT.append(globals())


class Gridnash(_slave.Slave):
    pass
"""


def build(
    scenario: Scenario,
    path: str | os.PathLike[str],
    *,
    inputs: Sequence[str] | None = None,
    method: str | None = None,
    start: Time | None = None,
    commit_slots: int | None = None,
    forecast: str | None = None,
    past: Mapping[str, Sequence[float]] | None = None,
    purchase_tolerance: float = PURCHASE_TOLERANCE,
    out: str | os.PathLike[str] | None = None,
) -> Path:
    """Writes an FMU that plans the scenario from its inputs, and returns its path.

    Args:
        inputs: Their names, such as `north.store.soc`. Default: each store's `energy`; each `demand` and `available`
            that the scenario leaves out; and `price`, if it has neither a market nor tariffs.
        method: Default: the scenario's; if it names none and `price` is no input, `exact`.
        start: The time of second 0.
        commit_slots: The slots carried out before planning again. Default: the scenario's.
        forecast: How an input's one value is continued: "history", "persistence" or "constant".
        past: By input, its values in the slots before second 0.
        purchase_tolerance: The share of its peak demand by which a microgrid may miss its plan without a warning.
        out: A folder for the study, which the FMU writes when it is terminated. It is relative to where that runs.
    """
    if (path := Path(path)).suffix != ".fmu" or path.is_dir():
        raise InputError(f"path: is {path}; give the name of a file that ends in .fmu")
    tree, folder = read(scenario)
    options: Message = {
        "start": start,
        "commit_slots": commit_slots,
        "forecast": forecast,
        "past": past,
        "purchase_tolerance": purchase_tolerance,
    }
    # Faults show now, not in the tool that loads the FMU.
    with _daemon.start(scenario, method=method) as client:
        info, signals = client.info, Stepper(client, **options).signals
    chosen = _usual_inputs(tree, signals) if inputs is None else list(dict.fromkeys(map(signals.input, inputs)))
    settings = {
        "method": method or method_for(tree, chosen),
        "options": options,
        "out": None if out is None else os.fspath(out),
        "slot_seconds": 60 * info.slot_minutes,
        "inputs": {name_of(s): {"unit": unit_of(s, info), "start": _start_value(tree, signals, s)} for s in chosen},
        "outputs": {name: {"unit": unit_of(signal, info)} for name, signal in signals.outputs.items()},
    }
    with TemporaryDirectory(prefix="gridnash-") as temporary:
        resources = Path(temporary, "resources")
        resources.mkdir()
        packed = with_files(tree, lambda file: _pack(folder / file, resources))
        (resources / SCENARIO).write_text(to_json(packed), encoding="utf-8")
        (resources / SETTINGS).write_text(to_json(settings), encoding="utf-8")
        script = Path(temporary, "gridnash_fmu.py")
        script.write_text(_SCRIPT, encoding="utf-8")
        search_path = list(sys.path)
        try:
            FmuBuilder.build_FMU(script, dest=path, project_files=list(resources.iterdir()))
        except OSError as error:
            raise InputError(f"cannot write {path}: {error}") from None
        finally:
            sys.path[:] = search_path
            sys.modules.pop(script.stem, None)
    return path


def _pack(file: Path, resources: Path) -> str:
    name = f"{sha256(str(file).encode()).hexdigest()[:8]}-{file.name}"
    if not (resources / name).exists():
        shutil.copyfile(file, resources / name)
    return name


def _usual_inputs(tree: Mapping[str, Any], signals: Signals) -> list[Signal]:
    is_priced = "market" in tree or all("tariff" in grid for grid in tree["microgrids"])
    return [
        signal
        for signal in signals.inputs.values()
        if (signal == PRICE and not is_priced)
        or signal[2] == "energy"
        or (signal[2] in ("demand", "available") and signal[2] not in _table(tree, signals, signal))
    ]


def _start_value(tree: Mapping[str, Any], signals: Signals, signal: Signal) -> float:
    """The scenario's own, if that is one number."""
    name, _, key = signal
    table = _table(tree, signals, signal) if name else tree.get("market", {})
    if key == "soc":
        return float(table.get("energy_initial", 0) / (table.get("capacity") or 1))
    value = table.get(f"{key}_initial", table.get(key))
    return float(value) if isinstance(value, int | float) else 0.0


def _table(tree: Mapping[str, Any], signals: Signals, signal: Signal) -> Any:
    name, device, _ = signal
    grid = next(grid for grid in tree["microgrids"] if grid["name"] == name)
    return next(own for own in grid[signals.kinds[name, device].table] if own["name"] == device) if device else grid
