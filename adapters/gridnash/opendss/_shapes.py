"""Load shapes as means over a slot. OpenDSS itself takes the one point that lies nearest to the end of a step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridnash.client.results import Values

_SAMPLES = 120


@dataclass(frozen=True)
class _Shape:
    name: str
    interval: float
    """In hours. Point k, counted from 0, holds from k to k + 1 intervals."""
    hours: Values
    """Without an interval, the times of the points, between which OpenDSS draws straight lines."""
    series: dict[str, Values]

    def mean(self, values: Values, start: float, end: float) -> float:
        if not self.interval:
            times = (start + (end - start) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES) % self.hours[-1]
            return float(np.interp(times, self.hours, values).mean())
        points = np.arange(np.floor(start / self.interval), np.ceil(end / self.interval))
        shares = np.minimum((points + 1) * self.interval, end) - np.maximum(points * self.interval, start)
        return float(np.average(values[points.astype(int) % len(values)], weights=shares))


@contextmanager
def averaged(dss: Any, hours: float) -> Iterator[Callable[[float], None]]:
    """Gives a function that holds each shape at its mean over the slot from a given hour. Then puts the shapes back."""
    shapes = list(_out_of_step(dss, hours))

    def write(values_of: Callable[[_Shape, Values], Values]) -> None:
        for shape in shapes:
            dss.LoadShape.Name(shape.name)
            for key, values in shape.series.items():
                getattr(dss.LoadShape, key)(values_of(shape, values))

    def hold(start: float) -> None:
        write(lambda shape, values: np.full(len(values), shape.mean(values, start, start + hours)))

    try:
        yield hold
    finally:
        write(lambda _, values: values)


def _out_of_step(dss: Any, hours: float) -> Iterator[_Shape]:
    slots = dss.Solution.DblHour() / hours
    is_aligned = abs(slots - round(slots)) < 1e-6
    for name in dss.LoadShape.AllNames():
        dss.LoadShape.Name(name)
        points, interval = dss.LoadShape.Npts(), dss.LoadShape.HrInterval()
        if points > 1 and not (is_aligned and abs(interval - hours) < 1e-9):
            series = {key: np.array(getattr(dss.LoadShape, key)(), dtype=float) for key in ("PMult", "QMult")}
            times = np.array([] if interval else dss.LoadShape.TimeArray(), dtype=float)
            yield _Shape(name, interval, times, {key: v for key, v in series.items() if len(v) == points})
