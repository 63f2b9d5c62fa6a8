"""A scenario, its wiring and its forecasts, all read from a net."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control.controller.DERController import DERController

from gridnash._errors import InputError
from gridnash.client.devices import Device
from gridnash.client.inputs import by_device
from gridnash.client.results import WATTS, Message
from gridnash.client.run import Client
from gridnash.loop import cases
from gridnash.pandapower._controller import DispatchController
from gridnash.pandapower._limits import NetLimits
from gridnash.pandapower._market import OpfMarket
from gridnash.pandapower._profiles import Profiles, checked, of_controllers
from gridnash.pandapower._wiring import Microgrid, bus_name, store, stored_energy

# These would draw or feed at a microgrid's bus without counting in its purchase.
_UNREAD = ("motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward")
_RATINGS = ("in_service", "min_p_mw", "max_p_mw", "min_e_mwh", "max_e_mwh")
_SIMBENCH_MINUTES = 15


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """What `from_net` has read. The scenario and the forecasts may be changed before they are used."""

    net: pandapowerNet = field(repr=False)
    scenario: Message
    microgrids: dict[str, Microgrid]
    demand: pd.DataFrame = field(repr=False)
    renewables: dict[Device, pd.Series[float]] = field(repr=False)
    profiles: Profiles = field(repr=False)
    forecasts: dict[Device, dict[str, pd.Series[float]]] = field(default_factory=dict, repr=False)
    """The ratings of generators and batteries, where they change with time."""

    def controller(self, client: Client, **options: Any) -> DispatchController:
        """Adds the controller to the net. `options` are those of `DispatchController`, such as `prices`."""
        own: dict[str, Any] = {
            "renewables": self.renewables,
            "forecasts": self.forecasts,
            "profiles": self.profiles,
            "measure": cases.is_measured(self.scenario),
        }
        for name, device, series in by_device(options.pop("forecasts", None) or {}, "forecasts"):
            own["forecasts"] = own["forecasts"] | {(name, device): {**self.forecasts.get((name, device), {}), **series}}
        return DispatchController(self.net, client, self.microgrids, self.demand, **own | options)

    def market(self, client: Client, **options: Any) -> OpfMarket:
        """The nodal prices of the net's optimal power flow. `options` are those of `OpfMarket`."""
        return OpfMarket(self.net, client, self.microgrids, profiles=self.profiles, **options)


def from_net(
    net: pandapowerNet,
    microgrids: Mapping[str, Iterable[int]],
    profiles: Profiles,
    *,
    slots: int = 24,
    slot_minutes: int = 60,
    power_unit: str = "MW",
    limits: bool | Iterable[str] = True,
    reactive: float | None = None,
    **keys: Any,
) -> Case:
    """Makes microgrids of all that is in service at their buses.

    A `storage` becomes a battery. An `sgen` or `gen` becomes a generator if it has a cost, and else a renewable.

    Args:
        microgrids: The buses of each, by its name.
        profiles: By (table, column), a row per slot and a column per element. What has none follows its
            `ConstControl`, or keeps the net's value.
        slots: The length of a horizon.
        limits: Whether to keep the net's loading and voltage limits, or the names of those to keep, like "trafo 0".
        reactive: The least power factor, at which each `sgen` and `storage` chooses its reactive power within its
            `sn_mva`. Without one, it is rated for that factor at its peak. One under a `DERController` is left out.
        keys: Further keys of the scenario, such as `time_zone` or `market`.
    """
    owners = cases.owners(microgrids, net.bus.index[net.bus.in_service.astype(bool)], lambda bus: bus)
    reader = _Reader(net, checked(net, profiles), cases.watts(power_unit) / WATTS["MW"], reactive)
    reader.check_interval(slot_minutes)
    tables, wiring, demand = [], {}, {}
    for name in microgrids:
        table, wiring[name] = reader.microgrid(name, [bus for bus, owner in owners.items() if owner == name])
        demand[name] = reader.power("load", list(wiring[name].loads)).sum(axis=1) + reader.standby.get(name, 0.0)
        tables.append(table)
    kept = cases.chosen(NetLimits(net).limits, limits)
    return Case(
        net=net,
        scenario=cases.scenario(tables, kept, slots, slot_minutes, {"power_unit": power_unit} | keys),
        microgrids=wiring,
        demand=pd.DataFrame(demand, dtype=float),
        renewables=reader.renewables,
        profiles=reader.profiles,
        forecasts=reader.ratings,
    )


