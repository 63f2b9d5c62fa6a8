"""What is asked of copies of the net: a slot's true values, and what setpoints would do."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import (
    ControllerNotConverged,
    LoadflowNotConverged,
    NetCalculationNotConverged,
    OPFNotConverged,
    pandapowerNet,
)
from pandapower.control import ConstControl, TrafoController
from pandapower.control.controller.DERController import DERController

from gridnash._errors import InputError, SimulationError
from gridnash.client.devices import Device
from gridnash.client.measure import Linearised
from gridnash.client.results import Column, Info, Row, Values
from gridnash.loop.factors import Factors
from gridnash.loop.limits import measurements
from gridnash.pandapower._flow import Matrices
from gridnash.pandapower._limits import NetLimits
from gridnash.pandapower._plant import Plant
from gridnash.pandapower._slots import Layout, Solved
from gridnash.pandapower._twin import Solver, Twin
from gridnash.pandapower._wiring import FEEDS

_DIVERGED = (LoadflowNotConverged, OPFNotConverged, NetCalculationNotConverged)
# In MW: a change that shows in any net, and upsets none.
_NUDGE = 1e-3


class Trials:
    """Each begins from the net as it stands. `plant` is the real one, and `index` that of its controller."""

    def __init__(self, net: pandapowerNet, index: int, plant: Plant, labels: pd.Index[Any], info: Info) -> None:
        self._net, self._index, self._plant, self._labels = net, index, plant, labels
        self.limits = NetLimits(net)
        self.present: int | None = None
        """The slot whose time step the net is in."""
        self._solver, self._goes_by_label = Solver(), True
        self._kept: Twin | None = None
        self._known: dict[tuple[int, bytes], tuple[Values, Values | None]] = {}
        self._factors = Factors(info, self.limits.limits)
        self._layout: Layout | None = None
        self._solved: dict[int, Solved] = {}
        """By slot, while the matrices give what the net itself does."""
        self._driven: set[Device] | None = None

    def begin(self, slot: int, time: Hashable, solver: Solver) -> None:
        self.present, self._solver, self._goes_by_label = slot, solver, time == self._labels[slot]
        self._kept, self._known, self._layout = None, {}, None
        self._solved = {number: solved for number, solved in self._solved.items() if number >= slot}
        if self._driven is None:
            self._check_obedience(slot)
            self._driven = self._find_driven(slot)

    def truth(self) -> dict[Column, float]:
        """Of the present slot: the demands, and the power of each renewable that a profile or a controller sets."""
        assert self.present is not None and self._driven is not None
        if _acts_late(self._net.controller.drop(self._index)):
            twin = next(self.walk(self.present, 1, afresh=True))
            with suppress(ControllerNotConverged, *_DIVERGED):
                twin.solve({})
            own = twin.plant.own(twin.net)
        else:
            self._plant.take_inverters_profiles(self._net)
            own = self._plant.own(self._net)
        return {column: value for column, value in own.items() if not column[1] or column[:2] in self._driven}

    def measure(self, slot: int, rows: list[Row]) -> Linearised:
        """The net itself solves a probe's first slot. Later ones that stand alone start from earlier solutions."""
        known, self._known, found = self._known, {}, []
        twin = next(self.walk(slot, 1))
        for number, row in enumerate(rows, start=slot):
            key = number, np.round(np.array(list(row.values())) * self._plant.wiring.megawatts, 10).tobytes()
            if twin.is_stateless and key in known:
                self._known[key] = known[key]
            elif number > slot and number in self._solved and self._solved[number].move(row):
                self._known[key] = self._solved[number].values, self._solved[number].gradient()
            else:
                if number > slot:
                    twin.enter(*self._time(number))
                self._known[key] = self._solve(twin, number, row)
            found.append(self._known[key])
        values, gradients = zip(*found, strict=True)
        return self._factors.attached(measurements(self.limits.limits, np.array(values)), gradients)

    def _solve(self, twin: Twin, slot: int, row: Row) -> tuple[Values, Values | None]:
        values, earlier = self._measure(twin, row), self._solved.pop(slot, None)
        if not twin.keeps_matrices or (earlier and not (earlier.move(row) and earlier.agrees(values))):
            # The user or a controller has changed the net.
            self._solved.clear()
        if not Matrices.exist(twin.net) or not (twin.keeps_matrices or self._factors.are_needed(values)):
            return values, None
        if self._layout is None or not twin.keeps_matrices:
            self._layout = Layout(twin.net, self._plant.wiring, Matrices(twin.net, self.limits), self._factors)
        solved = Solved(twin.net, self._layout, row)
        if not solved.agrees(values):
            return values, None
        # The matrices hold loads at their power, whatever the voltage.
        if twin.keeps_matrices and not twin.net.load.filter(like="const_").to_numpy(float).any():
            self._solved[slot] = solved
        return values, solved.gradient()

    def walk(self, slot: int, slots: int, afresh: bool = False) -> Iterator[Twin]:
        """One copy, as it enters each of these slots."""
        twin, is_new = self._kept, afresh or self._kept is None
        if twin is None or afresh:
            plant = Plant(self._plant.wiring, self._plant.profiles, None if afresh else self._plant.clear)
            twin = Twin(self._net, self._index, plant, self._solver)
            self._kept = twin if twin.is_stateless and not afresh else self._kept
        for number in range(slot, slot + slots):
            move = twin.stand_at if is_new and number == slot == self.present else twin.enter
            move(*self._time(number))
            yield twin

    def _time(self, slot: int) -> tuple[Hashable, Hashable]:
        return self._labels[slot], self._labels[slot] if self._goes_by_label else slot

    def _measure(self, twin: Twin, row: Row) -> Values:
        try:
            twin.solve(row)
        except _DIVERGED:
            raise SimulationError(
                f"the power flow of slot {twin.plant.label} diverged under a probe; check the units, and give the "
                "microgrids an `import_max` and `export_max` that the net can carry at all"
            ) from None
        except ControllerNotConverged:
            raise SimulationError(
                f"the net's controllers did not come to rest in slot {twin.plant.label} under a probe; "
                "widen their dead bands, or raise `max_iter` of `run_timeseries`"
            ) from None
        return self.limits.signed(twin.net)

    def _find_driven(self, slot: int) -> set[Device]:
        """The renewables whose power is written anew in a time step."""
        twin, wiring = next(self.walk(slot, 1, afresh=True)), self._plant.wiring
        cells = [(device, *wiring.devices[device], key) for device in wiring.renewables for key in ("p_mw", "scaling")]
        marks = [twin.net[table].at[row, key] + _NUDGE for _, table, row, key in cells]
        for (_, table, row, key), mark in zip(cells, marks, strict=True):
            twin.net[table][key] = twin.net[table][key].astype(float)
            twin.net[table].at[row, key] = mark
        twin.enter(*self._time(slot))
        twin.plant.take_inverters_profiles(twin.net)
        if _acts_late(twin.net.controller.drop(self._index)):
            with suppress(ControllerNotConverged, *_DIVERGED):
                twin.solve({})
        return {
            device
            for (device, table, row, key), mark in zip(cells, marks, strict=True)
            if abs(twin.net[table].at[row, key] - mark) > _NUDGE * 1e-3
        }

    def _check_obedience(self, slot: int) -> None:
        """Gives each device a setpoint near its own value, and refuses one that the power flow does not keep."""
        twin, wiring = next(self.walk(slot, 1, afresh=True)), self._plant.wiring
        net, setpoints = twin.net, dict[Column, float]()
        for device in sorted(wiring.devices.keys() - twin.plant.behind_inverters(net)):
            table, row = wiring.devices[device]
            element = net[table].loc[row].dropna()
            low, high = element.get("min_p_mw", -np.inf), element.get("max_p_mw", np.inf)
            megawatts = np.clip(max(element.get("p_mw", 0), 0) + _NUDGE, low, high) * (element["scaling"] or 1)
            setpoints[*device, "power"] = wiring.kinds[device].feeds * FEEDS[table] * megawatts / wiring.megawatts
        try:
            twin.solve(setpoints)
        except _DIVERGED:
            return
        except ControllerNotConverged:
            strays = twin.plant.overruled
        else:
            results = twin.plant.results(net)
            twin.plant.overruled = []
            twin.plant.control_step(net)
            strays = twin.plant.overruled + [
                column[:2]
                for column, power in setpoints.items()
                if _is_fed(net, *wiring.devices[column[:2]])
                and abs(results[column] - power) * wiring.megawatts > _NUDGE / 10
            ]
        if strays:
            table, row = wiring.devices[stray := min(strays)]
            raise InputError(
                f"{'.'.join(stray)}: {table} {row} does not keep the power that it is given, as it is a slack or "
                "another controller sets it; end that, or leave it out of the microgrid"
            )


def _acts_late(controllers: pd.DataFrame) -> bool:
    """Whether some controller may set a load or a source only between the power flows."""
    return any(
        type(control) is not ConstControl and not isinstance(control, TrafoController | DERController)
        for control in controllers["object"][controllers["in_service"].astype(bool)]
    )


def _is_fed(net: pandapowerNet, table: str, row: int) -> bool:
    """Whether it is live, and its result its setpoint. That of a load may follow the voltage."""
    is_live = net[table].at[row, "in_service"] and pd.notna(net.res_bus.va_degree[net[table].at[row, "bus"]])
    return bool(table != "load" and is_live)
