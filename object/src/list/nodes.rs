//! The deque of a big list's nodes. While it is frozen, it keeps each node that it owes before that
//! is changed or removed.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Deref, Range};

use super::node::Node;
use crate::defrag::{Cursor, Defragment, Mover, Place};
use crate::freeze::{Aside, Claim, Reading, Remains};

const FEW_NODES: usize = 512;

#[derive(Clone, Default)]
pub(super) struct Nodes {
    deque: VecDeque<Node>,
    frozen: Aside<Frozen>,
}

struct Frozen {
    claim: Claim,
    /// The owed nodes that are still in the deque, in their order.
    stretches: VecDeque<Stretch>,
    /// The place of the deque's first node. A change at the head moves this, and no stretch.
    front: isize,
    /// The other owed nodes, by the index that they had.
    kept: BTreeMap<usize, Node>,
}

/// Nodes that were neighbours and still are.
#[derive(Clone, Copy)]
struct Stretch {
    /// The place that the first has now, and the index that it had.
    place: isize,
    origin: usize,
    len: usize,
}

impl Frozen {
    /// The index in the deque at which `stretch` starts.
    fn start(&self, stretch: Stretch) -> usize {
        stretch.place.abs_diff(self.front)
    }

    /// Makes a stretch start at index `at` if one reaches across it. Returns the number of stretches
    /// that lie before `at`.
    fn split(&mut self, at: usize) -> usize {
        let place = self.front + at as isize;
        let before = self.stretches.partition_point(|stretch| stretch.place < place);
        if let Some(last) = before.checked_sub(1).map(|last| &mut self.stretches[last])
            && let lower = place.abs_diff(last.place)
            && lower < last.len
        {
            let upper = Stretch { place, origin: last.origin + lower, len: last.len - lower };
            last.len = lower;
            self.stretches.insert(before, upper);
        }
        before
    }

    /// The index that the node at `at` had, if it was owed, as it no longer is.
    fn settle(&mut self, at: usize) -> Option<usize> {
        let index = self.split(at);
        let stretch = self.stretches.get(index).copied().filter(|&it| self.start(it) == at)?;
        let Stretch { place, origin, len } = stretch;
        self.stretches[index] = Stretch { place: place + 1, origin: origin + 1, len: len - 1 };
        if len == 1 {
            self.stretches.remove(index);
        }
        Some(origin)
    }

    #[cold]
    fn keep(&mut self, at: usize, node: impl FnOnce() -> Node) {
        if let Some(origin) = self.settle(at) {
            let node = node();
            self.claim.hold(node.memory());
            self.kept.insert(origin, node);
        }
    }

    /// Notes that the nodes from `at` on have moved. Like the deque, it changes the shorter side.
    #[cold]
    fn shift(&mut self, at: usize, by: isize) {
        let first = self.split(at);
        if first < self.stretches.len() / 2 {
            self.front -= by;
            self.stretches.range_mut(..first).for_each(|stretch| stretch.place -= by);
        } else {
            self.stretches.range_mut(first..).for_each(|stretch| stretch.place += by);
        }
    }
}

impl Deref for Nodes {
    type Target = VecDeque<Node>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.deque
    }
}

/// Changing.
impl Nodes {
    #[inline]
    pub fn get_mut(&mut self, at: usize) -> Option<&mut Node> {
        let node = self.deque.get_mut(at)?;
        if let Some(frozen) = &mut *self.frozen {
            frozen.keep(at, || node.clone());
        }
        Some(node.expand())
    }

    /// The node at `left` to change, and the next to read.
    pub fn pair_mut(&mut self, left: usize) -> Option<(&mut Node, &Node)> {
        self.get_mut(left)?;
        let mut pair = self.deque.range_mut(left..);
        Some((pair.next()?, pair.next()?.expand()))
    }

