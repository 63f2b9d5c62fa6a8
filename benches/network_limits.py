"""Measured limits on pandapower's 33-bus feeder, and the cost of many given limits.

`GRIDNASH_BINARY=BINARY PYTHONPATH=adapters python benches/network_limits.py` prints two Markdown tables.
"""

import time
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from numpy.typing import NDArray
from pandapower.networks import case33bw

import gridnash

Table = dict[str, Any]
Matrix = NDArray[np.float64]

BUSES = {"farms": 17, "works": 24, "estate": 29, "village": 32}
SHAPE = np.array([0.45, 0.4, 0.7, 0.75, 0.7, 0.9, 1.0, 0.6])
BOUNDS = {"min": 0.95, "max": 1.05}
ENERGY = {name: {"store": 0.7} for name in BUSES}
NET = case33bw()
LOADS = [pp.create_load(NET, bus, p_mw=0) for bus in BUSES.values()]


def voltages(purchases: Matrix) -> Matrix:
    """By slot and bus."""
    rows = []
    for share, bought in zip(SHAPE, purchases, strict=True):
        NET.load["scaling"] = 0.45 * share
        NET.load.loc[LOADS, "scaling"] = 1.0
        NET.load.loc[LOADS, "p_mw"] = bought
        pp.runpp(NET, numba=False, tolerance_mva=1e-10)
        rows.append(NET.res_bus.vm_pu.to_numpy().copy())
    return np.array(rows)


def feeder(limits: list[Table]) -> Table:
    store = {"name": "store", "capacity": 1.5, "energy_initial": 0.7, "charge_max": 0.3, "discharge_max": 0.3}
    engine = {"name": "engine", "max": 0.4, "cost_linear": 180, "cost_quadratic": 50}
    return {
        "format": 1,
        "power_unit": "MW",
        "horizon": {"slots": len(SHAPE), "slot_minutes": 180},
        "market": {"intercept": list(40 + 60 * SHAPE), "slope": 10},
        "microgrids": [{"name": name, "batteries": [store], "generators": [engine]} for name in BUSES],
        "network_limits": limits,
    }


def true_equilibrium(demand: pd.DataFrame, purchases: Matrix) -> Matrix:
    """Solves under the power flow's own sensitivities, by central differences, until the plan stands still."""
    for _ in range(20):
        steps = 1e-4 * np.eye(len(BUSES))
        slopes = np.array([(voltages(purchases + step) - voltages(purchases - step)) / 2e-4 for step in steps])
        offsets = voltages(purchases) - np.einsum("htb,th->tb", slopes, purchases)
        factors = [dict(zip(BUSES, slopes[:, :, bus].tolist(), strict=True)) for bus in NET.bus.index]
        limits = [
            {"name": f"bus {bus}", "factors": factors[bus], "offset": list(offsets[:, bus])} | BOUNDS
            for bus in NET.bus.index
        ]
        with gridnash.start(feeder(limits), method="exact") as daemon:
            last, purchases = purchases, daemon.plan(demand, ENERGY).to_frame("purchase").to_numpy()
        if np.abs(purchases - last).max() < 1e-6:
            return purchases
    raise SystemExit("the reference did not converge")


def measured() -> None:
    print("| day | rounds | status | lowest voltage | distance from the true equilibrium |")
    print("| --- " * 5 + "|")
    random, names = np.random.default_rng(0), [f"bus {bus}" for bus in NET.bus.index]
    with gridnash.start(feeder([{"name": name} | BOUNDS for name in names])) as daemon:
        for day in range(1, 5):
            sizes = np.array([0.3, 0.6, 0.4, 0.3]) * random.uniform(0.9, 1.1, (len(SHAPE), len(BUSES)))
            demand = pd.DataFrame(SHAPE[:, None] * sizes, columns=list(BUSES))
            dispatch = daemon.plan(
                demand,
                ENERGY,
                prices=lambda purchases: 40 + 60 * SHAPE + 10 * purchases.sum(axis=1),
                measure=lambda purchases: pd.DataFrame(voltages(purchases.to_numpy()), purchases.index, names),
            )
            plan = dispatch.to_frame("purchase").to_numpy()
            true = true_equilibrium(demand, plan)
            distance = np.linalg.norm(plan - true) / np.linalg.norm(true)
            print(f"| {day} | {dispatch.rounds} | `{dispatch.status}` | {voltages(plan).min():.5f} | {distance:.0e} |")


def many() -> None:
    print("| limits | of which bind | time of a request |")
    print("| ---: " * 3 + "|")
    demand = pd.DataFrame(np.outer(SHAPE, [0.3, 0.6, 0.4, 0.3]), columns=list(BUSES))
    factors = np.random.default_rng(0).uniform(0, 1, (1000, len(BUSES)))
    bounds = (factors @ demand.max().to_numpy()) * np.where(np.arange(1000) < 5, 0.7, 2.5)
    for count in (0, 5, 100, 1000):
        limits = [
            {"name": f"line {k}", "max": bounds[k], "factors": dict(zip(BUSES, factors[k], strict=True))}
            for k in range(count)
        ]
        laps = []
        with gridnash.start(feeder(limits), method="exact") as daemon:
            for _ in range(15):
                start = time.perf_counter()
                dispatch = daemon.plan(demand, ENERGY)
                laps.append(time.perf_counter() - start)
        binding = dispatch.limits_frame("price").any().sum() if count else 0
        print(f"| {count:,} | {binding} | {min(laps) * 1e3:.1f} ms |")


if __name__ == "__main__":
    measured()
    print()
    many()
