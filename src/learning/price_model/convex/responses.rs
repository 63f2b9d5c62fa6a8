//! Best responses on the model, and what they leave open.
//!
//! A microgrid moves only for what it saves under the dearest bills that the quotes allow, so it lands on the cheap
//! side of a step. A plan is judged by what each could save under the cheapest.

use super::axis::{Axis, Outlook, Slot};
use super::curvature::Curvature;
use super::market::{Candidate, Market};
use crate::dispatch::Headroom;
use crate::equilibrium::{Conduct, Deviation, Deviator};
use crate::learning::price_model::round::flatten;
use crate::learning::price_model::thresholds::{AXIS_GROUPS, STEEP};
use crate::model::vector::distance;
use crate::model::{PerMicrogrid, Schedule};

#[derive(Clone, Copy)]
pub struct Responses<'a> {
    pub market: &'a Market,
    pub curvature: &'a Curvature,
    pub conduct: Conduct,
    /// The most branchings of one search.
    pub effort: usize,
}

/// One slot's purchases to ask about, and the money an hour that depends on the answer.
pub type Question = (Vec<f64>, f64);

#[derive(Clone, Default)]
pub struct Judgement {
    pub gap: f64,
    /// What deviations that were not searched might add.
    pub unsearched: f64,
    /// By slot.
    pub questions: Vec<Option<Question>>,
}

