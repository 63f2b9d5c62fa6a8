"""The feeder in a real GridLAB-D engine, judged by the model's own recorders."""

import numpy as np
import pandas as pd
import psutil
import pytest

import gridnash
from adapter_case import DEMAND, PER_KILOWATT, SOLAR, assert_followed, is_alive, market, scenario, wait_until
from gridnash.gridlabd import Feeder, Microgrid

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]

MICROGRIDS = {
    "north": Microgrid(meter="north", devices={"store": ("converter", "store"), "pv": "pv"}),
    "south": Microgrid(meter="south", devices={"engine": "engine"}),
}
NODE = "phases ABCN; nominal_voltage 7200;"
INVERTER = "parent north; phases ABC; generator_status ONLINE; rated_power 100000; inverter_efficiency 0.95;"
MODEL = f"""
clock {{ timezone UTC0; starttime '2026-01-05 05:00:00'; stoptime '2026-01-05 09:00:00'; }}
module powerflow {{ solver_method NR; }}
module generators;
module tape;
object meter {{ name source; bustype SWING; {NODE} }}
object line_configuration {{ name cable; z11 0.3+0.3j; z22 0.3+0.3j; z33 0.3+0.3j; }}
object inverter {{ name converter; {INVERTER} }}
object battery {{ name store; parent converter; use_internal_battery_model true; battery_type LI_ION;
    battery_capacity 200000; round_trip_efficiency 1; state_of_charge 0.5; reserve_state_of_charge 0.1; }}
object inverter {{ name pv; {INVERTER} }}
object solar {{ parent pv; rated_power 120000; efficiency 0.2; }}
object diesel_dg {{ name engine; parent south; Rated_VA 300000; Rated_V 12470; }}
object recorder {{ parent store; property state_of_charge; interval 1800; file store.csv; }}
""" + "".join(
    f"""
object overhead_line {{ from source; to {name}; phases ABC; length 1000; configuration cable; }}
object meter {{ name {name}; {NODE} }}
object load {{ parent {name}; {NODE} object player {{ property constant_power_A; file {name}.player; }}; }}
object recorder {{ parent {name}; property measured_real_power; interval 1800; file {name}.csv; }}
"""
    for name in DEMAND
)


@pytest.fixture
def model(tmp_path):
    for name, demand in DEMAND.tz_convert("UTC").items():
        lines = [f"{time:%Y-%m-%d %H:%M:%S},{1e3 * kilowatts}+0j\n" for time, kilowatts in demand.items()]
        (tmp_path / f"{name}.player").write_text("".join(lines))
    (tmp_path / "model.glm").write_text(MODEL.replace("; ", ";\n"))
    return tmp_path / "model.glm"


def game(unit="kW"):
    tree = scenario(unit)
    tree["microgrids"][0]["batteries"][0] |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    return tree


def feeder(model, client, unit="kW", microgrids=MICROGRIDS, **options):
    k = PER_KILOWATT[unit]
    solar = {("north", "pv"): SOLAR * k}
    return Feeder(model, client, microgrids, DEMAND * k, prices=market(unit), renewables=solar, **options)


def recorded(model, name):
    return pd.read_csv(model.with_name(f"{name}.csv"), comment="#", header=None)[1].to_numpy()


@pytest.mark.parametrize(("unit", "commit_slots"), [("kW", 1), ("MW", 3)])
def test_the_model_does_what_was_dispatched(model, unit, commit_slots):
    k = PER_KILOWATT[unit]
    with gridnash.start(game(unit)) as client, feeder(model, client, unit, commit_slots=commit_slots) as loop:
        history = loop.run()
    assert_followed(history, 0.1 * k)
    for name in DEMAND:
        np.testing.assert_allclose(recorded(model, name) / 1e3, history.dispatched[name, "", "purchase"] / k, atol=0.1)
    energy = history.dispatched["north", "store", "energy"] / k
    np.testing.assert_allclose(200 * recorded(model, "store"), [100, *energy[:-1]], atol=0.1)
    wait_until(lambda: not any(map(is_alive, psutil.Process().children())))


def test_a_loop_on_history_begins_at_a_later_row_and_ends_in_a_study(model, tmp_path):
    """The day before was the same, and the tables' present is 5% too low."""
    rows = np.arange(-48, 8) % 8
    demand, solar = 0.95 * DEMAND.iloc[rows].reset_index(drop=True), {("north", "pv"): SOLAR.to_numpy()[rows]}
    options = {"prices": market(), "renewables": solar, "forecast": "history", "first": 48}
    with gridnash.start(game()) as client, Feeder(model, client, MICROGRIDS, demand, **options) as loop:
        history = loop.run()
    history.write(tmp_path / "study", baselines=["no-batteries"])
    assert np.ptp(history.measured["north", "store", "power"]) > 50
    table = pd.read_csv(tmp_path / "study/microgrids.csv", parse_dates=["time"]).query("microgrid == 'north'")
    assert list(table["time"]) == list(DEMAND.index)
    np.testing.assert_allclose(table["purchase"], recorded(model, "north") / 1e3, atol=0.1)
    np.testing.assert_allclose(table["demand"], DEMAND["north"], atol=0.1)


