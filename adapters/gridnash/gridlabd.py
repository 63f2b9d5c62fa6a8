"""GridLAB-D: a model whose inverters, generators and loads follow the setpoints, through its own Python package."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from math import sqrt
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import pandas as pd

from gridnash._errors import GridnashWarning, InputError, SimulationError, needs_extra
from gridnash.client.history import History, Row
from gridnash.client.inputs import ByDevice
from gridnash.client.kinds import Device, check_wiring, devices_of
from gridnash.client.results import WATTS
from gridnash.client.run import Client, Market
from gridnash.client.times import Time, instant
from gridnash.loop.loop import Forecast, Loop
from gridnash.loop.storage import Store
from gridnash.loop.tracking import PURCHASE_TOLERANCE

with needs_extra("gridlabd"):
    import gridlabd

__all__ = ["Feeder", "Microgrid"]

_METERS = ["meter", "triplex_meter"]
_LOADS = ["load", "triplex_load"]
_CLASSES = {
    "generators": ["diesel_dg", "inverter"],
    "renewables": ["inverter"],
    "batteries": ["inverter"],
    "vehicles": _LOADS,
    "heat_pumps": _LOADS,
    "flexible_loads": _LOADS,
}

_ADVICE = {
    "battery": "check `rated_power`, `battery_capacity` and `reserve_state_of_charge`; "
    "each way it keeps about `inverter_efficiency` times the root of `round_trip_efficiency`",
    "device": "check its rating and phases, that no player or schedule sets it, and a solar plant's weather",
    "microgrid": "check that all its loads and devices, and nothing else, lie behind its meter; nothing is shed",
}

# GridLAB-D runs on to its next event, whatever step it is asked for, so a player makes one where each step ends.
# Values are read as text, by default with six digits.
_ADDITIONS = """
#set double_format=%+.15lg
#set complex_format=%+.15lg%+.15lg%c
module tape;
class gridnash_clock {{ double tick; }}
object gridnash_clock {{ object player {{ property tick; file "{ticks}"; loop 1000000000; }}; }}
"""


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
        demand: The forecast for the whole simulation, a column per microgrid, in the scenario's unit.
        prices: The market.
        renewables: The available power, with the rows of `demand`.
        forecasts: Further series by device and key, such as `{("north", "pump"): {"heat_demand": series}}`.
        commit_slots: The slots carried out before planning again.
        start: The time of the first row, if the labels are no times. Default: the model's `starttime`.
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
        commit_slots: int = 1,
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
            commit_slots=commit_slots,
            start=start,
            settle=settle,
            purchase_tolerance=purchase_tolerance,
        )
        self._kinds, self._watts, self._hours = devices_of(info), WATTS[info.power_unit], info.slot_hours
        self._meters = {name: grid.meter for name, grid in microgrids.items()}
        self._objects: dict[Device, str] = {}
        self._batteries: dict[Device, str] = {}
        self._slot = 0
        self._model = _Model(Path(model).absolute(), 60 * info.slot_minutes)
        try:
            self._claim(microgrids)
            self._compare_clocks(instant(self._model.start, info))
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
        setpoints = self._loop.setpoints(self._slot, self._energies())
        metered = {name: model.metered(meter) for name, meter in self._meters.items()}
        for device, name in self._objects.items():
            watts = self._kinds[device].feeds * setpoints[*device, "power"] * self._watts
            if battery := self._batteries.get(device):
                watts = model.store(name, battery).possible(model.energy(battery), watts, self._hours)
            model.set_output(name, watts)
        model.advance()
        measured: Row = {
            (name, "", "purchase"): (model.metered(meter) - metered[name]) / self._hours / self._watts
            for name, meter in self._meters.items()
        }
        for device, name in self._objects.items():
            measured[*device, "power"] = self._kinds[device].feeds * model.output(name) / self._watts
        measured |= {(*device, "energy"): energy for device, energy in self._energies().items()}
        self._slot += 1
        self._loop.record(self._slot - 1, measured, self._advice)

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

    def _compare_clocks(self, clock: pd.Timestamp) -> None:
        if self._loop.start is None:
            self._loop.start = clock
        elif self._loop.start != clock:
            note = f"the forecasts begin at {self._loop.start}, but the model's `starttime` is {clock}"
            warnings.warn(note, GridnashWarning, stacklevel=1)

    def _energies(self) -> dict[Device, float]:
        return {device: self._model.energy(battery) / self._watts for device, battery in self._batteries.items()}

    def _advice(self, device: Device) -> str:
        return _ADVICE["battery" if device in self._batteries else "device" if device[1] else "microgrid"]


class _Model:
    """The engine, in W and Wh.

    What is set takes effect at the next time that it solves. So between slots it stands a second before the next
    one, and its energies are carried over that second.
    """

    def __init__(self, path: Path, seconds: int) -> None:
        if not path.is_file():
            raise InputError(f"model: {path} is no file")
        self._seconds, self._classes = seconds, dict[str, str]()
        self._hours_short = 0.0
        self._folder = TemporaryDirectory(prefix="gridnash-")
        additions, ticks = Path(self._folder.name, "gridnash.glm"), Path(self._folder.name, "ticks.player")
        additions.write_text(_ADDITIONS.format(ticks=ticks.as_posix()), encoding="utf-8")
        self.gld = gridlabd.GridLabD()
        self.gld.set_working_directory(str(path.parent))
        if self.gld.load_glm([str(path), str(additions)]):
            fault = self._errors()
            self.close()
            raise InputError(f"GridLAB-D cannot load {path}: {fault}; `gridlabd.GridLabD(verbose=True)` tells the line")
        self.start = pd.Timestamp(self.gld.get_time()[1])
        # It tells the offset of some zones only. The others are taken to be the scenario's.
        if self.start.tz is None and self.gld.global_getvar("starttime").endswith("UTC"):
            self.start = self.start.tz_localize("UTC")
        ticks.write_text(f"{self.start:%Y-%m-%d %H:%M:%S},0\n+{seconds - 1}s,1\n+1s,0\n")

    def claim(self, name: str, classes: list[str], place: str) -> str:
        found = next((kind for kind in classes if name in self.gld.get_object_names_by_class(kind)), None)
        if found is None:
            raise InputError(f"{place}: the model has no {' or '.join(classes)} {name!r}")
        if name in self._classes:
            raise InputError(f"{place}: {name} is used twice; give each its own")
        self._classes[name] = found
        if found == "inverter":
            self._set(name, "inverter_type", "FOUR_QUADRANT")
            self._set(name, "four_quadrant_control_mode", "CONSTANT_PQ")
        if found == "battery" and self._get(name, "use_internal_battery_model") is not True:
            raise InputError(f"{place}: {name} has no state of charge; give it `use_internal_battery_model true`")
        return name

    def set_output(self, name: str, watts: float) -> None:
        kind = self._classes[name]
        if kind == "inverter":
            self._set(name, "P_Out", float(watts))
            return
        keys = self._power_keys(name)
        for key in keys:
            active = (watts if kind == "diesel_dg" else -watts) / len(keys)
            self._set(name, key, complex(active, self._get(name, key).imag))

    def output(self, name: str) -> float:
        match self._classes[name]:
            case "inverter":
                return float(self._get(name, "VA_Out").real)
            case "diesel_dg":
                return float(self._get(name, "real_power_generation"))
        return -float(sum(self._get(name, key).real for key in self._power_keys(name)))

    def metered(self, meter: str) -> float:
        return float(
            self._get(meter, "measured_real_energy") + self._hours_short * self._get(meter, "measured_real_power")
        )

    def energy(self, battery: str) -> float:
        stored = self._get(battery, "state_of_charge") * self._get(battery, "battery_capacity")
        return float(stored + self._hours_short * self._get(battery, "internal_battery_load"))

    def store(self, inverter: str, battery: str) -> Store:
        capacity = self._get(battery, "battery_capacity")
        efficiency = (self._get(inverter, "inverter_efficiency") or 1) * sqrt(
            self._get(battery, "round_trip_efficiency") or 1
        )
        return Store(
            capacity=capacity,
            energy_min=capacity * max(self._get(battery, "reserve_state_of_charge"), 0),
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
        )

    def advance(self) -> None:
        for seconds in (1, self._seconds - 1) if self._hours_short else (self._seconds - 1,):
            due = pd.Timestamp(self.gld.get_time()[1]) + pd.Timedelta(seconds=seconds)
            try:
                self.gld.set_time_step(seconds)
                failed, time = self.gld.step()
                fault = self._errors() if failed else None
            except RuntimeError as error:
                raise SimulationError(
                    f"GridLAB-D has ended on its way to {due}, as when its power flow diverges"
                ) from error
            # A time without an offset jumps when the clocks change.
            if failed or abs((pd.Timestamp(time) - due).total_seconds()) not in ((0,) if due.tz else (0, 3600)):
                raise SimulationError(f"GridLAB-D did not reach {due}: {fault or 'is its `stoptime` before that?'}")
        self._hours_short = 1 / 3600

    def close(self) -> None:
        with suppress(RuntimeError):
            self.gld.exit_gld()
        self._folder.cleanup()

    def _power_keys(self, name: str) -> list[str]:
        match self._classes[name]:
            case "diesel_dg":
                return [f"power_out_{phase}" for phase in "ABC"]
            case "triplex_load":
                return ["constant_power_12"]
        return [f"constant_power_{phase}" for phase in "ABC" if phase in self._get(name, "phases")]

    def _get(self, name: str, key: str) -> Any:
        failed, value = self.gld.get_property(name, key)
        if failed:
            raise SimulationError(f"GridLAB-D cannot read {name}.{key}: {self._errors()}")
        return value

    def _set(self, name: str, key: str, value: object) -> None:
        if self.gld.set_property(name, key, value):
            raise SimulationError(f"GridLAB-D cannot set {name}.{key} to {value}: {self._errors()}")

    def _errors(self) -> str:
        return "; ".join([note["message"] for note in self.gld.get_messages() if note["type"] != "WARNING"][-3:])
