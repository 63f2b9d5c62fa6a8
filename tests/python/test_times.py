"""Local times, in the years in which pandas 2 has no summer time."""

import numpy as np
import pandas as pd
import pytest

import gridnash

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]


def clock(zone):
    """A daemon whose demand is the local hour."""
    game = {"format": 1, "power_unit": "kW", "time_zone": zone, "market": {"slope": 1e-4}}
    return gridnash.start(game | {"microgrids": [{"name": "a", "demand": np.arange(24)}]}, method="exact")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Sydney", "UTC", "+10:00", "-03:30"])
def test_noon_is_noon_in_any_year(zone):
    with clock(zone) as daemon:
        for noon in ("2030-07-01 12:00", "2045-01-15 12:00", "2045-07-01 12:00"):
            assert daemon.plan(start=noon).microgrids["a"].purchase[0] == pytest.approx(12)


def test_the_clocks_go_back_in_any_year():
    hours = pd.to_datetime([f"2045-10-29 {hour}:00" for hour in (1, 2, 2, 3)])
    with clock("Europe/Berlin") as daemon:
        assert list(daemon.plan({"a": pd.Series(1.0, hours)}, slots=4).index) == list(hours)


def test_times_that_lost_their_summer_time_before_they_came_are_heard():
    with clock("Europe/Berlin") as daemon, pytest.warns(gridnash.GridnashWarning, match="ZoneInfo"):
        daemon.plan(start=pd.Timestamp("2045-07-01 12:00", tz="Europe/Berlin"))
