//! The rolling loop: forecasts, what lies beyond a horizon, the present slot, the carried state and the ledger.
//!
//! Each [`Step`] is a [`Turn`], which changes nothing until it ends in [`Turn::finish`].

mod ahead;
mod booking;
mod calendar;
mod forecast;
pub mod ledger;
mod peaks;
mod plan;
mod scene;
mod servable;
mod settlement;
mod slot;
mod step;
mod turn;
mod worth;

pub use booking::{Booked, Done};
pub use calendar::Calendar;
pub use servable::prepare_forecast;
pub use settlement::{CarriedOut, Measured, Settlement};
pub use slot::Slot;
pub use step::{DEFAULT_RUN, Step, default_run};
pub use turn::{Due, Finished, Turn};

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::devices::Standing;
use crate::methods::{Clock, Conduct, Memory};
use crate::model::Horizon;
use crate::scenario::{Baseline, ForecastKind, Scenario};
use ahead::Ahead;
use booking::LimitState;
use ledger::{Extra, Ledger};
use plan::{Plan, Terms};
use scene::Scene;

/// How far the present slot looks: past the same time tomorrow.
const OUTLOOK_HOURS: f64 = 30.0;

/// All that a run carries from slot to slot beside its ledger. It does not grow. State files hold it as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Operation {
    /// The latest slot's.
    pub horizon: i64,
    latest: Latest,
    /// After that slot.
    standings: Vec<Vec<Standing>>,
    in_force: Option<Arc<InForce>>,
    ahead: Arc<Ahead>,
    /// By series, what the given forecasts first said of the slots from the latest on.
    expected: Vec<Vec<f64>>,
    /// The leading slots of the plan in force whose prices have been settled.
    settled: usize,
}

/// What it takes to book the latest slot anew.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Latest {
    scene: Scene,
    actuals: Vec<Vec<f64>>,
    terms: Vec<Terms>,
    imbalance_prices: [f64; 2],
    done: Done,
    /// Those that are not the booking's.
    warnings: Vec<String>,
}

/// The plan that is being carried out, and what it assumed.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct InForce {
    plan: Plan,
    /// The run's slot in which the next is due, and the one at whose end stated targets hold.
    until: usize,
    final_slot: usize,
    clock: Clock,
    kind: ForecastKind,
    /// By series: the central forecast, and what was given of it.
    forecasts: Vec<Vec<f64>>,
    given: Vec<Vec<f64>>,
    /// By slot that is carried out: each named limit's state, and the breach that no setpoints avoided.
    limits: Vec<Vec<(LimitState, f64)>>,
}

impl Operation {
    /// Teaches `memory` the prices that were settled under the plan in force.
    pub fn teach(&self, ledger: &Ledger, memory: &mut Arc<Memory>) {
        let Some(InForce { plan, clock, .. }) = self.in_force.as_deref().filter(|_| self.settled > 0) else { return };
        let slots = plan.first..plan.first + self.settled;
        let (purchases, prices): (Vec<Vec<f64>>, Vec<Vec<f64>>) = ledger
            .books
            .iter()
            .map(|book| {
                (
                    book.extra(Extra::Bid).unwrap_or(&book.purchase)[slots.clone()].into(),
                    book.price[slots.clone()].into(),
                )
            })
            .unzip();
        let horizon = Horizon { slots: plan.slots.len(), ..ledger.calendar().horizon };
        Arc::make_mut(memory).settle(horizon, *clock, &purchases, &prices);
    }
}

/// The scenario under a baseline's rule, as far as that is not about forecasts or planning.
pub fn varied(scenario: &Scenario, baseline: Baseline) -> Scenario {
    let mut scenario = scenario.clone();
    let tables = &mut scenario.tables;
    match baseline {
        Baseline::Cooperative => tables.method.conduct = Conduct::Cooperative,
        Baseline::PriceTaking | Baseline::Central => tables.method.conduct = Conduct::PriceTaking,
        Baseline::NoStorage | Baseline::NoDevices => {
            tables.microgrids.iter_mut().for_each(|grid| grid.remove_devices(|kind, _| baseline.removes(kind.role)))
        }
        Baseline::NoLimits => tables.network_limits.clear(),
        _ => {}
    }
    scenario
}
