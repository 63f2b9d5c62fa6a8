//! Lines up what earlier horizons have learnt with the slots of this one, by their time of day.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::model::Horizon;

pub const DAY_MINUTES: u32 = 24 * 60;

/// Where a horizon lies in time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Clock {
    /// Minutes from 1970-01-01 00:00 to the first slot, both on the local wall clock. Zero without a start time.
    pub local_minutes: i64,
}

impl Clock {
    /// Each slot's start, in minutes of a cycle of whole days that is long enough to tell the slots apart.
    pub fn times(self, horizon: Horizon) -> Vec<u32> {
        let (length, day) = (i64::from(horizon.slot_minutes), i64::from(DAY_MINUTES));
        // The hour that a clock change adds must not make a day count as two.
        let days = (horizon.slots as i64 * length - 61).max(0) / day + 1;
        let start = |slot: usize| (self.local_minutes + slot as i64 * length).rem_euclid(days * day);
        (0..horizon.slots).map(|slot| (start(slot) / length * length) as u32).collect()
    }
}

/// Values by their [time](Clock::times).
pub type ByTime<T> = BTreeMap<u32, T>;

/// The value of this time, or else of the nearest time of day.
pub fn nearest<T>(values: &ByTime<T>, time: u32) -> Option<&T> {
    let apart = |&(&other, _): &(&u32, &T)| {
        let apart = other.abs_diff(time) % DAY_MINUTES;
        apart.min(DAY_MINUTES - apart)
    };
    values.get(&time).or_else(|| values.iter().min_by_key(apart).map(|(_, value)| value))
}

/// The [`nearest`] value for each time; `None` if there is none at all.
pub fn lined_up<T: Clone>(values: &ByTime<T>, times: &[u32]) -> Option<Vec<T>> {
    times.iter().map(|&time| nearest(values, time).cloned()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_line_up_by_time_and_then_by_the_nearest_time_of_day() {
        let times = |hours: i64, slots| Clock { local_minutes: 60 * hours }.times(Horizon { slots, slot_minutes: 360 });
        let after =
            |hours, before: usize, now| lined_up(&times(0, before).into_iter().zip(0..).collect(), &times(hours, now));
        assert_eq!(after(6, 4, 4), Some(vec![1, 2, 3, 0]));
        assert_eq!(after(7, 4, 4), Some(vec![1, 2, 3, 0]));
        assert_eq!(after(-30, 4, 4), Some(vec![3, 0, 1, 2]));
        assert_eq!(after(12, 5, 5), Some(vec![2, 3, 4, 1, 2]));
        assert_eq!(after(24, 2, 4), Some(vec![0, 1, 1, 0]));
        assert_eq!(after(0, 0, 4), None);
    }
}
