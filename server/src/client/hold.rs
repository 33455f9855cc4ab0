//! Why a client's next request does not run. A client has at most one reason at a time.

use ae::TimerId;
use db::DbIndex;
use resp::OwnedArgv;

use super::registry::{ClientKey, Clients};
use crate::data::Wait;
use crate::spec::CommandId;

/// What a blocked client waits for.
pub enum Hold {
    /// A key, as in `BLPOP`.
    Keys(Box<Waiter>),
    /// Replicas or disks, in `WAIT` or `WAITAOF`, until its timeout if it has one.
    Replicas(Option<TimerId>),
    /// The shutdown that it has asked for. It gets a reply only if that fails.
    Shutdown,
    /// The memory of its `FLUSHDB` or `FLUSHALL` to be freed. Its replies wait too.
    Flush,
    /// The end of a pause. Its request is still in its query buffer.
    Pause,
    /// The end of a load or a script. Only the primary's link waits so: other clients are refused.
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
    /// What runs again when one of the keys changes.
    pub request: OwnedArgv,
    pub place: Place,
    pub timer: Option<TimerId>,
    /// About the bytes that its keys and its places in their lines take.
    pub key_memory: usize,
}

/// A place in the line for a key. Earlier clients have lower ones.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place(pub u64);

impl Clients {
    /// Blocks a client that is not blocked.
    pub fn hold(&mut self, client: ClientKey, hold: Hold) {
        let earlier = self[client].hold.replace(hold);
        assert!(earlier.is_none(), "a blocked client runs no request");
    }

    /// Lets a client go on with its next request, and sends it what it is owed. Returns its hold.
    pub fn release(&mut self, client: ClientKey) -> Option<Hold> {
        self.want_read(client);
        self.want_write(client);
        self[client].hold.take()
    }
}
