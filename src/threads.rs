//! Sharing work with the other threads of the pool that the caller runs in. Results keep their order.
//!
//! Outside a pool, short work stays on the caller's thread, since a hand-over costs more than most of it. Only a whole
//! solve repays one; see [`with_pool`].
//!
//! A plan's set-up and read-out come this way too, so a cancelled plan ends here.

use std::convert::Infallible;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, TryLockError};

use rayon::prelude::*;

use crate::cancel;

/// For fewer values than this, each of a variable in a slot, moving them between caches costs what a thread saves.
const LEAST_VALUES: usize = 10_000;

/// Held by the one solve that uses the pool. Others keep to their own thread, and never wait behind it.
static POOL: Mutex<()> = Mutex::new(());

/// Makes this thread one of the global pool, unless that has started. The answers are the same either way.
pub fn join_pool() {
    let _ = rayon::ThreadPoolBuilder::new().use_current_thread().build_global();
}

/// Runs `work` inside a pool if that is wanted and free, and tells it whether it may use other threads.
pub fn with_pool<T: Send>(is_wanted: bool, work: impl FnOnce(bool) -> T + Send) -> T {
    let turn = (is_wanted && rayon::current_num_threads() > 1).then(|| POOL.try_lock());
    if !matches!(turn, Some(Ok(_) | Err(TryLockError::Poisoned(_)))) {
        return work(false);
    }
    let work = cancel::carried(|| work(true));
    rayon::scope(|_| work())
}

fn is_shared(values: usize) -> bool {
    values >= LEAST_VALUES && rayon::current_thread_index().is_some()
}

/// `values` is the size of the whole work.
pub fn join<A: Send, B: Send>(
    values: usize,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    cancel::check();
    if is_shared(values) { rayon::join(cancel::carried(first), cancel::carried(second)) } else { (first(), second()) }
}

/// `values` is the size of the whole work.
pub fn map<I: Send, T: Send>(
    values: usize,
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> T + Sync,
) -> Vec<T> {
    let Ok(results) = try_map(values, items, |item| Ok::<_, Infallible>(work(item)));
    results
}

/// Gives the error of the first item that has one, and begins no later item once that is known.
pub fn try_map<I: Send, T: Send, E: Send>(
    values: usize,
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> Result<T, E> + Sync,
) -> Result<Vec<T>, E> {
    cancel::check();
    if !is_shared(values) {
        return items.into_iter().map(work).collect();
    }
    let (work, failed) = (&work, AtomicUsize::new(usize::MAX));
    let jobs: Vec<_> = items.into_iter().map(|item| cancel::carried(move || work(item))).collect();
    let results = jobs.into_par_iter().enumerate().map(|(index, job)| {
        (index < failed.load(Relaxed)).then(|| job().inspect_err(|_| _ = failed.fetch_min(index, Relaxed)))
    });
    results.collect::<Vec<_>>().into_iter().flatten().collect()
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
    fn of_two_errors_at_once_the_first_items_counts() {
        let outcome = on_two_threads(|both| try_map(LEAST_VALUES, [3, 4], |item| Err::<(), _>((both.wait(), item).1)));
        assert_eq!(outcome, Err(3));
    }

    #[test]
    fn no_item_is_begun_after_a_known_error() {
        let (pool, begun) = (rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap(), AtomicUsize::new(0));
        let outcome = pool.install(|| try_map(LEAST_VALUES, 0..100, |_| Err::<(), _>(begun.fetch_add(1, Relaxed))));
        assert_eq!((outcome, begun.into_inner()), (Err(0), 1));
    }

    #[test]
    fn cancelled_work_is_not_begun() {
        let flag = cancel::Flag::default();
        flag.cancel();
        assert!(flag.guard(|| map(1, [1], |item| item)).is_err());
        assert!(flag.guard(|| join(1, || 1, || 2)).is_err());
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
