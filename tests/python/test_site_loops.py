"""Vehicles, heat pumps, flexible loads, peaks and units that are on or off, replanned in every slot by each adapter.

With perfect forecasts and horizons that all end with the day, replanning must cost what the first plan does.
"""

import fmpy
import mosaik
import mosaik_api_v3
import numpy as np
import opendssdirect
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

import gridnash
from gridnash import fmi, gridlabd, opendss, pandapower

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]

START = "2026-01-05"
DEMAND = pd.DataFrame({"home": [2.0] * 6}, pd.date_range(START, periods=6, freq="4h"))
HEAT = [3.0, 3, 6, 6, 3, 3]
PRICES = [0.10, 0.12, 0.30, 0.16, 0.40, 0.14]
CAR = {"name": "car", "capacity": 40, "energy_initial": 20, "charge_max": 4, "charge_efficiency": 0.9}
PUMP = {"name": "pump", "max": 3, "cop": 3, "heat_demand": HEAT, "capacity": 30, "energy_initial": 6}
HOME = {
    "name": "home",
    "tariff": {"import_price": PRICES, "peak_charges": [{"name": "monthly", "price": 0.2}]},
    "vehicles": [CAR | {"connected": [1, 1, 0, 1, 1, 1], "driving": [0, 0, 5, 0, 0, 0], "energy_final": 20}],
    "heat_pumps": [PUMP | {"energy_final": 6}],
    "flexible_loads": [{"name": "dryer", "energy": 12, "max": 2, "due": "16:00"}],
}
GAME = {"format": 1, "power_unit": "kW", "horizon": {"slots": 6, "slot_minutes": 240}, "method": {"name": "exact"}}
SIGNS = {"car": -1, "pump": 1, "dryer": 1}


def in_pandapower(client, tmp_path, **options):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 2, 0.4)[0])
    pp.create_line(net, 0, 1, 0.001, "NAYY 4x150 SE")
    car = pp.create_storage(net, 1, 0, max_e_mwh=0.04, soc_percent=50, charge_efficiency=0.9)
    devices = {"car": ("storage", car)} | {name: ("load", pp.create_load(net, 1, 0)) for name in ("pump", "dryer")}
    wiring = {"home": pandapower.Microgrid(bus=1, loads=[pp.create_load(net, 1, 0.002)], devices=devices)}
    history = pandapower.DispatchController(net, client, wiring, DEMAND, **options).history
    writer = OutputWriter(net, log_variables=[("res_ext_grid", "p_mw")])
    run_timeseries(net, range(6), verbose=False, numba=False)
    return history, 1e3 * writer.output["res_ext_grid.p_mw"][0]


def in_opendss(client, tmp_path, **options):
    dss = opendssdirect.dss.NewContext()
    dss.Text.Commands("""
        New Circuit.home basekv=0.4 bus1=home
        New Load.home bus1=home kv=0.4 kw=2
        New Load.pump bus1=home kv=0.4 kw=1
        New Load.dryer bus1=home kv=0.4 kw=1
        New Storage.car bus1=home kv=0.4 kwrated=4 kva=4 kwhrated=40 %stored=50 %reserve=0 %idlingkw=0
    """)
    devices = {"car": "Storage.car", "pump": "Load.pump", "dryer": "Load.dryer"}
    wiring = {"home": opendss.Microgrid(loads=["Load.home"], devices=devices)}
    feeder = opendss.Feeder(dss, client, wiring, DEMAND, **options)
    return feeder.history, [feeder.step() or -dss.Circuit.TotalPower()[0] for _ in range(6)]


def in_gridlabd(client, tmp_path, **options):
    node = "phases ABCN;\nnominal_voltage 230;\n"
    loads = "".join(f"object load {{\nname {name};\nparent home;\n{node}}}\n" for name in SIGNS)
    (tmp_path / "home.glm").write_text(f"""
        clock {{ starttime '{START} 00:00:00'; stoptime '2026-01-07 00:00:00'; }}
        module powerflow {{ solver_method NR; }}
        object meter {{ name source; bustype SWING; {node} }}
        object switch {{ from source; to home; phases ABCN; status CLOSED; }}
        object meter {{ name home; {node} }}
        object load {{ parent home; {node} constant_power_A 2000; }}
        {loads}
    """)
    wiring = {"home": gridlabd.Microgrid(meter="home", devices={name: name for name in SIGNS})}
    with gridlabd.Feeder(tmp_path / "home.glm", client, wiring, DEMAND, **options) as feeder:
        imports = [feeder.step() or feeder.gld.get_property("source", "measured_real_power")[1] for _ in range(6)]
    return feeder.history, np.array(imports) / 1e3


def bill(imports):
    return 4 * np.dot(PRICES, imports) + 0.2 * max(imports)


