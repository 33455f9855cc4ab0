//! One direction between two threads: full batches go there, and emptied ones come back.

use std::sync::Arc;

use crossbeam_queue::{ArrayQueue, SegQueue};
use mio::Waker;

use super::doorbell::Doorbell;

/// The most emptied batches that are kept.
const SPARE_BATCHES: usize = 2;

/// A thread that sleeps in an event loop.
pub struct Sleeper {
    pub bell: Doorbell,
    waker: Arc<Waker>,
}

impl Sleeper {
    pub fn new(waker: Arc<Waker>) -> Arc<Self> {
        Arc::new(Self { bell: Doorbell::default(), waker })
    }
}

/// It has no limit of its own. What a connection can have in it is bounded: see [`super::Lease`].
pub struct Lane<T> {
    full: SegQueue<Box<T>>,
    emptied: ArrayQueue<Box<T>>,
    receiver: Arc<Sleeper>,
}

impl<T: Default> Lane<T> {
    pub fn to(receiver: Arc<Sleeper>) -> Self {
        let lane =
            Self { full: SegQueue::new(), emptied: ArrayQueue::new(SPARE_BATCHES), receiver };
        (0..SPARE_BATCHES).for_each(|_| lane.recycle(Box::default()));
        lane
    }

    /// Sends `batch`, and leaves an empty one in its place.
    pub fn send(&self, batch: &mut Box<T>) {
        self.full.push(std::mem::replace(batch, self.emptied.pop().unwrap_or_default()));
        let Sleeper { bell, waker } = &*self.receiver;
        bell.ring(|| waker.wake().expect("an open eventfd can be written"));
    }

    pub fn is_empty(&self) -> bool {
        self.full.is_empty()
    }

    /// The batches that have come by now, oldest first.
    pub fn arrivals(&self) -> impl Iterator<Item = Box<T>> {
        (0..self.full.len()).map_while(|_| self.full.pop())
    }

    /// Returns an emptied batch to the sender.
    pub fn recycle(&self, batch: Box<T>) {
        // One too many is freed.
        let _ = self.emptied.push(batch);
    }
}
