//! Lets a test choose the order of elimination, make the kernel stall, and see when Clarabel stood in for the kernel.

use std::cell::Cell;

pub use crate::numerics::kernel::Order;
use crate::numerics::kernel::Stalled;

thread_local! {
    static ORDER: Cell<Option<Order>> = const { Cell::new(None) };
    static STALLS: Cell<bool> = const { Cell::new(false) };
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

/// Runs `work` with every solve of this thread stalling in the kernel, in any order.
pub fn stalling<T>(work: impl FnOnce() -> T) -> T {
    STALLS.set(true);
    let result = work();
    STALLS.set(false);
    result
}

pub(super) fn stall() -> Result<(), Stalled> {
    if STALLS.get() { Err(Stalled { is_infeasible: false }) } else { Ok(()) }
}

pub(super) fn order() -> Option<Order> {
    ORDER.get()
}

pub(super) fn count_fallback() {
    FALLBACKS.set(FALLBACKS.get() + 1);
}
