"""What the adapters need to know of each kind of device."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from gridnash._errors import InputError
from gridnash.client.results import Info

Device = tuple[str, str]
"""The names of a microgrid and of one of its devices."""


@dataclass(frozen=True)
class Kind:
    table: str
    """Its key in a microgrid of a scenario or a plan."""
    model: str
    feeds: int
    """1 if a positive `power` is fed into the grid, −1 if it is drawn."""
    readings: tuple[str, ...] = ()
    """The keys of a plan that tell its state."""
    forecasts: tuple[str, ...] = ()
    """The series of a plan that describe the future."""
    settings: tuple[str, ...] = ()
    """Its other keys."""

    @property
    def stores(self) -> bool:
        return "energy" in self.readings


_BATTERY = ("energy_min", "energy_max", "energy_final", "charge_max", "discharge_max")
KINDS = (
    Kind("generators", "Generator", 1, ("power", "on", "hours_in_state"), (), ("min", "max", "cost_linear")),
    Kind("batteries", "Battery", 1, ("energy", "soc"), (), _BATTERY),
    Kind("renewables", "Renewable", 1, (), ("available",)),
    Kind("vehicles", "Vehicle", 1, ("energy", "soc"), ("connected", "driving"), _BATTERY),
    Kind("heat_pumps", "HeatPump", -1, ("energy", "soc"), ("heat_demand", "cop"), ("max", "energy_min", "energy_max")),
    Kind("flexible_loads", "FlexibleLoad", -1, ("delivered",), (), ("min", "max")),
)


def devices_of(info: Info) -> dict[Device, Kind]:
    return {
        (name, device): kind
        for name, names in info.microgrids.items()
        for kind in KINDS
        for device in getattr(names, kind.table)
    }


def check_names(given: Iterable[str], wanted: Iterable[str], place: str) -> None:
    """Nothing of the scenario may be left without its counterpart in the simulator."""
    given, wanted = list(given), list(wanted)
    faults = [f"{name!r} is missing" for name in wanted if name not in given]
    faults += [f"{name!r} is not in the scenario" for name in given if name not in wanted]
    if faults:
        raise InputError(f"{place}: {', '.join(faults)}; the scenario has {', '.join(wanted) or 'none'}")


def check_wiring(devices: Mapping[str, Iterable[str]], info: Info) -> None:
    check_names(devices, info.microgrids, "microgrids")
    known = devices_of(info)
    for name in info.microgrids:
        check_names(devices[name], [device for owner, device in known if owner == name], f"{name}.devices")
