//! Waking a thread only if it sleeps, and never leaving it asleep with work in its queue.
//!
//! Each side writes its own fact, then reads the other's, with a fence between. So at least one
//! sees both: the sleeper finds the work, or the sender finds the sleeper.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
#[cfg(not(test))]
use std::sync::atomic::{AtomicBool, fence};

#[cfg(test)]
use loom::sync::atomic::{AtomicBool, fence};

#[derive(Default)]
pub struct Doorbell {
    may_be_asleep: AtomicBool,
}

impl Doorbell {
    /// For the owner, before it waits: whether it may, because it has no work.
    pub fn may_sleep(&self, has_work: impl FnOnce() -> bool) -> bool {
        self.may_be_asleep.swap(true, Relaxed);
        fence(SeqCst);
        !has_work()
    }

    /// For the owner, after it has waited, and before it looks at its queues.
    pub fn woke(&self) {
        self.may_be_asleep.swap(false, Relaxed);
    }

    /// For a sender, after it has queued work. `wake` must end the owner's wait, or its next one.
    pub fn ring(&self, wake: impl FnOnce()) {
        fence(SeqCst);
        if self.may_be_asleep.load(Relaxed) && self.may_be_asleep.swap(false, Relaxed) {
            wake();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::{Acquire, Release};

    use loom::sync::atomic::AtomicUsize;
    use loom::sync::{Arc, Condvar, Mutex};

    use super::*;

    /// A thread with a queue for each sender, of which only the length is modelled.
    #[derive(Default)]
    struct Owner {
        bell: Doorbell,
        queued: [AtomicUsize; 2],
        /// Like an eventfd, it stays set until a wait takes it.
        is_woken: Mutex<bool>,
        wait: Condvar,
    }

    impl Owner {
        fn total(&self) -> usize {
            self.queued.iter().map(|queued| queued.load(Acquire)).sum()
        }
    }

    /// loom fails the test if any order of the threads' steps leaves the owner asleep.
    #[test]
    fn no_work_is_slept_through() {
        for counts in [[2, 0], [1, 1]] {
            let mut model = loom::model::Builder::new();
            model.preemption_bound = Some(3);
            model.check(move || {
                let owner = Arc::new(Owner::default());
                for (lane, count) in counts.into_iter().enumerate().filter(|&(_, it)| it > 0) {
                    let owner = owner.clone();
                    loom::thread::spawn(move || {
                        for length in 1..=count {
                            owner.queued[lane].store(length, Release);
                            owner.bell.ring(|| {
                                *owner.is_woken.lock().unwrap() = true;
                                owner.wait.notify_one();
                            });
                        }
                    });
                }
                let mut taken = 0;
                while taken < 2 {
                    if owner.bell.may_sleep(|| owner.total() > taken) {
                        let mut is_woken = owner.is_woken.lock().unwrap();
                        while !std::mem::take(&mut *is_woken) {
                            is_woken = owner.wait.wait(is_woken).unwrap();
                        }
                    }
                    owner.bell.woke();
                    taken = owner.total();
                }
            });
        }
    }
}
