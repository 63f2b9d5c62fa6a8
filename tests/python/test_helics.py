"""A real federation of four processes: a broker, the grid, and two companies with a daemon each."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import gridnash
from adapter_case import (
    DEMAND,
    SOLAR,
    assert_only_loopback,
    daemons,
    four_steps,
    is_alive,
    market,
    scenario,
    wait_until,
)

PARTS = str(Path(__file__).with_name("helics_parts.py"))
METHOD = {"name": "price-signal", "participants": 2, "probe_step": 1, "tolerance": 1e-6}


class Federation:
    def __init__(self, folder):
        self.folder, self.processes = folder, {}

    def start(self, methods=(METHOD, METHOD), parts=("grid",), out=False):
        address = self.spawn("broker", PARTS, "broker", str(len(methods) + len(parts))).stdout.readline().strip()
        for microgrid, method in zip(scenario()["microgrids"], methods, strict=False):
            name, path = microgrid["name"], self.folder / f"{microgrid['name']}.json"
            path.write_text(json.dumps(scenario() | {"microgrids": [microgrid], "method": method}))
            study = ["--out", self.folder / name] if out else []
            self.spawn(name, "-m", "gridnash.helics", path, "--name", name, "--broker", address, *study)
        for part in parts:
            self.spawn(part, PARTS, part, address)
        return address

    def spawn(self, name, *arguments):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.processes[name] = psutil.Popen([sys.executable, *arguments], text=True, **pipes)
        return self.processes[name]

    def report(self, part="grid"):
        grid = self.processes[part]
        line = next((line for line in grid.stdout if line.startswith("slot ")), None)
        assert line, grid.stderr.read()
        return json.loads(line.removeprefix("slot "))

    def go_on(self, part="grid"):
        with suppress(BrokenPipeError):
            self.processes[part].stdin.write("\n")
            self.processes[part].stdin.flush()

    def ending(self, name):
        """The exit status, and the whole of the last exception or else the last line of the errors."""
        _, errors = self.processes[name].communicate(timeout=90)
        start = "\ngridnash._errors." if "\ngridnash._errors." in errors else "\n"
        return self.processes[name].returncode, errors.strip().rpartition(start)[2]


@pytest.fixture
def federation(binary, tmp_path):
    federation = Federation(tmp_path)
    yield federation
    for process in federation.processes.values():
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def test_companies_that_share_no_bids_reach_the_equilibrium(federation):
    federation.start()
    reports = []
    for _ in range(4):
        reports.append(federation.report())
        assert_only_loopback(*federation.processes.values(), *daemons())
        federation.go_on()
    assert [federation.ending(name) for name in ("grid", "north", "south", "broker")] == [(0, "")] * 4
    assert [(report["time"], report["status"]) for report in reports] == [(1800 * k, "converged") for k in range(4)]

    energy, output = 100, 0
    with gridnash.start(scenario() | {"market": {"intercept": 0.05, "slope": 2e-4}}, method="exact") as all_knowing:
        for slot, report in enumerate(reports):
            window = slice(slot, slot + 4)
            readings = {"generators": {"south": {"engine": output}}, "renewables": {"north": {"pv": SOLAR[window]}}}
            exact = all_knowing.plan(DEMAND[window], {"north": {"store": energy}}, **readings)
            *imports, energy, output = report["measured"]
            np.testing.assert_allclose(report["measured"], report["planned"], atol=1e-6)
            np.testing.assert_allclose(imports, exact.to_frame("purchase").iloc[0], atol=0.05)


def test_companies_take_steps_and_each_writes_its_own_study(federation, tmp_path):
    federation.start(parts=("stepping_grid",), out=True)
    output, errors = federation.processes["stepping_grid"].communicate(timeout=90)
    assert [federation.ending(name) for name in ("north", "south")] == [(0, "")] * 2, errors
    bought = np.array(json.loads(output.rpartition("slots ")[2]))
    with gridnash.start(scenario() | {"market": {"intercept": 0.05, "slope": 2e-4}}, method="exact") as all_knowing:
        np.testing.assert_allclose(bought, four_steps(all_knowing, None), atol=0.05)
    for name, own in zip(DEMAND, bought.T, strict=True):
        table = pd.read_csv(tmp_path / name / "microgrids.csv")
        assert set(table["microgrid"]) == {name}
        np.testing.assert_allclose(table[["purchase", "price"]].T, [own, market()(bought)], rtol=1e-5)


def test_a_company_whose_daemon_hangs_is_left_out_and_comes_back(federation, tmp_path):
    federation.start(parts=(grid := "impatient_grid",), out=True)
    reports = [federation.report(grid)]
    (daemon,) = daemons(federation.processes["south"])
    for change in (daemon.suspend, daemon.resume):
        change()
        federation.go_on(grid)
        reports.append(federation.report(grid))
    federation.go_on(grid)
    assert [federation.ending(name)[0] for name in (grid, "north", "south")] == [0] * 3
    assert [report["status"] for report in reports] == ["converged"] * 3
    assert reports[2]["absences"] == [[1, "south", "late"]]
    bought = [report["south"] for report in reports]
    assert bought[1] == DEMAND["south"].iloc[1]
    assert bought[2] < DEMAND["south"].iloc[2] - 10
    np.testing.assert_allclose(pd.read_csv(tmp_path / "south/microgrids.csv")["purchase"], bought, rtol=1e-5)


def test_requests_take_no_time_whatever_the_other_federates_do(federation):
    federation.start(parts=("busy_grid", "weather"))
    output, errors = federation.processes["busy_grid"].communicate(timeout=90)
    assert output.splitlines()[-1:] == [json.dumps([0.0, 3600.0, 3600.0, 7200.0, "converged"])], errors
    assert [federation.ending(name) for name in ("north", "south", "weather")] == [(0, "")] * 3


def test_a_grid_federate_of_the_users_own_sends_values(federation):
    federation.start([METHOD], parts=("foreign_grid",))
    assert federation.processes["foreign_grid"].communicate(timeout=90)[0] == "hello 0.0\nok 0.0\n"
    assert federation.ending("north") == (0, "")


def numeric_config(folder, demand="north.demand"):
    north = scenario()["microgrids"][0] | {"renewables": []}
    (folder / "north.json").write_text(json.dumps(scenario() | {"microgrids": [north]}))
    past = {"price": [0.05, 0.3] * 24, "north.demand": [100] * 48}
    config = {
        "name": "gridnash",
        "core_type": "zmq",
        "gridnash": {"scenario": "north.json", "stop_seconds": 7200, "past": past, "out": "study"},
        "publications": [
            {"key": "charging", "global": True, "type": "double", "unit": "W", "info": "north.store.setpoint"}
            | {"scale": -1}
        ],
        "subscriptions": [
            {"key": key, "type": "double", "info": name}
            for key, name in {"load": demand, "meter": "north.measured_purchase", "price": "price"}.items()
        ],
        "inputs": [{"key": "charge", "target": "soc", "info": "north.store.soc"}],
    }
    (folder / "federate.json").write_text(json.dumps(config))
    return folder / "federate.json"


def start_numeric(federation, config):
    address = federation.spawn("broker", PARTS, "broker", "2").stdout.readline().strip()
    federation.spawn("gridnash", "-m", "gridnash.helics", "--config", config, "--broker", address)
    return federation.spawn("plant", PARTS, "plant", address)


def test_a_federate_from_a_json_file_trades_on_plain_numbers(federation, tmp_path):
    output, errors = start_numeric(federation, numeric_config(tmp_path)).communicate(timeout=90)
    slots = [json.loads(line.removeprefix("slot ")) for line in output.splitlines() if line.startswith("slot ")]
    # No warning, so each unit was read rightly and the meter showed the planned purchase.
    assert federation.ending("gridnash") == (0, ""), errors
    # It charges all it can while power is cheap, and discharges while it is dear.
    np.testing.assert_allclose([slot["power"] for slot in slots[::2]], -80, atol=1e-3)
    assert all(slot["power"] > 40 for slot in slots[1::2])
    study = pd.read_csv(tmp_path / "study/microgrids.csv")
    np.testing.assert_allclose(study["purchase"], DEMAND["north"][:4] - [slot["power"] for slot in slots], atol=1e-3)


def test_a_misspelt_input_ends_the_federation(federation, tmp_path):
    start_numeric(federation, numeric_config(tmp_path, demand="north.load"))
    status, message = federation.ending("gridnash")
    assert status == 2
    assert "has no input 'north.load'; the nearest are north.demand" in message
    assert federation.ending("plant")[0] == 1


@pytest.mark.parametrize("victim", ["south", "grid", "broker", "daemon"])
def test_when_one_dies_all_end_with_an_error(federation, victim):
    federation.start()
    federation.report()
    started = daemons()
    (daemons(federation.processes["south"])[0] if victim == "daemon" else federation.processes[victim]).kill()
    federation.go_on()
    endings = {name: federation.ending(name) for name in ("grid", "north", "south") if name != victim}
    for status, message in endings.values():
        assert status == 1
        assert "died" in message or "the daemon was killed" in message, endings
    wait_until(lambda: not any(map(is_alive, started)))


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ([METHOD, METHOD | {"probe_step": 2}], "differ in `probe_step`"),
        ([{"name": "price-signal", "probe_step": 1}] * 2, "participants = 2"),
        ([{"name": "price-model"}] * 2, "price-model needs all microgrids in one daemon"),
    ],
)
def test_companies_that_do_not_fit_together_are_refused(federation, methods, message):
    federation.start(methods)
    status, errors = federation.ending("grid")
    assert status == 1
    assert message in errors
    assert federation.ending("north")[0] == 1


def test_a_refused_scenario_ends_the_federation(federation):
    federation.start([METHOD, {"name": "guesswork"}])
    # The grid hears the cause only if it has joined by then.
    status, errors = federation.ending("grid")
    assert status == 1
    assert "failed" in errors
    assert federation.ending("north")[0] == 1
    assert "cannot be `guesswork`" in federation.ending("south")[1]
