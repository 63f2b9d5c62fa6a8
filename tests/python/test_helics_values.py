"""Values of each type and unit, through a real federation in one process."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

POWER, PRICE = {"re": -30e3, "im": 40e3}, {"info": "intercept"}
# The publication's type and unit, its value, the subscription's keys, and what must come of it.
CASES = [
    ("", "W", -30e3, {}, -30),
    ("double", "MW", 1.2345678e-5, {}, 1.2345678e-2),
    ("", "VA", POWER, {}, -30),
    ("any", "VA", POWER, {}, -30),
    ("json", "VA", POWER, {}, -30),
    ("string", "VA", POWER, {}, -30),
    ("", "kW", [10, -20, 30], {}, [10, -20, 30]),
    ("json", "kW", [10, -20, 30], {}, [10, -20, 30]),
    ("string", "kW", "[10, -20, 30]", {}, [10, -20, 30]),
    ("string", "", "-30000+40000j VA", {}, -30),
    ("string", "", "+60000-120d VA", {}, -30),
    ("string", "kW", "n/a", {}, "home.demand: is 'n/a'"),
    ("complex_vector", "kW", [1, 2, 3, 4], {}, "home.demand: a complex vector"),
    ("double", "kvar", 1, {}, "home.demand: 'kvar' is no unit of power"),
    ("double", "$/MWh", 120, PRICE, 0.12),
    ("double", "cents/kWh", 12, PRICE, 0.12),
    ("double", "cents/kWh", 12, PRICE | {"scale": 0.01}, 0.12),
    ("double", "öre/kWh", 12, PRICE, "intercept: what is one 'öre' worth"),
    ("double", "kW", None, {"default": 25}, 25),
    ("double", "kW", None, {"default": 25e3, "unit": "W"}, 25),
    ("double", "kW", 7, {"default": 25}, 7),
]


@pytest.fixture(scope="module")
def results(binary, tmp_path_factory):
    folder, script = tmp_path_factory.mktemp("values"), Path(__file__).with_name("helics_values.py")
    subprocess.run([sys.executable, script, json.dumps([case[:-1] for case in CASES])], cwd=folder, check=True)
    return json.loads((folder / "results.json").read_text())


@pytest.mark.parametrize("number", range(len(CASES)))
def test_a_value_keeps_its_sign_its_unit_and_its_forecast(results, number):
    if isinstance(expected := CASES[number][-1], str):
        assert expected in results[number]
    else:
        np.testing.assert_allclose(results[number], expected, rtol=1e-6)
