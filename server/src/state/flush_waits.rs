//! A synchronous `FLUSHDB` or `FLUSHALL`, which must not reply before its memory is freed. Only its
//! own client is blocked while the lazy-free thread works.

use std::collections::VecDeque;

use crate::client::{ClientKey, Clients, Hold};
use crate::support::memory::LazyFree;
use crate::support::memory::lazy_free::Job;

/// The blocked clients, each with the last job of its flush, in order.
#[derive(Default)]
pub struct FlushWaits(VecDeque<(Job, ClientKey)>);

impl FlushWaits {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn forget(&mut self, client: ClientKey) {
        self.0.retain(|&(_, waiting)| waiting != client);
    }

    /// Blocks a client until the lazy-free thread has finished every job queued so far.
    pub fn hold(&mut self, client: ClientKey, clients: &mut Clients, lazy_free: &LazyFree) {
        clients.hold(client, Hold::Flush);
        self.0.push_back((lazy_free.last_job(), client));
    }

    /// Unblocks the clients whose flush has been freed.
    #[inline]
    pub fn release_finished(&mut self, clients: &mut Clients, lazy_free: &LazyFree) {
        while let Some((_, client)) = self.0.pop_front_if(|&mut (job, _)| lazy_free.has_done(job)) {
            clients.release(client);
        }
    }
}
