//! Random mixes of every device, limit and forecast error. Each slot is audited from the scenario's own numbers, and its
//! shedding is set against the least that Clarabel finds.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

const SLACK: f64 = 1e-5;
const NAMES: [&str; 2] = ["north", "south"];

struct Draw(ChaCha8Rng);

impl Draw {
    fn number(&mut self, low: f64, high: f64) -> f64 {
        (100.0 * self.0.random_range(low..high)).round() / 100.0
    }

    /// A device that is absent has a rating of zero, so that all microgrids have the same keys.
    fn rating(&mut self, low: f64, high: f64) -> f64 {
        f64::from(self.0.random_bool(0.65)) * self.number(low, high)
    }

    fn microgrid(&mut self, name: &str) -> Value {
        let (capacity, power, prices) =
            (self.number(5.0, 30.0), self.rating(2.0, 12.0), [(); 6].map(|()| self.number(-0.05, 0.5)));
        let (diesel, washing) = (self.rating(4.0, 10.0), self.rating(1.0, 3.0));
        json!({
            "name": name, "import_max": self.number(4.0, 25.0), "export_max": self.rating(1.0, 10.0), "shed_price": 500,
            "tariff": {"import_price": prices.map(|price| price + 0.1), "export_price": prices, "peak_charges": [{"price": self.rating(1.0, 9.0)}]},
            "generators": [
                {"name": "chp", "max": self.rating(2.0, 10.0), "cost_linear": self.number(0.1, 0.6), "ramp_per_hour": self.number(1.0, 8.0), "power_initial": 0},
                {"name": "diesel", "committable": true, "min": diesel / 20.0, "max": diesel, "cost_linear": 0.5, "cost_start": self.number(0.0, 2.0), "min_down_hours": 2},
            ],
            "batteries": [{
                "name": "store", "capacity": capacity, "energy_initial": capacity / 2.0, "energy_min": 1, "charge_max": power, "discharge_max": power,
                "charge_efficiency": 0.9, "discharge_efficiency": 0.8, "bus": format!("{name} yard"),
            }],
            "renewables": [{"name": "roof"}],
            "inverters": [{"name": "hybrid", "devices": ["store", "roof"], "output_max": self.number(3.0, 15.0), "intake_max": self.rating(1.0, 8.0)}],
            "vehicles": [{"name": "van", "capacity": 20, "energy_initial": 8, "charge_max": self.rating(2.0, 7.0)}],
            "heat_pumps": [{"name": "pump", "max": self.rating(1.0, 4.0), "cop": 3, "capacity": 6, "energy_initial": 3}],
            "flexible_loads": [{"name": "washer", "energy": 2.0 * washing, "max": washing}],
        })
    }

    /// A slot's values, with forecasts that have nothing to do with them.
    fn slot(&mut self) -> Value {
        let mut series = |key: &str, high: f64| {
            let forecast = [(); 8].map(|()| self.number(0.0, high));
            json!({key: self.number(0.0, high), format!("{key}_forecast"): forecast})
        };
        let mut told = series("demand", 25.0);
        told["renewables"]["roof"] = series("available", 15.0);
        (told["vehicles"]["van"], told["heat_pumps"]["pump"]) = (series("driving", 2.0), series("heat_demand", 5.0));
        told
    }
}

/// A microgrid's state before a slot.
#[derive(Clone, Copy)]
struct Before {
    chp: f64,
    /// The slots for which the diesel must stay off.
    locked: usize,
    is_on: bool,
    /// Of the battery, the van, the heat pump and the washer.
    energies: [f64; 4],
}

/// `low ≤ Σ factor · x[place] ≤ high`
type Row = (Vec<(usize, f64)>, f64, f64);

/// The places of a microgrid's supplies among its variables.
const CHP: usize = 0;
const DIESEL: usize = 1;
const STORE: usize = 2;
const ROOF: usize = 3;
const VAN: usize = 4;
const PUMP: usize = 5;
const WASHER: usize = 6;
const SHED: usize = 7;
const PURCHASE: usize = 8;
const SUPPLIES: [(&str, f64); 9] = [
    ("/generators/chp/power", 1.0),
    ("/generators/diesel/power", 1.0),
    ("/batteries/store/power", 1.0),
    ("/renewables/roof/power", 1.0),
    ("/vehicles/van/power", 1.0),
    ("/heat_pumps/pump/power", -1.0),
    ("/flexible_loads/washer/power", -1.0),
    ("/shed", 1.0),
    ("/purchase", 1.0),
];

