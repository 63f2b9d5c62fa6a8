"""The record of a closed loop."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridnash._errors import InputError
from gridnash.client.results import COLUMN_LEVELS, Column, Dispatch
from gridnash.loop.limits import Breach

Row = dict[Column, float]


class History:
    """What a closed loop has planned and what came of it. The tables have the columns of `Dispatch.to_frame()`."""

    def __init__(self, index: pd.Index[Any] | None = None) -> None:
        self._index = index
        self.dispatches: list[Dispatch] = []
        self._dispatched: dict[int, Row] = {}
        self._measured: dict[int, Row] = {}
        self._paid: dict[int, dict[Any, float]] = {}
        self._breaches: dict[int, list[Breach]] = {}

    @property
    def dispatched(self) -> pd.DataFrame:
        """The setpoints of the slots that were carried out."""
        return self._frame(self._dispatched)

    @property
    def measured(self) -> pd.DataFrame:
        """The simulator's own purchase, power and energy in those slots."""
        return self._frame(self._measured)

    @property
    def paid(self) -> pd.DataFrame:
        """The market's prices for the measured purchases in the slots that were settled, a column per microgrid."""
        return pd.DataFrame(list(self._paid.values()), self._labels(list(self._paid)))

    @property
    def breaches(self) -> pd.DataFrame:
        """A row for each limit of the network in each slot that broke it: `limit`, `value` and `bound`."""
        if self._measured and not self._breaches:
            raise InputError("this adapter does not read the network's limits; those of pandapower and OpenDSS do")
        found = [(slot, breach) for slot, breaches in self._breaches.items() for breach in breaches]
        rows = [(breach.limit.element, breach.value, breach.bound) for _, breach in found]
        table = pd.DataFrame(rows, self._labels([slot for slot, _ in found]), ["limit", "value", "bound"])
        return table.astype({"value": float, "bound": float})

    def _labels(self, slots: list[int]) -> pd.Index[Any]:
        return pd.Index(slots, name="slot") if self._index is None else self._index[slots]

    def _frame(self, rows: Mapping[int, Row]) -> pd.DataFrame:
        columns = list(dict.fromkeys(column for row in rows.values() for column in row))
        values = [[row.get(column, float("nan")) for column in columns] for row in rows.values()]
        return pd.DataFrame(values, self._labels(list(rows)), pd.MultiIndex.from_tuples(columns, names=COLUMN_LEVELS))
