//! Where a horizon lies in time, so that what was learnt earlier can be lined up with it.

use serde::{Deserialize, Serialize};

use crate::model::Horizon;

const DAY_MINUTES: i64 = 24 * 60;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Clock {
    /// Minutes from 1970-01-01 00:00 to the first slot, both on the local wall clock. Zero without a start time.
    pub local_minutes: i64,
}

impl Clock {
    /// For each slot of the horizon that starts now, the value that the horizon at `earlier` had at the same time; or
    /// else at the same time of day; or else at its end.
    pub(super) fn align<T: Clone>(self, horizon: Horizon, earlier: Self, values: &[T]) -> Option<Vec<T>> {
        let length = i64::from(horizon.slot_minutes);
        let at = |minutes: i64| values.get(usize::try_from(minutes.div_euclid(length)).ok()?);
        let value = |slot: usize| {
            let minutes = self.local_minutes - earlier.local_minutes + slot as i64 * length;
            at(minutes).or_else(|| at(minutes.rem_euclid(DAY_MINUTES))).or(values.last()).cloned()
        };
        (0..horizon.slots).map(value).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_line_up_by_time_and_then_by_time_of_day() {
        let after = |hours: i64, values: &[u8]| {
            let horizon = Horizon { slots: 4, slot_minutes: 360 };
            Clock { local_minutes: 60 * hours }.align(horizon, Clock::default(), values)
        };
        assert_eq!(after(6, &[0, 1, 2, 3]), Some(vec![1, 2, 3, 0]));
        assert_eq!(after(-30, &[0, 1, 2, 3]), Some(vec![3, 0, 1, 2]));
        assert_eq!(after(12, &[0, 1, 2, 3, 4]), Some(vec![2, 3, 4, 1]));
        assert_eq!(after(24, &[0, 1]), Some(vec![0, 1, 1, 1]));
        assert_eq!(after(0, &[]), None);
    }
}