/// Every row of a slot, over both microgrids' supplies. A ramp may be broken downwards, as a surplus can force that.
fn rows(scenario: &Value, told: &Value, before: &[Before], on: [bool; 2]) -> Vec<Row> {
    let mut rows = Vec::new();
    for (h, name) in NAMES.into_iter().enumerate() {
        let (key, now) = (|key: &str| at(&scenario["microgrids"][h], key), |key: &str| at(&told[name], key));
        let (Before { chp, energies: [store, ..], .. }, power) = (before[h], key("/batteries/0/charge_max"));
        let running = f64::from(on[h]);
        let own = [
            (vec![CHP], 0.0, key("/generators/0/max").min(chp + key("/generators/0/ramp_per_hour"))),
            (vec![DIESEL], running * key("/generators/1/min"), running * key("/generators/1/max")),
            (vec![STORE], -power.min((key("/batteries/0/capacity") - store) / 0.9), power.min(0.8 * (store - 1.0))),
            (vec![ROOF], 0.0, now("/renewables/roof/available")),
            (vec![STORE, ROOF], -key("/inverters/0/intake_max"), key("/inverters/0/output_max")),
            (vec![VAN], -key("/vehicles/0/charge_max"), 0.0),
            (vec![PUMP], -key("/heat_pumps/0/max"), 0.0),
            (vec![WASHER], -key("/flexible_loads/0/max"), 0.0),
            (vec![SHED], 0.0, now("/demand")),
            (vec![PURCHASE], -key("/export_max"), key("/import_max")),
            ((0..9).collect(), now("/demand"), now("/demand")),
        ];
        rows.extend(own.map(|(places, low, high)| (places.iter().map(|x| (9 * h + x, 1.0)).collect(), low, high)));
    }
    rows.push((vec![(PURCHASE, 1.0), (9 + PURCHASE, 1.0)], -1e3, at(scenario, "/feeder/import_max")));
    rows.push((vec![(PURCHASE, 1.0), (9 + PURCHASE, 0.5), (STORE, 0.5)], -1e3, at(scenario, "/network_limits/0/max")));
    rows
}

fn least_shed(rows: &[Row]) -> f64 {
    let dense = |(terms, _, _): &Row, sign: f64| {
        Vec::from_iter((0..18).map(|x| terms.iter().filter(|t| t.0 == x).map(|t| sign * t.1).sum::<f64>()))
    };
    let matrix = Vec::from_iter(rows.iter().flat_map(|row| [dense(row, 1.0), dense(row, -1.0)]));
    let sides = Vec::from_iter(rows.iter().flat_map(|(_, low, high)| [high + 1e-8, 1e-8 - low]));
    let (costs, settings) = (
        Vec::from_iter((0..18).map(|x| f64::from(x % 9 == SHED))),
        DefaultSettings { verbose: false, ..Default::default() },
    );
    let (zero, matrix) = (CscMatrix::zeros((18, 18)), CscMatrix::from(&matrix));
    let mut solver =
        DefaultSolver::new(&zero, &costs, &matrix, &sides, &[NonnegativeConeT(sides.len())], settings).unwrap();
    solver.solve();
    if matches!(solver.solution.status, SolverStatus::Solved | SolverStatus::AlmostSolved) {
        solver.solution.obj_val
    } else {
        f64::INFINITY
    }
}

