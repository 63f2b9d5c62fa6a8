//! The objective of a slot's program, as convex costs on top of the devices' own.

use crate::model::{Device, Formulation, Microgrid, Role, Row, RowTerm, Source, Variable};
use crate::operation::plan::{Planned, Setpoint};
use crate::operation::servable::LAST_RESORT;
use crate::operation::worth::{Curve, Worth};
use crate::scenario::Balancing;

/// Of equally cheap setpoints, this share of the dearest price picks the plan's.
const TIE: f64 = 1e-4;
/// Where a distance is minimised, it costs so many times the dearest price, which then only breaks ties.
const DISTANCE: f64 = 4.0;
/// The share of the dearest price by which shedding is cheaper for one who has left the plan.
const OWN_EXCESS: f64 = 0.01;

pub struct Steering {
    pub balancing: Balancing,
    pub hours: f64,
    /// The dearest price of energy, of anything but shedding, and of anything.
    pub energy_price: f64,
    pub dearest_supply: f64,
    pub dearest: f64,
    /// The lowest `shed_price`, but above zero.
    pub cheapest_shedding: f64,
}

impl Steering {
    /// `next` is the plan's slot after this one.
    pub fn steer(&self, grid: &mut Microgrid, planned: &Planned, next: Option<&Planned>, worths: &[Option<Worth>]) {
        let ((least, most), terms) = (grid.purchase_reach(0), planned.terms);
        let earning =
            terms.price + terms.slope * terms.purchase + grid.tariff_prices(0).map_or(0.0, |[_, price]| price);
        let rounding = TIE * self.energy_price;
        let exports_pay = earning >= if terms.slope > 0.0 { rounding } else { -rounding };
        let supplies = grid.devices.iter().zip(&planned.devices);
        let supply: f64 = supplies.map(|(device, x)| x.supply.min(device.formulation.rated_supply(0).1)).sum();
        let unforeseen = grid.demand[0] - terms.purchase - planned.shed - supply;
        for (d, setpoint) in planned.devices.iter().enumerate() {
            let (device, next) = (&mut grid.devices[d], next.map(|next| next.devices[d]));
            match (self.balancing, worths.get(d)) {
                (Balancing::Cost, Some(Some(worth))) => self.value(device, setpoint, worth),
                (Balancing::Cost, _) => {}
                _ => self.hold(device, d, setpoint, exports_pay),
            }
            self.keep_ramp(&mut device.formulation, d, setpoint, next);
            self.keep_state(&mut device.formulation, setpoint, next);
        }
        if let (Balancing::Stores, Some(any)) = (self.balancing, grid.devices.first_mut()) {
            // After the stores, and before the engines.
            let (purchase, price) = (planned.terms.purchase, 1.5 * DISTANCE * self.dearest);
            let range = (least.min(0.0) - (most - least), most.max(0.0) + (most - least));
            add(&mut any.formulation, Source::Purchase, &Curve::valley(range, (purchase, purchase), (price, price)));
        }
        let shedding = grid.devices.iter_mut().enumerate().rfind(|(_, device)| device.kind.role == Role::Shedding);
        if let Some((d, Device { formulation, .. })) = shedding {
            self.spare_demand(formulation, d, planned.shed, unforeseen);
        }
    }

    /// Shedding is the last resort, unless the plan chose it as cheaper than some supply. Under a shared limit, it falls
    /// on the lowest price, and there in proportion on those who need more than they planned.
    fn spare_demand(&self, shedding: &mut Formulation, d: usize, planned: f64, unforeseen: f64) {
        let (range, own_price) = (shedding.rated_supply(0), shedding.variables[0].linear[0]);
        let rank = (own_price / self.cheapest_shedding).clamp(1.0, LAST_RESORT);
        let (price, rise) = (rank * LAST_RESORT * self.dearest, OWN_EXCESS * self.dearest);
        let (chosen, own) = (f64::from(own_price < self.dearest_supply) * planned, planned + unforeseen.max(0.0));
        let slope = |shed: f64| f64::from(shed > chosen) * price + f64::from(shed > own) * rise;
        add(shedding, Source::Supply(d), &Curve::sampled(range, [chosen, own], slope));
        if let Some(excess) = shedding.variables.iter_mut().skip(1).find(|piece| piece.linear[0] == price) {
            excess.quadratic = rise / (2.0 * (own - chosen).max(TIE * range.1));
        }
    }

