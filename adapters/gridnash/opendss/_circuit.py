"""Carries setpoints out, on the user's circuit and on a copy alike."""

from __future__ import annotations

from collections.abc import Mapping
from math import sqrt

from gridnash.client.devices import Device
from gridnash.client.results import Row
from gridnash.loop.storage import Store
from gridnash.opendss._engine import Diverged, Engine, class_of
from gridnash.opendss._shapes import Shape, averaged, reactive_range, shape_key
from gridnash.opendss._wiring import Wiring

# A share this close to the whole is the whole: the element is left as its owner has it.
_ROUNDING = 1e-7
# In kW. Less cannot be scaled to anything.
_NOTHING = 1e-6
# Generators of these models keep their kvar, whatever their power.
_FIXED_KVAR = ("4", "5")


class Circuit:
    """Loads and renewables stay on their own shapes, and are scaled or capped for a slot. The others are taken over.

    A `truth` has each microgrid's `demand` and each renewable's `available`, where the circuit has those.
    """

    def __init__(self, engine: Engine, wiring: Wiring, shapes: Mapping[str, Shape]) -> None:
        self.engine, self.shapes, self._wiring = engine, shapes, wiring
        self._lent: dict[str, dict[str, tuple[str, str]]] = {}
        self._choosing: set[Device] = set()

    def apply(self, setpoints: Row, truth: Row) -> dict[Device, float]:
        """Returns the kW that each device, and each microgrid's loads as the device "", were to feed in but cannot."""
        self.release()
        self._choosing = {(name, device) for name, device, key in setpoints if key == "reactive"}
        wiring, beyond = self._wiring, dict[Device, float]()
        for device, element in wiring.elements.items():
            wanted = setpoints[*device, "power"] * wiring.feeding(device)
            if (available := truth.get((*device, "available"))) is None:
                beyond[device] = wanted - self.set_output(element, wanted)
            else:
                beyond[device] = wanted - self._curtail(element, wanted, available * wiring.kilowatts)
            if (reactive := setpoints.get((*device, "reactive"))) is not None:
                self._set_reactive(element, reactive * wiring.kilowatts, wanted - beyond[device])
        for name, grid in wiring.microgrids.items():
            served = (setpoints[name, "", "demand"] - setpoints[name, "", "shed"]) * wiring.kilowatts
            demand = truth[name, "", "demand"] * wiring.kilowatts
            share = served / demand if abs(demand) > _NOTHING else 1.0
            for load in grid.loads if abs(share - 1) > _ROUNDING else ():
                self._scale(load, share)
            beyond[name, ""] = share * demand - served
        return beyond

    def solve(self) -> None:
        """Moves the clock and the storage on by a slot."""
        solution = self.engine.dss.Solution
        solution.StepSize(3600 * self._wiring.hours)
        solution.Number(1)
        with averaged(self.engine, self.shapes, solution.DblHour(), self._wiring.hours):
            solution.Solve()
        self._check()

    def solve_again(self) -> None:
        """The slot that has just ended, with the controls held."""
        solution = self.engine.dss.Solution
        with averaged(self.engine, self.shapes, solution.DblHour() - self._wiring.hours, self._wiring.hours):
            solution.SolveNoControl()
        self._check()

    def release(self, *classes: str) -> None:
        """Ends the shedding and curtailing of a slot. What the user has written since then stays."""
        for element in [element for element in self._lent if not classes or class_of(element) in classes]:
            now = {key: (self.engine.get(element, key), *values) for key, values in self._lent.pop(element).items()}
            self.engine.edit(element, {key: own if found == lent else found for key, (found, own, lent) in now.items()})

    def set_output(self, element: str, kilowatts: float) -> float:
        """Takes an element off its own shape or dispatch rule. Returns what it will feed in."""
        engine = self.engine
        if class_of(element) == "storage":
            kilowatts = self._within_store(element, kilowatts)
            engine.edit(element, {"DispMode": "External", "kW": kilowatts})
        elif class_of(element) == "load":
            engine.edit(
                element, {"Status": "Fixed", "kW": -kilowatts / growth(engine), "PF": engine.get(element, "PF")}
            )
        else:
            kept = {"kvar": engine.get(element, "kvar")} if engine.get(element, "Model") in _FIXED_KVAR else {}
            kept |= reactive_range(engine, element)
            if (key := shape_key(engine, element)) and self.shapes[engine.get(element, key)].is_actual:
                # Once fixed, it would go on reading 1 as its actual power.
                engine.edit(element, {key: "default"})
            engine.edit(element, {"Status": "Fixed", "DispMode": "Default", "kW": kilowatts} | kept)
        return kilowatts

    def measured(self) -> Row:
        wiring, measured = self._wiring, dict[tuple[str, str, str], float]()
        for name, grid in wiring.microgrids.items():
            elements = [*grid.loads, *grid.devices.values()]
            measured[name, "", "purchase"] = sum(map(self.engine.drawn, elements)) / wiring.kilowatts
            for device, element in grid.devices.items():
                measured[name, device, "power"] = -self.engine.drawn(element) / wiring.feeding((name, device))
                if (name, device) in self._choosing:
                    measured[name, device, "reactive"] = (
                        -sum(self.engine.select(element).Powers()[1::2]) / wiring.kilowatts
                    )
                if class_of(element) == "storage":
                    measured[name, device, "energy"] = self.energy(element)
        return measured

    def energy(self, element: str) -> float:
        return self.engine.number(element, "kWhStored") / self._wiring.kilowatts

    def _check(self) -> None:
        if not self.engine.dss.Solution.Converged():
            raise Diverged("the power flow diverged; limit `import_max` and `export_max` to what the feeder carries")

    def _set_reactive(self, element: str, kvar: float, kilowatts: float) -> None:
        if class_of(element) in ("pvsystem", "storage"):
            self.engine.edit(element, {"kvar": kvar})
        elif abs(kilowatts) > _NOTHING:
            # A shape scales both of its powers, and a load counts both as drawn.
            self.engine.edit(element, {"kvar": kvar / kilowatts * self.engine.number(element, "kW")})

    def _curtail(self, element: str, kilowatts: float, available: float) -> float:
        if available < _NOTHING or kilowatts >= available * (1 - _ROUNDING):
            return available
        kilowatts = max(kilowatts, 0.0)
        if class_of(element) == "pvsystem":
            self.lend(element, {"%Pmpp": 100 * kilowatts / self.engine.number(element, "Pmpp")})
        else:
            self._scale(element, kilowatts / available)
        return kilowatts

    def _scale(self, element: str, share: float) -> None:
        """Of a load or generator, for one slot."""
        engine, key = self.engine, shape_key(self.engine, element)
        if key and (shape := self.shapes[engine.get(element, key)]).is_actual:
            # Such a shape heeds no kW, and may be shared. So the element gets one of its own.
            name, means = f"gridnash_{element.replace('.', '_')}".lower(), self._means(shape)
            verb = "Edit" if name in engine.dss.LoadShape.AllNames() else "New"
            active, reactive = (share * means.get(series, 0.0) for series in ("Pmult", "Qmult"))
            engine.dss.Text.Command(
                f'{verb} "LoadShape.{name}" NPts=1 UseActual=Yes Mult=[{active}] QMult=[{reactive}]'
            )
            self.lend(element, {key: name} | reactive_range(engine, element))
        else:
            keeps_kvar = class_of(element) == "generator" and engine.get(element, "Model") in _FIXED_KVAR
            shares = {"kW": share, "kvar": 1.0 if keeps_kvar else share}
            powers = {key: part * engine.number(element, key) for key, part in shares.items()}
            self.lend(element, {**powers, **reactive_range(engine, element)})

    def _means(self, shape: Shape) -> dict[str, float]:
        return shape.means(self.engine.dss.Solution.DblHour(), self._wiring.hours)

    def lend(self, element: str, values: Mapping[str, object]) -> None:
        """Writes them until `release`."""
        earlier = self._lent.get(element, {})
        own = {key: earlier[key][0] if key in earlier else self.engine.get(element, key) for key in values}
        self.engine.edit(element, values)
        self._lent[element] = earlier | {key: (own[key], self.engine.get(element, key)) for key in values}

    def _within_store(self, element: str, kilowatts: float) -> float:
        """OpenDSS would deliver the full power for a whole step, even if the store runs empty or full within it."""
        engine, hours = self.engine, self._wiring.hours
        own, stored = store(engine, element, 1.0), engine.number(element, "kWhStored")
        idling = engine.number(element, "%IdlingkW") / 100 * engine.number(element, "kWRated")
        most_out = min((stored - own.energy_min) / hours * own.discharge_efficiency - idling, own.discharge_max)
        most_in = min((own.capacity - stored) / hours / own.charge_efficiency + idling, own.charge_max)
        return min(max(kilowatts, -most_in), max(most_out, 0.0))


