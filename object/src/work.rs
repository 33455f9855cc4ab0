//! A count of steps, by which tests show that an operation reads no more than it needs.

use std::cell::Cell;

thread_local! {
    static STEPS: Cell<usize> = const { Cell::new(0) };
}

pub fn add(steps: usize) {
    STEPS.with(|count| count.update(|count| count + steps));
}

/// The steps that `run` takes.
pub fn of(run: impl FnOnce()) -> usize {
    STEPS.take();
    run();
    STEPS.take()
}
