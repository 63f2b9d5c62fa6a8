//! The slots of a run on the local clock, and when it plans again.

use chrono::{DateTime, NaiveDateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use crate::fields::Window;
use crate::model::Horizon;
use crate::scenario::Scenario;
use crate::series::Zone;

const DAY_MINUTES: usize = 24 * 60;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Calendar {
    pub start: DateTime<Utc>,
    pub zone: Zone,
    pub horizon: Horizon,
    pub commit_slots: usize,
    /// Whether plans whose spacing divides a day are made at those times of the local clock.
    pub keeps_to_clock: bool,
}

/// How far a plan looks, and how much of it is carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stage {
    pub planned_slots: usize,
    pub committed_slots: usize,
}

impl Calendar {
    pub fn time(&self, slot: usize) -> DateTime<Utc> {
        self.start + self.duration(slot)
    }

    pub fn duration(&self, slots: usize) -> TimeDelta {
        TimeDelta::minutes((slots * self.slot_minutes()) as i64)
    }

    pub fn local(&self, slot: usize) -> NaiveDateTime {
        self.zone.local(self.time(slot))
    }

    /// When the first value of an array applies, unless it is a daily profile.
    pub fn array_start(&self, scenario: &Scenario) -> DateTime<Utc> {
        scenario.span().map_or(self.start, |(start, _)| start)
    }

    /// So many slots from `slot`.
    pub fn window(&self, scenario: &Scenario, slot: usize, slots: usize) -> Window {
        let since = (self.time(slot) - self.array_start(scenario)).num_minutes() / i64::from(self.horizon.slot_minutes);
        Window {
            start: Some(self.time(slot)),
            slots,
            array_offset: since.rem_euclid(self.horizon.slots as i64) as usize,
        }
    }

    /// The slots in 24 hours, rounded.
    pub fn slots_per_day(&self) -> usize {
        ((DAY_MINUTES + self.slot_minutes() / 2) / self.slot_minutes()).max(1)
    }

    /// The slots that cover so many hours.
    pub fn slots_in(&self, hours: f64) -> usize {
        (hours / self.horizon.hours()).ceil() as usize
    }

    /// Whether each plan is carried out for one local day.
    pub fn is_day_ahead(&self) -> bool {
        self.keeps_to_clock && self.commit_minutes() == DAY_MINUTES
    }

    pub fn stage(&self, slot: usize) -> Stage {
        let by_clock =
            self.keeps_to_clock && self.commit_slots > 1 && DAY_MINUTES.is_multiple_of(self.commit_minutes());
        let committed_slots =
            if by_clock { self.slots_left_in_part(slot, self.commit_minutes()) } else { self.commit_slots };
        let is_one_day = self.is_day_ahead() && self.horizon.slots == self.commit_slots;
        let planned_slots = if is_one_day { committed_slots } else { self.horizon.slots.max(committed_slots) };
        Stage { planned_slots, committed_slots }
    }

    /// The slots from `slot` to the next local midnight.
    pub fn slots_left_in_day(&self, slot: usize) -> usize {
        self.slots_left_in_part(slot, DAY_MINUTES)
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

    fn berlin(start: &str, commit_slots: usize) -> Calendar {
        let (zone, horizon) = ("Europe/Berlin".parse().unwrap(), Horizon { slots: 24, slot_minutes: 60 });
        Calendar { start: start.parse().unwrap(), zone, horizon, commit_slots, keeps_to_clock: true }
    }

    fn lengths<const PLANS: usize>(calendar: Calendar) -> [(usize, usize); PLANS] {
        let mut slot = 0;
        std::array::from_fn(|_| {
            let stage = calendar.stage(slot);
            slot += stage.committed_slots;
            (stage.planned_slots, stage.committed_slots)
        })
    }

    #[test]
    fn day_ahead_plans_cover_local_days() {
        assert_eq!(lengths(berlin("2016-03-26T17:00:00Z", 24)), [(6, 6), (23, 23), (24, 24)]);
        assert_eq!(lengths(berlin("2016-10-28T22:00:00Z", 24)), [(24, 24), (25, 25), (24, 24)]);
    }

    #[test]
    fn other_spacings_keep_the_horizon() {
        assert_eq!(lengths(berlin("2016-10-29T22:00:00Z", 12)), [(24, 13), (24, 12)]);
        assert_eq!(lengths(berlin("2016-10-29T22:00:00Z", 5)), [(24, 5); 3]);
        assert_eq!(lengths(berlin("2016-10-29T22:00:00Z", 1)), [(24, 1); 25]);
    }

    #[test]
    fn a_day_may_have_25_hours() {
        let calendar = berlin("2016-10-29T22:00:00Z", 1);
        assert_eq!([0, 1, 24, 25].map(|slot| calendar.slots_left_in_day(slot)), [25, 24, 1, 24]);
    }
}
