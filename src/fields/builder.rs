//! A key's value in one horizon: the plan's if it has one, else the scenario's, else the default.

use indexmap::IndexMap;

use super::calendar::Summary;
use super::fault::{Fault, Place, figure, suggestion};
use super::range::Range;
use super::series::{Forecast, Series, Values, fitted};
use super::window::Sampler;
use crate::model::PerSlot;

/// Gathers every fault on its way. A series at fault becomes NaN, which passes every later comparison.
pub struct Builder<'a> {
    pub sampler: Sampler<'a>,
    pub faults: Vec<Fault>,
    /// Whether a series may be absent: a simulator may send it, or a study may start after a file's gap.
    pub lenient: bool,
    /// Holds after a run's first horizon, when the scenario's initial state is out of date.
    pub expects_readings: bool,
    /// A step's arrays run from its slot on, and may have any length.
    pub is_step: bool,
    /// Whether the rolling loop chooses the end of a store for which none is stated.
    pub has_open_end: bool,
    /// Whether prices and limits that have a forecast are known only for the first slot.
    pub is_uncertain: bool,
}

/// The scenario's series and the plan's values for one key.
pub type Sources<'a> = (Option<&'a Series>, Option<&'a Values>);

impl<'a> Builder<'a> {
    pub fn new(sampler: Sampler<'a>) -> Self {
        Self {
            sampler,
            faults: Vec::new(),
            lenient: false,
            expects_readings: false,
            is_step: false,
            has_open_end: false,
            is_uncertain: false,
        }
    }

    pub fn refuse(&mut self, place: Place, message: impl Into<String>) {
        self.faults.push(place.fault(message));
    }

    /// Refuses a plan's number if it is negative.
    pub fn not_negative(&mut self, place: Place, value: Option<f64>) {
        if let Some(Err(cause)) = value.map(|value| Range::NOT_NEGATIVE.check(value)) {
            self.refuse(place, cause);
        }
    }

    /// Refuses the forecast and the past of a series. A step has taken them out by now.
    pub fn only_in_steps(&mut self, place: Place, key: &str, given: [&Option<Values>; 2]) {
        for (suffix, _) in ["forecast", "past"].into_iter().zip(given).filter(|(_, values)| values.is_some()) {
            self.refuse(
                place.key(&format!("{key}_{suffix}")),
                format!("belongs in a step; in a plan, `{key}` is the forecast"),
            );
        }
    }

    /// Builds each table with its update, and refuses updates that name none.
    pub fn each<T, U: Default>(
        &mut self,
        place: Place,
        tables: &[T],
        name: fn(&T) -> &str,
        updates: Option<&IndexMap<String, U>>,
        mut build: impl FnMut(&T, &U, &mut Self, Place),
    ) {
        let (none, mut used) = (U::default(), 0);
        for table in tables {
            let update = updates.and_then(|updates| updates.get(name(table))).inspect(|_| used += 1);
            build(table, update.unwrap_or(&none), self, place.key(name(table)));
        }
        if let Some(updates) = updates.filter(|updates| used < updates.len() && self.faults.is_empty()) {
            self.faults.extend(unknown_name(place, updates.keys(), &tables.iter().map(name).collect::<Vec<_>>()));
        }
    }

    pub fn series(&mut self, place: Place, sources: Sources, range: Range, default: Option<f64>) -> PerSlot {
        self.summarised(place, sources, (range, Summary::Mean), default)
    }

    /// A bound that is not negative, and by default none.
    pub fn most(&mut self, place: Place, sources: Sources) -> PerSlot {
        self.rating(place, sources, Some(f64::INFINITY))
    }

    /// The same, which must be given unless there is a `default`.
    pub fn rating(&mut self, place: Place, sources: Sources, default: Option<f64>) -> PerSlot {
        self.summarised(place, sources, (Range::NOT_NEGATIVE, Summary::Lowest), default)
    }

