"""What changes with time in a net."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridnash._errors import InputError
from gridnash.pandapower._wiring import check_element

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


def write(table: pd.DataFrame, column: str, rows: Any, values: Any) -> None:
    """As `table.loc[rows, column] = values`, which takes ten times as long."""
    updated = table[column].to_numpy(dtype=np.result_type(table[column].to_numpy(), np.asarray(values)), copy=True)
    updated[table.index.get_indexer(pd.Index(rows))] = values
    table[column] = updated
