"""What every closed loop does between two plans: hand out setpoints, check what came of them, and carry the state."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Sequence
from math import isfinite
from typing import cast

import numpy as np
import pandas as pd

from gridnash._errors import GridnashWarning, InputError
from gridnash.client.devices import Device, devices_of
from gridnash.client.history import History, Row
from gridnash.client.results import Dispatch
from gridnash.client.run import Client
from gridnash.loop.limits import Breach
from gridnash.loop.states import States, next_deadline
from gridnash.loop.storage import Store

# A device may miss its setpoint by this share of its microgrid's largest power: power flows are not exact.
TOLERANCE = 1e-3
# A purchase may miss the plan by this share of its microgrid's peak demand: forecasts are not exact.
PURCHASE_TOLERANCE = 0.1

Advice = Callable[[Device], str]
"""What to check when a device misses its setpoint. For a microgrid's purchase, the device is ""."""


class Tracker:
    """Holds the committed slots of the latest dispatch. All values are in the scenario's units and signs."""

    def __init__(self, client: Client, commit_slots: int, purchase_tolerance: float, history: History) -> None:
        info = client.info
        if not isinstance(commit_slots, int | np.integer) or not 1 <= commit_slots <= info.slots:
            raise InputError(
                f"commit_slots: is {commit_slots!r}; it must lie between 1 and the horizon's {info.slots} slots"
            )
        if not purchase_tolerance > 0:
            raise InputError(f"purchase_tolerance: is {purchase_tolerance}; give a share of the peak demand, above 0")
        self._client, self._commit_slots, self._purchase_tolerance = client, commit_slots, purchase_tolerance
        self.devices = devices_of(info)
        self.history = history
        self.committed: dict[int, Row] = {}
        self._first = 0
        self._bought: list[dict[str, float]] = []
        self.states = States(self.devices, info)
        self._deadlines: dict[Device, int | None] = {}
        self._scales: dict[str, float] = {}
        self._peak_demands: dict[str, float] = {}
        self._warned: set[Hashable] = set()

    def commit(self, slot: int, dispatch: Dispatch) -> None:
        self.history.dispatches.append(dispatch)
        rows = cast(list[Row], dispatch.to_frame().to_dict("records"))
        self.committed = dict(enumerate(rows[: self._commit_slots], start=slot))
        for device, kind in self.devices.items():
            if "delivered" in kind.readings:
                deadline = next_deadline(dispatch, device, self._client.info.slot_hours)
                self._check_deadline(device, deadline, slot - self._first)
        self._first, self._bought = slot, []
        for name in dispatch.microgrids:
            powers = [key for key in rows[0] if key[0] == name and key[2] in ("purchase", "power")]
            largest = max(abs(row[key]) for row in rows for key in powers)
            self._scales[name] = max(self._scales.get(name, 1e-6), largest)
            peak = max(abs(self.served(row, name)) for row in rows)
            self._peak_demands[name] = max(self._peak_demands.get(name, 0.0), peak)

    def served(self, row: Row, microgrid: str) -> float:
        """The demand that is met, which is less than the forecast where a plan sheds."""
        feeds = (kind.feeds * row[*device, "power"] for device, kind in self.devices.items() if device[0] == microgrid)
        return row[microgrid, "", "purchase"] + sum(feeds)

    def shed_to(self, row: Row, microgrid: str) -> float | None:
        """What the loads may draw, if the plan sheds."""
        served = max(self.served(row, microgrid), 0.0)
        return served if row[microgrid, "", "shed"] > 1e-6 * served else None

    def driven(self, device: Device, store: Store, row: Row) -> float:
        """The energy that the plan has a vehicle use on the road in this slot."""
        parked = store.after(self.states.planned_energy[device], row[*device, "power"], self._client.info.slot_hours)
        return max(parked - row[*device, "energy"], 0.0)

    def record(
        self, slot: int, label: object, measured: Row, advice: Advice, breaches: Sequence[Breach] | None = None
    ) -> None:
        """Keeps what the simulator did, which may be only a part, and warns once of each thing that strays."""
        planned = self.committed.pop(slot)
        self.history._dispatched[slot], self.history._measured[slot] = planned, measured
        if breaches is not None:
            self.history._breaches[slot] = list(breaches)
        dispatch = self.history.dispatches[-1]
        self.states.carry(dispatch, slot - self._first, planned, planned | measured)
        names = self._client.info.microgrids
        if slot == self._first + len(self._bought) and all((name, "", "purchase") in measured for name in names):
            self._bought.append({name: measured[name, "", "purchase"] for name in names})
        self._check_devices(label, planned, measured, advice)
        for name in names:
            if (name, "", "purchase") in measured:
                self._check_purchase(label, name, planned, planned | measured, advice)
        if stated := [
            breach
            for breach in breaches or ()
            if breach.limit.is_stated or breach.limit.name in dispatch.network_limits
        ]:
            self.warn("breach", f"at {label}, {stated[0]}; `history.breaches` lists every breach")

    def bought(self) -> pd.DataFrame:
        """The measured purchases in the leading slots of the latest dispatch that are not yet settled."""
        return pd.DataFrame(self._bought, range(self._first, self._first + len(self._bought)))

    def settle(self, prices: pd.DataFrame) -> None:
        """Tells the daemon the prices of the first rows of `bought`."""
        purchases, self._bought = self.bought().iloc[: len(prices)], []
        self._client.settle(purchases, {str(name): series.to_numpy() for name, series in prices.items()})
        self.history._paid |= dict(zip(purchases.index, prices.to_dict("records"), strict=True))

    def warn(self, subject: Hashable, note: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            warnings.warn(note, GridnashWarning, stacklevel=1)

    def _check_deadline(self, device: Device, deadline: int | None, elapsed: int) -> None:
        if deadline is not None and deadline == self._deadlines.get(device) and 0 < elapsed <= deadline:
            self.warn(
                (device, "due"),
                f"{'.'.join(device)}: its deadline moves on with each plan, and so never comes; "
                "give it a `due` in the scenario, and the loop a `start`",
            )
        self._deadlines[device] = deadline

    def _check_devices(self, label: object, planned: Row, measured: Row, advice: Advice) -> None:
        for column, value in measured.items():
            name, device, quantity = column
            allowed = TOLERANCE * self._scales[name] * (self._client.info.slot_hours if quantity == "energy" else 1)
            if device and not abs(value - planned[column]) <= allowed:
                fault = f"its {quantity} at {label} is {value:.6g}, not {planned[column]:.6g}"
                self.warn(column, f"{name}.{device}: {fault}; {advice((name, device))}")

    def _check_purchase(self, label: object, name: str, planned: Row, actual: Row, advice: Advice) -> None:
        """Only of what the devices do not explain, as they have warnings of their own."""
        expected, found = self.served(planned, name), self.served(actual, name)
        allowed = max(self._purchase_tolerance * self._peak_demands[name], TOLERANCE * self._scales[name])
        if abs(found - expected) <= allowed:
            return
        ratio = abs(found / expected) if expected else float("inf")
        if isfinite(ratio) and ratio and not 1 / 200 < ratio < 200:
            cause = f"that looks like a wrong unit: the scenario's is {self._client.info.power_unit}"
        else:
            cause = f"{advice((name, ''))}; if it is the forecast's error, raise `purchase_tolerance`"
        column = name, "", "purchase"
        self.warn(
            column,
            f"{name}: its purchase at {label} is {actual[column]:.6g}, not {planned[column]:.6g}, as its loads drew "
            f"{found:.6g} in place of {expected:.6g}; {cause}",
        )
