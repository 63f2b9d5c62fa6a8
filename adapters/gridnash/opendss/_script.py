"""What a circuit is made of, as commands for another context.

OpenDSS saves a circuit as a script, but that names files that may be out of reach, and has transformers and properties
without a value in a form that it cannot read back.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from opendssdirect.enums import DSSJSONFlags, DSSSaveFlags

from gridnash.opendss._engine import PROTECTION, Engine, assignments, class_of
from gridnash.opendss._shapes import Shape, read_shapes

_SAVE = (
    DSSSaveFlags.SetVoltageBases
    | DSSSaveFlags.IncludeOptions
    | DSSSaveFlags.IncludeDisabled
    | DSSSaveFlags.ExcludeDefault
    | DSSSaveFlags.SingleFile
    | DSSSaveFlags.KeepOrder
    | DSSSaveFlags.ToString
)
# Protection is left out, since a line that it has opened would hide the overload. The others only watch.
_LEFT_OUT = (*PROTECTION, "monitor", "energymeter", "sensor")
_CONTROLS = ("control", "controller", "dispatcher")
# The script lacks some of these, and the mode resets others.
_OPTIONS = (
    *("Year", "Mode", "ControlMode", "DefaultDaily", "DefaultYearly", "PriceSignal", "PriceCurve", "CktModel"),
    *("NeglectLoadY", "SeasonRating", "SeasonSignal", "LongLineCorrection", "LoadMult", "GenMult", "%Growth"),
    *("Tolerance", "MaxIterations", "MaxControlIter", "LoadModel", "Algorithm"),
)
_FILE = r' (?:CSV|Sng|Dbl)File=(?:"[^"]*"|\S+)'
_CURVES = {
    "tshape": ("Hour", "Temp"),
    "priceshape": ("Hour", "Price"),
    "xycurve": ("XArray", "YArray"),
    "growthshape": ("Year", "Mult"),
    "spectrum": ("Harmonic", "%Mag", "Angle"),
}
_WINDING = ("Wdg", "Bus", "Conn", "kV", "kVA", "%R", "RNeut", "XNeut", "MaxTap", "MinTap", "NumTaps")
_TRANSFORMER = (
    *("kVAs", "XSCArray", "%NoLoadLoss", "%IMag", "ppm_Antifloat", "LeadLag", "XRConst", "NormHkVA", "Seasons"),
    *("Ratings", "BaseFreq"),
)
DEVICES = ("load", "generator", "pvsystem", "storage")


def fingerprint(engine: Engine) -> int:
    """Changes with whatever the user may do to a circuit between two steps."""
    dss = engine.dss
    parts: list[object] = [dss.Solution.DblHour(), *map(engine.option, _OPTIONS), *switches(engine)]
    for name in dss.Basic.Classes():
        dss.Basic.SetActiveClass(name)
        if name != "LoadShape" and dss.ActiveClass.Count():
            parts.append(dss.ActiveClass.ToJSON(DSSJSONFlags.Full if name.lower() in (*DEVICES, "vsource") else 0))
    for shape in read_shapes(engine).values():
        parts += [_shape_line(shape), *(values.tobytes() for values in (shape.hours, *shape.series.values()))]
    return hash(tuple(parts))


class Script:
    """Builds what a circuit is made of. It holds until the user changes that."""

    def __init__(self, engine: Engine) -> None:
        self.shapes = read_shapes(engine)
        head, controls, tail = list[str](), list[str](), list[str]()
        for line in engine.dss.Circuit.Save("", _SAVE).splitlines():
            element = match[1] if (match := re.match(r'(?:New|Edit) "([^"]+)"', line)) else ""
            kind = class_of(element)
            if kind == "loadshape" and (shape := self.shapes[element.partition(".")[2]]).series:
                line = _shape_line(shape)
            elif kind == "transformer":
                line = _transformer_line(engine, element)
            elif element:
                # A property without a value would take the next for it.
                line = re.sub(r" [\w%]+=(?= |$)| DebugTrace=Yes", "", line)
                line = re.sub(_FILE, "", line) + _arrays(engine, element) if _has_file(kind, line) else line
            # A control may have been told of an element that came after it.
            part = tail if tail or line == "MakeBusList" else controls if kind.endswith(_CONTROLS) else head
            part += [] if kind in _LEFT_OUT else [line]
        self._text = "\n".join([*head, *controls, *tail])
        self._options = "\n".join(f'Set {key}="{value}"' for key in _OPTIONS if (value := engine.option(key)))

    def build(self, copy: Engine) -> None:
        copy.run(self._text)
        for shape in self.shapes.values():
            shape.write(copy, shape.series | ({"TimeArray": shape.hours} if len(shape.hours) else {}))
        copy.run(self._options)


def switches(engine: Engine) -> Iterator[str]:
    for name in engine.names():
        element = engine.select(name)
        if class_of(name) in _LEFT_OUT:
            continue
        if not element.Enabled():
            yield f'Disable "{name}"'
        elif not class_of(name).endswith(_CONTROLS):
            for terminal in range(1, element.NumTerminals() + 1):
                conductors = range(1, element.NumConductors() + 1) if element.IsOpen(terminal, 0) else ()
                yield from (f'Open "{name}" {terminal} {k}' for k in conductors if element.IsOpen(terminal, k))


def _shape_line(shape: Shape) -> str:
    verb, interpolation = "Edit" if shape.name == "default" else "New", "Edge" if shape.is_stepped else "Avg"
    values = f"NPts={shape.points} Interval={shape.interval} UseActual={shape.is_actual} Interpolation={interpolation}"
    # The default shape has values already, which must be as many.
    return f'{verb} "LoadShape.{shape.name}" {values}' + (f" Mult={[0] * shape.points}" if verb == "Edit" else "")


def _transformer_line(engine: Engine, element: str) -> str:
    """From its values. Those of a code, of `Like` and of single windings are saved in an order that builds another."""
    windings, words = engine.dss.Transformers, []
    windings.Name(element.partition(".")[2])
    active = windings.Wdg()
    for number in range(1, windings.NumWindings() + 1):
        windings.Wdg(number)
        words.append(assignments({key: engine.get(element, key) for key in _WINDING}))
    windings.Wdg(active)
    size, rest = ({key: engine.get(element, key) for key in keys} for keys in (("Phases", "Windings"), _TRANSFORMER))
    return " ".join([f'New "{element}"', assignments(size), *words, assignments(rest)])


def _has_file(kind: str, line: str) -> bool:
    return kind in _CURVES and re.search(_FILE, line) is not None


def _arrays(engine: Engine, curve: str) -> str:
    kind, _, name = curve.partition(".")
    engine.dss.Basic.SetActiveClass(kind)
    engine.dss.ActiveClass.Name(name)
    return "".join(f" {key}={value}" for key in _CURVES[kind.lower()] if (value := engine.dss.Properties.Value(key)))
