"""Closed loops on SimBench's rural medium-voltage grid, beside pandapower's AC optimal power flow.

PYTHONPATH=adapters GRIDNASH_BINARY=target/release/gridnash python benches/grids.py
"""

import tempfile
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandapower as pp
import psutil
import simbench
from pandapower.control import DiscreteTapControl
from pandapower.timeseries import run_timeseries
from pandapower.topology import connected_components, create_nxgraph

import gridnash
from gridnash.pandapower import from_net


def grid(has_batteries: bool = False) -> tuple[Any, dict[str, list[int]], dict[Any, Any], range]:
    """With a microgrid for each feeder, hourly profiles, and the hours of the day with the most surplus energy."""
    net = simbench.get_simbench_net("1-MV-rural--2-sw")
    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    hourly = {key: values[key].groupby(values[key].index // 4).mean() for key in values if key[0] in ("load", "sgen")}
    net.storage["in_service"], net.storage["soc_percent"] = has_batteries, 50.0
    parts = connected_components(create_nxgraph(net, nogobuses=[*net.trafo.lv_bus, *net.trafo.hv_bus]))
    feeders = {f"feeder {min(part)}": sorted(part) for part in parts if part & set(net.load.bus)}
    surplus = hourly["sgen", "p_mw"].sum(axis=1) - hourly["load", "p_mw"].sum(axis=1)
    first = 24 * int(surplus.groupby(surplus.index // 24).sum().iloc[:-2].idxmax())
    return net, feeders, {key: table.loc[first : first + 47] for key, table in hourly.items()}, range(first, first + 24)


def cpu_seconds() -> float:
    return time.process_time() + float(sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children()))


def run(
    label: str,
    commit_slots: int = 24,
    has_batteries: bool = False,
    has_taps: bool = False,
    baselines: Sequence[str] = (),
    **options: Any,
) -> None:
    net, feeders, profiles, hours = grid(has_batteries)
    if has_taps:
        net.trafo["tap_changer_type"] = "Ratio"
        DiscreteTapControl(net, list(net.trafo.index), 0.99, 1.01)
    pp.runpp(net, numba=False)
    start = cpu_seconds()
    for _ in hours:
        pp.runpp(net, numba=False)
    plain, case = cpu_seconds() - start, from_net(net, feeders, profiles, **options)
    with gridnash.start(case.scenario, conduct="price-taking") as daemon, tempfile.TemporaryDirectory() as folder:
        history = case.controller(daemon, prices=lambda p: 80 + 0.3 * p.sum(axis=1), commit_slots=commit_slots).history
        start = cpu_seconds()
        run_timeseries(net, hours, verbose=False, numba=False)
        seconds, summary = cpu_seconds() - start, history.write(folder, baselines=baselines)
    curtailed, rounds = summary["totals"]["energy"]["curtailed"], summary["convergence"]["rounds_mean"]
    print(f"| {label} | {curtailed:.1f} | {rounds:.1f} | {seconds:.1f} | {seconds / plain:.0f} |", end=" ")
    print(f"{summary['convergence']['not_converged']} not converged, {len(history.breaches)} breaches")
    for name, baseline in summary["baselines"].items():
        print(f"| `{name}` | {baseline['totals']['energy']['curtailed']:.1f} | | | |")


def optimal(power_factor: float) -> None:
    """Each source may take the reactive power that its power factor and its rating leave at full output."""
    net, _, profiles, hours = grid()
    net.trafo["shift_degree"], net.ext_grid["controllable"], curtailed = 0.0, False, 0.0
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -999.0, 999.0, -999.0, 999.0
    pp.create_poly_costs(net, net.sgen.index, "sgen", cp1_eur_per_mw=-80)
    for hour in hours:
        net.load["p_mw"], net.load["q_mvar"] = (profiles["load", key].loc[hour] for key in ("p_mw", "q_mvar"))
        power = profiles["sgen", "p_mw"].loc[hour].clip(lower=0)
        room = np.sqrt((net.sgen.sn_mva**2 - power**2).clip(lower=0))
        most = np.minimum(power * np.tan(np.arccos(power_factor)), room) + 1e-6
        bounds = {"min_p_mw": 0.0, "max_p_mw": power + 1e-6, "min_q_mvar": -most, "max_q_mvar": most}
        net.sgen = net.sgen.assign(controllable=True, p_mw=power / 2, **bounds)
        pp.runopp(net, init="pf", numba=False)
        curtailed += (power - net.res_sgen.p_mw).sum()
    print(f"| AC optimal power flow, power factor {power_factor} | {curtailed:.1f} | | | |")


if __name__ == "__main__":
    print("| case | curtailed, MWh | rounds a plan | CPU seconds | power flows an hour |")
    run("Active power alone", baselines=["pro-rata"])
    run("The same, planned every hour", commit_slots=1)
    run("`reactive=0.95`", reactive=0.95)
    run("The tap changers at work", has_taps=True)
    run("Its 90 batteries", has_batteries=True)
    optimal(1.0)
    optimal(0.95)
