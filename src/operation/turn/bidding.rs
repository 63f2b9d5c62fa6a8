//! The bids of a day-ahead market: when they are due, and how they hedge.

use std::sync::Arc;

use chrono::Timelike;

use super::Turn;
use crate::fields::Fault;
use crate::model::{Microgrid, Problem, Role};
use crate::operation::Calendar;
use crate::operation::forecast::{Forecast, MEMBERS};
use crate::operation::ledger::Ledger;
use crate::operation::plan::{Plan, Planned, Terms};
use crate::operation::scene::Scene;
use crate::scenario::{Baseline, Scenario};

/// If bids close in this slot: the slots from now to the end of the last day that they cover, or of the files.
pub fn due(scenario: &Scenario, scene: &Scene, calendar: &Calendar) -> Option<usize> {
    let (gate, slot, minutes) = (scenario.tables.day_ahead.as_ref()?.gate, scene.slot, calendar.horizon.slot_minutes);
    let mut slots = calendar.slots_left_in_day(slot);
    if i64::from(calendar.local(slot).num_seconds_from_midnight() / 60 + minutes) > gate.0 {
        slots += calendar.slots_left_in_day(slot + slots);
    }
    if let Some((_, end)) = scenario.span() {
        slots = slots.min(((end - scene.start).num_minutes() / i64::from(minutes)).max(1) as usize);
    }
    let needed = if scene.step.baseline == Some(Baseline::PerfectForesight) { 1 } else { slots };
    scene.bids_in(needed - 1).is_none().then_some(slots)
}

impl Turn {
    /// Bids the first `slots` of a plan, as far as they are still open.
    pub(super) fn bid(
        &mut self,
        scenario: &Scenario,
        (plan, problem): (&Plan, &Problem),
        slots: usize,
    ) -> Result<(), Fault> {
        let prices = self.scene.imbalance_prices(scenario, slots, self.scene.is_uncertain)?.unwrap_or_default();
        let mut bids: Vec<Vec<Terms>> =
            plan.slots[..slots].iter().map(|all| all.iter().map(|one| one.terms).collect()).collect();
        for (h, grid) in problem.microgrids.iter().enumerate() {
            let own: Vec<_> = self.forecasts.iter().filter(|x| x.microgrid == h && !x.members.is_empty()).collect();
            let planned: Vec<_> = plan.slots[..slots].iter().map(|all| &all[h]).collect();
            let members: Vec<_> = (0..MEMBERS).map(|member| unabsorbed(grid, &planned, &own, member)).collect();
            for (t, bids) in bids.iter_mut().enumerate().filter(|(t, _)| prices[0][*t] + prices[1][*t] > 0.0) {
                let mut errors: Vec<f64> = members.iter().map(|errors| errors[t]).collect();
                errors.sort_by(f64::total_cmp);
                // The newsvendor's quantile. Of so many members, the k-th is passed in k of one more cases.
                let rank = prices[0][t] / (prices[0][t] + prices[1][t]) * (MEMBERS + 1) as f64 - 1.0;
                let [low, high] = [rank.floor(), rank.ceil()].map(|rank| errors[(rank as usize).min(MEMBERS - 1)]);
                let (least, most) = grid.connection.bounds(t);
                bids[h].purchase = (bids[h].purchase + low + rank.fract() * (high - low)).max(least).min(most);
            }
        }
        for (bids, planned) in bids.iter_mut().zip(&plan.slots) {
            let (terms, purchases): (Vec<_>, Vec<_>) =
                planned.iter().zip(&*bids).map(|(x, bid)| (x.terms, bid.purchase)).unzip();
            bids.iter_mut().zip(Terms::prices(&terms, &purchases)).for_each(|(bid, price)| bid.price = price);
        }
        self.close(scenario, bids)
    }