def store(engine: Engine, element: str, kilowatts: float) -> Store:
    """In a unit of so many kW. Without its idling losses, which a scenario cannot express."""
    apparent, given = engine.number(element, "kVA"), engine.given(element)
    # What the inverter has left beside its reactive power.
    if engine.get(element, "WattPriority") == "Yes":
        room = apparent
    elif "kvar" in given:
        room = sqrt(max(apparent**2 - given["kvar"] ** 2, 0.0))
    else:
        room = apparent * abs(given.get("pf", 1.0))
    rating = min(engine.number(element, "kWRated") * engine.number(element, "%kWRated") / 100, room) / kilowatts
    capacity = engine.number(element, "kWhRated") / kilowatts
    return Store(
        capacity=capacity,
        energy_min=engine.number(element, "%Reserve") / 100 * capacity,
        charge_max=rating,
        discharge_max=rating,
        charge_efficiency=engine.number(element, "%EffCharge") / 100,
        discharge_efficiency=engine.number(element, "%EffDischarge") / 100,
    )


def growth(engine: Engine) -> float:
    """What a load's kW is multiplied by in this year, even if it is fixed."""
    solution = engine.dss.Solution
    return float((1 + solution.PctGrowth() / 100) ** (solution.Year() - 1)) if solution.Year() else 1.0
