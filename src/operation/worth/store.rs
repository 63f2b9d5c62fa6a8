//! The backward recursion for one store.

use super::curve::{Curve, around};
use super::merit::MeritOrder;
use super::{Outlook, Site};
use crate::model::{Device, Role, State, Variable};

/// Prices closer than this share of a typical one count as the same.
const RESOLUTION: f64 = 1e-3;
/// The pieces of a store's worth in the slot's program.
const PIECES: usize = 24;

pub struct Valued<'a> {
    outlook: &'a Outlook<'a>,
    merit: &'a MeritOrder,
    d: usize,
    device: &'a Device,
    state: &'a State,
    energy: &'a Variable,
    range: (f64, f64),
    /// The cost of a unit of energy that it lacks.
    steep: f64,
    /// By slot, as far as it is valued: its share of a deviation, and its own cost per hour by its supply.
    slots: Vec<(f64, Curve)>,
    /// Whether those slots reach the end that the user states for it.
    is_closed: bool,
}

impl<'a> Valued<'a> {
    pub fn new(outlook: &'a Outlook, merit: &'a MeritOrder, d: usize, device: &'a Device) -> Option<Self> {
        let ((state, store), formulation) = (device.store()?, &device.formulation);
        let is_valued = state.inputs.iter().any(|(input, _)| formulation.variables[*input].unpaid.peak() != 0.0);
        let is_stated = store.target.map_or(is_valued, |target| !target.is_guide);
        let is_closed = is_stated && outlook.plan_slots <= outlook.planned.len();
        let span = |device: &Device, t: usize| {
            let ((low, high), capacity) =
                (device.formulation.rated_supply(t), device.store().map_or(0.0, |x| x.1.capacity));
            (high - low).min(capacity / outlook.hours)
        };
        let slot = |t: usize| {
            let all: f64 = outlook.grid.with_role(device.kind.role).map(|other| span(other, t)).sum();
            let (planned, range) = (outlook.planned[t].0.devices[d], formulation.rated_supply(t));
            let wear = |supply: f64| {
                let powers = formulation.variables.iter().filter(|x| x.supply() * supply > 0.0);
                powers.map(|x| x.supply() * (x.linear[t] - x.unpaid[t]) + 2.0 * x.quadratic * supply).sum::<f64>()
            };
            let is_curved = formulation.variables.iter().any(|x| x.quadratic > 0.0);
            let corners = around(planned.supply, (range.1 - range.0) / 2.0).filter(|_| is_curved).chain([0.0]);
            let share = Some(span(device, t) / all).filter(|share| share.is_normal()).unwrap_or(1.0);
            (share, Curve::sampled(range, corners, |supply| wear(supply) - planned.bus_price))
        };
        let slots = (0..if is_closed { outlook.plan_slots } else { outlook.planned.len() }).map(slot).collect();
        let (energy, steep) = (&formulation.variables[state.variable], merit.lost_load * outlook.hours / state.gain());
        Some(Self { outlook, merit, d, device, state, energy, range: (0.0, store.capacity), steep, slots, is_closed })
    }

    /// A guide is no bound. Past the outlook, a load needs what the longer plan has it hold.
    fn bounds(&self, t: usize) -> (f64, f64) {
        let is_guided = self.energy.target().is_some_and(|target| target.is_guide);
        let (low, high) = if is_guided { (self.energy.low[t], self.energy.high[t]) } else { self.energy.bounds(t) };
        let is_open_end = t + 1 == self.slots.len() && !self.is_closed && self.device.kind.role == Role::Load;
        (if is_open_end { low.max(self.planned_energy(t).min(high)) } else { low }, high)
    }

    fn planned_energy(&self, t: usize) -> f64 {
        self.outlook.planned[t].0.devices[self.d].energy
    }

    pub fn viable(&self) -> (f64, f64) {
        self.device.formulation.viable(self.state, self.slots.len(), |t| self.bounds(t))[0]
    }

