"""From lists, NumPy and pandas to the values of a request. The daemon checks names, lengths and ranges."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd

from gridnash._errors import InputError
from gridnash.client.results import Info, Message

ByMicrogrid: TypeAlias = Mapping[str, npt.ArrayLike] | pd.DataFrame | npt.ArrayLike
"""A series by name, a table with a column per microgrid, or one series where that is unambiguous."""

ByDevice: TypeAlias = "Mapping[Any, Any] | pd.DataFrame | pd.Series[Any]"
"""Values under `[microgrid][device]` or `[microgrid, device]`."""


def plain(value: Any, place: str) -> Any:
    """A tree of dictionaries, lists, text and finite numbers."""
    if isinstance(value, Mapping | pd.DataFrame):
        return {str(key): plain(item, f"{place}.{key}".lstrip(".")) for key, item in value.items()}
    if isinstance(value, str | int) or (type(value) is float and isfinite(value)):
        return value
    if isinstance(value, np.integer):
        return int(value)
    if isinstance(value, list | tuple) and any(type(item) is not float and np.ndim(item) for item in value):
        return [plain(item, f"{place}[{k}]") for k, item in enumerate(value)]
    return _numbers(value, place).tolist()


def _numbers(value: Any, place: str, gaps: bool = False) -> npt.NDArray[np.float64]:
    try:
        numbers = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: needs a number or a series of numbers ({error})") from None
    faults = np.flatnonzero(np.isinf(numbers) if gaps and numbers.ndim else ~np.isfinite(numbers))
    if faults.size:
        slot = f" in slot {faults[0]}" if numbers.ndim == 1 else ""
        label = f" (label {value.index[faults[0]]})" if isinstance(value, pd.Series) else ""
        raise InputError(f"{place}: is {numbers.flat[faults[0]]}{slot}{label}; every value must be a finite number")
    return numbers


def by_microgrid(values: ByMicrogrid, info: Info, place: str, gaps: bool = False) -> dict[str, Any]:
    names = list(info.microgrids)
    if isinstance(values, Mapping | pd.DataFrame) or _is_by_name(values, info):
        return {str(name): series for name, series in values.items()}  # type: ignore[union-attr]
    table = _numbers(values, place, gaps)
    if table.ndim < 2 and len(names) == 1:
        return {names[0]: values}
    if table.ndim == 2 and table.shape[1] == len(names):
        return dict(zip(names, table.T, strict=True))
    raise InputError(
        f"{place}: has the shape {table.shape}; give a series for each microgrid by name, "
        f"or a table with a row per slot and the columns {', '.join(names)}"
    )


def _is_by_name(values: Any, info: Info) -> bool:
    return isinstance(values, pd.Series) and any(label in info.microgrids for label in values.index)


def by_device(values: ByDevice, place: str) -> Iterator[tuple[str, str, Any]]:
    for key, value in values.items():
        if isinstance(key, tuple) and len(key) == 2:
            yield str(key[0]), str(key[1]), value
        elif isinstance(value, Mapping | pd.DataFrame):
            yield from ((str(key), str(device), item) for device, item in value.items())
        else:
            raise InputError(f"{place}: {key!r} names no device; write {{microgrid: {{device: value}}}}")


def plan_tree(
    info: Info, demand: ByMicrogrid | None, devices: Mapping[str, ByDevice | None], overrides: Mapping[str, Any] | None
) -> Message:
    """The forecasts and readings at their places in a `plan`, still as the user gave them."""
    microgrids: Message = {}
    if demand is not None:
        microgrids = {name: {"demand": series} for name, series in by_microgrid(demand, info, "demand").items()}
    # The key that a bare value stands for.
    usual = {kind.table: (*kind.readings, kind.uncertain)[0] for kind in info.kinds} | {"peak_charges": "peak"}
    for kind, values in devices.items():
        for name, device, value in by_device({} if values is None else values, kind):
            entry = value if isinstance(value, Mapping) else {usual[kind]: value}
            grid = microgrids.setdefault(name, {})
            (grid.setdefault("tariff", {}) if kind == "peak_charges" else grid).setdefault(kind, {})[device] = entry
    return merged({"microgrids": microgrids}, overrides or {})


def series_tree(info: Info, values: ByMicrogrid | ByDevice | None, suffix: str, place: str) -> Message:
    """Series of what must be forecast, at their places in a step: by microgrid its demand, by device its own."""
    if values is None:
        return {}
    grids: Message = {}
    uncertain = {kind.table: kind.uncertain for kind in info.kinds if kind.uncertain}
    entries = values if isinstance(values, Mapping | pd.DataFrame) else by_microgrid(values, info, place)
    for key, value in entries.items():
        if not isinstance(key, tuple) and not isinstance(value, Mapping | pd.DataFrame):
            grids.setdefault(str(key), {})[f"demand{suffix}"] = value
            continue
        for name, device, series in by_device({key: value}, place):
            names = info.microgrids.get(name)
            if not (table := next((table for table in uncertain if device in getattr(names, table, ())), None)):
                raise InputError(f"{place}.{name}.{device}: is not among the scenario's {', '.join(uncertain)}")
            grids.setdefault(name, {}).setdefault(table, {})[device] = {f"{uncertain[table]}{suffix}": series}
    return {"microgrids": grids}


def merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> Message:
    tree = dict(base)
    for key, value in overrides.items():
        both_tables = isinstance(value, Mapping) and isinstance(tree.get(key), Mapping)
        tree[key] = merged(tree[key], value) if both_tables else value
    return tree


def quote(prices: ByMicrogrid, info: Info, index: pd.Index[Any], gaps: bool = False) -> Any:
    """Prices as the protocol has them: one array for all, or one for each microgrid. With `gaps`, NaN becomes None."""
    if _is_by_name(prices, info):
        raise InputError("prices: has one value per microgrid, not per slot; did you mean `purchases.sum(axis=1)`?")
    if not isinstance(prices, Mapping | pd.DataFrame) and _numbers(prices, "prices", gaps).ndim < 2:
        return per_slot(prices, index, "prices", gaps)
    columns = by_microgrid(prices, info, "prices", gaps)
    return {name: per_slot(series, index, f"prices.{name}", gaps) for name, series in columns.items()}


def per_slot(series: Any, index: pd.Index[Any], place: str, gaps: bool) -> Any:
    # A lookup by label is slow, and a power flow's table may have a thousand columns that need none.
    needs_lookup = isinstance(series, pd.Series) and not series.index.equals(index)
    if needs_lookup and index.is_unique and series.index.is_unique and index.isin(series.index).all():
        series = series.loc[index]
    numbers = _numbers(series, place, gaps)
    numbers = numbers if numbers.ndim else np.full(len(index), numbers)
    return np.where(np.isnan(numbers), None, numbers).tolist()  # type: ignore[call-overload]
