"""A trial is the real step, on any net. pandapower's own results are the judge."""

import copy
import threading
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import networks
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.control.controller.DERController import DERController, QModelQVCurve, QVCurve
from pandapower.timeseries import DFData, run_timeseries

import gridnash
from gridnash.loop.limits import MARGIN
from gridnash.pandapower import from_net
from gridnash.pandapower._limits import NetLimits

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]

SUN = [-0.01, 6.0]
RESULTS = ("res_bus", "res_line", "res_trafo", "res_trafo3w", "res_load", "res_sgen", "res_gen", "res_ext_grid")


def market(purchases):
    return 70 + 1e-3 * purchases.sum(axis=1)


def series(*values, element=0):
    return pd.DataFrame({element: values})


def control(net, table, column, element, values):
    source = DFData(series(*values, element=element))
    ConstControl(net, table, column, [element], profile_name=[element], data_source=source)


def simulate(net, slots, **options):
    """The net as it stands after each slot."""
    states = []
    for slot in range(slots):
        run_timeseries(net, [slot], verbose=False, check_controllers=False, **{"numba": False} | options)
        states.append(pp.pandapowerNet({key: copy.copy(value) for key, value in net.items()}))
    return states


def closed_loop(case, options=None, **arguments):
    slots = len(case.demand)
    with gridnash.start(case.scenario) as daemon:
        history = case.controller(daemon, **{"prices": market, "commit_slots": slots} | arguments).history
        return history, simulate(case.net, slots, **options or {})


def assert_states_what_is_measured(net, microgrids, profiles, options=None):
    case = from_net(copy.deepcopy(net), microgrids, profiles, slots=len(next(iter(profiles.values()))))
    history, states = closed_loop(case, options, forecast="perfect", purchase_tolerance=0.2)
    stated, limits = history.dispatches[0].limits_frame(), NetLimits(case.net)
    real = pd.DataFrame([limits.signed(state) for state in states], columns=[limit.name for limit in limits.limits])
    for name in real:
        is_live = real[name].notna()
        tolerance = 1e-6 if name.startswith("bus") else 1e-3
        np.testing.assert_allclose(stated[name][is_live], real[name][is_live], atol=tolerance, err_msg=name)
    return history, states


def assert_changes_nothing(net, microgrids, profiles, options=None):
    """Under limits that are measured but far away, every source feeds all that it has."""
    alone, slots = copy.deepcopy(net), len(next(iter(profiles.values())))
    for (table, column), profile in profiles.items():
        ConstControl(alone, table, column, list(profile), profile_name=list(profile), data_source=DFData(profile))
    case = from_net(copy.deepcopy(net), microgrids, profiles, slots=slots)
    for limit in case.scenario["network_limits"]:
        limit |= {"min": -1e4, "max": 1e4}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*history.breaches")
        _, states = closed_loop(case, options, purchase_tolerance=0.2)
    for state, expected in zip(states, simulate(alone, slots, recycle=False, **options or {}), strict=True):
        for table in RESULTS:
            pd.testing.assert_frame_equal(state[table], expected[table], check_dtype=False, atol=1e-4, obj=table)


@pytest.fixture(scope="module")
def feeders():
    """Two feeders. The solar farm at bus 9, at the end of one, would take its voltage past 1.05."""
    net = pp.create_empty_network()
    pp.create_bus(net, 110, index=30)
    pp.create_buses(net, 5, 20, index=[12, 4, 9, 15, 16], min_vm_pu=0.9, max_vm_pu=1.05)
    pp.create_ext_grid(net, 30, vm_pu=1.02)
    pp.create_transformer(net, 30, 12, "25 MVA 110/20 kV")
    net.trafo["shift_degree"] = 0.0
    pp.create_lines_from_parameters(net, [12, 4, 12, 15], [4, 9, 15, 16], 8, 0.45, 0.35, 10, 0.35)
    pp.create_loads(net, [9, 16], 0.8, 0.2, index=[6, 1])
    pp.create_sgen(net, 9, 1, sn_mva=8, index=3)
    return net


class LateLoad(Controller):
    """Writes between the power flows, as the controllers of pandapower's tutorials do."""

    def __init__(self, net, table, element, values, level=0):
        super().__init__(net, order=1, level=level)
        self.table, self.element, self.values, self.due = table, element, values, None

    def time_step(self, net, time):
        self.due = self.values[time]

    def is_converged(self, net):
        return self.due is None

    def control_step(self, net):
        net[self.table].at[self.element, "p_mw"], self.due = self.due, None


def assign(table, **columns):
    def change(net):
        net[table] = net[table].assign(**columns)

    return change


