"""A HELICS federation on loopback: a broker, this grid federate, and a process with its own daemon per company.

It runs twice: with one price for all on `price-signal`, and with nodal prices on `payoff`.
"""

import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import pandas as pd
from profiles import HERE, market, two_microgrids

from gridnash.helics import Companies, broker, federate

NAMES = ["north", "south"]
demand = two_microgrids(days=2)


def nodal_market(purchases: pd.DataFrame) -> pd.DataFrame:
    """The same market with marginal losses. South lies at the end of a line that passes north."""
    north = market(purchases) + 1e-5 * purchases.sum(axis=1)
    return pd.DataFrame({"north": north, "south": north + 6e-5 * purchases["south"]})


def run(method: str, prices: Callable[[pd.DataFrame], Any]) -> None:
    print(method)
    with ExitStack() as processes, broker(federates=len(NAMES) + 1) as address:
        for name in NAMES:
            command = [sys.executable, "-m", "gridnash.helics", str(HERE / f"companies/{name}.toml")]
            processes.enter_context(
                subprocess.Popen([*command, "--name", name, "--method", method, "--broker", address])
            )

        with federate("grid", address) as grid, Companies(grid, NAMES) as companies:
            for hour in range(6):
                # Each company's daemon carries its battery's energy on. A plant of your own would give readings.
                now = {name: demand[name].iloc[hour] for name in NAMES}
                step = companies.step(now, forecasts=demand.iloc[hour:], prices=prices)
                energy = [round(grid.batteries["store"].energy, 1) for grid in step.microgrids.values()]
                if step.plan:
                    print(f"hour {hour}: {step.plan.status} in {step.rounds} rounds; batteries {energy}")
                companies.advance(3600 * (hour + 1))


run("price-signal", market)
run("payoff", nodal_market)
