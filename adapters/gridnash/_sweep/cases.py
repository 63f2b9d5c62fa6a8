"""From the values to try to scenarios that name their files by content, and so can run anywhere."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridnash._errors import InputError
from gridnash._sweep.job import Parcel
from gridnash.client.results import SETPOINTS
from gridnash.client.scenario import Scenario, read, to_json, with_files

MAX_CASES = 100_000
_KEYS = {"method": "method.name", "seed": "method.seed"}


def combinations(
    values: Mapping[str, Iterable[Any]], seeds: Iterable[int] | None, methods: Iterable[str] | None
) -> list[dict[str, Any]]:
    given = {**values, **{name: axis for name, axis in (("method", methods), ("seed", seeds)) if axis is not None}}
    axes = {}
    for name, axis in given.items():
        is_list = isinstance(axis, Iterable) and not isinstance(axis, str | Mapping)
        axes[name] = list(itertools.islice(axis, MAX_CASES + 1)) if is_list else []
        if not axes[name]:
            raise InputError(f"{name}: needs a list of the values to try, not {axis!r}")
    if math.prod(map(len, axes.values())) > MAX_CASES:
        raise InputError(f"the sweep has more than {MAX_CASES:,} cases; split it")
    return [dict(zip(axes, choice, strict=True)) for choice in itertools.product(*axes.values())]


class Shipment:
    """A scenario and the contents of the files that its cases name, each read once."""

    def __init__(self, scenario: Scenario) -> None:
        self._tree, self._folder = read(scenario)
        self._names: dict[str, str] = {}
        self.files: dict[str, bytes] = {}

    def pack(self, case: Mapping[str, Any]) -> Parcel:
        tree = self._tree
        for name, value in case.items():
            tree = _assigned(tree, _KEYS.get(name, name), value, name)
        needed: set[str] = set()

        def ship(path: str) -> str:
            needed.add(name := self._name(path))
            return name

        try:
            return Parcel(to_json(with_files(tree, ship), sort_keys=True), tuple(sorted(needed)))
        except (OSError, InputError) as error:
            return Parcel(repr(case), (), fault=str(error))

    def _name(self, path: str) -> str:
        if path not in self._names:
            content = (self._folder / path).read_bytes()
            # The file keeps its own name, for its extension and for messages.
            self._names[path] = name = f"{hashlib.sha256(content).hexdigest()[:32]}/{Path(path).name}"
            self.files[name] = content
        return self._names[path]


def _assigned(tree: Any, path: str, value: Any, key: str) -> Any:
    """A copy with the value at a dotted path. The items of a list go by name, else by position, or all by `*`."""
    if not path:
        return value
    if isinstance(tree, Mapping):
        head, _, rest = path.partition(".")
        return {**tree, head: _assigned(tree.get(head, _missing(head)), rest, value, key)}
    if not isinstance(tree, list | tuple) or not all(isinstance(item, Mapping) for item in tree):
        raise InputError(f"{key}: what stands before {path!r} is no table; give a whole new value in its place")
    names = [str(item.get("name", position)) for position, item in enumerate(tree)]
    # A name may hold dots itself.
    fitting = [name for name in [*names, "*"] if f"{path}.".startswith(f"{name}.")]
    if not fitting:
        raise InputError(f"{key}: nothing is named {path.partition('.')[0]!r}; there is {', '.join(names) or 'none'}")
    chosen = max(fitting, key=len)
    rest = path[len(chosen) + 1 :]
    return [
        _assigned(item, rest, value, key) if chosen in (name, "*") else item
        for name, item in zip(names, tree, strict=True)
    ]


def _missing(key: str) -> Any:
    return [] if key in ("microgrids", "inverters", "peak_charges", "periods", "trips", *SETPOINTS) else {}