class _Reader:
    def __init__(self, net: pandapowerNet, profiles: Profiles, megawatts: float, reactive: float | None) -> None:
        if not profiles:
            raise InputError('profiles: is empty; give at least one, like {("load", "p_mw"): DataFrame}')
        self._net, self.profiles, self._megawatts = net, profiles, megawatts
        self._reactive, self._power_factor = reactive, cases.power_factor(reactive)
        controls = net.controller["object"][net.controller["in_service"].astype(bool)]
        inverters = [control for control in controls if isinstance(control, DERController)]
        self._regulated = {(control.element, row) for control in inverters for row in control.element_index}
        self._index = next(iter(profiles.values())).index
        for key, profile in profiles.items():
            if not profile.index.equals(self._index):
                raise InputError(f"profiles{list(key)}: has other rows than the first profile; cut all to the same")
        self.renewables: dict[Device, pd.Series[float]] = {}
        self.ratings: dict[Device, dict[str, pd.Series[float]]] = {}
        self.standby: dict[str, Any] = {}
        """What each microgrid's sources draw where their profiles are negative."""
        self._series = {
            (table, row, column): series
            for found in (of_controllers(net, self._index), profiles)
            for (table, column), profile in found.items()
            for row, series in profile.items()
        }

    def check_interval(self, slot_minutes: int) -> None:
        """Numbered rows do not tell their length, but SimBench's own are quarter hours."""
        own = self._net.get("profiles", {}).get("load", ())
        if len(own) == len(self._index) and slot_minutes != _SIMBENCH_MINUTES:
            raise InputError(
                f"slot_minutes: is {slot_minutes}, but a row of SimBench's profiles has {_SIMBENCH_MINUTES}; "
                "pass that, or average each profile, to hours by `profile.groupby(profile.index // 4).mean()`"
            )

    def microgrid(self, name: str, buses: list[int]) -> tuple[Message, Microgrid]:
        for table in _UNREAD:
            if rows := self._rows(table, buses):
                raise InputError(f"microgrids.{name}: cannot count {table} {rows[0]}; make it a load or an sgen")
        grid: Message = {"name": name}
        devices = {
            f"{table} {row}": (table, row) for table in ("storage", "sgen", "gen") for row in self._rows(table, buses)
        }
        places = {device: int(self._net[table].bus[row]) for device, (table, row) in devices.items()}
        home = next((bus for bus in buses if bus in places.values()), buses[0])
        for device, element in devices.items():
            kind, keys = self._device((name, device), *element)
            keys |= self._inverter((name, device), element, keys)
            place = {} if places[device] == home else {"bus": bus_name(places[device])}
            grid.setdefault(kind, []).append({"name": device} | place | keys)
        return grid, Microgrid(bus=home, loads=self._rows("load", buses), devices=devices)

    def power(self, table: str, rows: list[int]) -> pd.DataFrame:
        """What these elements draw or can feed in each slot, in the scenario's unit."""
        power, scaling, in_service = (self._column(table, rows, key) for key in ("p_mw", "scaling", "in_service"))
        return power * scaling * in_service / self._megawatts

    def _column(self, table: str, rows: list[int], column: str) -> pd.DataFrame:
        values = {row: self._series.get((table, row, column), self._net[table].at[row, column]) for row in rows}
        return pd.DataFrame(values, self._index, dtype=float)

    def _rows(self, table: str, buses: list[int]) -> list[int]:
        """Those that are ever in service."""
        rows = [int(row) for row in self._net[table].index[self._net[table].bus.isin(buses)]]
        return [
            row
            for row in rows
            if np.any(self._series.get((table, row, "in_service"), self._net[table].in_service[row]))
        ]

    def _device(self, device: Device, table: str, row: int) -> tuple[str, Message]:
        if table == "storage":
            keys = store(self._net, row, self._megawatts).table(stored_energy(self._net, row, self._megawatts))
            if not isfinite(keys["charge_max"] + keys["discharge_max"]):
                raise InputError(f"storage {row}: has no rating; give it `sn_mva`, or `max_p_mw` and `min_p_mw`")
            self._rate(device, table, row, {key: keys[key] for key in ("charge_max", "discharge_max")})
            return "batteries", keys
        if costs := dict(self._costs(table, row)):
            element = self._net[table].loc[row].dropna()
            if not isfinite(element.get("max_p_mw", float("inf"))):
                raise InputError(f"{table} {row}: has a cost, and so needs a `max_p_mw`")
            low, high = max(element.get("min_p_mw", 0), 0), element["max_p_mw"]
            bounds = {"min": float(low / self._megawatts), "max": float(high / self._megawatts)}
            self._rate(device, table, row, bounds)
            return "generators", costs | bounds
        power = self.power(table, [row])[row]
        self.renewables[device] = power.clip(lower=0)
        self.standby[device[0]] = self.standby.get(device[0], 0.0) - power.clip(upper=0)
        return "renewables", {}

    def _inverter(self, device: Device, element: tuple[str, int], keys: Message) -> Message:
        table, row = element
        if self._reactive is None or table == "gen" or element in self._regulated:
            return {}
        rating = float(self._net[table].at[row, "sn_mva"]) / self._megawatts
        if not 0 < rating < np.inf:
            peaks = [keys.get(key, 0.0) for key in ("max", "charge_max", "discharge_max")]
            rating = float(max(*peaks, np.max(self.renewables.get(device, 0.0)))) / (self._reactive or 1)
        return {"apparent_max": rating} | self._power_factor

    def _rate(self, device: Device, table: str, row: int, bounds: Mapping[str, float]) -> None:
        """Notes its bounds in each slot, if they change."""
        changing = {column for column in _RATINGS if (table, row, column) in self._series}
        if unread := changing - ({"in_service"} if table == "storage" else {"in_service", "min_p_mw", "max_p_mw"}):
            raise InputError(
                f"{table} {row}: its `{min(unread)}` changes with time, which is not read; "
                "give the controller `forecasts` of its keys in the scenario instead"
            )
        for key, bound in bounds.items() if changing else ():
            series = self._series.get((table, row, f"{key}_p_mw"), bound * self._megawatts) / self._megawatts
            in_service = self._column(table, [row], "in_service")[row]
            self.ratings.setdefault(device, {})[key] = (in_service * series).clip(lower=0)

    def _costs(self, table: str, row: int) -> Iterator[tuple[str, float]]:
        """Nothing for a source that is free, or that follows a profile."""
        if (table, row, "p_mw") in self._series:
            return
        pieces, costs = self._net.pwl_cost, self._net.poly_cost
        if ((pieces.et == table) & (pieces.element == row)).any():
            raise InputError(f"{table} {row}: has a piecewise linear cost; give it one by `create_poly_cost`")
        own = costs[(costs.et == table) & (costs.element == row)]
        columns = {"cost_fixed": "cp0_eur", "cost_linear": "cp1_eur_per_mw", "cost_quadratic": "cp2_eur_per_mw2"}
        for degree, (key, column) in enumerate(columns.items()):
            if value := float(own[column].sum()):
                yield key, value * self._megawatts**degree
