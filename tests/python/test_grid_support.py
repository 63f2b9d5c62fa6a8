"""Reactive power, taps and sent factors, judged by the simulators' own results."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import networks
from pandapower.control import DiscreteTapControl
from pandapower.timeseries import run_timeseries

import gridnash
from gridnash.opendss import from_circuit
from gridnash.pandapower import from_net
from gridnash.pandapower._flow import Flow, Matrices
from gridnash.pandapower._limits import NetLimits
from opendss_features import PV, SITE, circuit

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]

WIND = pd.DataFrame({0: [2.0, 7.0, 8.0, 7.5]})


def market(purchases):
    return 70 + 1e-3 * purchases.sum(axis=1)


def windy_spur():
    net = pp.create_empty_network()
    high, busbar, end = (pp.create_bus(net, kv, min_vm_pu=0.95, max_vm_pu=1.05) for kv in (110, 20, 20))
    pp.create_ext_grid(net, high, vm_pu=1.025)
    pp.create_transformer(net, high, busbar, "25 MVA 110/20 kV")
    pp.create_line(net, busbar, end, 14, "184-AL1/30-ST1A 20.0")
    pp.create_load(net, end, p_mw=0.3, q_mvar=0.1)
    pp.create_sgen(net, end, p_mw=0, sn_mva=9)
    return net


def fed(net, before_slot=lambda slot: None, **options):
    """By slot: the plant's powers and the highest voltage. And the history."""
    case, rows = from_net(net, {"farm": [2]}, {("sgen", "p_mw"): WIND}, slots=4, **options), []
    with gridnash.start(case.scenario) as daemon:
        history = case.controller(daemon, prices=market).history
        for slot in WIND.index:
            before_slot(slot)
            run_timeseries(net, [slot], verbose=False, numba=False)
            rows.append([*net.res_sgen.iloc[0], net.res_bus.vm_pu.max()])
    assert {plan.status for plan in history.dispatches} == {"converged"}
    return np.array(rows).T, history


def test_reactive_power_replaces_curtailment_and_only_where_it_must():
    (plain, _, _), _ = fed(windy_spur())
    net = windy_spur()
    (active, reactive, voltage), history = fed(net, reactive=0.95)
    assert (WIND[0] - plain).sum() > 1 and net.sgen.q_mvar[0] == 0
    np.testing.assert_allclose(active, WIND[0], atol=1e-4)
    np.testing.assert_allclose(voltage[1:], 1.0497, atol=3e-4)
    assert reactive[0] == pytest.approx(0, abs=1e-5) and (reactive[1:] < 0).all()
    np.testing.assert_allclose(history.measured["farm", "sgen 0", "reactive"], reactive, atol=1e-9)


def test_reactive_power_buys_no_output_by_an_overload():
    net = windy_spur()
    net.line["max_i_ka"], net.load["q_mvar"] = 0.18, 0.6
    (active, _, voltage), history = fed(net, reactive=0.8)
    assert history.breaches.empty and voltage.max() <= 1.05 and 99 < net.res_line.loading_percent[0] <= 100
    assert (WIND[0] - active).max() > 1


def test_a_tap_changer_replaces_curtailment():
    net = windy_spur()
    net.trafo["tap_changer_type"] = "Ratio"
    DiscreteTapControl(net, 0, 0.99, 1.01)
    (active, _, voltage), _ = fed(net)
    np.testing.assert_allclose(active, WIND[0], atol=1e-4)
    assert voltage.max() <= 1.05


def test_trials_follow_a_net_that_the_user_changes_between_steps():
    net = windy_spur()

    def lengthen(slot):
        net.line["length_km"] = 14.0 + 4 * (slot >= 1)

    (active, _, voltage), history = fed(net, lengthen)
    np.testing.assert_allclose(voltage[1:], 1.0497, atol=3e-4)
    np.testing.assert_allclose(
        history.dispatches[1].microgrids["farm"].renewables["sgen 0"].power, active[1:], rtol=5e-3
    )


