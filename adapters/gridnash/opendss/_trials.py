"""The circuit's loadings and voltages under a probe."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from opendssdirect import DSSException

from gridnash.client.devices import Device
from gridnash.client.results import Row, Values
from gridnash.loop.factors import Factors, Place
from gridnash.opendss._circuit import Circuit, growth
from gridnash.opendss._engine import Diverged, Engine, class_of
from gridnash.opendss._limits import CircuitLimits, Gauge
from gridnash.opendss._snapshot import Snapshot
from gridnash.opendss._wiring import Wiring

# OpenDSS's error when controls have not come to rest. The power flow itself is solved.
_RESTLESS = 485
_ITERATIONS = 200
# The step of a difference quotient, as a share of the element's rating, and the power flow's tolerance for it.
_STEP = 0.02
_TOLERANCE = 1e-8


class Trial:
    """Real steps on a copy of the circuit.

    A probe may ask more of an element than it can do, as it perturbs, or rests on a forecast. That part alone is fed in
    at the element's terminals, so that the values go on smoothly.
    """

    def __init__(self, copy: Engine, wiring: Wiring, snapshot: Snapshot, truth: Callable[[int], Row]) -> None:
        snapshot.build(copy)
        # A probe may lie further out than any real step.
        copy.dss.Solution.MaxIterations(max(copy.dss.Solution.MaxIterations(), _ITERATIONS))
        self._copy, self._wiring, self._snapshot, self._truth = copy, wiring, snapshot, truth
        self._circuit = Circuit(copy, wiring, snapshot.script.shapes)
        self._storage = copy.names("storage")
        self._surplus: dict[Device, float] = {}
        self._added: dict[tuple[str, str], str] = {}

    def repeat(self, slot: int, setpoints: Row) -> None:
        """Carries out the slot before the snapshot once more. That gives the controls what no script holds: their
        last outputs, and the actions that wait for a delay."""
        self.move_clock(-1)
        self._carry_out(slot, setpoints)
        self._circuit.release()
        self._copy.run(self._snapshot.state)

    def move_clock(self, slots: int) -> None:
        self._copy.dss.Solution.DblHour(max(self._snapshot.hour + slots * self._wiring.hours, 0.0))

    def values(
        self, limits: CircuitLimits, slot: int, rows: Sequence[Row], factors: Factors, gradients: dict[int, Values]
    ) -> Values:
        """Adds to `gradients` those of the slots that need them."""
        values, gauge = [], None
        for number, setpoints in enumerate(rows, start=slot):
            before = self._stores()
            is_solved = self._carry_out(number, setpoints)
            gauge = gauge or limits.gauge(self._copy)
            if not is_solved or limits.would_reject(signed := gauge.read()[1]):
                after = self._stores()
                self._insist(setpoints, before, is_solved)
                signed = gauge.read()[1]
                self._restore(after)
            values.append(signed)
            if number not in gradients and factors.are_needed(signed):
                with suppress(Diverged):
                    gradients[number] = self._gradient(gauge, factors.places)
        return np.array(values)

    def _gradient(self, gauge: Gauge, places: Sequence[Place]) -> Values:
        """With the controls held, by a load of its own beside each place's elements."""
        copy, wiring, stores, columns = self._copy, self._wiring, self._stores(), []
        tolerance = copy.dss.Solution.Convergence()
        copy.dss.Solution.Convergence(_TOLERANCE)
        try:
            self._circuit.solve_again()
            before = gauge.read()[1]
            for place in places:
                hosts = [wiring.elements[device] for device in place.devices] or wiring.microgrids[
                    place.microgrid
                ].loads
                sizes = {self._beside(host, "step"): _STEP * max(copy.number(host, "kVA"), 1.0) for host in hosts}
                for load, size in sizes.items():
                    copy.edit(load, {"kW": 0, "kvar": size} if place.is_reactive else {"kW": size, "kvar": 0})
                self._circuit.solve_again()
                columns.append((gauge.read()[1] - before) / (growth(copy) * sum(sizes.values()) or np.inf))
                for load in sizes:
                    copy.edit(load, {"kW": 0, "kvar": 0})
        finally:
            copy.dss.Solution.Convergence(tolerance)
            self._restore(stores)
        return wiring.kilowatts * np.array(columns).T

    def _beside(self, host: str, purpose: str) -> str:
        """A load of constant power at the terminals of an element."""
        if (host, purpose) not in self._added:
            copy, load = self._copy, f"Load.gridnash_{len(self._added)}"
            copy.dss.Text.Command(f"New {load} Model=1 Status=Fixed VMinpu=0.5 VLowpu=0.4 VMaxpu=2 kW=0 kvar=0")
            copy.edit(load, {key: copy.get(host, key) for key in ("Phases", "Bus1", "Conn", "kV")})
            self._added[host, purpose] = load
        return self._added[host, purpose]

    def _carry_out(self, slot: int, setpoints: Row) -> bool:
        """Tells whether that has a solution."""
        self._feed(self._circuit.apply(setpoints, self._truth(slot)))
        try:
            self._circuit.solve()
        except Diverged:
            return False
        except DSSException as error:
            if error.args[0] != _RESTLESS:
                raise
        return bool(self._copy.dss.Solution.Converged())

    def _insist(self, setpoints: Row, stores: Mapping[str, Mapping[str, str]], is_solved: bool) -> None:
        """Solves the slot again with each solar plant's whole setpoint fed in.

        Beyond the limits an inverter holds back, by its volt-watt curve, its kVA or its range of voltage. A little less
        power would then change nothing, and the plan could not tell which way the limits lie.
        """
        copy, wiring, beyond = self._copy, self._wiring, dict(self._surplus)
        gave = {element: -copy.drawn(element) for element in wiring.elements.values()}
        self._restore(stores)
        for device, element in wiring.elements.items():
            if class_of(element) == "storage":
                copy.edit(element, {"kW": setpoints[*device, "power"] * wiring.kilowatts - beyond.get(device, 0.0)})
            elif class_of(element) == "pvsystem" and copy.get(element, "Model") == "1":
                wanted = setpoints[*device, "power"] * wiring.kilowatts
                own = wanted - beyond.get(device, 0.0)
                own = min(own, max(gave[element], 0.0)) if is_solved else own
                self._circuit.lend(element, {"%Pmpp": 100 * own / copy.number(element, "Pmpp"), "VMaxpu": 2})
                beyond[device] = wanted - own
        self._feed(beyond)
        self._circuit.solve_again()

    def _stores(self) -> dict[str, dict[str, str]]:
        return {at: {key: self._copy.get(at, key) for key in ("kWhStored", "State")} for at in self._storage}

    def _restore(self, stores: Mapping[str, Mapping[str, str]]) -> None:
        for element, state in stores.items():
            self._copy.edit(element, state)

    def _feed(self, beyond: Mapping[Device, float]) -> None:
        copy = self._copy
        for device, kilowatts in beyond.items():
            grid = self._wiring.microgrids[device[0]]
            host = grid.devices[device[1]] if device[1] else next(iter([*grid.loads, *grid.devices.values()]), None)
            if host is None or kilowatts == self._surplus.get(device, 0.0):
                continue
            self._surplus[device] = kilowatts
            copy.edit(
                self._beside(host, f"surplus {device}"),
                {"kW": -kilowatts / growth(copy), "PF": copy.given(host).get("pf") or 1},
            )
