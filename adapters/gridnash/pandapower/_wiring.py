"""Where the microgrids are in a net."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridnash._errors import InputError
from gridnash.client.devices import Device, check_wiring, devices_of
from gridnash.client.results import WATTS, Info
from gridnash.loop.storage import Store

# What one MW of an element's `p_mw` feeds into the grid: pandapower counts storage positive when it charges.
FEEDS = {"sgen": 1, "gen": 1, "storage": -1, "load": -1}
_TABLES = {
    "generators": ["sgen", "gen"],
    "renewables": ["sgen", "gen"],
    "batteries": ["storage"],
    "vehicles": ["storage", "load"],
    "heat_pumps": ["load"],
    "flexible_loads": ["load"],
}


@dataclass(frozen=True, kw_only=True)
class Microgrid:
    """Where a microgrid of the scenario is in the net."""

    bus: int
    """The bus at which it buys."""
    loads: Sequence[int]
    """The rows of `net.load` that are its demand."""
    devices: Mapping[str, tuple[str, int]] = field(default_factory=dict)
    """Table and row by device name: `sgen` or `gen` for a source, `storage` for a battery or vehicle, else `load`."""


class Wiring:
    """The scenario's devices in the net."""

    def __init__(self, net: pandapowerNet, microgrids: Mapping[str, Microgrid], info: Info) -> None:
        check_wiring({name: grid.devices for name, grid in microgrids.items()}, info)
        self.microgrids = dict(microgrids)
        self.hours = info.slot_hours
        self.megawatts = WATTS[info.power_unit] / WATTS["MW"]
        self.devices = {(name, key): at for name, grid in microgrids.items() for key, at in grid.devices.items()}
        self.loads = [load for grid in microgrids.values() for load in grid.loads]
        self.kinds = devices_of(info)
        self.storages = {device: index for device, (table, index) in self.devices.items() if table == "storage"}
        self.renewables = {device for device, kind in self.kinds.items() if kind.table == "renewables"}
        self.by_table: dict[str, dict[Device, int]] = {}
        for device, (table, index) in self.devices.items():
            self.by_table.setdefault(table, {})[device] = index
        for device in info.reactive & self.devices.keys():
            if self.devices[device][0] == "gen":
                raise InputError(
                    f"{'.'.join(device)}: a `gen` holds its voltage; make it an `sgen`, or drop its `apparent_max`"
                )
        seen = set()
        for place, element in self._elements():
            check_element(net, *element, place)
            if element in seen and element[0] != "bus":
                raise InputError(f"{place}: {element[0]} {element[1]} is used twice; give each its own")
            seen.add(element)

    def _elements(self) -> Iterator[tuple[str, tuple[str, int]]]:
        for name, grid in self.microgrids.items():
            yield f"{name}.bus", ("bus", grid.bus)
            yield from ((f"{name}.loads", ("load", load)) for load in grid.loads)
        for (name, device), (table, index) in self.devices.items():
            tables = _TABLES[self.kinds[name, device].table]
            if table not in tables:
                raise InputError(f"{name}.{device}: is in the table {table!r}; it must be a {' or '.join(tables)}")
            yield f"{name}.{device}", (table, index)

    def possible(self, net: pandapowerNet, device: Device, power: float) -> float:
        """As much of a setpoint as the element's ratings and its charge allow."""
        table, index = self.devices[device]
        if table == "storage":
            return store(net, index, self.megawatts).possible(self.energy(net, index), power, self.hours)
        elements, sign = net[table], FEEDS[table] * self.kinds[device].feeds
        rating = elements.at[index, "max_p_mw"] if "max_p_mw" in elements else None
        if pd.isna(rating):
            return power
        if device in self.renewables:
            rating = max(rating, elements.at[index, "p_mw"] * elements.at[index, "scaling"])
        return sign * min(sign * power, float(rating) / self.megawatts)

    def energy(self, net: pandapowerNet, index: int) -> float:
        return stored_energy(net, index, self.megawatts)

    def set_energy(self, net: pandapowerNet, index: int, energy: float) -> None:
        net.storage["soc_percent"] = net.storage.soc_percent.astype(float)
        net.storage.at[index, "soc_percent"] = 100 * energy * self.megawatts / net.storage.at[index, "max_e_mwh"]


def bus_name(bus: int) -> str:
    """A device's `bus` in a scenario."""
    return f"bus {bus}"


def stored_energy(net: pandapowerNet, index: int, megawatts: float) -> float:
    storage = net.storage.loc[index]
    if not (storage.max_e_mwh > 0 and pd.notna(storage.soc_percent)):
        raise InputError(f"storage {index}: needs a `max_e_mwh` above 0 and a `soc_percent`")
    return float(storage.soc_percent / 100 * storage.max_e_mwh) / megawatts


def store(net: pandapowerNet, index: int, megawatts: float) -> Store:
    """A storage in a unit of so many MW."""
    storage = net.storage.loc[index].dropna()
    rating = storage.get("sn_mva", inf)
    charge_max, discharge_max = storage.get("max_p_mw", rating), -storage.get("min_p_mw", -rating)
    efficiency, kept_per_day = 1.0, 1 - storage.get("self-discharge_percent_per_day", 0) / 100
    if "efficiency_percent" in storage:
        # SimBench: this is a fraction, whatever its name says, and `max_p_mw` is 0.
        efficiency = storage.efficiency_percent / (100 if storage.efficiency_percent > 1 else 1)
        charge_max = charge_max or rating
    return Store(
        capacity=float(storage.get("max_e_mwh", 0) / megawatts),
        energy_min=float(storage.get("min_e_mwh", 0) / megawatts),
        charge_max=float(max(min(charge_max, rating), 0) / megawatts),
        discharge_max=float(max(min(discharge_max, rating), 0) / megawatts),
        charge_efficiency=float(storage.get("charge_efficiency", efficiency)),
        discharge_efficiency=float(storage.get("discharge_efficiency", efficiency)),
        self_discharge_per_hour=float(storage.get("self_discharge_per_hour", 1 - kept_per_day ** (1 / 24))),
    )


def check_element(net: pandapowerNet, table: str, index: Hashable, place: str) -> None:
    if table not in net or index not in net[table].index:
        raise InputError(f"{place}: the net has no {table} {index!r}; give an index of `net.{table}`")
