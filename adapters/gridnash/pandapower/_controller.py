"""The controller for `run_timeseries`."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control.basic_controller import Controller

from gridnash._errors import InputError, SimulationError
from gridnash.client.devices import Device
from gridnash.client.history import History, Row
from gridnash.client.inputs import ByDevice
from gridnash.client.run import Client, Market
from gridnash.client.times import Time
from gridnash.loop.loop import Forecast, Loop
from gridnash.loop.tracking import PURCHASE_TOLERANCE
from gridnash.pandapower._limits import NetLimits
from gridnash.pandapower._market import OpfMarket
from gridnash.pandapower._meter import Meter
from gridnash.pandapower._profiles import Profiles, checked, follow
from gridnash.pandapower._trial import TrialNet
from gridnash.pandapower._wiring import Microgrid, Wiring, bus_name, store

_ADVICE = {
    "storage": "give the storage the scenario's values: `max_e_mwh`, `min_e_mwh`, `max_p_mw`, `min_p_mw` and `sn_mva`, "
    "and the columns `charge_efficiency`, `discharge_efficiency` and `self_discharge_per_hour`; is it in service?",
    "device": "check its `max_p_mw`, and that it and its bus are in service and no other controller sets it",
    "microgrid": "check that `loads` lists all its loads, and that they follow the same profiles as `demand`",
}


class DispatchController(Controller):  # type: ignore[misc]
    """Plans from the net's state of charge, writes the setpoints, and moves `soc_percent` on after each power flow.

    A time step is one slot, and names a row of `demand` by its label, or by its number if the labels are times.
    The loads follow `profiles`, or other controllers such as `ConstControl`; shedding lowers their `scaling`.

    Args:
        demand: The forecast for the whole simulation, a column per microgrid, in the scenario's unit.
        prices: The market, such as an `OpfMarket`.
        renewables: The available power, with the rows of `demand`.
        forecasts: Further series by device and key, such as `{("north", "pump"): {"heat_demand": series}}`.
        profiles: What to write into the net in each step, by (table, column), with the rows of `demand`.
        measure: Whether to answer for the scenario's limits without factors, named like `line 3`, by power flows.
        commit_slots: The slots carried out before planning again.
        start: The time of the first row, if the labels are no times.
        settle: Whether to ask the market for the prices of the measured purchases, and tell the daemon.
        purchase_tolerance: The share of its peak demand by which a microgrid may miss its plan without a warning.
        options: Passed to pandapower's `Controller`, such as `order` and `level`.
    """

    json_excludes = [*Controller.json_excludes, "_plant"]

    def __init__(
        self,
        net: pandapowerNet,
        client: Client,
        microgrids: Mapping[str, Microgrid],
        demand: Forecast,
        *,
        prices: Market | None = None,
        renewables: ByDevice | None = None,
        forecasts: ByDevice | None = None,
        profiles: Profiles | None = None,
        measure: bool = False,
        commit_slots: int = 1,
        start: Time | None = None,
        settle: bool = True,
        purchase_tolerance: float = PURCHASE_TOLERANCE,
        **options: Any,
    ) -> None:
        wiring = Wiring(net, microgrids, client.info)
        trial = TrialNet(net, wiring, profiles) if measure else None
        loop = Loop(
            client,
            demand,
            renewables=renewables,
            forecasts=forecasts,
            prices=prices,
            measure=None if trial is None else Meter(trial),
            buses={device: bus_name(net[table].bus[index]) for device, (table, index) in wiring.devices.items()},
            commit_slots=commit_slots,
            start=start,
            settle=settle,
            purchase_tolerance=purchase_tolerance,
        )
        if trial is not None:
            trial.demand = loop.demand
        if isinstance(prices, OpfMarket):
            prices.expect(loop.demand)
        self._plant = _Plant(wiring, loop, checked(net, profiles))
        super().__init__(net, **{"initial_run": False} | options)

    @property
    def history(self) -> History:
        """The dispatches, and what the net did with them."""
        return self._plant.loop.history

    def time_step(self, net: pandapowerNet, time: Hashable) -> None:
        if not hasattr(self, "_plant"):
            raise InputError("a copied or saved DispatchController has no daemon; drop it and make a new one")
        self._plant.begin(net, time)

    def is_converged(self, net: pandapowerNet) -> bool:
        return self._plant.is_applied

    def control_step(self, net: pandapowerNet) -> None:
        self._plant.apply(net)

    # pandapower calls this only after a power flow that converged, and before its output writer.
    def finalize_control(self, net: pandapowerNet) -> None:
        self._plant.measure(net)

    def finalize_step(self, net: pandapowerNet, time: Hashable) -> None:
        self._plant.restore_loads(net)
        if self._plant.slot is not None:
            raise SimulationError(
                f"the power flow diverged at time step {time}, so the state of charge is unknown from there on; "
                "set the microgrids' `import_max` and `export_max` to what the net can carry"
            )

    def __getstate__(self) -> dict[str, Any]:
        return copy.deepcopy({key: value for key, value in vars(self).items() if key not in self.json_excludes})


class _Plant:
    """One slot after another: plan, apply, measure."""

    def __init__(self, wiring: Wiring, loop: Loop, profiles: Profiles) -> None:
        self.wiring, self.loop, self._profiles = wiring, loop, profiles
        self._limits: NetLimits | None = None
        self.slot: int | None = None
        self.is_applied = True
        self._setpoints: Row = {}
        self._scalings: dict[int, float] = {}

    def begin(self, net: pandapowerNet, time: Hashable) -> None:
        self.restore_loads(net)
        self.slot = self._row(time)
        energy: dict[Device, float] = {key: self.wiring.energy(net, i) for key, i in self.wiring.storages.items()}
        self._setpoints = self.loop.setpoints(self.slot, energy)
        follow(net, self._profiles, self.loop.index[self.slot])
        self.is_applied = False

    def apply(self, net: pandapowerNet) -> None:
        for device, element in self.wiring.devices.items():
            self.wiring.set_output(net, *element, self.wiring.kinds[device].feeds * self._setpoints[*device, "power"])
        for name, grid in self.wiring.microgrids.items():
            if (served := self.loop.tracker.shed_to(self._setpoints, name)) is not None:
                self._shed(net, list(grid.loads), served * self.wiring.megawatts)
        self.is_applied = True

    def measure(self, net: pandapowerNet) -> None:
        if self.slot is None:
            return
        measured: Row = {}
        for name, grid in self.wiring.microgrids.items():
            elements = [*(("load", load) for load in grid.loads), *grid.devices.values()]
            measured[name, "", "purchase"] = -sum(self.wiring.output(net, *element) for element in elements)
            for device, (table, index) in grid.devices.items():
                power = self.wiring.output(net, table, index)
                measured[name, device, "power"] = self.wiring.kinds[name, device].feeds * power
                if table == "storage":
                    measured[name, device, "energy"] = self._store(net, (name, device), power)
        slot, self.slot = self.slot, None
        self._limits = self._limits or NetLimits(net)
        self.loop.record(slot, measured, self._advice, self._limits.breaches(net))

    def _advice(self, device: Device) -> str:
        return _ADVICE["storage" if device in self.wiring.storages else "device" if device[1] else "microgrid"]

    def restore_loads(self, net: pandapowerNet) -> None:
        while self._scalings:
            load, scaling = self._scalings.popitem()
            net.load.at[load, "scaling"] = scaling

    def _shed(self, net: pandapowerNet, loads: list[int], megawatts: float) -> None:
        table = net.load.loc[loads]
        wanted = (table.p_mw * table.scaling * table.in_service).sum()
        if wanted > megawatts:
            self._scalings |= table.scaling.to_dict()
            net.load.loc[loads, "scaling"] *= megawatts / wanted

    def _store(self, net: pandapowerNet, device: Device, power: float) -> float:
        """pandapower never updates a state of charge itself."""
        index = self.wiring.storages[device]
        storage = store(net, index, self.wiring.megawatts)
        energy = storage.after(self.wiring.energy(net, index), power, self.wiring.hours)
        if self.wiring.kinds[device].table == "vehicles":
            energy = max(energy - self.loop.tracker.driven(device, storage, self._setpoints), 0.0)
        self.wiring.set_energy(net, index, energy)
        return energy

    def _row(self, time: Hashable) -> int:
        index = self.loop.index
        if isinstance(time, Integral) and not pd.api.types.is_integer_dtype(index):
            return int(time)
        if time not in index or not isinstance(row := index.get_loc(time), Integral):
            raise InputError(f"demand: has no single row for the time step {time}; its last is {index[-1]}")
        return int(row)
