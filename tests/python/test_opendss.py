"""The feeder in a real OpenDSS engine."""

import warnings

import numpy as np
import opendssdirect
import pandas as pd
import pytest

import gridnash
from adapter_case import DEMAND, PER_KILOWATT, SOLAR, assert_followed, daemons, market, scenario
from gridnash.opendss import Feeder, Microgrid

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]

MICROGRIDS = {
    "north": Microgrid(loads=["Load.north"], devices={"store": "Storage.store", "pv": "PVSystem.pv"}),
    "south": Microgrid(loads=["Load.south"], devices={"engine": "Generator.engine"}),
}


@pytest.fixture
def dss():
    """Each microgrid hangs on a line of its own, which measures its import."""
    dss = opendssdirect.dss.NewContext()
    dss.Text.Commands(f"""
        New Circuit.test basekv=12.47 bus1=source
        New Line.north bus1=source bus2=north length=1 units=km
        New Line.south bus1=source bus2=south length=2 units=km
        New LoadShape.north npts=8 minterval=30 mult={DEMAND["north"].tolist()}
        New LoadShape.south npts=8 minterval=30 mult={DEMAND["south"].tolist()} useactual=yes
        New LoadShape.sun npts=8 minterval=30 mult={(SOLAR / 100).tolist()}
        New Load.north bus1=north kv=12.47 kw=1 pf=0.95 daily=north
        New Load.south bus1=south kv=12.47 kw=500 pf=0.95 daily=south
        New Generator.engine bus1=south kv=12.47 kw=150 pf=1 daily=sun
        New PVSystem.pv bus1=north kv=12.47 kva=100 pmpp=100 irradiance=1 daily=sun %cutin=0 %cutout=0
        New Storage.store bus1=north kv=12.47 kwrated=80 kva=80 kwhrated=200 %stored=50
        ~ %reserve=10 %effcharge=90 %effdischarge=95 %idlingkw=0
        Set voltagebases=[12.47] tolerance=1e-8
        CalcVoltageBases
    """)
    return dss


@pytest.fixture
def client():
    with gridnash.start(scenario()) as client:
        yield client


def feeder(dss, client, unit="kW", microgrids=MICROGRIDS, **options):
    k = PER_KILOWATT[unit]
    return Feeder(
        dss, client, microgrids, DEMAND * k, prices=market(unit), renewables={("north", "pv"): SOLAR * k}, **options
    )


def observed(dss, feeder):
    """The imports and the energy in each slot, as the lines and the storage tell them."""
    rows = []
    for _ in DEMAND.index:
        feeder.step()
        row = {}
        for name in DEMAND:
            dss.Circuit.SetActiveElement(f"Line.{name}")
            row[name, "", "purchase"] = -sum(dss.CktElement.Powers()[6::2])
        dss.Storages.Name("store")
        rows.append(row | {("north", "store", "energy"): 200 * dss.Storages.puSOC()})
    return pd.DataFrame(rows)


@pytest.mark.parametrize(("unit", "commit_slots"), [("kW", 1), ("MW", 3), ("W", 4)])
def test_the_feeder_does_what_was_dispatched(dss, unit, commit_slots):
    with gridnash.start(scenario(unit)) as client:
        loop = feeder(dss, client, unit, commit_slots=commit_slots)
        seen = observed(dss, loop)
    assert_followed(loop.history, 1e-2 * PER_KILOWATT[unit])
    np.testing.assert_allclose(seen, loop.history.dispatched[list(seen)] / PER_KILOWATT[unit], atol=1e-2)
    assert dss.Solution.DblHour() == 4


def test_shedding_holds_the_load_down_for_its_slot_only(dss):
    with gridnash.start(scenario(import_max=300, shed_price=2)) as client:
        loop = feeder(dss, client)
        seen = observed(dss, loop)
    assert loop.history.dispatched["south", "", "shed"].max() > 50
    np.testing.assert_allclose(seen, loop.history.dispatched[list(seen)], atol=1e-2)


def test_solar_is_curtailed(dss):
    game = scenario()
    game["microgrids"][0] |= {"export_max": 0, "batteries": []}
    north = Microgrid(loads=["Load.north"], devices={"pv": "PVSystem.pv"})
    dss.Text.Command("Load.north.kW=0.1")
    with gridnash.start(game) as client:
        demand, solar = DEMAND * [0.1, 1], {"north": {"pv": SOLAR}}
        history = Feeder(dss, client, MICROGRIDS | {"north": north}, demand, prices=market(), renewables=solar).run()
    np.testing.assert_allclose(history.measured["north", "pv", "power"], np.minimum(SOLAR, demand["north"]), atol=1e-2)


def test_a_setpoint_that_opendss_clamps_is_heard(dss, client):
    dss.Text.Command("Storage.store.kWRated=10")
    with pytest.warns(gridnash.GridnashWarning, match="north.store: its (power|energy)"):
        history = feeder(dss, client).run(2)
    assert history.measured["north", "store", "power"].abs().max() == pytest.approx(10, abs=1e-2)


def test_a_store_gives_no_more_than_it_holds(dss, client):
    dss.Text.Command("Edit Storage.store %reserve=49 %idlingkw=1")
    with pytest.warns(gridnash.GridnashWarning, match="%Reserve"):
        store = feeder(dss, client).run(4).measured["north"]["store"]
    assert store["energy"].min() == pytest.approx(98, abs=1e-2)
    drawn = -store["energy"].diff()[store["power"] > 1]
    np.testing.assert_allclose(drawn, 0.5 * (store["power"][drawn.index] + 0.8) / 0.95, atol=1e-2)


