//! The order in which one microgrid takes up the difference between its plan and reality, in one slot.

use crate::model::Role;
use crate::scenario::Balancing;

/// Smaller imbalances, relative to the powers in play, are rounding.
pub const ROUNDING: f64 = 1e-9;

/// A supply of power and how far it can move.
#[derive(Clone)]
pub struct Lever {
    /// `None` for the purchase.
    pub role: Option<Role>,
    pub value: f64,
    /// Its bounds at each [`Reach`].
    pub bounds: [(f64, f64); 3],
    /// Its place in the merit order.
    pub marginal_cost: f64,
    pub switch: Option<Switch>,
}

/// Of a source that may be off.
#[derive(Clone, Copy)]
pub struct Switch {
    pub on: bool,
    /// The lever's bounds if it is switched.
    pub otherwise: [(f64, f64); 3],
    /// Whether its times and its ramp allow that.
    pub is_free: bool,
    /// What being on costs per hour in this slot, with any start.
    pub cost: f64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// As far as leaves the plan's next setpoint within its ramp.
    Planned,
    Physical,
    /// Beyond its ramp; for a load, into a shortfall.
    Emergency,
}

impl Lever {
    pub fn new(role: Option<Role>, value: f64, (low, high): (f64, f64)) -> Self {
        Self { role, value: value.clamp(low, high), bounds: [(low, high); 3], marginal_cost: 0.0, switch: None }
    }

    fn room(&self, reach: Reach, direction: f64) -> f64 {
        let (low, high) = self.bounds[reach as usize];
        (if direction > 0.0 { high - self.value } else { self.value - low }).max(0.0)
    }

    fn shift(&mut self, reach: Reach, amount: f64) {
        let (low, high) = self.bounds[reach as usize];
        self.value = (self.value + amount).clamp(low.min(self.value), high.max(self.value));
    }
}

/// A limit on the sum of some levers.
#[derive(Clone)]
pub struct Group {
    pub members: Vec<usize>,
    pub bounds: (f64, f64),
}

impl Group {
    /// How far the sum can move in `direction`; negative if it is already beyond.
    fn room(&self, levers: &[Lever], direction: f64) -> f64 {
        let sum: f64 = self.members.iter().map(|&k| levers[k].value).sum();
        if direction > 0.0 { self.bounds.1 - sum } else { sum - self.bounds.0 }
    }
}

/// Moves the `chosen` levers by `amount` in all, and returns what they could not take. The cheapest rise first and
/// the dearest fall first; those that cost the same move in proportion to the room that they and their groups have.
fn pull(levers: &mut [Lever], mut chosen: Vec<usize>, groups: &[Group], reach: Reach, mut amount: f64) -> f64 {
    let costs: Vec<f64> = levers.iter().map(|lever| amount.signum() * lever.marginal_cost).collect();
    chosen.sort_by(|&a, &b| costs[a].total_cmp(&costs[b]));
    for equals in chosen.chunk_by(|&a, &b| costs[a] == costs[b]) {
        let mut rooms: Vec<f64> = equals.iter().map(|&k| levers[k].room(reach, amount)).collect();
        for group in groups {
            let inside: Vec<usize> = (0..equals.len()).filter(|&i| group.members.contains(&equals[i])).collect();
            let (wanted, allowed) =
                (inside.iter().map(|&i| rooms[i]).sum::<f64>(), group.room(levers, amount).max(0.0));
            inside.into_iter().filter(|_| wanted > allowed).for_each(|i| rooms[i] *= allowed / wanted);
        }
        let room: f64 = rooms.iter().sum();
        let moved = amount.clamp(-room, room);
        for (&k, own) in equals.iter().zip(rooms).filter(|_| room > 0.0) {
            levers[k].shift(reach, if room.is_finite() { own / room * moved } else { moved });
        }
        amount -= moved;
    }
    amount
}

