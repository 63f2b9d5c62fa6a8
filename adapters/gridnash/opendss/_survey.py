"""What the loads would draw and the renewables could give, as the circuit itself has it."""

from __future__ import annotations

from gridnash.client.devices import Device
from gridnash.client.results import Row
from gridnash.opendss._circuit import Circuit
from gridnash.opendss._engine import Engine, class_of
from gridnash.opendss._shapes import shape_key
from gridnash.opendss._snapshot import Snapshot
from gridnash.opendss._wiring import Wiring

# Neither depends on the voltage that an unplanned slot would have. Far below its rating a load still gives way, or
# the power flow could diverge.
_SOURCE = {"Model": 1, "VMinpu": 0.5, "VMaxpu": 2}
_LOWEST, _HIGHEST = 0.8, 2
_ITERATIONS = 200


class Survey:
    """Runs a copy ahead of the circuit, with the renewables unhindered and the other devices at rest."""

    def __init__(self, copy: Engine, wiring: Wiring, *, of_all: bool = False) -> None:
        """Only `of_all` is a `Generator` without a shape taken to have its kW available."""
        self._copy, self._wiring, self._of_all = copy, wiring, of_all
        self._rows: dict[int, Row] = {}
        self._sources: dict[Device, str] = {}
        self._circuit = Circuit(copy, wiring, {})
        self._next = 0

    def restart(self, snapshot: Snapshot, slot: int) -> None:
        """From a slot on, which begins at the snapshot's time."""
        copy, wiring = self._copy, self._wiring
        snapshot.build(copy)
        self._circuit, self._sources, self._next = Circuit(copy, wiring, snapshot.script.shapes), {}, slot
        self._rows = {earlier: row for earlier, row in self._rows.items() if earlier < slot}
        for device, element in wiring.elements.items():
            if wiring.tables[device] == "renewables" and self._knows(element):
                self._sources[device] = element
                copy.edit(element, _SOURCE)
            else:
                self._circuit.set_output(element, 0.0)
        for load in (load for grid in wiring.microgrids.values() for load in grid.loads):
            copy.edit(load, {"VMinpu": min(copy.number(load, "VMinpu"), _LOWEST), "VMaxpu": _HIGHEST})
        for control in copy.names("invcontrol", "expcontrol"):
            copy.select(control).Enabled(False)
        solution = copy.dss.Solution
        solution.MaxIterations(max(solution.MaxIterations(), _ITERATIONS))
        solution.MaxControlIterations(max(solution.MaxControlIterations(), _ITERATIONS))

    def truth(self, slot: int) -> Row:
        while slot >= self._next:
            self._circuit.solve()
            self._rows[self._next], self._next = self._read(), self._next + 1
        return self._rows[slot]

    def _knows(self, source: str) -> bool:
        return self._of_all or class_of(source) == "pvsystem" or shape_key(self._copy, source) is not None

    def _read(self) -> Row:
        drawn, kilowatts = self._copy.drawn, self._wiring.kilowatts
        grids = self._wiring.microgrids.items()
        demands = {(name, "", "demand"): sum(map(drawn, grid.loads)) / kilowatts for name, grid in grids}
        return demands | {(*key, "available"): max(0.0, -drawn(at)) / kilowatts for key, at in self._sources.items()}
