"""A trial is the real step, and leaves the user's circuit alone. OpenDSS on its own is the judge."""

import os
import warnings

import numpy as np
import pytest
from opendssdirect.enums import DSSJSONFlags

import gridnash
from gridnash.opendss import Feeder, Microgrid, from_circuit
from opendss_features import FEATURES, GENERATOR, LINE, LOAD, PV, SITE, STORE, THIN, circuit

pytestmark = pytest.mark.usefixtures("binary")

PRICES = np.array([0.1, 0.05, 0.12, 0.2])


def market(purchases):
    return PRICES[np.asarray(purchases.index) % 4] + 1e-6 * purchases.sum(axis=1)


def stepped(dss, read, *, change=lambda case: None, limits=True, steps=4, **options):
    """What `read` gives after each step, and the history."""
    case = from_circuit(dss, {"m": ["b"]}, slots=4, steps=steps, limits=limits)
    change(case)
    with gridnash.start(case.scenario) as daemon:
        feeder = case.controller(daemon, prices=market, **options)
        return np.array([feeder.step() or read(dss) for _ in range(steps)]), feeder.history


def alone(dss, read):
    if dss.Solution.ModeID() == "Snap":
        dss.Text.Command("Set mode=daily")
    dss.Text.Command("Set stepsize=1h number=1")
    return np.array([dss.Solution.Solve() or read(dss) for _ in range(4)])


def powers(element):
    def read(dss):
        dss.Circuit.SetActiveElement(element)
        return -np.reshape(dss.CktElement.Powers(), (-1, 2)).sum(axis=0)

    return read


def voltages(dss):
    return dss.Circuit.AllBusMagPu()


def value_of(dss, limit):
    """By the manual: a voltage, or a phase's active power as a share of what its reactive power leaves room for."""
    kind, name, *phase = limit.split(".")
    if kind == "Bus":
        return dict(zip(dss.Circuit.AllNodeNames(), voltages(dss), strict=True))[f"{name}.{phase[0]}"]
    dss.Circuit.SetActiveElement(f"{kind}.{name}")
    if not dss.CktElement.Enabled():
        return 0.0
    conductor = 2 * (int(phase[0]) - 1 if phase else 0)
    active, reactive = dss.CktElement.Powers()[conductor : conductor + 2]
    rating = dss.CktElement.VoltagesMagAng()[conductor] * dss.CktElement.NormalAmps() / 1e3
    return 100 * active / np.sqrt(rating**2 - reactive**2) if rating > 1 else 0.0


def may_shed(case):
    case.scenario["microgrids"][0]["shed_price"] = 5


@pytest.mark.filterwarnings("ignore::gridnash.GridnashWarning")
@pytest.mark.parametrize("feature", FEATURES)
def test_what_a_dispatch_states_of_each_limit_is_what_the_real_step_measures(feature):
    """Each plan is made from the state that the step before has left. Its first slot is then carried out."""
    dss, free = circuit(FEATURES[feature]), circuit(FEATURES[feature])
    case = from_circuit(dss, {"m": ["b"]}, slots=4)
    may_shed(case)
    with gridnash.start(case.scenario) as daemon:
        feeder, strain = case.controller(daemon, prices=market), 0.0
        for unplanned in alone(free, voltages):
            feeder.step()
            plan = feeder.history.dispatches[-1].limits_frame("value").iloc[0]
            for limit, stated in plan.filter(regex=r"^(Line|Transformer|Bus)\.").items():
                real, is_voltage = value_of(dss, limit), limit.startswith("Bus")
                # A fifth of the margin that plans keep. A bus that is cut off has no limit.
                assert (is_voltage and real < 0.1) or stated == pytest.approx(real, abs=5e-5 if is_voltage else 0.1), (
                    limit
                )
            strain = max(strain, np.abs(unplanned - voltages(dss)).max())
    assert strain > 1e-4, "no limit made a difference"
    assert feeder.history.breaches.empty


@pytest.mark.filterwarnings("ignore::gridnash.GridnashWarning")
@pytest.mark.parametrize("feature", [name for name in FEATURES if name not in ("fuse", "relay", "recloser")])
def test_a_loop_whose_devices_stay_as_they_were_changes_no_result(feature):
    """Every limit is measured, but none is near."""

    def widen(case):
        for limit in case.scenario["network_limits"]:
            limit |= {"min": -1e6, "max": 1e6}
        for battery in case.scenario["microgrids"][0].get("batteries", []):
            battery |= {"charge_max": 0, "discharge_max": 0}

    looped, _ = stepped(circuit(FEATURES[feature]), voltages, change=widen, commit_slots=2)
    np.testing.assert_allclose(looped, alone(circuit(FEATURES[feature]), voltages), atol=1e-6)


@pytest.mark.parametrize(("device", "amperes"), [("fuse", 80), ("relay", 88), ("recloser", 80)])
def test_plans_keep_protection_from_acting_and_trials_never_trip_it(device, amperes):
    def read(dss):
        dss.Circuit.SetActiveElement("Line.l")
        return max(dss.CktElement.CurrentsMagAng()[:6:2]), dss.CktElement.IsOpen(1, 0)

    assert alone(circuit(FEATURES[device]), read)[-1, 1]
    seen, _ = stepped(circuit(FEATURES[device]), read, commit_slots=4)
    assert not seen[:, 1].any()
    assert 0.98 * amperes < seen[:, 0].max() < amperes


