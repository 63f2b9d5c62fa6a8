"""The net's loadings and voltages under a probe."""

from __future__ import annotations

from collections.abc import Hashable
from importlib.util import find_spec

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import LoadflowNotConverged

from gridnash._errors import SimulationError
from gridnash.client.results import Values
from gridnash.loop.limits import measurements
from gridnash.pandapower._limits import NetLimits
from gridnash.pandapower._trial import TrialNet

# While only these change, pandapower can keep its matrices, which saves two thirds of the time.
_INJECTIONS = {(table, column) for table in ("load", "sgen", "storage") for column in ("p_mw", "q_mvar", "scaling")}


class Meter:
    """Runs a power flow for each slot that differs from the last probe."""

    def __init__(self, trial: TrialNet) -> None:
        self._trial, self._limits = trial, NetLimits(trial.net)
        keeps_matrices = set(trial.profiles) <= {*_INJECTIONS, ("gen", "p_mw")}
        recycle = {"bus_pq": True, "trafo": False, "gen": not trial.net.gen.empty} if keeps_matrices else None
        self._options = {"numba": find_spec("numba") is not None, "recycle": recycle}
        self._known: dict[tuple[Hashable, bytes], Values] = {}
        trial.net._ppc = None

    def __call__(self, purchases: pd.DataFrame, buses: pd.DataFrame | None = None) -> pd.DataFrame:
        known, self._known, rows = self._known, {}, []
        for label, powers in zip(purchases.index, self._trial.powers(purchases, buses), strict=True):
            key = label, powers.tobytes()
            self._known[key] = known[key] if key in known else self._measure(label, powers)
            rows.append(self._known[key])
        return measurements(self._limits.limits, np.array(rows), purchases.index)

    def _measure(self, label: Hashable, powers: Values) -> Values:
        net = self._trial.net
        self._trial.place(label, powers)
        try:
            pp.runpp(net, **self._options)
        except LoadflowNotConverged:
            net._ppc = None
            raise SimulationError(
                f"the power flow of slot {label} diverged under a probe; check the units, and give the microgrids an "
                "`import_max` and `export_max` that the net can carry at all"
            ) from None
        return self._limits.signed(net)
