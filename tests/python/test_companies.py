"""A daemon for each company, with the grid's own as their operator. The tests of HELICS cover the transport."""

import json
import warnings
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

import gridnash
from gridnash.companies.fan import Fan
from gridnash.companies.post import Faults

DEMAND = pd.DataFrame(
    {
        "a": [200.0, 420, 450, 220, 190, 380, 420, 210, 200],
        "b": [150.0, 300, 320, 180, 160, 280, 300, 110, 150],
        "c": [100.0, 200, 180, 90, 80, 210, 190, 100, 100],
    }
)
NAMES = list(DEMAND)
MARKET = {"intercept": 0.05, "slope": 1e-4}
FACTORS = {"a": 0.3, "b": 0.7, "c": 1.0}
LINE = {"name": "line", "max": 360, "factors": FACTORS}
GIVEN = {"network_limits": [LINE], "feeder": {"import_max": 680}}
MEASURED = {"network_limits": [{"name": "line", "max": 360}]}


def microgrid(name):
    k = NAMES.index(name)
    engine = {"name": "engine", "max": 220, "cost_linear": 0.14 + 0.01 * k, "cost_quadratic": 3e-4}
    store = {"name": "store", "capacity": 100, "energy_initial": 50, "energy_final": 50, "cost_quadratic": 1e-4}
    return {"name": name, "generators": [engine], "batteries": [store | {"charge_max": 30, "discharge_max": 30}]}


def scenario(names, **keys):
    return {"format": 1, "power_unit": "kW", "horizon": {"slots": 4}, "microgrids": list(map(microgrid, names))} | keys


def market(purchases):
    return MARKET["intercept"] + MARKET["slope"] * purchases.sum(axis=1)


def line(purchases):
    return {"line": purchases[NAMES] @ pd.Series(FACTORS)}


class Direct:
    """Each company's daemon in this process's reach. `is_late` picks answers that do not arrive in time."""

    def __init__(self, clients):
        self.clients, self.told, self.is_late = clients, {name: [] for name in clients}, lambda name, reply: False

    def exchange(self, requests, deadline):
        replies = {}
        for name, request in requests.items():
            self.told[name].append(request)
            reply = self.clients[name]._connection._link.ask(request)
            if deadline is None or not self.is_late(name, reply):
                replies[name] = reply
        return replies


@pytest.fixture
def join(binary):
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*went on without it", gridnash.GridnashWarning)

        def join(method="payoff", **options):
            common = {"name": method, "participants": 3, "probe_step": 0.1, "max_rounds": 300}
            methods = {name: common | {"position": k + 1} for k, name in enumerate(NAMES)}
            clients = {
                name: stack.enter_context(gridnash.start(scenario([name], method=methods[name]))) for name in NAMES
            }
            fan = Fan(direct := Direct(clients), NAMES, **options)
            return stack.enter_context(gridnash.Client(fan, None)), fan, direct

        yield join


def all_knowing(names=NAMES, **keys):
    return gridnash.start(scenario(names, market=MARKET) | keys, method="exact")


def take_steps(client, count, error=1.0, **keys):
    def step(t):
        return client.step((error * DEMAND.iloc[t]).to_dict(), forecasts=DEMAND.iloc[t:], commit_slots=2, **keys)

    steps = [step(t) for t in range(count)]
    return steps, pd.DataFrame([{name: own.purchase for name, own in step.microgrids.items()} for step in steps])


@pytest.mark.parametrize("network", [GIVEN, MEASURED])
@pytest.mark.parametrize("prices", [MARKET, {"intercept": 0.12, "slope": 0}])
def test_a_plan_keeps_the_limits_at_the_exact_equilibrium(join, network, prices):
    client, _, direct = join(network=network)
    dispatch = client.plan(
        DEMAND[:4], prices=lambda p: prices["intercept"] + prices["slope"] * p.sum(axis=1), measure=line
    )
    with all_knowing(**network | {"network_limits": [LINE]}, market=prices) as exact:
        truth = exact.plan(DEMAND[:4])
    bought = dispatch.to_frame("purchase")
    assert dispatch.status == "converged"
    assert truth.limits_frame("price").max(axis=None) > 0.01
    np.testing.assert_allclose(bought, truth.to_frame("purchase"), atol=0.5)
    np.testing.assert_allclose(dispatch.limits_frame("price"), truth.limits_frame("price"), atol=1e-3)
    np.testing.assert_allclose(dispatch.limits_frame("value")["line"], line(bought)["line"])
    assert line(bought)["line"].max() <= 360
    assert bought.sum(axis=1).max() <= network.get("feeder", {}).get("import_max", np.inf)
    assert not any(word in json.dumps(direct.told["a"]) for word in ('"b"', '"c"', '"line"', '"feeder"'))


@pytest.mark.parametrize("network", [GIVEN, MEASURED])
def test_steps_keep_the_limits_although_the_forecast_is_too_low(join, network):
    steps, bought = take_steps(join(network=network)[0], 4, 1.08, prices=market, measure=line)
    assert 359 < line(bought)["line"].max() <= 360
    assert bought.sum(axis=1).max() <= network.get("feeder", {}).get("import_max", np.inf)
    np.testing.assert_allclose([step.network_limits["line"].value for step in steps], line(bought)["line"])
    with all_knowing(**network | {"network_limits": [LINE]}) as exact:
        np.testing.assert_allclose(bought, take_steps(exact, 4, 1.08)[1], atol=10)


@pytest.mark.parametrize("network", [GIVEN, MEASURED])
def test_one_daemon_takes_the_same_steps_as_the_exact_method(binary, network):
    with gridnash.start(scenario(NAMES, **network), method="payoff") as private:
        steps, bought = take_steps(private, 4, 1.08, prices=market, measure=line)
    assert {step.plan.status for step in steps if step.plan} == {"converged"}
    with all_knowing(**network | {"network_limits": [LINE]}) as exact:
        np.testing.assert_allclose(bought, take_steps(exact, 4, 1.08)[1], atol=2)


