"""What changes with time in a net."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl
from pandapower.control.controller.DERController import DERController
from pandapower.timeseries import DFData
from pandas.api.types import is_integer_dtype, is_list_like

from gridnash._errors import InputError
from gridnash.client.results import Values
from gridnash.pandapower._wiring import FEEDS, check_element

Profiles = Mapping[tuple[str, str], pd.DataFrame]
"""By (table, column): a row per time step, a column per element. SimBench's `get_absolute_values` has this form."""


def checked(net: pandapowerNet, profiles: Profiles | None) -> Profiles:
    """Those that hold anything."""
    if not isinstance(profiles, Mapping | None) or not all(
        isinstance(key, tuple) and len(key) == 2 and isinstance(profile, pd.DataFrame)
        for key, profile in (profiles or {}).items()
    ):
        raise InputError(
            'profiles: must be like {("load", "p_mw"): DataFrame}; for a SimBench net, pass '
            "`simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)`"
        )
    kept = {key: profile for key, profile in (profiles or {}).items() if not profile.empty}
    for (table, column), profile in kept.items():
        place = f"profiles[{table!r}, {column!r}]"
        for element in profile.columns:
            check_element(net, table, element, place)
        if column not in net[table]:
            raise InputError(f"{place}: `net.{table}` has no column {column!r}")
        if (gaps := profile.isna()).any(axis=None):
            first = gaps.any().idxmax()
            raise InputError(f"{place}: {table} {first} has no value in row {gaps[first].idxmax()}; fill the gap")
    return kept


def follow(net: pandapowerNet, profiles: Profiles, label: Any) -> None:
    for (table, column), profile in profiles.items():
        if label not in profile.index:
            raise InputError(f"profiles[{table!r}, {column!r}]: has no row {label}; give it the demand's index")
        write(net[table], column, profile.columns, profile.loc[label].to_numpy())


def of_controllers(net: pandapowerNet, index: pd.Index[Any]) -> Profiles:
    """The series of the net's own `ConstControl`s and `DERController`s, as far as they are tables."""
    found: dict[tuple[str, str], dict[Any, pd.Series[float]]] = {}
    for control in net.controller["object"][net.controller["in_service"].astype(bool)]:
        if type(control) is ConstControl:
            names, factor = control.profile_name, control.scale_factor
        elif isinstance(control, DERController) and control.p_profile is not None:
            names = control.p_profile
            factor = control.profile_scale * control.pq_simultaneity_factor
            factor = factor if control.ts_absolute else factor * control.sn_mva.to_numpy()
        else:
            continue
        if not isinstance(control.data_source, DFData) or control.element not in FEEDS:
            continue
        table, rows = control.data_source.df, np.ravel(control.element_index)
        steps = index if index.isin(table.index).any() or is_integer_dtype(index) else pd.RangeIndex(len(index))
        values = table[names if is_list_like(names) else [names]].astype(float).reindex(steps).ffill().bfill()
        for row, series in zip(
            rows, np.broadcast_to(values.to_numpy() * factor, (len(index), len(rows))).T, strict=True
        ):
            if not np.isnan(series).any():
                found.setdefault((control.element, control.variable), {})[row] = pd.Series(series, index)
    return {key: pd.DataFrame(columns) for key, columns in found.items()}


def read(table: pd.DataFrame, column: str, rows: Sequence[int]) -> Values:
    return np.asarray(table[column], dtype=np.float64)[table.index.get_indexer(pd.Index(rows))]


def write(table: pd.DataFrame, column: str, rows: Any, values: Any) -> None:
    """As `table.loc[rows, column] = values`, which takes ten times as long."""
    updated = table[column].to_numpy(dtype=np.result_type(table[column].to_numpy(), np.asarray(values)), copy=True)
    updated[table.index.get_indexer(pd.Index(rows))] = values
    table[column] = updated
