//! The reactive power `Q` of a device or an inverter whose active power is `P`.
//!
//! ```text
//! P² + Q² ≤ apparent_max²        |Q| ≤ tan(arccos(power_factor_min))·|P|        cost per hour = cost_reactive·|Q|
//! ```
//!
//! An inscribed polygon stands for the circle. Where `P` has either sign, `|P|` is the sum of a pair that exclude each other.

use std::f64::consts::FRAC_PI_2;

use schemars::JsonSchema;
use serde::Deserialize;

use super::inverter;
use super::kind::READING_SLACK;
use crate::fields::{Builder, Place, Series, figure};
use crate::model::{Device, Formulation, Kind, PerSlot, Port, Product, Role, Row, RowTerm, Source, Variable};

pub(super) const OF_DEVICE: &Kind = &Kind::part(Kind::REACTIVE, "reactive", Role::Reactive);
pub(super) const OF_INVERTER: &Kind = &Kind::part(Kind::INVERTERS, "inverter", Role::Reactive);

/// The widest angle of a side, which loses under 0.5% of the rating.
const SIDE: f64 = FRAC_PI_2 / 8.0;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct ReactiveKeys {
    /// With it, the device chooses its reactive power, within this apparent power.
    #[schemars(extend("minimum" = 0))]
    apparent_max: Option<Series>,
    /// The least power factor. Default: any.
    #[schemars(range(min = 0, max = 1))]
    power_factor_min: Option<f64>,
    /// The price of reactive energy, given or taken. Default 0.
    #[schemars(range(min = 0))]
    cost_reactive: Option<f64>,
}

