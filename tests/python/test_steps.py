"""A hand-written loop of steps, and the study that it ends in."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest

import gridnash
from adapter_case import daemons

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]

HOURS = 6
DAY = [100.0, 100.0, 300.0, 300.0]
DEMAND = pd.Series(DAY * 3, pd.date_range("2026-01-05", periods=12, freq="6h", tz="UTC"))
STORE = {"name": "store", "capacity": 2400, "energy_initial": 0, "charge_max": 200, "discharge_max": 200}
GAME = {"format": 1, "power_unit": "kW", "horizon": {"slots": 4, "slot_minutes": 60 * HOURS}}
SITE = GAME | {"microgrids": [{"name": "site", "batteries": [STORE]}]}


def market(purchases):
    return 0.1 + 1e-3 * purchases.sum(axis=1)


def bill(purchases):
    return float(HOURS * np.sum((0.1 + 1e-3 * np.asarray(purchases)) * purchases))


def roll(daemon, **options):
    return [daemon.step(demand, start=time, past=DAY * 7, prices=market, **options) for time, demand in DEMAND.items()]


def test_a_loop_levels_its_purchases_and_ends_in_a_study_after_the_daemon_has(tmp_path):
    with gridnash.start(SITE) as daemon:
        steps = roll(daemon, commit_slots=2)
    bought = [step.microgrids["site"].purchase for step in steps]
    energy = [step.microgrids["site"].batteries["store"].energy for step in steps]
    np.testing.assert_allclose(energy, HOURS * (bought - DEMAND).cumsum(), atol=1e-3)
    np.testing.assert_allclose(bought, 200, rtol=0.02)
    assert [step.plan is not None for step in steps] == [True, False] * 6
    assert list(daemon.history.dispatched.index) == list(DEMAND.index)

    summary = daemon.history.write(tmp_path, baselines=["no-batteries", "self-consumption", "perfect-foresight"])
    assert summary["total_cost"] == pytest.approx(bill(bought))
    costs = {name: baseline["total_cost"] for name, baseline in summary["baselines"].items()}
    assert [costs["no-batteries"], costs["self-consumption"]] == pytest.approx([bill(DEMAND)] * 2)
    assert costs["perfect-foresight"] == pytest.approx(bill([200] * 12), rel=1e-4)
    assert pd.read_csv(tmp_path / "microgrids.csv")["purchase"].tolist() == pytest.approx(bought)
    assert (tmp_path / "report.html").stat().st_size > 0
    assert daemons() == []


def test_the_state_file_gives_the_same_study(binary, tmp_path):
    with gridnash.start(SITE | {"replay": {"baselines": ["no-batteries"]}}, state=tmp_path / "state") as daemon:
        roll(daemon)
        daemon.history.write(tmp_path / "early")
        summary = daemon.history.write(tmp_path / "python")
    subprocess.run([binary, "report", tmp_path / "state", "--out", tmp_path / "file"], check=True, capture_output=True)
    stored = json.loads((tmp_path / "file/summary.json").read_text())
    assert stored["value_of_batteries"] == summary["value_of_batteries"] > 0


def test_steps_without_callbacks_are_the_same(tmp_path):
    with gridnash.start(SITE) as daemon:
        roll(daemon)
        with gridnash.connect(daemon.endpoint) as other:
            for time, demand in DEMAND.items():
                step = other.begin_step(demand, start=time if time == DEMAND.index[0] else None, past=DAY * 7)
                while isinstance(step, gridnash.Probe):
                    assert step.purchases.index[0] == time
                    step = other.answer(step, market(step.purchases))
                other.settle(prices=0.1 + 1e-3 * step.microgrids["site"].purchase)
        pd.testing.assert_frame_equal(other.history.dispatched, daemon.history.dispatched)
        with pytest.warns(gridnash.GridnashWarning, match="no-batteries is left out: .* pass `prices=`"):
            other.history.write(tmp_path, baselines=["no-batteries"])
        summary = other.history.write(tmp_path, baselines=["no-batteries"], prices=market)
        assert summary["baselines"]["no-batteries"]["total_cost"] == pytest.approx(bill(DEMAND))
        assert list(daemon.ask({"type": "status"})["runs"]) == ["default"]


def test_the_run_goes_on_from_what_was_really_done(tmp_path):
    with gridnash.start(SITE) as daemon:
        first = daemon.step(100, forecasts={"site": DAY * 3}, prices=market)
        assert first.microgrids["site"].batteries["store"].power < -50
        daemon.settle(devices={("site", "store"): -20})
        store = daemon.step(100, forecasts={"site": (DAY * 3)[1:]}, prices=market).microgrids["site"].batteries["store"]
    assert store.energy == pytest.approx(HOURS * (20 - store.power))
    assert daemon.history.paid["site"][0] == pytest.approx(0.1 + 1e-3 * 120)
    daemon.history.write(tmp_path)
    assert pd.read_csv(tmp_path / "microgrids.csv")["purchase"][0] == pytest.approx(120)


def test_a_surprise_is_kept_within_a_measured_limit():
    full = {"name": "site", "batteries": [STORE | {"energy_initial": 2400}]}
    game = GAME | {"microgrids": [full], "network_limits": [{"name": "cable", "max": 100}]}

    def current(purchases):
        return {"cable": purchases["site"] / 4 + (purchases["site"] / 100) ** 2}

    with gridnash.start(game) as daemon:
        for demand in (100, 520):
            step = daemon.step(demand, forecasts=[100] * 4, commit_slots=4, prices=market, measure=current)
    assert step.plan is None
    assert current({"site": step.microgrids["site"].purchase})["cable"] == pytest.approx(
        step.network_limits["cable"].value
    )
    assert step.network_limits["cable"].value <= 100


def test_a_killed_daemon_goes_on_from_its_state_file(tmp_path):
    with gridnash.start(SITE) as undisturbed:
        roll(undisturbed)
    for part in (DEMAND[:5], DEMAND[5:]):
        with gridnash.start(SITE, state=tmp_path / "state") as daemon:
            for time, demand in part.items():
                daemon.step(demand, start=time, past=DAY * 7, prices=market)
            if len(part) == 5:
                daemons()[0].kill()
    pd.testing.assert_frame_equal(daemon.history.dispatched, undisturbed.history.dispatched[5:])
    assert daemon.history.write(tmp_path / "out")["slots"] == 12


def test_a_bad_step_is_named_and_loses_nothing(tmp_path):
    with gridnash.start(SITE) as daemon:
        with pytest.raises(gridnash.InputError, match="no step was taken"):
            daemon.history.write(tmp_path)
        with pytest.raises(gridnash.InputError, match="demand: is nan"):
            daemon.step(float("nan"), prices=market)
        with pytest.raises(gridnash.RefusedError, match="demand"):
            daemon.step(prices=market)
        with pytest.raises(gridnash.InputError, match="forecasts.site.store: is not among"):
            daemon.step(100, forecasts={("site", "store"): DAY}, prices=market)
        with pytest.raises(ZeroDivisionError):
            daemon.step(100, prices=lambda purchases: 1 / 0)
        assert daemon.step(100, start="2026-01-05", prices=market).horizon == 0
        with pytest.raises(gridnash.RefusedError, match="start"):
            daemon.step(100, start="2026-01-05", prices=market)
        assert daemon.step(100, prices=market).horizon == 1
        with pytest.raises(gridnash.InputError, match="baselines: .*no-batteries"):
            daemon.history.write(tmp_path, baselines=["no batteries"])
        assert daemon.plan(DAY, prices=market).status == "converged"
