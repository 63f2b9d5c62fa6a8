"""A copy of the net on which the daemon's probes are tried."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridnash._errors import GridnashWarning, InputError
from gridnash.client.results import Values
from gridnash.pandapower._profiles import Profiles, checked, follow, write
from gridnash.pandapower._wiring import Wiring, bus_name


class TrialNet:
    """Loads stay at their buses. What a purchase differs from them is drawn where the microgrid's devices are."""

    def __init__(self, net: pandapowerNet, wiring: Wiring, profiles: Profiles | None) -> None:
        self._wiring, self.profiles = wiring, checked(net, profiles)
        self.net = copy.deepcopy(net)
        self.demand: pd.DataFrame | None = None
        """The forecast, to which each microgrid's loads are scaled."""
        self._device_buses = {
            name: sorted({int(net[table].bus[index]) for table, index in grid.devices.values()})
            for name, grid in wiring.microgrids.items()
        }
        # In place of the devices, there is a load at each of their buses.
        self._places = [
            (name, bus) for name, grid in wiring.microgrids.items() for bus in {grid.bus, *self._device_buses[name]}
        ]
        self._buyers = [pp.create_load(self.net, bus, 0) for _, bus in self._places]
        self._homes = [0] * len(wiring.microgrids)
        self._loads = [self.net.load.index.get_indexer(list(grid.loads)) for grid in wiring.microgrids.values()]
        self._base = self.net.load.p_mw.to_numpy(dtype=float, copy=True)
        self._devices: dict[str, list[int]] = {}
        for table, index in wiring.devices.values():
            self._devices.setdefault(table, []).append(index)
        self._warned: set[str] = set()

    def powers(self, purchases: pd.DataFrame, buses: pd.DataFrame | None) -> Values:
        """For `place`, a row per slot: in MW, each microgrid's purchase split by bus."""
        powers = np.zeros((len(purchases), len(self._places)))
        for number, name in enumerate(self._wiring.microgrids):
            own = {} if buses is None else {key[1]: buses[key] for key in buses.columns if key[0] == name}
            told = {self._bus(name, bus): power.to_numpy() for bus, power in own.items()}
            self._homes[number] = self._places.index((name, self._home(name, set(told))))
            powers[:, self._homes[number]] = purchases[name].to_numpy() - sum(told.values())
            for bus, power in told.items():
                powers[:, self._places.index((name, bus))] += power
        return powers * self._wiring.megawatts

    def place(self, label: Hashable, powers: Values) -> None:
        net = self.net
        net.load["p_mw"] = self._base.copy()
        follow(net, self.profiles, label)
        for table, rows in self._devices.items():
            write(net[table], "p_mw", rows, 0.0)
        loads, powers = net.load.p_mw.to_numpy(dtype=float, copy=True), powers.copy()
        counted = net.load.scaling.to_numpy(dtype=float) * net.load.in_service.to_numpy(dtype=float)
        for name, own, home in zip(self._wiring.microgrids, self._loads, self._homes, strict=True):
            drawn, forecast = loads[own] @ counted[own], self._forecast(name, label)
            if drawn and forecast is not None:
                loads[own] *= forecast / drawn
            powers[home] -= loads[own] @ counted[own]
        loads[net.load.index.get_indexer(self._buyers)] = powers
        net.load["p_mw"] = loads

    def _forecast(self, name: str, label: Any) -> float | None:
        if self.demand is None or label not in self.demand.index:
            return None
        return float(np.ravel(self.demand[name].loc[label])[0]) * self._wiring.megawatts

    def _bus(self, name: str, given: str) -> int:
        for bus in self._device_buses[name]:
            if given in (bus_name(bus), str(bus)):
                return bus
        names = ", ".join(repr(bus_name(bus)) for bus in self._device_buses[name])
        raise InputError(f"{name}: a device has the bus {given!r} in the scenario; in the net they are at {names}")

    def _home(self, name: str, told: set[int]) -> int:
        """Where the rest of the purchase is drawn."""
        buses, own = [bus for bus in self._device_buses[name] if bus not in told], self._wiring.microgrids[name].bus
        if len(buses) > 1 and name not in self._warned:
            self._warned.add(name)
            note = (
                f"{name}: its devices are at the buses {buses}, but a probe tells only their sum, which is put at bus "
                f"{own}; the limits between them are not kept. `from_net` gives each its bus and keeps the limits"
            )
            warnings.warn(note, GridnashWarning, stacklevel=1)
        return buses[0] if len(buses) == 1 else own
