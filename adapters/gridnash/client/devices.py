"""The scenario's devices, and whether a simulator has a counterpart for each."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from gridnash._errors import InputError
from gridnash.client.results import Info, Kind

Device = tuple[str, str]
"""The names of a microgrid and of one of its devices."""


def devices_of(info: Info) -> dict[Device, Kind]:
    return {
        (name, device): kind
        for name, names in info.microgrids.items()
        for kind in info.kinds
        for device in getattr(names, kind.table)
    }


def check_names(given: Iterable[str], wanted: Iterable[str], place: str) -> None:
    """Nothing of the scenario may be left without its counterpart in the simulator."""
    given, wanted = list(given), list(wanted)
    faults = [f"{name!r} is missing" for name in wanted if name not in given]
    faults += [f"{name!r} is not in the scenario" for name in given if name not in wanted]
    if faults:
        raise InputError(f"{place}: {', '.join(faults)}; the scenario has {', '.join(wanted) or 'none'}")


def check_inverters(info: Info) -> None:
    if shared := sorted(info.reactive - devices_of(info).keys()):
        raise InputError(
            f"{'.'.join(shared[0])}: a shared inverter is no element of the simulator, so its reactive power has "
            "no place there; give `apparent_max` to one of its devices instead"
        )


def check_wiring(devices: Mapping[str, Iterable[str]], info: Info) -> None:
    check_names(devices, info.microgrids, "microgrids")
    known = devices_of(info)
    for name in info.microgrids:
        check_names(devices[name], [device for owner, device in known if owner == name], f"{name}.devices")
