//! One client's subscriptions, watched keys and tracking state. The server-wide indexes are in
//! `state`, and keep these up to date.

use std::collections::BTreeSet;
use std::rc::Rc;

use db::DbIndex;

use super::ClientId;
use crate::spec::ChannelKind;

/// The approximate memory for one subscribed channel, watched key or tracked prefix: an entry in
/// the client and one in the server's index, each with the name.
pub fn interest_memory(name: &[u8]) -> usize {
    2 * name.len() + 128
}

/// The subscriptions of one client.
#[derive(Default)]
pub struct Subscriptions {
    /// For each [`ChannelKind`].
    pub names: [BTreeSet<Rc<[u8]>>; 3],
    /// Their approximate memory.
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

    /// The count in a subscribe or unsubscribe reply. Channels and patterns share theirs.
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
    /// Their approximate memory.
    pub memory: usize,
    /// Whether one of them has changed, which makes `EXEC` abort: Redis's dirty CAS flag.
    pub dirty: bool,
}

/// Identifies a client from `CLIENT TRACKING ON` to `OFF`. It is never reused.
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

/// One client's `CLIENT TRACKING` state.
#[derive(Default)]
pub struct Tracker {
    pub mode: TrackingMode,
    /// `REDIRECT`: the client that gets the invalidation messages instead.
    pub redirect: Option<ClientId>,
    /// Whether an invalidation has found that client gone.
    pub redirect_broken: bool,
    /// `NOLOOP`: whether its own writes send it no invalidations.
    pub no_loop: bool,
    /// Whether `CLIENT CACHING` applies to the next command or transaction.
    pub caching: bool,
    pub prefixes: BTreeSet<Vec<u8>>,
    pub id: TrackingId,
    /// The approximate memory of its prefixes, and of its keys in the tracking table.
    pub prefix_memory: usize,
    pub key_memory: usize,
}

impl Tracker {
    pub fn memory(&self) -> usize {
        self.prefix_memory + self.key_memory
    }
}
