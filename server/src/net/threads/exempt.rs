//! Output that does not count against `maxmemory` on its way to a thread.
//!
//! Without threads, the invalidations of evicted keys are written before the next command can evict
//! again. With them they may still be on their way, and would evict more keys, until none is left.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Relaxed, Release};

use resp::Reply;

/// Its memory is part of a total until it is dropped.
pub struct Exempt {
    bytes: Vec<u8>,
    total: Arc<AtomicUsize>,
}

impl Exempt {
    /// Takes all of `reply`. It is copied, since the memory of its blocks is not known.
    pub fn of(reply: &mut Reply, total: &Arc<AtomicUsize>) -> Self {
        let mut exempt = Self { bytes: Vec::with_capacity(reply.len()), total: total.clone() };
        reply.drain_into(&mut exempt.bytes);
        total.fetch_add(exempt.memory(), Relaxed);
        exempt
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    fn memory(&self) -> usize {
        object::allocation_size(self.bytes.capacity())
    }
}

impl Drop for Exempt {
    /// The memory goes first, or it would count for a moment.
    fn drop(&mut self) {
        let memory = self.memory();
        self.bytes = Vec::new();
        self.total.fetch_sub(memory, Release);
    }
}
