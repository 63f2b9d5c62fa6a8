"""The closed loop around a model."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd

from gridnash._errors import GridnashWarning, InputError
from gridnash.client.devices import Device, check_wiring
from gridnash.client.history import History
from gridnash.client.inputs import ByDevice
from gridnash.client.quote import Market
from gridnash.client.results import WATTS, Info, Row
from gridnash.client.run import Client
from gridnash.client.times import Time, instant, slot_start
from gridnash.gridlabd._model import LOADS, Model
from gridnash.loop.loop import PURCHASE_TOLERANCE, Forecast, Loop

_METERS = ["meter", "triplex_meter"]
_CLASSES = {
    "generators": ["diesel_dg", "inverter"],
    "renewables": ["inverter"],
    "batteries": ["inverter"],
    "vehicles": LOADS,
    "heat_pumps": LOADS,
    "flexible_loads": LOADS,
}

_ADVICE = {
    "battery": "check `rated_power`, `battery_capacity` and `reserve_state_of_charge`; "
    "each way it keeps about `inverter_efficiency` times the root of `round_trip_efficiency`",
    "device": "check its rating and phases, that no player or schedule sets it, and a solar plant's weather",
    "microgrid": "check that all its loads and devices, and nothing else, lie behind its meter; nothing is shed",
}


@dataclass(frozen=True, kw_only=True)
class Microgrid:
    """Where a microgrid of the scenario is in the model. Objects go by their names."""

    meter: str
    """The `meter` or `triplex_meter` behind which all its loads and devices lie."""
    devices: Mapping[str, str | tuple[str, str]] = field(default_factory=dict)
    """An `inverter` and its `battery` for a battery, an `inverter` for a renewable, that or a `diesel_dg` for a
    generator, and a `load` or `triplex_load` for any other device."""


class Feeder:
    """Loads a model, and steps it one slot at a time from its `starttime`. Close it, or use it in a `with` block.

    Args:
        model: The path of a GLM file. Files that it names are relative to its folder.
        demand: A row for each slot of the simulation and a column per microgrid, in the scenario's unit.
        prices: The market.
        renewables: The available power, with the rows of `demand`.
        forecasts: Further series by device and key, such as `{("north", "pump"): {"heat_demand": series}}`.
        forecast: What plans are told. By default these tables; with "history", only the rows up to the present.
        first: The row at which the model starts. Earlier rows are the past.
        commit_slots: The slots carried out before planning again. Default: the scenario's.
        start: The time of row 0, if the labels are no times. By default it follows from the model's `starttime`.
        settle: Whether to ask the market for the prices of the measured purchases, and tell the daemon.
        purchase_tolerance: The share of its peak demand by which a microgrid may miss its plan without a warning.
    """

    def __init__(
        self,
        model: str | os.PathLike[str],
        client: Client,
        microgrids: Mapping[str, Microgrid],
        demand: Forecast,
        *,
        prices: Market | None = None,
        renewables: ByDevice | None = None,
        forecasts: ByDevice | None = None,
        forecast: str | None = None,
        first: int = 0,
        commit_slots: int | None = None,
        start: Time | None = None,
        settle: bool = True,
        purchase_tolerance: float = PURCHASE_TOLERANCE,
    ) -> None:
        info = client.info
        check_wiring({name: grid.devices for name, grid in microgrids.items()}, info)
        self._loop = Loop(
            client,
            demand,
            renewables=renewables,
            forecasts=forecasts,
            prices=prices,
            forecast=forecast,
            commit_slots=commit_slots,
            start=start,
            settle=settle,
            purchase_tolerance=purchase_tolerance,
        )
        self._kinds, self._watts, self._hours = self._loop.devices, WATTS[info.power_unit], info.slot_hours
        self._meters = {name: grid.meter for name, grid in microgrids.items()}
        self._objects: dict[Device, str] = {}
        self._batteries: dict[Device, str] = {}
        self._slot = first
        self._model = Model(Path(model).absolute(), 60 * info.slot_minutes)
        try:
            self._claim(microgrids)
            self._compare_clocks(self._model.clock.start(lambda time: instant(time, info)), info)
        except BaseException:
            self.close()
            raise

    @property
    def gld(self) -> Any:
        """The `gridlabd.GridLabD` that runs the model. After a step, it stands a second before the slot's end."""
        return self._model.gld

    @property
    def history(self) -> History:
        """The dispatches, and what the model did with them."""
        return self._loop.history

    def step(self) -> None:
        """Carries out the next slot, planning first if that is due."""
        model = self._model
        setpoints = self._loop.step(self._slot, self._energies())
        metered = {name: model.metered(meter) for name, meter in self._meters.items()}
        for device, name in self._objects.items():
            watts = self._kinds[device].feeds * setpoints[*device, "power"] * self._watts
            if battery := self._batteries.get(device):
                watts = model.store(name, battery).possible(model.energy(battery), watts, self._hours)
            reactive = setpoints.get((*device, "reactive"))
            model.set_output(name, watts, None if reactive is None else reactive * self._watts)
        model.advance()
        measured: Row = {
            (name, "", "purchase"): (model.metered(meter) - metered[name]) / self._hours / self._watts
            for name, meter in self._meters.items()
        }
        for device, name in self._objects.items():
            measured[*device, "power"] = self._kinds[device].feeds * model.output(name) / self._watts
            if (*device, "reactive") in setpoints:
                measured[*device, "reactive"] = model.reactive(name) / self._watts
        # Whatever the setpoints say, the loads have drawn all that they wanted.
        measured |= {(name, "", "shed"): 0.0 for name in self._meters}
        self._slot += 1
        self._loop.record(measured | self._energies(), self._advice)

    def run(self, slots: int | None = None) -> History:
        """Carries out so many slots; by default, all that the forecast has left."""
        for _ in range(len(self._loop.index) - self._slot if slots is None else slots):
            self.step()
        return self.history

    def close(self) -> None:
        """Ends GridLAB-D, which then writes what its recorders still hold."""
        self._model.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _claim(self, microgrids: Mapping[str, Microgrid]) -> None:
        for name, grid in microgrids.items():
            self._model.claim(grid.meter, _METERS, f"{name}.meter")
            for key, objects in grid.devices.items():
                device, place, table = (name, key), f"{name}.{key}", self._kinds[name, key].table
                names = [objects] if isinstance(objects, str) else list(objects)
                if len(names) != (2 if table == "batteries" else 1):
                    raise InputError(f"{place}: is {objects!r}; give a battery as (inverter, battery), else one name")
                self._objects[device] = self._model.claim(names[0], _CLASSES[table], place)
                if table == "batteries":
                    self._batteries[device] = self._model.claim(names[1], ["battery"], place)

    def _compare_clocks(self, clock: pd.Timestamp, info: Info) -> None:
        if self._loop.start is None:
            self._loop.start = slot_start(clock, -self._slot, info)
        elif (start := slot_start(self._loop.start, self._slot, info)) != clock:
            note = f"the forecasts begin at {start}, but the model's `starttime` is {clock}"
            warnings.warn(note, GridnashWarning, stacklevel=1)

    def _energies(self) -> Row:
        return {(*device, "energy"): self._model.energy(at) / self._watts for device, at in self._batteries.items()}

    def _advice(self, device: Device) -> str:
        return _ADVICE["battery" if device in self._batteries else "device" if device[1] else "microgrid"]
