"""A scenario, its wiring and its forecasts, all read from a circuit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gridnash._errors import InputError, SimulationError
from gridnash.client.devices import Device
from gridnash.client.results import WATTS, Message
from gridnash.client.run import Client
from gridnash.loop import cases
from gridnash.opendss._circuit import Circuit, class_of, failing_as
from gridnash.opendss._feeder import Feeder, Microgrid
from gridnash.opendss._limits import CircuitLimits

_DEVICES = ("storage", "pvsystem", "generator")
# What a source can give does not depend on the voltage that it would cause, nor on an earlier setpoint.
_UNHINDERED = {"Vminpu": 0.5, "Vmaxpu": 2}


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """What `from_circuit` has read. The scenario and the forecasts may be changed before they are used."""

    dss: Any = field(repr=False)
    scenario: Message
    microgrids: dict[str, Microgrid]
    demand: pd.DataFrame = field(repr=False)
    renewables: dict[Device, pd.Series[float]] = field(repr=False)

    def controller(self, client: Client, **options: Any) -> Feeder:
        """The feeder, ready to `run`. `options` are those of `Feeder`, such as `prices`."""
        own: dict[str, Any] = {"renewables": self.renewables, "measure": cases.is_measured(self.scenario)}
        return Feeder(self.dss, client, self.microgrids, self.demand, **own | options)


def from_circuit(
    dss: Any,
    microgrids: Mapping[str, Iterable[str | int]],
    *,
    slots: int = 24,
    slot_minutes: int = 60,
    steps: int | None = None,
    power_unit: str = "kW",
    generators: Mapping[str, Mapping[str, Any]] | None = None,
    limits: bool | Iterable[str] = True,
    **keys: Any,
) -> Case:
    """Makes microgrids of all that is enabled at their buses. The forecasts are a trial run of the circuit's shapes.

    A `Storage` becomes a battery, and a `PVSystem` or `Generator` a renewable.

    Args:
        dss: `opendssdirect.dss` or a `NewContext()` of it, with the circuit loaded and its clock at the start.
        microgrids: The buses of each, by its name.
        slots: The length of a horizon.
        steps: The slots of the whole simulation. Default: one horizon.
        generators: Those to dispatch, with their keys in a scenario: `{"Generator.g1": {"cost_linear": 0.2}}`.
        limits: Whether to keep the circuit's loading and voltage limits, or the names of those to keep, like "Line.l1".
        keys: Further keys of the scenario, such as `time_zone` or `market`.
    """
    if (steps := slots if steps is None else steps) < 1 or slot_minutes < 1:
        raise InputError(f"steps is {steps} and slot_minutes {slot_minutes}; both must be at least 1")
    kilowatts = cases.watts(power_unit) / WATTS["kW"]
    circuit = Circuit(dss, kilowatts, slot_minutes / 60)
    dispatched = {name.lower(): table for name, table in (generators or {}).items()}
    with failing_as("OpenDSS cannot read the circuit"):
        wiring = _wiring(dss, microgrids)
        tables, sources = [], dict[Device, str]()
        for name, grid in wiring.items():
            table: Message = {"name": name}
            for number, element in enumerate(grid.devices):
                # Each has a bus of its own, as two at one bus may be on different phases.
                entry: Message = {"name": element} | ({"bus": element} if number else {})
                if class_of(element) == "storage":
                    kind, entry = "batteries", entry | circuit.store(element).table(circuit.energy(element))
                elif class_of(element) == "generator" and element.lower() in dispatched:
                    rating = {"max": circuit.number(element, "kW") / kilowatts}
                    kind, entry = "generators", entry | rating | dict(dispatched.pop(element.lower()))
                else:
                    kind, sources[name, element] = "renewables", element
                table.setdefault(kind, []).append(entry)
            tables.append(table)
        if dispatched:
            raise InputError(f"generators: no microgrid has a generator {next(iter(dispatched))!r}; write Class.name")
        demand, renewables = _forecasts(circuit, wiring, sources, steps)
        kept = cases.chosen(CircuitLimits(dss).limits, limits)
    scenario = cases.scenario(tables, kept, slots, slot_minutes, {"power_unit": power_unit} | keys)
    return Case(dss=dss, scenario=scenario, microgrids=wiring, demand=demand, renewables=renewables)


def _wiring(dss: Any, microgrids: Mapping[str, Iterable[str | int]]) -> dict[str, Microgrid]:
    dss.Text.Command("MakeBusList")
    owners = cases.owners(microgrids, dss.Circuit.AllBusNames(), lambda bus: str(bus).lower())
    elements: dict[str, list[str]] = {name: [] for name in microgrids}
    for element in dss.Circuit.AllElementNames():
        dss.Circuit.SetActiveElement(element)
        if class_of(element) in ("load", *_DEVICES) and dss.CktElement.Enabled():
            bus = dss.CktElement.BusNames()[0].partition(".")[0].lower()
            elements.get(owners.get(bus, ""), []).append(element)
    if empty := [name for name, own in elements.items() if not own]:
        raise InputError(f"microgrids.{empty[0]}: has no load, storage or source at its buses")
    return {
        name: Microgrid(
            loads=[element for element in own if class_of(element) == "load"],
            devices={element: element for element in own if class_of(element) != "load"},
        )
        for name, own in elements.items()
    }


def _forecasts(
    circuit: Circuit, wiring: Mapping[str, Microgrid], sources: Mapping[Device, str], steps: int
) -> tuple[pd.DataFrame, dict[Device, pd.Series[float]]]:
    demand, available = [], []
    with ExitStack() as changes:
        for element in sources.values():
            full_power = {"%Pmpp": 100} if class_of(element) == "pvsystem" else {}
            changes.enter_context(circuit.changed(element, _UNHINDERED | full_power))
        solve = changes.enter_context(circuit.trial())
        for slot in range(steps):
            if not solve(slot):
                raise SimulationError(f"the circuit's own power flow diverges in slot {slot}; mend that first")
            demand.append({name: -sum(map(circuit.output, grid.loads)) for name, grid in wiring.items()})
            available.append([max(circuit.output(element), 0.0) for element in sources.values()])
    table = pd.DataFrame(available, dtype=float)
    return pd.DataFrame(demand, dtype=float), {device: table[number] for number, device in enumerate(sources)}