def plant(net, bus=16, **keys):
    return pp.create_gen(net, bus, 0.4, **{"vm_pu": 1.02} | keys)


def volt_var(net, element, **keys):
    curve = QVCurve(vm_points_pu=(0, 1.02, 1.08, 2), q_points_pu=(0, 0, -0.1, -0.1))
    DERController(net, [element], q_model=QModelQVCurve(curve), damping_coef=1, **keys)


def link(net):
    pp.create_dcline(net, 15, 16, 0.3, 1, 0, 1.02, 1.02)


FEATURES = {
    "plain": lambda net: None,
    "dc line": link,
    "dc line and gens": lambda net: (link(net), plant(net, 15), plant(net, 15)),
    "constant impedance": assign("load", const_z_p_percent=60.0),
    "constant current": assign("load", const_i_p_percent=100.0),
    "sweep": lambda net: pp.set_user_pf_options(net, algorithm="bfsw"),
    "warm start": lambda net: (pp.runpp(net, numba=False), pp.set_user_pf_options(net, init="results")),
    "reactive limits": lambda net: (
        plant(net, 4, min_q_mvar=-0.2, max_q_mvar=0.2),
        pp.set_user_pf_options(net, enforce_q_lims=True),
    ),
    "gens, one off": lambda net: (plant(net, 15, in_service=False), plant(net)),
    "dead bus": lambda net: (pp.create_load(net, pp.create_bus(net, 20, index=0, in_service=False), 2), plant(net)),
    "island": lambda net: (pp.create_switch(net, 12, 2, "l", closed=False), plant(net)),
    "fused bus": lambda net: (
        pp.create_load(net, pp.create_bus(net, 20, index=8), 0.2),
        pp.create_switch(net, 9, 8, "b"),
    ),
    "parallel and derated": assign("line", parallel=2, df=0.15),
    "scaling": lambda net: (assign("load", scaling=0.6)(net), assign("sgen", scaling=0.9, q_mvar=-0.2)(net)),
    "equivalents": lambda net: (
        pp.create_xward(net, 4, 0.1, 0.1, 0.1, 0.1, 40, 40, 1.02),
        pp.create_motor(net, 4, 0.1, 0.9),
        plant(net),
    ),
    "shunt": lambda net: pp.create_shunt(net, 9, -0.1, p_mw=0.3),
    "two grids": lambda net: pp.create_ext_grid(net, 16, vm_pu=1.01),
    "shared slack": lambda net: (plant(net, slack_weight=0.2), pp.set_user_pf_options(net, distributed_slack=True)),
    "svc": lambda net: pp.create_svc(net, 16, 10, -100, 1.02, 130),
    "ssc": lambda net: pp.create_ssc(net, 16, 0, 5, 1.02),
    "no ratings": assign("line", max_i_ka=[0.35, 0.35, 0, np.nan]),
    "stale rating": assign("sgen", max_p_mw=1.0),
    "load by a controller": lambda net: control(net, "load", "p_mw", 6, [1.5, 0.2]),
    "voltage by a controller": lambda net: control(net, "ext_grid", "vm_pu", 0, [1.0, 1.03]),
    "line switched on": lambda net: control(
        net,
        "line",
        "in_service",
        pp.create_line(net, 4, 16, 9, "NA2XS2Y 1x95 RM/25 12/20 kV", in_service=False),
        [False, True],
    ),
    "neighbour written late": lambda net: LateLoad(net, "load", 1, [3.0, 0.1]),
    "continuous tap": lambda net: ContinuousTapControl(net, 0, 1.01, tol=1e-8),
    "stepped tap": lambda net: DiscreteTapControl(net, 0, 0.99, 1.01),
    "neighbour's volt-var": lambda net: volt_var(net, pp.create_sgen(net, 4, 0.5, sn_mva=3)),
}
OPTIONS = {
    "by power": {"trafo_loading": "power"},
    "pi model": {"trafo_model": "pi"},
    "dc": {"run": pp.rundcpp},
}


@pytest.mark.parametrize("name", [*FEATURES, *OPTIONS])
def test_with_any_feature_a_trial_is_the_real_step(feeders, name):
    net = copy.deepcopy(feeders)
    FEATURES.get(name, FEATURES["plain"])(net)
    arguments = net, {"farm": [9]}, {("sgen", "p_mw"): series(*SUN, element=3)}, OPTIONS.get(name)
    history, _ = assert_states_what_is_measured(*arguments)
    assert history.breaches.empty
    assert_changes_nothing(*arguments)


