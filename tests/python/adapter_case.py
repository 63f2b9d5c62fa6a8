"""The small game that the adapters' tests share. Half-hour slots show any mix-up of power and energy."""

import ipaddress
import time

import numpy as np
import pandas as pd
import psutil

HOURS = 0.5
SLOTS = 4
CHARGE, DISCHARGE = 0.9, 0.95
PER_KILOWATT = {"W": 1e3, "kW": 1.0, "MW": 1e-3}

TIMES = pd.date_range("2026-01-05 06:00", periods=8, freq="30min", tz="Europe/Berlin")
DEMAND = pd.DataFrame(
    {"north": [100.0, 400, 450, 120, 90, 380, 420, 110], "south": [200.0, 500, 520, 180, 160, 480, 300, 210]}, TIMES
)
SOLAR = pd.Series([0.0, 10, 30, 60, 80, 70, 40, 20], TIMES)


def scenario(unit="kW", **south):
    k = PER_KILOWATT[unit]
    battery = {"name": "store", "capacity": 200 * k, "energy_initial": 100 * k, "energy_min": 20 * k}
    battery |= {"energy_final": 100 * k}
    battery |= {"charge_max": 80 * k, "discharge_max": 80 * k}
    battery |= {"charge_efficiency": CHARGE, "discharge_efficiency": DISCHARGE}
    engine = {"name": "engine", "max": 150 * k, "cost_quadratic": 3e-4 / k**2, "cost_linear": 0.15 / k}
    return {
        "format": 1,
        "power_unit": unit,
        "time_zone": "Europe/Berlin",
        "horizon": {"slots": SLOTS, "slot_minutes": 30},
        "microgrids": [
            {"name": "north", "batteries": [battery], "renewables": [{"name": "pv", "available": 0}]},
            {"name": "south", "generators": [engine | {"ramp_per_hour": 120 * k}], **south},
        ],
    }


def market(unit="kW"):
    k = PER_KILOWATT[unit]
    return lambda purchases: (0.05 + 2e-4 * purchases.sum(axis=1) / k) / k


def four_steps(client, prices):
    """The purchases under right forecasts, with a plan in every other slot."""
    for slot in range(4):
        forecasts = {**DEMAND[slot:], ("north", "pv"): SOLAR[slot:]}
        now = {"demand": DEMAND.iloc[slot].to_dict(), "renewables": {("north", "pv"): SOLAR.iloc[slot]}}
        client.step(**now, forecasts=forecasts, start=TIMES[slot], commit_slots=2, prices=prices)
    return client.history.dispatched.xs("purchase", axis=1, level="quantity").to_numpy().tolist()


def stored(energy, power):
    """The energy after a slot."""
    return energy - HOURS * (power / DISCHARGE if power > 0 else power * CHARGE)


def assert_followed(history, tolerance):
    """The simulator did what was dispatched, and that was not nothing."""
    measured, dispatched = history.measured, history.dispatched
    np.testing.assert_allclose(measured, dispatched[measured.columns], atol=tolerance)
    battery = measured["north", "store", "power"]
    assert battery.min() < -100 * tolerance < 100 * tolerance < battery.max()
    assert measured["south", "engine", "power"].max() > 100 * tolerance
    assert {dispatch.status for dispatch in history.dispatches} == {"converged"}


def daemons(process=None):
    """The daemons that a process has started, directly or not."""
    children = (process or psutil.Process()).children(recursive=True)
    return [child for child in children if is_alive(child) and "serve" in child.cmdline()]


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"not so after {seconds} s"
        time.sleep(0.05)


def assert_only_loopback(*processes):
    ends = [end for p in processes for link in p.net_connections("inet") for end in (link.laddr, link.raddr) if end]
    assert ends
    assert [end for end in ends if not ipaddress.ip_address(end.ip).is_loopback] == []
