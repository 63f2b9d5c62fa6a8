"""The one place where setpoints reach a net, be it the user's or a copy on which they are tried."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet
from pandapower.control.basic_controller import BasicCtrl
from pandapower.control.controller.DERController import DERController

from gridnash.client.devices import Device
from gridnash.client.results import Column, Row, Values
from gridnash.pandapower._profiles import Profiles, follow, read, write
from gridnash.pandapower._wiring import FEEDS, Wiring

# Loads keep their power factor as they are scaled. Beyond this factor, that of a load near zero says nothing.
_MOST_SCALING = 100
# In MW: less is a solver's noise.
_NOISE = 1e-9


class Plant(BasicCtrl):  # type: ignore[misc]
    """The microgrids of one net, with the methods of a pandapower controller.

    The loads' and renewables' own values are only held down for a slot, and are given back after it.

    Args:
        clear: Sets the rest of the system, once the microgrids have their setpoints.
    """

    def __init__(
        self,
        wiring: Wiring,
        profiles: Sequence[Profiles],
        clear: Callable[[pandapowerNet, Hashable], None] | None = None,
    ) -> None:
        self.wiring, self.profiles, self.clear = wiring, profiles, clear
        self.label: Hashable = None
        self.setpoints: Row = {}
        """Without a device's `power` it stays as it is, and without a `demand` the loads have their own."""
        self.overruled: list[Device] = []
        """The devices that another controller has last moved off their setpoints."""
        self._held: list[tuple[str, str, Sequence[int], Values, Values]] = []
        self._standby: dict[Device, float] = {}
        self._left: dict[Column, float] = {}
        self._is_solved = True

    def time_step(self, net: pandapowerNet, time: Hashable) -> None:
        self.release(net)
        for profiles in self.profiles:
            follow(net, profiles, self.label)

    def initialize_control(self, net: pandapowerNet) -> None:
        self.take_inverters_profiles(net)
        self.apply(net)
        self._is_solved = False

    def is_converged(self, net: pandapowerNet) -> bool:
        return self._is_solved and not self._moved(net)

    def control_step(self, net: pandapowerNet) -> None:
        if moved := self._moved(net):
            self.overruled = [(name, device) for name, device, _ in moved if device]
            self.apply(net)
        self._is_solved = True

    def finalize_step(self, net: pandapowerNet, time: Hashable) -> None:
        self.release(net)

    def apply(self, net: pandapowerNet) -> None:
        self.place(net)
        if self.clear is not None:
            self.clear(net, self.label)

    def place(self, net: pandapowerNet) -> None:
        """The microgrids' part of `apply`."""
        self.release(net)
        own = self.own(net)
        for table, rows in self.wiring.by_table.items():
            self._set_devices(net, table, {d: row for d, row in rows.items() if (*d, "power") in self.setpoints})
        for name, grid in self.wiring.microgrids.items():
            demand = own[name, "", "demand"]
            served = self.setpoints.get((name, "", "demand"), demand) - self.setpoints.get((name, "", "shed"), 0.0)
            self._move_loads(net, list(grid.loads), (served - demand) * self.wiring.megawatts)
        for control, places in self._inverters(net):
            # It would else take the source back to its own series.
            control.initialize_control(net)
            series = np.array(getattr(control, "p_series_mw", control.p_mw), dtype=float)
            series[list(places.values())] = control.p_mw.to_numpy()[list(places.values())]
            control.p_series_mw = series
        self._left = self._watched(net)

    def release(self, net: pandapowerNet) -> None:
        """What another controller has set since then stays."""
        while self._held:
            table, column, rows, own, written = self._held.pop()
            now = read(net[table], column, rows)
            write(net[table], column, rows, np.where(now == written, own, now))

    def own(self, net: pandapowerNet) -> dict[Column, float]:
        """Each microgrid's `demand` and each renewable's `available`. What a source draws on standby is demand."""
        wiring = self.wiring
        drawn = dict(zip(wiring.loads, _power(net, "load", wiring.loads), strict=True))
        values = {(name, "", "demand"): sum(drawn[row] for row in at.loads) for name, at in wiring.microgrids.items()}
        for table, rows in wiring.by_table.items():
            for device, power in zip(rows, _power(net, table, list(rows.values())), strict=True):
                if device in wiring.renewables:
                    self._standby[device] = min(power, 0.0)
                    values[*device, "available"] = max(power, 0.0)
                    values[device[0], "", "demand"] -= self._standby[device]
        return {column: float(megawatts) / wiring.megawatts for column, megawatts in values.items()}

    def results(self, net: pandapowerNet) -> Row:
        """The purchases and the devices' power in the last power flow. What is cut off has none."""
        wiring = self.wiring
        drawn = dict(zip(wiring.loads, np.nan_to_num(read(net.res_load, "p_mw", wiring.loads)), strict=True))
        row = {(name, "", "purchase"): sum(drawn[load] for load in at.loads) for name, at in wiring.microgrids.items()}
        for table, rows in wiring.by_table.items():
            fed = FEEDS[table] * np.nan_to_num(read(net[f"res_{table}"], "p_mw", list(rows.values())))
            for device, power in zip(rows, fed, strict=True):
                row[device[0], "", "purchase"] -= power
                row[*device, "power"] = wiring.kinds[device].feeds * (power - self._standby.get(device, 0.0))
            if own := {device: index for device, index in rows.items() if (*device, "reactive") in self.setpoints}:
                fed = FEEDS[table] * np.nan_to_num(read(net[f"res_{table}"], "q_mvar", list(own.values())))
                row |= {(*device, "reactive"): reactive for device, reactive in zip(own, fed, strict=True)}
        return {column: float(megawatts) / wiring.megawatts for column, megawatts in row.items()}

    def take_inverters_profiles(self, net: pandapowerNet) -> None:
        """A `DERController` keeps its series to itself until the power flows begin."""
        for control, places in self._inverters(net):
            if control.p_profile is not None and hasattr(control, "p_series_mw"):
                rows = [self.wiring.devices[device][1] for device in places]
                write(net[control.element], "p_mw", rows, np.asarray(control.p_series_mw)[list(places.values())])

    def behind_inverters(self, net: pandapowerNet) -> set[Device]:
        """The devices whose `DERController` is handed their setpoint, and may lower it to make room for Q."""
        return {device for _, places in self._inverters(net) for device in places}

    def _inverters(self, net: pandapowerNet) -> Iterator[tuple[Any, dict[Device, int]]]:
        """Each `DERController` of a device, with the places of the devices among its elements."""
        for control, is_on in zip(net.controller["object"], net.controller["in_service"], strict=True):
            if is_on and isinstance(control, DERController):
                elements, rows = list(control.element_index), self.wiring.by_table.get(control.element, {})
                if places := {device: elements.index(row) for device, row in rows.items() if row in elements}:
                    yield control, places

    def _set_devices(self, net: pandapowerNet, table: str, devices: dict[Device, int]) -> None:
        wiring, rows = self.wiring, list(devices.values())
        fed = np.array([wiring.kinds[device].feeds * self.setpoints[*device, "power"] for device in devices])
        megawatts = FEEDS[table] * fed * wiring.megawatts + [self._standby.get(device, 0.0) for device in devices]
        scaling = read(net[table], "scaling", rows)
        reactive = np.array([self.setpoints.get((*device, "reactive"), np.nan) for device in devices])
        reactive *= FEEDS[table] * wiring.megawatts
        if (is_off := (scaling == 0) & (np.fmax(np.abs(megawatts), np.abs(reactive)) > _NOISE)).any():
            self._hold(net, table, "scaling", rows, scaling := np.where(is_off, 1.0, scaling))
        values = megawatts / np.where(scaling == 0, 1.0, scaling)
        # Only a renewable has a value of its own to go back to.
        has_own = [device in wiring.renewables for device in devices]
        write(net[table], "p_mw", rows, np.where(has_own, read(net[table], "p_mw", rows), values))
        self._hold(net, table, "p_mw", rows, values)
        if (chooses := ~np.isnan(reactive)).any():
            values = reactive / np.where(scaling == 0, 1.0, scaling)
            self._hold(net, table, "q_mvar", np.array(rows)[chooses].tolist(), values[chooses])

    def _move_loads(self, net: pandapowerNet, loads: list[int], megawatts: float) -> None:
        """Has the loads draw so much more, each in proportion."""
        if abs(megawatts) <= _NOISE or not loads:
            return
        drawn, scaling = np.maximum(_power(net, "load", loads), 0), read(net.load, "scaling", loads)
        if abs(megawatts) < _MOST_SCALING * drawn.sum():
            self._hold(net, "load", "scaling", loads, scaling * np.where(drawn > 0, 1 + megawatts / drawn.sum(), 1))
        elif loads := [load for load, is_on in zip(loads, read(net.load, "in_service", loads), strict=True) if is_on]:
            self._hold(net, "load", "p_mw", loads, _power(net, "load", loads) + megawatts / len(loads))
            self._hold(net, "load", "scaling", loads, np.ones(len(loads)))

    def _hold(self, net: pandapowerNet, table: str, column: str, rows: Sequence[int], values: Values) -> None:
        self._held.append((table, column, rows, read(net[table], column, rows), values))
        write(net[table], column, rows, values)

    def _watched(self, net: pandapowerNet) -> dict[Column, float]:
        """What the setpoints have settled, and no other controller may move."""
        wiring, free = self.wiring, self.behind_inverters(net)
        drawn = dict(zip(wiring.loads, _power(net, "load", wiring.loads), strict=True))
        values = {(name, "", "demand"): sum(drawn[row] for row in at.loads) for name, at in wiring.microgrids.items()}
        for table, rows in wiring.by_table.items():
            for device, power in zip(rows, _power(net, table, list(rows.values())), strict=True):
                if (*device, "power") in self.setpoints and device not in free:
                    values[*device, "power"] = power
        return values

    def _moved(self, net: pandapowerNet) -> list[Column]:
        now = self._watched(net)
        return [column for column, value in self._left.items() if abs(now[column] - value) > _NOISE]


def injections(net: pandapowerNet, wiring: Wiring) -> Values:
    """Of all the microgrids' elements."""
    devices = [_power(net, table, list(rows.values())) for table, rows in wiring.by_table.items()]
    reactive = [
        read(net[table], "q_mvar", list(rows.values())) for table, rows in wiring.by_table.items() if table != "gen"
    ]
    return np.concatenate([_power(net, "load", wiring.loads), *devices, *reactive])


def _power(net: pandapowerNet, table: str, rows: Sequence[int]) -> Values:
    """In MW and pandapower's signs."""
    elements = net[table]
    power = np.prod([np.asarray(elements[key], dtype=np.float64) for key in ("p_mw", "scaling", "in_service")], axis=0)
    return np.asarray(power[elements.index.get_indexer(rows)], dtype=np.float64)
