"""The loading and voltage limits of a circuit."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridnash.client.results import Values
from gridnash.loop.limits import Breach, Limit, breaches, signed_loading

_BRANCHES = ("line", "transformer", "autotrans")
_PHASES = ("1", "2", "3")
# A node under this voltage, in per unit, is cut off.
_DEAD = 0.1


class CircuitLimits:
    """`NormAmps` of each line and transformer, and `NormVminpu` and `NormVmaxpu` at each phase of a bus with a base.

    OpenDSS has defaults for all of these, so none counts as stated.
    """

    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self._branches = [name for name in dss.PDElements.AllNames() if name.partition(".")[0].lower() in _BRANCHES]
        self._nodes = [node for node in dss.Circuit.AllNodeNames() if self._is_limited(node)]
        low, high = dss.Settings.NormVminpu(), dss.Settings.NormVmaxpu()
        self.limits = [Limit(name, None, 100.0, False) for name in self._branches]
        self.limits += [Limit(f"Bus.{node}", low, high, False) for node in self._nodes]

    def breaches(self) -> list[Breach]:
        """Those of the last solution."""
        loadings = self._pick(self._dss.PDElements.AllNames(), self._dss.PDElements.AllPctNorm(), self._branches)
        return list(breaches(self.limits, np.concatenate([loadings, self._voltages()])))

    def signed(self) -> Values:
        """The value of each limit in the last solution, with loadings signed by their flow."""
        elements = self._dss.PDElements
        conductors = np.array(elements.AllNumConductors())
        sizes = conductors * np.array(elements.AllNumTerminals())
        firsts = np.cumsum(sizes) - sizes
        sums = np.concatenate([[0], np.cumsum(np.array(elements.AllPowers(), dtype=float).view(complex))])
        entering = sums[firsts + conductors] - sums[firsts]
        loadings = signed_loading(np.array(elements.AllPctNorm()), entering.real, entering.imag, 100.0)
        return np.concatenate([self._pick(elements.AllNames(), loadings, self._branches), self._voltages()])

    def _voltages(self) -> Values:
        voltages = self._pick(self._dss.Circuit.AllNodeNames(), self._dss.Circuit.AllBusMagPu(), self._nodes)
        return np.where(voltages > _DEAD, voltages, np.nan)

    def _is_limited(self, node: str) -> bool:
        bus, _, phase = node.rpartition(".")
        self._dss.Circuit.SetActiveBus(bus)
        return phase in _PHASES and bool(self._dss.Bus.kVBase() > 0)

    @staticmethod
    def _pick(names: list[str], values: Any, wanted: list[str]) -> Values:
        by_name = dict(zip(names, values, strict=False))
        return np.array([by_name.get(name, np.nan) for name in wanted], dtype=float)
