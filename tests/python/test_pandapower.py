"""The controller and the market on pandapower's CIGRE medium-voltage grid."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.networks import create_cigre_network_mv
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import gridnash
from adapter_case import (
    CHARGE,
    DEMAND,
    DISCHARGE,
    PER_KILOWATT,
    SOLAR,
    TIMES,
    assert_followed,
    daemons,
    market,
    scenario,
)
from gridnash.pandapower import DispatchController, Microgrid, OpfMarket

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]


class Grid:
    """Each microgrid hangs on a short cable of its own, which measures its import."""

    def __init__(self, cigre):
        self.net = net = copy.deepcopy(cigre)
        north, south = pp.create_buses(net, 2, vn_kv=20)
        self.cables = [
            pp.create_line_from_parameters(net, start, end, 0.1, 1e-4, 0.1, 0, 1)
            for start, end in ((5, north), (14, south))
        ]
        self.loads = [pp.create_load(net, bus, 0) for bus in (north, south)]
        self.store = pp.create_storage(net, north, 0, max_e_mwh=0.2, soc_percent=50)
        net.storage["charge_efficiency"], net.storage["discharge_efficiency"] = CHARGE, DISCHARGE
        devices = {"store": ("storage", self.store), "pv": ("sgen", pp.create_sgen(net, north, 0))}
        self.microgrids = {
            "north": Microgrid(bus=north, loads=self.loads[:1], devices=devices),
            "south": Microgrid(
                bus=south, loads=self.loads[1:], devices={"engine": ("sgen", pp.create_sgen(net, south, 0))}
            ),
        }
        self.actual = DEMAND.reset_index(drop=True) / 1e3
        ConstControl(net, "load", "p_mw", self.loads, profile_name=list(DEMAND), data_source=DFData(self.actual))

    def control(self, client, unit="kW", **options):
        k = PER_KILOWATT[unit]
        options = {"prices": market(unit), "renewables": {"north": {"pv": SOLAR * k}}} | options
        return DispatchController(self.net, client, self.microgrids, DEMAND * k, **options)

    def run(self, steps=8, **options):
        writer = OutputWriter(self.net, log_variables=[("storage", "soc_percent"), ("res_line", "p_from_mw")])
        run_timeseries(self.net, range(steps), verbose=False, numba=False, **options)
        self.imports = 1e3 * writer.output["res_line.p_from_mw"][self.cables].to_numpy()
        self.energy = 2 * writer.output["storage.soc_percent"][self.store].to_numpy()


@pytest.fixture(scope="module")
def cigre():
    net = create_cigre_network_mv()
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=40, cp2_eur_per_mw2=1.5)
    return net


@pytest.fixture
def grid(cigre):
    return Grid(cigre)


@pytest.fixture
def client():
    with gridnash.start(scenario()) as client:
        yield client


def purchases(history):
    return history.dispatched.xs("purchase", axis=1, level="quantity").to_numpy()


@pytest.mark.parametrize(("unit", "commit_slots", "plans"), [("kW", 1, 8), ("MW", 3, 3), ("W", 4, 2)])
def test_the_net_does_what_was_dispatched(grid, unit, commit_slots, plans):
    with gridnash.start(scenario(unit)) as client:
        history = grid.control(client, unit, commit_slots=commit_slots).history
        grid.run()
    k = PER_KILOWATT[unit]
    assert len(history.dispatches) == plans
    assert list(history.measured.index) == list(TIMES)
    assert_followed(history, 1e-3 * k)
    np.testing.assert_allclose(grid.imports, purchases(history) / k, atol=1e-2)
    np.testing.assert_allclose(grid.energy, history.dispatched["north", "store", "energy"] / k, atol=1e-3)


def test_the_loop_closes_on_nodal_prices(grid, client):
    town = pd.DataFrame({0: [2.0, 15, 14, 3, 2, 15, 9, 4], 8: [3.0, 14, 15, 2, 3, 14, 9, 4]}, TIMES)
    opf = OpfMarket(grid.net, client, grid.microgrids, profiles={("load", "p_mw"): town})
    history = grid.control(client, prices=opf, commit_slots=2).history
    grid.run(4)
    assert_followed(history, 1e-3)
    np.testing.assert_allclose(grid.imports, purchases(history), atol=1e-2)

    # On the true market, the engine's marginal cost is its microgrid's marginal outlay.
    dispatch = history.dispatches[0]
    bought, engine = dispatch.to_frame("purchase").iloc[[2]], dispatch.microgrids["south"].generators["engine"].power
    outlay = [(opf(bought + [0, step]) * (bought + [0, step]))["south"].item() for step in (-1, 1)]
    assert 1 < engine[2] < 149
    assert (outlay[1] - outlay[0]) / 2 == pytest.approx(0.15 + 6e-4 * engine[2], rel=1e-3)
    assert dispatch.microgrids["north"].price[2] > 1.02 * dispatch.microgrids["south"].price[2]


def test_a_nodal_price_is_the_cost_of_one_more_kilowatt(grid, client):
    def cost(north):
        net = copy.deepcopy(grid.net)
        net.load.loc[grid.loads, "p_mw"] = [north / 1e3, 0.2]
        pp.runpp(net, numba=False)
        return 40 * net.res_ext_grid.p_mw[0] + 1.5 * net.res_ext_grid.p_mw[0] ** 2

    grid.net.load.loc[grid.loads, "p_mw"] = 0.7
    grid.net.storage["p_mw"] = 0.08
    opf = OpfMarket(grid.net, client, grid.microgrids)
    grid.net.storage["p_mw"] = 0.0
    price = opf(pd.DataFrame({"south": [200.0], "north": [300.0]}))["north"].item()
    assert price == pytest.approx((cost(301) - cost(299)) / 2, rel=1e-4)


def test_the_optimal_power_flow_has_no_say_over_a_microgrid(grid, client):
    bids = pd.DataFrame({"north": [300.0], "south": [200.0]})
    expected = OpfMarket(grid.net, client, grid.microgrids)(bids)
    limits = {"controllable": True, "min_p_mw": 0.0, "max_p_mw": 1.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    for table, index in [grid.microgrids["south"].devices["engine"], ("load", grid.loads[0])]:
        grid.net[table]["controllable"] = False
        grid.net[table].loc[index, list(limits)] = list(limits.values())
        pp.create_poly_cost(grid.net, index, table, cp1_eur_per_mw=-500)
    pd.testing.assert_frame_equal(OpfMarket(grid.net, client, grid.microgrids)(bids), expected)


def test_a_congested_line_is_priced_also_where_the_solver_stumbles(grid, client):
    net = grid.net
    net.load.loc[[0, 8, 3, 13, 17], "p_mw"] = [10.963, 10.963, 0, 0, 0]
    net.poly_cost["cp2_eur_per_mw2"] = 1.0
    net.line["max_loading_percent"] = [66.0] + [100.0] * (len(net.line) - 1)
    limits = {"min_p_mw": 0, "max_p_mw": 3, "min_q_mvar": 0, "max_q_mvar": 0}
    peaker = pp.create_sgen(net, 8, 0, controllable=True, **limits)
    pp.create_poly_cost(net, peaker, "sgen", cp1_eur_per_mw=125, cp2_eur_per_mw2=20)
    north = np.linspace(500, 510, 11)
    prices = OpfMarket(net, client, grid.microgrids, dc=True)(pd.DataFrame({"north": north, "south": 127.833}))
    # The peaker covers what the line cannot bring.
    behind_the_line = net.load.p_mw[net.load.bus.between(2, 11)].sum() + north / 1e3
    output = behind_the_line - 0.66 * np.sqrt(3) * 20 * net.line.max_i_ka[0]
    np.testing.assert_allclose(prices["north"], (125 + 40 * output) / 1e3, rtol=1e-6)


def test_without_losses_all_pay_the_marginal_cost_of_the_supply(grid, client):
    prices = OpfMarket(grid.net, client, grid.microgrids, dc=True)(pd.DataFrame({"north": [300.0], "south": [200.0]}))
    np.testing.assert_allclose(prices, (40 + 3 * (grid.net.load.p_mw.sum() + 0.5)) / 1e3, rtol=1e-5)


def test_shedding_lowers_the_load_for_its_slot_only(grid):
    with gridnash.start(scenario(import_max=300, shed_price=2)) as client:
        history = grid.control(client).history
        grid.run()
    assert history.dispatched["south", "", "shed"].max() > 50
    np.testing.assert_allclose(grid.imports, purchases(history), atol=1e-2)
    assert (grid.net.load.scaling == 1).all()


def test_plans_start_from_the_nets_own_state_and_a_difference_is_heard(grid, client):
    grid.net.storage["charge_efficiency"] = 0.5
    history = grid.control(client).history
    with pytest.warns(gridnash.GridnashWarning, match="north.store: its energy .* `charge_efficiency`"):
        grid.run(2)
    battery = history.dispatches[1].microgrids["north"].batteries["store"]
    assert battery.energy[0] + 0.5 * battery.power[0] / DISCHARGE == pytest.approx(grid.energy[0])
    assert grid.energy[0] < history.dispatched["north", "store", "energy"].iloc[0] - 5


@pytest.mark.parametrize(
    ("columns", "energy", "power"),
    [
        ({"max_e_mwh": 0.11, "soc_percent": 90}, (0, 110), (-80, 80)),
        ({"min_e_mwh": 0.09}, (90, 200), (-80, 80)),
        ({"max_p_mw": 0.02, "min_p_mw": -0.01}, (0, 200), (-20, 10)),
        ({"sn_mva": 0.02, "max_p_mw": 0.0, "efficiency_percent": 0.95}, (0, 200), (-20, 20)),
    ],
)
def test_a_storage_does_no_more_than_it_can(grid, client, columns, energy, power):
    grid.net.storage = grid.net.storage.assign(**columns)
    history = grid.control(client, commit_slots=3).history
    with pytest.warns(gridnash.GridnashWarning, match="north.store: its (power|energy) .* `max_e_mwh`"):
        grid.run(3)
    store = history.measured["north"]["store"]
    assert store["energy"].round(6).between(*energy).all()
    assert store["power"].round(6).between(*power).all()
    assert store["power"].min() < -10 < 5 < store["power"].max()


def test_loads_that_are_not_as_forecast_are_heard(grid, client):
    grid.actual["south"] /= 1e3
    grid.control(client)
    with pytest.warns(gridnash.GridnashWarning, match="south: its purchase .* drew 0.2 in place of 200; .* wrong unit"):
        grid.run(1)


def test_a_breach_of_the_nets_own_limit_is_heard_and_listed(grid, client):
    grid.net.line.loc[grid.cables[1], "max_loading_percent"] = 1.0
    history = grid.control(client).history
    with pytest.warns(gridnash.GridnashWarning, match=f"06:30.*line {grid.cables[1]} is .* beyond its limit of 1;"):
        grid.run(2)
    breaches = history.breaches[history.breaches["limit"] == f"line {grid.cables[1]}"]
    assert list(breaches.index) == [TIMES[1]]
    assert breaches["value"].item() == grid.net.res_line.loading_percent[grid.cables[1]]


@pytest.mark.parametrize(("goes_on", "error"), [(False, pp.LoadflowNotConverged), (True, gridnash.SimulationError)])
def test_a_power_flow_that_diverges_fails_loudly(grid, client, goes_on, error):
    grid.actual.loc[2, "north"] = 500
    history = grid.control(client).history
    with pytest.raises(error):
        grid.run(continue_on_divergence=goes_on)
    assert len(history.measured) == 2
    assert 2 * grid.net.storage.soc_percent[grid.store] == pytest.approx(
        history.measured["north", "store", "energy"].iloc[1]
    )


def test_an_optimal_power_flow_without_answer_gives_no_stale_price(grid, client):
    opf = OpfMarket(grid.net, client, grid.microgrids)
    with pytest.raises(gridnash.SimulationError, match="slot 1 did not converge with the purchases north 500000"):
        opf(pd.DataFrame({"north": [300.0, 5e5], "south": 200.0}))
    grid.net.line.loc[grid.cables[0], "in_service"] = False
    with pytest.raises(gridnash.SimulationError, match="cut off"):
        OpfMarket(grid.net, client, grid.microgrids)(pd.DataFrame({"north": [300.0], "south": 200.0}))


def test_a_dead_daemon_ends_the_time_series(grid, client):
    grid.control(client)
    with pytest.raises(gridnash.UnreachableError, match="signal 9"):
        grid.run(progress_function=lambda step, *_, **__: step == 2 and daemons()[0].kill())


def test_a_net_with_the_controller_can_be_copied_and_saved(grid, client):
    grid.control(client)
    for net in (copy.deepcopy(grid.net), pp.from_json_string(pp.to_json(grid.net))):
        with pytest.raises(gridnash.InputError, match="has no daemon"):
            run_timeseries(net, range(1), verbose=False, numba=False)


@pytest.mark.parametrize(
    ("south", "message"),
    [
        ({"devices": {}}, "south.devices: 'engine' is missing"),
        ({"devices": {"engine": ("sgen", 7)}}, "south.engine: the net has no sgen 7"),
        ({"devices": {"engine": ("sgen", 0)}}, "sgen 0 is used twice"),
        ({"devices": {"engine": ("storage", 0)}}, "must be a sgen or gen"),
        ({"bus": 99}, "south.bus: the net has no bus 99"),
    ],
)
def test_wrong_wiring_is_refused_at_once(grid, client, south, message):
    grid.microgrids["south"] = Microgrid(**vars(grid.microgrids["south"]) | south)
    with pytest.raises(gridnash.InputError, match=message):
        grid.control(client)