@pytest.mark.parametrize("simulate", [in_pandapower, in_opendss, in_gridlabd])
def test_a_home_gets_its_heat_its_trip_and_its_laundry_at_the_least_cost(simulate, tmp_path):
    with gridnash.start(
        GAME | {"microgrids": [HOME | {"heat_pumps": [HOME["heat_pumps"][0] | {"heat_demand": 0}]}]}
    ) as client:
        history, imports = simulate(client, tmp_path, forecasts={("home", "pump"): {"heat_demand": HEAT}})
    power = history.measured["home"].xs("power", axis=1, level="quantity")
    np.testing.assert_allclose(imports, 2 + power.mul(pd.Series(SIGNS)).sum(axis=1), atol=0.02)
    assert 4 * power["dryer"][:4].sum() == pytest.approx(12, abs=0.02)
    assert 4 * 3 * power["pump"].sum() == pytest.approx(4 * sum(HEAT), abs=0.1)
    assert -4 * 0.9 * power["car"].sum() == pytest.approx(20, abs=0.05)
    assert bill(np.array(imports)) == pytest.approx(history.dispatches[0].cost, rel=2e-3)


def test_a_load_without_a_deadline_is_due_once_a_horizon(tmp_path):
    home = HOME | {"flexible_loads": [{"name": "dryer", "energy": 4, "max": 2}]}
    with gridnash.start(GAME | {"horizon": {"slots": 3, "slot_minutes": 240}, "microgrids": [home]}) as client:
        history, _ = in_opendss(client, tmp_path)
    drawn = 4 * history.measured["home", "dryer", "power"].to_numpy()
    np.testing.assert_allclose(drawn.reshape(2, 3).sum(axis=1), 4, atol=0.02)


@pytest.mark.parametrize(
    ("initial", "expected"),
    [
        ({}, [0, 2, 1, 1, 0, 0]),
        ({"on_initial": True, "hours_in_state": 4}, [1, 2, 0, 0, 0, 0]),
        ({"power_initial": 0.001, "hours_in_state": 4}, [1, 2, 0, 0, 0, 0]),
        ({"on_initial": False, "hours_in_state": 0, "min_down_hours": 8}, [0, 0, 0, 0, 0, 0]),
    ],
)
def test_a_unit_keeps_its_state_for_its_least_time_and_no_longer(tmp_path, initial, expected):
    engine = {"name": "engine", "committable": True, "min": 1, "max": 2, "cost_linear": 0.2, "min_up_hours": 12}
    works = {
        "name": "works",
        "demand": 2,
        "generators": [engine | initial],
        "tariff": {"import_price": [0.1, 1, 0.15, 0.15, 0.1, 0.1]},
    }
    path = fmi.build(GAME | {"microgrids": [works]}, tmp_path / "works.fmu", start=START)
    power = fmpy.simulate_fmu(str(path), stop_time=86400)["works.engine.setpoint"][1:]
    assert list(power.round(4)) == expected


@pytest.mark.parametrize(("power", "stays_on"), [(0.019, True), (0.021, False)])
def test_a_trace_of_power_does_not_count_as_time_on(power, stays_on):
    """A unit that was off starts for the dear slot, and must stay on. One that has long been on may stop after it."""
    engine = {"name": "engine", "committable": True, "min": 1, "max": 2, "cost_linear": 0.2, "min_up_hours": 12}
    works = {"name": "works", "demand": 2, "generators": [engine], "tariff": {"import_price": [1] + [0.1] * 5}}
    with gridnash.start(GAME | {"microgrids": [works]}) as client:
        steps = [client.step(generators={("works", "engine"): power}, start=START), client.step()]
    assert [step.microgrids["works"].generators["engine"].on for step in steps] == [1, stays_on]


class Recorder(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"type": "time-based", "models": {"It": {"public": True, "params": [], "attrs": list(SIGNS)}}})

    def init(self, sid, time_resolution, log):
        self.log = log
        return self.meta

    def create(self, num, model):
        return [{"eid": "it", "type": model}]

    def step(self, time, inputs, max_advance):
        self.log.append({name: sum(sources.values()) for name, sources in inputs["it"].items()})
        return time + 1


def test_mosaik_carries_on_the_states_that_no_simulator_tells():
    config = {"Gridnash": {"python": "gridnash.mosaik:Simulator"}, "Recorder": {"python": f"{__name__}:Recorder"}}
    log, game = [], GAME | {"microgrids": [HOME | {"demand": 2}]}
    with mosaik.World(config, time_resolution=14400, skip_greetings=True, configure_logging=False) as world:
        controller, recorder = (
            world.start("Gridnash", scenario=game, start=START),
            world.start("Recorder", log=log).It(),
        )
        for name, model in zip(SIGNS, [controller.Vehicle, controller.HeatPump, controller.FlexibleLoad], strict=True):
            world.connect(model(microgrid="home", name=name), recorder, ("setpoint", name))
        world.run(until=4, print_progress=False)
    power = pd.DataFrame(log)
    assert 4 * power["dryer"].sum() == pytest.approx(12, abs=1e-3)
    heat = 6 + 4 * (3 * power["pump"] - HEAT[:4]).cumsum()
    charge = 20 + 4 * (-0.9 * power["car"] - [0, 0, 5, 0]).cumsum()
    assert heat.round(3).between(0, 30).all() and charge.round(3).between(0, 40).all()
    assert heat.max() > 10 and charge.max() > 25
