"""The user's circuit with its two copies: one that looks ahead, and one for trials."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gridnash.client.devices import Device
from gridnash.client.measure import Linearised
from gridnash.client.results import Info, Row, Values
from gridnash.loop.factors import Factors
from gridnash.loop.limits import Breach, breaches, measurements
from gridnash.opendss._circuit import Circuit, store
from gridnash.opendss._engine import PROTECTION, Engine, class_of
from gridnash.opendss._limits import CircuitLimits
from gridnash.opendss._script import Script, fingerprint
from gridnash.opendss._shapes import check_shapes, mode_commands
from gridnash.opendss._snapshot import Snapshot, snapshot
from gridnash.opendss._survey import Survey
from gridnash.opendss._trials import Trial
from gridnash.opendss._wiring import Wiring


class Simulator:
    """Call `begin` and `carry_out` in each slot, counted from `first`, which begins where the clock stands."""

    def __init__(self, dss: Any, wiring: Wiring, first: int, info: Info, *, has_trials: bool = True) -> None:
        self._info, self._has_trials = info, has_trials
        self._engine, self._wiring, self._first, self.slot = Engine(dss), wiring, first, first
        self._copy, self._survey = self._engine.another(), Survey(self._engine.another(), wiring)
        self._circuit = Circuit(self._engine, wiring, {})
        self._fingerprint: int | None = None
        self._now: Snapshot | None = None
        self._last: Row | None = None
        self._read_circuit()

    def begin(self) -> Row:
        """The slot's true values and the stores' energies."""
        is_changed = fingerprint(self._engine) != self._fingerprint
        self._circuit.release()
        if is_changed:
            self._read_circuit()
        stores = {device: at for device, at in self._wiring.elements.items() if class_of(at) == "storage"}
        return self._survey.truth(self.slot) | {
            (*key, "energy"): self._circuit.energy(at) for key, at in stores.items()
        }

    def trial(self, slot: int, rows: Sequence[Row]) -> Linearised:
        """A slot that is past, as a baseline's, is tried on the circuit as it was at first."""
        if slot == self.slot:
            self._now = self._now or self._snapshot()
            trial = Trial(self._copy, self._wiring, self._now, self._survey.truth)
            if self._last is not None:
                trial.repeat(slot - 1, self._last)
        else:
            trial = Trial(self._copy, self._wiring, self._at_first, self._survey.truth)
            trial.move_clock(slot - self._first)
        values = measurements(
            self._limits.limits, trial.values(self._limits, slot, rows, self._factors, self._gradients)
        )
        return self._factors.attached(values, [self._gradients.get(slot + ahead) for ahead in range(len(rows))])

    def carry_out(self, setpoints: Row) -> tuple[Row, list[Breach], pd.Series[float]]:
        """Returns what was done, the breaches, and each limit's value as a trial would give it."""
        circuit, limits = self._circuit, self._limits.limits
        before = {device: circuit.energy(at) for device, at in self._cars().items()}
        try:
            circuit.apply(setpoints, self._survey.truth(self.slot))
            circuit.solve()
            measured, (values, signed) = circuit.measured(), self._limits.gauge(self._engine).read()
        finally:
            # Sources stay curtailed until the next slot, for the user to read.
            circuit.release("load")
        for device, element in self._cars().items():
            measured[*device, "energy"] = self._drive(element, before[device], setpoints, device)
        self._gradients.pop(self.slot, None)
        self.slot, self._now, self._last = self.slot + 1, None, setpoints
        self._fingerprint = fingerprint(self._engine)
        return measured, breaches(limits, values), measurements(limits, signed[None]).iloc[0]

    def release(self) -> None:
        """Gives the curtailed sources their own values back."""
        is_changed = fingerprint(self._engine) != self._fingerprint
        self._circuit.release()
        self._fingerprint = None if is_changed else fingerprint(self._engine)

    def opened(self) -> dict[str, str]:
        """What each protective device holds open."""
        engine = self._engine
        switched = {device: engine.get(device, "SwitchedObj") for device in engine.names(*PROTECTION)}
        terminals = {device: int(engine.get(device, "SwitchedTerm")) for device in switched}
        return {device: at for device, at in switched.items() if at and engine.select(at).IsOpen(terminals[device], 0)}

    def _read_circuit(self) -> None:
        engine = self._engine
        self._wiring.check(engine)
        if commands := mode_commands(engine):
            engine.run_at(engine.dss.Solution.DblHour(), commands)
        self._script = Script(engine)
        self._circuit.shapes = self._script.shapes
        check_shapes(engine, self._script.shapes, self._wiring.hours)
        self._now = self._snapshot()
        if self.slot == self._first:
            self._at_first = self._now
        self._survey.restart(self._now, self.slot)
        self._limits = CircuitLimits(engine)
        self._factors, self._gradients = Factors(self._info, self._limits.limits), dict[int, Values]()
        self._fingerprint = fingerprint(engine)

    def _snapshot(self) -> Snapshot:
        now = snapshot(self._engine, self._script, self._copy)
        if self._has_trials:
            now.check()
        return now

    def _cars(self) -> dict[Device, str]:
        wiring = self._wiring
        return {
            device: element
            for device, element in wiring.elements.items()
            if wiring.tables[device] == "vehicles" and class_of(element) == "storage"
        }

    def _drive(self, element: str, before: float, setpoints: Row, device: Device) -> float:
        """Takes from a vehicle's storage what it has used on the road, and returns what is left."""
        wiring = self._wiring
        own = store(self._engine, element, wiring.kilowatts)
        driven = own.driven(before, setpoints[*device, "power"], setpoints[*device, "energy"], wiring.hours)
        left = max(self._circuit.energy(element) - driven, 0.0)
        self._engine.edit(element, {"kWhStored": left * wiring.kilowatts})
        return left
