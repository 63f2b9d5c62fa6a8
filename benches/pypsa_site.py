"""The `home` template for a month of daily plans, in gridnash and in PyPSA: `python benches/pypsa_site.py BINARY`.

It needs `pip install pypsa highspy`. The site has a time-of-use tariff, PV and a battery on one inverter, a car and a
heat pump. Each tool carries its own states from day to day. It exits with 1 if the month's costs differ.
"""

import json
import logging
import subprocess
import sys
import tempfile
import tomllib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pypsa_month import PROFILES, cpu_seconds

Table = dict[str, Any]

# The clocks go forward on 27 March.
FIRST, END = "2016-03-01", "2016-04-01"
AGREEMENT = 1e-6
DAYS = {"weekdays": range(5), "saturday": [5]}


def with_gridnash(binary: str) -> tuple[Table, float, float]:
    """The scenario, the CPU seconds of the whole command, and the cost."""
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([binary, "init", scratch, "--template", "home"], check=True, stdout=subprocess.DEVNULL)
        scenario = tomllib.loads((Path(scratch) / "scenario.toml").read_text())
        # PyPSA's windows know the day, and end at a target.
        scenario["replay"], site = {}, scenario["microgrids"][0]
        for store in (*site["batteries"], *site["vehicles"], *site["heat_pumps"]):
            store["energy_final"] = store["energy_initial"]
        path, out = Path(scratch) / "scenario.json", Path(scratch) / "out"
        path.write_text(json.dumps(scenario))
        start = cpu_seconds()
        flags = ["--out", str(out), "--from", FIRST, "--to", END, "--commit-slots", "24"]
        subprocess.run([binary, "replay", path, *flags], check=True, stdout=subprocess.DEVNULL)
        return scenario, cpu_seconds() - start, json.loads((out / "summary.json").read_text())["total_cost"]


def within(times: pd.DatetimeIndex, days: str | None, start: str, end: str) -> Any:
    clock = times.strftime("%H:%M")
    return times.day_of_week.isin(DAYS[days] if days else range(7)) & (clock >= start) & (clock < end)


def series(value: Any, times: pd.DatetimeIndex) -> Any:
    if "file" in value:
        column = pd.read_csv(PROFILES, index_col="time", parse_dates=True)[value["column"]]
        return value["scale"] * column[times.tz_convert("UTC")].to_numpy()
    values = np.full(len(times), value["default"])
    for period in value["periods"]:
        chosen = within(times, period.get("days"), period.get("from", "00:00"), period.get("to", "24:00"))
        values[chosen & times.month.isin(period.get("months", range(1, 13)))] = period["value"]
    return values


def add_store(network: pypsa.Network, table: Table, times: pd.DatetimeIndex, returns_exactly: bool) -> str:
    """A store on a bus of its own, which ends each day with at least its initial energy."""
    name, capacity, initial = table["name"], table["capacity"], table["energy_initial"]
    low = np.where(times.hour == 23, initial, table.get("energy_min", 0))
    high = np.where((times.hour == 23) & returns_exactly, initial, table.get("energy_max", capacity))
    network.add("Bus", name)
    limits = {"e_nom": capacity, "e_min_pu": low / capacity, "e_max_pu": high / capacity, "e_initial": initial}
    network.add("Store", name, bus=name, standing_loss=table.get("self_discharge_per_hour", 0), **limits)
    return str(name)


def network_of(site: Table, times: pd.DatetimeIndex) -> pypsa.Network:
    network = pypsa.Network(snapshots=times.tz_convert(None))
    network.add("Bus", ["ac", "dc"])
    network.add("Load", "demand", bus="ac", p_set=series(site["demand"], times))
    tariff, inverter = site["tariff"], site["inverters"][0]
    buy, sell = series(tariff["import_price"], times), tariff["export_price"]
    network.add("Generator", "import", bus="ac", p_nom=site["import_max"], marginal_cost=buy)
    network.add("Generator", "export", bus="ac", p_nom=100, p_min_pu=-1, p_max_pu=0, marginal_cost=sell)
    network.add("Link", "inverter", bus0="dc", bus1="ac", p_nom=inverter["output_max"])
    network.add("Generator", "roof", bus="dc", p_nom=1, p_max_pu=series(site["renewables"][0]["available"], times))

    battery = site["batteries"][0]
    bus, wear, out = add_store(network, battery, times, True), battery["cost_linear"], battery["discharge_efficiency"]
    charge = {"p_nom": battery["charge_max"], "efficiency": battery["charge_efficiency"], "marginal_cost": wear}
    network.add("Link", "charge", bus0="dc", bus1=bus, **charge)
    discharge = {"p_nom": battery["discharge_max"] / out, "efficiency": out, "marginal_cost": wear * out}
    network.add("Link", "discharge", bus0=bus, bus1="dc", **discharge)

    car, away, driving = site["vehicles"][0], np.zeros(len(times)), np.zeros(len(times))
    for trip in car["trips"]:
        halves = [times, times + pd.Timedelta(minutes=30)]
        share = np.mean([within(half, trip["days"], trip["leave"], trip["back"]) for half in halves], axis=0)
        hours = (pd.Timestamp(trip["back"]) - pd.Timestamp(trip["leave"])) / pd.Timedelta(hours=1)
        away, driving = away + share, driving + share * trip["energy"] / hours
    bus = add_store(network, car, times, False)
    charger = {"p_nom": car["charge_max"], "p_max_pu": 1 - away, "efficiency": car["charge_efficiency"]}
    network.add("Link", "charger", bus0="ac", bus1=bus, **charger)
    network.add("Load", "driving", bus=bus, p_set=driving)

    pump = site["heat_pumps"][0]
    bus = add_store(network, pump, times, False)
    network.add("Link", "pump", bus0="ac", bus1=bus, p_nom=pump["max"], efficiency=series(pump["cop"], times))
    network.add("Load", "heat", bus=bus, p_set=series(pump["heat_demand"], times))
    return network


def with_pypsa(scenario: Table) -> tuple[float, float]:
    """The CPU seconds of the optimisations alone, and the cost."""
    times = pd.date_range(FIRST, END, freq="h", inclusive="left", tz=scenario["time_zone"])
    network, cost, start = network_of(scenario["microgrids"][0], times), 0.0, cpu_seconds()
    stored = network.stores["e_initial"].copy()
    for day in np.unique(times.day):
        snapshots = network.snapshots[times.day == day]
        # PyPSA applies no standing loss to the initial energy.
        network.stores["e_initial"] = stored * (1 - network.stores["standing_loss"])
        status, _ = network.optimize(snapshots, solver_name="highs", log_to_console=False)
        assert status == "ok", day
        cost, stored = cost + network.objective, network.stores_t.e.loc[snapshots[-1]]
    return cpu_seconds() - start, cost


def main() -> None:
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    scenario, *ours = with_gridnash(sys.argv[1])
    theirs = with_pypsa(scenario)
    print("| | CPU seconds | cost of the month |\n| --- | --- | --- |")
    for name, (seconds, cost) in (("gridnash", ours), (f"PyPSA {pypsa.__version__}", theirs)):
        print(f"| {name} | {seconds:.2f} | {cost:,.5f} |")
    if abs(ours[1] - theirs[1]) > AGREEMENT * abs(theirs[1]):
        raise SystemExit("the costs differ")


if __name__ == "__main__":
    main()
