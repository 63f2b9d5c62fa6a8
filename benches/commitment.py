"""The search of on/off choices beside HiGHS: `python benches/commitment.py BINARY`.

Each site has three engines, solar power, a battery and a weak connection. Times are CPU time: ours of a whole
`gridnash solve`, and HiGHS's of its solve alone, to the same gap of 1e-5.
"""

import argparse
import json
import resource
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

PRICE, SHED_PRICE, EFFICIENCY = 0.2, 4.0, 0.94


def site(seed: int, slots: int) -> dict[str, Any]:
    random, hour = np.random.default_rng(seed), np.arange(slots) * 24 / slots
    demand = (550 + 150 * np.sin((hour - 8) * np.pi / 6) + 200 * np.sin((hour - 10) * np.pi / 12)) * random.uniform(
        0.9, 1.1, slots
    )
    engines = [
        {
            "name": f"engine {size}",
            "committable": True,
            "max": size,
            "min": size * random.uniform(0.25, 0.5),
            "cost_linear": random.uniform(0.24, 0.3),
            "cost_fixed": size * random.uniform(0.03, 0.05),
            "cost_start": size * random.uniform(0.04, 0.12),
            "min_up_hours": int(random.integers(1, 5)),
            "min_down_hours": int(random.integers(1, 4)),
        }
        for size in (480, 300, 170)
    ]
    capacity = random.uniform(200, 900)
    battery = {
        "name": "battery",
        "capacity": capacity,
        "energy_initial": capacity / 2,
        "charge_max": capacity / 3,
        "discharge_max": capacity / 3,
        "charge_efficiency": EFFICIENCY,
        "discharge_efficiency": EFFICIENCY,
    }
    sun = random.uniform(100, 700) * np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    return {
        "name": "site",
        "demand": demand.tolist(),
        "import_max": random.uniform(0, 200),
        "export_max": 0,
        "shed_price": SHED_PRICE,
        "generators": engines,
        "batteries": [battery],
        "renewables": [{"name": "solar", "available": sun.tolist()}],
    }


def ours(binary: str, grid: dict[str, Any], slots: int) -> tuple[float, float, str]:
    """The cost, the seconds and the status."""
    scenario = {
        "format": 1,
        "power_unit": "kW",
        "horizon": {"slots": slots, "slot_minutes": 1440 // slots},
        "market": {"intercept": PRICE, "slope": 0},
        "microgrids": [grid],
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "site.json"
        path.write_text(json.dumps(scenario))
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        reply = json.loads(subprocess.check_output([binary, "solve", path, "--method", "exact", "--json"]))
    return (
        reply["microgrids"]["site"]["cost"],
        sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before,
        reply["status"],
    )


def highs(grid: dict[str, Any], slots: int, most_seconds: float) -> tuple[float, float]:
    """The cost and the seconds. The battery may run both ways at once, which spares HiGHS those choices."""
    hours, (battery,), one, lag = 24 / slots, grid["batteries"], sp.eye(slots), sp.eye(slots, k=-1)
    # By name: the upper bound, and the cost of one unit in one slot.
    columns: dict[str, tuple[Any, float]] = {
        "bought": (grid["import_max"], hours * PRICE),
        "shed": (grid["demand"], hours * SHED_PRICE),
        "solar": (grid["renewables"][0]["available"], 0),
        "energy": (battery["capacity"], 0),
        "charge": (battery["charge_max"], 0),
        "discharge": (battery["discharge_max"], 0),
    }
    balance = {"bought": one, "shed": one, "solar": one, "charge": -one, "discharge": one}
    stored, last = np.eye(slots)[0] * battery["energy_initial"], np.eye(slots)[-1] * battery["energy_initial"]
    rows: list[tuple[dict[str, Any], Any, Any]] = [
        (balance, grid["demand"], grid["demand"]),
        (
            {"energy": one - lag, "charge": -hours * EFFICIENCY * one, "discharge": hours / EFFICIENCY * one},
            stored,
            stored,
        ),
        ({"energy": sp.diags(np.eye(slots)[-1])}, last, last),
    ]
    for k, engine in enumerate(grid["generators"]):
        power, on, start, stop = (f"{name} {k}" for name in ("power", "on", "start", "stop"))
        columns |= {power: (engine["max"], hours * engine["cost_linear"]), on: (1, hours * engine["cost_fixed"])}
        columns |= {start: (1, engine["cost_start"]), stop: (1, 0)}
        up, down = (
            sum(sp.eye(slots, k=-j) for j in range(round(engine[key] / hours)))
            for key in ("min_up_hours", "min_down_hours")
        )
        balance[power] = one
        rows += [
            ({power: one, on: -engine["min"] * one}, 0, np.inf),
            ({power: one, on: -engine["max"] * one}, -np.inf, 0),
            ({on: one - lag, start: -one, stop: one}, 0, 0),
            ({start: up, on: -one}, -np.inf, 0),
            ({stop: down, on: one}, -np.inf, 1),
        ]

    def spread(values: list[Any]) -> Any:
        return np.concatenate([np.broadcast_to(value, slots) for value in values])

    matrix = sp.bmat([[terms.get(name) for name in columns] for terms, _, _ in rows])
    before = time.process_time()
    found = milp(
        spread([cost for _, cost in columns.values()]),
        integrality=spread([name.startswith("on") for name in columns]),
        bounds=Bounds(0, spread([high for high, _ in columns.values()])),
        constraints=LinearConstraint(matrix, spread([row[1] for row in rows]), spread([row[2] for row in rows])),
        options={"mip_rel_gap": 1e-5, "time_limit": most_seconds},
    )
    return found.fun, time.process_time() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--highs-seconds", type=float, default=60, help="HiGHS's limit for each site")
    arguments = parser.parse_args()
    print("| slots | sites | gridnash | HiGHS | HiGHS / gridnash | cut short | most above HiGHS's cost |")
    for slots, count in ((24, 10), (96, 3)):
        grids = [site(seed, slots) for seed in range(count)]
        costs, seconds, statuses = zip(*(ours(arguments.binary, grid, slots) for grid in grids), strict=True)
        best, theirs = zip(*(highs(grid, slots, arguments.highs_seconds) for grid in grids), strict=True)
        excess = max(np.divide(costs, best)) - 1
        times = f"{np.mean(seconds):.3f} s | {np.mean(theirs):.2f} s | {sum(theirs) / sum(seconds):.1f}"
        print(f"| {slots} | {count} | {times} | {statuses.count('budget_spent')} | {excess:.0e} |")


if __name__ == "__main__":
    main()