@pytest.mark.parametrize("options", [{}, {"trafo_loading": "power"}])
@pytest.mark.parametrize(
    "make", [windy_spur, networks.create_cigre_network_mv, networks.case14, networks.example_multivoltage]
)
def test_the_matrices_give_the_nets_own_flows_and_sensitivities(make, options):
    net = make()
    bus = int(net.load.bus.iloc[0])
    pp.runpp(net, numba=False, **options)
    limits = NetLimits(net)
    matrices, before = Matrices(net, limits), limits.signed(net)
    flow, unit = Flow(matrices, net._ppc["internal"]["V"]), np.zeros(matrices.size, dtype=complex)
    unit[matrices.buses([bus])] = 1

    def solved(power):
        other = copy.deepcopy(net)
        pp.create_sgen(other, bus, p_mw=power.real, q_mvar=power.imag)
        pp.runpp(other, numba=False, tolerance_mva=1e-10, **options)
        return limits.signed(other)

    np.testing.assert_allclose(flow.values(), before, atol=1e-5)
    quotients = np.column_stack([(solved(1e-3 * step) - solved(-1e-3 * step)) / 2e-3 for step in (1 + 0j, 1j)])
    np.testing.assert_allclose(flow.gradient(np.column_stack([unit, 1j * unit])), quotients, rtol=1e-2, atol=1e-4)
    assert flow.solve((0.05 - 0.02j) * unit)
    np.testing.assert_allclose(flow.values(), solved(0.05 - 0.02j), atol=1e-4)


def test_sent_factors_take_the_place_of_perturbed_probes():
    roof = {"name": "roof", "available": [50, 120, 140], "apparent_max": 200, "power_factor_min": 0.95}
    scenario = {"format": 1, "power_unit": "kW", "horizon": {"slots": 3}, "market": {"intercept": 0.1, "slope": 0}}
    scenario |= {"microgrids": [{"name": "site", "demand": 0, "renewables": [roof]}]}
    scenario |= {"network_limits": [{"name": "bus", "min": 0.95, "max": 1.05}]}

    def voltage(purchases, reactive):
        values = {"bus": 1 - 5e-4 * purchases["site"] - 3e-4 * reactive["site"]}
        return gridnash.Linearised(values, {"bus": {"site": -5e-4}}, {"bus": {"site": -3e-4}})

    with gridnash.start(scenario, method="exact") as daemon:
        dispatch = daemon.plan(measure=voltage)
    most = 0.05 / (5e-4 - 3e-4 * np.tan(np.arccos(0.95)))
    assert (dispatch.status, dispatch.rounds) == ("converged", 2)
    np.testing.assert_allclose(dispatch.microgrids["site"].renewables["roof"].power, [50, 120, most], rtol=2e-3)
    # A wider bound would let it feed `most / 0.05` more for each unit, at the market's price.
    np.testing.assert_allclose(dispatch.to_frame("network_price")["site"], [0, 0, -0.1 * most / 0.05 * 5e-4], atol=1e-4)
    np.testing.assert_allclose(dispatch.network_limits["bus"].factors["site"], -5e-4)


def test_an_opendss_inverter_absorbs_in_place_of_curtailing():
    def run(**options):
        dss = circuit(SITE + PV + "kva=5500")
        case = from_circuit(dss, {"m": ["b"]}, slots=4, **options)
        with gridnash.start(case.scenario) as daemon:
            case.controller(daemon, prices=lambda purchases: 0.1 + 1e-7 * purchases.sum(axis=1)).run(2)
        assert max(dss.Circuit.AllBusMagPu()) <= 1.05
        dss.Circuit.SetActiveElement("PVSystem.pv")
        return -np.reshape(dss.CktElement.Powers(), (-1, 2)).sum(axis=0)

    (plain, _), (active, reactive) = run(), run(reactive=0.9)
    assert active > plain + 300 and 0 < -reactive <= 0.485 * active


def test_bids_are_settled_at_the_simulators_prices():
    scenario = {"format": 1, "power_unit": "kW", "day_ahead": {"gate": "12:00", "short": 0.1, "long": 0.05}}
    scenario |= {"microgrids": [{"name": "site"}]}
    with gridnash.start(scenario) as daemon:
        steps = [
            daemon.step(110, forecasts={"site": [100] * 48}, forecast="file", start=time, prices=market)
            for time in pd.date_range("2026-01-05", periods=26, freq="h")
        ]
    sites = [step.microgrids["site"] for step in steps]
    assert {slot: len(site.bids) for slot, site in enumerate(sites) if site.bids is not None} == {0: 24, 12: 36}
    assert [slot for slot, step in enumerate(steps) if step.rounds] == [0, 12]
    assert (sites[-1].bid, sites[-1].cost) == pytest.approx((100, 110 * 70.1 + 10 * 0.1))
    np.testing.assert_allclose(daemon.history.paid["site"], 70.1)