    /// Compresses the nodes at these indexes, as far as there are any. They are owed as before.
    pub fn compress(&mut self, indexes: Range<usize>) {
        let end = indexes.end.min(self.deque.len());
        self.deque.range_mut(indexes.start.min(end)..end).for_each(Node::compress);
    }

    #[inline]
    pub fn insert(&mut self, at: usize, node: Node) {
        self.deque.insert(at, node);
        if let Some(frozen) = &mut *self.frozen {
            frozen.shift(at, 1);
        }
    }

    #[inline]
    pub fn remove(&mut self, at: usize) {
        if let (Some(node), Some(frozen)) = (self.deque.remove(at), &mut *self.frozen) {
            frozen.keep(at, || node);
            frozen.shift(at, -1);
        }
        self.release_slots();
    }

    /// Removes the nodes that have been emptied.
    pub fn remove_empty(&mut self) {
        if let Some(frozen) = &mut *self.frozen {
            let (mut counted, mut empty) = (0, 0);
            for stretch in &mut frozen.stretches {
                let start = stretch.place.abs_diff(frozen.front);
                empty += self.deque.range(counted..start).filter(|node| node.len() == 0).count();
                counted = start + stretch.len;
                stretch.place -= empty as isize;
            }
        }
        self.deque.retain(|node| node.len() > 0);
        self.release_slots();
    }

    /// Shrinks the deque itself once most of it is unused.
    fn release_slots(&mut self) {
        if self.deque.capacity() > 4 * self.deque.len() + 4 {
            self.deque.shrink_to(2 * self.deque.len());
        }
    }
}

impl Defragment for Nodes {
    fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        // A deque turns into a vector by moving its nodes, which is quick only while they are few.
        if self.deque.capacity() <= FEW_NODES {
            let mut nodes = Vec::from(std::mem::take(&mut self.deque));
            mover.vec(&mut nodes);
            self.deque = nodes.into();
        }
        for at in std::mem::take(cursor).index()..self.deque.len() {
            match &mut self.deque[at] {
                Node::Packed(listpack) => listpack.defragment(cursor, mover),
                Node::Plain(element) => mover.slice(element),
                Node::Compressed(compressed) => compressed.defragment(mover),
            }
            if mover.is_spent() {
                return cursor.0 = Place::Index(at + 1);
            }
        }
    }
}

/// See [`crate::freeze::Freeze`].
impl Nodes {
    pub fn freeze(&mut self, claim: Claim) {
        let all = Some(Stretch { place: 0, origin: 0, len: self.len() }).filter(|all| all.len > 0);
        self.frozen.set(Frozen {
            claim,
            stretches: all.into_iter().collect(),
            front: 0,
            kept: BTreeMap::new(),
        });
    }

    #[inline]
    pub fn claim(&self) -> Option<&Claim> {
        self.frozen.as_ref().map(|frozen| &frozen.claim)
    }

    pub fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        let Some(frozen) = &mut *self.frozen else { return true };
        while reading.goes_on() {
            let live = frozen.stretches.front().copied();
            let kept = frozen.kept.first_entry();
            if let Some(kept) = kept.filter(|kept| live.is_none_or(|it| *kept.key() < it.origin)) {
                let node = kept.remove();
                give(&node, reading);
                frozen.claim.release(node.memory());
            } else if let Some(at) = live.map(|stretch| frozen.start(stretch)) {
                give(&self.deque[at], reading);
                frozen.settle(at);
            } else {
                return true;
            }
        }
        false
    }

    pub fn thaw(&mut self) -> Remains {
        self.frozen.take().map_or_else(Remains::default, |frozen| {
            let allocations = frozen.kept.len();
            Remains::of(frozen, allocations)
        })
    }
}

fn give(node: &Node, reading: &mut Reading<'_>) {
    // Whoever reads a compressed node may have to expand it.
    let bytes = if let Node::Compressed(it) = node { it.size() } else { node.memory() };
    reading.give(node.part(), bytes);
}