impl<'a> Responses<'a> {
    fn slots(&self, purchases: &[Vec<f64>]) -> Vec<Slot<'a>> {
        let pieces = self.curvature.pieces.iter().enumerate();
        pieces.map(|(t, pieces)| Slot::new(self.market, t, pieces, flatten(purchases, t..t + 1))).collect()
    }

    fn axes(&self, slots: &[Slot], h: usize) -> Vec<Axis> {
        slots.iter().map(|slot| slot.axis(h, self.conduct == Conduct::Cooperative)).collect()
    }

    fn respond(&self, axes: &[Axis], schedules: &[Schedule], h: usize, outlook: Outlook) -> Deviation {
        let (problem, curves) = (&self.market.problem, axes.iter().map(|axis| axis.curve(outlook)));
        let grid = Headroom::new(problem, schedules).confine(h);
        let deviator = Deviator::new(problem, &grid, &schedules[h], curves, self.market.size());
        let failed = |_| Deviation { schedule: schedules[h].clone(), saving: 0.0, unsearched: f64::INFINITY };
        deviator.search_within(self.effort).unwrap_or_else(failed)
    }

    /// Each in turn moves to its best response, if that saves more than `least` of all costs.
    pub fn take_turns(&self, candidate: &mut Candidate, movers: impl Iterator<Item = usize>, least: f64) {
        let least = least * self.market.costs(candidate);
        for h in movers {
            let axes = self.axes(&self.slots(&candidate.purchases()), h);
            let deviation = self.respond(&axes, &candidate.plan.schedules, h, Outlook::Dearest);
            if deviation.saving > least {
                (candidate.plan.schedules[h], candidate.quote) = (deviation.schedule, None);
            }
        }
    }

    pub fn judge(&self, candidate: &Candidate, outlook: Outlook) -> Judgement {
        let (purchases, hours) = (candidate.purchases(), self.market.problem.horizon.hours());
        let (slots, costs) = (self.slots(&purchases), self.market.costs(candidate));
        let mut judgement = Judgement { questions: vec![None; slots.len()], ..Judgement::default() };
        for h in 0..purchases.len() {
            let axes = self.axes(&slots, h);
            let deviation = self.respond(&axes, &candidate.plan.schedules, h, outlook);
            let open = if outlook == Outlook::Cheapest { axes.iter().map(Axis::uncertainty).sum() } else { 0.0 };
            judgement.gap += (deviation.saving + hours * open) / costs;
            judgement.unsearched += deviation.unsearched / costs;
            for (t, (axis, &purchase)) in axes.iter().zip(&deviation.schedule.purchase).enumerate() {
                let moved = |purchase: f64| {
                    let mut moved = flatten(&purchases, t..t + 1);
                    let (low, high) = self.market.reach.ranges[t][h];
                    moved[h] = purchase.max(low.min(moved[h])).min(high.max(moved[h]));
                    moved
                };
                // Away from any boundary, a saving is only as sure as the quotes are near.
                let (step, saving) = ((purchase - purchases[h][t]).abs(), deviation.saving / hours);
                let share = step / distance(&deviation.schedule.purchase, &purchases[h]) / slots.len() as f64;
                let is_unseen = || step > 1e-3 * self.market.size() && !self.was_asked(t, &moved(purchase), 0.1 * step);
                let question = axis.question(purchase).map(|(at, stake)| (at, stake.min(saving + open)));
                let question = question.filter(|&(at, _)| !self.was_asked(t, &moved(at), 1e-7 * self.market.size()));
                if let Some((at, stake)) = question.or_else(|| is_unseen().then_some((purchase, share * saving)))
                    && stake > judgement.questions[t].as_ref().map_or(0.0, |question| question.1)
                {
                    judgement.questions[t] = Some((moved(at), stake));
                }
            }
        }
        judgement
    }

    fn was_asked(&self, slot: usize, purchases: &[f64], within: f64) -> bool {
        let (refusals, priced) = &self.market.carried[slot];
        let mut asked = priced.iter().map(|point| &point.purchases).chain(&refusals.purchases);
        asked.any(|asked| distance(asked, purchases) <= within)
    }

    /// An end of a microgrid's range, with no quote within this share of the way there, at which a piece may hide that
    /// would make a deviation pay. Many microgrids go there in groups.
    pub fn unseen_end(&self, purchases: &PerMicrogrid, slot: usize, within: f64) -> Option<Vec<f64>> {
        let (market, now) = (self.market, flatten(purchases, slot..slot + 1));
        let (planes, groups) = (&market.blocks[slot].planes, now.len().min(AXIS_GROUPS));
        let hessian = &self.curvature.pieces[slot][planes.highest(&now)].hessian;
        let end = |(group, is_up): (usize, bool)| {
            let go = |(h, &(low, high)): (usize, &(f64, f64))| {
                // A buyer gains from a price that drops as it buys less, or from a steep one that levels off.
                let is_steep = hessian.entry(h, h) * now[h].abs() > STEEP * market.units.level;
                let may_pay =
                    is_steep || if is_up { now[h] < 0.0 || low < 0.0 && now[h] == 0.0 } else { now[h] >= 0.0 };
                if h % groups != group || !may_pay {
                    now[h]
                } else if is_up {
                    high
                } else {
                    low
                }
            };
            market.bounds(slot).confine(market.reach.ranges[slot].iter().enumerate().map(go).collect())
        };
        let ends = [false, true].into_iter().flat_map(|is_up| (0..groups).map(move |group| (group, is_up)));
        ends.map(end).find(|end| !self.was_asked(slot, end, within * distance(end, &now) + 0.02 * market.size()))
    }

    /// What each adds to its marginal bill for its effect on prices, as a line through `purchases`.
    pub fn markup(&self, purchases: &PerMicrogrid) -> (PerMicrogrid, PerMicrogrid) {
        let (mut price, mut slope) = (purchases.clone(), purchases.clone());
        for (t, pieces) in self.curvature.pieces.iter().enumerate() {
            let now = flatten(purchases, t..t + 1);
            let hessian = &pieces[self.market.blocks[t].planes.highest(&now)].hessian;
            for (h, on_all) in hessian.times(&now).into_iter().enumerate() {
                slope[h][t] = hessian.entry(h, h);
                price[h][t] = if self.conduct == Conduct::Cooperative { on_all - slope[h][t] * now[h] } else { 0.0 };
            }
        }
        (price, slope)
    }
}
