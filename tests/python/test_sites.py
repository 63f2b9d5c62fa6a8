"""Tariffs and loads from Python: inputs, results, the state file's views and sweeps."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import gridnash

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]
TIMES = pd.date_range("2026-01-31 22:00", periods=4, freq="h", tz="Europe/Berlin")
SITE = {
    "name": "home",
    "demand": 1,
    "tariff": {
        "import_price": {"default": 0.3, "periods": [{"from": "23:00", "to": "24:00", "value": 0.1}]},
        "peak_charges": [{"name": "monthly", "price": 2, "peak_initial": 30}],
    },
    "vehicles": [{"name": "car", "capacity": 40, "energy_initial": 20, "charge_max": 11}],
    "heat_pumps": [{"name": "heating", "max": 3, "cop": 2, "heat_demand": 0, "capacity": 2}],
    "flexible_loads": [{"name": "pump", "energy": 3, "max": 5}],
}
SCENARIO = {
    "format": 1,
    "power_unit": "kW",
    "time_zone": "Europe/Berlin",
    "horizon": {"slots": 4},
    "method": {"name": "exact"},
    "microgrids": [SITE],
}


def test_readings_go_in_and_setpoints_come_out():
    with gridnash.start(SCENARIO) as daemon:
        assert daemon.info.microgrids["home"].heat_pumps == ("heating",)
        dispatch = daemon.plan(
            vehicles={"home": {"car": 12}},
            heat_pumps={"home": {"heating": {"soc": 0, "heat_demand": pd.Series([0, 0, 2, 0], TIMES)}}},
            flexible_loads={("home", "pump"): 1},
            peak_charges={"home": {"monthly": 50}},
        )
    home = dispatch.microgrids["home"]
    drawn = pd.DataFrame({"car": [0, -8, 0, 0], "heating": [0, 1, 0, 0], "pump": [0, 2, 0, 0]}, TIMES, dtype=float)
    pd.testing.assert_frame_equal(dispatch.to_frame("power")["home"], drawn, check_names=False, atol=1e-6)
    np.testing.assert_allclose(home.flexible_loads["pump"].delivered, [1, 3, 3, 0], atol=1e-6)
    np.testing.assert_allclose(home.peaks["monthly"], [50, 50, 1, 1], atol=1e-6)
    assert dispatch.cost == pytest.approx(3 * 0.3 + 12 * 0.1 + 2 * 1)
    assert dispatch.to_frame("shortfall").shape == (4, 3)


def test_a_peak_lapses_with_its_period_and_a_missing_reading_is_noticed():
    readings = {"vehicles": {"home": {"car": 20}}, "heat_pumps": {"home": {"heating": 0}}}
    with gridnash.start(SCENARIO) as daemon:
        dispatch = daemon.plan(start="2026-02-01", peak_charges={"home": {"monthly": 50}}, **readings)
        assert dispatch.microgrids["home"].peaks["monthly"][-1] == pytest.approx(1.75)
        with pytest.warns(gridnash.GridnashWarning, match="send `peak`"):
            daemon.plan(start="2026-02-01T01:00", **readings)


def test_the_state_file_shows_every_kind(tmp_path):
    with gridnash.start(SCENARIO, state=tmp_path / "state.db") as daemon:
        daemon.plan()
    with closing(sqlite3.connect(tmp_path / "state.db")) as state:
        drawn = dict(state.execute("SELECT kind, sum(power) FROM setpoints GROUP BY kind"))
    assert drawn == pytest.approx({"vehicle": 0, "heat_pump": 0, "flexible_load": 3}, abs=1e-6)


def test_a_sweep_reaches_periods_by_position(tmp_path):
    values = {"microgrids.home.tariff.import_price.periods.0.from": ["01:00", "23:00"]}
    table = gridnash.sweep(SCENARIO, values, out=tmp_path, command="solve")
    np.testing.assert_allclose(table["total_cost"], [0.3 + 6 * 0.1, 7 * 0.3])
