//! A count of the steps that this thread takes over elements, nodes, clients and the like. By it, tests
//! show that an operation reads no more than it needs. Only a debug build counts.

use std::cell::Cell;

thread_local! {
    static STEPS: Cell<usize> = const { Cell::new(0) };
}

/// Counts one step.
#[inline(always)]
pub fn step() {
    if cfg!(any(test, debug_assertions)) {
        STEPS.set(STEPS.get() + 1);
    }
}

/// The steps that `run` takes.
pub fn of(run: impl FnOnce()) -> usize {
    STEPS.take();
    run();
    STEPS.take()
}
