"""Further trials of a slot that the net has solved once, from that solution and without its tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridnash.client.results import Row, Values
from gridnash.loop.factors import Factors
from gridnash.pandapower._flow import Flow, Matrices, Phasors
from gridnash.pandapower._profiles import read
from gridnash.pandapower._wiring import Wiring


class Layout:
    """Where the microgrids' elements lie in a net's matrices."""

    def __init__(self, net: pandapowerNet, wiring: Wiring, matrices: Matrices, factors: Factors) -> None:
        self.wiring, self.matrices, self.factors = wiring, matrices, factors
        buses = [net[table].at[row, "bus"] for table, row in wiring.devices.values()]
        self.devices = dict(zip(wiring.devices, matrices.buses(buses), strict=True))
        self.loads = matrices.buses(read(net.load, "bus", wiring.loads).astype(int))
        self.owners = np.repeat(np.arange(len(wiring.microgrids)), [len(at.loads) for at in wiring.microgrids.values()])
        self._columns = [(*device, key) for key in ("power", "reactive") for device in wiring.devices]
        self._signs = np.array([wiring.kinds[device].feeds for device in wiring.devices] + [1j] * len(buses))
        self._at = np.tile(list(self.devices.values()), 2).astype(int)

    def injections(self, row: Row, shares: Phasors) -> Phasors:
        """What these setpoints feed in at each bus, where each load has such a share of its microgrid's demand."""
        served = np.array([row[name, "", "demand"] - row[name, "", "shed"] for name in self.wiring.microgrids])
        fed = np.zeros(self.matrices.size + 1, dtype=complex)
        np.add.at(fed, self._at, self._signs * [row.get(column, 0.0) for column in self._columns])
        np.add.at(fed, self.loads, -shares * served[self.owners])
        return np.asarray(self.wiring.megawatts * fed[:-1], dtype=complex)

    def places(self, shares: Phasors) -> Phasors:
        """A column for each place of the factors: what one unit that is drawn there feeds in."""
        fed = np.zeros((self.matrices.size + 1, len(self.factors.places)), dtype=complex)
        for column, place in enumerate(self.factors.places):
            for device in place.devices:
                fed[self.devices[device], column] -= (1j if place.is_reactive else 1) / len(place.devices)
            if not place.devices:
                own = self.owners == list(self.wiring.microgrids).index(place.microgrid)
                np.add.at(fed[:, column], self.loads[own], -shares[own])
        return np.asarray(self.wiring.megawatts * fed[:-1], dtype=complex)


class Solved:
    """One slot, which the net has just solved for `row`."""

    def __init__(self, net: pandapowerNet, layout: Layout, row: Row) -> None:
        self._layout, self._flow = layout, Flow(layout.matrices, net._ppc["internal"]["V"])
        active, reactive = (np.nan_to_num(read(net.res_load, key, layout.wiring.loads)) for key in ("p_mw", "q_mvar"))
        drawn = np.where(active > 0, active + 1j * reactive, 0.0)
        sums = np.bincount(layout.owners, drawn.real, len(layout.wiring.microgrids))[layout.owners]
        self._shares = np.where(
            sums > 0, drawn / np.where(sums > 0, sums, 1), 1 / np.bincount(layout.owners)[layout.owners]
        )
        self._first = self._latest = layout.injections(row, self._shares)
        self.values = self._flow.values()
        self._gradient: Values | None = None

    def move(self, row: Row) -> bool:
        """Tells whether these setpoints have a solution."""
        fed = self._layout.injections(row, self._shares)
        if np.abs(fed - self._latest).max() > 1e-9:
            if not self._flow.solve(fed - self._first):
                return False
            self._latest, self.values, self._gradient = fed, self._flow.values(), None
        return True

    def agrees(self, values: Sequence[float] | Values) -> bool:
        return bool(
            np.allclose(self.values, values, rtol=1e-5, atol=1e-4 * (np.abs(values) > 2) + 1e-6, equal_nan=True)
        )

    def gradient(self) -> Values | None:
        if self._gradient is None and self._layout.factors.are_needed(self.values):
            self._gradient = self._flow.gradient(self._layout.places(self._shares))
        return self._gradient
