"""From a grid to results: `from_net` and `from_circuit`, judged by the simulators' own power flows."""

import copy
import warnings

import numpy as np
import opendssdirect
import pandapower as pp
import pandas as pd
import pytest
import simbench
from pandapower.timeseries import OutputWriter, run_timeseries

import gridnash
from gridnash.opendss import from_circuit
from gridnash.pandapower import from_net

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]


def run(net, steps):
    results = [("res_trafo", "loading_percent"), ("res_line", "loading_percent"), ("res_bus", "vm_pu")]
    writer = OutputWriter(net, log_variables=results)
    run_timeseries(net, steps, verbose=False, numba=False)
    return [writer.output[".".join(result)] for result in results]


def test_a_summer_day_on_simbench_stays_within_its_limits():
    net = simbench.get_simbench_net("1-LV-rural1--2-sw")
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    microgrids = {"west": [5, 6, 7, 12, 14], "east": [1, 2, 9, 13]}
    with pytest.raises(gridnash.InputError, match="a row of SimBench's profiles has 15"):
        from_net(net, microgrids, year)
    day = {key: table.groupby(table.index // 8).mean().loc[146 * 12 : 147 * 12 - 1] for key, table in year.items()}
    loadings = {}
    for limits in (False, True):
        # Without limits the batteries rest, since how much of the noon peak they would shave depends on the market.
        net.storage["in_service"] = limits
        profiles = {key: table for key, table in day.items() if limits or key[0] != "storage"}
        case = from_net(copy.deepcopy(net), microgrids, profiles, slots=12, slot_minutes=120, limits=limits)
        with gridnash.start(case.scenario) as daemon, warnings.catch_warnings():
            if not limits:
                warnings.filterwarnings("ignore", ".*trafo 0 is")
            market = lambda purchases: 60 + 100 * purchases.sum(axis=1)  # noqa: E731
            history = case.controller(daemon, prices=market, commit_slots=12).history
            loadings[limits], lines, voltages = run(case.net, case.demand.index)
        overloaded = loadings[limits][0][loadings[limits][0] > 100]
        np.testing.assert_allclose(history.breaches.query("limit == 'trafo 0'")["value"], overloaded)
    # The transformer then carries the sun's surplus, and its current follows a voltage that is within 10% of nominal.
    surplus = day["sgen", "p_mw"].sum(axis=1) - day["load", "p_mw"].sum(axis=1)
    assert loadings[False].max().item() == pytest.approx(100 * surplus.max() / net.trafo.sn_mva[0], rel=0.1)
    assert 98 < loadings[True].max().item() <= 100
    assert lines.max(axis=None) <= 100 and 0.9 <= voltages.min(axis=None) <= voltages.max(axis=None) <= 1.1
    assert history.breaches.empty


@pytest.fixture(scope="module")
def street():
    """A farm with panels at the end of a weak cable, and a battery and a house at the start of the street."""
    net = pp.create_empty_network()
    pp.create_bus(net, 20)
    pp.create_buses(net, 3, 0.4, min_vm_pu=0.9, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    pp.create_line(net, 1, 2, 0.02, "NAYY 4x150 SE")
    pp.create_line(net, 1, 3, 0.4, "NAYY 4x50 SE")
    pp.create_load(net, 2, 0.01, scaling=2)
    pp.create_storage(net, 2, 0, max_e_mwh=0.1, soc_percent=50, sn_mva=0.03)
    pp.create_sgen(net, 3, 0, scaling=0.5)
    pp.create_poly_cost(net, pp.create_sgen(net, 2, 0, max_p_mw=0.02), "sgen", 50, cp2_eur_per_mw2=1000)
    pp.create_poly_cost(net, 0, "ext_grid", 60, cp2_eur_per_mw2=50)
    return net


SUN = {("sgen", "p_mw"): pd.DataFrame({0: [0.02, 0.16, 0.04]})}


def test_a_net_is_read_in_the_scenarios_unit(street):
    case = from_net(street, {"farm": [2, 3]}, SUN, slots=3, power_unit="kW", limits=["bus 3"], currency="EUR")
    (farm,) = case.scenario["microgrids"]
    assert farm["generators"] == [
        {"name": "sgen 1", "cost_linear": 0.05, "cost_quadratic": pytest.approx(1e-3), "min": 0, "max": 20}
    ]
    assert farm["renewables"] == [{"name": "sgen 0", "bus": "bus 3"}]
    assert [farm["batteries"][0][key] for key in ("capacity", "energy_initial", "charge_max")] == [100, 50, 30]
    assert (case.demand["farm"].tolist(), case.renewables["farm", "sgen 0"].tolist()) == ([20] * 3, [10, 80, 20])
    assert ([limit["name"] for limit in case.scenario["network_limits"]], case.scenario["currency"]) == (
        ["bus 3"],
        "EUR",
    )


@pytest.mark.parametrize("method", ["exact", "price-model"])
def test_a_voltage_inside_a_microgrid_is_kept_by_the_device_that_raises_it(street, method):
    keys = {"market": {"intercept": 60, "slope": 100}} if method == "exact" else {}
    case = from_net(copy.deepcopy(street), {"farm": [2, 3]}, SUN, slots=3, **keys)
    with gridnash.start(case.scenario, method=method) as daemon:
        prices = None if keys else lambda purchases: 60 + 100 * purchases.sum(axis=1)
        history = case.controller(daemon, prices=prices, commit_slots=2).history
        _, _, voltages = run(case.net, range(3))
    assert 1.048 < voltages[3][1] <= 1.05
    solar = history.measured["farm", "sgen 0", "power"]
    np.testing.assert_allclose(solar[[0, 2]], [0.01, 0.02], atol=1e-5)
    assert solar[1] < 0.05
    assert history.breaches.empty


def test_the_market_hears_at_which_bus_the_power_is(street):
    case = from_net(street, {"farm": [2, 3]}, SUN, slots=3)
    purchases = pd.DataFrame({"farm": [-0.04]})
    with gridnash.start(case.scenario) as daemon:
        market = case.market(daemon)
        near = market(purchases, pd.DataFrame({("farm", "bus 3"): [0.0]}))
        with pytest.raises(gridnash.SimulationError, match=r"bus 3 is 1\.0"):
            market(purchases, pd.DataFrame({("farm", "bus 3"): [-0.06]}))
    assert near["farm"].item() == pytest.approx(60 - 100 * 0.04, rel=0.02)


@pytest.mark.parametrize(
    ("microgrids", "options", "message"),
    [
        ({"farm": [2, 9]}, {}, "farm: there is no bus 9"),
        ({"farm": [2], "house": [3, 2]}, {}, "bus 2 is also in farm"),
        ({"farm": 2}, {}, "give a list"),
        ({"farm": [2]}, {"limits": ["line 9"]}, "there is no 'line 9'; names are like 'line 0'"),
        ({"farm": [2]}, {"profiles": {"load": pd.DataFrame()}}, "get_absolute_values"),
        ({"farm": [2]}, {"profiles": SUN | {("load", "p_mw"): pd.DataFrame({0: [1.0]})}}, "has other rows"),
        (
            {"farm": [2]},
            {"profiles": {("load", "p_mw"): pd.DataFrame({0: [1, np.nan]})}},
            "load 0 has no value in row 1",
        ),
    ],
)
def test_what_cannot_be_read_is_refused(street, microgrids, options, message):
    with pytest.raises(gridnash.InputError, match=message):
        from_net(street, microgrids, **{"profiles": SUN} | options)


@pytest.fixture
def dss():
    """Solar plants on single phases, with OpenDSS's own cut-in, and shapes of another interval than the slots."""
    dss = opendssdirect.dss.NewContext()
    dss.Text.Commands("""
        New Circuit.test basekv=4.16 pu=1.02 bus1=source
        New Line.trunk bus1=source bus2=town length=1 units=km r1=0.3 x1=0.3 r0=0.6 x0=0.9 normamps=400
        New Line.branch bus1=town bus2=farm length=3 units=km r1=0.6 x1=0.3 r0=1.2 x0=0.9 normamps=200
        New LoadShape.use npts=8 minterval=30 mult=[1 0.8 0.4 0.4 0.3 0.5 1 1]
        New LoadShape.sun npts=4 interval=1 mult=[0.1 1 0.9 0.3]
        New Load.town bus1=town kv=4.16 kw=400 pf=0.95 yearly=use
        New Load.farm bus1=farm kv=4.16 kw=60 pf=0.95 yearly=use
        New PVSystem.a phases=1 bus1=farm.1 kv=2.4 kva=200 pmpp=200 yearly=sun vmaxpu=1.2
        New PVSystem.b phases=1 bus1=farm.2 kv=2.4 kva=40 pmpp=40 yearly=sun
        New Storage.store bus1=town kv=4.16 kwrated=100 kva=100 kwhrated=200 %stored=50 %idlingkw=0
        New Generator.engine bus1=town kv=4.16 kw=80 pf=1
        New Monitor.watch element=Line.trunk
        Set voltagebases=[4.16] tolerance=1e-7
        CalcVoltageBases
    """)
    return dss


@pytest.mark.parametrize("limits", [False, True])
def test_a_circuit_keeps_its_voltages_phase_by_phase(dss, limits):
    engine = {"Generator.engine": {"cost_linear": 0.1, "cost_quadratic": 2e-4}}
    case = from_circuit(dss, {"town": ["Town"], "farm": ["farm"]}, slots=4, generators=engine, limits=limits)
    np.testing.assert_allclose(case.demand["town"], [360, 160, 160, 400], rtol=1e-4)
    np.testing.assert_allclose(case.renewables["farm", "PVSystem.a"], [0, 200, 180, 60], atol=0.1)
    voltages = []
    with gridnash.start(case.scenario) as daemon:
        feeder = case.controller(daemon, prices=lambda purchases: 0.08 + 1e-4 * purchases.sum(axis=1), commit_slots=2)
        for _ in range(4):
            feeder.step()
            voltages.append(max(dss.Circuit.AllBusMagPu()))
    dss.Monitors.Name("watch")
    assert (dss.Solution.DblHour(), dss.Monitors.SampleCount()) == (4, 4)
    assert feeder.history.measured["town", "Storage.store", "power"].abs().max() > 20
    if limits:
        assert 1.048 < max(voltages) <= 1.05
        assert feeder.history.breaches.empty
        np.testing.assert_allclose(feeder.history.measured["farm", "PVSystem.b", "power"], [0, 40, 36, 12], atol=0.1)
    else:
        assert feeder.history.breaches["value"].max() == pytest.approx(max(voltages))
        assert max(voltages) > 1.06
