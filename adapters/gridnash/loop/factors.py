"""A simulator's own sensitivities, as the `factors` of an answer. They spare the daemon its perturbed probes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridnash.client.devices import Device, devices_of
from gridnash.client.measure import Linearised
from gridnash.client.results import Info, Values
from gridnash.loop.limits import Limit

# A limit gets factors once its value is within this share of its range of a bound.
_NEAR = 0.05
# Of the limits in one slot, so many at most: the worst of those that respond alike.
_MOST = 16
_ALIKE = 0.995
# Of a limit's largest factor. A bus that differs less from its microgrid takes that one's.
_RESOLUTION = 1e-3


@dataclass(frozen=True)
class Place:
    """Where a factor applies: a microgrid's connection, or a bus."""

    name: str
    microgrid: str
    is_reactive: bool
    devices: tuple[Device, ...]
    """They share a change equally. Without any, the microgrid's loads take it."""


class Factors:
    """Chooses among gradients. Each has a row per limit, and a column per place for the power drawn there."""

    def __init__(self, info: Info, limits: Sequence[Limit]) -> None:
        self._names = [limit.name for limit in limits]
        loadings = np.array([limit.low is None for limit in limits], dtype=bool)
        bounds = [info.bounds.get(name, (np.nan, np.nan)) for name in self._names]
        self._low, self._high = np.array(bounds, dtype=np.float64).reshape(-1, 2).T
        width = self._high - self._low
        self._width = np.where(np.isfinite(width), width, np.fmin(np.abs(self._low), np.abs(self._high))).clip(1e-9)
        members: dict[tuple[str, str, bool], list[Device]] = {(name, name, False): [] for name in info.microgrids}
        for device in devices_of(info):
            for is_reactive in (False, True)[: 1 + (device in info.reactive)]:
                members.setdefault((info.buses.get(device, device[0]), device[0], is_reactive), []).append(device)
        self.places = [Place(*key, tuple(devices)) for key, devices in members.items()]
        numbers = {key: number for number, key in enumerate(members)}
        self._homes = np.array([numbers.get((at.microgrid, at.microgrid, at.is_reactive), -1) for at in self.places])
        # A loading is a circle in P and Q, whose tangent would send Q to its end for next to no gain. So it gets no
        # factor for Q. What the voltages' Q adds to it is in each measurement.
        self._counts = ~np.outer(loadings, [place.is_reactive for place in self.places])

    def are_needed(self, values: Values) -> bool:
        return bool((self._excess(values) > -_NEAR).any())

    def attached(self, table: pd.DataFrame, gradients: Sequence[Values | None]) -> Linearised:
        """`gradients` has one for each row of `table` for which they are needed."""
        gradients = [None if gradient is None else self._counts * gradient for gradient in gradients]
        values, chosen = table.to_numpy()[:, : len(self._names)], set[int]()
        for row, gradient in zip(values, gradients, strict=True):
            chosen |= set() if gradient is None else self._worst(row, gradient)
        found: tuple[dict[str, dict[str, list[float]]], ...] = ({}, {})
        for limit in sorted(chosen):
            none = np.zeros(len(self.places))
            series = np.nan_to_num([none if gradient is None else gradient[limit] for gradient in gradients]).T
            size = max(np.abs(series).max(), 1e-300)
            homes = np.where((self._homes < 0)[:, None], 0.0, series[self._homes])
            is_own = np.abs(series - homes).max(axis=1) > _RESOLUTION * size
            rounded = np.round(series, 5 - int(np.log10(size))).tolist()
            for place, factor, own in zip(self.places, rounded, is_own, strict=True):
                if own or place.name == place.microgrid:
                    found[place.is_reactive].setdefault(self._names[limit], {})[place.name] = factor
        return Linearised(table, *found)

    def _excess(self, values: Values) -> Values:
        """As a share of the range; NaN for a limit that the scenario does not have."""
        return np.asarray(np.maximum(values - self._high, self._low - values) / self._width)

    def _worst(self, values: Values, gradient: Values) -> set[int]:
        excess = self._excess(values)
        left = np.flatnonzero(excess > -_NEAR)
        directions = np.nan_to_num(gradient[left])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-300)
        order, chosen = np.argsort(-excess[left], kind="stable"), set[int]()
        while len(order) and len(chosen) < _MOST:
            chosen.add(int(left[order[0]]))
            order = order[1:][directions[order[1:]] @ directions[order[0]] < _ALIKE]
        return chosen
