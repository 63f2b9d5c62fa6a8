"""What `from_net` and `from_circuit` share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from gridnash._errors import InputError
from gridnash.client.results import WATTS, Message
from gridnash.loop.limits import Limit

Bus = TypeVar("Bus")


def owners(
    microgrids: Mapping[str, Iterable[Any]], known: Iterable[Bus], spelt: Callable[[Any], Bus]
) -> dict[Bus, str]:
    """The microgrid of each of their buses, in the order given."""
    if not isinstance(microgrids, Mapping) or not microgrids:
        raise InputError('microgrids: give the buses of each by its name, like {"west": [5, 6, 7]}')
    known, found = set(known), dict[Bus, str]()
    for name, buses in microgrids.items():
        if isinstance(buses, str) or not isinstance(buses, Iterable) or not (buses := list(buses)):
            raise InputError(f"microgrids.{name}: is {buses!r}; give a list of one or more buses")
        for bus in map(spelt, buses):
            if bus not in known:
                raise InputError(f"microgrids.{name}: there is no bus {bus!r} in service")
            if found.setdefault(bus, name) != name:
                raise InputError(f"microgrids.{name}: bus {bus} is also in {found[bus]}; give it to one of them")
    return found


def watts(power_unit: str) -> float:
    if power_unit not in WATTS:
        raise InputError(f"power_unit: is {power_unit!r}; it must be one of {', '.join(WATTS)}")
    return WATTS[power_unit]


def power_factor(reactive: float | None) -> Message:
    """The key that goes with an inverter's `apparent_max`."""
    if reactive is not None and (isinstance(reactive, bool) or not 0 <= reactive <= 1):
        raise InputError(f"reactive: is {reactive}; give the least power factor, from 0 to 1, such as 0.95")
    return {"power_factor_min": reactive} if reactive else {}


def chosen(limits: Sequence[Limit], wanted: bool | Iterable[str]) -> list[Limit]:
    if isinstance(wanted, bool):
        return list(limits) if wanted else []
    by_name: dict[str, list[Limit]] = {}
    for limit in limits:
        for name in {limit.name.lower(), limit.element.lower()}:
            by_name.setdefault(name, []).append(limit)
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    if unknown := [name for name in names if str(name).lower() not in by_name]:
        raise InputError(
            f"limits: there is no {unknown[0]!r}; names are like {limits[0].element!r} or {limits[-1].element!r}"
        )
    return list(dict.fromkeys(limit for name in names for limit in by_name[name.lower()]))


def is_measured(tree: Message) -> bool:
    """Whether a scenario has limits that the simulator must measure."""
    return any("factors" not in limit for limit in tree.get("network_limits", []))


def scenario(
    microgrids: list[Message], limits: Sequence[Limit], slots: int, slot_minutes: int, keys: Mapping[str, Any]
) -> Message:
    tree: Message = {"format": 1, "horizon": {"slots": slots, "slot_minutes": slot_minutes}, "microgrids": microgrids}
    if limits:
        tree["network_limits"] = [limit.table() for limit in limits]
    return tree | dict(keys)
