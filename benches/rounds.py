"""Error against rounds for each zero-order method and kind of market: `python benches/rounds.py BINARY [METHOD ...]`.

It plays the simulator's side of the protocol on data/paper.toml and prints Markdown tables. The error is the
relative distance of the purchases from those of `exact`. It needs numpy and pyzmq.
"""

import json
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from numpy.typing import NDArray

Array = NDArray[np.float64]  # by microgrid, then by slot
Message = dict[str, Any]
Quote = Callable[[Array], Array]

METHODS = ("price-model", "price-signal", "payoff", "one-point")
BUDGETS = (1, 2, 3, 5, 10, 20, 50)
PAYOFF_BUDGETS = (5, 10, 20, 30, 50, 100, 200)
DAYS = 5
SCENARIO = Path(__file__).resolve().parents[1] / "data" / "paper.toml"
INTERCEPT = [0.02 + 0.01 * (hour % 5) for hour in range(24)]
LINEAR: Message = {"kind": "polynomial", "coefficients": [INTERCEPT, 1.1e-4]}
CUBIC: Message = {"kind": "polynomial", "coefficients": [INTERCEPT, 4e-5, 0.0, 2e-11]}
KINK: Message = {"kind": "curve", "points": [[0, 0.0], [1700, 0.187], [4000, 1.2]]}
CAP: Message = {"kind": "curve", "points": [[0, 0.0], [1900, 0.209], [4000, 0.209]]}


@dataclass
class Case:
    """A market with one price that `exact` can solve, and what the simulator makes of it."""

    name: str
    market: Message
    noise: float = 0.0
    decimals: int | None = None
    losses: bool = False
    copies: int = 1


CASES = (
    Case("linear", LINEAR),
    Case("cubic", CUBIC),
    Case("kink", KINK),
    Case("cap", CAP),
    Case("1% noise", LINEAR, noise=0.01),
    Case("rounded to a cent", LINEAR, decimals=2),
    Case("nodal", CUBIC, losses=True),
    Case("nodal, 50 microgrids", CUBIC, losses=True, copies=10),
)


def district(case: Case, day: int) -> Message:
    """The scenario without its market, with each microgrid's demand varied from day to day."""
    scenario = tomllib.loads(SCENARIO.read_text())
    del scenario["market"]
    random = np.random.default_rng(day)
    grids = [grid | {"name": f"{grid['name']}-{k}"} for k in range(case.copies) for grid in scenario["microgrids"]]
    varied = [grid | {"demand": (np.array(grid["demand"]) * random.uniform(0.9, 1.1)).tolist()} for grid in grids]
    return scenario | {"microgrids": varied}


def stretched(case: Case) -> Message:
    """The market of a district that is `copies` times as large."""
    if case.market["kind"] == "curve":
        return case.market | {"points": [[total * case.copies, price] for total, price in case.market["points"]]}
    coefficients = enumerate(case.market["coefficients"])
    return case.market | {"coefficients": [(np.array(c) / case.copies**k).tolist() for k, c in coefficients]}


def one_price(market: Message, purchases: Array) -> Array:
    total = purchases.sum(axis=0)
    if market["kind"] == "curve":
        totals, prices = np.array(market["points"]).T
        price = np.interp(total, totals, prices) + np.minimum(total, 0) * (prices[1] - prices[0]) / totals[1]
    else:
        price = sum(np.array(c) * total**k for k, c in enumerate(market["coefficients"]))
    return np.tile(price, (len(purchases), 1))


def marginal_losses(purchases: Array) -> tuple[Array, Array]:
    """Along one feeder, growing faster than its flows; with their slopes by each microgrid's own purchase."""
    flows = np.cumsum(purchases[::-1], axis=0)[::-1] / (400 * len(purchases))
    by_line = 0.02 * np.sinh(flows) / len(purchases), 0.02 * np.cosh(flows) / (400 * len(purchases) ** 2)
    return np.cumsum(by_line[0], axis=0), np.cumsum(by_line[1], axis=0)