@pytest.mark.parametrize(
    "lines",
    [
        FEATURES["absorbing"],
        FEATURES["volt-watt"],
        FEATURES["volt-var of what is left"].replace("kva=5500", ""),
        FEATURES["between two phases"].replace("=2000", "=3000"),
    ],
    ids=["kVA", "volt-watt", "restless", "divergent"],
)
def test_a_plan_finds_the_limit_from_where_an_inverter_holds_back(lines):
    dss = circuit(lines.replace("deltaQ_factor=0.3 VarChangeTolerance=1e-3 ActivePChangeTolerance=1e-3", ""))
    dss.Text.Command("Set tolerance=1e-4 maxiterations=15 maxcontroliter=100")
    seen, history = stepped(dss, voltages, commit_slots=4)
    assert history.dispatches[0].status == "converged"
    np.testing.assert_allclose(seen.max(axis=1)[1:3], 1.0495, atol=5e-4)


def test_protection_that_acts_in_a_real_step_is_heard():
    with pytest.warns(gridnash.GridnashWarning) as notes:
        stepped(circuit(FEATURES["fuse"]), voltages, limits=False)
    assert "at 1, Fuse.f has opened Line.l" in str(notes[0].message)


def test_the_phase_that_exports_is_kept_while_the_others_import():
    seen, _ = stepped(circuit(FEATURES["unbalanced"], pu=1), powers("PVSystem.pv"), commit_slots=4)
    np.testing.assert_allclose(seen[:, 0], 0.995 * 30 * 7.2, rtol=5e-3)


def test_reading_a_circuit_leaves_it_and_the_working_folder_alone(tmp_path, monkeypatch):
    (tmp_path / "use.csv").write_text("0.5\n1\n0.25\n0\n")
    files = "New LoadShape.f npts=4 csvfile=use.csv\nNew TShape.f npts=4 csvfile=use.csv\nEdit Load.l daily=f"
    (tmp_path / "files.dss").write_text(files)
    dss = circuit(FEATURES["switched capacitor"] + f'\nRedirect "{tmp_path / "files.dss"}"')
    (tmp_path / "use.csv").unlink()
    monkeypatch.chdir(tmp_path)

    def state():
        return dss.Circuit.ToJSON(DSSJSONFlags.SkipTimestamp), dss.Solution.ModeID(), dss.Solution.DblHour()

    before = state()
    np.testing.assert_allclose(from_circuit(dss, {"m": ["b"]}, slots=4).demand["m"], [100, 200, 50, 0], atol=1e-3)
    assert (state(), os.getcwd()) == (before, str(tmp_path))


def test_trials_follow_what_the_user_changes_between_steps():
    dss = circuit(FEATURES["plain"])
    case = from_circuit(dss, {"m": ["b"]}, slots=4)
    changes = [(dss.Vsources, "PU", 1.03), (dss.Lines, "Length", 7), (dss.PVsystems, "kvar", 400)]
    with gridnash.start(case.scenario) as daemon, warnings.catch_warnings(action="ignore"):
        feeder = case.controller(daemon, prices=market)
        feeder.step()
        for elements, key, value in changes:
            elements.First()
            getattr(elements, key)(value)
            feeder.step()
            assert 1.049 < max(voltages(dss)) <= 1.05


@pytest.mark.parametrize(
    ("lines", "demand", "available"),
    [
        (LOAD + "~ yearly=use\n" + GENERATOR, [200, 100, 80, 180], [500, 3500, 5000, 1500]),
        (LOAD + PV.replace("daily", "duty"), [200, 100, 80, 180], [500, 3500, 5000, 1500]),
        (LOAD + PV + "%pmpp=60", [200, 100, 80, 180], [500, 3000, 3000, 1500]),
        (LOAD + GENERATOR + "model=2", [200, 100, 80, 180], [500, 3500, 5000, 1500]),
        (
            "New LoadShape.e npts=3 hour=[0 1.5 4] mult=[0 1 1] interpolation=edge\n" + LOAD + "~ daily=e\n" + PV,
            [0, 100, 200, 200],
            [500, 3500, 5000, 1500],
        ),
    ],
)
def test_forecasts_and_real_steps_have_each_elements_own_values(lines, demand, available):
    lines = LINE + lines
    case = from_circuit(circuit(lines), {"m": ["b"]}, slots=4)
    np.testing.assert_allclose(case.demand["m"], demand, atol=0.01)
    np.testing.assert_allclose(*case.renewables.values(), available, atol=0.01)
    if "model=2" not in lines:
        _, history = stepped(circuit(lines.replace("length=5", "length=0.1")), voltages, limits=False)
        np.testing.assert_allclose(history.measured["m", "", "purchase"], np.subtract(demand, available), atol=0.01)


