"""The solver beside PIQP, OSQP and Clarabel, and its growth with size: `python benches/solver.py BINARY`.

Build with `cargo build --release --bins --examples`. A time is the best of several. Ours is of a whole plan through the
typed API, with its checks and its Nash gap; a peer's covers set-up and solve. Memory is the peak of a
whole `gridnash solve --method exact` process, by GNU time.
"""

import argparse
import json
import subprocess
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from peers import ACCURACY, Potential, error, timed

PAPER = tomllib.loads((Path(__file__).parents[1] / "data/paper.toml").read_text())


def scenario(linear: bool, microgrids: int = 5, copies: int = 1, slots: int = 24) -> dict[str, Any]:
    """The paper's fleets, repeated with costs and demands of their own; `linear` swaps quadratic costs for ramps."""
    random = np.random.default_rng(0)

    def vary(units: list[dict[str, Any]]) -> list[dict[str, Any]]:
        varied = []
        for index, original in enumerate(units * copies):
            unit: dict[str, Any] = original | {"name": f"d{index}{original['name']}"}
            unit["cost_linear"] *= random.uniform(0.8, 1.2)
            if linear:
                unit["cost_quadratic"] = 0
            if linear and "max" in unit:
                unit |= {"cost_linear": 2 * unit["cost_linear"], "ramp_per_hour": unit["max"] / 4}
                unit["power_initial"] = unit["min"]
            varied.append(unit)
        return varied

    grids = []
    for index in range(microgrids):
        fleet = PAPER["microgrids"][(index + 1) % 5]
        demand = np.interp(np.arange(slots) * 24 / slots, np.arange(24), fleet["demand"])
        grid = {"name": f"m{index}", "demand": list(copies * demand * random.uniform(0.95, 1.05, slots))}
        grids.append(grid | {kind: vary(fleet.get(kind, [])) for kind in ("generators", "batteries")})
    market = {"kind": "linear", "slope": PAPER["market"]["slope"] * 5 / microgrids / copies}
    horizon = {"slots": slots, "slot_minutes": 1440 // slots}
    return {"format": 1, "power_unit": "kW", "horizon": horizon, "market": market, "microgrids": grids}


def ours(binary: str, case: dict[str, Any]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        path.write_text(json.dumps(case | {"method": {"name": "exact"}}))
        figures: dict[str, Any] = json.loads(
            subprocess.check_output([Path(binary).parent / "examples/time_plan", path])
        )
        command = ["time", "--format=%M", binary, "solve", str(path), "--method=exact"]
        kilobytes = subprocess.run(command, capture_output=True, check=True).stderr.split()[-1]
    return figures | {"megabytes": int(kilobytes) / 1000}


def beside_peers(binary: str) -> None:
    print("| case | gridnash | PIQP | OSQP | Clarabel | PIQP / gridnash |")
    print("| --- |" + " ---: |" * 5)
    for slots in (24, 96, 288):
        for linear in (False, True):
            case = scenario(linear, slots=slots)
            peers, own = Potential(case).solvers(), ours(binary, case)
            reference = peers.pop("reference")()
            results = [(min(own["seconds"]), np.array(own["purchases"])), *map(timed, peers.values())]
            cells = [f"{slots} slots, {'linear' if linear else 'quadratic'}"]
            for seconds, purchases in results:
                miss = error(purchases, reference)
                cells.append(f"{seconds * 1e3:.2f} ms" + ("" if miss <= ACCURACY else f" (error {miss:.0e})"))
            cells.append(f"{results[1][0] / results[0][0]:.1f}")
            print("|", " | ".join(cells), "|", flush=True)


def growth(binary: str) -> None:
    print("| microgrids | devices in each | quadratic | linear | memory |")
    print("|" + " ---: |" * 5)
    for microgrids, copies in [(5, 1), (50, 1), (500, 1), (100, 1), (1000, 1), (5, 10), (5, 100)]:
        runs = [ours(binary, scenario(linear, microgrids, copies)) for linear in (False, True)]
        times = " | ".join(f"{min(run['seconds']) * 1e3:.1f} ms" for run in runs)
        print(
            f"| {microgrids} | {10 * copies} | {times} | {max(run['megabytes'] for run in runs):.0f} MB |", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", help="a release build of gridnash")
    path = parser.parse_args().binary
    beside_peers(path)
    print()
    growth(path)
