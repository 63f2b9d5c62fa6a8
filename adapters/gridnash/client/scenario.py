"""A scenario as a tree: reading it, finding the files that it names, and writing it for the executable."""

import json
import os
from collections.abc import Callable, Mapping
from datetime import date, time
from pathlib import Path
from typing import Any

from gridnash._errors import InputError
from gridnash.client.process import run_command

Scenario = str | os.PathLike[str] | Mapping[str, Any]
"""The path of a scenario file, or its tree, in which files are relative to the working folder."""


def read(scenario: Scenario) -> tuple[Mapping[str, Any], Path]:
    """The tree, and the folder that its files are relative to."""
    if isinstance(scenario, Mapping):
        return scenario, Path.cwd()
    path = Path(scenario)
    return json.loads(run_command("show", "--", str(path))), path.absolute().parent


def with_files(tree: Any, replace: Callable[[str], str]) -> Any:
    """A copy of the tree with the path of each load file replaced."""
    if isinstance(tree, list | tuple):
        return [with_files(item, replace) for item in tree]
    if not isinstance(tree, Mapping):
        return tree
    if "file" not in tree:
        return {key: with_files(value, replace) for key, value in tree.items()}
    files = tree["file"]
    paths = [replace(str(file)) for file in files] if isinstance(files, list | tuple) else replace(str(files))
    return {**tree, "file": paths}


def to_json(tree: Any, *, sort_keys: bool = False) -> str:
    try:
        return json.dumps(tree, default=_simpler, allow_nan=False, sort_keys=sort_keys)
    except (TypeError, ValueError) as error:
        raise InputError(f"the scenario holds a value that no scenario file can: {error}") from None


def _simpler(value: Any) -> Any:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"{value!r}")
