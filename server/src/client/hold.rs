//! Why a client is blocked: Redis's blocking types. A client has at most one at a time.

use ae::TimerId;
use db::DbIndex;
use resp::OwnedArgv;

use super::registry::{ClientKey, Clients};
use crate::data::Wait;
use crate::spec::CommandId;

/// What a blocked client waits for. Until it is released, none of its requests run.
pub enum Hold {
    /// A key, as in `BLPOP`.
    Keys(Box<Waiter>),
    /// Replicas or disks, in `WAIT` or `WAITAOF`, until its timeout if it has one.
    Replicas(Option<TimerId>),
    /// Its own `SHUTDOWN`. It gets a reply only if that fails.
    Shutdown,
    /// The lazy free of its `FLUSHDB` or `FLUSHALL`. Its replies wait too.
    Flush,
    /// The end of a client pause: Redis calls it postponed. Its request is still in its query
    /// buffer.
    Pause,
    /// The end of a load or a script. Only the primary's link waits for that: other clients get an
    /// error.
    Deferred,
}

impl Hold {
    /// Whether the reply to its last request has yet to be written.
    pub fn owes_reply(&self) -> bool {
        matches!(self, Self::Keys(_) | Self::Replicas(_) | Self::Shutdown)
    }
}

/// A request that is blocked on keys.
pub struct Waiter {
    pub wait: Wait,
    pub db: DbIndex,
    pub command: CommandId,
    /// The request that is retried when one of the keys changes.
    pub request: OwnedArgv,
    pub place: Place,
    /// For its timeout, and for [`Wait::retry_at`].
    pub timer: Option<TimerId>,
    pub retry_timer: Option<TimerId>,
    /// The approximate memory of its keys and of its entries in their wait queues.
    pub key_memory: usize,
}

/// A position in a key's wait queue. Clients that blocked earlier have lower ones.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place(pub u64);

impl Clients {
    /// Blocks a client that is not blocked.
    pub fn hold(&mut self, client: ClientKey, hold: Hold) {
        let earlier = self[client].hold.replace(hold);
        assert!(earlier.is_none(), "a blocked client runs no request");
        self.note_traits(client);
    }

    /// Unblocks a client, and queues it to run its next request and send its replies. Returns what
    /// it was waiting for.
    pub fn release(&mut self, client: ClientKey) -> Option<Hold> {
        self.want_read(client);
        self.want_write(client);
        let hold = self[client].hold.take();
        self.note_traits(client);
        hold
    }
}