/// One microgrid in one slot.
#[derive(Clone)]
pub struct Operation {
    demand: f64,
    may_shed: bool,
    rule: Balancing,
    planned_purchase: f64,
    /// The named devices, the shedding and last the purchase.
    pub levers: Vec<Lever>,
    groups: Vec<Group>,
    /// Power that nothing can take, which crosses the connection beyond its limit.
    overload: f64,
    left_setpoints: bool,
    broke_ramp: bool,
    started: bool,
    stopped_early: bool,
}

impl Operation {
    pub fn new(demand: f64, may_shed: bool, rule: Balancing, levers: Vec<Lever>, groups: Vec<Group>) -> Self {
        let planned_purchase = levers[levers.len() - 1].value;
        let mut operation = Self {
            demand,
            may_shed,
            rule,
            planned_purchase,
            levers,
            groups,
            overload: 0.0,
            left_setpoints: false,
            broke_ramp: false,
            started: false,
            stopped_early: false,
        };
        operation.fit_groups();
        operation.balance();
        operation
    }

    /// Brings each group within its bounds. Stores move first, so that little is curtailed.
    fn fit_groups(&mut self) {
        use Reach::{Emergency, Physical};
        let [free, stores, loads, fuel] = [Role::Curtailable, Role::Storage, Role::Load, Role::Dispatchable];
        let rising = [(free, Physical), (stores, Physical), (fuel, Physical), (loads, Physical), (loads, Emergency)];
        let falling = [(stores, Physical), (loads, Physical), (fuel, Physical), (free, Physical), (fuel, Emergency)];
        for group in &self.groups {
            for (direction, order) in [(1.0, rising), (-1.0, falling)] {
                for (role, reach) in order {
                    let excess = -group.room(&self.levers, -direction);
                    if excess > 0.0 {
                        let chosen =
                            group.members.iter().copied().filter(|&k| self.levers[k].role == Some(role)).collect();
                        pull(&mut self.levers, chosen, &self.groups, reach, direction * excess);
                    }
                }
            }
        }
    }

    fn purchase(&self) -> f64 {
        self.levers[self.levers.len() - 1].value
    }

    pub fn bought(&self) -> f64 {
        self.purchase() + self.overload
    }

    pub fn shed(&self) -> f64 {
        self.levers[self.levers.len() - 2].value
    }

    /// Starts a source before anything goes short, and stops one whose least output has nowhere to go.
    fn balance(&mut self) {
        if self.levers.iter().all(|lever| lever.switch.is_none()) {
            self.shift();
            return;
        }
        let (mut unshifted, mut switched) = (self.clone(), Vec::new());
        let mut lack = self.shift();
        while lack != 0.0 {
            let option = |(k, lever): (usize, &Lever)| {
                let switch =
                    lever.switch.filter(|x| x.on == (lack < 0.0) && (x.is_free || x.on) && !switched.contains(&k))?;
                let before = unshifted.switched(k, switch);
                let mut after = before.clone();
                let left = after.shift();
                let cost = lack.signum() * (switch.cost + lever.marginal_cost * before.levers[k].value.max(lack.abs()));
                let helps = if lack > 0.0 { (0.0..lack).contains(&left) } else { left > lack };
                helps.then_some(([f64::from(!switch.is_free), left.abs(), cost], k, before, after, left))
            };
            let options = unshifted.levers.iter().enumerate().filter_map(option);
            let Some((_, k, before, after, left)) = options.reduce(|a, b| if b.0 < a.0 { b } else { a }) else {
                return;
            };
            (unshifted, *self, lack) = (before, after, left);
            switched.push(k);
        }
    }

    fn switched(&self, k: usize, switch: Switch) -> Self {
        let mut other = self.clone();
        let lever = &mut other.levers[k];
        lever.switch = Some(Switch { on: !switch.on, otherwise: lever.bounds, ..switch });
        (lever.bounds, lever.value) = (switch.otherwise, switch.otherwise[Reach::Physical as usize].0);
        other.started |= !switch.on;
        other.stopped_early |= !switch.is_free;
        other.fit_groups();
        other
    }

