"""The record of a closed loop."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from gridnash._errors import InputError
from gridnash.client import study
from gridnash.client.connection import Connection
from gridnash.client.measure import Measure
from gridnash.client.quote import Market
from gridnash.client.results import COLUMN_LEVELS, Dispatch, Row
from gridnash.client.rounds import Simulator
from gridnash.client.steps import Slot, Steps

__all__ = ["History", "Row"]


class History:
    """What a closed loop has planned and what came of it. The tables have the columns of `Dispatch.to_frame()`."""

    def __init__(self, connection: Connection, index: pd.Index[Any] | None = None) -> None:
        self._connection, self._index = connection, index
        self._runs: list[Steps] = []
        self.dispatches: list[Dispatch] = []
        """The plans."""

    @property
    def dispatched(self) -> pd.DataFrame:
        """The setpoints of each slot."""
        return self._frame({slot: slot.setpoints for slot in self._slots()})

    @property
    def measured(self) -> pd.DataFrame:
        """The simulator's own purchase, power and energy in the slots that it has carried out."""
        return self._frame({slot: slot.measured for slot in self._slots() if slot.measured is not None})

    @property
    def paid(self) -> pd.DataFrame:
        """The market's prices for the measured purchases in the slots that were settled, a column per microgrid."""
        paid = {slot: slot.paid for slot in self._slots() if slot.paid}
        return pd.DataFrame(list(paid.values()), self._labels(list(paid)))

    @property
    def breaches(self) -> pd.DataFrame:
        """A row for each limit of the network in each slot that broke it: `limit`, `value` and `bound`."""
        slots = self._slots()
        if any(slot.measured is not None and slot.breaches is None for slot in slots):
            raise InputError("this adapter does not read the network's limits; those of pandapower and OpenDSS do")
        found = [(slot, breach) for slot in slots for breach in slot.breaches or ()]
        labels = self._labels([slot for slot, _ in found])
        table = pd.DataFrame([breach for _, breach in found], labels, ["limit", "value", "bound"])
        return table.astype({"value": float, "bound": float})

    def write(
        self,
        out: str | os.PathLike[str],
        *,
        baselines: Sequence[str] | None = None,
        format: Literal["csv", "parquet"] = "csv",
        prices: Market | None = None,
        measure: Measure | None = None,
    ) -> dict[str, Any]:
        """Writes the tables, summary and report of a study, and returns the summary. The client may be closed.

        Args:
            out: The folder.
            baselines: Their names, such as `no-batteries`. Default: the scenario's. Each takes the recorded steps
                again, and asks the same market and power flow.
            format: That of the tables.
            prices, measure: Answer the baselines' probes, in place of what the steps were given.
        """
        runs = [run for run in self._runs if run.slots]
        if not runs:
            raise InputError("there is nothing to write, as no step was taken")
        if len(runs) > 1:
            raise InputError(
                f"a study covers one period, but the steps went from {runs[0].slots[-1].label} to "
                f"{runs[1].slots[0].label}; make a controller for each period"
            )
        names = [baselines] if isinstance(baselines, str) else baselines
        return study.write(runs[0], Path(out), names, format, Simulator.of(prices, measure))

    def _run(self, slot: int | None = None) -> Steps:
        """The run that takes this slot, or the next. A slot that does not follow the last begins a new one."""
        if not self._runs or not (slot is None or self._runs[-1].due in (None, slot)):
            name, due = self._connection.claim(slot)
            run = Steps(self._connection, name, self.dispatches, due)
            self._runs.append(run)
            self._connection.before_closing.append(lambda: run.slots and run.ledger())
        return self._runs[-1]

    def _slots(self) -> list[Slot]:
        """Of one that was taken twice, the later."""
        return list({slot.number: slot for run in self._runs for slot in run.slots}.values())

    def _labels(self, slots: list[Slot]) -> pd.Index[Any]:
        if self._index is not None:
            return self._index[[slot.number for slot in slots]]
        labels = pd.Index([slot.label for slot in slots])
        return labels.rename("time" if isinstance(labels, pd.DatetimeIndex) else "slot")

    def _frame(self, rows: dict[Slot, Row]) -> pd.DataFrame:
        columns = list(dict.fromkeys(column for row in rows.values() for column in row))
        values = [[row.get(column, float("nan")) for column in columns] for row in rows.values()]
        return pd.DataFrame(values, self._labels(list(rows)), pd.MultiIndex.from_tuples(columns, names=COLUMN_LEVELS))