def test_a_request_may_bring_the_limits_and_a_faulty_answer_may_be_mended(join):
    client = join()[0]
    probe = client.begin(DEMAND[:4], overrides={"network_limits": {"line": {"max": [500, 360, 360, 500]}}})
    with pytest.raises(gridnash.RefusedError, match=r"measured\.line.*the grid's daemon"):
        client.ask({"type": "prices", "horizon": 0, "round": 1, "prices": market(probe.purchases).tolist()})
    while isinstance(probe, gridnash.Probe):
        probe = client.answer(probe, market(probe.purchases), measured=line(probe.purchases))
    np.testing.assert_allclose(line(probe.to_frame("purchase"))["line"][1:3], 360, atol=0.5)


@pytest.mark.parametrize("method", ["payoff", "price-signal"])
def test_the_others_reach_their_equilibrium_beside_an_absent_company_which_then_returns(join, method):
    client, fan, _ = join(method, faults=Faults(outages={"a": [1]}))
    stored = {(name, "store"): 50 for name in NAMES}
    first, without, again = (client.plan(DEMAND[:4], stored, prices=market) for _ in range(3))
    with all_knowing(microgrids=[{"name": "a"}, *map(microgrid, "bc")]) as exact:
        np.testing.assert_allclose(without.to_frame("purchase"), exact.plan(DEMAND[:4]).to_frame("purchase"), atol=0.1)
    assert [dispatch.status for dispatch in (first, without, again)] == ["converged"] * 3
    np.testing.assert_allclose(again.to_frame("purchase"), first.to_frame("purchase"), atol=0.1)
    assert fan.absences.to_numpy().tolist() == [[1, "a", "outage"]]
    assert "a: cannot be reached" in without.warnings[0]


@pytest.mark.parametrize("absent", ["load", "hold"])
@pytest.mark.parametrize("network", [GIVEN, MEASURED])
def test_the_others_keep_the_limits_and_the_absent_books_what_it_did(join, network, absent):
    client, _, direct = join(network=network, absent=absent, faults=Faults(outages={"c": [2, 3]}))
    steps, bought = take_steps(client, 5, prices=market, measure=line)
    assert 359 < line(bought)["line"][2] <= line(bought)["line"].max() <= 360
    stores = [step.microgrids["c"].batteries["store"] for step in steps]
    engines = [step.microgrids["c"].generators["engine"].power for step in steps]
    assert engines[1] > 10
    assert engines[2:4] == [engines[1] if absent == "hold" else 0] * 2
    np.testing.assert_allclose(bought["c"], DEMAND["c"][:5] - engines - [store.power for store in stores], atol=1e-6)
    if absent == "load":
        assert stores[4].energy == pytest.approx(stores[1].energy - stores[4].power)
    settled = [told for told in direct.told["c"] if told["type"] == "settle" and told["horizon"] == 2]
    assert [(told["microgrids"]["c"]["generators"]["engine"]["power"], *told["prices"]["c"]) for told in settled] == [
        pytest.approx((engines[2], market(bought)[2]))
    ]


@pytest.mark.parametrize("moment", [{"round": 7}, {"present": True}, {"type": "setpoints"}])
def test_an_answer_may_be_late_at_any_moment(join, moment):
    client, fan, direct = join(network=GIVEN, deadline=1)
    direct.is_late = lambda name, reply: name == "b" and (moment | {"horizon": 0}).items() <= reply.items()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*were not confirmed")
        steps, bought = take_steps(client, 3, prices=market)
    assert fan.absences.to_numpy().tolist() == [[0, "b", "late"]]
    assert bought["b"][0] == DEMAND["b"][0]
    assert steps[1].plan.status == "converged"
    assert line(bought)["line"].max() <= 360


def test_a_seed_gives_the_same_faults_again(join):
    def absences(seed):
        client, fan, _ = join(deadline=1.0, faults=Faults(delay=0.05, loss=0.15, resend=0.4, seed=seed))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            take_steps(client, 6, prices=market)
        return fan.absences.to_numpy().tolist(), fan.post.waited

    first = absences(1)
    assert first == absences(1) != absences(2)
    assert 0 < len(first[0]) < 18


def test_the_share_of_late_answers_is_that_of_the_faults():
    post = Fan(None, NAMES, deadline=1.5, faults=Faults(loss=0.2, resend=1)).post
    late = sum(len(post.draw_late(NAMES)) for _ in range(10_000))
    # Two attempts fit, and each needs both of its messages.
    assert late / 30_000 == pytest.approx((1 - 0.8**2) ** 2, abs=0.01)


def test_a_run_goes_on_with_nobody_there(join):
    client = join(network=GIVEN, faults=Faults(outages=dict.fromkeys(NAMES, range(2))))[0]
    with pytest.warns(gridnash.GridnashWarning, match="limits were not heeded"):
        steps, bought = take_steps(client, 3, prices=market)
    np.testing.assert_allclose(bought[:2], DEMAND[:2])
    assert steps[2].plan.status == "converged"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "price-signal", "network": GIVEN}, "takes no network prices"),
        ({"network": {"limits": []}}, "network: give"),
        ({"absent": "idle"}, "absent: is 'idle'"),
        ({"deadline": 0}, "deadline: is 0"),
        ({"faults": Faults(outages={"d": [1]})}, "'d' is no company"),
    ],
)
def test_bad_options_are_named(join, options, message):
    with pytest.raises(gridnash.InputError, match=message):
        join(**options)
