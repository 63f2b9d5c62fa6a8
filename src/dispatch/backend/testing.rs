//! Lets a test choose the order of elimination, and see when Clarabel stood in for the kernel.

use std::cell::Cell;

pub use crate::numerics::kernel::Order;

thread_local! {
    static ORDER: Cell<Option<Order>> = const { Cell::new(None) };
    static FALLBACKS: Cell<usize> = const { Cell::new(0) };
}

/// Runs `work` with every program of this thread in `order`. Also returns how many solves went to Clarabel.
pub fn in_order<T>(order: Option<Order>, work: impl FnOnce() -> T) -> (T, usize) {
    ORDER.set(order);
    FALLBACKS.set(0);
    let result = work();
    ORDER.set(None);
    (result, FALLBACKS.get())
}

pub(super) fn order() -> Option<Order> {
    ORDER.get()
}

pub(super) fn count_fallback() {
    FALLBACKS.set(FALLBACKS.get() + 1);
}