def test_an_inverter_gives_the_reactive_power_that_a_limit_needs(model):
    tree = game()
    tree["microgrids"][0]["batteries"][0]["apparent_max"] = 120
    tree["network_limits"] = [{"name": "vars", "max": -30, "factors": {}, "reactive_factors": {"north": 1}}]
    with gridnash.start(tree) as client, feeder(model, client) as loop:
        loop.step()
        assert loop.gld.get_property("north", "measured_reactive_power", True)[1] == pytest.approx(-30e3, abs=100)


def test_a_battery_unlike_the_scenarios_is_heard(model):
    with (
        gridnash.start(scenario()) as client,
        feeder(model, client) as loop,
        pytest.warns(gridnash.GridnashWarning, match="north.store: its energy .* `round_trip_efficiency`"),
    ):
        loop.step()


def test_faults_of_the_model_are_named(model):
    model.write_text(model.read_text().replace("09:00:00", "05:45:00"))
    with gridnash.start(game()) as client:
        with feeder(model, client) as loop, pytest.raises(gridnash.SimulationError, match="not reach .* 05:59:59"):
            loop.run()
        with pytest.warns(gridnash.GridnashWarning, match="the model's `starttime` is"):
            feeder(model, client, start="2026-01-05 07:00").close()
        with pytest.raises(gridnash.InputError, match="south.meter: the model has no meter or triplex_meter 'east'"):
            feeder(
                model, client, microgrids=MICROGRIDS | {"south": Microgrid(meter="east", devices={"engine": "engine"})}
            )
        model.write_text("object nonsense {}")
        with pytest.raises(gridnash.InputError, match="cannot load"):
            feeder(model, client)


def site(folder, *, zone="UTC0", start="2026-01-05 05:00:00", head="", load="", **keys):
    """A load that is held at 30 kW for three hours. Gives the history, the meter's kvar, and the loop's start."""
    text = f"""{head}
        clock {{ timezone {zone}; starttime '{start}'; stoptime '2027-01-01 00:00:00'; }}
        module powerflow {{ solver_method NR; }}
        object meter {{ name source; bustype SWING; {NODE} }}
        object switch {{ from source; to works; phases ABCN; status CLOSED; }}
        object meter {{ name works; {NODE} }}
        object load {{ name kiln; parent works; {NODE} {load} }}
    """
    (folder / "site.glm").write_text(text.replace("; ", ";\n"))
    works = {"name": "works", "flexible_loads": [{"name": "kiln", "energy": 90, "min": 30, "max": 30}]}
    tree = {"format": 1, "power_unit": "kW", "horizon": {"slots": 3}, "microgrids": [works]} | keys
    wiring, demand = {"works": Microgrid(meter="works", devices={"kiln": "kiln"})}, {"works": [0.0] * 3}
    with (
        gridnash.start(tree | {"market": {"intercept": 0.1, "slope": 1e-4}}, method="exact") as client,
        Feeder(folder / "site.glm", client, wiring, demand, commit_slots=3) as loop,
    ):
        history = loop.run()
        return history, loop.gld.get_property("works", "measured_reactive_power")[1] / 1e3, loop._loop.start


@pytest.mark.parametrize(
    ("value", "head"),
    [("20000+30d", ""), (f"20000+{np.pi / 6}r", ""), ("17320+10000i", "#set complex_output_format=POLAR_DEG")],
)
def test_a_polar_value_keeps_its_reactive_power(tmp_path, value, head):
    history, kvar, _ = site(tmp_path, head=head, load=" ".join(f"constant_power_{phase} {value};" for phase in "ABC"))
    assert kvar == pytest.approx(30, abs=0.01)
    np.testing.assert_allclose(history.measured["works", "kiln", "power"], 30, atol=0.01)


@pytest.mark.parametrize(
    ("zone", "start", "options", "expected"),
    [
        ("EST-10", "2026-01-05 05:00:00", {}, "2026-01-05 05:00+10:00"),
        ("CST-8", "2026-01-05 05:00:00", {}, "2026-01-05 05:00+08:00"),
        ("CET-1CEST", "2026-01-05 05:00:00", {}, "2026-01-05 05:00+01:00"),
        ("PST+8PDT", "2026-03-08 00:00:00", {}, "2026-03-08 00:00-08:00"),
        ("PST+8PDT", "2026-11-01 00:00:00", {}, "2026-11-01 00:00-07:00"),
        ("EST-10", "2026-01-05 05:00:00", {"head": "#set dateformat=EURO"}, "2026-01-05 05:00+10:00"),
        ("MST7", "2026-07-05 05:00:00", {"time_zone": "America/Denver"}, "2026-07-05 05:00-07:00"),
        ("CET-1CEST", "2026-07-05 05:00:00", {"time_zone": "Europe/Berlin"}, "2026-07-05 05:00+02:00"),
        ("IST-5:30", "2026-07-05 05:00:00", {"time_zone": "Asia/Kolkata"}, "2026-07-05 05:00+05:30"),
    ],
)
def test_a_run_starts_at_the_models_time_in_its_zone(tmp_path, zone, start, options, expected):
    history, _, told = site(tmp_path, zone=zone, start=start, **options)
    assert pd.Timestamp(told) == pd.Timestamp(expected)
    np.testing.assert_allclose(history.measured["works", "", "purchase"], 30, atol=0.02)


def test_a_load_that_would_not_obey_is_refused(tmp_path):
    with pytest.raises(gridnash.InputError, match="works.kiln: kiln has a `base_power_B`"):
        site(tmp_path, load="base_power_B 5000; power_fraction_B 1; power_pf_B 1;")
