//! How long each row lasts, where only one end of it is written.

use crate::series::fit::commonest;
use crate::series::zone::{DAY, HOUR};

/// The lengths of rows that lie `gaps` apart, one more than there are gaps; and whether they follow any regular step.
///
/// A row lasts until the next, unless that is clearly further off than the step in force: then rows are missing.
pub fn lengths(gaps: &[i64]) -> (Vec<i64>, bool) {
    let runs: Vec<&[i64]> = gaps.chunk_by(i64::eq).collect();
    let commonest = commonest(gaps.iter().copied()).map_or(HOUR, |(gap, _)| gap);
    let steady: Vec<bool> = (0..runs.len()).map(|index| is_steady(&runs, index, commonest)).collect();
    let regular_gaps: usize = runs.iter().zip(&steady).filter(|(_, steady)| **steady).map(|(run, _)| run.len()).sum();
    let shortest = gaps.iter().copied().min().unwrap_or(HOUR);
    if 2 * regular_gaps < gaps.len() {
        let on_a_grid = [HOUR / 2, HOUR].contains(&shortest) && gaps.iter().all(|gap| gap % shortest == 0);
        return if on_a_grid { (vec![shortest; gaps.len() + 1], true) } else { (irregular(gaps), false) };
    }
    let mut step = runs.iter().zip(&steady).find(|(_, steady)| **steady).map_or(commonest, |(run, _)| run[0]);
    let mut lengths = Vec::with_capacity(gaps.len() + 1);
    for (run, steady) in runs.into_iter().zip(steady) {
        if steady {
            step = run[0];
        }
        lengths.extend(run.iter().map(|&gap| if 2 * gap < 3 * step { gap } else { step }));
    }
    lengths.push(step);
    (lengths, true)
}

/// Whether a run of equal gaps shows a change of resolution rather than a few missing or extra rows.
fn is_steady(runs: &[&[i64]], index: usize, commonest: i64) -> bool {
    let (gap, length) = (runs[index][0], runs[index].len());
    let neighbour = |index: Option<usize>| runs.get(index?).map(|run| run[0]);
    let interrupts = neighbour(index.checked_sub(1)).is_some_and(|before| Some(before) == neighbour(Some(index + 1)));
    let needed = match gap {
        _ if gap == commonest => 1,
        _ if ![60, 300, 600, 900, 1800, HOUR, DAY].contains(&gap) => 48,
        _ if interrupts => 12,
        _ if gap < commonest => 2,
        _ => 3,
    };
    length >= needed
}

fn irregular(gaps: &[i64]) -> Vec<i64> {
    let median = *gaps.to_vec().select_nth_unstable(gaps.len() / 2).1;
    let longest = (4 * median).max(HOUR);
    gaps.iter().map(|&gap| if gap <= longest { gap } else { median }).chain([median]).collect()
}
