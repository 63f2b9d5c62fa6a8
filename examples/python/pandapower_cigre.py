"""Three microgrids on the CIGRE medium-voltage grid buy at the nodal prices of its AC optimal power flow."""

import pandapower as pp
from pandapower.control import ConstControl
from pandapower.networks import create_cigre_network_mv
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from profiles import HERE, winter_days

import gridnash
from gridnash.pandapower import DispatchController, Microgrid, OpfMarket

net = create_cigre_network_mv()
pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=40, cp2_eur_per_mw2=1)


def store(bus: int, capacity: float) -> tuple[str, int]:
    return "storage", pp.create_storage(net, bus, p_mw=0, max_e_mwh=capacity, soc_percent=50)


microgrids = {
    "suburb": Microgrid(bus=5, loads=[3], devices={"store": store(5, 3)}),
    "factory": Microgrid(bus=9, loads=[13], devices={"engine": ("sgen", pp.create_sgen(net, 9, p_mw=0))}),
    "farms": Microgrid(bus=14, loads=[17], devices={"store": store(14, 2)}),
}

# In MW. The two large loads at the substation stand for the rest of the town, and make the price of the hour.
loads = winter_days(2, suburb=("suburb", 0.8), factory=("industry", 0.9), farms=("farms", 0.5), town=("town", 15))
loads = loads.resample("4h").mean()
demand = loads[list(microgrids)]
town = loads[["town", "town"]].set_axis([0, 8], axis=1)
for table in (town, demand.set_axis([3, 13, 17], axis=1)):
    rows = list(table.columns)
    ConstControl(net, "load", "p_mw", rows, profile_name=rows, data_source=DFData(table.reset_index(drop=True)))

with gridnash.start(HERE / "cigre.toml") as daemon:
    market = OpfMarket(net, daemon, microgrids)
    controller = DispatchController(net, daemon, microgrids, demand, prices=market, commit_slots=6)
    OutputWriter(net, log_variables=[("storage", "soc_percent")])
    run_timeseries(net, range(len(demand)), verbose=False, numba=False)

for dispatch in controller.history.dispatches:
    print(f"{dispatch.index[0]}: {dispatch.status} in {dispatch.rounds} rounds, {dispatch.cost:.2f} EUR")
controller.history.write("cigre")
print(controller.history.measured.round(3).to_string())
print(controller.history.dispatched.xs("price", axis=1, level="quantity").round(2))
