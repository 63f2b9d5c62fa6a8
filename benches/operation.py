"""What a battery saves on forecasts from history, beside a rule and foresight: `python benches/operation.py BINARY`.

The sites are the templates `home` and `business` without their flexible loads, which a rule would also run otherwise.
"""

import json
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

PERIOD = ["--from", "2016-01-01", "--to", "2016-12-31"]
RULES = {"home": "self-consumption", "business": "peak-threshold"}
LOADS = ("vehicles", "heat_pumps", "flexible_loads")


def replay(binary: str, scenario: dict[str, Any], folder: Path, *flags: str) -> tuple[dict[str, Any], float]:
    (folder / "case.json").write_text(json.dumps(scenario | {"replay": {}}))
    start = time.perf_counter()
    command: list[str | Path] = [binary, "replay", folder / "case.json", "--out", folder / "out", *PERIOD, *flags]
    subprocess.run(command, check=True, capture_output=True)
    return json.loads((folder / "out/summary.json").read_text()), time.perf_counter() - start


def measure(binary: str, template: str, folder: Path) -> str:
    subprocess.run([binary, "init", folder, "--template", template], check=True, capture_output=True)
    whole = tomllib.loads((folder / "scenario.toml").read_text())
    site = whole | {"microgrids": [{key: x for key, x in whole["microgrids"][0].items() if key not in LOADS}]}
    baselines = ["no-batteries", "perfect-foresight", RULES[template]]
    known, _ = replay(binary, site, folder, "--baselines", ",".join(baselines))
    idle, best, rule = (known["baselines"][name]["total_cost"] for name in baselines)
    hourly, seconds = replay(binary, site, folder, "--forecast", "history")
    daily, _ = replay(binary, site, folder, "--forecast", "history", "--commit-slots", "24")
    _, with_loads = replay(binary, whole, folder, "--forecast", "history")
    costs = [hourly["total_cost"], daily["total_cost"], rule, known["total_cost"]]
    shares = " | ".join(f"{(idle - cost) / (idle - best):.1%}" for cost in costs)
    return f"| {template} | {idle - best:,.0f} | {shares} | {seconds:.1f} | {with_loads:.1f} |"


def main() -> None:
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    print(
        "| site | foresight saves, EUR | `history` | with daily plans | the rule | `perfect` | seconds | with loads |"
    )
    print("| --- " * 8 + "|")
    for template in RULES:
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(sys.argv[1], template, Path(scratch)), flush=True)


if __name__ == "__main__":
    main()
