"""Whole requests over ZeroMQ beside the fastest general solver's bare solve: `python benches/whole_requests.py BINARY`.

Each row has several random fleets of unequal microgrids with a few devices each, mostly linear costs, and connections
that can be too small. A peer counts if it reaches the accuracy that is asked of gridnash, or else comes nearest.
"""

import itertools
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from peers import ACCURACY, Potential, Vector, error, timed

Table = dict[str, Any]
PROFILES = np.genfromtxt(Path(__file__).parents[1] / "data/profiles.csv", delimiter=",", names=True)
LOADS = ["suburb", "town", "offices", "industry", "farms"]
# The draws, and the arguments of `scenario`.
ROWS: dict[str, tuple[int, Table]] = {
    "Five microgrids over 24 hours": (20, {}),
    "The same with tariffs and peak charges": (20, {"tariffs": True}),
    "The same under eight network limits": (20, {"limits": 8}),
    "30 microgrids under 20 network limits": (5, {"microgrids": 30, "limits": 20}),
    "Five over 96 quarter hours": (10, {"slots": 96, "minutes": 15}),
    "Five over a week of quarter hours": (5, {"slots": 672, "minutes": 15}),
    "Three over 8,760 hours": (3, {"microgrids": 3, "slots": 8760}),
}


def generator(random: np.random.Generator, size: float) -> Table:
    most = size * random.uniform(0.1, 0.3)
    costs = {"cost_linear": random.uniform(0.1, 0.3), "cost_quadratic": random.choice([0, 0.03]) / most}
    return costs | {"min": 0, "max": most, "ramp_per_hour": most * random.uniform(0.25, 1), "power_initial": 0}


def battery(random: np.random.Generator, size: float) -> Table:
    capacity, efficiency = size * random.uniform(0.2, 1), random.uniform(0.88, 0.98)
    energy = {"capacity": capacity, "energy_initial": capacity / 2, "energy_final_tolerance": 0}
    powers = dict.fromkeys(["charge_max", "discharge_max"], capacity * random.uniform(0.25, 0.5))
    losses = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency, "self_discharge_per_hour": 0}
    return energy | powers | losses | {"cost_linear": random.uniform(0.003, 0.02), "cost_quadratic": 0}


def scenario(
    seed: int, microgrids: int = 5, slots: int = 24, minutes: int = 60, limits: int = 0, tariffs: bool = False
) -> Table:
    random = np.random.default_rng(seed)
    hours = 24 * random.integers(366 - slots * minutes // 1440) + np.arange(slots) * minutes / 60

    def profile(column: str, size: float) -> Vector:
        return np.asarray(np.interp(hours, np.arange(len(PROFILES)), size * PROFILES[column]))

    grids: list[Table] = []
    for h in range(microgrids):
        demand = profile(LOADS[h % len(LOADS)], random.uniform(300, 2000)) * random.uniform(0.95, 1.05, slots)
        size = demand.max()
        grid = {"name": f"m{h}", "demand": demand.round(1).tolist(), "shed_price": 4}
        grid |= {"import_max": size * random.uniform(0.7, 1.3), "export_max": size * random.uniform(0, 0.5)}
        grid["renewables"] = [{"name": "pv", "available": profile("solar_1", size * random.random()).tolist()}]
        for kind, draw in (("generators", generator), ("batteries", battery)):
            grid[kind] = [draw(random, size) | {"name": f"{kind} {k}"} for k in range(random.integers(4))]
        if tariffs:
            grid["tariff"] = {"import_price": 0.08, "export_price": -0.02, "peak_charges": [{"price": 0.4}]}
        grids.append(grid)
    demands, lines = np.array([grid["demand"] for grid in grids]), []
    for k in range(limits):
        behind = random.choice(microgrids, random.integers(2, microgrids + 1), replace=False)
        factors = random.uniform(0.1, 1, len(behind))
        rating = (factors @ demands[behind]).max() * random.uniform(0.6, 0.9)
        names = {f"m{h}": factor for h, factor in zip(behind, factors, strict=True)}
        lines.append({"name": f"line {k}", "factors": names, "min": -rating, "max": rating})
    market = {"intercept": (0.05 + profile("town", 0.1)).tolist(), "slope": 0.08 / demands.sum(0).mean()}
    case = {"format": 1, "power_unit": "kW", "horizon": {"slots": slots, "slot_minutes": minutes}, "market": market}
    return case | {"method": {"name": "exact"}, "microgrids": grids, "network_limits": lines}


def ours(binary: str, case: Table) -> tuple[float, Vector]:
    """Each request is a cold plan of a run of its own, and carries the demand."""
    demands = json.dumps({grid["name"]: {"demand": grid["demand"]} for grid in case["microgrids"]})
    runs = itertools.count()
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context, context.socket(zmq.REQ) as socket:
        path = Path(folder, "case.json")
        path.write_text(json.dumps(case))
        command = [binary, "serve", str(path), "--bind=tcp://127.0.0.1:0", "--exit-with-stdin"]
        pipes: Table = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, text=True, **pipes) as daemon:
            assert daemon.stdout
            socket.connect(daemon.stdout.readline().split()[-1])

            def ask() -> bytes:
                socket.send_string(f'{{"type":"plan","run":"{next(runs)}","horizon":0,"microgrids":{demands}}}')
                return socket.recv()

            seconds, reply = timed(ask)
    return seconds, np.array([grid["purchase"] for grid in json.loads(reply)["microgrids"].values()])


def lead(binary: str, case: Table) -> float:
    peers = Potential(case).solvers()
    reference = peers.pop("reference")()
    seconds, purchases = ours(binary, case)
    if (miss := error(purchases, reference)) > ACCURACY:
        raise SystemExit(f"gridnash is {miss:.0e} from the reference")
    results = [(time, error(answer, reference)) for time, answer in map(timed, peers.values())]
    enough = max(ACCURACY, np.nanmin([miss for _, miss in results]))
    return min(time for time, miss in results if miss <= enough) / seconds


def main() -> None:
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    print("| case | draws | least | median | most |\n| --- |" + " ---: |" * 4)
    for name, (draws, arguments) in ROWS.items():
        leads = [lead(sys.argv[1], scenario(seed, **arguments)) for seed in range(draws)]
        print(f"| {name} | {draws} | {min(leads):.1f} | {np.median(leads):.1f} | {max(leads):.1f} |", flush=True)


if __name__ == "__main__":
    main()
