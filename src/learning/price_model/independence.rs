//! Finds out whether a slot's prices depend on other slots, as with ramps or storage inside the simulator's OPF.
//!
//! One round repeats the last in every second slot, and moves the others to the ends of their ranges. If a repeated
//! slot gets another price, a second round repeats the first in all slots, to tell that from noise.

use super::bounds::ProbeBounds;
use super::choice;
use super::round::{Round, flatten};
use super::thresholds::CHANGED;
use crate::equilibrium::{Reach, by_microgrid};
use crate::model::{PerMicrogrid, Problem};

pub const WARNING: &str = "a slot's prices depend on what is bought in other slots, as with ramps or storage inside an \
    optimal power flow. Only conduct = \"price-taking\" allows for that: this plan may be far from an equilibrium, and \
    its Nash gap does not count it";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Independence {
    Untested,
    /// The round that was proposed last repeats half the slots.
    HalfRepeated,
    Changed,
    AllRepeated,
    /// As far as noise lets it be seen.
    Independent,
    Dependent,
}

impl Independence {
    /// The next round of the test, if it has begun or `is_wanted`.
    pub fn propose(
        &mut self,
        problem: &Problem,
        reach: &Reach,
        rounds: &[Round],
        is_wanted: bool,
    ) -> Option<PerMicrogrid> {
        let last = &rounds.last()?.purchases;
        match self {
            Self::Untested if is_wanted && problem.horizon.slots > 1 => {
                *self = Self::HalfRepeated;
                let ask = |t: usize| {
                    let ends = reach.ranges[t].iter().map(|&(low, high)| if t % 4 == 1 { low } else { high });
                    if t.is_multiple_of(2) {
                        flatten(last, t..t + 1)
                    } else {
                        ProbeBounds::new(problem, reach, t).confine(ends.collect())
                    }
                };
                Some(by_microgrid(&(0..problem.horizon.slots).map(ask).collect::<Vec<_>>(), |slot| slot))
            }
            Self::Changed => {
                *self = Self::AllRepeated;
                Some(last.clone())
            }
            _ => None,
        }
    }

    pub fn is_asking(self) -> bool {
        matches!(self, Self::HalfRepeated | Self::AllRepeated)
    }

    /// Reads the last of `rounds`, if it belongs to the test.
    pub fn observe(&mut self, rounds: &[Round]) {
        let change = |back: usize| {
            let [before, after] = [2, 1].map(|k| &rounds[rounds.len() - back - k].answer.prices);
            let pairs = before.iter().zip(after).flat_map(|(before, after)| before.iter().zip(after).step_by(2));
            pairs.map(|(before, after)| (before - after).abs()).fold(0.0, f64::max)
        };
        *self = match *self {
            Self::HalfRepeated if change(0) > CHANGED * choice::level(choice::prices(rounds)).unwrap_or(0.0) => {
                Self::Changed
            }
            Self::AllRepeated if change(1) > 30.0 * change(0) => Self::Dependent,
            Self::HalfRepeated | Self::AllRepeated => Self::Independent,
            other => other,
        }
    }
}
