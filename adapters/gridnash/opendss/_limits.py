"""The loading and voltage limits of a circuit."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridnash.client.results import Values
from gridnash.loop.limits import Limit, signed_loading
from gridnash.opendss._engine import PROTECTION, Engine, class_of

_BRANCHES = ("line", "transformer", "autotrans")
_PHASES = ("1", "2", "3")
# A node under this voltage, in per unit, is cut off.
_DEAD = 0.1
# In per unit: what switching a capacitor usually does to the voltage.
_CAPACITOR_STEP = 0.01
# The current that a protective device's curves are multiples of, and those curves.
_PICKUPS = {
    "fuse": ("RatedCurrent", ["FuseCurve"]),
    "relay": ("PhaseTrip", ["PhaseCurve"]),
    "recloser": ("PhaseTrip", ["PhaseFast", "PhaseDelayed"]),
}


@dataclass(frozen=True)
class _Conductor:
    limit: Limit
    branch: str
    position: int
    """Among all the branch's conductors, terminal by terminal."""
    amperes: float
    """Where protection begins to act. NaN for the branch's own rating."""


class CircuitLimits:
    """`NormAmps` at each phase of each line and transformer, the phase current at which protection would act, and
    `NormVminpu` and `NormVmaxpu` at each phase of a bus with a base.

    OpenDSS has defaults for all of these, so none counts as stated.
    """

    def __init__(self, engine: Engine) -> None:
        dss = engine.dss
        branches = [name for name in dss.PDElements.AllNames() if class_of(name) in _BRANCHES]
        self._conductors = [one for branch in branches for one in _conductors(engine, branch, branch, 1, np.nan)]
        for device in engine.names(*PROTECTION):
            branch, terminal = engine.get(device, "MonitoredObj"), int(engine.get(device, "MonitoredTerm"))
            if class_of(branch) in _BRANCHES and (amperes := _pickup(engine, device)):
                self._conductors += _conductors(engine, device, branch, terminal, amperes)
        self._nodes = [node for node in dss.Circuit.AllNodeNames() if _is_limited(engine, node)]
        low, high = dss.Settings.NormVminpu(), dss.Settings.NormVmaxpu()
        step = max(_steps(engine), default=0.0)
        self.limits = [replace(conductor.limit, step=100 * step) for conductor in self._conductors]
        self.limits += [Limit(f"Bus.{node}", low, high, False, step=step) for node in self._nodes]
        tables = [limit.table() for limit in self.limits]
        self._lows, self._highs = (np.array([table[key] for table in tables]) for key in ("min", "max"))

    def would_reject(self, signed: Values) -> bool:
        """Whether these values lie beyond what plans aim for."""
        return bool(np.any((signed < self._lows) | (signed > self._highs)))

    def gauge(self, engine: Engine) -> Gauge:
        """For the circuit or a copy, once it is solved."""
        return Gauge(engine, self._conductors, self._nodes)


class Gauge:
    def __init__(self, engine: Engine, conductors: Sequence[_Conductor], nodes: Sequence[str]) -> None:
        self._circuit, elements = engine.arrays, engine.arrays.PDElements
        numbers = {name.lower(): number for number, name in enumerate(elements.AllNames)}
        sizes = elements.AllNumConductors * elements.AllNumTerminals
        self._branches = np.array([numbers[one.branch.lower()] for one in conductors], dtype=int)
        positions = np.array([one.position for one in conductors], dtype=int)
        self._positions = (np.cumsum(sizes) - sizes)[self._branches] + positions
        self._amperes = np.array([one.amperes for one in conductors], dtype=float)
        # A node that has gone reads the zero behind the last.
        numbers = {name: number for number, name in enumerate(engine.arrays.AllNodeNames)}
        self._nodes = np.array([numbers.get(node, -1) for node in nodes], dtype=int)

    def read(self) -> tuple[Values, Values]:
        """Each limit's value in the last solution: as it is, and with loadings signed by their flow."""
        voltages = np.append(self._circuit.AllBusVmagPu, 0.0)[self._nodes]
        voltages = np.where(voltages > _DEAD, voltages, np.nan)
        if not len(self._branches):
            return voltages, voltages
        elements = self._circuit.PDElements
        currents, powers = (
            values.view(complex)[self._positions] for values in (elements.AllCurrents, elements.AllPowers)
        )
        # The rating may be a season's, which only OpenDSS's own loading tells.
        largest, loading = elements.AllMaxCurrents()[self._branches], elements.AllPctNorm()[self._branches]
        per_ampere = np.where(np.isnan(self._amperes), loading / np.maximum(largest, 1e-300), 100 / self._amperes)
        loadings = np.abs(currents) * per_ampere
        signed = signed_loading(loadings, powers.real, powers.imag, 100.0)
        return np.concatenate([loadings, voltages]), np.concatenate([signed, voltages])


def _conductors(engine: Engine, owner: str, branch: str, terminal: int, amperes: float) -> Iterator[_Conductor]:
    element = engine.select(branch)
    phases, first = element.NumPhases(), (terminal - 1) * element.NumConductors()
    for phase in range(phases):
        name = f"{owner}.{phase + 1}" if phases > 1 else owner
        yield _Conductor(Limit(name, None, 100.0, False, owner), branch, first + phase, amperes)


def _steps(engine: Engine) -> Iterator[float]:
    """In per unit, by how much each regulator and each switched capacitor moves the voltage."""
    dss = engine.dss
    for control in engine.names("regcontrol", "capcontrol"):
        if not engine.select(control).Enabled():
            continue
        if class_of(control) == "capcontrol":
            yield _CAPACITOR_STEP
        else:
            owner = next(filter(lambda name: dss.Circuit.SetActiveElement(name) >= 0, _regulated(engine, control)))
            yield (engine.number(owner, "MaxTap") - engine.number(owner, "MinTap")) / max(
                engine.number(owner, "NumTaps"), 1
            )


def _regulated(engine: Engine, control: str) -> list[str]:
    return [f"{kind}.{engine.get(control, 'Transformer')}" for kind in ("Transformer", "AutoTrans")]


def _pickup(engine: Engine, device: str) -> float | None:
    if not engine.select(device).Enabled() or (class_of(device) == "relay" and engine.get(device, "Type") != "Current"):
        return None
    key, curves = _PICKUPS[class_of(device)]
    current, names, multiples = engine.number(device, key), [engine.get(device, curve) for curve in curves], []
    for name in filter(None, names):
        engine.dss.Basic.SetActiveClass("TCC_Curve")
        engine.dss.ActiveClass.Name(name)
        multiples += json.loads(engine.dss.Element.ToJSON()).get("C_Array", [])
    return current * min(multiples) if multiples else None


def _is_limited(engine: Engine, node: str) -> bool:
    bus, _, phase = node.rpartition(".")
    engine.dss.Circuit.SetActiveBus(bus)
    return phase in _PHASES and bool(engine.dss.Bus.kVBase() > 0)
