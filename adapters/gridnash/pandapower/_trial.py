"""A copy of the net on which the daemon's probes are tried."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Hashable
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridnash._errors import GridnashWarning
from gridnash.pandapower._profiles import Profiles, checked, follow
from gridnash.pandapower._wiring import Wiring


class TrialNet:
    """Loads stay at their buses. What a purchase differs from them is drawn where the microgrid's devices are."""

    def __init__(self, net: pandapowerNet, wiring: Wiring, profiles: Profiles | None) -> None:
        self._wiring, self._profiles = wiring, checked(net, profiles)
        self.net = copy.deepcopy(net)
        self.demand: pd.DataFrame | None = None
        """The forecast, to which each microgrid's loads are scaled."""
        self._buyers = [pp.create_load(self.net, self._devices_bus(name), 0) for name in wiring.microgrids]
        self._loads = net.load.p_mw.loc[wiring.loads]

    def place(self, label: Hashable, purchases: pd.Series[float]) -> None:
        net, wiring = self.net, self._wiring
        net.load.loc[wiring.loads, "p_mw"] = self._loads
        follow(net, self._profiles, label)
        for table, index in wiring.devices.values():
            net[table].at[index, "p_mw"] = 0.0
        for buyer, name in zip(self._buyers, wiring.microgrids, strict=True):
            net.load.at[buyer, "p_mw"] = purchases[name] * wiring.megawatts - self._scale_loads(name, label)

    def _scale_loads(self, name: str, label: Any) -> float:
        """What the microgrid's loads then draw, in MW."""
        table, loads = self.net.load, list(self._wiring.microgrids[name].loads)
        drawn = float((table.p_mw * table.scaling * table.in_service).loc[loads].sum())
        if self.demand is None or label not in self.demand.index or drawn == 0:
            return drawn
        wanted = float(self.demand.loc[[label], name].iloc[0]) * self._wiring.megawatts
        table.loc[loads, "p_mw"] *= wanted / drawn
        return wanted

    def _devices_bus(self, name: str) -> int:
        grid = self._wiring.microgrids[name]
        buses = sorted({int(self.net[table].bus[index]) for table, index in grid.devices.values()})
        if len(buses) > 1:
            note = (
                f"{name}: its devices are at the buses {buses}, but a probe tells only their sum, which is put at bus "
                f"{grid.bus}; the limits between them are not kept. Make a microgrid of each bus"
            )
            warnings.warn(note, GridnashWarning, stacklevel=1)
        return buses[0] if len(buses) == 1 else grid.bus
