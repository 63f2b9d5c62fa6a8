"""A network's limits, as any power flow reports them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from gridnash.client.results import Message, Values

# Plans aim this far inside a limit, as a share of its range, since the daemon meets measured limits only so closely.
MARGIN = 2.5e-3
# A power flow's own error, relative to the limit.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Limit:
    """The loading of a branch in percent, which has no `low`, or a voltage in per unit."""

    name: str
    low: float | None
    high: float
    is_stated: bool = True
    """Whether the simulator's model says so. Else it is a usual value."""
    element: str = ""
    """What it is a phase or winding of. By default, its own name."""
    step: float = 0.0
    """How far one step of the grid's own controls moves it."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "element", self.element or self.name)

    def table(self) -> Message:
        """Its table in a scenario. There a loading has the sign of its flow."""
        low = -self.high if self.low is None else self.low
        margin = MARGIN * (self.high - low)
        return {"name": self.name, "min": low + margin, "max": self.high - margin} | (
            {"step": self.step} if self.step else {}
        )


@dataclass(frozen=True)
class Breach:
    limit: Limit
    value: float
    bound: float

    def __str__(self) -> str:
        return f"{self.limit.element} is {self.value:.5g}, beyond its limit of {self.bound:.5g}"


def breaches(limits: Sequence[Limit], values: Values) -> list[Breach]:
    """The worst of each element. A NaN, as of an element that is cut off, breaches nothing."""
    found: list[Breach] = []
    for limit, value in zip(limits, values.tolist(), strict=True):
        if value > limit.high * (1 + _ROUNDING):
            found.append(Breach(limit, value, limit.high))
        elif limit.low is not None and value < limit.low * (1 - _ROUNDING):
            found.append(Breach(limit, value, limit.low))
    worst = {breach.limit.element: breach for breach in sorted(found, key=lambda one: abs(one.value - one.bound))}
    return [breach for breach in found if breach is worst[breach.limit.element]]


def measurements(limits: Sequence[Limit], values: Values, index: pd.Index[Any] | None = None) -> pd.DataFrame:
    """The answer to a probe, from a row per slot. What is cut off lies in the middle of its range.

    An element with several parts has a column too, with the value of the part that is furthest from the middle.
    """
    middles = np.array([0.0 if limit.low is None else (limit.low + limit.high) / 2 for limit in limits])
    values = np.where(np.isnan(values), middles, values)
    parts: dict[str, list[int]] = {}
    for column, limit in enumerate(limits):
        if limit.element != limit.name:
            parts.setdefault(limit.element, []).append(column)
    offsets, slots = np.abs(values - middles), np.arange(len(values))
    wholes = [values[slots, np.take(own, offsets[:, own].argmax(axis=1))] for own in parts.values()]
    return pd.DataFrame(np.column_stack([values, *wholes]), index, [*(limit.name for limit in limits), *parts])


def signed_loading(loading: Values, active: Values, reactive: Values, high: npt.ArrayLike) -> Values:
    """A loading that is nearly linear in the active power P, and is ±high just where the true one is `high`.

    A loading L turns round where the flow does, so no one factor describes it. With φ the angle of the power,
    this is  high · L cos φ / √(high² − (L sin φ)²):  P as a share of what the reactive power leaves room for.
    """
    angle, high = np.arctan2(reactive, active), np.asarray(high)
    room = high**2 - (loading * np.sin(angle)) ** 2
    with np.errstate(invalid="ignore", divide="ignore"):
        share = high * loading * np.cos(angle) / np.sqrt(room)
    return np.where(room > 0, share, np.copysign(loading, active))
