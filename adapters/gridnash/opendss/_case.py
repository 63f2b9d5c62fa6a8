"""A scenario, its wiring and its forecasts, all read from a circuit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from gridnash._errors import InputError, SimulationError
from gridnash.client.devices import Device
from gridnash.client.results import WATTS, Message
from gridnash.client.run import Client
from gridnash.loop import cases
from gridnash.opendss._circuit import store
from gridnash.opendss._engine import Diverged, Engine, class_of, failing_as
from gridnash.opendss._feeder import Feeder
from gridnash.opendss._limits import CircuitLimits
from gridnash.opendss._script import Script
from gridnash.opendss._shapes import check_shapes, mode_commands
from gridnash.opendss._snapshot import snapshot
from gridnash.opendss._survey import Survey
from gridnash.opendss._wiring import VOLT_VAR, Microgrid, Wiring, controls_of

_DEVICES = ("storage", "pvsystem", "generator")


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """What `from_circuit` has read. The scenario and the forecasts may be changed before they are used."""

    dss: Any = field(repr=False)
    scenario: Message
    microgrids: dict[str, Microgrid]
    demand: pd.DataFrame = field(repr=False)
    renewables: dict[Device, pd.Series[float]] = field(repr=False)
    first: int = 0
    """The row at which the circuit's clock stands."""

    def controller(self, client: Client, **options: Any) -> Feeder:
        """The feeder, ready to `run`. `options` are those of `Feeder`, such as `prices`."""
        own: dict[str, Any] = {"renewables": self.renewables, "first": self.first}
        own["measure"] = cases.is_measured(self.scenario)
        return Feeder(self.dss, client, self.microgrids, self.demand, **own | options)


def from_circuit(
    dss: Any,
    microgrids: Mapping[str, Iterable[str | int]],
    *,
    slots: int = 24,
    slot_minutes: int = 60,
    steps: int | None = None,
    past: int = 0,
    power_unit: str = "kW",
    generators: Mapping[str, Mapping[str, Any]] | None = None,
    limits: bool | Iterable[str] = True,
    reactive: float | None = None,
    **keys: Any,
) -> Case:
    """Makes microgrids of all that is enabled at their buses. The forecasts are a run of a copy of the circuit.

    A `Storage` becomes a battery, and a `PVSystem` or `Generator` a renewable.

    Args:
        dss: `opendssdirect.dss` or a `NewContext()` of it, with the circuit loaded and its clock at the start.
        microgrids: The buses of each, by its name.
        slots: The length of a horizon.
        steps: The slots of the whole simulation. Default: one horizon.
        past: The slots before the clock that the tables begin with, for `forecast="history"`.
        generators: Those to dispatch, with their keys in a scenario: `{"Generator.g1": {"cost_linear": 0.2}}`.
        limits: Whether to keep the circuit's loading and voltage limits, or the names of those to keep, like "Line.l1".
        reactive: The least power factor, at which each `PVSystem` and `Storage` chooses its reactive power within its
            `kVA`. One under an `InvControl` or `ExpControl` is left out.
        keys: Further keys of the scenario, such as `time_zone` or `market`.
    """
    if (steps := slots if steps is None else steps) < 1 or slot_minutes < 1:
        raise InputError(f"steps is {steps} and slot_minutes {slot_minutes}; both must be at least 1")
    kilowatts = cases.watts(power_unit) / WATTS["kW"]
    engine, hours = Engine(dss), slot_minutes / 60
    dispatched = {name.lower(): table for name, table in (generators or {}).items()}
    with failing_as("OpenDSS cannot read the circuit"):
        wiring = _wiring(dss, microgrids)
        tables, kinds = [], dict[Device, str]()
        for name, grid in wiring.items():
            table: Message = {"name": name}
            for number, element in enumerate(grid.devices):
                # Each has a bus of its own, as two at one bus may be on different phases.
                kind, entry = "renewables", dict[str, Any](name=element) | ({"bus": element} if number else {})
                if class_of(element) == "storage":
                    energy = engine.number(element, "kWhStored") / kilowatts
                    kind, entry = "batteries", entry | store(engine, element, kilowatts).table(energy)
                elif class_of(element) == "generator" and element.lower() in dispatched:
                    rating = {"max": engine.number(element, "kW") / kilowatts}
                    kind, entry = "generators", entry | rating | dict(dispatched.pop(element.lower()))
                if (
                    reactive is not None
                    and class_of(element) != "generator"
                    and not controls_of(engine, element, VOLT_VAR)
                ):
                    entry |= {"apparent_max": engine.number(element, "kVA") / kilowatts} | cases.power_factor(reactive)
                kinds[name, element] = kind
                table.setdefault(kind, []).append(entry)
            tables.append(table)
        if dispatched:
            raise InputError(f"generators: no microgrid has a generator {next(iter(dispatched))!r}; write Class.name")
        truth = _surveyed(engine, Wiring(wiring, kinds, kilowatts, hours), past, steps)
        kept = cases.chosen(CircuitLimits(engine).limits, limits)
    scenario = cases.scenario(tables, kept, slots, slot_minutes, {"power_unit": power_unit} | keys)
    demand = pd.DataFrame({name: truth[name, "", "demand"] for name in wiring}, dtype=float)
    renewables = {key: truth[*key, "available"].rename(None) for key, kind in kinds.items() if kind == "renewables"}
    return Case(dss=dss, scenario=scenario, microgrids=wiring, demand=demand, renewables=renewables, first=past)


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


def _surveyed(engine: Engine, wiring: Wiring, past: int, steps: int) -> pd.DataFrame:
    wiring.check(engine)
    copy, script = engine.another(), Script(engine)
    now = snapshot(engine, script, copy)
    if not 0 <= past * wiring.hours <= now.hour + 1e-9:
        raise InputError(
            f"past: is {past} slots, and the circuit's clock is at {now.hour:g} h; move that on with `Set hour`"
        )
    survey, rows = Survey(copy, wiring, of_all=True), []
    hour = max(now.hour - past * wiring.hours, 0.0)
    survey.restart(replace(now, state=f"{now.state}\n{mode_commands(engine)}", hour=hour), 0)
    check_shapes(copy, script.shapes, wiring.hours)
    for slot in range(past + steps):
        try:
            rows.append(survey.truth(slot))
        except Diverged:
            raise SimulationError(f"the circuit's own power flow diverges in slot {slot}; mend that first") from None
    return pd.DataFrame(rows)
