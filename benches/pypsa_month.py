"""One microgrid for a month of day-ahead windows, in gridnash and in PyPSA: `python benches/pypsa_month.py BINARY`.

It needs `pip install pypsa highspy`. A lone microgrid that pays `(intercept + slope·p)·p` has an ordinary quadratic
program, so both tools must find the same cost. It exits with 1 if they do not.
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import pypsa

PROFILES = Path(__file__).resolve().parents[1] / "data/profiles.csv"
HOURS = pd.date_range("2016-05-01", periods=31 * 24, freq="h")
PEAK, SOLAR, CONNECTION = 800, 900, 700
TARIFF, SLOPE = [0.07] * 6 + [0.13] * 4 + [0.09] * 7 + [0.18] * 4 + [0.10] * 3, 1e-4
ENGINE, FUEL, FUEL_QUADRATIC, RAMP = 300, 0.14, 2e-4, 60
CAPACITY, RATE, EFFICIENCY, TARGET = 600, 200, 0.95, 300
AGREEMENT = 1e-5


def cpu_seconds() -> float:
    """Of this process and its finished children."""
    return sum(os.times()[:4])


def scenario() -> str:
    return f"""
    format = 1
    power_unit = "kW"
    market = {{ intercept = {TARIFF}, slope = {SLOPE} }}
    replay = {{ commit_slots = 24 }}

    [[microgrids]]
    name = "town"
    demand = {{ file = '{PROFILES}', column = "town", scale = {PEAK} }}
    import_max = {CONNECTION}
    export_max = {CONNECTION}
    renewables = [{{ name = "solar", available = {{ file = '{PROFILES}', column = "solar_1", scale = {SOLAR} }} }}]

    [[microgrids.generators]]
    name = "engine"
    max = {ENGINE}
    cost_linear = {FUEL}
    cost_quadratic = {FUEL_QUADRATIC}
    ramp_per_hour = {RAMP}

    [[microgrids.batteries]]
    name = "store"
    capacity = {CAPACITY}
    energy_initial = {TARGET}
    energy_final = {TARGET}
    charge_max = {RATE}
    discharge_max = {RATE}
    charge_efficiency = {EFFICIENCY}
    discharge_efficiency = {EFFICIENCY}
    """


def with_gridnash(binary: str) -> tuple[float, list[float]]:
    """The CPU seconds of the whole command, from reading the year's file to the report, and each hour's cost."""
    with tempfile.TemporaryDirectory() as scratch:
        path, out = Path(scratch) / "town.toml", Path(scratch) / "out"
        path.write_text(scenario())
        start = cpu_seconds()
        period = ["--from", "2016-05-01", "--to", "2016-06-01"]
        subprocess.run([binary, "replay", path, "--out", out, *period], check=True, stdout=subprocess.DEVNULL)
        seconds = cpu_seconds() - start
        assert json.loads((out / "summary.json").read_text())["horizons"] == 31
        return seconds, list(pd.read_csv(out / "microgrids.csv")["cost"])


def with_pypsa() -> tuple[float, list[float]]:
    """The CPU seconds of the rolling horizon alone, and each hour's cost."""
    profiles = pd.read_csv(PROFILES, index_col="time").loc[HOURS.strftime("%Y-%m-%dT%H:%M:%SZ")].set_axis(HOURS)
    tariff = pd.Series(TARIFF * 31, HOURS)
    network = pypsa.Network(snapshots=HOURS)
    network.add("Bus", "town")
    network.add("Load", "demand", bus="town", p_set=PEAK * profiles["town"])
    network.add("Generator", "solar", bus="town", p_nom=SOLAR, p_max_pu=profiles["solar_1"])
    grid = {"p_nom": CONNECTION, "p_min_pu": -1, "marginal_cost": tariff, "marginal_cost_quadratic": SLOPE}
    network.add("Generator", "grid", bus="town", **grid)
    engine = {"p_nom": ENGINE, "marginal_cost": FUEL, "marginal_cost_quadratic": FUEL_QUADRATIC}
    network.add("Generator", "engine", bus="town", ramp_limit_up=RAMP / ENGINE, ramp_limit_down=RAMP / ENGINE, **engine)
    network.add(
        "StorageUnit",
        "store",
        bus="town",
        p_nom=RATE,
        max_hours=CAPACITY / RATE,
        efficiency_store=EFFICIENCY,
        efficiency_dispatch=EFFICIENCY,
        state_of_charge_initial=TARGET,
        state_of_charge_set=pd.Series(TARGET, HOURS).where(HOURS.hour == 23),
    )
    start = cpu_seconds()
    network.optimize.optimize_with_rolling_horizon(horizon=24, solver_name="highs", log_to_console=False)
    seconds = cpu_seconds() - start
    bought, made = network.generators_t.p["grid"], network.generators_t.p["engine"]
    return seconds, list((tariff + SLOPE * bought) * bought + (FUEL + FUEL_QUADRATIC * made) * made)


def main() -> None:
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    results = {"gridnash": with_gridnash(sys.argv[1]), f"PyPSA {pypsa.__version__}": with_pypsa()}
    print("| | CPU seconds | cost of the first window | cost of the month |\n| --- | --- | --- | --- |")
    for name, (seconds, costs) in results.items():
        print(f"| {name} | {seconds:.2f} | {sum(costs[:24]):,.4f} | {sum(costs):,.2f} |")
    ours, theirs = (sum(costs[:24]) for _, costs in results.values())
    if abs(ours - theirs) > AGREEMENT * abs(theirs):
        raise SystemExit("the costs of the first window differ")


if __name__ == "__main__":
    main()
