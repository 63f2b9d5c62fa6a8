"""What goes into the client and what comes out, against a real daemon."""

import inspect
import json
import pickle
import subprocess
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import gridnash
from adapter_case import DEMAND, HOURS, SOLAR, TIMES, market, scenario, stored
from gridnash.client.results import SETPOINTS

pytestmark = pytest.mark.filterwarnings("error::gridnash.GridnashWarning")
WINDOW = DEMAND.iloc[:4]


@pytest.fixture(scope="module")
def daemon(binary):
    with gridnash.start(scenario()) as client:
        yield client


@pytest.fixture
def client(daemon):
    with gridnash.connect(daemon.endpoint) as client:
        yield client


def test_every_kind_of_the_daemon_has_its_argument_and_its_typed_setpoints(binary):
    kinds = json.loads(subprocess.run([binary, "schema", "kinds"], check=True, capture_output=True).stdout)
    assert {kind["table"] for kind in kinds} == set(SETPOINTS) == {key.name for key in fields(gridnash.DeviceNames)}
    for kind in kinds:
        assert set(kind["outputs"]) <= {key.name for key in fields(SETPOINTS[kind["table"]])}
        assert kind["table"] in inspect.signature(gridnash.Client.plan).parameters


def test_finds_the_equilibrium_that_two_equations_give(binary):
    def firm(name):
        return {"name": name, "generators": [{"name": "g", "max": 1000, "cost_quadratic": 1e-3, "cost_linear": 0.02}]}

    game = {"format": 1, "power_unit": "kW", "horizon": {"slots": 1}, "microgrids": [firm("a"), firm("b")]}
    demand = np.array([300.0, 500.0])
    with gridnash.start(game, tolerance=1e-7) as daemon:
        dispatch = daemon.plan([demand], prices=market())
    # Each sets its marginal cost 0.02 + 0.002 (demand - p) equal to price + slope * p.
    expected = np.linalg.solve(2e-4 * np.ones((2, 2)) + 22e-4 * np.eye(2), 0.02 + 2e-3 * demand - 0.05)
    np.testing.assert_allclose(dispatch.to_frame("purchase").iloc[0], expected, rtol=1e-5)
    own = demand - expected
    assert dispatch.cost == pytest.approx(sum((0.05 + 2e-4 * sum(expected)) * expected + 1e-3 * own**2 + 0.02 * own))


@pytest.mark.parametrize(
    ("demand", "batteries"),
    [
        (WINDOW[["south", "north"]], pd.Series({("north", "store"): 60.0})),
        (WINDOW.to_numpy(dtype=np.float32), {("north", "store"): np.float32(60)}),
        (WINDOW.to_numpy().tolist(), {"north": {"store": {"soc": 0.3}}}),
        (dict(WINDOW.astype("Int64").items()), {"north": {"store": np.int64(60)}}),
        ({name: tuple(column) for name, column in WINDOW.items()}, {"north": {"store": {"energy": 60}}}),
    ],
)
def test_lists_numpy_and_pandas_mean_the_same(daemon, client, demand, batteries):
    with gridnash.connect(daemon.endpoint) as other:
        expected = other.plan(WINDOW.to_dict("list"), {"north": {"store": 60}}, prices=market())
    np.testing.assert_allclose(
        client.plan(demand, batteries, prices=market()).to_frame(), expected.to_frame(), atol=1e-3
    )


@pytest.mark.parametrize(
    "form",
    [
        list,
        np.asarray,
        lambda price: price[::-1],
        lambda price: {"south": price, "north": price.tolist()},
        lambda price: pd.DataFrame({"south": price, "north": price}),
        lambda price: np.column_stack([price, price]),
    ],
)
def test_prices_come_in_any_form(client, form):
    dispatch = client.plan(WINDOW, prices=lambda purchases: form(market()(purchases)))
    assert dispatch.status == "converged"
    np.testing.assert_allclose(dispatch.microgrids["south"].price, market()(dispatch.to_frame("purchase")), rtol=1e-3)


def test_one_number_is_a_flat_price(client):
    assert client.plan(WINDOW, prices=lambda _: 0.1).to_frame("price").to_numpy() == pytest.approx(0.1)


def test_tables_keep_the_users_labels_and_add_up(client):
    dispatch = client.plan(WINDOW, renewables={"north": {"pv": SOLAR[:4]}}, prices=market())
    power = dispatch.to_frame("power")
    assert list(power) == [("north", "pv"), ("north", "store"), ("south", "engine")]
    supply = dispatch.to_frame("purchase") + power.T.groupby("microgrid").sum().T
    pd.testing.assert_frame_equal(supply, WINDOW, check_names=False)
    assert dispatch.to_frame()["north", "pv", "power"].tolist() == pytest.approx(SOLAR[:4].tolist(), abs=1e-4)
    assert dispatch.to_frame("energy").iloc[0].item() == pytest.approx(stored(100, power["north", "store"].iloc[0]))
    assert pickle.loads(pickle.dumps(dispatch)).cost == dispatch.cost


