"""Network limits as a Python user meets them, on a small radial feeder with an AC power flow."""

import copy

import numpy as np
import pandas as pd
import pytest

import gridnash

NAMES = ["near", "middle", "far"]
SLOTS = 8
SHAPE = np.array([0.5, 0.45, 0.7, 0.8, 0.6, 1.0, 0.95, 0.6])
BATTERY = {"name": "store", "capacity": 300, "energy_initial": 150, "charge_max": 80, "discharge_max": 80}
LIMITS = [{"name": f"bus {k}", "min": 0.95, "max": 1.05} for k in range(3)] + [{"name": "head", "max": 100}]
METHODS = ["price-model", "exact"]


def scenario(limits=LIMITS):
    grids = [
        {
            "name": name,
            "demand": (peak * SHAPE).tolist(),
            "batteries": [BATTERY | {"cost_quadratic": 1e-4}],
            "generators": [{"name": "engine", "max": 120, "cost_linear": 0.25, "cost_quadratic": 1e-3}],
        }
        for name, peak in zip(NAMES, (300, 250, 300), strict=True)
    ]
    tree = {"format": 1, "power_unit": "kW", "horizon": {"slots": SLOTS, "slot_minutes": 180}, "microgrids": grids}
    return copy.deepcopy(tree | {"market": {"intercept": 0.08, "slope": 5e-5}, "network_limits": limits})


def market(purchases):
    return 0.08 + 5e-5 * purchases.sum(axis=1)


def flow(purchases):
    """A chain of three buses in per unit of 1 MW, by backward and forward sweeps."""
    power = purchases[NAMES].to_numpy() / 1000 + (0.03 + 0.02j) * SHAPE[:, None]
    voltage = np.ones_like(power)
    for _ in range(30):
        current = np.cumsum(np.conj(power / voltage)[:, ::-1], axis=1)[:, ::-1]
        voltage = 1 - np.cumsum((0.04 + 0.02j) * current, axis=1)
    values = np.c_[np.abs(voltage), 100 * np.abs(current[:, 0]) / 0.9]
    return pd.DataFrame(values, index=purchases.index, columns=[limit["name"] for limit in LIMITS])


def keeps_limits(values):
    return all(values[x["name"]].between(x.get("min", -np.inf), x["max"]).all() for x in LIMITS)


