"""Four microgrids keep pandapower's 33-bus feeder within 0.95 to 1.05 pu, with nothing but its power flow."""

import pandapower as pp
import pandas as pd
from pandapower.networks import case33bw
from profiles import winter_days

import gridnash

net = case33bw()
buses = {"farms": 17, "works": 24, "estate": 29, "village": 32}
loads = {name: pp.create_load(net, bus, p_mw=0) for name, bus in buses.items()}
others = net.load.index.difference(list(loads.values()))

# In MW and EUR, in slots of three hours. The feeder's own loads follow the town's profile.
days = winter_days(
    3,
    farms=("farms", 0.3),
    works=("industry", 0.6),
    estate=("suburb", 0.4),
    village=("suburb", 0.3),
    town=("town", 0.5),
)
days = days.resample("3h").mean()
store = {"name": "store", "capacity": 1.5, "energy_initial": 0.7, "charge_max": 0.3, "discharge_max": 0.3}
engine = {"name": "engine", "max": 0.4, "cost_linear": 180, "cost_quadratic": 50}
scenario = {
    "format": 1,
    "power_unit": "MW",
    "time_zone": "Europe/Berlin",
    "horizon": {"slots": 8, "slot_minutes": 180},
    "microgrids": [{"name": name, "batteries": [store], "generators": [engine]} for name in buses],
    "network_limits": [{"name": f"bus {bus}", "min": 0.95, "max": 1.05} for bus in net.bus.index],
}


def market(purchases: pd.DataFrame) -> "pd.Series[float]":
    return 40 + 120 * days.town[purchases.index] + 10 * purchases.sum(axis=1)


def voltages(purchases: pd.DataFrame) -> pd.DataFrame:
    """One power flow for each slot."""
    rows = {}
    for time in purchases.index:
        net.load.loc[others, "scaling"] = days.town[time]
        net.load.loc[list(loads.values()), "p_mw"] = purchases[list(loads)].loc[time].to_numpy()
        pp.runpp(net, numba=False)
        rows[time] = net.res_bus.vm_pu.add_prefix("bus ")
    return pd.DataFrame(rows).T


with gridnash.start(scenario | {"network_limits": []}) as daemon:
    free = daemon.plan(days[list(buses)].head(8), prices=market)
lowest = voltages(free.to_frame("purchase")).to_numpy().min()
print(f"Without limits, the lowest voltage is {lowest:.4f} pu.")

energy = None
with gridnash.start(scenario) as daemon:
    for day, demand in days[list(buses)].groupby(pd.Grouper(freq="D")):
        dispatch = daemon.plan(demand, energy, prices=market, measure=voltages)
        energy = dispatch.to_frame("energy").iloc[-1]
        actual = voltages(dispatch.to_frame("purchase")).to_numpy()
        lowest, highest = actual.min(), actual.max()
        verdict = "within the limits" if lowest >= 0.95 and highest <= 1.05 else "outside the limits"
        print(f"{day:%F}: {dispatch.status} in {dispatch.rounds} rounds, {lowest:.4f} to {highest:.4f} pu, {verdict}")

prices = dispatch.limits_frame("price")
print("Shadow prices in EUR per hour and pu:", prices.loc[:, prices.any()].round(), sep="\n")
