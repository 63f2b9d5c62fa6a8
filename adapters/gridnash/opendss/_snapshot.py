"""The user's circuit at one time, built again in another context.

Its script lacks the state of controls, and some of what was set by `Like` or through the API. So what that builds is
compared with the circuit, and mended.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import isclose

import numpy as np
from opendssdirect import DSSException
from opendssdirect.enums import DSSJSONFlags, YMatrixModes

from gridnash._errors import InputError
from gridnash.opendss._engine import Engine, class_of, edit
from gridnash.opendss._script import DEVICES, Script, switches
from gridnash.opendss._shapes import reactive_range

# Of these classes, every property is compared. That is not safe for all: a capacitor's are read from stray memory.
_COMPARED = (*DEVICES, "regcontrol", "capcontrol")
_SOURCE = ("Frequency", "pu", "Angle", "BasekV", "Amps", "Yearly", "Daily", "Duty")
_PARTLY_COMPARED = {"vsource": _SOURCE, "isource": _SOURCE, "invcontrol": ("DERList",)}
_STATES = {
    "transformer": ("Taps",),
    "autotrans": ("Taps",),
    "capacitor": ("States",),
    "storage": ("kWhStored", "%Discharge", "%Charge", "State"),
}
# Results, actions, and what is copied in another way.
_NOT_COMPARED = {
    *("kW", "kvar", "PF", "Maxkvar", "Minkvar", "MVA", "%Stored", "TapNum", "Reset", "Like", "DebugTrace", "Enabled"),
    *_STATES["storage"],
}
_HOLDING_BACK = {
    "VarFollowInverter": "No",
    "WattPriority": "No",
    "PFPriority": "No",
    "%PMinNoVars": 0,
    "%PMinkvarMax": 0,
}
_LINE = ("BaseFreq", "Phases", "RMatrix", "XMatrix", "CMatrix", "Rg", "Xg", "Length", "NormAmps")


@dataclass(frozen=True)
class Snapshot:
    """A circuit at one time."""

    script: Script
    repairs: str
    state: str
    """Commands that put switches, taps and stores where they were."""
    hour: float
    fault: tuple[str, str] | None = None
    """An element, and what of it is not the same in a copy."""

    def check(self) -> None:
        if self.fault:
            raise InputError(
                f"{self.fault[0]}: OpenDSS does not save its {self.fault[1]} rightly, so it cannot be copied for "
                "trials; define it in one command, without `Like`"
            )

    def build(self, copy: Engine) -> None:
        self.script.build(copy)
        copy.run_at(self.hour, f"{self.repairs}\n{self.state}")


def snapshot(engine: Engine, script: Script, copy: Engine) -> Snapshot:
    """Finds what must be mended by building it in `copy`."""
    hour, state = engine.dss.Solution.DblHour(), "\n".join(_state(engine))
    try:
        Snapshot(script, "", state, hour).build(copy)
        repairs = [edit(element, values) for element, values in _unlike_properties(engine, copy)]
        repairs += [edit(inverter, _asked_of(engine, inverter)) for inverter in engine.names("pvsystem", "storage")]
        repairs += [edit(element, _impedance(engine, element)) for element in _unlike_admittances(engine, copy)]
        copy.run("\n".join([*repairs, state]))
    except DSSException as error:
        raise InputError(f"the circuit cannot be copied for trials: {error}") from None
    faults = [(element, "impedance") for element in _unlike_admittances(engine, copy)]
    for element, values in _unlike_properties(engine, copy):
        faults += [(element, key) for key in values if key not in _NOT_COMPARED and class_of(element) in DEVICES]
    return Snapshot(script, "\n".join(repairs), state, hour, next(iter(faults), None))


def _impedance(engine: Engine, element: str) -> dict[str, str]:
    """From its values, in place of the code, geometry or other element that they came from."""
    match class_of(element):
        case "line":
            return {"Units": "none"} | {key: engine.get(element, key) for key in _LINE}
        case "capacitor":
            keys = ("kV", "Conn", "NumSteps", "Cuf" if "cuf" in engine.given(element) else "kvar", "BaseFreq")
            return {key: engine.get(element, key) for key in keys}
    return {"BaseFreq": engine.get(element, "BaseFreq")}


def _state(engine: Engine) -> Iterator[str]:
    for element in engine.names(*_STATES):
        yield edit(element, {key: engine.get(element, key) for key in _STATES[class_of(element)]})
    yield from (f'Close "{capacitor}" 1' for capacitor in engine.names("capacitor"))
    for control in engine.names("swtcontrol"):
        yield f'Close "{engine.get(control, "SwitchedObj")}" {engine.get(control, "SwitchedTerm")}'
    yield from switches(engine)


def _unlike_admittances(engine: Engine, copy: Engine) -> Iterator[str]:
    for own in (engine, copy):
        # Not the whole matrix: the first solution would then not build it again, as it must for some generators.
        if own.dss.Solution.SystemYChanged():
            own.dss.Solution.BuildYMatrix(YMatrixModes.SeriesOnly, True)
    for element in [*engine.names("vsource"), *engine.dss.PDElements.AllNames()]:
        if engine.select(element).Enabled():
            wanted, found = np.array(engine.select(element).YPrim()), np.array(copy.select(element).YPrim())
            is_alike = wanted.shape == found.shape and np.abs(wanted - found).max() <= 1e-8 * np.abs(wanted).max()
            ratings = [own.select(element).NormalAmps() for own in (engine, copy)]
            if not is_alike or (class_of(element) in ("line", "transformer") and not isclose(*ratings)):
                yield element


def _unlike_properties(engine: Engine, copy: Engine) -> Iterator[tuple[str, Mapping[str, object]]]:
    """The edits that make the copy's elements the same."""
    for element in engine.names(*_COMPARED, *_PARTLY_COMPARED):
        kind = class_of(element)
        if _everything(engine, element) == _everything(copy, element):
            continue
        # A load's kVA, and a generator's unless it is given, follow from its power.
        derived = {"kVA"} if kind == "load" or (kind == "generator" and "kva" not in engine.given(element)) else set()
        engine.select(element)
        keys = [key for key in engine.dss.Element.AllPropertyNames() if key not in _NOT_COMPARED | derived]
        own = {key: engine.get(element, key) for key in keys if key in _PARTLY_COMPARED.get(kind, keys)}
        values = {key: value for key, value in own.items() if value and not _is_same(value, copy.get(element, key))}
        if edits := values | (_powers(engine, element) if kind in ("load", "generator") else {}):
            yield element, edits


