"""The FMU, as FMPy validates and runs it."""

import json
import subprocess
import sys
from contextlib import contextmanager

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import gridnash
from adapter_case import DEMAND, TIMES, daemons, scenario, stored
from gridnash.fmi import build

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]

GAME = scenario() | {"market": {"intercept": 0.05, "slope": 2e-4}}


@contextmanager
def running(path, folder, log):
    """A function that sets inputs, takes a step, and gives the outputs."""
    description = fmpy.read_model_description(path)
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    fmu = fmpy.instantiate_fmu(
        fmpy.extract(path, folder), description, debug_logging=True, logger=lambda *line: log.append(line[-1].decode())
    )
    fmu.setupExperiment(startTime=0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()

    def step(time, seconds, inputs):
        fmu.setReal([references[name] for name in inputs], list(inputs.values()))
        fmu.doStep(time, seconds)
        return dict(zip(references, fmu.getReal(list(references.values())), strict=True))

    yield step
    fmu.terminate()
    fmu.freeInstance()


def test_a_closed_loop_gives_the_steps_of_the_client(tmp_path):
    """North's demand comes one value a step, and its yesterday was the same. South's is in a file."""
    (tmp_path / "study").mkdir()
    DEMAND.rename_axis("time").to_csv(tmp_path / "study/load.csv")
    game = GAME | {"microgrids": scenario(demand={"file": "load.csv", "column": "south"})["microgrids"]}
    (tmp_path / "study/game.json").write_text(json.dumps(game))
    past = {"north.demand": [*DEMAND["north"], *[100] * 40]}
    path = build(tmp_path / "study/game.json", tmp_path / "game.fmu", start=TIMES[0], past=past)
    (tmp_path / "study").rename(tmp_path / "gone")
    assert validate_fmu(str(path)) == []
    inputs = [v for v in fmpy.read_model_description(path).modelVariables if v.causality == "input"]
    assert [(v.name, v.unit, float(v.start)) for v in inputs] == [
        ("north.demand", "kW", 0),
        ("north.store.energy", "kW.h", 100),
    ]

    energy, powers, earlier = 100.0, [], {"north": past["north.demand"]}
    with (
        running(path, tmp_path / "fmu", []) as step,
        gridnash.start(tmp_path / "gone/game.json", method="exact") as client,
    ):
        for slot in range(4):
            expected = client.step({"north": DEMAND["north"].iloc[slot]}, past=earlier, start=TIMES[slot])
            for third in range(3):
                inputs = {"north.demand": DEMAND["north"].iloc[slot], "north.store.energy": energy}
                outputs = step(1800 * slot + 600 * third, 600, inputs)
                energy += stored(0, outputs["north.store.setpoint"]) / 3
            bought = [outputs["north.purchase"], outputs["south.purchase"]]
            np.testing.assert_allclose(bought, [grid.purchase for grid in expected.microgrids.values()], atol=1e-4)
            assert (energy, outputs["converged"]) == pytest.approx((outputs["north.store.planned_energy"], 1))
            powers.append(outputs["north.store.setpoint"])
    assert min(powers) < -10 < 10 < max(powers)
    assert daemons() == []


def test_the_command_makes_an_fmu_that_takes_its_price_as_an_input(tmp_path):
    south = scenario(demand=200)["microgrids"][1] | {"name": "the works"}
    (tmp_path / "game.json").write_text(json.dumps(scenario() | {"microgrids": [south]}))
    subprocess.run([sys.executable, "-m", "gridnash.fmi", "game.json", "game.fmu"], cwd=tmp_path, check=True)
    for price in (0.162, 0.18):
        result = fmpy.simulate_fmu(str(tmp_path / "game.fmu"), stop_time=3600, start_values={"price": price})
        np.testing.assert_allclose(result["the works.engine.setpoint"][1:], (price - 0.15) / 6e-4, rtol=1e-3)


def test_warnings_and_errors_reach_the_master(tmp_path):
    inputs = {"north.demand": 100.0, "south.demand": 200.0, "north.store.energy": 100.0}
    path, log = build(GAME, tmp_path / "game.fmu"), []
    with pytest.raises(FMICallException), running(path, tmp_path / "fmu", log) as step:
        step(0, 1800, inputs)
        with pytest.warns(gridnash.GridnashWarning, match="north.store: its energy at slot 0 is 60"):
            step(1800, 1800, inputs | {"north.store.energy": 60.0})
        step(3600, 1800, inputs | {"south.demand": float("nan")})
    assert "its energy at slot 0 is 60" in log[0]
    assert "south.demand" in log[-1]
    assert daemons() == []


def test_a_wrong_input_is_refused_when_the_fmu_is_made(tmp_path):
    with pytest.raises(gridnash.InputError, match="no input 'north.battery.soc'; the nearest are north.store.soc"):
        build(GAME, tmp_path / "game.fmu", inputs=["north.battery.soc"])
    assert list(tmp_path.iterdir()) == []


def test_a_step_over_several_slots_gives_their_mean(tmp_path):
    """FMPy lengthens its step by itself, once a simulation has more than 1,000."""
    north = scenario()["microgrids"][0] | {"demand": [100, 400, 450, 120] * 12}
    path = str(build(GAME | {"microgrids": [north]}, tmp_path / "game.fmu", inputs=[], start=TIMES[0], out=tmp_path))
    short, long = (fmpy.simulate_fmu(path, stop_time=4 * 3600, output_interval=step)[1:] for step in (1800, 3600))
    assert np.ptp(short["north.store.setpoint"]) > 50
    for name in ("north.purchase", "north.store.setpoint"):
        np.testing.assert_allclose(long[name], short[name].reshape(-1, 2).mean(axis=1), atol=1e-6)
    np.testing.assert_allclose(long["north.store.planned_energy"], short["north.store.planned_energy"][1::2])
    # Its study has each slot.
    np.testing.assert_allclose(pd.read_csv(tmp_path / "microgrids.csv")["purchase"], short["north.purchase"], atol=1e-3)


def test_a_reset_ends_the_daemon_and_starts_anew(tmp_path):
    north = scenario()["microgrids"][0] | {"demand": [100, 400, 450, 120]}
    path = build(GAME | {"microgrids": [north]}, tmp_path / "game.fmu")
    description = fmpy.read_model_description(path)
    energy = next(v.valueReference for v in description.modelVariables if v.name == "north.store.planned_energy")
    fmu, energies = fmpy.instantiate_fmu(fmpy.extract(path, tmp_path / "fmu"), description), []
    for end in (fmu.reset, fmu.reset, fmu.freeInstance):
        fmu.setupExperiment(startTime=0)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        fmu.doStep(0, 1800)
        energies += fmu.getReal([energy])
        assert len(daemons()) == 1
        end()
        assert daemons() == []
    assert energies[0] > 110
    assert energies == energies[:1] * 3
