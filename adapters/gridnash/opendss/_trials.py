"""The circuit's loadings and voltages under a probe."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from opendssdirect import DSSException

from gridnash.client.devices import Device
from gridnash.client.results import Row, Values
from gridnash.opendss._circuit import Circuit, growth
from gridnash.opendss._engine import Diverged, Engine, class_of
from gridnash.opendss._limits import CircuitLimits
from gridnash.opendss._snapshot import Snapshot
from gridnash.opendss._wiring import Wiring

# OpenDSS's error when controls have not come to rest. The power flow itself is solved.
_RESTLESS = 485
_ITERATIONS = 200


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

    def repeat(self, slot: int, setpoints: Row) -> None:
        """Carries out the slot before the snapshot once more. That gives the controls what no script holds: their
        last outputs, and the actions that wait for a delay."""
        self.move_clock(-1)
        self._carry_out(slot, setpoints)
        self._circuit.release()
        self._copy.run(self._snapshot.state)

    def move_clock(self, slots: int) -> None:
        self._copy.dss.Solution.DblHour(max(self._snapshot.hour + slots * self._wiring.hours, 0.0))

    def values(self, limits: CircuitLimits, slot: int, rows: Sequence[Row]) -> Values:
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
        return np.array(values)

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
            number = list(self._surplus).index(device) if device in self._surplus else len(self._surplus)
            grid, load = self._wiring.microgrids[device[0]], f"Load.gridnash_surplus_{number}"
            host = grid.devices[device[1]] if device[1] else next(iter([*grid.loads, *grid.devices.values()]), None)
            if host is None or kilowatts == self._surplus.get(device, 0.0):
                continue
            if device not in self._surplus:
                copy.dss.Text.Command(f"New {load} Model=1 Status=Fixed VMinpu=0.5 VLowpu=0.4 VMaxpu=2")
                copy.edit(load, {key: copy.get(host, key) for key in ("Phases", "Bus1", "Conn", "kV")})
            self._surplus[device] = kilowatts
            copy.edit(load, {"kW": -kilowatts / growth(copy), "PF": copy.given(host).get("pf") or 1})