    /// A rule has no plan, and bids what it last bought at the same time of day.
    pub(super) fn bid_by_rule(
        &mut self,
        scenario: &Scenario,
        ledger: Option<&Ledger>,
        slots: usize,
    ) -> Result<(), Fault> {
        let day = self.calendar.slots_per_day();
        let bid = |t: usize, (h, grid): (usize, &Microgrid)| {
            let earlier =
                ledger.and_then(|ledger| ledger.books[h].purchase.get((self.scene.slot + t % day).checked_sub(day)?));
            Terms { purchase: earlier.copied().unwrap_or_else(|| grid.idle_purchase(0)), ..Terms::default() }
        };
        let bids = (0..slots).map(|t| self.actual.microgrids.iter().enumerate().map(|grid| bid(t, grid)).collect());
        self.close(scenario, bids.collect())
    }

    /// `bids` run from now on. Those that have closed before stand, and so do the last day's, for the days to come.
    fn close(&mut self, scenario: &Scenario, mut bids: Vec<Vec<Terms>>) -> Result<(), Fault> {
        let (slot, market) = (self.scene.slot, self.scene.market_if(false, scenario, bids.len())?);
        for (t, bids) in bids.iter_mut().enumerate() {
            market.iter().for_each(|market| Terms::quote(bids, market, t));
        }
        let mut all = self.scene.bids.as_deref().cloned().unwrap_or(Plan { first: slot, slots: Vec::new() });
        let open = bids.into_iter().skip(all.end() - slot);
        all.slots
            .extend(open.map(|bids| bids.into_iter().map(|terms| Planned { terms, ..Planned::default() }).collect()));
        all.first += all.slots.drain(..(slot - all.first).saturating_sub(self.calendar.slots_per_day())).count();
        (self.scene.bids, self.has_bid) = (Some(Arc::new(all)), true);
        self.actual = self.scene.problem(scenario, (1, 0), self.actuals.iter().map(Vec::as_slice))?;
        Ok(())
    }

    /// By microgrid, the bids from this slot on, if some have just closed.
    pub fn new_bids(&self) -> Option<Vec<Vec<f64>>> {
        let of = |h: usize| (0..).map_while(|t| Some(self.scene.bids_in(t)?[h].terms.purchase)).collect();
        self.has_bid.then(|| (0..self.actual.microgrids.len()).map(of).collect())
    }
}

/// By slot, how much more a member buys than planned, once the stores have absorbed what they can.
fn unabsorbed(grid: &Microgrid, planned: &[&Planned], forecasts: &[&Forecast], member: usize) -> Vec<f64> {
    let stores = grid.named_devices().iter().enumerate().filter(|(_, device)| device.kind.role == Role::Storage);
    let mut stores: Vec<_> =
        stores.filter_map(|(d, x)| Some((d, &x.formulation, x.store()?.0, x.store()?.0.initial))).collect();
    let mut values = Vec::new();
    let in_slot = |(t, planned): (usize, &&Planned)| {
        let more = |forecast: &&Forecast| match (forecast.device, forecast.member(member)[t] - forecast.central[t]) {
            (None, error) => error,
            (Some(d), error) if grid.devices[d].kind.role == Role::Curtailable => {
                let curtailed = planned.devices[d].curtailed;
                if curtailed > 0.0 { (-error - curtailed).max(0.0) } else { -error }
            }
            _ => 0.0,
        };
        let mut error: f64 = forecasts.iter().map(more).sum();
        for (d, formulation, state, energy) in stores.iter_mut().filter(|_| !forecasts.is_empty()) {
            let (stored, supply) = (&formulation.variables[state.variable], planned.devices[*d].supply);
            let (low, high) =
                formulation.supply_range(state, t, *energy, (stored.low[t].min(*energy), stored.high[t].max(*energy)));
            let given = (supply + error).max(low).min(high);
            formulation.operate(t, *energy, given, &mut values);
            (*energy, error) = (values[state.variable], error - (given - supply));
        }
        error
    };
    planned.iter().enumerate().map(in_slot).collect()
}
