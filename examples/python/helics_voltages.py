"""Three companies keep a feeder's voltages over HELICS, while one of them cannot be reached for an hour.

Each has its own daemon, and sees only its own prices. The grid's side knows the feeder, and none of their costs.
"""

import subprocess
import sys
import warnings
from contextlib import ExitStack

import numpy as np
import pandas as pd
from profiles import HERE, market, winter_days

from gridnash import GridnashWarning
from gridnash.helics import Companies, Faults, broker, federate

# In their order along the feeder.
demand = winter_days(2, mill=("offices", 400), school=("suburb", 350), farm=("suburb", 200))[15:]
NAMES = ["mill", "school", "farm"]
# Of the line into each one's bus, in per unit of 1 kW.
IMPEDANCES = np.array([6e-5, 7e-5, 9e-5]) * (1 + 0.5j)
LIMITS = [{"name": name, "min": 0.95, "max": 1.05} for name in NAMES]
FAULTS = Faults(delay=0.05, loss=0.01, outages={"school": [3]}, seed=1)


def voltages(purchases: pd.DataFrame) -> pd.DataFrame:
    """An AC power flow, by sweeps down and up the feeder."""
    powers = purchases[NAMES].to_numpy()
    voltage = np.ones_like(powers, dtype=complex)
    for _ in range(20):
        currents = np.conj(powers / voltage)[:, ::-1].cumsum(axis=1)[:, ::-1]
        voltage = 1 - (IMPEDANCES * currents).cumsum(axis=1)
    return pd.DataFrame(abs(voltage), purchases.index, NAMES)


warnings.filterwarnings("ignore", "school: cannot be reached", GridnashWarning)
with ExitStack() as processes, broker(federates=len(NAMES) + 1) as address:
    for name in NAMES:
        command = [sys.executable, "-m", "gridnash.helics", str(HERE / f"companies/{name}.toml")]
        processes.enter_context(subprocess.Popen([*command, "--name", name, "--broker", address]))

    with (
        federate("grid", address) as grid,
        Companies(grid, NAMES, network={"network_limits": LIMITS}, deadline=30, faults=FAULTS) as companies,
    ):
        for hour in range(6):
            now = demand.iloc[[hour]]
            step = companies.step(
                {name: now[name].iloc[0] for name in NAMES},
                forecasts=demand.iloc[hour:],
                prices=market,
                measure=voltages,
            )
            bought = pd.DataFrame({name: [own.purchase] for name, own in step.microgrids.items()})
            lowest, idle = (voltages(purchases).to_numpy().min() for purchases in (bought, now))
            engines = [round(own.generators["engine"].power) for own in step.microgrids.values()]
            print(
                f"{now.index[0]:%H:%M}: {lowest:.4f} pu, {'within' if lowest >= 0.95 else 'outside'} the limits "
                f"({idle:.4f} with idle devices); engines {engines}; {step.rounds} rounds"
            )
            companies.advance(3600 * (hour + 1))
        print(companies.absences.to_string(index=False))
        print(f"the messages took {companies.waited:.0f} simulated seconds")
