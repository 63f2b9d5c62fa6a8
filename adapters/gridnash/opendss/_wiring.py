"""Where the microgrids are in a circuit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gridnash._errors import InputError
from gridnash.client.devices import Device
from gridnash.opendss._engine import Engine, class_of

_CLASSES = {
    "generators": ["generator"],
    "renewables": ["pvsystem", "generator"],
    "batteries": ["storage"],
    "vehicles": ["storage", "load"],
    "heat_pumps": ["load"],
    "flexible_loads": ["load"],
}
_DRAWING = ("heat_pumps", "flexible_loads")
# Controls that set the power of a class of elements, with the list of those. An empty one stands for all.
_RIVALS = {"storagecontroller": (["storage"], "ElementList"), "gendispatcher": (["generator"], "GenList")}
# The same for reactive power.
VOLT_VAR = {"invcontrol": (["pvsystem", "storage"], "DERList"), "expcontrol": (["pvsystem"], "PVSystemList")}


@dataclass(frozen=True, kw_only=True)
class Microgrid:
    """Where a microgrid of the scenario is in the circuit. Elements go by their full names, such as `Load.north`."""

    loads: Sequence[str]
    """The loads that are its demand."""
    devices: Mapping[str, str] = field(default_factory=dict)
    """A `Storage` for a battery, a `Generator` for a generator, a `PVSystem` or `Generator` for a renewable, a
    `Storage` or `Load` for a vehicle, and a `Load` for a heat pump or a flexible load."""


class Wiring:
    """The microgrids' elements, and the scenario's units.

    Args:
        tables: Each device's table in a scenario, such as `batteries`.
        kilowatts: The scenario's unit of power.
        hours: The length of a slot.
    """

    def __init__(
        self, microgrids: Mapping[str, Microgrid], tables: Mapping[Device, str], kilowatts: float, hours: float
    ) -> None:
        self.microgrids, self.tables, self.kilowatts, self.hours = dict(microgrids), tables, kilowatts, hours
        self.elements = {(name, key): at for name, grid in microgrids.items() for key, at in grid.devices.items()}

    def feeding(self, device: Device) -> float:
        """The kW that it feeds in for each unit of its power."""
        return -self.kilowatts if self.tables[device] in _DRAWING else self.kilowatts

    def check(self, engine: Engine) -> None:
        """Refuses an element that would not do as it is told."""
        claims = [(load, ["load"], f"{name}.loads") for name, grid in self.microgrids.items() for load in grid.loads]
        claims += [(at, _CLASSES[self.tables[device]], ".".join(device)) for device, at in self.elements.items()]
        claimed = set[str]()
        for element, classes, place in claims:
            if class_of(element) not in classes or engine.dss.Circuit.SetActiveElement(element) < 0:
                raise InputError(f"{place}: the circuit has no {' or '.join(classes)} {element!r}; write Class.name")
            if element.lower() in claimed:
                raise InputError(f"{place}: {element} is used twice; give each its own")
            claimed.add(element.lower())
        for device, element in self.elements.items():
            if fault := _disobedience(engine, element):
                raise InputError(f"{'.'.join(device)}: {element} {fault}")


def _disobedience(engine: Engine, element: str) -> str | None:
    if class_of(element) == "load" and engine.dss.Solution.Year() and engine.get(element, "Growth"):
        return "has a Growth shape, which would scale its setpoint; remove that"
    for control in controls_of(engine, element, _RIVALS):
        key = _RIVALS[class_of(control)][1]
        return f"is under {control}, which would overwrite its setpoint; take it off the {key}, or disable that"
    return None


def controls_of(engine: Engine, element: str, classes: Mapping[str, tuple[list[str], str]]) -> list[str]:
    kind, _, name = element.lower().partition(".")
    found = []
    for control in engine.names(*classes):
        controlled, key = classes[class_of(control)]
        entries = engine.get(control, key).lower()[1:-1].split(",")
        listed = [entry.strip(' "').removeprefix(f"{kind}.") for entry in entries]
        if kind in controlled and engine.select(control).Enabled() and (name in listed or not any(listed)):
            found.append(control)
    return found
