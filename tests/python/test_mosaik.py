"""The simulator in a real mosaik world, with a market and a plant of the test's own."""

import mosaik
import mosaik_api_v3
import numpy as np
import pandas as pd
import psutil
import pytest

import gridnash
from adapter_case import (
    DEMAND,
    SOLAR,
    TIMES,
    assert_only_loopback,
    daemons,
    market,
    scenario,
    stored,
)

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::UserWarning")]

SLOT = 30
GRIDNASH = {"python": "gridnash.mosaik:Simulator"}


class Part(mosaik_api_v3.Simulator):
    def create(self, num, model):
        return [{"eid": "it", "type": model}]

    def get_data(self, outputs):
        return {"it": self.outputs}


class Market(Part):
    def __init__(self):
        attrs = ["probe", "prices"]
        super().__init__({"type": "event-based", "models": {"It": {"public": True, "params": [], "attrs": attrs}}})

    def init(self, sid, time_resolution, on_probe):
        self.on_probe = on_probe
        return self.meta

    def step(self, time, inputs, max_advance):
        self.on_probe(time)
        (probe,) = inputs["it"]["probe"].values()
        self.outputs = {"prices": market()(pd.DataFrame(probe)).tolist()}


def readings(slot, energy, engine):
    window = slice(slot, slot + 4)
    forecasts = {"north": DEMAND["north"][window], "south": DEMAND["south"][window], "sun": SOLAR[window]}
    return {key: series.tolist() for key, series in forecasts.items()} | {"soc": energy / 200, "output": engine}


class Plant(Part):
    """Takes three steps in a slot."""

    def __init__(self):
        attrs = [*readings(0, 0, 0), "store", "pv", "engine", "planned", "north_buys", "south_buys", "rounds"]
        super().__init__({"type": "time-based", "models": {"It": {"public": True, "params": [], "attrs": attrs}}})
        self.energy = 100.0

    def init(self, sid, time_resolution, log):
        self.log = log
        return self.meta

    def step(self, time, inputs, max_advance):
        told, slot = {key: sum(sources.values()) for key, sources in inputs["it"].items()}, time // SLOT
        self.energy += stored(0, told["store"]) / 3
        north, south = DEMAND.iloc[slot] - [told["store"] + told["pv"], told["engine"]]
        self.log[slot] = told | {"energy": self.energy, "north": north, "south": south}
        self.outputs = readings(slot + 1, self.energy, told["engine"])
        return time + SLOT // 3


def simulate(on_probe=lambda time: None, links=("probe", "prices"), **options):
    config = {
        "Gridnash": GRIDNASH,
        "Market": {"python": f"{__name__}:Market"},
        "Plant": {"python": f"{__name__}:Plant"},
    }
    log, patience = {}, {"start_timeout": 60}
    with mosaik.World(config, patience, time_resolution=60, skip_greetings=True, configure_logging=False) as world:
        with world.group():
            source = {} if "endpoint" in options else {"scenario": scenario()}
            controller = world.start("Gridnash", start=str(TIMES[0]), **source, **options)
            exchange = world.start("Market", on_probe=on_probe).It()
        rounds, plant = controller.Market(), world.start("Plant", log=log).It()
        if "probe" in links:
            world.connect(rounds, exchange, "probe")
        if "prices" in links:
            world.connect(exchange, rounds, "prices", weak=True)
        connect(world, controller, plant)
        world.connect(rounds, plant, "rounds")
        world.run(until=5 * SLOT, print_progress=False)
    return pd.DataFrame(log).T


def connect(world, controller, plant):
    north, south = controller.Microgrid(name="north"), controller.Microgrid(name="south")
    store, pv = controller.Battery(microgrid="north", name="store"), controller.Renewable(microgrid="north", name="pv")
    engine = controller.Generator(microgrid="south", name="engine")
    for entity, pair in [
        (north, ("north", "demand")),
        (south, ("south", "demand")),
        (store, ("soc", "soc")),
        (pv, ("sun", "available")),
        (engine, ("output", "power")),
    ]:
        world.connect(plant, entity, pair, time_shifted=True, initial_data=readings(0, 100, 0))
    world.connect(store, plant, ("setpoint", "store"), ("planned_energy", "planned"))
    for name, entity in {"pv": pv, "engine": engine}.items():
        world.connect(entity, plant, ("setpoint", name))
    for name, entity in {"north_buys": north, "south_buys": south}.items():
        world.connect(entity, plant, ("purchase", name))


