"""A daemon for each company and a market with nodal prices, over real sockets."""

from contextlib import ExitStack

import numpy as np
import pytest
import zmq

import gridnash

NAMES = ["mill", "town", "farm"]
QUADRATIC, LINEAR = np.array([1e-4, 3e-4, 8e-4]), np.array([0.10, 0.08, 0.12])
DEMAND = np.array([[900, 1000, 1100, 950], [500, 420, 700, 640], [120, 150, 90, 200]], dtype=float)
INTERCEPT = np.array([0.05, 0.04, 0.08, 0.06])
# One price, and marginal losses along a feeder.
SLOPES = 6e-5 + 3e-5 * np.minimum.outer([1, 2, 3], [1, 2, 3])


def scenario(h, **method):
    generator = {"name": "engine", "max": 1000, "cost_quadratic": QUADRATIC[h], "cost_linear": LINEAR[h]}
    return {
        "format": 1,
        "power_unit": "kW",
        "horizon": {"slots": 4},
        "method": {"name": "payoff", "participants": 3} | method,
        "microgrids": [{"name": NAMES[h], "generators": [generator]}],
    }


def equilibrium(demand):
    """Each generator's marginal cost equals its microgrid's marginal bill."""
    matrix = SLOPES + np.diag(np.diag(SLOPES) + 2 * QUADRATIC)
    purchases = np.linalg.solve(matrix, (2 * QUADRATIC * demand.T + LINEAR).T - INTERCEPT)
    assert (purchases < demand).all(), "a generator would be off"
    return purchases


def clear(sockets, horizon, demand):
    """Each daemon is told its own demand and its own prices, and nothing else."""

    def exchange(requests):
        for socket, request in zip(sockets, requests, strict=True):
            socket.send_json(request | {"horizon": horizon})
        return [socket.recv_json() for socket in sockets]

    plans = zip(NAMES, demand.tolist(), strict=True)
    replies = exchange({"type": "plan", "microgrids": {name: {"demand": own}}} for name, own in plans)
    while {reply["type"] for reply in replies} == {"probe"}:
        bids = np.array([reply["purchases"][name] for name, reply in zip(NAMES, replies, strict=True)])
        prices = (INTERCEPT + SLOPES @ bids).tolist()
        replies = exchange({"type": "prices", "round": replies[0]["round"], "prices": own} for own in prices)
    return replies


def test_a_daemon_for_each_company_reaches_the_nodal_equilibrium_and_is_quicker_the_next_day(binary):
    rounds = []
    with ExitStack() as stack:
        context, sockets = stack.enter_context(zmq.Context()), []
        for h in range(3):
            client = stack.enter_context(gridnash.start(scenario(h, position=h + 1)))
            sockets.append(stack.enter_context(context.socket(zmq.REQ)))
            sockets[-1].rcvtimeo, sockets[-1].linger = 30_000, 0
            sockets[-1].connect(client.endpoint)
        for horizon, demand in enumerate([DEMAND, DEMAND * [[1.05], [0.97], [1.1]]]):
            dispatches = clear(sockets, horizon, demand)
            assert [dispatch.get("status") for dispatch in dispatches] == ["converged"] * 3, dispatches
            found = [own["microgrids"][name]["purchase"] for name, own in zip(NAMES, dispatches, strict=True)]
            assert np.linalg.norm(found - equilibrium(demand)) <= 1e-4 * np.linalg.norm(found)
            rounds.append(dispatches[0]["rounds"])
    assert rounds[1] < rounds[0] <= 200


@pytest.mark.parametrize(("method", "words"), [({}, "position.*is missing"), ({"position": 4}, "from 1 to 3")])
def test_a_daemon_that_does_not_know_its_position_says_so(binary, method, words):
    with pytest.raises(gridnash.GridnashError, match=words), gridnash.start(scenario(0, **method)) as client:
        client.plan({"mill": DEMAND[0]}, prices=lambda purchases: INTERCEPT)
