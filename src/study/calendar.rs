//! The slots of a study on the local clock, and when it plans again.

use chrono::{DateTime, NaiveDateTime, TimeDelta, Utc};

use crate::model::Horizon;
use crate::series::Zone;

const DAY_MINUTES: usize = 24 * 60;

#[derive(Clone, Copy, Debug)]
pub struct Calendar {
    pub start: DateTime<Utc>,
    /// The slots to carry out.
    pub slots: usize,
    pub zone: Zone,
    pub horizon: Horizon,
    pub commit_slots: usize,
    /// Whether one plan covers all the slots, in place of rolling horizons.
    pub plans_once: bool,
}

/// One horizon of the study.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stage {
    pub first_slot: usize,
    pub planned_slots: usize,
    pub committed_slots: usize,
}

impl Calendar {
    pub fn time(&self, slot: usize) -> DateTime<Utc> {
        self.start + TimeDelta::minutes((slot * self.slot_minutes()) as i64)
    }

    pub fn local(&self, slot: usize) -> NaiveDateTime {
        self.zone.local(self.time(slot))
    }

    /// The slots in 24 hours, rounded.
    pub fn slots_per_day(&self) -> usize {
        (DAY_MINUTES + self.slot_minutes() / 2) / self.slot_minutes()
    }

    /// Whether each plan is carried out for one local day.
    pub fn is_day_ahead(&self) -> bool {
        self.commit_minutes() == DAY_MINUTES
    }

    pub fn stage(&self, first_slot: usize) -> Stage {
        if self.plans_once {
            return Stage { first_slot, planned_slots: self.slots, committed_slots: self.slots };
        }
        let until_next = self.slots_until_next_plan(first_slot);
        let is_one_day = self.is_day_ahead() && self.horizon.slots == self.commit_slots;
        Stage {
            first_slot,
            planned_slots: if is_one_day { until_next } else { self.horizon.slots.max(until_next) },
            committed_slots: until_next.min(self.slots - first_slot),
        }
    }

    pub fn stages(&self) -> impl Iterator<Item = Stage> {
        std::iter::successors(Some(self.stage(0)), |stage| {
            Some(stage.first_slot + stage.committed_slots)
                .filter(|&next| next < self.slots)
                .map(|next| self.stage(next))
        })
    }

    /// The slot of a stage's plan that ends its first local day, if the plan reaches that far.
    pub fn last_slot_of_day(&self, stage: Stage) -> Option<usize> {
        Some(self.slots_left_in_part(stage.first_slot, DAY_MINUTES) - 1).filter(|&last| last < stage.planned_slots)
    }

    /// Plans whose spacing divides a day keep to the local clock; others just count slots.
    fn slots_until_next_plan(&self, slot: usize) -> usize {
        let keeps_to_clock = self.commit_slots > 1 && DAY_MINUTES.is_multiple_of(self.commit_minutes());
        if keeps_to_clock { self.slots_left_in_part(slot, self.commit_minutes()) } else { self.commit_slots }
    }

    /// With local days cut into parts of so many minutes, the slots from `slot` to the end of its part.
    fn slots_left_in_part(&self, slot: usize, minutes: usize) -> usize {
        let part = |slot| self.local(slot).and_utc().timestamp().div_euclid(60 * minutes as i64);
        let own = part(slot);
        (slot..).take_while(|&later| part(later) == own).count()
    }

    fn slot_minutes(&self) -> usize {
        self.horizon.slot_minutes as usize
    }

    fn commit_minutes(&self) -> usize {
        self.commit_slots * self.slot_minutes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn berlin(start: &str, slots: usize, commit_slots: usize) -> Calendar {
        let (zone, horizon) = ("Europe/Berlin".parse().unwrap(), Horizon { slots: 24, slot_minutes: 60 });
        Calendar { start: start.parse().unwrap(), slots, zone, horizon, commit_slots, plans_once: false }
    }

    fn lengths(calendar: Calendar) -> Vec<(usize, usize)> {
        calendar.stages().map(|stage| (stage.planned_slots, stage.committed_slots)).collect()
    }

    #[test]
    fn day_ahead_plans_cover_local_days() {
        assert_eq!(lengths(berlin("2016-03-26T17:00:00Z", 34, 24)), [(6, 6), (23, 23), (24, 5)]);
        assert_eq!(lengths(berlin("2016-10-28T22:00:00Z", 73, 24)), [(24, 24), (25, 25), (24, 24)]);
    }

    #[test]
    fn other_spacings_keep_the_horizon() {
        assert_eq!(lengths(berlin("2016-10-29T22:00:00Z", 25, 12)), [(24, 13), (24, 12)]);
        assert_eq!(lengths(berlin("2016-10-29T22:00:00Z", 12, 5)), [(24, 5), (24, 5), (24, 2)]);
        assert_eq!(lengths(berlin("2016-10-29T22:00:00Z", 25, 1)), [(24, 1); 25]);
    }

    #[test]
    fn a_day_of_25_hours_first_ends_beyond_the_horizon() {
        let calendar = berlin("2016-10-29T22:00:00Z", 30, 1);
        let last_slots = [0, 1, 24, 25].map(|slot| calendar.last_slot_of_day(calendar.stage(slot)));
        assert_eq!(last_slots, [None, Some(23), Some(0), Some(23)]);
    }
}