def with_sun(net, buses, megawatts):
    net.poly_cost = net.poly_cost.iloc[:0]
    net.storage["in_service"] = False
    panels = [pp.create_sgen(net, bus, 0) for bus in buses]
    loads = pd.DataFrame(np.outer([1.0, 0.8], net.load.p_mw), columns=net.load.index)
    sun = pd.DataFrame(np.outer([0.1, 1.0], [megawatts] * len(panels)), columns=panels)
    return net, {f"at {bus}": [bus] for bus in buses}, {("load", "p_mw"): loads, ("sgen", "p_mw"): sun}


@pytest.mark.parametrize(
    "grid",
    [
        lambda: with_sun(networks.create_cigre_network_mv("all"), [7, 14], 6),
        lambda: with_sun(networks.case33bw(), [17, 32], 3),
        lambda: with_sun(networks.case9(), [1, 4], 120),
        lambda: with_sun(networks.example_multivoltage(), [38, 55], 0.3),
    ],
    ids=["cigre", "case33bw", "case9", "multivoltage"],
)
def test_on_pandapowers_own_grids_a_trial_is_the_real_step(grid):
    # Some break limits that no microgrid can mend.
    warnings.simplefilter("ignore", gridnash.GridnashWarning)
    arguments = grid()
    assert_states_what_is_measured(*arguments)
    assert_changes_nothing(*arguments)


def test_a_sources_own_volt_var_control_acts_on_its_setpoint(feeders):
    net, profiles = copy.deepcopy(feeders), {("load", "p_mw"): series(0.8, 0.8, 0.8, element=6)}
    volt_var(net, 3, data_source=DFData(pd.DataFrame({"sun": [0.0, 6, 1]})), p_profile=["sun"], max_q_error=1e-8)
    history, states = assert_states_what_is_measured(net, {"farm": [9]}, profiles)
    noon = states[1]
    assert 1.049 < noon.res_bus.vm_pu[9] <= 1.05 and noon.res_sgen.p_mw[3] < 5
    assert noon.res_sgen.q_mvar[3] == pytest.approx(-8 * 0.1 * (noon.res_bus.vm_pu[9] - 1.02) / 0.06, abs=1e-4)
    np.testing.assert_allclose(history.measured["farm", "sgen 3", "power"][[0, 2]], [0, 1], atol=1e-6)
    assert_changes_nothing(net, {"farm": [9]}, profiles)


@pytest.fixture(scope="module")
def pair():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 4, 0.5, 0.3, 10, 0.1, max_loading_percent=80)
    return net


@pytest.mark.parametrize("buses", [[1, 2], [2, 1]])
def test_no_more_is_shed_than_the_voltage_needs(buses):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1], [1, 2], [0.1, 0.5], "NAYY 4x150 SE")
    pp.create_loads(net, [1, 2], [0.05, 0.08], 0.01)
    case = from_net(copy.deepcopy(net), {"street": buses}, {("load", "p_mw"): series(0.05)}, slots=1)
    case.scenario["microgrids"][0]["shed_price"] = 2000
    history, (state,) = closed_loop(case)
    net.load["scaling"] = 1 - history.dispatched["street", "", "shed"].item() / 0.13
    pp.runpp(net, numba=False)
    stated = history.dispatches[0].limits_frame()["bus 2"].item()
    assert state.res_bus.vm_pu[2] == pytest.approx(net.res_bus.vm_pu[2]) == stated
    # The scenario's bound lies one margin inside the net's, and the daemon may stay as far inside that.
    assert 0.95 <= stated <= 0.95 + 2 * MARGIN * 0.1


@pytest.mark.parametrize("source", ["profile", "ConstControl", "late", "scaling"])
def test_a_source_feeds_what_it_has_and_not_its_forecast(pair, source):
    net, truth, profiles = copy.deepcopy(pair), [0.0, 0.3, 1.1], {("load", "p_mw"): series(2.0, 2, 2)}
    pp.create_load(net, 1, 2)
    pp.create_sgen(net, 1, 1.0 if source == "scaling" else 0.0)
    if source == "ConstControl":
        control(net, "sgen", "p_mw", 0, truth)
    elif source == "late":
        LateLoad(net, "sgen", 0, truth)
    else:
        profiles["sgen", "scaling" if source == "scaling" else "p_mw"] = series(*truth)
    case = from_net(net, {"farm": [1]}, profiles, slots=3)
    case.renewables["farm", "sgen 0"] = pd.Series([0.7, 0.7, 0.4])
    _, states = closed_loop(case)
    np.testing.assert_allclose([state.res_sgen.p_mw[0] for state in states], truth, atol=1e-6)