def test_a_power_flow_that_diverges_fails_loudly(dss, client):
    loop = feeder(dss, client)
    loop.step()
    dss.Text.Command("Edit Load.north kw=3000 vminpu=0 vlowpu=0")
    with pytest.raises(gridnash.SimulationError, match="slot 2026-01-05 06:30.*diverged"):
        loop.step()
    assert len(loop.history.measured) == 1


def test_a_dead_daemon_ends_the_run(dss, client):
    loop = feeder(dss, client)
    loop.step()
    daemons()[0].kill()
    with pytest.raises(gridnash.UnreachableError, match="signal 9"):
        loop.run()


def test_local_times_run_through_the_night_when_the_clocks_go_back(dss, client, tmp_path):
    times = pd.date_range("2026-10-24 23:00Z", periods=8, freq="30min").tz_convert("Europe/Berlin")
    demand, solar = DEMAND.set_axis(times.tz_localize(None)), {("north", "pv"): SOLAR.to_numpy()}
    history = Feeder(dss, client, MICROGRIDS, demand, prices=market(), renewables=solar).run()
    history.write(tmp_path)
    assert list(pd.to_datetime(pd.read_csv(tmp_path / "microgrids.csv")["time"].unique(), utc=True)) == list(times)
    assert len(history.measured) == 8


def draws(history):
    return history.measured["south", "", "purchase"] + history.measured["south", "engine", "power"]


def test_a_run_begins_where_the_clock_stands(dss, client):
    dss.Solution.DblHour(1.0)
    solar = {("north", "pv"): SOLAR[2:]}
    history = Feeder(dss, client, MICROGRIDS, DEMAND[2:], prices=market(), renewables=solar).run(2)
    np.testing.assert_allclose(draws(history), DEMAND["south"][2:4], atol=1e-2)


@pytest.mark.parametrize(
    ("shape", "means"),
    [
        ("npts=3 interval=1 mult=[200 500 300]", [200, 200, 500, 500]),
        ("npts=8 minterval=15 mult=[100 300 500 400 0 200 300 300]", [200, 450, 100, 300]),
        ("npts=3 minterval=20 mult=[300 0 600]", [200, 400, 200, 400]),
        ("npts=2 interval=0 hour=[0 4] mult=[0 800]", [50, 150, 250, 350]),
    ],
)
@pytest.mark.parametrize("kind", ["daily", "yearly"])
def test_a_load_draws_the_mean_of_its_shape_over_the_slot(dss, client, kind, shape, means):
    dss.Text.Commands(f"New LoadShape.other {shape}\nEdit Load.south {kind}=other kw=1")
    before = dss.LoadShape.PMult()
    history = Feeder(dss, client, MICROGRIDS, DEMAND[:4].assign(south=means), prices=market()).run()
    np.testing.assert_allclose(draws(history), means, atol=1e-2)
    dss.LoadShape.Name("other")
    assert dss.LoadShape.PMult() == before


def test_a_solar_plant_that_cuts_out_is_not_counted_on(dss, client):
    dss.Text.Command("Edit PVSystem.pv %cutin=20 %cutout=20")
    history = feeder(dss, client).run(3)
    np.testing.assert_allclose(history.dispatched["north", "pv", "power"], [0, 0, 30], atol=1e-2)


def test_a_forecast_in_the_wrong_unit_is_heard(dss, client):
    with pytest.warns(gridnash.GridnashWarning, match="its purchase at .* wrong unit: the scenario's is kW"):
        Feeder(dss, client, MICROGRIDS, DEMAND / 1e3, prices=market()).run(1)


def test_history_lists_what_is_overloaded(dss, client):
    dss.Text.Command("Line.south.NormAmps=15")
    loop, amperes = feeder(dss, client), []
    for _ in range(3):
        loop.step()
        dss.Circuit.SetActiveElement("Line.south")
        amperes.append(max(dss.CktElement.CurrentsMagAng()[:6:2]))
    breaches = loop.history.breaches
    assert amperes[0] < 15
    assert (list(breaches.index), list(breaches["limit"])) == (list(DEMAND.index[1:3]), ["Line.south"] * 2)
    np.testing.assert_allclose(breaches["value"], 100 * np.array(amperes[1:]) / 15)


def test_what_was_measured_is_billed_at_the_markets_prices(dss, client, tmp_path):
    """A load of constant impedance draws less as the battery pulls the voltage down."""
    dss.Text.Commands("Edit Load.north model=2\nEdit Line.north length=100 r1=0.3")
    with warnings.catch_warnings(action="ignore"):
        history = feeder(dss, client, commit_slots=2).run(4)
    bought = history.measured.xs("purchase", axis=1, level="quantity").droplevel("device", axis=1)
    assert (bought["north"] - history.dispatched["north", "", "purchase"]).abs().max() > 1
    np.testing.assert_allclose(history.paid["south"], market()(bought))
    history.write(tmp_path)
    table = pd.read_csv(tmp_path / "microgrids.csv").query("microgrid == 'north'")
    np.testing.assert_allclose(table[["purchase", "price"]].T, [bought["north"], market()(bought)], rtol=1e-5)


@pytest.mark.parametrize("element", ["Generator.other", "engine", "Storage.store"])
def test_a_wrong_element_is_refused_at_once(dss, client, element):
    south = Microgrid(loads=["Load.south"], devices={"engine": element})
    with pytest.raises(gridnash.InputError, match="south.engine: the circuit has no generator"):
        feeder(dss, client, microgrids=MICROGRIDS | {"south": south})


def test_a_gap_in_the_forecast_is_refused_at_once(dss, client):
    with pytest.raises(gridnash.InputError, match=r"demand\.north: is nan in slot 7"):
        Feeder(dss, client, MICROGRIDS, DEMAND.replace(110, np.nan), prices=market())
