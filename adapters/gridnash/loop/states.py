"""The readings that one slot leaves for the next plan."""

from __future__ import annotations

import numpy as np

from gridnash.client.devices import Device
from gridnash.client.history import Row
from gridnash.client.results import Dispatch, Info, Kind, Message

# A purchase within this share of a peak has set it or is held by it.
_AT_PEAK = 1e-4
# Hours that outlast any least time on or off.
_LONG = 1e6


class States:
    """What was measured, and for the rest what the plan expected."""

    def __init__(self, devices: dict[Device, Kind], info: Info) -> None:
        self._devices, self._hours = devices, info.slot_hours
        self._initial, self._on_above = info.initial, info.on_above
        self._readings: dict[Device, Message] = {}
        self._peaks: dict[Device, float] = {}
        self._planned_peaks: dict[Device, float] = {}
        self.planned_energy: dict[Device, float] = {}
        """By store, what the plan has it hold at the start of the present slot."""

    def microgrids(self, given: dict[Device, Message]) -> Message:
        """Their part of a plan, in which what is given comes first."""
        microgrids: Message = {}
        for device, kind in self._devices.items():
            own = given.get(device, {})
            table = self._readings.get(device, {}) | own
            if "soc" in own and "energy" not in own:
                table.pop("energy", None)
            if "energy" in table:
                self.planned_energy[device] = table["energy"]
            if "delivered" in table:
                self._readings.setdefault(device, {})["delivered"] = table["delivered"]
            if initial := self._initial.get(device[0], {}).get(kind.table, {}).get(device[1]):
                self._start_from(device, table if table.keys() & {"on", "power"} else initial | table)
            if table:
                microgrids.setdefault(device[0], {}).setdefault(kind.table, {})[device[1]] = table
        for (name, charge), peak in self._peaks.items():
            tariff = microgrids.setdefault(name, {}).setdefault("tariff", {"peak_charges": {}})
            tariff["peak_charges"][charge] = {"peak": peak}
        return microgrids

    def carry(self, dispatch: Dispatch, position: int, planned: Row, actual: Row) -> None:
        """Moves on by the slot at this position of the dispatch."""
        for device, kind in self._devices.items():
            state = self._readings.setdefault(device, {})
            if kind.stores:
                state["energy"], self.planned_energy[device] = actual[*device, "energy"], planned[*device, "energy"]
            if "power" in kind.readings:
                state["power"] = max(actual[*device, "power"], 0.0)
            if (*device, "on") in planned:
                self._switch(state, planned[*device, "on"] > 0.5)
            if "delivered" in kind.readings:
                self._deliver(state, planned[*device, "delivered"], planned[*device, "power"], actual[*device, "power"])
        for name, grid in dispatch.microgrids.items():
            for charge, peaks in grid.peaks.items():
                purchases = planned[name, "", "purchase"], actual[name, "", "purchase"]
                self._raise_peak((name, charge), float(peaks[position]), position > 0, *purchases)

    def _start_from(self, device: Device, readings: Message) -> None:
        is_on = readings["on"] if "on" in readings else readings["power"] > self._on_above[device[0]][device[1]]
        state = self._readings.setdefault(device, {})
        state["on"], state["hours_in_state"] = bool(is_on), readings.get("hours_in_state", _LONG)

    def _switch(self, state: Message, is_on: bool) -> None:
        goes_on = is_on == state["on"]
        state["hours_in_state"] = self._hours + (state["hours_in_state"] if goes_on else 0.0)
        state["on"] = is_on

    def _deliver(self, state: Message, planned_total: float, planned: float, drawn: float) -> None:
        before = state.get("delivered", planned_total - self._hours * planned)
        # A deadline empties the count.
        is_due = planned_total < self._hours * planned / 2 or planned_total <= 1e-6 * before
        state["delivered"] = planned_total if is_due else max(before + self._hours * drawn, 0.0)

    def _raise_peak(self, charge: Device, peak: float, is_later: bool, planned: float, bought: float) -> None:
        """Which slots count is not told, but one in which the plan buys just the peak does."""
        goes_on = is_later and peak >= self._planned_peaks[charge]
        self._planned_peaks[charge] = peak
        counts = abs(planned - peak) <= _AT_PEAK * peak
        self._peaks[charge] = max(peak, self._peaks[charge] if goes_on else 0.0, bought if counts else 0.0)


def next_deadline(dispatch: Dispatch, device: Device, hours: float) -> int | None:
    """The first slot after the first at whose end a flexible load's count is emptied."""
    load = dispatch.microgrids[device[0]].flexible_loads[device[1]]
    emptied = load.delivered[:-1] + hours * load.power[1:] - load.delivered[1:]
    slots = np.flatnonzero(emptied > 1e-3 * max(hours * load.power.sum(), load.delivered.max(), 1e-12))
    return int(slots[0]) + 1 if slots.size else None
