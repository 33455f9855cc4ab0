//! Memory that must not count against `maxmemory` while it is between two threads.
//!
//! Invalidations of evicted keys that are still on their way would evict more keys, until none is
//! left. And an unauthenticated client's buffers must never evict a key, but its thread grows them
//! before the command thread hears of that, and frees them after that has forgotten the client.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use resp::Reply;

/// The sum of all exemptions.
#[derive(Clone, Default)]
pub struct Exemptions(Arc<AtomicUsize>);

impl Exemptions {
    #[inline]
    pub fn total(&self) -> usize {
        self.0.load(Acquire)
    }

    /// Take it before the memory is allocated, and drop it after that is freed.
    pub fn exempt(&self, bytes: usize) -> Exemption {
        self.0.fetch_add(bytes, AcqRel);
        Exemption { bytes, of: self.clone() }
    }
}

/// Some bytes that are exempt until it is dropped.
pub struct Exemption {
    bytes: usize,
    of: Exemptions,
}

impl Drop for Exemption {
    fn drop(&mut self) {
        self.of.0.fetch_sub(self.bytes, AcqRel);
    }
}

/// Output that is exempt.
pub struct Exempt {
    pub bytes: Vec<u8>,
    _exemption: Exemption,
}

impl Exempt {
    /// Takes all of `reply`. It is copied, since the memory of its blocks is not known.
    pub fn of(reply: &mut Reply, exemptions: &Exemptions) -> Self {
        let _exemption = exemptions.exempt(object::allocation_size(reply.len()));
        let mut bytes = Vec::with_capacity(reply.len());
        reply.drain_into(&mut bytes);
        Self { bytes, _exemption }
    }
}
