"""The optimal power flow of a net whose microgrids have their setpoints."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import LoadflowNotConverged, OPFNotConverged, pandapowerNet

from gridnash._errors import InputError, SimulationError
from gridnash.pandapower._limits import NetLimits
from gridnash.pandapower._profiles import write
from gridnash.pandapower._twin import HAS_NUMBA, copy_tables
from gridnash.pandapower._wiring import FEEDS, Wiring

# With the default tolerances, the error of `lam_p` is larger than its change over a probe.
_OPF_OPTIONS = {f"PDIPM_{name}TOL": 1e-9 for name in ("GRAD", "COMP", "COST", "FEAS")}

# The solver now and then fails on a feasible case. Another per-unit base or start leads it to the same answer by
# another path. A start from a power flow is the quickest.
_ATTEMPTS = [(1, "pf"), (10, "pf"), (100, "flat")]
_SHIFTS = [("trafo", "shift_degree"), ("trafo3w", "shift_mv_degree"), ("trafo3w", "shift_lv_degree")]


@dataclass(frozen=True)
class Clearing:
    prices: list[float]
    """For each microgrid, in the scenario's unit."""
    cost: float = np.nan
    system: Mapping[tuple[str, str], pd.Series[float]] = field(default_factory=dict)
    """By table and column, the setpoints with which a power flow gives the same result."""
    failure: str | None = None

    def set_system(self, net: pandapowerNet) -> None:
        for (table, column), values in self.system.items():
            write(net[table], column, values.index, values.to_numpy())


class Opf:
    def __init__(self, net: pandapowerNet, wiring: Wiring, dc: bool, options: Mapping[str, Any]) -> None:
        self._wiring, self._is_dc, self._options = wiring, dc, _OPF_OPTIONS | dict(options)
        own = copy_tables(net)
        _fix_microgrids(own, wiring)
        if own.poly_cost.empty and own.pwl_cost.empty:
            raise InputError(
                "the net has no costs to make prices from, outside the microgrids; "
                "give its `ext_grid` or generators some with `create_poly_cost`"
            )
        self._drops_vector_groups = not dc and _are_vector_groups_idle(own)

    def clear(self, source: pandapowerNet, label: Hashable) -> Clearing:
        """Leaves the net as it is."""
        net, buses = copy_tables(source), [grid.bus for grid in self._wiring.microgrids.values()]
        _fix_microgrids(net, self._wiring)
        if self._drops_vector_groups:
            _drop_vector_groups(net)
        if not any(self._converges(net, source.sn_mva * factor, init) for factor, init in _ATTEMPTS):
            return Clearing([np.nan] * len(buses), failure=_cause(net))
        if net.res_bus.vm_pu[buses].isna().any() and net.res_bus.va_degree[buses].isna().any():
            raise SimulationError(
                f"in slot {label}, one of the buses {buses} is cut off from the grid and has no price"
            )
        prices = [float(net.res_bus.lam_p[bus]) * self._wiring.megawatts for bus in buses]
        return Clearing(prices, float(net.res_cost), self._system(net))

    def _converges(self, net: pandapowerNet, base: float, init: str) -> bool:
        net.sn_mva = base
        try:
            if self._is_dc:
                pp.rundcopp(net, **self._options)
            else:
                pp.runopp(net, **{"init": init, "numba": HAS_NUMBA} | self._options)
        except (OPFNotConverged, LoadflowNotConverged):
            return False
        return True

    def _system(self, net: pandapowerNet) -> dict[tuple[str, str], pd.Series[float]]:
        def voltage(buses: pd.Series[int]) -> pd.Series[float]:
            return pd.Series(net.res_bus.vm_pu[buses].to_numpy(), buses.index)

        system = {("dcline", "p_mw"): net.res_dcline.p_from_mw}
        for table in FEEDS:
            free = net[table][net[table].controllable & net[table].in_service.astype(bool) & (net[table].scaling != 0)]
            for column in ["p_mw"] if self._is_dc or table == "gen" else ["p_mw", "q_mvar"]:
                system[table, column] = net[f"res_{table}"][column].reindex(free.index) / free.scaling
        if not self._is_dc:
            system["gen", "vm_pu"] = voltage(net.gen.bus[net.gen.controllable])
            system["ext_grid", "vm_pu"] = voltage(net.ext_grid.bus[net.ext_grid.controllable])
            system |= {("dcline", f"vm_{end}_pu"): voltage(net.dcline[f"{end}_bus"]) for end in ("from", "to")}
        return {key: values.dropna() for key, values in system.items() if values.notna().any()}


def _cause(net: pandapowerNet) -> str:
    """Asks a plain power flow why the optimal one failed."""
    try:
        pp.runpp(net, numba=False)
    except LoadflowNotConverged:
        return "nor does a power flow; check the units, and set `import_max` and `export_max`"
    if found := [str(breach) for breach in NetLimits(net).breaches(net) if breach.limit.is_stated]:
        return f"and in a power flow, {'; '.join(found[:3])}. Relax that limit, or bound the purchases"
    return (
        "though a power flow keeps all loading and voltage limits; check the `min_p_mw`, `max_p_mw`, "
        "`min_q_mvar` and `max_q_mvar` of the supplies, or try dc=True"
    )


def _fix_microgrids(net: pandapowerNet, wiring: Wiring) -> None:
    """Leaves the optimal power flow no say over the microgrids."""
    own = {*wiring.devices.values(), *(("load", load) for load in wiring.loads)}
    # SimBench's tables have NaN here, on which `runopp` fails, and limits that are objects. These are its defaults.
    for table, default in {"load": False, "sgen": False, "storage": False, "gen": True, "ext_grid": False}.items():
        flags = net[table].reindex(columns=["controllable"]).controllable
        net[table]["controllable"] = flags.astype("boolean").fillna(default).astype(bool)
        rows = [index for kind, index in own if kind == table]
        net[table].loc[rows, "controllable"] = False
        for column in net[table].columns.intersection(["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]):
            net[table][column] = net[table][column].astype(float)
            # It would else cut a setpoint to them. Only a `gen` chooses its reactive power.
            if table != "gen" or column.endswith("p_mw"):
                net[table].loc[rows, column] = np.nan
    for name in ("poly_cost", "pwl_cost"):
        costs = net[name]
        net[name] = costs.loc[[element not in own for element in zip(costs.et, costs.element, strict=True)]]


def _are_vector_groups_idle(net: pandapowerNet) -> bool:
    """`runopp` fails on a shift such as a Dyn5's 150°. It only turns the angles behind it, unless it is in a mesh."""
    if not any(net[table][column].any() for table, column in _SHIFTS):
        return False

    def flows() -> Any:
        try:
            pp.runpp(net, numba=False)
        except LoadflowNotConverged:
            return np.nan
        return np.concatenate([net.res_trafo.p_hv_mw, net.res_trafo3w.p_hv_mw, net.res_trafo3w.p_mv_mw])

    before = flows()
    _drop_vector_groups(net)
    return np.allclose(flows(), before, atol=1e-5, equal_nan=True)


def _drop_vector_groups(net: pandapowerNet) -> None:
    for table, column in _SHIFTS:
        net[table][column] -= 30 * (net[table][column] / 30).round()
