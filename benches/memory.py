"""The estimate of a plan's memory against its measured peak: `python benches/memory.py BINARY`. It needs Linux.

The estimate is read from the refusal that a process with too little address space gives.
"""

import json
import math
import os
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

# Microgrids, the batteries and generators of each, slots, and the method.
SHAPES = [
    (1, 10, 0, 8784, "exact"),
    (1, 40, 0, 2000, "exact"),
    (1, 150, 0, 600, "exact"),
    (1, 0, 100, 3000, "exact"),
    (40, 17, 0, 288, "exact"),
    (400, 5, 0, 96, "exact"),
    (400, 5, 0, 96, "price-signal"),
    (1, 10, 0, 8784, "price-model"),
]


def scenario(microgrids: int, batteries: int, generators: int, slots: int, method: str) -> dict[str, Any]:
    battery = {"energy_initial": 5, "charge_max": 3, "discharge_max": 3, "charge_efficiency": 0.95}
    generator = {"max": 5, "cost_quadratic": 1e-3}
    devices = {
        "batteries": [battery | {"name": f"b{k}", "capacity": 10 + k % 50} for k in range(batteries)],
        "generators": [generator | {"name": f"g{k}", "cost_linear": 0.1 + k / 1000} for k in range(generators)],
    }
    demands = [[100 + 30 * math.sin(t / 15 + h) for t in range(96)] for h in range(microgrids)]
    return {
        "format": 1,
        "power_unit": "kW",
        "horizon": {"slots": slots, "slot_minutes": 15},
        "method": {"name": method, "max_rounds": 8},
        "market": {"intercept": [0.1 + 0.1 * (t > 64) for t in range(96)], "slope": 1e-4 / microgrids},
        "microgrids": [{"name": f"m{h}", "demand": demand} | devices for h, demand in enumerate(demands)],
    }


def confine() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (520 << 20, 520 << 20))


def peak(command: list[str]) -> int:
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise SystemExit(f"{command} failed")
    return usage.ru_maxrss >> 10


def main() -> None:
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    print("| microgrids | batteries | generators | slots | method | estimate, MB | peak beyond an idle process, MB |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "scenario.json"
        command = [sys.argv[1], "solve", str(path), "--json"]
        path.write_text(json.dumps(scenario(1, 1, 0, 24, "exact")))
        idle = peak(command)
        for shape in SHAPES:
            path.write_text(json.dumps(scenario(*shape)))
            refusal = subprocess.run(command, capture_output=True, text=True, preexec_fn=confine).stderr
            (estimate,) = re.findall(r"needs about (\d+) MB", refusal)
            print("", *shape, estimate, peak(command) - idle, "", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