def _everything(engine: Engine, element: str) -> str:
    engine.select(element)
    return str(engine.dss.Element.ToJSON(DSSJSONFlags.Full))


def _powers(engine: Engine, element: str) -> dict[str, str]:
    """Of a load or generator. Of kW, kvar and PF, the last that is written decides how the others follow."""
    keys = ("kW", "PF" if "pf" in engine.given(element) else "kvar")
    return {key: engine.get(element, key) for key in keys} | reactive_range(engine, element)


def _asked_of(engine: Engine, inverter: str) -> dict[str, str]:
    """Its PF or kvar. OpenDSS tells only the kvar that it gives, so what may hold that back is lifted to read it."""
    is_given, factor = "kvar" in engine.given(inverter), engine.get(inverter, "PF")
    # The API sets a kvar and leaves no mark of that. It shows only beside a power factor of 1.
    if not is_given and float(factor) != 1:
        return {"PF": factor}
    own = {key: value for key in _HOLDING_BACK if (value := engine.get(inverter, key)) not in ("No", "0", "-1")}
    # Even without values, an edit has it work its output out anew.
    engine.dss.Text.Command(edit(inverter, {key: _HOLDING_BACK[key] for key in own}))
    kvar = engine.get(inverter, "kvar")
    engine.edit(inverter, own)
    return {"kvar": kvar} if is_given or float(kvar) else {"PF": factor}


def _is_same(one: str, other: str) -> bool:
    try:
        return isclose(float(one), float(other), rel_tol=1e-9, abs_tol=1e-12)
    except ValueError:
        return one == other