    /// Of the hours after the last slot: a stated value, or else the dearest price under the plan and the cheapest over it.
    fn final_cost(&self) -> Curve {
        let (last, hours) = (self.slots.len() - 1, self.outlook.hours);
        if self.is_closed {
            let (input, effect) = &self.state.inputs[0];
            let unpaid = self.device.formulation.variables[*input].unpaid.as_slice();
            return Curve::line(self.range, unpaid[unpaid.len() - 1] * hours / effect[last]);
        }
        let (level, (cheapest, dearest)) = (self.planned_energy(last), self.merit.prices);
        let per_energy = hours / self.state.gain();
        Curve::sampled(self.range, [level], |energy| -per_energy * if energy < level { dearest } else { cheapest })
    }

    /// Of the hours after the present slot, by its energy then.
    pub fn cost(&self, member: usize, sites: &[Site]) -> Curve {
        let (mut cost, resolution) =
            (self.final_cost(), RESOLUTION * self.merit.typical * self.outlook.hours / self.state.gain());
        for t in (1..self.slots.len()).rev() {
            let drain = self.outlook.value(Some(self.d), member, t).map(|power| -self.outlook.hours * power);
            let before = cost.within(self.bounds(t), self.steep).convolved(&self.use_cost(t, &sites[t]), resolution);
            cost = match self.state.keep[t] {
                0.0 => Curve::line(self.range, 0.0),
                keep => before.of_argument(keep, drain.unwrap_or(self.state.offset[t])).within(self.range, self.steep),
            };
        }
        cost.within(self.bounds(0), self.steep).within(self.range, self.steep)
    }

    /// The cost of slot `t`, by the energy that is drawn from the store.
    fn use_cost(&self, t: usize, site: &Site) -> Curve {
        let ((share, wear), planned) = (&self.slots[t], self.outlook.planned[t].0.devices[self.d].supply);
        let ((mut low, mut high), mut clipped) = ((wear.start, wear.end()), 0.0);
        for inverter in site.inverters.iter().filter(|inverter| inverter.members.contains(&self.d)) {
            low = (planned + share * inverter.room.0).clamp(low, high);
            high = (planned + share * inverter.room.1).clamp(low, high);
            clipped = (share * inverter.clipped).min(high - low);
        }
        let (lost_load, need) = (self.merit.lost_load, |supply: f64| site.need - (supply - planned) / share);
        let others = site.cost.within((need(high), need(low + clipped)), lost_load);
        let mut others = others.of_argument(-1.0 / share, need(0.0)).times(*share);
        if clipped > 0.0 {
            others = others.convolved(&Curve::line((-clipped, 0.0), 0.0), 0.0);
        }
        let mut cost = wear.within((low, high), lost_load).plus(&others);
        // From supply to energy. Its own cost has a corner at zero, so no piece lies on both sides.
        let variables = &self.device.formulation.variables;
        let per_supply = |supply: f64| {
            let mut inputs = self.state.inputs.iter().filter(|(input, _)| variables[*input].supply() * supply > 0.0);
            inputs.next().map_or(self.state.gain(), |(_, effect)| effect[t].abs())
        };
        let (taken, given, mut from) = (per_supply(-1.0), per_supply(1.0), low);
        for piece in &mut cost.pieces {
            let factor = if from + piece.width / 2.0 < 0.0 { taken } else { given };
            from += piece.width;
            (piece.width, piece.slope) = (piece.width * factor, piece.slope * self.outlook.hours / factor);
        }
        cost.start = low * if low < 0.0 { taken } else { given };
        cost.sorted()
    }

    /// With few pieces, and those where the present slot can take it. No energy is worth shedding demand for.
    pub fn simplified(&self, cost: Curve) -> Curve {
        let formulation = &self.device.formulation;
        let (rest, (least, most)) = (self.state.drift(0, self.state.initial), formulation.input_range(self.state, 0));
        let reach = ((rest + least).clamp(0.0, self.range.1), (rest + most).clamp(0.0, self.range.1));
        let largest = self.state.inputs.iter().fold(0.0, |most: f64, (_, effect)| most.max(effect[0].abs()));
        let mut cost = cost.within(reach, 0.9 * self.merit.lost_load * self.outlook.hours / largest).coarsened(PIECES);
        if let [first, ..] = &mut cost.pieces[..] {
            first.width += std::mem::take(&mut cost.start);
        }
        if let Some(last) = cost.pieces.last_mut() {
            last.width += self.range.1 - reach.1;
        }
        cost
    }
}