def distance(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def references(binary):
    """The purchases without limits, and those under exact sensitivities, linearised again until they stand still."""
    with gridnash.start(scenario([]), method="exact") as daemon:
        free = purchases = daemon.plan().to_frame("purchase")
        for _ in range(8):
            slopes = {
                name: (flow(purchases.assign(**{name: purchases[name] + 0.01})) - flow(purchases)) / 0.01
                for name in NAMES
            }
            offsets = flow(purchases) - sum(slopes[name].mul(purchases[name], axis=0) for name in NAMES)
            limits = {limit["name"]: {key: limit[key] for key in limit.keys() - {"name"}} for limit in LIMITS}
            for key, limit in limits.items():
                limit |= {"factors": {name: slopes[name][key] for name in NAMES}, "offset": offsets[key]}
            energy = {(name, "store"): 150 for name in NAMES}
            purchases = daemon.plan(None, energy, overrides={"network_limits": limits}).to_frame("purchase")
    assert not keeps_limits(flow(free))
    return free, purchases


@pytest.mark.parametrize("method", [*METHODS, "geno"])
def test_measured_limits_give_the_equilibrium_of_exact_sensitivities(references, method):
    free, truth = references
    with gridnash.start(scenario(), method=method) as daemon:
        dispatch = daemon.plan(prices=market if method == "price-model" else None, measure=flow)
    purchases = dispatch.to_frame("purchase")
    assert (dispatch.status, dispatch.warnings) == ("converged", ())
    assert dispatch.rounds <= 15
    assert keeps_limits(flow(purchases))
    assert np.array_equal(dispatch.limits_frame(), flow(purchases))
    assert distance(purchases, truth) < 0.05 * distance(free, truth)
    prices = dispatch.limits_frame("price")
    assert prices["bus 2"].min() < 0
    assert not prices["bus 0"].any()


@pytest.mark.parametrize("method", METHODS)
def test_later_horizons_take_few_rounds_even_after_a_restart(binary, tmp_path, method):
    rounds, energy = [], {(name, "store"): 150 for name in NAMES}
    for size in (1, 1.04, 0.95, 1.02):
        demand = {grid["name"]: size * np.array(grid["demand"]) for grid in scenario()["microgrids"]}
        with (
            gridnash.start(scenario(), method=method, state=tmp_path / "state.db") as daemon,
            gridnash.connect(daemon.endpoint, run="days") as client,
        ):
            dispatch = client.plan(demand, energy, prices=market, measure=flow)
        assert dispatch.status == "converged"
        assert keeps_limits(flow(dispatch.to_frame("purchase")))
        rounds.append(dispatch.rounds)
    assert max(rounds[1:]) <= 4 < rounds[0]


def test_a_device_is_measured_at_its_own_bus(binary):
    tree = scenario()
    tree["microgrids"][0]["generators"][0]["bus"] = "end"

    def measure(purchases, buses):
        moved = buses["near", "end"]
        return flow(purchases.assign(near=purchases.near - moved, far=purchases.far + moved))

    with gridnash.start(tree, method="exact") as daemon:
        dispatch = daemon.plan(measure=measure)
    engines = dispatch.to_frame("power").xs("engine", axis=1, level="device")
    assert keeps_limits(measure(dispatch.to_frame("purchase"), {("near", "end"): -engines.near}))
    assert engines.near.sum() > engines.middle.sum() + 1


def test_a_limit_that_others_overload_is_missed_with_a_warning(binary):
    tree = scenario([*LIMITS, {"name": "elsewhere", "max": 100}])
    tree["microgrids"][0]["shed_price"] = 5
    with (
        gridnash.start(tree, method="exact") as daemon,
        pytest.warns(gridnash.GridnashWarning, match="elsewhere: is 20 "),
    ):
        dispatch = daemon.plan(measure=lambda purchases: flow(purchases).assign(elsewhere=120))
    assert dispatch.status == "converged"
    assert keeps_limits(flow(dispatch.to_frame("purchase")))
    assert not dispatch.to_frame("shed").any(axis=None)


def test_a_plan_that_was_not_measured_says_so(binary):
    with (
        gridnash.start(scenario(), method="exact") as daemon,
        pytest.warns(gridnash.GridnashWarning, match="not measured"),
    ):
        dispatch = daemon.plan(measure=flow, max_rounds=0)
    assert (dispatch.status, dispatch.network_limits) == ("budget_spent", {})


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"head": None}, "measured.head", "is missing"),
        ({"head": [1, None, *[1] * 6]}, "measured.head", "index 1"),
        ({"head": [1e300] * 8}, "measured.head", "finite"),
        ({"head": [1]}, "measured.head", "8 slots"),
        ({"haed": [1] * 8}, "measured.haed", "did you mean `head`"),
    ],
)
def test_a_faulty_measurement_is_refused_and_changes_nothing(binary, change, field, cause):
    with gridnash.start(scenario(), method="exact") as daemon, gridnash.connect(daemon.endpoint) as other:
        probe = daemon.begin()
        measured = {name: values for name, values in (flow(probe.purchases).to_dict("list") | change).items() if values}
        with pytest.raises(gridnash.RefusedError, match=cause) as refusal:
            daemon.ask({"type": "prices", "horizon": 0, "round": 1, "measured": measured})
        assert refusal.value.field == field
        expected = other.answer(other.begin(), measured=flow(probe.purchases))
        assert daemon.answer(probe, measured=flow(probe.purchases)).purchases.equals(expected.purchases)


@pytest.mark.parametrize(
    ("limits", "field", "cause"),
    [
        ({"line": {"max": 1, "factors": {"fra": 1}}}, "network_limits.line.factors.fra", "did you mean `far`"),
        ({"haed": {"factors": {"far": 1}}}, "network_limits.haed", "did you mean `head`"),
        ({"bus 1": {"min": 1.1}}, "network_limits.bus 1.min", "over its max"),
        ({"head": {"offset": 1}}, "network_limits.head.offset", "give factors"),
        ({str(k): {"max": 1} for k in range(20_000)}, "network_limits", "maximum of 20000"),
    ],
)
def test_a_faulty_limit_is_refused(binary, limits, field, cause):
    with gridnash.start(scenario()) as daemon, pytest.raises(gridnash.RefusedError, match=cause) as refusal:
        daemon.begin(overrides={"network_limits": limits})
    assert refusal.value.field == field


def test_a_missing_measure_is_named(binary):
    with gridnash.start(scenario()) as daemon, pytest.raises(gridnash.InputError, match="pass `measure=`"):
        daemon.plan(prices=market)
