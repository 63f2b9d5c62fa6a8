//! A source whose output `p` is chosen.
//!
//! ```text
//! min[t] ≤ p[t] ≤ max[t]        |p[t] − p[t−1]| ≤ ramp_per_hour · hours
//! cost per hour = cost_quadratic·p² + cost_linear[t]·p + cost_fixed
//! ```
//!
//! A committable one may also be off; see [`crate::model::Commitment`].

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::kind::{DeviceTable, Handover, READING_SLACK, RunningCost};
use super::switching::{self, OnOff, Reading, Switching, SwitchingKeys};
use crate::fields::limits::MAX_NAME;
use crate::fields::{Adviser, Builder, Place, Range, Series, Values, figure};
use crate::model::{Device, Flow, Formulation, Horizon, Kind, Output, PerSlot, Role, State, Variable, rounded};

const POWER: usize = 0;
const CHANGE: usize = 1;

/// The kind of a generator that is always on, whose only output is its power.
const ALWAYS_ON: &Kind = &Kind { outputs: GeneratorTable::KIND.outputs.split_at(1).0, ..*GeneratorTable::KIND };

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GeneratorTable {
    /// Its name in messages and tables.
    #[schemars(length(min = 1, max = MAX_NAME))]
    pub name: String,
    /// The least output. Default 0.
    #[schemars(extend("minimum" = 0))]
    pub min: Option<Series>,
    /// The most output.
    #[schemars(extend("minimum" = 0))]
    pub max: Series,
    /// The cost per hour and squared power.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub cost_quadratic: f64,
    /// The cost per unit of energy; negative under a subsidy. Default 0.
    pub cost_linear: Option<Series>,
    /// The cost per hour, whatever the output; if it is committable, only while it is on.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub cost_fixed: f64,
    /// The most that the output changes in an hour. Default: no limit.
    #[schemars(range(min = 0))]
    pub ramp_per_hour: Option<f64>,
    /// The output before the first slot. Default: the first slot is free.
    #[schemars(range(min = 0))]
    pub power_initial: Option<f64>,
    /// The mass that it emits for each unit of energy.
    emissions: Option<Series>,
    #[serde(flatten)]
    switching: SwitchingKeys,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct GeneratorUpdate {
    /// The output before the first slot.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub power: Option<f64>,
    /// The least output.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min: Option<Values>,
    /// The most output.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max: Option<Values>,
    /// The cost per unit of energy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cost_linear: Option<Values>,
    /// Whether it is on before the first slot, if it is committable. Default: by `power`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on: Option<OnOff>,
    /// For how long it has been so. Default: for long.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hours_in_state: Option<f64>,
}

impl GeneratorTable {
    fn initial_state(&self) -> Reading {
        let on = self.switching.on_initial.unwrap_or(self.power_initial.is_some_and(|power| power > 0.0));
        Reading { on, hours_in_state: self.switching.hours_in_state, power: self.power_initial }
    }

    /// A plan's readings replace the scenario's initial state as a whole.
    fn reading(&self, new: &GeneratorUpdate, rating: f64) -> Reading {
        let power = new.power.map(|power| power.max(0.0));
        match new.on.and_then(OnOff::is_on).or(power.map(|power| power > switching::on_above(rating))) {
            Some(on) => Reading { on, hours_in_state: new.hours_in_state, power },
            None => {
                Reading { hours_in_state: new.hours_in_state.or(self.switching.hours_in_state), ..self.initial_state() }
            }
        }
    }
}

impl DeviceTable for GeneratorTable {
    type Update = GeneratorUpdate;

    const READINGS: &[&str] = &["power", "on", "hours_in_state"];
    const KIND: &Kind = &Kind {
        table: "generators",
        name: "generator",
        role: Role::Dispatchable,
        costs: Some("Generators"),
        outputs: &[
            Output { name: Kind::POWER, meaning: "The power that it gives.", variable: None },
            switching::outputs(1)[0],
            switching::outputs(1)[1],
        ],
        flows: &[Flow {
            key: "generators",
            label: "generators",
            colour: "#e69f00",
            heading: "generated",
            supplies: true,
        }],
    };

    fn name(&self) -> &str {
        &self.name
    }

    fn build(&self, new: &GeneratorUpdate, builder: &mut Builder, place: Place) -> Device {
        let horizon = builder.sampler.horizon;
        let min = builder.least(place.key("min"), (self.min.as_ref(), new.min.as_ref()));
        let max = builder.rating(place.key("max"), (Some(&self.max), new.max.as_ref()), None);
        self.switching.check((new.on, new.hours_in_state), builder, place);
        // A committable generator is out of service in such slots.
        let may_be_out =
            self.switching.committable && (max.peak() == 0.0 || new.max.is_some() || matches!(max, PerSlot::Each(_)));
        if let Some(slot) = (0..horizon.slots).find(|&t| min[t] > max[t] && !may_be_out) {
            let (min, max) = (figure(min[slot]), figure(max[slot]));
            builder.refuse(place.key("min"), format!("is {min} in slot {slot}, above the max of {max}; lower it"));
        }
        if let Some(power) = new.power {
            // A meter shows a generator at rest as slightly negative.
            let is_at_rest = power < 0.0 && -power <= READING_SLACK * max.peak();
            if !is_at_rest && let Err(cause) = Range::NOT_NEGATIVE.check(power) {
                builder.refuse(place.key("power"), cause);
            }
        }
        let generator = Generator {
            min,
            max,
            cost: RunningCost { quadratic: self.cost_quadratic, linear: 0.0, fixed: self.cost_fixed },
            ramp_per_hour: self.ramp_per_hour.unwrap_or(f64::INFINITY),
            power_initial: new.power.map(|power| power.max(0.0)).or(self.power_initial),
        };
        let mut device = if self.switching.committable {
            let reading = self.reading(new, builder.sampler.peak(&self.max));
            generator.committable(&self.name, self.switching.switching(reading), horizon)
        } else {
            generator.device(&self.name, horizon)
        };
        let fuel = (self.cost_linear.as_ref(), new.cost_linear.as_ref());
        device.formulation.variables[POWER].linear =
            builder.series(place.key("cost_linear"), fuel, Range::ANY, Some(0.0));
        let emissions = |series| builder.series(place.key("emissions"), (Some(series), None), Range::ANY, None);
        device.emissions = self.emissions.as_ref().map(emissions);
        let has_state = new.on.is_some() || new.power.is_some();
        device.warnings.extend(self.switching.missing_reading(has_state, new.hours_in_state, builder));
        device
    }

    fn advise(&self, adviser: &mut Adviser, place: Place) {
        adviser.power(place.key("max"), Some(&self.max));
        adviser.price(place.key("cost_linear"), adviser.peak(self.cost_linear.as_ref()));
    }

    fn initial(&self) -> Option<GeneratorUpdate> {
        let (on, hours_in_state) = (Some(OnOff::Flag(self.initial_state().on)), self.switching.hours_in_state);
        self.switching.committable.then(|| GeneratorUpdate { on, hours_in_state, ..GeneratorUpdate::default() })
    }

    fn max_while_on(&self) -> Option<&Series> {
        self.switching.committable.then_some(&self.max)
    }

    fn resume(&self, update: &mut GeneratorUpdate, handover: Handover) {
        let Some(standing) = handover.standing else { return };
        let by_power = update.power.map(|power| power > switching::on_above(handover.sampler.peak(&self.max)));
        (update.on, update.hours_in_state) =
            self.switching.resume((update.on, update.hours_in_state), by_power, handover);
        let is_as_carried = standing.running.is_none_or(|was| update.on.and_then(OnOff::is_on) == Some(was.on));
        update.power = update.power.or(is_as_carried.then_some(standing.power.max(0.0)));
    }
}

/// A generator in one horizon.
#[derive(Clone, Debug)]
pub struct Generator {
    pub min: PerSlot,
    pub max: PerSlot,
    pub cost: RunningCost,
    pub ramp_per_hour: f64,
    /// Output before the first slot; without it the first slot is free.
    pub power_initial: Option<f64>,
}

impl Generator {
    /// Its state before the first slot is the reading's.
    pub fn committable(self, name: &str, switching: Switching, horizon: Horizon) -> Device {
        let (power, hours) = (self.cost.variable(self.max.clone(), 1.0), horizon.hours());
        let commitment = switching.commitment(self.min, self.max, self.ramp_per_hour * hours, horizon);
        let costs = [self.cost.fixed, switching.cost_start / hours];
        let base = Formulation { variables: vec![power], ..Formulation::default() };
        Device::new(name, GeneratorTable::KIND, commitment.switch(base, costs, horizon.slots))
    }

    pub fn device(self, name: &str, horizon: Horizon) -> Device {
        let step = self.ramp_per_hour * horizon.hours();
        let outputs = self.min.as_slice().iter().chain(self.max.as_slice()).chain(&self.power_initial);
        let (low, high) = outputs.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &x| (x.min(low), x.max(high)));
        let power = Variable { low: self.min, ..self.cost.variable(self.max, 1.0) };
        let formulation = Formulation { variables: vec![power], fixed_cost: self.cost.fixed, ..Formulation::default() };
        let mut device = Device::new(name, ALWAYS_ON, formulation);
        if step < high - low {
            device.warnings = add_ramp(&mut device.formulation, step, self.power_initial, horizon.slots);
        }
        device
    }
}

