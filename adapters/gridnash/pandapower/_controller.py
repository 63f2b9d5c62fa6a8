"""The controller for `run_timeseries`."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control.basic_controller import Controller

from gridnash._client import Client, Market
from gridnash._errors import InputError, SimulationError
from gridnash._inputs import ByDevice
from gridnash._loop import Device, Forecast, History, Loop, Row, is_shedding, served
from gridnash._times import Time
from gridnash.pandapower._market import OpfMarket
from gridnash.pandapower._wiring import Microgrid, Wiring

_ADVICE = (
    "check its `in_service`, `scaling` and bus, and give a storage the scenario's `charge_efficiency`, "
    "`discharge_efficiency` and `self_discharge_per_hour` as columns of `net.storage`"
)


class DispatchController(Controller):  # type: ignore[misc]
    """Plans from the net's state of charge, writes the setpoints, and moves `soc_percent` on after each power flow.

    A time step is one slot, and names a row of `demand` by its label, or by its number if the labels are times.
    The loads themselves are left to other controllers, such as `ConstControl`; shedding lowers their `scaling`.

    Args:
        demand: The forecast for the whole simulation, a column per microgrid, in the scenario's unit.
        prices: The market, such as an `OpfMarket`.
        renewables: The available power, with the rows of `demand`.
        commit_slots: The slots carried out before planning again.
        start: The time of the first row, if the labels are no times.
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
        commit_slots: int = 1,
        start: Time | None = None,
        **options: Any,
    ) -> None:
        loop = Loop(client, demand, renewables, prices, commit_slots, start)
        if isinstance(prices, OpfMarket):
            prices.expect(loop.demand)
        self._plant = _Plant(Wiring(net, microgrids, client.info), loop)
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

    def __init__(self, wiring: Wiring, loop: Loop) -> None:
        self.wiring, self.loop = wiring, loop
        self.slot: int | None = None
        self.is_applied = True
        self._setpoints: Row = {}
        self._scalings: dict[int, float] = {}

    def begin(self, net: pandapowerNet, time: Hashable) -> None:
        self.restore_loads(net)
        self.slot = self._row(time)
        energy: dict[Device, float] = {key: self.wiring.energy(net, i) for key, i in self.wiring.batteries.items()}
        self._setpoints = self.loop.setpoints(self.slot, energy)
        self.is_applied = False

    def apply(self, net: pandapowerNet) -> None:
        for device, element in self.wiring.devices.items():
            self.wiring.set_output(net, *element, self._setpoints[*device, "power"])
        for name, grid in self.wiring.microgrids.items():
            if is_shedding(self._setpoints, name):
                self._shed(net, list(grid.loads), served(self._setpoints, name) * self.wiring.megawatts)
        self.is_applied = True

    def measure(self, net: pandapowerNet) -> None:
        if self.slot is None:
            return
        measured: Row = {}
        for name, grid in self.wiring.microgrids.items():
            elements = [*(("load", load) for load in grid.loads), *grid.devices.values()]
            measured[name, "", "purchase"] = -sum(self.wiring.output(net, *element) for element in elements)
            for device, (table, index) in grid.devices.items():
                power = measured[name, device, "power"] = self.wiring.output(net, table, index)
                if table == "storage":
                    measured[name, device, "energy"] = self._store(net, index, power)
        slot, self.slot = self.slot, None
        self.loop.record(slot, measured, _ADVICE)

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

    def _store(self, net: pandapowerNet, index: int, power: float) -> float:
        """pandapower never updates a state of charge itself."""
        storage, hours = net.storage.loc[index].dropna(), self.wiring.hours
        kept = (1 - storage.get("self_discharge_per_hour", 0)) ** hours
        drawn = (
            power / storage.get("discharge_efficiency", 1) if power > 0 else power * storage.get("charge_efficiency", 1)
        )
        energy = float(kept * self.wiring.energy(net, index) - hours * drawn)
        self.wiring.set_energy(net, index, energy)
        return energy

    def _row(self, time: Hashable) -> int:
        index = self.loop.index
        if isinstance(time, Integral) and not pd.api.types.is_integer_dtype(index):
            return int(time)
        if time not in index or not isinstance(row := index.get_loc(time), Integral):
            raise InputError(f"demand: has no single row for the time step {time}; its last is {index[-1]}")
        return int(row)