def simulator(case: Case, truth: Array, seed: int) -> Quote:
    """Losses come less the constants that keep the marginal bills at `truth`, which so stays the equilibrium."""
    random, market = np.random.default_rng(seed), stretched(case)
    losses, slopes = marginal_losses(truth)

    def quote(purchases: Array) -> Array:
        prices = one_price(market, purchases) * (1 + case.noise * random.standard_normal(purchases.shape[1]))
        if case.losses:
            prices += marginal_losses(purchases)[0] - losses - slopes * truth
        return prices if case.decimals is None else np.round(prices, case.decimals)

    return quote


@contextmanager
def written(scenario: Message) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scenario.json"
        path.write_text(json.dumps(scenario))
        yield str(path)


def purchases_of(dispatch: Message) -> Array:
    return np.array([grid["purchase"] for grid in dispatch["microgrids"].values()])


def equilibrium(binary: str, case: Case, day: int) -> Array:
    with written(district(case, day) | {"market": stretched(case)}) as path:
        command = [binary, "solve", path, "--method", "exact", "--json"]
        return purchases_of(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))


@contextmanager
def daemon(binary: str, scenario: Message, method: str) -> Iterator[Callable[[Message], Any]]:
    with written(scenario) as path, zmq.Context() as context, context.socket(zmq.REQ) as socket:
        command = [binary, "serve", path, "--bind", "tcp://127.0.0.1:0", "--method", method, "--log-level", "off"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            assert process.stdout is not None
            try:
                socket.linger, socket.rcvtimeo = 0, 600_000
                socket.connect(process.stdout.readline().split()[-1])

                def ask(request: Message) -> Any:
                    socket.send_json(request)
                    return socket.recv_json()

                yield ask
            finally:
                process.terminate()


def negotiate(ask: Callable[[Message], Any], plan: Message, quote: Quote) -> Any:
    reply = ask(plan)
    while reply["type"] == "probe":
        prices = quote(np.array(list(reply["purchases"].values())))
        by_name = dict(zip(reply["purchases"], prices.tolist(), strict=True))
        answer = {"type": "prices", "prices": prices[0].tolist() if (prices == prices[0]).all() else by_name}
        reply = ask(answer | {key: reply[key] for key in ("run", "horizon", "round")})
    return reply


def budgets_of(method: str) -> tuple[int, ...]:
    return PAYOFF_BUDGETS if method == "payoff" else BUDGETS


def row(binary: str, method: str, case: Case, truth: Array) -> list[str]:
    budgets = budgets_of(method)
    with daemon(binary, district(case, 0), method) as ask:

        def play(run: str, day: int, budget: int) -> Any:
            demands = {grid["name"]: {"demand": grid["demand"]} for grid in district(case, day)["microgrids"]}
            plan = {"type": "plan", "run": run, "horizon": day, "max_rounds": budget, "microgrids": demands}
            # One market for all days, so nodal ones keep the constants of the first.
            return negotiate(ask, plan, simulator(case, truth, day))

        replies = [play(str(budget), 0, budget) for budget in budgets]
        if replies[-1]["type"] == "error":
            return [case.name, *[""] * len(budgets), "refused", ""]
        later = [play(str(budgets[-1]), day, budgets[-1])["rounds"] for day in range(1, DAYS)]
    errors = [np.linalg.norm(purchases_of(reply) - truth) / np.linalg.norm(truth) for reply in replies]
    stopped = [False, *(reply["rounds"] == replies[-1]["rounds"] for reply in replies[:-1])]
    cells = ["" if done else f"{error:.0e}".replace("e-0", "e-") for error, done in zip(errors, stopped, strict=True)]
    end = f"`{replies[-1]['status']}` after {replies[-1]['rounds']}"
    return [case.name, *cells, end, f"{np.median(later):g}"]


def main(binary: str, *methods: str) -> None:
    truths = {case.name: equilibrium(binary, case, 0) for case in CASES}
    for method in methods or METHODS:
        header = ["market", *map(str, budgets_of(method)), "ends", "later days"]
        print(f"\n`{method}`\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
        for case in CASES:
            print(f"| {' | '.join(row(binary, method, case, truths[case.name]))} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