/// `max` always holds, since an outage does not wait for a ramp. `min` yields to the ramp. Returns the warnings.
fn add_ramp(formulation: &mut Formulation, step: f64, before: Option<f64>, slots: usize) -> Vec<String> {
    let inputs = vec![(CHANGE, 1.0.into())];
    let mut state = State { variable: POWER, initial: 0.0, keep: 1.0.into(), inputs, offset: 0.0.into() };
    formulation.variables.push(Variable { low: (-step).into(), high: step.into(), ..Variable::default() });
    let viable = formulation.viable(&state, slots, |t| formulation.variables[POWER].bounds(t));
    let [power, change] = &mut formulation.variables[..] else { unreachable!("both were just added") };
    let (size, mut warnings) = (power.high.peak().max(step), Vec::new());
    let (start, dust) = (before.map(|before| before.min(viable[0].1 + step)), 1e-8 * size);
    if let Some(before) = before.filter(|&before| before > viable[0].1 + step + dust) {
        let before = rounded(before);
        warnings.push(format!(
            "its output of {before} cannot ramp down to max in time; it drops faster than ramp_per_hour"
        ));
    }
    let (mut highest, mut late) = (start.unwrap_or(f64::INFINITY), false);
    for (t, range) in viable.into_iter().enumerate() {
        highest = range.1.min(highest + step);
        late |= power.low[t] > highest + dust;
        power.low.set(t, power.low[t].min(highest), slots);
    }
    warnings.extend(late.then(|| "it cannot ramp up to min in time; it comes as near as ramp_per_hour allows".into()));
    state.initial = start.unwrap_or(power.low[0]);
    if start.is_none() {
        // Wider than the output's own bounds, so that these never bind with them.
        change.high.set(0, power.high[0] - power.low[0] + step, slots);
    }
    formulation.state = Some(state);
    warnings
}
