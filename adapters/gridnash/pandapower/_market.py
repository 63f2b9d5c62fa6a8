"""Nodal prices from an optimal power flow."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridnash._errors import GridnashWarning, InputError, SimulationError
from gridnash.client.quote import CLIENT_ASKS, GridMarket
from gridnash.client.results import Probe, Row, StepProbe
from gridnash.client.run import Client
from gridnash.loop.loop import Loop, rows_of
from gridnash.pandapower._opf import Clearing, Opf
from gridnash.pandapower._plant import Plant, injections
from gridnash.pandapower._profiles import Profiles, checked
from gridnash.pandapower._trial import Trials
from gridnash.pandapower._twin import copy_tables
from gridnash.pandapower._wiring import Microgrid, Wiring, bus_name

# The clearings that are remembered within a step.
_KEPT = 1000


class OpfMarket(GridMarket):
    """Quotes each microgrid the `lam_p` of its bus, from one optimal power flow per slot on a copy of the net.

    Within a `plan`, a slot whose optimal power flow fails has the price NaN; any other call raises `SimulationError`.
    The table's `attrs` hold the `system_cost` and the `failures` of a `Quote`, and the client sends them on.
    As the `prices` of a controller of the same net, it also sets the system's generators in each step.

    Args:
        net: With the costs and limits of an optimal power flow.
        profiles: What changes with time, by (table, column): a row per label of the demand, a column per element.
        dc: Use `rundcopp` in place of `runopp`.
        options: Passed to that function.
    """

    by_slot = True
    """Each slot's price is its own, so any slots can be asked for."""

    def __init__(
        self,
        net: pandapowerNet,
        client: Client,
        microgrids: Mapping[str, Microgrid],
        *,
        profiles: Profiles | None = None,
        dc: bool = False,
        **options: Any,
    ) -> None:
        self._wiring = Wiring(net, microgrids, client.info)
        self._opf = Opf(net, self._wiring, dc, options)
        self._source, self._net = net, copy_tables(net)
        self._net.controller = self._net.controller.iloc[:0]
        self._plant = Plant(self._wiring, [checked(net, profiles)])
        self._demand: pd.DataFrame | None = None
        self._trials: Trials | None = None
        self._cleared: dict[tuple[Hashable, bytes], Clearing] = {}
        self._cleared_in: int | None = None
        self._warned: set[str] = set()

    def __call__(self, purchases: pd.DataFrame, buses: pd.DataFrame | None = None) -> pd.DataFrame:
        """With `Probe.buses`, each device's power is drawn at its own bus."""
        return self._quote(
            Probe(horizon=0, round=0, purchases=purchases, buses=pd.DataFrame() if buses is None else buses)
        )

    def expect(self, demand: pd.DataFrame) -> None:
        """Scales each microgrid's loads to this forecast. A `DispatchController` calls it."""
        self._demand = demand

    def _join(self, net: pandapowerNet, plant: Plant, trials: Trials, loop: Loop) -> None:
        """Under a controller of its own net, it quotes on that one's trials, and clears every slot that is solved."""
        if loop.tables is not None:
            self.expect(loop.tables.demand)
        if net is self._source:
            plant.profiles, plant.clear, self._trials = [*self._plant.profiles, *plant.profiles], self._clear, trials

    def _quote(self, probe: Probe) -> pd.DataFrame:
        names, clearings = list(self._wiring.microgrids), []
        powers = rows_of(probe, self._wiring.devices) if len(probe.powers.columns) else None
        is_joined = self._trials is not None and isinstance(probe, StepProbe)
        for slot, (net, plant) in enumerate(self._nets(probe, is_joined)):
            plant.take_inverters_profiles(net)
            plant.setpoints = powers[slot] if powers else self._shares(net, plant, probe, slot)
            plant.place(net)
            clearing = self._clearing(net, plant.label) if is_joined else self._opf.clear(net, plant.label)
            if clearing.failure is not None:
                bids = ", ".join(f"{name} {probe.purchases[name].iloc[slot]:.6g}" for name in names)
                fault = f"the optimal power flow of slot {plant.label} did not converge with the purchases {bids}"
                clearing = replace(clearing, failure=f"{fault}, {clearing.failure}")
                if not CLIENT_ASKS.get():
                    raise SimulationError(clearing.failure)
            clearings.append(clearing)
        table = pd.DataFrame([clearing.prices for clearing in clearings], probe.purchases.index, names)
        failures = [clearing.failure for clearing in clearings if clearing.failure is not None]
        table.attrs = {"system_cost": [clearing.cost for clearing in clearings], "failures": failures}
        return table

    def _nets(self, probe: Probe, is_joined: bool) -> Iterator[tuple[pandapowerNet, Plant]]:
        """For each slot of a probe, a net that has entered it."""
        if is_joined and self._trials is not None:
            yield from ((twin.net, twin.plant) for twin in self._trials.walk(probe.horizon, len(probe.purchases)))
            return
        for label in probe.purchases.index:
            self._plant.label = label
            self._plant.time_step(self._net, label)
            yield self._net, self._plant

    def _clearing(self, net: pandapowerNet, label: Hashable) -> Clearing:
        """A probe's price, its trial, the real step and its bill share one optimal power flow."""
        assert self._trials is not None
        if self._cleared_in != self._trials.present or len(self._cleared) > _KEPT:
            self._cleared, self._cleared_in = {}, self._trials.present
        key = label, np.round(injections(net, self._wiring), 9).tobytes()
        if key not in self._cleared:
            self._cleared[key] = self._opf.clear(net, label)
        return self._cleared[key]

    def _clear(self, net: pandapowerNet, label: Hashable) -> None:
        clearing = self._clearing(net, label)
        clearing.set_system(net)
        if clearing.failure is not None and net is self._source:
            note = f"the system's generators stay as they were at {label}: its optimal power flow did not converge"
            self._warn("", f"{note}, {clearing.failure}")

    def _shares(self, net: pandapowerNet, plant: Plant, probe: Probe, slot: int) -> Row:
        """Setpoints for a probe that tells only purchases. The loads draw their forecast, and a device the rest."""
        wiring, own = self._wiring, plant.own(net)
        keys: list[Any] = list(probe.buses.columns)
        row: Row = {(*device, "power"): 0.0 for device in wiring.devices}
        for name, grid in wiring.microgrids.items():
            at_bus = {int(net[table].bus[index]): (name, key) for key, (table, index) in grid.devices.items()}
            demand = (
                self._forecast(name, plant.label, own[name, "", "demand"]) if grid.loads else own[name, "", "demand"]
            )
            drawn = {_bus(name, key[1], at_bus): probe.buses[key].iloc[slot] for key in keys if key[0] == name}
            rest = probe.purchases[name].iloc[slot] - sum(drawn.values()) - demand
            if buses := self._homes(name, sorted(at_bus.keys() - drawn.keys())):
                drawn |= dict.fromkeys(buses, rest / len(buses))
            elif grid.loads or abs(rest) * wiring.megawatts < 1e-9:
                demand += rest
            else:
                raise InputError(f"{name}: has no load or device in the net to draw its purchase; give it a load")
            row[name, "", "demand"] = demand
            row |= {(*at_bus[bus], "power"): -wiring.kinds[at_bus[bus]].feeds * power for bus, power in drawn.items()}
        return row

    def _forecast(self, name: str, label: Any, default: float) -> float:
        if self._demand is None or label not in self._demand.index or name not in self._demand:
            return default
        return float(np.ravel(self._demand[name].loc[label])[0])

    def _homes(self, name: str, buses: list[int]) -> list[int]:
        """Of the buses with devices whose power a probe does not tell, those that draw the rest of the purchase."""
        own = self._wiring.microgrids[name].bus
        if len(buses) > 1:
            self._warn(
                name,
                f"{name}: its devices are at the buses {buses}, but a probe tells only their sum, which is "
                f"{f'put at bus {own}' if own in buses else 'spread evenly'}; the limits between them are not kept. "
                "`from_net` gives each its bus and keeps the limits",
            )
        return [own] if own in buses else buses

    def _warn(self, subject: str, note: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            warnings.warn(note, GridnashWarning, stacklevel=1)


def _bus(name: str, given: str, buses: Iterable[int]) -> int:
    for bus in buses:
        if given in (bus_name(bus), str(bus)):
            return bus
    names = ", ".join(repr(bus_name(bus)) for bus in buses)
    raise InputError(f"{name}: a device has the bus {given!r} in the scenario; in the net they are at {names}")
