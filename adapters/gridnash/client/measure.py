"""A power flow's answer to one probe."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy.typing as npt
import pandas as pd

from gridnash._errors import InputError
from gridnash.client.inputs import per_slot
from gridnash.client.results import Message, Probe

Measurements: TypeAlias = Mapping[str, npt.ArrayLike] | pd.DataFrame
"""A series for each measured limit by name, or a table with a row per slot and a column per limit."""

Measure: TypeAlias = Callable[[pd.DataFrame], Measurements] | Callable[[pd.DataFrame, pd.DataFrame], Measurements]
"""From purchases to the limits' values. Where devices have buses of their own, it also gets `Probe.buses`."""


def measurements(measure: Callable[..., Measurements], probe: Probe) -> Measurements:
    return measure(probe.purchases, probe.buses) if len(probe.buses.columns) else measure(probe.purchases)


def measured_field(measured: Measurements | None, probe: Probe, gaps: bool) -> Message:
    """Its part of a `prices` message: the limits that the probe asks for. With `gaps`, NaN becomes None."""
    if not probe.measure:
        return {}
    if measured is None:
        raise InputError(
            f"the limit {probe.measure[0]!r} has no factors, so it must be measured; pass `measure=`, "
            "a function from purchases to each limit's values, or `measured=` to `answer`"
        )
    if not isinstance(measured, Mapping | pd.DataFrame):
        raise InputError("measured: needs a series for each limit by name, or a table with a column per limit")
    columns: dict[str, Any] = {str(name): series for name, series in measured.items()}
    if missing := [name for name in probe.measure if name not in columns]:
        raise InputError(f"measured.{missing[0]}: is missing; give the values of every limit that has no factors")
    index = probe.purchases.index
    return {"measured": {name: per_slot(columns[name], index, f"measured.{name}", gaps) for name in probe.measure}}