    /// Moves the levers. Returns what was lacking before the last resorts, or if negative, what could not be placed.
    fn shift(&mut self) -> f64 {
        use Reach::{Emergency, Physical, Planned};
        let powers = self.levers.iter().map(|lever| lever.value);
        let (supply, size) = powers.fold((0.0, 0.0), |(sum, size), power| (sum + power, size + f64::abs(power)));
        let mut missing = self.demand - supply;
        let [shed, free, stores, loads, fuel] =
            [Role::Shedding, Role::Curtailable, Role::Storage, Role::Load, Role::Dispatchable].map(Some);
        let (grid, holds_meter) = (None, self.rule == Balancing::Stores);
        let first: &[_] = match (missing > 0.0, holds_meter) {
            (true, false) => &[grid, free, stores],
            (true, true) => &[free, stores, grid],
            (false, false) => &[shed, grid, stores],
            (false, true) => &[shed, stores, grid],
        };
        let then: &[_] = if missing > 0.0 {
            &[(fuel, Physical), (loads, Physical), (fuel, Emergency), (loads, Emergency), (shed, Physical)]
        } else {
            &[(fuel, Planned), (loads, Physical), (free, Physical), (fuel, Physical), (fuel, Emergency)]
        };
        let (matters, mut lack) = (|power: f64| power.abs() > ROUNDING * size, 0.0);
        for (role, reach) in first.iter().map(|&role| (role, Physical)).chain(then.iter().copied()) {
            if matters(missing) {
                lack = if reach == Emergency { missing.max(lack) } else { lack };
                let chosen = (0..self.levers.len()).filter(|&k| self.levers[k].role == role).collect();
                let rest = pull(&mut self.levers, chosen, &self.groups, reach, missing);
                self.left_setpoints |= (role == fuel || role == stores && !holds_meter) && matters(missing - rest);
                self.broke_ramp |= (role, reach) == (fuel, Emergency) && matters(missing - rest);
                missing = rest;
            }
        }
        self.overload = if matters(missing) { missing } else { 0.0 };
        if self.overload < 0.0 { self.overload } else { lack }
    }

    pub fn warnings(&self) -> impl Iterator<Item = &'static str> {
        let is_unpriced = !self.may_shed && self.shed() > 0.0;
        let warnings = [
            (self.left_setpoints, "batteries or generators left their setpoints, as the grid was at its limit"),
            (self.broke_ramp, "a generator went beyond its ramp_per_hour, as nothing else could keep the balance"),
            (self.started, "a generator ran beyond the plan, so that no demand was shed"),
            (
                self.stopped_early,
                "a generator stopped against its min_up_hours or ramp, as its output had nowhere to go",
            ),
            (is_unpriced, "demand was shed at no cost; give it a shed_price, or its cost is too low"),
            (self.overload != 0.0, "exported beyond its limit, as its generators could not go lower"),
        ];
        warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, warning)| warning)
    }
}

/// The plan fits the feeder, so those who left the plan give back the excess, in proportion to how far they left it.
pub fn share_feeder(operations: &mut [Operation], (low, high): (f64, f64)) {
    let total: f64 = operations.iter().map(Operation::purchase).sum();
    let excess = total - total.clamp(low, high);
    if excess.abs() <= ROUNDING * total.abs() {
        return;
    }
    let beyond_plan = |one: &Operation| (excess.signum() * (one.purchase() - one.planned_purchase)).max(0.0);
    let all_beyond: f64 = operations.iter().map(beyond_plan).sum();
    for operation in operations.iter_mut().filter(|operation| beyond_plan(operation) > 0.0) {
        let allowed = operation.purchase() - excess * beyond_plan(operation) / all_beyond.max(excess.abs());
        operation.levers.pop();
        operation.levers.push(Lever::new(None, allowed, (allowed, allowed)));
        operation.balance();
    }
}