/// Checks the stores' equations and the diesel's time off, and returns the state after the slot.
fn after(done: &Value, told: &Value, before: Before, due: Option<f64>) -> Before {
    let (key, [store, van, pump, washer]) = (|key: &str| at(done, key), before.energies);
    let power = key("/batteries/store/power");
    let expected = [
        store - if power > 0.0 { power / 0.8 } else { power * 0.9 },
        van - key("/vehicles/van/power") - at(told, "/vehicles/van/driving") + key("/vehicles/van/shortfall"),
        pump + 3.0 * key("/heat_pumps/pump/power") - at(told, "/heat_pumps/pump/heat_demand")
            + key("/heat_pumps/pump/shortfall"),
        washer + key("/flexible_loads/washer/power") - due.unwrap_or(0.0) + key("/flexible_loads/washer/shortfall"),
    ];
    let stated = [
        "/batteries/store/energy",
        "/vehicles/van/energy",
        "/heat_pumps/pump/energy",
        "/flexible_loads/washer/delivered",
    ];
    crate::support::assert_close(&stated.map(key), &expected, 10.0 * SLACK);
    let is_on = key("/generators/diesel/on") == 1.0;
    assert!(!is_on || before.locked == 0, "the diesel starts too soon");
    Before {
        chp: key("/generators/chp/power"),
        locked: usize::from(before.is_on && !is_on),
        is_on,
        energies: stated.map(key),
    }
}

#[test]
fn every_slot_keeps_every_row_and_sheds_only_what_nothing_could_serve() {
    let (cases, mut shedding) = (std::env::var("GRIDNASH_SOAK").map_or(18, |cases| cases.parse().unwrap()), 0);
    for case in 0..cases {
        let mut draw = Draw(ChaCha8Rng::seed_from_u64(case as u64));
        let (balancing, forecast) =
            (["cost", "grid", "batteries"][case % 3], ["file", "hedged", "history"][case / 3 % 3]);
        let scenario = json!({
            "horizon": {"slots": 6}, "market": {"slope": draw.rating(0.1, 1.0) / 100.0},
            "replay": {"balancing": balancing, "commit_slots": ([1, 6][case / 9 % 2])},
            "feeder": {"import_max": draw.number(10.0, 40.0)},
            "network_limits": [{"name": "line", "max": draw.number(8.0, 30.0), "factors": {"north": 1, "south": 0.5, "north yard": 0.5, "south yard": 0.5}}],
            "microgrids": NAMES.map(|name| draw.microgrid(name)),
        });
        let mut run = Run::new(scenario.clone());
        let initial = |h: usize| [at(&scenario["microgrids"][h], "/batteries/0/energy_initial"), 8.0, 3.0, 0.0];
        let mut before = [0, 1].map(|h| Before { chp: 0.0, locked: 0, is_on: false, energies: initial(h) });
        for slot in 0..30 {
            let told = json!({"north": draw.slot(), "south": draw.slot()});
            let reply = run.step(json!({"forecast": forecast, "microgrids": told}));
            let (done, place) =
                (NAMES.map(|name| &reply["microgrids"][name]), format!("case {case}, slot {slot}: {reply}"));
            let supplies = done.map(|done| SUPPLIES.map(|(pointer, sign)| sign * at(done, pointer))).concat();
            for (terms, low, high) in
                rows(&scenario, &told, &before, done.map(|done| at(done, "/generators/diesel/on") == 1.0))
            {
                let value: f64 = terms.iter().map(|(x, factor)| factor * supplies[*x]).sum();
                assert!(
                    low - SLACK <= value && value <= high + SLACK,
                    "{terms:?} is {value}, not {low} to {high}, in {place}"
                );
            }
            let shed = supplies[SHED] + supplies[9 + SHED];
            if shed > SLACK {
                let choices = (0..4).map(|bits| [0, 1].map(|h| bits >> h & 1 == 1 && before[h].locked == 0));
                let least =
                    choices.map(|on| least_shed(&rows(&scenario, &told, &before, on))).fold(f64::INFINITY, f64::min);
                assert!(shed <= least + 1e-3, "{shed} is shed where {least} would do, in {place}");
                shedding += 1;
            }
            for (h, name) in NAMES.into_iter().enumerate() {
                let fall = before[h].chp
                    - supplies[9 * h + CHP]
                    - at(&scenario["microgrids"][h], "/generators/0/ramp_per_hour");
                assert!(
                    fall <= SLACK || reply["warnings"].to_string().contains("ramp_per_hour"),
                    "a ramp is broken in silence in {place}"
                );
                let due = (slot % 6 == 5).then(|| at(&scenario["microgrids"][h], "/flexible_loads/0/energy"));
                before[h] = after(done[h], &told[name], before[h], due);
            }
        }
    }
    assert!(shedding >= cases, "only {shedding} slots shed");
}
