"""Time, memory and output of re-planning for the district: `python benches/long_study.py BINARY [YEARS ...]`.

It plans every hour, and last for one year every quarter hour. More years than one repeat the shipped profiles. It
needs Linux, for the peak memory of a child process.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

DATA = Path(__file__).resolve().parents[1] / "data"


def write_case(folder: Path, years: int, minutes: int) -> Path:
    header, *rows = (DATA / "profiles.csv").read_text().splitlines()
    start = datetime.fromisoformat(rows[0].partition(",")[0])
    with (folder / "profiles.csv").open("w") as profiles:
        print(header, file=profiles)
        for hour, row in enumerate(rows * years):
            print(f"{start + timedelta(hours=hour):%Y-%m-%dT%H:%M:%SZ},{row.partition(',')[2]}", file=profiles)
    case = tomllib.loads((DATA / "district.toml").read_text())
    case["horizon"] = {"slots": 1440 // minutes, "slot_minutes": minutes}
    case["market"]["intercept"] = [price for price in case["market"]["intercept"] for _ in range(60 // minutes)]
    scenario = folder / "district.json"
    scenario.write_text(json.dumps(case))
    return scenario


def measure(binary: str, years: int, minutes: int = 60) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        scenario, out = write_case(Path(scratch), years, minutes), Path(scratch) / "out"
        start = time.perf_counter()
        study = subprocess.Popen([binary, "replay", scenario, "--out", out], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(study.pid, 0)
        seconds = time.perf_counter() - start
        if status != 0:
            raise SystemExit("the study failed")
        summary = json.loads((out / "summary.json").read_text())
        megabytes = {path.name: path.stat().st_size / 1e6 for path in out.iterdir()}
    return (
        f"| {years} | {summary['horizons']:,} | {summary['convergence']['rounds_mean']:.2f} | {seconds:.1f} "
        f"| {usage.ru_utime + usage.ru_stime:.1f} | {usage.ru_maxrss * 1024 / 1e6:.0f} "
        f"| {sum(megabytes.values()):.0f} | {megabytes['report.html']:.1f} |"
    )


def main() -> None:
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    print("| years | horizons | rounds per horizon | seconds | CPU seconds | memory, MB | output, MB | report, MB |")
    print("| --- " * 8 + "|")
    for years in sys.argv[2:] or ["1", "10"]:
        print(measure(sys.argv[1], int(years)), flush=True)
    print(measure(sys.argv[1], 1, minutes=15))


if __name__ == "__main__":
    main()
