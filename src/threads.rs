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
