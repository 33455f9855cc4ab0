//! What one client wants to hear of: its subscriptions, its watched keys and its tracking. The
//! server's indexes of all clients' interests are in `state`, and keep these up to date.

use std::collections::BTreeSet;
use std::rc::Rc;

use db::DbIndex;

use super::ClientId;
use crate::spec::ChannelKind;

/// About what it takes to note a client's interest in a key, a channel or a prefix: a place
/// among the client's and one among the server's, each with the name.
pub fn interest_memory(name: &[u8]) -> usize {
    2 * name.len() + 128
}

/// The subscriptions of one client.
#[derive(Default)]
pub struct Subscriptions {
    /// For each [`ChannelKind`].
    pub names: [BTreeSet<Rc<[u8]>>; 3],
    /// About the bytes that they take.
    pub memory: usize,
}

impl Subscriptions {
    pub fn of(&self, kind: ChannelKind) -> &BTreeSet<Rc<[u8]>> {
        &self.names[kind as usize]
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.names.iter().all(BTreeSet::is_empty)
    }

    /// The count that confirms a change of this kind. Channels and patterns share theirs.
    pub fn count(&self, kind: ChannelKind) -> usize {
        match kind {
            ChannelKind::Shard => self.of(ChannelKind::Shard).len(),
            _ => self.of(ChannelKind::Channel).len() + self.of(ChannelKind::Pattern).len(),
        }
    }
}

/// The keys that one client watches.
#[derive(Default)]
pub struct Watching {
    pub keys: Vec<(DbIndex, Box<[u8]>)>,
    /// About the bytes that they take.
    pub memory: usize,
    /// Whether one of them has changed.
    pub spoiled: bool,
}

/// Stands for a client from `CLIENT TRACKING ON` to `OFF`, and is never used again.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct TrackingId(pub u64);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum TrackingMode {
    /// Every key that the client reads.
    #[default]
    Reads,
    /// Only those read right after `CLIENT CACHING YES`.
    OptIn,
    /// All but those read right after `CLIENT CACHING NO`.
    OptOut,
    /// Every key under the client's prefixes.
    Broadcast,
}

/// How one client is tracked.
#[derive(Default)]
pub struct Tracker {
    pub mode: TrackingMode,
    /// The connection that gets the messages, if it is another.
    pub redirect: Option<ClientId>,
    /// Whether a message has found that connection gone.
    pub redirect_broken: bool,
    /// Whether the client's own changes are kept from it.
    pub no_loop: bool,
    /// Whether `CLIENT CACHING` applies to the next command or transaction.
    pub caching: bool,
    pub prefixes: BTreeSet<Vec<u8>>,
    pub id: TrackingId,
    /// About the bytes that its prefixes take, and the keys that are remembered for it.
    pub prefix_memory: usize,
    pub key_memory: usize,
}

impl Tracker {
    pub fn memory(&self) -> usize {
        self.prefix_memory + self.key_memory
    }
}
