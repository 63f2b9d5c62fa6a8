"""A solved power flow as pandapower's own matrices: its sensitivities, and the flows of other setpoints nearby."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt
from pandapower.auxiliary import pandapowerNet
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from gridnash.client.results import Values
from gridnash.pandapower._limits import NetLimits

Phasors = npt.NDArray[np.complex128]

# In MVA: the mismatch at which a flow is solved, and the step of a difference quotient.
_SOLVED = 1e-8
_STEP = 1e-5
_ITERATIONS = 20


class Matrices:
    """Of the net as it was last solved. Powers are in MVA, and a column of voltages is one state."""

    def __init__(self, net: pandapowerNet, limits: NetLimits) -> None:
        own = net._ppc["internal"]
        self.base, self.admittance = float(own["baseMVA"]), own["Ybus"].tocsr()
        self.size = self.admittance.shape[0]
        self._lookup = np.array(net._pd2ppc_lookups["bus"])
        self.angles, self.sizes = np.concatenate([own["pv"], own["pq"]]).astype(int), np.array(own["pq"], dtype=int)
        entries, free = self.admittance.tocoo(), len(self.angles)
        self._entries = entries.row, entries.col, entries.data
        places = np.full((2, self.size), -1)
        places[0, self.angles], places[1, self.sizes] = np.arange(free), free + np.arange(len(self.sizes))
        rows, columns = (np.concatenate([index, np.arange(self.size)]) for index in (entries.row, entries.col))
        pattern = np.hstack([[places[row, rows], places[column, columns]] for row in (0, 1) for column in (0, 1)])
        self._is_free = (pattern >= 0).all(axis=0)
        self._pattern = tuple(pattern[:, self._is_free])

        ends = own["branch"][:, [F_BUS, T_BUS]].real.astype(int).T
        self._ends, self._flows = ends, [own["Yf"].tocsr(), own["Yt"].tocsr()]
        self._limits, self._buses = limits, self.buses(limits.buses)
        rows, self._sides, ratings, self._by_power = limits.branches(net)
        self._branches = np.where(own["branch_is"], np.cumsum(own["branch_is"]) - 1, -1)[rows]
        kilovolts = np.where(self._by_power, 1.0, own["bus"][:, BASE_KV].real[ends[:, self._branches]])
        self._percents = 100 * self.base / kilovolts / np.where(ratings > 0, ratings, np.nan)

    @staticmethod
    def exist(net: pandapowerNet) -> bool:
        """Only an AC power flow by Newton's method leaves them."""
        own = (net._ppc or {}).get("internal", {})
        keys = ("V", "Ybus", "Yf", "Yt", "pv", "pq", "branch", "branch_is", "bus", "baseMVA")
        return bool(net._options.get("ac")) and all(np.size(own.get(key, ())) or key in ("pv", "pq") for key in keys)

    def buses(self, buses: Sequence[int] | npt.NDArray[Any]) -> npt.NDArray[np.int_]:
        """Their places in the matrices; −1 for one that is cut off."""
        places = self._lookup[np.asarray(buses, dtype=int)]
        return np.where(places < self.size, places, -1)

    def injections(self, voltages: Phasors) -> Phasors:
        return np.asarray(self.base * voltages * np.conj(self.admittance @ voltages))

    def jacobian(self, voltages: Phasors) -> Any:
        """Factorised; by the angles and the logarithms of the magnitudes."""
        rows, columns, admittances = self._entries
        terms, own = self.base * voltages[rows] * np.conj(admittances * voltages[columns]), self.injections(voltages)
        by_angle, by_size = 1j * np.concatenate([-terms, own]), np.concatenate([terms, own])
        values = np.concatenate([by_angle.real, by_size.real, by_angle.imag, by_size.imag])[self._is_free]
        return splu(csc_matrix((values, self._pattern), shape=(len(self.angles) + len(self.sizes),) * 2))

    def moved(self, voltages: Phasors, jacobian: Any, more: Phasors) -> Phasors:
        """One step of Newton's method towards so much more injection."""
        steps = jacobian.solve(np.concatenate([more.real[self.angles], more.imag[self.sizes]]))
        change = np.zeros_like(more)
        change[self.angles] = 1j * steps[: len(self.angles)]
        change[self.sizes] += steps[len(self.angles) :]
        return np.asarray(voltages * np.exp(change))

    def values(self, voltages: Phasors) -> Values:
        """As `NetLimits.signed`, with a column for each state."""
        currents = np.array([flows @ voltages for flows in self._flows])[:, self._branches]
        powers = voltages[self._ends[:, self._branches]] * np.conj(currents)
        carried = np.abs(np.where(self._by_power[:, None], powers, currents)) * self._percents[..., None]
        loadings = np.where((self._branches < 0)[:, None], np.nan, carried.max(axis=0, initial=0.0))
        sizes = np.where((self._buses < 0)[:, None], np.nan, np.abs(voltages[self._buses]))
        return self._limits.of(loadings, powers[self._sides, np.arange(len(self._sides))], sizes)


class Flow:
    """One slot's solution."""

    def __init__(self, matrices: Matrices, voltages: Phasors) -> None:
        self.matrices, self._voltages = matrices, np.array(voltages)
        self._first = matrices.injections(self._voltages)
        self._jacobian: Any = None

    def values(self) -> Values:
        return self.matrices.values(self._voltages[:, None])[:, 0]

    def solve(self, more: Phasors) -> bool:
        """For so much more injection than it was made with. Tells whether that has a solution."""
        matrices, voltages, before = self.matrices, self._voltages, np.inf
        for _ in range(_ITERATIONS):
            mismatch = self._first + more - matrices.injections(voltages)
            worst = np.abs(np.concatenate([mismatch.real[matrices.angles], mismatch.imag[matrices.sizes]])).max()
            if worst <= _SOLVED:
                self._voltages = voltages
                return True
            if not worst < before:
                break
            if self._jacobian is None or worst > before / 5:
                self._jacobian = matrices.jacobian(voltages)
            voltages, before = matrices.moved(voltages, self._jacobian, mismatch), worst
        return False

    def gradient(self, injections: Phasors) -> Values:
        """By limit, the rise for each column of `injections`."""
        matrices, self._jacobian = self.matrices, self.matrices.jacobian(self._voltages)
        size = np.abs(injections).max(initial=1e-300)
        moved = matrices.moved(self._voltages[:, None], self._jacobian, injections * (_STEP / size))
        return np.asarray((matrices.values(moved) - self.values()[:, None]) * (size / _STEP))