impl ReactiveKeys {
    /// The parts for these `members` of `devices`: a limit on `P` if their ratings need one, and `Q`.
    pub(super) fn build(
        &self,
        (kind, name): (&'static Kind, &str),
        (members, devices): (&[usize], &[Device]),
        builder: &mut Builder,
        place: Place,
    ) -> Vec<Device> {
        let Some(apparent_max) = &self.apparent_max else {
            let given = [("power_factor_min", self.power_factor_min), ("cost_reactive", self.cost_reactive)];
            for (key, _) in given.into_iter().filter(|(_, value)| value.is_some()) {
                builder.refuse(place.key(key), "is of no use without `apparent_max`; give that too, or leave it out");
            }
            return Vec::new();
        };
        let (place, slots) = (place.key("apparent_max"), builder.sampler.horizon.slots);
        let (rating, behind) =
            (builder.most(place, (Some(apparent_max), None)), || members.iter().map(|&d| &devices[d]));
        if behind().all(|device| device.kind.flows.iter().all(|flow| !flow.supplies)) {
            builder.refuse(place, "is for a generator, battery, renewable or vehicle, or their inverter; leave it out");
            return Vec::new();
        }
        let range = |t| behind().map(|x| x.formulation.rated_supply(t)).fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        let ranges: Vec<(f64, f64)> = (0..slots).map(range).collect();
        let rules = devices[members[0]].formulation.commitment.as_ref().filter(|_| kind == OF_DEVICE);
        let least = |t: usize| rules.map_or(ranges[t].0, |rules| rules.min[t]);
        if let Some(t) = (0..slots).find(|&t| least(t) > rating[t]) {
            let (rating, least) = (figure(rating[t]), figure(least(t)));
            builder.refuse(place, format!("is {rating} in slot {t}, below its least power of {least}; raise it"));
        }
        let is_over = (0..slots).any(|t| ranges[t].1.max(-ranges[t].0) > rating[t]);
        let limit = is_over.then(|| inverter::device(name, members, &rating, rating.clone()));
        let each = |value: &dyn Fn(usize) -> f64| PerSlot::from((0..slots).map(value).collect::<Vec<_>>());
        let is_away = |t: usize| ranges[t] == (0.0, 0.0) && behind().all(|device| device.kind.role == Role::Load);
        let rating = each(&|t| if is_away(t) { 0.0 } else { rating[t] });
        // A source that is off gives none, and one that is on has at least its `min`.
        let switched = rules
            .filter(|_| ranges[0].0 >= 0.0)
            .map(|x| each(&|t| rating[t] / x.min[t].max(READING_SLACK * rating[t])));
        let angle = self.power_factor_min.map_or(FRAC_PI_2, f64::acos);
        let ratio = (angle < FRAC_PI_2).then(|| angle.tan().into()).or(switched.map(|x| x.map(|x| x.max(0.0))));
        let formulation = self.formulation(members, &ranges, (&rating, angle), ratio);
        limit.into_iter().chain([Device { owner: Some(members[0]), ..Device::new(name, kind, formulation) }]).collect()
    }

    /// `ratio` is the most `|Q|` for each unit of `|P|`.
    fn formulation(
        &self,
        members: &[usize],
        ranges: &[(f64, f64)],
        (rating, angle): (&PerSlot, f64),
        ratio: Option<PerSlot>,
    ) -> Formulation {
        let each = |value: &dyn Fn(usize) -> f64| PerSlot::from((0..ranges.len()).map(value).collect::<Vec<_>>());
        let largest = |t: usize| ranges[t].1.max(-ranges[t].0);
        let most = each(&|t| {
            (rating[t] * angle.sin()).min(ratio.as_ref().map_or(f64::INFINITY, |ratio| ratio[t] * largest(t)))
        });
        let reactive = |factor: f64| Variable {
            high: most.clone(),
            linear: self.cost_reactive.unwrap_or(0.0).into(),
            port: Some(Port { product: Product::ReactivePower, bus: None, factor }),
            ..Variable::default()
        };
        let mut formulation = Formulation { variables: [1.0, -1.0].map(reactive).into(), ..Formulation::default() };
        let term = |source, factor: PerSlot| RowTerm { source, lag: 0, factor };
        let (gives, takes) = (ranges.iter().any(|range| range.1 > 0.0), ranges.iter().any(|range| range.0 < 0.0));
        let mut size: Vec<(Source, f64)> =
            members.iter().map(|&d| (Source::Supply(d), if takes { -1.0 } else { 1.0 })).collect();
        if gives && takes {
            let part = |high: PerSlot| Variable { high, ..Variable::default() };
            formulation
                .variables
                .extend([each(&|t| ranges[t].1.max(0.0)), each(&|t| (-ranges[t].0).max(0.0))].map(part));
            let terms = size
                .iter()
                .chain(&[(Source::Own(2), 1.0), (Source::Own(3), -1.0)])
                .map(|&(x, sign)| term(x, sign.into()));
            formulation.rows.push(Row { terms: terms.collect(), low: 0.0.into(), high: 0.0.into() });
            formulation.exclusions.extend(ratio.is_some().then_some([2, 3]));
            size = vec![(Source::Own(2), 1.0), (Source::Own(3), 1.0)];
        }
        let row = |active: PerSlot, reactive: f64, high: PerSlot| {
            let terms = size.iter().map(|&(source, sign)| term(source, active.map(|factor| sign * factor)));
            let terms = terms.chain([0, 1].map(|own| term(Source::Own(own), reactive.into()))).collect();
            Row { terms, low: f64::NEG_INFINITY.into(), high }
        };
        formulation.rows.extend(ratio.as_ref().map(|ratio| row(ratio.map(|ratio| -ratio), 1.0, 0.0.into())));
        let sides = (angle / SIDE).ceil();
        for side in 0..sides as usize {
            let ((sin, cos), reach) = (((side as f64 + 0.5) * angle / sides).sin_cos(), (angle / sides / 2.0).cos());
            let can_bind = |t: usize| cos * largest(t) + sin * most[t] > reach * rating[t];
            if (0..ranges.len()).any(can_bind) {
                formulation.rows.push(row(
                    cos.into(),
                    sin,
                    each(&|t| if can_bind(t) { reach * rating[t] } else { f64::INFINITY }),
                ));
            }
        }
        formulation
    }
}
