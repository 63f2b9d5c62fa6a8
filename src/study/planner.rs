//! Who turns a forecast into setpoints: the controller, or a baseline's rule.

use serde_json::Value;

use super::StudyError;
use super::ledger::Ledger;
use super::link::Link;
use super::plant::Planned;
use crate::controller::{ByName, DEFAULT_RUN, Dispatch, Plan, Quote, Reply, Request, Setpoints, Settle};
use crate::devices::{KINDS, MicrogridUpdate};
use crate::dispatch;
use crate::fields::Window;
use crate::methods::{Conduct, Status, exact};
use crate::model::{Commitment, Device, LimitPrice, Market, Microgrid, Problem, Role, Schedule};

pub type Updates = ByName<MicrogridUpdate>;

/// All that is known when a horizon is planned.
#[derive(Clone, Copy)]
pub struct Outlook<'a> {
    pub first_slot: usize,
    pub window: Window,
    /// The forecasts and readings, and the problem that they lead to.
    pub updates: &'a Updates,
    pub forecast: &'a Problem,
    pub market: &'a Market,
}

pub struct Decision {
    pub plans: Vec<Planned>,
    pub status: Status,
    pub rounds: usize,
    pub nash_gap: f64,
    pub limit_prices: Vec<LimitPrice>,
    pub warnings: Vec<String>,
}

pub trait Planner {
    fn plan(&mut self, outlook: Outlook) -> Result<Decision, StudyError>;

    /// Tells what became of the plan from `first_slot`: the rest of the ledger.
    fn settle(&mut self, _first_slot: usize, _ledger: &Ledger) -> Result<(), StudyError> {
        Ok(())
    }

    /// What it needs to go on after an interruption, or `None` if it cannot.
    fn snapshot(&self) -> Option<Value> {
        Some(Value::Null)
    }

    fn restore(&mut self, _snapshot: &Value) -> Option<()> {
        Some(())
    }
}

/// Plays the simulator's part of the protocol, with the built-in market answering the probes.
pub struct Simulator<'a>(pub &'a mut dyn Link);

impl Planner for Simulator<'_> {
    fn plan(&mut self, outlook: Outlook) -> Result<Decision, StudyError> {
        let Outlook { first_slot, window, updates, market, .. } = outlook;
        let mut request = Request::from(Plan {
            slots: Some(window.slots),
            array_offset: Some(window.array_offset).filter(|&offset| offset > 0),
            microgrids: updates.clone(),
            ..Plan::new(first_slot as i64, window.start)
        });
        loop {
            match self.0.ask(&request)? {
                Reply::Probe(probe) => request = probe.quoted_by(market).into(),
                Reply::Dispatch(dispatch) => return Ok(decision(&dispatch)),
                other => return Err(unexpected(other)),
            }
        }
    }

    fn settle(&mut self, first_slot: usize, ledger: &Ledger) -> Result<(), StudyError> {
        let slots = first_slot..ledger.slots;
        let purchases = ledger.books.iter().map(|book| (book.name.clone(), book.purchase[slots.clone()].into()));
        let settle = Settle {
            run: DEFAULT_RUN.into(),
            horizon: first_slot as i64,
            purchases: purchases.collect(),
            prices: Quote::ForAll(ledger.prices()[slots].into()),
        };
        match self.0.ask(&settle.into())? {
            Reply::Ok(_) => Ok(()),
            other => Err(unexpected(other)),
        }
    }

    fn snapshot(&self) -> Option<Value> {
        self.0.snapshot()
    }

    fn restore(&mut self, snapshot: &Value) -> Option<()> {
        self.0.restore(snapshot)
    }
}

fn unexpected(reply: Reply) -> StudyError {
    match reply {
        Reply::Error(refusal) => refusal.into(),
        _ => StudyError::Failed("the controller's reply does not fit the request".into()),
    }
}

fn decision(dispatch: &Dispatch) -> Decision {
    let planned = |setpoints: &Setpoints| Planned {
        purchase: setpoints.purchase.clone(),
        shed: setpoints.shed.clone(),
        supplies: KINDS.iter().flat_map(|kind| setpoints.supplies(kind)).collect(),
        on: KINDS.iter().flat_map(|kind| setpoints.outputs(kind, "on")).collect(),
    };
    let prices = dispatch.network_limits.values().enumerate().flat_map(|(limit, state)| {
        state.price.iter().enumerate().map(move |(slot, &price)| LimitPrice { limit, slot, price })
    });
    Decision {
        limit_prices: prices.filter(|price| price.price != 0.0).collect(),
        plans: dispatch.microgrids.values().map(planned).collect(),
        status: dispatch.status,
        rounds: dispatch.rounds,
        nash_gap: dispatch.nash_gap,
        warnings: dispatch.warnings.clone(),
    }
}

/// A baseline knows the market, so it takes no rounds.
impl Planner for Conduct {
    fn plan(&mut self, outlook: Outlook) -> Result<Decision, StudyError> {
        let mut problem = outlook.forecast.clone();
        let mut warnings = dispatch::prepare(&mut problem)?;
        let found = exact::solve(&problem, outlook.market, *self)?;
        warnings.extend(found.warnings);
        let plans = problem.microgrids.iter().zip(&found.schedules).map(planned).collect();
        Ok(Decision {
            plans,
            status: found.status,
            rounds: 0,
            nash_gap: found.nash_gap,
            limit_prices: found.limit_prices,
            warnings,
        })
    }
}

fn planned((grid, schedule): (&Microgrid, &Schedule)) -> Planned {
    let mut supplies = grid.supplies(schedule);
    let shed = grid.shed_price().and_then(|_| supplies.pop()).unwrap_or_else(|| vec![0.0; grid.demand.len()]);
    supplies.truncate(grid.named_devices().len());
    let on = |(device, values): (&Device, &Vec<Vec<f64>>)| {
        device
            .formulation
            .commitment
            .as_ref()
            .map(|_| values[Commitment::ON].iter().map(|&x| f64::from(x > 0.0)).collect())
    };
    let on = grid.named_devices().iter().zip(&schedule.devices).map(on).collect();
    Planned { purchase: schedule.purchase.clone(), shed, supplies, on }
}

/// Asks for no purchase, so that the plant's stores take any surplus and cover any deficit. Loads draw all they can.
pub struct SelfConsumption;

impl Planner for SelfConsumption {
    fn plan(&mut self, outlook: Outlook) -> Result<Decision, StudyError> {
        let idle = |grid: &Microgrid| {
            let supply = |device: &Device, t| match device.kind.role {
                Role::Load => device.formulation.rated_supply(t).0,
                _ => device.idle_supply(t),
            };
            let supplies =
                grid.named_devices().iter().map(|device| (0..grid.demand.len()).map(|t| supply(device, t)).collect());
            Planned {
                purchase: vec![0.0; grid.demand.len()],
                shed: vec![0.0; grid.demand.len()],
                supplies: supplies.collect(),
                on: Vec::new(),
            }
        };
        let plans = outlook.forecast.microgrids.iter().map(idle).collect();
        Ok(Decision {
            plans,
            status: Status::Converged,
            rounds: 0,
            nash_gap: 0.0,
            limit_prices: Vec::new(),
            warnings: Vec::new(),
        })
    }
}
