//! Stopping a solve from another thread.
//!
//! Long loops call [`check`], which unwinds their thread, so that no caller in between needs to know of it.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

thread_local! {
    static WATCHED: RefCell<Option<Flag>> = const { RefCell::new(None) };
}

#[derive(Clone, Default)]
pub struct Flag(Arc<AtomicBool>);

pub struct Cancelled;

impl Flag {
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Runs `work` on this thread until it ends or is cancelled. It must leave nothing half changed if it unwinds.
    pub fn guard<T>(&self, work: impl FnOnce() -> T) -> Result<T, Cancelled> {
        let outer = WATCHED.replace(Some(self.clone()));
        let ended = catch_unwind(AssertUnwindSafe(work));
        WATCHED.set(outer);
        ended.map_err(|cause| if cause.is::<Cancelled>() { Cancelled } else { resume_unwind(cause) })
    }
}

/// Lets `work` be cancelled with this thread's, on whichever thread it runs.
pub fn carried<T>(work: impl FnOnce() -> T + Send) -> impl FnOnce() -> T + Send {
    let flag = WATCHED.with_borrow(Clone::clone).unwrap_or_default();
    move || flag.guard(work).unwrap_or_else(|cancelled| resume_unwind(Box::new(cancelled)))
}

/// Does not return if this thread's work has been cancelled.
pub fn check() {
    if WATCHED.with_borrow(|flag| flag.as_ref().is_some_and(|flag| flag.0.load(Ordering::Relaxed))) {
        resume_unwind(Box::new(Cancelled));
    }
}