def test_rolls_on_from_readings(client):
    energy, output = 100.0, 0.0
    for slot in range(4):
        readings = {"batteries": {"north": {"store": energy}}, "generators": {"south": {"engine": output}}}
        dispatch = client.plan(DEMAND.iloc[slot : slot + 4], prices=market(), **readings)
        assert (dispatch.horizon, dispatch.index[0]) == (slot, TIMES[slot])
        battery, engine = dispatch.microgrids["north"].batteries["store"], dispatch.microgrids["south"].generators
        assert abs(engine["engine"].power[0] - output) <= 120 * HOURS + 1e-6
        energy, output = stored(energy, battery.power[0]), engine["engine"].power[0]
        assert battery.energy[0] == pytest.approx(energy)
        client.settle(dispatch.to_frame("purchase").iloc[0], dispatch.microgrids["north"].price[0])


def test_overrides_join_the_other_arguments(client):
    overrides = {"feeder": {"import_max": 740}, "microgrids": {"north": {"batteries": {"store": {"energy_final": 70}}}}}
    dispatch = client.plan(WINDOW, {"north": {"store": 120}}, prices=market(), overrides=overrides)
    battery = dispatch.microgrids["north"].batteries["store"]
    assert (battery.energy[0], battery.energy[-1]) == pytest.approx((stored(120, battery.power[0]), 70), abs=1e-4)
    assert dispatch.to_frame("purchase").sum(axis=1).max() == pytest.approx(740, abs=1e-3)
    assert dispatch.congestion_price.max() > 0


@pytest.mark.parametrize("start", ["2026-07-01 03:00", "2026-07-01T01:00:00Z", pd.Timestamp("2026-07-01 10:00+09:00")])
def test_a_time_without_offset_is_local_to_the_scenario(binary, start):
    game = {"format": 1, "power_unit": "kW", "time_zone": "Europe/Berlin", "market": {"slope": 1e-4}}
    with gridnash.start(game | {"microgrids": [{"name": "a", "demand": np.arange(24)}]}, method="exact") as daemon:
        assert daemon.plan(start=start).microgrids["a"].purchase[0] == pytest.approx(3)


def test_files_of_a_scenario_tree_are_relative_to_the_working_folder(binary, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WINDOW.rename_axis("time").to_csv("load.csv")
    with gridnash.start(scenario(demand={"file": "load.csv", "column": "south"})) as daemon:
        south = daemon.plan({"north": 0}, prices=market()).microgrids["south"]
    np.testing.assert_allclose(south.purchase + south.generators["engine"].power, WINDOW["south"])


def test_a_refusal_carries_the_daemons_message_and_loses_nothing(client):
    with pytest.raises(gridnash.RefusedError, match=r"microgrids\.north\.demand: has 3 values") as refusal:
        client.plan(WINDOW[:3], prices=market())
    assert (refusal.value.code, refusal.value.field) == ("invalid", "microgrids.north.demand")
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)
    with pytest.raises(ZeroDivisionError):
        client.plan(WINDOW, prices=lambda _: 1 / 0)
    assert client.plan(WINDOW, prices=market()).horizon == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"demand": WINDOW.replace(450, np.nan)}, r"north\.demand: is nan in slot 2 \(label 2026-01-05 07:00"),
        ({"demand": {"north": [1, None, 3, 4]}}, r"north\.demand: is nan in slot 1"),
        ({"demand": {"north": ["1,5", 2, 3, 4]}}, r"north\.demand: needs a number"),
        ({"demand": WINDOW.to_numpy().T}, "a row per slot and the columns north, south"),
        ({"demand": DEMAND[::2]}, r"a slot has 30 minutes; use `\.resample"),
        ({"renewables": {"north": {"pv": SOLAR[1:5]}}}, "cut them to one window"),
        ({"batteries": {"store": 5}}, "names no device"),
        ({"start": "soon"}, "start: "),
        ({"start": "2026-03-29 02:30"}, "the clocks of Europe/Berlin change"),
        ({"prices": None}, "price-model asks for prices"),
        ({"prices": [0.1] * 4}, "must be a function"),
        ({"prices": lambda purchases: purchases.sum()}, r"sum\(axis=1\)"),
        ({"prices": lambda purchases: [0.1, np.inf, 0.1, 0.1]}, "prices: is inf in slot 1"),
    ],
)
def test_bad_input_is_named(client, arguments, message):
    with pytest.raises(gridnash.InputError, match=message):
        client.plan(**{"demand": WINDOW, "prices": market()} | arguments)


def test_warnings_and_a_spent_budget_are_heard(client):
    with pytest.warns(gridnash.GridnashWarning) as heard:
        assert client.plan(WINDOW, prices=market(), max_rounds=1).status == "budget_spent"
    assert "not converged" in str(heard[-1].message)
    with pytest.warns(gridnash.GridnashWarning, match="no reading"):
        assert client.plan(WINDOW, prices=market()).warnings


def test_only_a_named_run_outlives_its_client(daemon):
    with gridnash.connect(daemon.endpoint) as unnamed, gridnash.connect(daemon.endpoint, run="study") as named:
        for client in (unnamed, named):
            client.plan(WINDOW, prices=market())
    runs = daemon.ask({"type": "status"})["runs"]
    assert "study" in runs
    assert unnamed.run not in runs
    with gridnash.connect(daemon.endpoint, run="study") as again:
        assert again.plan(WINDOW, {"north": {"store": 90}}, prices=market()).horizon == 1
    with pytest.raises(gridnash.InputError, match="closed"):
        again.plan(WINDOW, prices=market())
