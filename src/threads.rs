//! Sharing work with the other threads of the pool that the caller runs in. Results keep their order.
//!
//! Outside a pool the work stays on the caller's thread, since a hand-over costs more than most of it.

use rayon::prelude::*;

use crate::cancel;

/// For fewer values than this, each of a variable in a slot, moving them between caches costs what a thread saves.
const LEAST_VALUES: usize = 10_000;

fn is_shared(values: usize) -> bool {
    values >= LEAST_VALUES && rayon::current_thread_index().is_some()
}

/// `values` is the size of the whole work.
pub fn join<A: Send, B: Send>(
    values: usize,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    if is_shared(values) { rayon::join(cancel::carried(first), cancel::carried(second)) } else { (first(), second()) }
}

/// `values` is the size of the whole work.
pub fn map<I: Send, T: Send>(
    values: usize,
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> T + Sync,
) -> Vec<T> {
    if !is_shared(values) {
        return items.into_iter().map(work).collect();
    }
    let work = &work;
    let jobs: Vec<_> = items.into_iter().map(|item| cancel::carried(move || work(item))).collect();
    jobs.into_par_iter().map(|job| job()).collect()
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    /// Both parts of the work must wait for each other, so each has a thread.
    fn on_two_threads<T: Send>(work: impl FnOnce(&Barrier) -> T + Send) -> T {
        rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap().install(|| work(&Barrier::new(2)))
    }

    #[test]
    fn shared_results_keep_their_order() {
        let results = on_two_threads(|both| map(LEAST_VALUES, [3, 4], |item| (both.wait(), item * item).1));
        assert_eq!(results, [9, 16]);
    }

    #[test]
    fn work_on_another_thread_is_cancelled_with_its_caller() {
        let flag = cancel::Flag::default();
        let stolen = |both: &Barrier| {
            both.wait();
            flag.cancel();
            cancel::check();
        };
        assert!(on_two_threads(|both| flag.guard(|| join(LEAST_VALUES, || both.wait(), || stolen(both))).is_err()));
    }
}
