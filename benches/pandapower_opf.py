"""Rounds and stated prices in pandapower's own optimal power flows, on congested nets.

`GRIDNASH_BINARY=BINARY PYTHONPATH=adapters python benches/pandapower_opf.py` prints a Markdown table.
"""

import itertools
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import networks

import gridnash
from gridnash.pandapower import Microgrid, OpfMarket

# The line that is derated and its loading in per cent, the microgrids' buses, their size in MW, and their fuel's price.
CASES = {"case9": (7, 25, [4, 8], 80.0, 26.0), "case30": (28, 50, [6, 20, 29], 5.0, 3.9)}
SHARES = np.array([0.4, 0.7, 1.0])


def measure(case: str, dc: bool, conduct: str) -> str:
    line, loading, buses, size, fuel = CASES[case]
    net = getattr(networks, case)()
    net.line.loc[line, "max_loading_percent"] = loading
    net.load["p_mw"] *= 0.9
    wiring = {
        f"bus {bus}": Microgrid(
            bus=bus, loads=[pp.create_load(net, bus, 0)], devices={"engine": ("sgen", pp.create_sgen(net, bus, 0))}
        )
        for bus in buses
    }
    engine = {"name": "engine", "max": size, "cost_linear": fuel, "cost_quadratic": 0.15 * fuel / size}
    grids = [{"name": name, "generators": [engine]} for name in wiring]
    scenario = {"format": 1, "power_unit": "MW", "horizon": {"slots": len(SHARES)}, "microgrids": grids}
    with gridnash.start(scenario, conduct=conduct) as daemon:
        market = OpfMarket(net, daemon, wiring, dc=dc)
        dispatch = daemon.plan(pd.DataFrame(dict.fromkeys(wiring, size * SHARES)), prices=market)
    true = market(dispatch.to_frame("purchase")).to_numpy()
    error = np.abs(dispatch.to_frame("price").to_numpy() - true).max() / true.mean()
    spread = np.ptp(true, axis=1).max() / true.mean()
    cells = [case, "DC" if dc else "AC", f"`{conduct}`", f"{spread:.0%}", dispatch.rounds, f"`{dispatch.status}`"]
    return f"| {' | '.join(map(str, cells))} | {dispatch.nash_gap:.0e} | {error:.0e} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridnash.GridnashWarning)
    print("| net | flow | conduct | spread of the prices | rounds | status | `nash_gap` | error of the stated prices |")
    print("| --- " * 8 + "|")
    for setting in itertools.product(CASES, (True, False), ("price-taking", "nash")):
        print(measure(*setting), flush=True)