@pytest.mark.parametrize(("keys", "rating"), [("%kwrated=50", 250), ("pf=0.8", 480), ("kvar=480", 360), ("", 500)])
def test_a_battery_has_the_rating_that_opendss_lets_it_reach(keys, rating):
    case = from_circuit(circuit(SITE + STORE + keys), {"m": ["b"]}, slots=4)
    assert case.scenario["microgrids"][0]["batteries"][0]["discharge_max"] == pytest.approx(rating)


def test_curtailed_sources_keep_their_own_settings():
    dss = circuit(FEATURES["generator that holds its voltage"] + "\n" + PV + "%pmpp=70")
    case = from_circuit(dss, {"m": ["b"]}, slots=3, limits=False)
    case.scenario["microgrids"][0]["export_max"] = 1000
    with gridnash.start(case.scenario) as daemon:
        feeder = case.controller(daemon, prices=market)
        for _ in range(2):
            feeder.step()
            assert abs(powers("Generator.g")(dss)[1]) <= 500.01
        assert feeder.run().measured["m", "", "purchase"].iloc[-1] == pytest.approx(-1000, abs=0.1)
    after = from_circuit(dss, {"m": ["b"]}, slots=4, limits=False).renewables
    np.testing.assert_allclose(after["m", "PVSystem.pv"], [1500, 500, 3500, 3500], atol=0.01)
    np.testing.assert_allclose(after["m", "Generator.g"], [1500, 500, 3500, 5000], atol=0.01)


def test_a_dispatched_generator_keeps_its_reactive_range_and_forgets_its_actual_shape():
    shape = "New LoadShape.a npts=2 mult=[900 1000] useactual=yes\n"
    dss = circuit(SITE + shape + GENERATOR + "daily=a model=3 vpu=1.1 maxkvar=100 minkvar=-100")
    case = from_circuit(dss, {"m": ["b"]}, slots=2, limits=False, generators={"Generator.g": {"cost_linear": 0.01}})
    with gridnash.start(case.scenario) as daemon:
        case.controller(daemon, prices=market).step()
    np.testing.assert_allclose(powers("Generator.g")(dss), [1000, 100], atol=0.1)


def test_a_wrong_forecast_changes_the_plan_and_not_the_sun():
    def err(case):
        case.renewables["m", "PVSystem.pv"][:] = [3000, 100, 100, 3000]

    with warnings.catch_warnings(action="ignore"):
        seen, history = stepped(circuit(FEATURES["plain"]), powers("PVSystem.pv"), change=err, commit_slots=4)
    right, _ = stepped(circuit(FEATURES["plain"]), powers("PVSystem.pv"), commit_slots=4)
    np.testing.assert_allclose(seen[:, 0], right[:, 0], rtol=0.01)
    assert history.breaches.empty


def test_a_loop_on_history_ends_in_a_study_with_baselines(tmp_path):
    dss = circuit(FEATURES["storage"] + "\nSet mode=daily hour=48")
    case = from_circuit(dss, {"m": ["b"]}, slots=4, steps=6, past=48)
    with gridnash.start(case.scenario) as daemon:
        history = case.controller(daemon, prices=market, forecast="history").run()
    clock = dss.Solution.DblHour()
    summary = history.write(tmp_path, baselines=["no-batteries", "no-limits"])
    assert (list(history.measured.index), dss.Solution.DblHour(), clock) == (list(range(48, 54)), 54, 54)
    assert history.breaches.empty
    paid = (history.paid["m"] * history.measured["m", "", "purchase"]).sum()
    assert summary["total_cost"] == pytest.approx(paid, rel=1e-6)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (STORE + "\nNew StorageController.c element=Line.l", "m.Storage.s: Storage.s is under StorageController.c"),
        (GENERATOR + "\nNew GenDispatcher.d element=Line.l genlist=[g]", "Generator.g is under GenDispatcher.d"),
        ("New LoadShape.d npts=2 interval=2 mult=[0 1]\n" + PV + "duty=d dutystart=1\nSet mode=duty", "pv: has a Duty"),
        ("New LoadShape.m npts=2 interval=2 memorymapping=yes mult=(file=FILE)", "LoadShape.m: .*MemoryMapping=No"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, lines, message):
    (tmp_path / "shape.csv").write_text("0.5\n1.0\n")
    with pytest.raises(gridnash.InputError, match=message):
        from_circuit(circuit(SITE + lines.replace("FILE", str(tmp_path / "shape.csv"))), {"m": ["b"]})


def test_an_element_that_cannot_be_copied_is_refused_only_where_trials_need_it():
    lines = (
        THIN
        + LOAD
        + """
    New LineCode.c r1=0.3 units=km basefreq=50
    New Line.c bus1=b bus2=c linecode=c length=2 units=mi
    Edit LineCode.c r1=9"""
    )
    case = from_circuit(circuit(lines), {"m": ["b"]}, slots=2)
    with gridnash.start(case.scenario) as daemon:
        Feeder(case.dss, daemon, {"m": Microgrid(loads=["Load.l"])}, case.demand)
        with pytest.raises(gridnash.InputError, match="Line.c: OpenDSS does not save its impedance"):
            case.controller(daemon)
