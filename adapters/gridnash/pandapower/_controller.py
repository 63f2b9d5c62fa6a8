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
from gridnash.client.history import History
from gridnash.client.inputs import ByDevice
from gridnash.client.results import Row
from gridnash.client.run import Client, Market
from gridnash.client.times import Time
from gridnash.loop.limits import measurements
from gridnash.loop.loop import PURCHASE_TOLERANCE, Forecast, Loop
from gridnash.pandapower._market import OpfMarket
from gridnash.pandapower._plant import Plant
from gridnash.pandapower._profiles import Profiles, checked
from gridnash.pandapower._trial import Trials
from gridnash.pandapower._twin import Solver
from gridnash.pandapower._wiring import Microgrid, Wiring, store

_ADVICE = {
    "storage": "give the storage the scenario's values: `max_e_mwh`, `min_e_mwh`, `max_p_mw`, `min_p_mw` and `sn_mva`, "
    "and the columns `charge_efficiency`, `discharge_efficiency` and `self_discharge_per_hour`; is it in service?",
    "device": "check its `max_p_mw`, and that it and its bus are in service and no other controller sets it",
    "microgrid": "check that `loads` lists all its loads, and that they follow the same profiles as `demand`",
}


class DispatchController(Controller):  # type: ignore[misc]
    """Tells the daemon each slot's true values, writes its setpoints, and moves `soc_percent` on after the power flow.

    A time step is one slot, and names a row of `demand` by its label, or by its number if the labels are times.
    The true values are the net's own, which follow `profiles` or other controllers such as `ConstControl`.

    Args:
        demand: The forecast for the whole simulation, a column per microgrid, in the scenario's unit.
        prices: The market, such as an `OpfMarket`.
        renewables: The forecast of available power, with the rows of `demand`. It is also the truth for a source
            that no profile or controller sets.
        forecasts: Further series by device and key, such as `{("north", "pump"): {"heat_demand": series}}`.
        profiles: What to write into the net in each step, by (table, column), with the rows of `demand`.
        measure: Whether to answer for the scenario's limits without factors, named like `line 3`, by power flows.
        forecast: With "history" or "persistence", the tables above are no forecast: the daemon makes its own, and
            is told only their rows before the first step. With "perfect", they are known to be the truth.
        commit_slots: The slots carried out before planning again. Default: as in the scenario's `[replay]`.
        start: The time of the first row, if the labels are no times.
        settle: Whether to ask the market for the prices of the measured purchases, and tell the daemon.
        purchase_tolerance: The share of its peak demand by which a microgrid may miss its plan without a warning.
        options: Passed to pandapower's `Controller`, such as `order` and `level`.
    """

    json_excludes = [*Controller.json_excludes, "_run"]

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
        forecast: str | None = None,
        commit_slots: int | None = None,
        start: Time | None = None,
        settle: bool = True,
        purchase_tolerance: float = PURCHASE_TOLERANCE,
        **options: Any,
    ) -> None:
        plant = Plant(Wiring(net, microgrids, client.info), [checked(net, profiles)])
        loop = Loop(
            client,
            demand,
            renewables=renewables,
            forecasts=forecasts,
            prices=prices,
            trial=(lambda slot, rows: run.trials.measure(slot, rows)) if measure else None,
            forecast=forecast,
            commit_slots=commit_slots,
            start=start,
            settle=settle,
            purchase_tolerance=purchase_tolerance,
        )
        super().__init__(net, **{"initial_run": False} | options)
        self._run = run = _Run(plant, loop, Trials(net, self.index, plant, loop.index, client.info), measure)
        if isinstance(prices, OpfMarket):
            prices._join(net, plant, run.trials, loop)

    @property
    def history(self) -> History:
        """The dispatches, and what the net did with them."""
        return self._run.loop.history

    def time_step(self, net: pandapowerNet, time: Hashable) -> None:
        if not hasattr(self, "_run"):
            raise InputError("a copied or saved DispatchController has no daemon; drop it and make a new one")
        self._run.enter(net, time)

    # Every controller has entered the time step by now, and no power flow has run.
    def initialize_control(self, net: pandapowerNet) -> None:
        if self._is_in_step:
            self._run.dispatch(net)

    def is_converged(self, net: pandapowerNet) -> bool:
        return not self._is_in_step or self._run.plant.is_converged(net)

    def control_step(self, net: pandapowerNet) -> None:
        self._run.plant.control_step(net)

    # pandapower calls this only after a power flow that converged, and before its output writer.
    def finalize_control(self, net: pandapowerNet) -> None:
        if self._is_in_step:
            self._run.measure(net)

    def finalize_step(self, net: pandapowerNet, time: Hashable) -> None:
        self._run.plant.finalize_step(net, time)
        if self._is_in_step:
            raise SimulationError(
                f"the power flow diverged at time step {time}, so the state of charge is unknown from there on; "
                "set the microgrids' `import_max` and `export_max` to what the net can carry"
            )

    def __getstate__(self) -> dict[str, Any]:
        return copy.deepcopy({key: value for key, value in vars(self).items() if key not in self.json_excludes})

    @property
    def _is_in_step(self) -> bool:
        return hasattr(self, "_run") and self._run.slot is not None


