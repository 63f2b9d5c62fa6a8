"""A power flow's answer to one probe."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd

from gridnash._errors import InputError
from gridnash.client.inputs import per_slot, plain
from gridnash.client.results import Message, Probe


@dataclass(frozen=True)
class Linearised:
    """The limits' values, with the factors that a simulator has from its Jacobian. Nothing is then perturbed.

    Args:
        factors: For the limits near a bound: the rise per unit drawn, by microgrid or bus, with the controls held.
        reactive_factors: The same for the reactive power that devices draw.
    """

    values: Mapping[str, npt.ArrayLike] | pd.DataFrame
    factors: Mapping[str, Mapping[str, npt.ArrayLike]]
    reactive_factors: Mapping[str, Mapping[str, npt.ArrayLike]] = field(default_factory=dict)


Measurements: TypeAlias = Mapping[str, npt.ArrayLike] | pd.DataFrame | Linearised
"""A series for each measured limit by name, or a table with a row per slot and a column per limit."""

Measure: TypeAlias = Callable[..., Measurements]
"""From purchases to the limits' values. Where devices have buses of their own, it also gets `Probe.buses`.

Where devices choose their reactive power, it also gets `Probe.reactive`, as the argument `reactive`.
"""


def measurements(measure: Callable[..., Measurements], probe: Probe) -> Measurements:
    buses = [probe.buses] if len(probe.buses.columns) else []
    return measure(probe.purchases, *buses, **{"reactive": probe.reactive} if len(probe.reactive.columns) else {})


def measured_field(measured: Measurements | None, probe: Probe, gaps: bool) -> Message:
    """Its part of a `prices` message: the limits that the probe asks for. With `gaps`, NaN becomes None."""
    if not probe.measure:
        return {}
    if measured is None:
        raise InputError(
            f"the limit {probe.measure[0]!r} has no factors, so it must be measured; pass `measure=`, "
            "a function from purchases to each limit's values, or `measured=` to `answer`"
        )
    if isinstance(measured, Linearised):
        told = {"factors": measured.factors, "reactive_factors": measured.reactive_factors}
        return measured_field(measured.values, probe, gaps) | {key: plain(own, key) for key, own in told.items() if own}
    if isinstance(measured, pd.DataFrame) and (columns := _whole(measured, probe)):
        return {"measured": columns}
    if not isinstance(measured, Mapping | pd.DataFrame):
        raise InputError("measured: needs a series for each limit by name, or a table with a column per limit")
    columns = {str(name): series for name, series in measured.items()}
    if missing := [name for name in probe.measure if name not in columns]:
        raise InputError(f"measured.{missing[0]}: is missing; give the values of every limit that has no factors")
    index = probe.purchases.index
    return {"measured": {name: per_slot(columns[name], index, f"measured.{name}", gaps) for name in probe.measure}}


def _whole(table: pd.DataFrame, probe: Probe) -> dict[str, Any]:
    """All columns at once, which is far quicker. Empty unless nothing is amiss."""
    if not (
        table.columns.is_unique and table.index.equals(probe.purchases.index) and (table.dtypes == np.float64).all()
    ):
        return {}
    values = table.reindex(columns=list(probe.measure)).to_numpy()
    return dict(zip(probe.measure, values.T.tolist(), strict=True)) if np.isfinite(values).all() else {}
