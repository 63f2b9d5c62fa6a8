"""GridLAB-D's engine, through its own Python package."""

from __future__ import annotations

from cmath import rect
from contextlib import suppress
from math import radians, sqrt
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gridlabd

from gridnash._errors import InputError, SimulationError
from gridnash.gridlabd._clock import Clock
from gridnash.loop.storage import Store

LOADS = ["load", "triplex_load"]

# GridLAB-D runs on to its next event, whatever step it is asked for, so a player makes one where each step ends.
# Values are read as text, by default with six digits.
_ADDITIONS = """
#set double_format=%+.15lg
#set complex_format=%+.15lg%+.15lg%c
module tape;
class gridnash_clock {{ double tick; timestamp moment; }}
object gridnash_clock {{ name gridnash_clock; object player {{ property tick; file "{ticks}"; loop 1000000000; }}; }}
"""


class Model:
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
        self.clock = Clock(self.gld, "gridnash_clock", "moment")
        self._time = self.clock.first
        ticks.write_text(f"{self._time}s,0\n+{seconds - 1}s,1\n+1s,0\n")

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
        if found in LOADS:
            for key in self._power_keys(name):
                if self._get(name, base := key.replace("constant", "base")):
                    raise InputError(f"{place}: {name} has a `{base}`, which would overwrite its setpoint; remove it")
        return name

    def set_output(self, name: str, watts: float, reactive: float | None = None) -> None:
        """Without `reactive`, that stays as it is."""
        kind = self._classes[name]
        if kind == "inverter":
            self._set(name, "P_Out", float(watts))
            if reactive is not None:
                self._set(name, "Q_Out", float(reactive))
            return
        keys = self._power_keys(name)
        for key in keys:
            share = (1 if kind == "diesel_dg" else -1) / len(keys)
            imaginary = self._complex(name, key).imag if reactive is None else share * reactive
            self._set(name, key, complex(share * watts, imaginary))

    def output(self, name: str) -> float:
        match self._classes[name]:
            case "inverter":
                return self._complex(name, "VA_Out").real
            case "diesel_dg":
                return float(self._get(name, "real_power_generation"))
        return -sum(self._complex(name, key).real for key in self._power_keys(name))

    def reactive(self, name: str) -> float:
        if self._classes[name] == "inverter":
            return self._complex(name, "VA_Out").imag
        sign = 1 if self._classes[name] == "diesel_dg" else -1
        return sign * sum(self._complex(name, key).imag for key in self._power_keys(name))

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
            self._time += seconds
            due = self.clock.text(self._time)
            try:
                self.gld.set_time_step(seconds)
                failed, _ = self.gld.step()
                fault = self._errors() if failed else None
                has_arrived = self.gld.global_getvar("clock") == due
            except RuntimeError as error:
                raise SimulationError(
                    f"GridLAB-D has ended on its way to {due}, as when its power flow diverges"
                ) from error
            if failed or not has_arrived:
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

    def _complex(self, name: str, key: str) -> complex:
        """The package would give the size and angle of a polar value as its real and imaginary parts."""
        text = self._get(name, key, typed=False).split()[0]
        parts = complex(f"{text[:-1]}j")
        if text[-1] in "ij":
            return parts
        return rect(parts.real, radians(parts.imag) if text[-1] == "d" else parts.imag)

    def _get(self, name: str, key: str, typed: bool = True) -> Any:
        failed, value = self.gld.get_property(name, key, typed)
        if failed:
            raise SimulationError(f"GridLAB-D cannot read {name}.{key}: {self._errors()}")
        return value

    def _set(self, name: str, key: str, value: object) -> None:
        if self.gld.set_property(name, key, value):
            raise SimulationError(f"GridLAB-D cannot set {name}.{key} to {value}: {self._errors()}")

    def _errors(self) -> str:
        return "; ".join([note["message"] for note in self.gld.get_messages() if note["type"] != "WARNING"][-3:])
