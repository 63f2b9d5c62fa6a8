"""What a published value means: its number or forecast, and its unit."""

from __future__ import annotations

import json
import math
import re
from typing import Any

import numpy as np

from gridnash._errors import InputError, needs_extra
from gridnash.client.results import WATTS

with needs_extra("helics"):
    import helics as h

_UNITS = {
    "power": r"(?P<prefix>k|M|)(?:W|VA)",
    "energy": r"(?P<prefix>k|M|)(?:W|VA)\*?h",
    "price": r"(?P<money>.*?)\s*/\s*\(?(?P<prefix>k|M|)W\*?h\)?",
}
_CURRENCY = r"1?|[A-Z]{0,2}[$€£¥]|[A-Z]{3}|(?i:usd|eur|dollars?|euros?|currency)"
_CENTS = r"(?i:cents?|ct|c|¢|p|pence|gbx)"
_PLAIN = {"%": 0.01, "percent": 0.01, "s": 1 / 3600, "min": 1 / 60}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# As HELICS and GridLAB-D write them: 12.5, +30+40j VA, or with the angle in degrees or radians, +50+53.13d VA.
_SECOND = rf"\s*[+-]\s*(?P<second>{_NUMBER})(?P<form>[ijdr])\b"
_TEXT = rf"(?P<first>[+-]?{_NUMBER})(?:{_SECOND})?\s*(?P<unit>[^\d\s.,;+-]\S*)?"
# HELICS's own mark of a value that is none.
_INVALID = -1e48
# The bytes before a typed value, which tell its type and length.
_HEADER = 8


def factor(unit: str, dimension: str | None, power_unit: str, scale: float | None) -> float:
    """From a value in this unit to the scenario's. A `scale` is a further factor, and stands for a price's coin."""
    size = 1.0 if scale is None else scale
    if not unit or dimension is None:
        return size * _PLAIN.get(unit, 1.0)
    if not (match := re.fullmatch(_UNITS[dimension], unit)):
        raise InputError(f"{unit!r} is no unit of {dimension} like kW, Wh or $/MWh")
    ratio = WATTS[f"{match['prefix']}W"] / WATTS[power_unit]
    if dimension != "price":
        return size * ratio
    if scale is None and re.fullmatch(_CENTS, match["money"]):
        return 0.01 / ratio
    if scale is None and not re.fullmatch(_CURRENCY, match["money"]):
        raise InputError(f"what is one {match['money']!r} worth in the scenario's currency? Give that as `scale`")
    return size / ratio


def received(handle: Any, slots: int) -> tuple[Any, str]:
    """An input's value, and its unit if it tells one. It goes by the type that came, which may not be the declared
    one: asked for a number, HELICS gives the norm of anything that is none."""
    # Only this call gives what HELICS makes of several sources, and only if it is the first.
    number = h.helicsInputGetDouble(handle)
    buffer = h.helicsInputGetDataBuffer(handle).handle
    kind, data = h.helicsDataBufferType(buffer), h.helicsInputGetBytes(handle)
    h.helicsDataBufferFree(buffer)
    match kind:
        case h.HELICS_DATA_TYPE_DOUBLE | h.HELICS_DATA_TYPE_INT | h.HELICS_DATA_TYPE_NAMED_POINT:
            return plain(number, slots)
        case _ if h.helicsInputGetOption(handle, h.HELICS_HANDLE_OPTION_MULTI_INPUT_HANDLING_METHOD):
            raise InputError("HELICS would join values that are no plain numbers; give each source an entry of its own")
        case h.HELICS_DATA_TYPE_COMPLEX:
            return plain(np.frombuffer(data, offset=_HEADER)[0], slots)
        case h.HELICS_DATA_TYPE_VECTOR:
            return plain(np.frombuffer(data, offset=_HEADER).tolist(), slots)
        case h.HELICS_DATA_TYPE_COMPLEX_VECTOR:
            return plain({"type": "complex_vector"}, slots)
        case h.HELICS_DATA_TYPE_STRING:
            data = data[_HEADER:]
    return plain(data.decode(errors="replace"), slots)


def plain(value: Any, slots: int) -> tuple[Any, str]:
    """A number or a forecast, and the unit if there is one, from a number, a list, text or HELICS's form in JSON."""
    match value:
        case int() | float() if _INVALID < value < math.inf:
            return float(value), ""
        case [one]:
            return plain(one, slots)
        case [_, *_] if all(isinstance(number, int | float) for number in value):
            return np.array([plain(number, slots)[0] for number in value]), ""
        case {"type": "complex_vector"}:
            raise InputError("a complex vector may be phases or a forecast; publish the phases' sum, or real numbers")
        case {"type": "complex", "value": [real, _]} | {"value": real}:
            return plain(real, slots)
        case str():
            return _from_text(value.strip(), slots)
    raise InputError(f"is {value!r}; it needs a number or a vector of numbers")


def _from_text(text: str, slots: int) -> tuple[Any, str]:
    if match := re.fullmatch(_TEXT, text):
        number = float(match["first"])
        if match["form"] in ("d", "r"):
            angle = float(match["second"])
            number *= math.cos(math.radians(angle) if match["form"] == "d" else angle)
        return plain(number, slots)[0], match["unit"] or ""
    try:
        value = json.loads(text)
    except ValueError:
        raise InputError(f"is {text!r}; it needs a number or a vector of numbers") from None
    if isinstance(value, list) and len(value) == 2:
        # That is how HELICS writes a complex number.
        if slots == 2:
            raise InputError(f"{text} may be a complex number or a forecast; publish it with that type, not as text")
        value = value[0]
    return plain(value, slots)
