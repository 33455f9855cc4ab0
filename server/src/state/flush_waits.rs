//! A `FLUSHDB` or `FLUSHALL` that must not answer before its memory is free. Only its own client
//! waits: its replies and its next requests are held while the other thread frees.

use std::collections::VecDeque;

use crate::client::{ClientKey, Clients, Hold};
use crate::support::memory::LazyFree;
use crate::support::memory::lazy_free::Job;

/// The clients that wait, each for the last job of its flush, in order.
#[derive(Default)]
pub struct FlushWaits(VecDeque<(Job, ClientKey)>);

impl FlushWaits {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn forget(&mut self, client: ClientKey) {
        self.0.retain(|&(_, waiting)| waiting != client);
    }

    /// Holds a client until all that has been sent to be freed is gone.
    pub fn hold(&mut self, client: ClientKey, clients: &mut Clients, lazy_free: &LazyFree) {
        clients.hold(client, Hold::Flush);
        self.0.push_back((lazy_free.last_job(), client));
    }

    /// Lets the clients go on whose memory is free.
    #[inline]
    pub fn release_finished(&mut self, clients: &mut Clients, lazy_free: &LazyFree) {
        while let Some((_, client)) = self.0.pop_front_if(|&mut (job, _)| lazy_free.has_done(job)) {
            clients.release(client);
        }
    }
}