    fn value(&self, device: &mut Device, planned: &Setpoint, worth: &Worth) {
        let Some((state, store)) = device.store() else { return };
        let (energy, tie) = (state.variable, TIE * self.energy_price * self.hours / state.gain());
        // What could as well be given later is kept, in case it is needed more.
        let kept = planned.energy.max(state.initial);
        let pull = Curve::valley((0.0, store.capacity), (kept, kept), (tie, tie));
        for x in &mut device.formulation.variables {
            x.linear = (x.linear[0] - std::mem::take(&mut x.unpaid)[0]).into();
        }
        // Energy for which no member has a use is still better kept than spilt.
        let mut cost = worth.cost.plus(&pull);
        cost.pieces.iter_mut().filter(|piece| piece.slope.abs() < 2.0 * tie).for_each(|piece| piece.slope = -2.0 * tie);
        add(&mut device.formulation, Source::Own(energy), &cost.times(1.0 / self.hours));
    }

    /// Stores leave their setpoints first, then engines, then loads. Curtailing comes last, unless it is for the price.
    fn hold(&self, device: &mut Device, d: usize, planned: &Setpoint, exports_pay: bool) {
        let (range, price) = (device.formulation.rated_supply(0), DISTANCE * self.dearest);
        let (supply, below, above) = match device.kind.role {
            Role::Storage => (planned.supply, 1.0, 1.0),
            Role::Dispatchable => (planned.supply, 2.0, 2.0),
            Role::Curtailable if planned.curtailed > 0.0 && !exports_pay => (planned.supply, 8.0, 0.0),
            Role::Curtailable => (range.1, 8.0, 0.0),
            _ => (planned.supply, 4.0, 4.0),
        };
        let distance = Curve::valley(range, (supply, supply), (below * price, above * price));
        add(&mut device.formulation, Source::Supply(d), &distance);
    }

    /// An output stays within its ramp of the plan's next one.
    fn keep_ramp(&self, formulation: &mut Formulation, d: usize, planned: &Setpoint, next: Option<Setpoint>) {
        let step = match (&formulation.commitment, formulation.ramp()) {
            (Some(rules), _) if planned.is_on => Some(rules.leap(0)).filter(|leap| leap.is_finite()),
            (None, Some((_, change))) => Some(-formulation.variables[change].low[0]),
            _ => None,
        };
        if let (Some(step), Some(Setpoint { supply, .. })) = (step, next) {
            let (reach, price) = ((supply - step, supply + step), 2.0 * self.energy_price);
            add(formulation, Source::Supply(d), &Curve::valley(formulation.rated_supply(0), reach, (price, price)));
        }
    }

    /// A source that the plan needs next must start again, or cannot. One that it does not need must stay on a while.
    fn keep_state(&self, formulation: &mut Formulation, planned: &Setpoint, next: Option<Setpoint>) {
        let Some(rules) = &formulation.commitment else { return };
        let binary = &formulation.variables[rules.on];
        let ([running, start], one) = (formulation.switching_costs(), binary.binary.map_or(1.0, |binary| binary.one));
        let weight =
            if self.balancing == Balancing::Cost { TIE * self.energy_price } else { 2.0 * DISTANCE * self.dearest };
        let missed = |next: Setpoint| start + f64::from(rules.down > 1) * self.energy_price * next.supply.abs();
        let cost = match (planned.is_on, next.filter(|next| next.is_on)) {
            (true, next) => -next.map_or(0.0, missed) / one - weight,
            (false, _) => f64::from(!rules.initial.on) * running * (rules.up - 1) as f64 / one + weight,
        };
        let on = &mut formulation.variables[rules.on];
        on.linear = (on.linear[0] + cost).into();
    }
}

/// Adds a cost per hour of one quantity, as a variable for each piece.
fn add(formulation: &mut Formulation, source: Source, cost: &Curve) {
    if cost.pieces.iter().all(|piece| piece.slope == 0.0) {
        return;
    }
    let term = |source, factor: f64| RowTerm { source, lag: 0, factor: factor.into() };
    let mut terms = vec![term(source, 1.0)];
    for piece in &cost.pieces {
        terms.push(term(Source::Own(formulation.variables.len()), -1.0));
        formulation.variables.push(Variable {
            high: piece.width.into(),
            linear: piece.slope.into(),
            ..Variable::default()
        });
    }
    formulation.rows.push(Row { terms, low: cost.start.into(), high: cost.start.into() });
}