    /// A bound from below, by default zero.
    pub fn least(&mut self, place: Place, sources: Sources) -> PerSlot {
        self.summarised(place, sources, (Range::NOT_NEGATIVE, Summary::Highest), Some(0.0))
    }

    /// What a plan expects of a series whose true values are `actual`. An array from a step is its own forecast.
    pub fn expected(
        &mut self,
        place: Place,
        sources: Sources,
        actual: PerSlot,
        forecast: Option<&Forecast>,
    ) -> PerSlot {
        match (forecast.filter(|_| self.is_uncertain), sources) {
            (None, _) | (_, (_, Some(Values::Slots(_)))) => actual,
            (Some(Forecast::Given(series)), _) => self.series(place, (Some(series), None), Range::ANY, None),
            (Some(Forecast::History(_)), (Some(file @ Series::File(_)), _)) => {
                self.sampler.history(file).unwrap_or(actual[0].into())
            }
            (Some(Forecast::History(_)), _) => actual,
        }
    }

    /// The same, but the first slot is known.
    pub fn foreseen(
        &mut self,
        place: Place,
        sources: Sources,
        actual: PerSlot,
        forecast: Option<&Forecast>,
    ) -> PerSlot {
        let now = actual[0];
        let mut values = self.expected(place, sources, actual, forecast);
        values.set(0, now, self.sampler.horizon.slots);
        values
    }

    pub fn summarised(
        &mut self,
        place: Place,
        sources: Sources,
        (range, summary): (Range, Summary),
        default: Option<f64>,
    ) -> PerSlot {
        let slots = self.sampler.horizon.slots;
        let values = match (sources, default) {
            ((_, Some(Values::Constant(value))), _) => range.check(*value).map(|()| PerSlot::Same(*value)),
            ((_, Some(Values::Slots(values))), _) if self.is_step && !values.is_empty() => {
                range.check_all(values).map(|()| fitted(values, slots, self.sampler.slots_per_day()).into())
            }
            ((_, Some(Values::Slots(values))), _) if values.len() != slots => {
                Err(format!("has {} values; the horizon has {slots} slots", values.len()))
            }
            ((_, Some(Values::Slots(values))), _) => range.check_all(values).map(|()| values.clone().into()),
            ((Some(series), None), _) => self.sampler.summarised(series, summary),
            (_, Some(default)) => Ok(default.into()),
            _ => Err("is missing; give it in the scenario, or have the simulator send it with each plan".into()),
        };
        values.unwrap_or_else(|cause| {
            if !self.lenient {
                self.refuse(place, cause);
            }
            f64::NAN.into()
        })
    }

    /// A series with every slot written out.
    pub fn slots(&mut self, place: Place, sources: Sources, range: Range, default: Option<f64>) -> Vec<f64> {
        self.series(place, sources, range, default).into_vec(self.sampler.horizon.slots)
    }

    /// A series that is not negative.
    pub fn size(&mut self, place: Place, sources: Sources, default: Option<f64>) -> PerSlot {
        self.series(place, sources, Range::NOT_NEGATIVE, default)
    }

    /// A device's `min`, by default zero, and its `max`.
    pub fn least_and_most(&mut self, place: Place, min: Sources, max: Sources) -> (PerSlot, PerSlot) {
        let (min, max) = (self.least(place.key("min"), min), self.rating(place.key("max"), max, None));
        if let Some(slot) = (0..self.sampler.horizon.slots).find(|&t| min[t] > max[t]) {
            let (min, max) = (figure(min[slot]), figure(max[slot]));
            self.refuse(place.key("min"), format!("is {min} in slot {slot}, above the max of {max}; lower it"));
        }
        (min, max)
    }
}

/// The fault of the first name in `given` that is not `valid`.
pub fn unknown_name<'a>(place: Place, mut given: impl Iterator<Item = &'a String>, valid: &[&str]) -> Option<Fault> {
    let name = given.find(|name| !valid.contains(&name.as_str()))?;
    Some(place.key(name).fault(format!("is not in the scenario; {}", suggestion(name, valid))))
}
