//! The one test by which readings of a file's times are told apart: the right one lays its rows evenly and without
//! clashes over the period that the file states.

use itertools::Itertools;

use super::options::Stamps;
use super::zone::DAY;

/// How some times lie, to the minute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fit {
    /// How many follow another by the commonest step. Times that clash count once.
    pub even: usize,
    pub distinct: usize,
    pub step: i64,
    pub first: i64,
    pub last: i64,
}

impl Fit {
    pub fn of(times: impl Iterator<Item = i64>) -> Self {
        let times = times.map(|time| (time + 30).div_euclid(60) * 60).sorted_unstable().dedup().collect_vec();
        // All months are one step.
        let as_step = |gap: i64| if (28 * DAY..=31 * DAY).contains(&gap) { 30 * DAY } else { gap };
        let (step, even) = commonest(times.windows(2).map(|pair| as_step(pair[1] - pair[0]))).unwrap_or_default();
        let [first, last] = [times.first(), times.last()].map(|time| time.copied().unwrap_or(0));
        Self { even, distinct: times.len(), step, first, last }
    }

    pub fn is_even(self) -> bool {
        self.even > 1 && 2 * self.even >= self.distinct
    }

    /// Whether the two have half of the shorter one's time in common.
    pub fn overlaps(self, other: Self) -> bool {
        2 * (self.last.min(other.last) - self.first.max(other.first))
            >= (self.last - self.first).min(other.last - other.first)
    }

    /// Which end the stamps mark, if only one reading covers whole days, or the period that the `stated` days bound.
    pub fn stamps(self, stated: &[i64]) -> Option<Stamps> {
        let is_midnight = |wall: i64| wall % DAY == 0;
        // The start if they are ends, and the end if they are starts.
        let (start, end) = (self.first - self.step, self.last + self.step);
        let is_cut_short =
            stated.iter().any(|&day| day > end) && !stated.contains(&end) && !stated.contains(&(end - DAY));
        let opens_period = stated.contains(&start) && (is_cut_short || !is_midnight(end));
        match () {
            () if is_midnight(self.first) => Some(Stamps::Start),
            () if opens_period || (is_midnight(start) && is_midnight(self.last)) => Some(Stamps::End),
            () => is_midnight(end).then_some(Stamps::Start),
        }
    }
}

/// The commonest gap and its count; of equally common ones, the shortest.
pub fn commonest(gaps: impl Iterator<Item = i64>) -> Option<(i64, usize)> {
    gaps.counts().into_iter().max_by_key(|&(gap, count)| (count, -gap))
}
