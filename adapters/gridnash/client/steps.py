"""A run that takes one step a slot. The daemon carries its state on; this side only keeps what was said."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridnash._errors import InputError, SimulationError
from gridnash.client.connection import Connection
from gridnash.client.devices import devices_of
from gridnash.client.inputs import ByMicrogrid, plain, quote
from gridnash.client.measure import Measurements
from gridnash.client.quote import Market, Quote, as_quote, ask
from gridnash.client.results import Dispatch, Message, Row, Step, StepProbe, read_probe, read_step
from gridnash.client.rounds import Run, Simulator

Labels = Callable[[int], "pd.Index[Any]"]
"""Those of so many slots from the present one on."""


@dataclass(eq=False)
class Slot:
    """All that is known of one step."""

    number: int
    label: Hashable
    labels: Labels
    request: Message
    """The keys of its message. Nobody changes them later, so a baseline can send them again."""
    simulator: Simulator
    setpoints: Row = field(default_factory=dict)
    plan: Dispatch | None = None
    """The latest plan, which was made at the slot `planned_at`."""
    planned_at: int = 0
    is_quoted: bool = False
    """Whether that plan asked for prices."""
    measured: Row | None = None
    paid: dict[str, float] | None = None
    breaches: Sequence[tuple[str, float, float]] | None = None


class Steps(Run):
    def __init__(self, connection: Connection, name: str, dispatches: list[Dispatch], due: int | None = None) -> None:
        """Plans are added to `dispatches`. A run that the daemon already knows goes on at the slot `due`."""
        super().__init__(connection, name)
        self.slots: list[Slot] = []
        self.is_resumed, self._due = due is not None, due
        self._dispatches, self._devices = dispatches, devices_of(self.info)
        self._open: Slot | None = None
        self._ledger: Message | None = None

    @property
    def due(self) -> int | None:
        """The slot that must come next; before the first, any may."""
        return self.slots[-1].number + 1 if self.slots else self._due

    def take(self, slot: Slot) -> Step:
        reply = self.begin(slot)
        while isinstance(reply, StepProbe):
            reply = self.answer(reply, *slot.simulator.answer(reply, self.info.method))
        return reply

    def begin(self, slot: Slot) -> StepProbe | Step:
        self._open = slot
        return self._read(slot, self.ask({"type": "step", "horizon": slot.number} | plain(slot.request, "")))

    def answer(
        self, probe: StepProbe, prices: ByMicrogrid | Quote | None, measured: Measurements | None
    ) -> StepProbe | Step:
        if (slot := self._open) is None:
            raise InputError("no step awaits an answer; call `begin_step` first")
        slot.is_quoted |= prices is not None and not probe.present
        return self._read(slot, self.send_answer(probe, prices, measured))

    def settle(
        self, measured: Row, prices: Mapping[str, float] | None, limits: Mapping[str, float] | None = None
    ) -> None:
        """Tells what was done and paid in the latest slot, as far as that is known."""
        slot = self.slots[-1]
        grids: Message = {}
        for (name, device, quantity), value in measured.items():
            table = grids.setdefault(name, {})
            if device and (name, device) not in self._devices:
                raise InputError(f"{name}.{device}: the scenario has no such device")
            if device:
                table = table.setdefault(self._devices[name, device].table, {}).setdefault(device, {})
            table[quantity] = value
        request = {
            "microgrids": grids,
            "prices": {name: [price] for name, price in (prices or {}).items()},
            "network_limits": {name: {"value": value} for name, value in (limits or {}).items()},
        }
        if told := {key: value for key, value in request.items() if value}:
            self.ask({"type": "settle", "horizon": slot.number} | plain(told, ""))
        slot.measured, slot.paid = measured, None if prices is None else dict(prices)

    def completed(self, measured: Row) -> Row:
        """The latest slot with each microgrid's `demand`. What was not measured is as it was set, or follows."""
        setpoints = self.slots[-1].setpoints
        done = setpoints | measured
        supplies = {name: [setpoints[name, "", "shed"], done[name, "", "shed"]] for name in self.info.microgrids}
        for device, kind in self._devices.items():
            for side, row in enumerate((setpoints, done)):
                supplies[device[0]][side] += kind.feeds * row.get((*device, "power"), 0.0)
        for name, (planned, real) in supplies.items():
            purchase = name, "", "purchase"
            done[purchase] = measured.get(purchase, setpoints[purchase] + (planned - real))
            done[name, "", "demand"] = done[purchase] + real
        return done

    def price(self, market: Market, measured: Row, like: Slot | None = None) -> dict[str, float]:
        """What the market asks for the latest slot's purchases.

        It is shown the whole plan around them, as in a probe. Where there is no plan, that of `like` stands in.
        """
        slot = self.slots[-1]
        done, names = self.completed(measured), list(self.info.microgrids)
        bought = [done.get((name, "", "bid"), done[name, "", "purchase"]) for name in names]
        # Bids set the price, and say nothing of the devices.
        rows = [] if (names[0], "", "bid") in done else [done]
        framing = slot if slot.plan or like is None else like
        position, plan = slot.number - framing.planned_at, framing.plan
        if getattr(market, "by_slot", False) or plan is None or position >= len(plan.index):
            position, purchases, powers = 0, pd.DataFrame([bought], slot.labels(1), names), pd.DataFrame(rows)
        else:
            table = np.column_stack([plan.microgrids[name].purchase for name in names])
            table[position] = bought
            purchases, powers = pd.DataFrame(table, plan.index, names), pd.DataFrame()
        answer = as_quote(ask(market, StepProbe(horizon=slot.number, round=0, purchases=purchases, powers=powers)))
        quoted = quote(answer.prices, self.info, purchases.index, gaps=True)
        series = quoted if isinstance(quoted, dict) else dict.fromkeys(names, quoted)
        if any(len(series.get(name, ())) != len(purchases) for name in names):
            raise InputError(f"prices: needs a value for each microgrid in each of the {len(purchases)} slots asked")
        if any(series[name][position] is None for name in names):
            raise SimulationError(next(iter(answer.failures), "the market has no price for it"))
        return {name: series[name][position] for name in names}

    def ledger(self) -> Message:
        """After the connection has closed, the one that was last fetched."""
        if not self.connection.is_closed:
            self._ledger = None
            self._ledger = self.ask({"type": "ledger"})
        if self._ledger is None:
            raise InputError("the daemon ended before it gave its results; with `state=`, `gridnash report` has them")
        return self._ledger

    def _read(self, slot: Slot, reply: Message) -> StepProbe | Step:
        if reply["type"] == "probe":
            index = slot.labels(len(next(iter(reply["purchases"].values()))))
            return StepProbe(**vars(read_probe(reply, index)), present=reply.get("present", False))
        step = read_step(reply, slot.labels)
        if step.plan is not None:
            slot.plan, slot.planned_at = step.plan, slot.number
            # Between gates no plan asks for prices, but the bids are still settled at them.
            has_bids = any(grid.bid is not None for grid in step.microgrids.values())
            slot.is_quoted |= has_bids and bool(self.slots) and self.slots[-1].is_quoted
            self._dispatches.append(step.plan)
        elif self.slots:
            last = self.slots[-1]
            slot.plan, slot.planned_at, slot.is_quoted = last.plan, last.planned_at, last.is_quoted
        slot.setpoints, self._open = step.to_dict(), None
        self.slots.append(slot)
        return step