@pytest.mark.parametrize("commit_slots", [1, 2])
def test_the_plant_does_what_was_dispatched(commit_slots):
    probes = []

    def on_probe(time):
        probes.append(time)
        assert_only_loopback(psutil.Process(), *psutil.Process().children(recursive=True))

    log = simulate(on_probe, commit_slots=commit_slots)
    np.testing.assert_allclose(
        log[["energy", "north", "south"]], log[["planned", "north_buys", "south_buys"]], atol=1e-6
    )
    assert log["store"].min() < -10 < 10 < log["store"].max()
    assert 10 < log["engine"].diff().abs().max() < 60 + 1e-6
    np.testing.assert_allclose(log["pv"], SOLAR[:5], atol=1e-4)
    # Each round was one turn of the loop, at the time of its plan.
    assert pd.Series(probes).value_counts().to_dict() == {SLOT * k: log["rounds"][k] for k in range(0, 5, commit_slots)}
    assert daemons() == []


def test_it_connects_to_a_running_daemon_and_leaves_no_run():
    with gridnash.start(scenario()) as owner:
        pd.testing.assert_frame_equal(simulate(endpoint=owner.endpoint), simulate())
        assert owner.ask({"type": "status"})["runs"] == {}


@pytest.mark.parametrize(("links", "message"), [((), "there is no market"), (("probe",), "never answered round 1")])
def test_a_loop_that_is_not_closed_is_an_error(links, message):
    with pytest.raises(gridnash.SimulationError, match=message):
        simulate(links=links, commit_slots=2)


def test_a_dead_daemon_ends_the_world():
    with pytest.raises(gridnash.UnreachableError, match="signal 9"):
        simulate(on_probe=lambda time: time == SLOT and daemons()[0].kill())


def test_a_market_that_fails_ends_the_daemon():
    with pytest.raises(ZeroDivisionError):
        simulate(on_probe=lambda time: 1 / (SLOT - time))
    assert daemons() == []


class Site(Part):
    """Tells only the present, as mosaik-csv does, and the meter's reading of the slot before."""

    def __init__(self):
        attrs = ["load", "store", "buys", "meter"]
        super().__init__({"type": "time-based", "models": {"It": {"public": True, "params": [], "attrs": attrs}}})

    def init(self, sid, time_resolution, log, gain=1):
        self.log, self.gain = log, gain
        return self.meta

    def step(self, time, inputs, max_advance):
        told = {key: sum(sources.values()) for key, sources in inputs.get("it", {}).items()}
        self.log.append(told.get("store"))
        self.outputs = {"load": DAY[time % 4], "meter": self.gain * told.get("buys", 0)}
        return time + 1


DAY = [100.0, 100.0, 300.0, 300.0]


def simulate_days(days, gain=1, **options):
    """The battery's power in four slots a day, under a price that rises with the purchase."""
    store = {"name": "store", "capacity": 2400, "energy_initial": 0, "charge_max": 200, "discharge_max": 200}
    game = {"format": 1, "power_unit": "kW", "horizon": {"slots": 4, "slot_minutes": 360}, "market": {"slope": 1e-3}}
    game["microgrids"] = [{"name": "site", "batteries": [store]}]
    config, log = {"Gridnash": GRIDNASH, "Site": {"python": f"{__name__}:Site"}}, []
    with mosaik.World(config, time_resolution=21600, skip_greetings=True, configure_logging=False) as world:
        controller = world.start("Gridnash", scenario=game, method="exact", **options)
        load, plant = world.start("Site", log=[]).It(), world.start("Site", log=log, gain=gain).It()
        site = controller.Microgrid(name="site")
        world.connect(load, site, ("load", "demand"))
        world.connect(site, plant, ("purchase", "buys"))
        world.connect(plant, site, ("meter", "measured_purchase"), time_shifted=True, initial_data={"meter": 0.0})
        world.connect(controller.Battery(microgrid="site", name="store"), plant, ("setpoint", "store"))
        world.run(until=4 * days, print_progress=False)
    return log


def test_one_value_a_step_is_forecast_from_the_day_before():
    power = simulate_days(2)
    assert power[0] == pytest.approx(0, abs=1e-3)
    assert max(power[4:6]) < -50 < 50 < min(power[6:])


def test_a_given_past_levels_the_first_day():
    np.testing.assert_allclose(
        simulate_days(1, past={"site.demand": DAY}, commit_slots=4), [-100, -100, 100, 100], atol=1e-3
    )
    np.testing.assert_allclose(simulate_days(1, forecast="constant"), 0, atol=1e-3)


def test_a_meter_that_disagrees_with_the_plan_is_heard():
    with pytest.warns(gridnash.GridnashWarning, match="site: its purchase at slot 0 is 200000, not 200.* wrong unit"):
        simulate_days(1, gain=1e3, past={"site.demand": DAY})


def test_an_unknown_device_is_named():
    with mosaik.World({"Gridnash": GRIDNASH}, skip_greetings=True, configure_logging=False) as world:
        controller = world.start("Gridnash", scenario=scenario())
        with pytest.raises(gridnash.InputError, match="north has no 'pv' among its batteries; it has store"):
            controller.Battery(microgrid="north", name="pv")