def test_a_battery_makes_up_for_an_outage_that_the_nets_own_controller_sets(pair):
    net = copy.deepcopy(pair)
    spare = pp.create_line_from_parameters(net, 0, 1, 4, 0.5, 0.3, 10, 0.1, max_loading_percent=80)
    control(net, "line", "in_service", spare, [True, False, True])
    pp.create_load(net, 1, 3.3)
    pp.create_storage(net, 1, 0, max_e_mwh=6, soc_percent=50, sn_mva=2)
    case = from_net(net, {"site": [1]}, {("load", "p_mw"): series(3.3, 3.3, 3.3)}, slots=3)
    history, states = closed_loop(case, prices=lambda bought: pd.Series([90.0, 10, 90]) + bought["site"])
    assert 79 < states[1].res_line.loading_percent[0] <= 80
    assert history.breaches.empty


@pytest.mark.parametrize("measure", ["current", "power"])
def test_a_transformer_is_filled_by_the_users_own_measure(measure):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=1.06)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_sgen(net, 1, 0)
    case = from_net(net, {"roof": [1]}, {("sgen", "p_mw"): series(0.4)}, slots=1)
    _, (state,) = closed_loop(case, {"trafo_loading": measure})
    assert 99.2 < state.res_trafo.loading_percent[0] <= 99.5


@pytest.mark.parametrize("measure", ["current", "power"])
def test_each_winding_is_a_limit_of_its_own(measure):
    """The town turns the flow in the upper winding round, while the lowest is full."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w_from_parameters(net, 0, 1, 2, 110, 20, 10, 40, 30, 8, 10, 10, 10, 0.3, 0.3, 0.3, 0, 0)
    pp.create_load(net, 1, 0, 2)
    pp.create_sgen(net, 2, 0)
    profiles = {("load", "p_mw"): series(2.0, 7, 9, 18), ("sgen", "p_mw"): series(12.0, 12, 12, 12)}
    case = from_net(net, {"farm": [2]}, profiles, slots=4, limits=["trafo3w 0"])
    history, states = closed_loop(case, {"trafo_loading": measure})
    assert list(history.dispatches[0].network_limits) == ["trafo3w 0 hv", "trafo3w 0 mv", "trafo3w 0 lv"]
    assert all(99.2 < state.res_trafo3w.loading_percent[0] <= 99.5 for state in states)


def test_a_subsidised_generator_runs_flat_out(pair):
    net = copy.deepcopy(pair)
    pp.create_load(net, 1, 1)
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, max_p_mw=0.6), "sgen", cp1_eur_per_mw=-5)
    case = from_net(net, {"mill": [1]}, {("load", "p_mw"): series(1.0, 1)}, slots=2)
    _, states = closed_loop(case, prices=lambda bought: pd.Series([-2.0, -9]) + 1e-3 * bought["mill"])
    assert [state.res_sgen.p_mw[0] for state in states] == pytest.approx([0.6, 0], abs=1e-6)


def test_a_generator_that_is_out_for_a_slot_is_planned_so(pair):
    net = copy.deepcopy(pair)
    pp.create_load(net, 1, 1)
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, max_p_mw=0.6, in_service=False), "sgen", cp1_eur_per_mw=5)
    history, _ = closed_loop(from_net(net, {"mill": [1]}, {("sgen", "in_service"): series(True, False, True)}, slots=3))
    np.testing.assert_allclose(history.dispatched["mill", "sgen 0", "power"], [0.6, 0, 0.6], atol=1e-6)


class Stubborn(LateLoad):
    def is_converged(self, net):
        return net.sgen.p_mw[3] == 0.5

    def control_step(self, net):
        net.sgen.at[3, "p_mw"] = 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: plant(net, 9, slack=True), "farm.gen 0: gen 0 does not keep the power"),
        (lambda net: Stubborn(net, "sgen", 3, SUN), "farm.sgen 3: sgen 3 does not keep the power"),
        (lambda net: LateLoad(net, "sgen", 3, SUN, level=1), "farm.sgen 3: sgen 3 does not keep the power"),
        (lambda net: setattr(LateLoad(net, "load", 1, SUN), "lock", threading.Lock()), "controller 0 .LateLoad."),
    ],
)
def test_what_cannot_be_honoured_is_refused_before_the_first_plan(feeders, change, message):
    net = copy.deepcopy(feeders)
    change(net)
    case = from_net(net, {"farm": [9]}, {("load", "p_mw"): series(0.8, 0.8, element=6)}, slots=2)
    with pytest.raises(gridnash.InputError, match=message):
        closed_loop(case, prices=lambda purchases: pytest.fail("a plan was begun"))
