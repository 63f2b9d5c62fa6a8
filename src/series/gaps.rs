//! Fills the gaps of an evenly spaced series.

use super::options::Fill;
use super::zone::{DAY, HOUR};

/// Gaps up to this long are filled without being asked.
pub const SHORT_GAP: i64 = 2 * HOUR;

/// Replaces NaN in `values`, which lie `step` seconds apart and begin and end with a number.
pub fn fill(values: &mut [f64], step: i64, rule: Option<Fill>) {
    let mut next = 1;
    while let Some(start) = (next..values.len()).find(|&index| values[index].is_nan()) {
        next = (start..values.len()).find(|&index| !values[index].is_nan()).unwrap_or(values.len());
        let (before, length) = (values[start - 1], next - start);
        if rule.is_none() && length as i64 * step > SHORT_GAP {
            continue;
        }
        let after = values.get(next).copied().unwrap_or(before);
        for index in start..next {
            // At the very start there is no day or week before.
            let earlier = |lag: i64| index.checked_sub((lag / step) as usize).map_or(before, |earlier| values[earlier]);
            values[index] = match rule {
                None | Some(Fill::Previous) => before,
                Some(Fill::PreviousDay) => earlier(DAY),
                Some(Fill::PreviousWeek) => earlier(7 * DAY),
                Some(Fill::Linear) => before + (after - before) * (index + 1 - start) as f64 / (length + 1) as f64,
                Some(Fill::Zero) => 0.0,
            };
        }
    }
}
