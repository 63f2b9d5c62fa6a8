//! What a series may do next, from what it did on earlier days.
//!
//! A member follows one comparable day, moved towards the latest value by as much as such a deviation has lasted in
//! the past:
//!
//! ```text
//! member(t) = day(t) + correlation(t − now) · spread(t) / spread(now) · (latest − day(now))
//! ```

use crate::model::peak;
use crate::model::vector::dot;

/// The days of history that are used.
pub const DAYS: usize = 28;
pub const MEMBERS: usize = DAYS;
/// Working days and weekends are kept apart if that takes this share off the variance.
const WEEKLY: f64 = 0.05;
/// Until there are deviations to learn from, the share of one that is left after an hour.
const HOURLY_CORRELATION: f64 = 0.7;
/// A spread counts as at least this share of the widest, so that dawn says little of noon.
const LEAST_SPREAD: f64 = 0.1;

/// The days around the present slot.
pub struct Days {
    pub slots: usize,
    pub slot_hours: f64,
    /// The present slot's place in `is_weekend`.
    pub now: usize,
    pub is_weekend: Vec<bool>,
}

pub struct Ensemble<'a> {
    /// The present value last.
    values: &'a [f64],
    days: &'a Days,
    is_weekly: bool,
    /// By the slots since the first value, within a day.
    spread: Vec<f64>,
    /// By lead, up to a day.
    correlation: Vec<f64>,
}

impl<'a> Ensemble<'a> {
    pub fn new(values: &'a [f64], days: &'a Days) -> Self {
        let mut ensemble =
            Self { values, days, is_weekly: false, spread: vec![1.0; days.slots], correlation: Vec::new() };
        let ((pooled, variance), (apart, weekly_variance)) = (ensemble.deviations(false), ensemble.deviations(true));
        ensemble.is_weekly = weekly_variance < (1.0 - WEEKLY) * variance;
        if variance > 0.0 && values.len() >= 3 * days.slots {
            ensemble.learn(if ensemble.is_weekly { apart } else { pooled });
        } else {
            let left = |lead: usize| HOURLY_CORRELATION.powf(lead as f64 * days.slot_hours);
            ensemble.correlation = (0..=days.slots).map(left).collect();
        }
        ensemble
    }

    fn is_weekend(&self, index: usize) -> bool {
        self.days.is_weekend[self.days.now + 1 + index - self.values.len()]
    }

    /// Each value less the mean at its time of day, and an unbiased estimate of their variance.
    fn deviations(&self, is_weekly: bool) -> (Vec<f64>, f64) {
        let day = self.days.slots;
        let groups =
            (0..day).cycle().enumerate().map(|(i, time)| 2 * time + usize::from(is_weekly && self.is_weekend(i)));
        let groups: Vec<usize> = groups.take(self.values.len()).collect();
        let mut sums = vec![(0.0, 0.0); 2 * day];
        for (&group, value) in groups.iter().zip(self.values) {
            sums[group] = (sums[group].0 + value, sums[group].1 + 1.0);
        }
        let deviations: Vec<f64> =
            groups.iter().zip(self.values).map(|(&group, value)| value - sums[group].0 / sums[group].1).collect();
        let freedom = self.values.len() - sums.iter().filter(|sum| sum.1 > 0.0).count();
        let variance = dot(&deviations, &deviations) / freedom as f64;
        (deviations, variance)
    }

    fn learn(&mut self, mut deviations: Vec<f64>) {
        let day = self.days.slots;
        let squares = |time: usize| deviations.iter().skip(time).step_by(day).map(|x| x * x).sum::<f64>().sqrt();
        self.spread = (0..day).map(squares).collect();
        let least = LEAST_SPREAD * peak(&self.spread);
        deviations.iter_mut().zip(self.spread.iter().cycle()).for_each(|(x, spread)| *x /= spread.max(least));
        // Estimated at leads that double, and joined by straight lines.
        self.correlation = vec![1.0];
        while self.correlation.len() <= day {
            let (known, last) = (self.correlation.len() - 1, self.correlation[self.correlation.len() - 1]);
            let lead = (2 * known).clamp(1, day);
            let found = (dot(&deviations, &deviations[lead..]) / dot(&deviations, &deviations)).clamp(0.0, last);
            let steps = (1..=lead - known).map(|step| last + (found - last) * step as f64 / (lead - known) as f64);
            self.correlation.extend(steps);
        }
    }

    /// The earlier slots at the same time of a comparable day as the one so far ahead, the latest first.
    fn comparable(&self, lead: usize) -> Vec<usize> {
        let (day, slot) = (self.days.slots, self.values.len() - 1 + lead);
        let earlier = (lead / day + 1..=slot / day).map(|days| slot - days * day);
        let alike = earlier.clone().filter(|&i| self.is_weekend(i) == self.is_weekend(slot)).take(MEMBERS);
        let alike: Vec<usize> = alike.take_while(|_| self.is_weekly).collect();
        if alike.is_empty() { earlier.take(MEMBERS).collect() } else { alike }
    }

    /// By member, so many slots from the present one. `is_capped` keeps each under the most at its time of day.
    pub fn members(&self, slots: usize, is_capped: bool) -> Vec<Vec<f64>> {
        let (day, now) = (self.days.slots, self.values.len() - 1);
        let (latest, today) = (self.values[now], self.comparable(0));
        let spread_now = self.spread[now % day].max(LEAST_SPREAD * peak(&self.spread));
        let mut members = Vec::from_iter((0..MEMBERS).map(|_| Vec::with_capacity(slots)));
        for lead in 0..slots {
            let earlier = self.comparable(lead);
            let correlation = self.correlation.get(lead).copied().unwrap_or(0.0);
            let share = correlation * self.spread[(now + lead) % day] / spread_now;
            let most = earlier.iter().fold(f64::NEG_INFINITY, |most, &i| most.max(self.values[i]));
            for (k, member) in members.iter_mut().enumerate() {
                let of = |slots: &[usize]| slots.get(k % slots.len().max(1)).map_or(latest, |&i| self.values[i]);
                let value = of(&earlier) + share * (latest - of(&today));
                let is_over = is_capped && !earlier.is_empty() && value > most;
                member.push(if lead == 0 {
                    latest
                } else if is_over {
                    most
                } else {
                    value
                });
            }
        }
        members
    }
}
