//! The stream: a [`Log`] of entries that only grows at its end, and the consumer [`Groups`] that
//! read it.
//!
//! Entries lie in listpacks of about a hundred, cut where Redis cuts them, so that approximate
//! trimming removes the same entries and a node is saved as it stands.

mod frozen;
mod group;
mod group_index;
mod groups;
mod id;
mod idempotence;
mod lag;
mod landmarks;
mod log;
mod node;
mod part;
mod past;
mod repair;
mod trim;

use std::ops::Bound;

pub use group::{Activity, Consumer, ConsumerParts, Cursor, Delivery, Group, Pending};
pub use groups::Groups;
pub use id::{Id, IdText};
pub use idempotence::{Idempotence, Window};
pub use log::{History, Log, Refusal};
pub use node::{Entry, Pairs};
pub use part::{Part, Traits};
pub use trim::{Keep, Precision, References, Trim};

use crate::defrag::{self, Defragment, Mover, Place};
use crate::freeze::Aside;
use crate::memory::estimate;
use crate::{Collection, Encoding, allocation_size};

/// What is wrong with the parts of a stream that came from outside.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Damage {
    #[error("a stream node is malformed")]
    Node,
    #[error("the IDs of a stream are out of order")]
    Order,
    #[error("the length or the last ID of a stream contradicts its entries")]
    Counters,
    #[error("two groups or consumers of a stream have the same name")]
    RepeatedName,
    #[error("a pending stream entry does not have exactly one consumer")]
    Pending,
}

/// A stream. Unlike other collections, it exists even when it is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stream(Box<Parts>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Parts {
    log: Log,
    groups: Groups,
    idempotence: Option<Box<Idempotence>>,
    frozen: Aside<frozen::Frozen>,
}

impl Stream {
    /// Joins [`Log::from_parts`] and each [`Group::from_parts`], with its name.
    pub fn from_parts(
        log: Log,
        named: impl IntoIterator<Item = (Vec<u8>, Group)>,
    ) -> Result<Self, Damage> {
        let mut groups = Groups::default();
        let distinct = named.into_iter().all(|(name, group)| groups.add(&name, group));
        let parts = Parts { log, groups, ..Parts::default() };
        if distinct { Ok(Self(Box::new(parts))) } else { Err(Damage::RepeatedName) }
    }

    /// The entries.
    #[inline]
    pub fn log(&self) -> &Log {
        &self.0.log
    }

    /// The consumer groups.
    #[inline]
    pub fn groups(&self) -> &Groups {
        &self.0.groups
    }

    /// The entries, to change.
    #[inline]
    pub fn log_mut(&mut self) -> &mut Log {
        &mut self.0.log
    }

    /// The consumer groups, to change.
    #[inline]
    pub fn groups_mut(&mut self) -> &mut Groups {
        &mut self.0.groups
    }

    /// Both, to use at the same time.
    #[inline]
    pub fn parts_mut(&mut self) -> (&mut Log, &mut Groups) {
        (&mut self.0.log, &mut self.0.groups)
    }

    /// The idempotent IDs, if the stream has ever been given one, or a window for them.
    #[inline]
    pub fn idempotence(&self) -> Option<&Idempotence> {
        self.0.idempotence.as_deref()
    }

    /// The idempotent IDs, to change.
    pub fn idempotence_mut(&mut self) -> Option<&mut Idempotence> {
        self.0.idempotence.as_deref_mut()
    }

    /// The idempotent IDs, to change. At their first use they get `window`.
    pub fn idempotence_or(&mut self, window: Window) -> &mut Idempotence {
        self.0.idempotence.get_or_insert_with(|| Box::new(Idempotence::new(window)))
    }

    /// Lowers each group's count of entries read to the number ever added, so that no lag is
    /// negative.
    pub fn cap_entries_read(&mut self) {
        let added = self.log().history().entries_added;
        let is_ahead = |group: &Group| group.cursor.entries_read > Some(added);
        self.0.groups.change_each(is_ahead, |group| group.cursor.entries_read = Some(added));
    }
}

impl Collection for Stream {
    #[inline]
    fn size(&self) -> usize {
        self.log().len()
    }

    fn encoding(&self) -> Encoding {
        Encoding::Stream
    }

    fn is_void(&self) -> bool {
        false
    }

    fn memory(&self, samples: usize) -> usize {
        let nodes = self.log().nodes.values();
        let groups = self.groups().iter();
        let (node_count, group_count) = (nodes.len(), groups.len());
        allocation_size(size_of_val(&*self.0))
            + tree_memory::<(Id, node::Node)>(node_count)
            + estimate(nodes.map(node::Node::memory), node_count, samples)
            + tree_memory::<(Name, Group)>(group_count)
            + estimate(
                groups.map(|(name, group)| name_memory(name) + group.memory(samples)),
                group_count,
                samples,
            )
            + self.groups().index_memory()
            + self.idempotence().map_or(0, |it| it.memory(samples))
    }

    fn allocations(&self) -> usize {
        let of_group = |(_, group): (_, &Group)| {
            1 + group.consumers().len() + 2 * group.pending().len() / TREE_NODE_FILL
        };
        1 + self.log().node_count()
            + self.groups().iter().map(of_group).sum::<usize>()
            + self.idempotence().map_or(0, Idempotence::tracked)
    }

    #[inline]
    fn traits(&self) -> Traits {
        Traits {
            has_idle_consumer: self.groups().has_idle_consumer(),
            has_idempotence: self.idempotence().is_some(),
        }
    }

    #[inline]
    fn next_due(&self) -> Option<i64> {
        self.idempotence()?.next_due()
    }
}

/// That of a group, a consumer, a producer or a message.
type Name = std::sync::Arc<[u8]>;

fn name_memory(name: &[u8]) -> usize {
    allocation_size(2 * size_of::<usize>() + name.len())
}

/// The slots in a node of the standard B-tree, and how many are used when keys arrive in order.
const TREE_NODE_SLOTS: usize = 11;
const TREE_NODE_FILL: usize = 6;

/// About the bytes that a standard B-tree of `len` items holds.
fn tree_memory<T>(len: usize) -> usize {
    let node = 2 * size_of::<usize>() + TREE_NODE_SLOTS * size_of::<T>();
    len.div_ceil(TREE_NODE_FILL) * allocation_size(node)
}

/// The entries move. The maps of nodes and of pending entries do not let their blocks be reached.
impl Defragment for Stream {
    fn defragment(&mut self, cursor: &mut defrag::Cursor, mover: &mut Mover<'_>) {
        mover.boxed(&mut self.0);
        let start = match std::mem::take(cursor).0 {
            Place::Node(last) => Bound::Excluded(last),
            _ => Bound::Unbounded,
        };
        for (&master, node) in self.0.log.nodes.range_mut((start, Bound::Unbounded)) {
            node.defragment(cursor, mover);
            if mover.is_spent() {
                return cursor.0 = Place::Node(master);
            }
        }
    }
}
