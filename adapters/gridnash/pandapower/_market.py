"""Nodal prices from an optimal power flow."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import LoadflowNotConverged, OPFNotConverged, pandapowerNet

from gridnash._errors import InputError, SimulationError
from gridnash.client.quote import CLIENT_ASKS
from gridnash.client.run import Client
from gridnash.pandapower._limits import NetLimits
from gridnash.pandapower._profiles import Profiles
from gridnash.pandapower._trial import TrialNet
from gridnash.pandapower._wiring import Microgrid, Wiring

# With the default tolerances, the error of `lam_p` is larger than its change over a probe.
_OPF_OPTIONS = {f"PDIPM_{name}TOL": 1e-9 for name in ("GRAD", "COMP", "COST", "FEAS")}

# The solver now and then fails on a feasible case. Another per-unit base or start leads it to the same answer by
# another path. A start from a power flow is the quickest.
_ATTEMPTS = [(1, "pf"), (10, "pf"), (100, "flat")]


class OpfMarket:
    """Quotes each microgrid the `lam_p` of its bus, from one optimal power flow per slot on a copy of the net.

    Within a `plan`, a slot whose optimal power flow fails has the price NaN; any other call raises `SimulationError`.
    The table's `attrs` hold the `system_cost` and the `failures` of a `Quote`, and the client sends them on.

    Args:
        net: With the costs and limits of an optimal power flow.
        profiles: What changes with time, by (table, column): a row per label of the demand, a column per element.
        dc: Use `rundcopp` in place of `runopp`.
        options: Passed to that function.
    """

    by_slot = True
    """Each slot's price is its own, so any slots can be asked for."""
    takes_buses = True
    """A call may add `Probe.buses`, so that each device's power is drawn at its own bus."""

    def __init__(
        self,
        net: pandapowerNet,
        client: Client,
        microgrids: Mapping[str, Microgrid],
        *,
        profiles: Profiles | None = None,
        dc: bool = False,
        **options: Any,
    ) -> None:
        if net.poly_cost.empty and net.pwl_cost.empty:
            raise InputError("the net has no costs to make prices from; add some with `create_poly_cost`")
        self._wiring = Wiring(net, microgrids, client.info)
        self._trial = TrialNet(net, self._wiring, profiles)
        self._net = self._trial.net
        _fix_microgrids(self._net, self._wiring)
        if not dc:
            _drop_vector_groups(self._net)
        self._solve = pp.rundcopp if dc else pp.runopp
        self._options = _OPF_OPTIONS | options
        numba = find_spec("numba") is not None
        self._attempts = [
            (net.sn_mva * factor, {} if dc else {"init": init, "numba": numba}) for factor, init in _ATTEMPTS
        ]

    def __call__(self, purchases: pd.DataFrame, buses: pd.DataFrame | None = None) -> pd.DataFrame:
        names = list(self._wiring.microgrids)
        prices, costs, failures = [], [], []
        powers = self._trial.powers(purchases, buses)
        for (label, row), by_bus in zip(purchases[names].iterrows(), powers, strict=True):
            self._trial.place(label, by_bus)
            is_solved = any(self._converges(*attempt) for attempt in self._attempts)
            prices.append(self._prices(label) if is_solved else [np.nan] * len(names))
            costs.append(float(self._net.res_cost) if is_solved else np.nan)
            if not is_solved:
                failures.append(self._failure(label, row))
                if not CLIENT_ASKS.get():
                    raise SimulationError(failures[0])
        table = pd.DataFrame(prices, index=purchases.index, columns=names)
        table.attrs = {"system_cost": costs, "failures": failures}
        return table

    def expect(self, demand: pd.DataFrame) -> None:
        """Scales each microgrid's loads to this forecast. A `DispatchController` calls it."""
        self._trial.demand = demand

    def _prices(self, label: Hashable) -> list[float]:
        net, wiring = self._net, self._wiring
        buses = [grid.bus for grid in wiring.microgrids.values()]
        if net.res_bus.vm_pu[buses].isna().any() and net.res_bus.va_degree[buses].isna().any():
            raise SimulationError(
                f"in slot {label}, one of the buses {buses} is cut off from the grid and has no price"
            )
        return [float(net.res_bus.lam_p[bus]) * wiring.megawatts for bus in buses]

    def _failure(self, label: Hashable, purchases: pd.Series[float]) -> str:
        """Asks a plain power flow for the cause."""
        bids = ", ".join(f"{name} {value:.6g}" for name, value in purchases.items())
        fault = f"the optimal power flow of slot {label} did not converge with the purchases {bids}"
        try:
            pp.runpp(self._net, numba=False)
        except LoadflowNotConverged:
            return f"{fault}, nor does a power flow; check the units, and set `import_max` and `export_max`"
        if found := [str(breach) for breach in NetLimits(self._net).breaches(self._net) if breach.limit.is_stated]:
            return f"{fault}; in a power flow, {'; '.join(found[:3])}. Relax that limit, or bound the purchases"
        return (
            f"{fault}, though a power flow keeps all loading and voltage limits; check the `min_p_mw`, `max_p_mw`, "
            "`min_q_mvar` and `max_q_mvar` of the supplies, or try dc=True"
        )

    def _converges(self, base: float, start: Mapping[str, Any]) -> bool:
        self._net.sn_mva = base
        try:
            self._solve(self._net, **{**start, **self._options})
        except (OPFNotConverged, LoadflowNotConverged):
            return False
        return True


def _fix_microgrids(net: pandapowerNet, wiring: Wiring) -> None:
    """Leaves the optimal power flow no say over the microgrids."""
    own = {*wiring.devices.values(), *(("load", load) for load in wiring.loads)}
    # SimBench's tables have NaN here, on which `runopp` fails, and limits that are objects. These are its defaults.
    for table, default in {"load": False, "sgen": False, "storage": False, "gen": True, "ext_grid": False}.items():
        flags = net[table].reindex(columns=["controllable"]).controllable
        net[table]["controllable"] = flags.astype("boolean").fillna(default).astype(bool)
        net[table].loc[[index for kind, index in own if kind == table], "controllable"] = False
        for column in net[table].columns.intersection(["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]):
            net[table][column] = net[table][column].astype(float)
    for name in ("poly_cost", "pwl_cost"):
        costs = net[name]
        net[name] = costs.loc[[element not in own for element in zip(costs.et, costs.element, strict=True)]]


def _drop_vector_groups(net: pandapowerNet) -> None:
    """`runopp` fails on a shift such as a Dyn5's 150°. It only turns the angles behind it, unless it is in a mesh."""
    columns = [("trafo", "shift_degree"), ("trafo3w", "shift_mv_degree"), ("trafo3w", "shift_lv_degree")]
    shifts = {(table, column): net[table][column].copy() for table, column in columns}
    if not any(shift.any() for shift in shifts.values()):
        return

    def flows() -> Any:
        try:
            pp.runpp(net, numba=False)
        except LoadflowNotConverged:
            return np.nan
        return np.concatenate([net.res_trafo.p_hv_mw, net.res_trafo3w.p_hv_mw, net.res_trafo3w.p_mv_mw])

    before = flows()
    for (table, column), shift in shifts.items():
        net[table][column] = shift - 30 * (shift / 30).round()
    if not np.allclose(flows(), before, atol=1e-5, equal_nan=True):
        for (table, column), shift in shifts.items():
            net[table][column] = shift