class _Run:
    """One slot after another: enter, dispatch, measure."""

    def __init__(self, plant: Plant, loop: Loop, trials: Trials, has_trials: bool) -> None:
        self.plant, self.wiring, self.loop, self.trials = plant, plant.wiring, loop, trials
        self._has_trials = has_trials
        self.slot: int | None = None
        self._time: Hashable = None

    def enter(self, net: pandapowerNet, time: Hashable) -> None:
        self.slot, self._time = self._row(time), time
        self.plant.label = self.loop.index[self.slot]
        self.plant.time_step(net, time)

    def dispatch(self, net: pandapowerNet) -> None:
        assert self.slot is not None
        if (solver := Solver.of_caller()) is None and self._has_trials:
            raise InputError("measure: trials need pandapower's own `run_control`; leave `run_control_fct` as it is")
        self.trials.begin(self.slot, self._time, solver or Solver())
        energy = {(*device, "energy"): self.wiring.energy(net, row) for device, row in self.wiring.storages.items()}
        setpoints = self.loop.step(self.slot, self.trials.truth() | energy)
        self.plant.setpoints = {(name, "", "shed"): setpoints[name, "", "shed"] for name in self.wiring.microgrids}
        for device in self.wiring.devices:
            self.plant.setpoints[*device, "power"] = self.wiring.possible(net, device, setpoints[*device, "power"])
        self.plant.setpoints |= {column: value for column, value in setpoints.items() if column[2] == "reactive"}
        self.plant.initialize_control(net)

    def measure(self, net: pandapowerNet) -> None:
        measured, limits = self.plant.results(net), self.trials.limits
        for device in self.wiring.storages:
            measured[*device, "energy"] = self._store(net, device, measured)
        values = measurements(limits.limits, limits.signed(net)[None]).iloc[0] if self._has_trials else None
        self.slot = None
        try:
            self.loop.record(measured, self._advice, limits.breaches(net), values=values)
        finally:
            self.trials.present = None

    def _advice(self, device: Device) -> str:
        return _ADVICE["storage" if device in self.wiring.storages else "device" if device[1] else "microgrid"]

    def _store(self, net: pandapowerNet, device: Device, measured: Row) -> float:
        """pandapower never updates a state of charge itself."""
        wiring, setpoints = self.wiring, self.loop.setpoints
        index = wiring.storages[device]
        storage, before = store(net, index, wiring.megawatts), wiring.energy(net, index)
        energy = storage.after(before, measured[*device, "power"], wiring.hours)
        if wiring.kinds[device].table == "vehicles":
            driven = storage.driven(before, setpoints[*device, "power"], setpoints[*device, "energy"], wiring.hours)
            energy = max(energy - driven, 0.0)
        wiring.set_energy(net, index, energy)
        return energy

    def _row(self, time: Hashable) -> int:
        index = self.loop.index
        if isinstance(time, Integral) and not pd.api.types.is_integer_dtype(index):
            if not 0 <= int(time) < len(index):
                raise InputError(f"demand: has {len(index)} rows, and the simulation is at row {time}; extend it")
            return int(time)
        if time not in index or not isinstance(row := index.get_loc(time), Integral):
            raise InputError(f"demand: has no single row for the time step {time}; its last is {index[-1]}")
        return int(row)
