//! Splits an elimination into two halves that do not meet, and the separator that joins them.
//!
//! The halves are the two ends of the horizon, or two groups of microgrids. Each thread keeps to one half of the rows and
//! of the variables, so that only the separator moves between their caches. The split depends on the pattern alone.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

/// What a column costs beside its products of tiles, in such products.
const COLUMN_WORK: usize = 40;
/// With less work than this, or a longer critical path than this share of it, a second thread gains nothing.
const LEAST_WORK: usize = 5_000;
const LONGEST_PATH: f64 = 0.75;

/// Ranges of columns of tiles, in their order. Without a split, the first half has them all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Halves {
    pub first: Range<usize>,
    pub second: Range<usize>,
    pub separator: Range<usize>,
}

impl Halves {
    /// `below` gives the rows of a column's tiles under the diagonal, in rising order.
    pub fn new<'a>(count: usize, below: impl Fn(usize) -> &'a [u32]) -> Self {
        let mut work = vec![0; count + 1];
        (0..count).for_each(|j| work[j + 1] = work[j] + COLUMN_WORK + below(j).len() * (below(j).len() + 1) / 2);
        let total = work[count];
        let (mut shortest, mut ends) = ((LONGEST_PATH * total as f64) as usize, (count, count));
        // The parents, in the elimination tree, of the columns before `middle`. The first after it begins the separator.
        let mut parents = BinaryHeap::new();
        for middle in (1..count).take_while(|_| total >= LEAST_WORK) {
            parents.extend(below(middle - 1).first().map(|&parent| Reverse(parent as usize)));
            while parents.peek().is_some_and(|parent| parent.0 < middle) {
                parents.pop();
            }
            let end = parents.peek().map_or(count, |parent| parent.0);
            let path = work[middle].max(work[end] - work[middle]) + total - work[end];
            if path < shortest {
                (shortest, ends) = (path, (middle, end));
            }
        }
        Self { first: 0..ends.0, second: ends.0..ends.1, separator: ends.1..count }
    }

    pub fn is_split(&self) -> bool {
        !self.second.is_empty()
    }
}

/// Does the same work on two halves, at once if `threads` is set.
#[inline]
pub fn both<H: Send, T: Send>(threads: bool, [first, second]: [H; 2], work: impl Fn(H) -> T + Sync) -> [T; 2] {
    if threads { rayon::join(|| work(first), || work(second)).into() } else { [work(first), work(second)] }
}

/// The parts before and from `middle`, each with the index of its first item.
#[inline]
pub fn split<T>(items: &mut [T], middle: usize) -> [(usize, &mut [T]); 2] {
    let (first, second) = items.split_at_mut(middle);
    [(0, first), (middle, second)]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Chains of columns that each end in the one last column.
    fn halves(chains: &[u32]) -> Halves {
        let (mut parents, last) = (Vec::new(), chains.iter().sum());
        for &length in chains {
            let start = parents.len() as u32;
            parents.extend((start + 1..start + length).chain([last]));
        }
        Halves::new(parents.len() + 1, |j| parents.get(j..=j).unwrap_or_default())
    }

    #[test]
    fn the_most_even_split_is_taken_and_a_useless_one_is_not() {
        assert_eq!(halves(&[500, 700, 900, 400]), Halves { first: 0..1200, second: 1200..2500, separator: 2500..2501 });
        for chains in [&[3000][..], &[2700, 300], &[10, 10]] {
            assert!(!halves(chains).is_split(), "{chains:?}");
        }
    }
}
