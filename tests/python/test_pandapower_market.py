"""The market on nets that are not made for an optimal power flow, and on microgrids of several buses."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from pandapower.networks import case9
from pandapower.timeseries import run_timeseries

import gridnash
from gridnash.pandapower import DispatchController, Microgrid, OpfMarket, from_net

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]

FARM = {"name": "farm", "renewables": [{"name": "pv", "available": 0}]}


@pytest.fixture(scope="module")
def client():
    with gridnash.start({"format": 1, "power_unit": "kW", "horizon": {"slots": 1}, "microgrids": [FARM]}) as client:
        yield client


@pytest.fixture(scope="module")
def village():
    """As in SimBench: a Dyn5 transformer, and NaN in `controllable`. The farm's load is at bus 2, its panels at 3."""
    net = pp.create_empty_network()
    pp.create_bus(net, 20)
    pp.create_buses(net, 3, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", max_loading_percent=100)
    for bus in (2, 3):
        pp.create_line(net, 1, bus, 0.2, "NAYY 4x50 SE", max_loading_percent=100)
    pp.create_load(net, 2, 0.04)
    pp.create_sgen(net, 3, 0)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=50, cp2_eur_per_mw2=100)
    for table in ("sgen", "ext_grid"):
        net[table]["controllable"] = pd.Series([float("nan")], dtype=object)
    assert net.trafo.shift_degree[0] == 150
    return net


def farm(bus):
    return {"farm": Microgrid(bus=bus, loads=[0], devices={"pv": ("sgen", 0)})}


def marginal_cost(net, load, solar):
    """Of a kilowatt at the panels' bus, by plain power flows."""
    net, costs = copy.deepcopy(net), []
    for step in (-1, 1):
        net.load["p_mw"], net.sgen["p_mw"] = load / 1e3, (solar - step) / 1e3
        pp.runpp(net, numba=False)
        costs.append(50 * net.res_ext_grid.p_mw[0] + 100 * net.res_ext_grid.p_mw[0] ** 2)
    return (costs[1] - costs[0]) / 2


def test_loads_and_devices_stay_at_their_own_buses(village, client):
    price = OpfMarket(village, client, farm(3))(pd.DataFrame({"farm": [-20.0]}))["farm"].item()
    assert price == pytest.approx(marginal_cost(village, load=40, solar=60), rel=1e-3)


def test_the_systems_cost_has_the_prices_as_its_slope(village, client):
    prices = OpfMarket(village, client, farm(3))(pd.DataFrame({"farm": [-21.0, -20.0, -19.0]}))
    less, _, more = prices.attrs["system_cost"]
    assert (more - less) / 2 == pytest.approx(prices["farm"][1], rel=1e-3)


def test_a_failed_optimal_power_flow_bounds_the_plan(village):
    """Power at 0.05 is cheaper than the engine's, so the farm buys what its line carries."""
    net, engine = copy.deepcopy(village), {"name": "pv", "max": 150, "cost_linear": 0.2}
    net.load["bus"] = 3
    grids = [{"name": "farm", "demand": 140, "generators": [engine]}]
    scenario = {"format": 1, "power_unit": "kW", "horizon": {"slots": 1}, "microgrids": grids}
    with gridnash.start(scenario, conduct="price-taking", tolerance=1e-2) as client:
        market = OpfMarket(net, client, farm(3), dc=True)
        with pytest.warns(gridnash.GridnashWarning, match="close to purchases that got no price"):
            dispatch = client.plan(prices=market)
    rating = 3**0.5 * 400 * net.line.max_i_ka[1]
    assert 0.98 * rating < dispatch.microgrids["farm"].purchase[0] <= rating
    assert dispatch.microgrids["farm"].price == pytest.approx(market(dispatch.to_frame("purchase"))["farm"].to_numpy())


def test_loads_follow_the_controllers_forecast(village, client):
    net = copy.deepcopy(village)
    market = OpfMarket(net, client, farm(3))
    DispatchController(net, client, farm(3), {"farm": [10.0]}, prices=market)
    price = market(pd.DataFrame({"farm": [-20.0]}))["farm"].item()
    assert price == pytest.approx(marginal_cost(village, load=10, solar=30), rel=1e-3)


def test_a_line_inside_a_microgrid_is_not_overlooked(village, client):
    market = OpfMarket(village, client, farm(1))
    with pytest.raises(gridnash.SimulationError, match=r"line 1 is 1\d\d\.\d+, beyond its limit of 100.*slot 0"):
        client.plan({"farm": [0.0]}, prices=lambda purchases: market(purchases * 0 - 90))


def test_devices_whose_shares_are_unknown_are_heard(village):
    net = copy.deepcopy(village)
    devices = {"pv": ("sgen", 0), "roof": ("sgen", pp.create_sgen(net, 2, 0))}
    two = FARM | {"renewables": [{"name": name, "available": 0} for name in devices]}
    with (
        gridnash.start({"format": 1, "power_unit": "kW", "microgrids": [two]}) as client,
        pytest.warns(gridnash.GridnashWarning, match=r"farm: its devices are at the buses \[2, 3\]"),
    ):
        OpfMarket(net, client, {"farm": Microgrid(bus=1, loads=[0], devices=devices)})(pd.DataFrame({"farm": [0.0]}))


def test_the_microgrids_own_costs_make_no_market(village, client):
    net = copy.deepcopy(village)
    net.poly_cost["et"] = "sgen"
    with pytest.raises(gridnash.InputError, match="no costs to make prices from, outside the microgrids"):
        OpfMarket(net, client, farm(3))


@pytest.mark.parametrize(("dc", "limits"), [(False, False), (True, False), (False, ["line 2"])])
def test_the_net_that_is_simulated_is_the_one_that_was_cleared(dc, limits):
    net = case9()
    engine = pp.create_sgen(net, 4, 0, max_p_mw=60, controllable=False)
    pp.create_poly_cost(net, engine, "sgen", cp1_eur_per_mw=12, cp2_eur_per_mw2=0.1)
    loads = pd.DataFrame({0: [50.0, 110], 2: [60.0, 140]})
    case = from_net(net, {"town": [4]}, {("load", "p_mw"): loads}, slots=2, limits=limits)
    with gridnash.start(case.scenario, conduct="price-taking") as daemon:
        history = case.controller(daemon, prices=case.market(daemon, dc=dc), commit_slots=2).history
        for slot in range(2):
            run_timeseries(net, [slot], verbose=False, numba=False, run=pp.rundcpp if dc else pp.runpp)
            cleared = case9()
            cleared.load.loc[[0, 2], "p_mw"] = loads.loc[slot] - [net.res_sgen.p_mw[engine], 0]
            pp.rundcopp(cleared) if dc else pp.runopp(cleared, numba=False)
            for table in ("res_gen", "res_ext_grid"):
                assert net[table].p_mw.to_numpy() == pytest.approx(cleared[table].p_mw.to_numpy(), abs=0.01)
            assert history.paid["town"][slot] == pytest.approx(cleared.res_bus.lam_p[4], rel=1e-3)
