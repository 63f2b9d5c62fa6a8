"""The engine in the scenario's units: the one place where units and signs change."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from opendssdirect import DSSException
from opendssdirect.enums import SolveModes

from gridnash._errors import InputError, SimulationError
from gridnash.loop.storage import Store
from gridnash.opendss._shapes import averaged

# What takes a device off its own load shape or dispatch rule.
_OBEDIENCE = {"storage": {"DispMode": "External"}, "generator": {"Status": "Fixed"}, "load": {"Status": "Fixed"}}

# The modes with a clock, by the shape that they follow. Yearly and duty mode fall back on a daily shape.
_MODES = {"yearly": SolveModes.Yearly, "daily": SolveModes.Daily, "duty": SolveModes.DutyCycle}
_SHAPED = ("load", "generator", "pvsystem", "storage")


class _Diverged(Exception):
    pass


class Circuit:
    def __init__(self, dss: Any, kilowatts: float, hours: float) -> None:
        self._dss, self._kilowatts, self._hours = dss, kilowatts, hours
        self._claimed: set[str] = set()

    def claim(self, element: str, classes: list[str], place: str) -> None:
        if class_of(element) not in classes or self._dss.Circuit.SetActiveElement(element) < 0:
            raise InputError(f"{place}: the circuit has no {' or '.join(classes)} {element!r}; write Class.name")
        if element.lower() in self._claimed:
            raise InputError(f"{place}: {element} is used twice; give each its own")
        self._claimed.add(element.lower())

    def take_over(self, element: str) -> None:
        self._set(element, _OBEDIENCE.get(class_of(element), {}))

    def set_output(self, element: str, power: float) -> None:
        kilowatts = power * self._kilowatts
        if class_of(element) == "pvsystem":
            self._set(element, {"%Pmpp": 100 * kilowatts / self.number(element, "Pmpp")})
        elif class_of(element) == "storage":
            self._set(element, {"kW": self._within_store(element, kilowatts)})
        elif class_of(element) == "load":
            self._set(element, {"kW": -kilowatts, "PF": self.get(element, "PF")})
        else:
            self._set(element, {"kW": kilowatts})

    def output(self, element: str) -> float:
        self._dss.Circuit.SetActiveElement(element)
        return -float(sum(self._dss.CktElement.Powers()[::2])) / self._kilowatts

    def energy(self, element: str) -> float:
        return self.number(element, "kWhStored") / self._kilowatts

    def set_energy(self, element: str, energy: float) -> None:
        self._set(element, {"kWhStored": energy * self._kilowatts})

    def store(self, element: str) -> Store:
        """Without its idling losses, which a scenario cannot express."""
        capacity = self.number(element, "kWhRated") / self._kilowatts
        rating = min(self.number(element, "kWRated"), self.number(element, "kVA")) / self._kilowatts
        return Store(
            capacity=capacity,
            energy_min=self.number(element, "%Reserve") / 100 * capacity,
            charge_max=rating,
            discharge_max=rating,
            charge_efficiency=self.number(element, "%EffCharge") / 100,
            discharge_efficiency=self.number(element, "%EffDischarge") / 100,
        )

    @contextmanager
    def holding(self, loads: Sequence[str], power: float) -> Iterator[None]:
        """Takes loads off their shapes and has them draw `power` together, in proportion to their ratings."""
        before = {load: {key: self.get(load, key) for key in ("kW", "PF", "Status")} for load in loads}
        rating = sum(float(values["kW"]) for values in before.values())
        try:
            for load, values in before.items():
                share = float(values["kW"]) / rating if rating else 1 / len(loads)
                self._set(load, values | {"kW": share * power * self._kilowatts, "Status": "Fixed"})
            yield
        finally:
            for load, values in before.items():
                self._set(load, values)

    def solve(self) -> None:
        """Moves the clock and the storage on by a slot."""
        solution = self._dss.Solution
        self._choose_mode()
        solution.StepSize(3600 * self._hours)
        solution.Number(1)
        with averaged(self._dss, self._hours) as hold:
            hold(solution.DblHour())
            solution.Solve()
        if not solution.Converged():
            raise _Diverged("the power flow diverged; limit `import_max` and `export_max` to what the feeder carries")

    @contextmanager
    def trial(self) -> Iterator[Callable[[int], bool]]:
        """Gives a function that solves a slot, counted from now, and tells whether that converged.

        The storage and the meters stay as they are. The clock, the taps and the capacitors are put back.
        """
        dss = self._dss
        self._choose_mode()
        hour = dss.Solution.DblHour()
        taps = {regulator.Name(): regulator.TapNumber() for regulator in dss.RegControls}
        states = {capacitor.Name(): capacitor.States() for capacitor in dss.Capacitors}

        def solve(slot: int) -> bool:
            hold(hour + slot * self._hours)
            dss.Solution.DblHour(hour + (slot + 1) * self._hours)
            dss.Solution.SolveSnap()
            return bool(dss.Solution.Converged())

        try:
            with averaged(dss, self._hours) as hold:
                yield solve
        finally:
            dss.Solution.DblHour(hour)
            for regulator in dss.RegControls:
                regulator.TapNumber(taps[regulator.Name()])
            for capacitor in dss.Capacitors:
                capacitor.States(states[capacitor.Name()])

    @contextmanager
    def stand_in(self, element: str) -> Iterator[Callable[[float], None]]:
        """Gives a function that feeds any power in at an element's terminals. Its generator is disabled afterwards."""
        name, generators = f"gridnash_{element.replace('.', '_')}".lower(), self._dss.Generators
        if name not in generators.AllNames():
            self._dss.Text.Command(f'New "Generator.{name}" Model=1 Status=Fixed Vminpu=0.5 Vmaxpu=2')
        terminals = {key: self.get(element, key) for key in ("Phases", "Bus1", "Conn", "kV")}
        self._set(f"Generator.{name}", terminals | {"kW": 0, "PF": self.get(element, "PF"), "Enabled": "Yes"})

        def feed(power: float) -> None:
            self._set(f"Generator.{name}", {"kW": power * self._kilowatts})

        try:
            yield feed
        finally:
            self._set(f"Generator.{name}", {"Enabled": "No"})

    @contextmanager
    def changed(self, element: str, values: Mapping[str, object]) -> Iterator[None]:
        before = {key: self.get(element, key) for key in values}
        try:
            self._set(element, values)
            yield
        finally:
            self._set(element, before)

    def _choose_mode(self) -> None:
        """Storage is integrated only in a mode with a clock."""
        solution = self._dss.Solution
        if solution.Mode() in _MODES.values():
            return
        elements = [name for name in self._dss.Circuit.AllElementNames() if class_of(name) in _SHAPED]
        given = {key.lower() for element in elements for key in self._given(element)}
        mode = next((mode for key, mode in _MODES.items() if key in given), SolveModes.Daily)
        # Choosing a mode puts the clock back.
        hour = solution.DblHour()
        solution.Mode(mode)
        solution.DblHour(hour)

    def _within_store(self, element: str, kilowatts: float) -> float:
        """OpenDSS would deliver the full power for a whole step, even if the store runs empty or full within it."""
        capacity, stored = self.number(element, "kWhRated"), self.number(element, "kWhStored")
        idling = self.number(element, "%IdlingkW") / 100 * self.number(element, "kWRated")
        reserve = self.number(element, "%Reserve") / 100 * capacity
        most_out = (stored - reserve) / self._hours * self.number(element, "%EffDischarge") / 100 - idling
        most_in = (capacity - stored) / self._hours / (self.number(element, "%EffCharge") / 100) + idling
        return min(max(kilowatts, -most_in), max(most_out, 0.0))

    def _given(self, element: str) -> list[str]:
        """The properties that were set. Asked for its yearly shape, a load would tell the first daily one it had."""
        self._dss.Circuit.SetActiveElement(element)
        return [key for key, value in json.loads(self._dss.Element.ToJSON()).items() if value]

    def get(self, element: str, key: str) -> str:
        self._dss.Circuit.SetActiveElement(element)
        return str(self._dss.Properties.Value(key))

    def number(self, element: str, key: str) -> float:
        return float(self.get(element, key))

    def _set(self, element: str, values: Mapping[str, object]) -> None:
        if values:
            self._dss.Text.Command(f'Edit "{element}" ' + " ".join(f"{key}={value}" for key, value in values.items()))


def class_of(element: str) -> str:
    return element.partition(".")[0].lower()


@contextmanager
def failing_as(context: str) -> Iterator[None]:
    try:
        yield
    except (DSSException, _Diverged) as error:
        raise SimulationError(f"{context}: {error}") from error
