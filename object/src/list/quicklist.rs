//! A big list: a deque of nodes, none of them empty.
//!
//! A push or a pop touches only the node at that end, whose size is bounded. A node gives back
//! its spare capacity when it is found full. In a list with a [`Depth`], a change expands the nodes
//! that it touches, and ends by compressing those that it leaves in the interior.

use std::ops::{ControlFlow, Range};

use super::End;
use super::compressed::Depth;
use super::node::{self, Limit, Node, remove_matches};
use super::nodes::Nodes;
use crate::listpack::Listpack;
use crate::memory::estimate;
use crate::{Element, allocation_size};

/// Beside more nodes than this, half a node of spare room at the head is a small share.
const MANY_NODES: usize = 16;

/// How far from an insertion nodes may be split or joined.
const NEIGHBOURHOOD: usize = 4;

#[derive(Clone)]
pub(super) struct Quicklist {
    pub nodes: Nodes,
    len: usize,
    pub depth: Option<Depth>,
}

impl From<Listpack> for Quicklist {
    fn from(listpack: Listpack) -> Self {
        let mut list = Self { nodes: Nodes::default(), len: 0, depth: Depth::of_this_thread() };
        if !listpack.is_empty() {
            list.push_node(Node::Packed(listpack));
        }
        list
    }
}

impl Quicklist {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// Adds a node that is not empty at the tail.
    pub fn push_node(&mut self, node: Node) {
        self.len += node.len();
        self.nodes.insert(self.nodes.len(), node);
        self.compress_after_growth(End::Tail, 1);
    }

    pub fn memory(&self, samples: usize) -> usize {
        allocation_size(size_of::<Self>())
            + allocation_size(self.nodes.capacity() * size_of::<Node>())
            + estimate(self.nodes.iter().map(Node::memory), self.nodes.len(), samples)
    }

    /// The listpack that holds every element, if one does and the list is not frozen.
    #[inline]
    pub fn only_listpack(&mut self) -> Option<&mut Listpack> {
        if self.nodes.len() != 1 || self.nodes.claim().is_some() {
            return None;
        }
        if let Some(Node::Packed(listpack)) = self.nodes.get_mut(0) { Some(listpack) } else { None }
    }

    #[inline]
    pub fn iter_from(&self, index: usize) -> impl DoubleEndedIterator<Item = Element<'_>> {
        let (first, skipped) = self.locate(index).unwrap_or((self.nodes.len(), 0));
        let nodes = self.nodes.range(first..).enumerate();
        nodes.flat_map(move |(nth, node)| node.iter_from(if nth == 0 { skipped } else { 0 }))
    }

    /// See [`super::List::read`]. `steps` is not empty, and within the list.
    pub fn read(
        &self,
        from: End,
        steps: Range<usize>,
        mut visit: impl FnMut(Element<'_>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let first = if from == End::Head { steps.start } else { self.len - 1 - steps.start };
        let (mut at, within) = self.locate(first).expect("an element of the list");
        let mut skipped =
            if from == End::Head { within } else { self.nodes[at].len() - 1 - within };
        let mut left = steps.len();
        while left > 0 {
            let node = self.nodes[at].expanded();
            match from {
                End::Head => node.iter_from(skipped).take(left).try_for_each(&mut visit)?,
                End::Tail => {
                    node.iter_from(0).rev().skip(skipped).take(left).try_for_each(&mut visit)?;
                }
            }
            left = left.saturating_sub(node.len() - std::mem::take(&mut skipped));
            at = if from == End::Head { at + 1 } else { at.wrapping_sub(1) };
        }
        ControlFlow::Continue(())
    }

    #[inline]
    pub fn push(&mut self, end: End, value: &[u8], limit: Limit) {
        self.len += 1;
        let is_long = self.nodes.len() > MANY_NODES;
        match self.nodes.get_mut(self.index_of(end)) {
            Some(Node::Packed(listpack)) if limit.admits(listpack, value) => {
                if is_long && end == End::Head {
                    listpack.expect_growth_in_front(value.len() + node::ENTRY_OVERHEAD);
                }
                return node::push(listpack, end, value);
            }
            Some(full) => full.seal(),
            None => {}
        }
        let at = if end == End::Head { 0 } else { self.nodes.len() };
        self.nodes.insert(at, Node::new(value, limit));
        self.compress_after_growth(end, 1);
    }

    /// Removes up to `count` elements at `end`.
    #[inline]
    pub fn cut(&mut self, end: End, count: usize) {
        let mut left = count.min(self.len);
        self.len -= left;
        while left > 0 {
            let at = self.index_of(end);
            let len = self.nodes[at].len();
            if left < len
                && let Some(Node::Packed(listpack)) = self.nodes.get_mut(at)
            {
                return node::cut(listpack, end, left);
            }
            left -= len;
            self.nodes.remove(at);
        }
    }

    pub fn insert(&mut self, pivot: usize, side: End, value: &[u8], limit: Limit) {
        let Some((at, within)) = self.locate(pivot) else { return };
        let gap = within + usize::from(side == End::Tail);
        self.len += 1;
        match self.node_mut(at) {
            Node::Packed(listpack) if limit.admits(listpack, value) => {
                listpack.splice(listpack.offset_of(gap), 0, &[Element::new(value)]);
            }
            _ => self.wedge(at, gap, side, value, limit),
        }
        self.compress(at..at + 1);
    }

    pub fn replace(&mut self, index: usize, value: &[u8], limit: Limit) {
        let Some((at, within)) = self.locate(index) else { return };
        match self.node_mut(at) {
            Node::Packed(listpack) if listpack.len() > 1 => {
                let offset = listpack.offset_of(within);
                listpack.splice(offset, 1, &[]);
                if limit.admits(listpack, value) {
                    listpack.splice(offset, 0, &[Element::new(value)]);
                } else {
                    self.wedge(at, within, End::Head, value, limit);
                }
            }
            Node::Plain(_) => {
                self.wedge(at, 1, End::Tail, value, limit);
                self.nodes.remove(at);
            }
            alone => *alone = Node::new(value, limit),
        }
        self.compress(at..at + 1);
    }

    /// Removes the `most` occurrences of `wanted` that are nearest to `end`. Returns how many went.
    pub fn remove(&mut self, wanted: Element<'_>, end: End, most: usize) -> usize {
        let mut removed = 0;
        let mut emptied = Vec::new();
        let count = self.nodes.len();
        for step in 0..count {
            if removed == most {
                break;
            }
            let at = if end == End::Head { step } else { count - 1 - step };
            // A frozen list would copy each node that is opened for a change, and a compressed one
            // would compress it again.
            let is_costly = self.nodes.claim().is_some() || self.depth.is_some();
            if is_costly && self.nodes[at].expanded().iter_from(0).all(|it| it != wanted) {
                continue;
            }
            let node = self.node_mut(at);
            match node {
                Node::Packed(listpack) => {
                    removed += remove_matches(listpack, wanted, end, most - removed);
                }
                Node::Plain(value) if Element::Bytes(value) == wanted => {
                    *node = Node::Packed(Listpack::default());
                    removed += 1;
                }
                _ => {}
            }
            emptied.extend((node.len() == 0).then_some(step));
            self.compress(at..at + 1);
        }
        // Each removal moves the nodes between it and the end. One pass over all may be less.
        if emptied.iter().sum::<usize>() > count {
            self.nodes.remove_empty();
        } else {
            for step in emptied.into_iter().rev() {
                self.nodes.remove(if end == End::Head {
                    step
                } else {
                    self.nodes.len() - 1 - step
                });
            }
        }
        self.len -= removed;
        removed
    }

    #[inline]
    fn index_of(&self, end: End) -> usize {
        if end == End::Head { 0 } else { self.nodes.len().saturating_sub(1) }
    }

    #[inline]
    fn node_mut(&mut self, at: usize) -> &mut Node {
        self.nodes.get_mut(at).expect("the index of a node")
    }

    /// The node that holds element `index`, and the element's index in it.
    fn locate(&self, index: usize) -> Option<(usize, usize)> {
        let mut nodes = self.nodes.iter().map(Node::len).enumerate();
        if index <= self.len / 2 {
            let mut end = 0;
            nodes.find_map(|(at, len)| {
                end += len;
                (index < end).then(|| (at, index - (end - len)))
            })
        } else {
            let mut start = Some(self.len).filter(|&len| index < len)?;
            nodes.rev().find_map(|(at, len)| {
                start -= len;
                index.checked_sub(start).map(|within| (at, within))
            })
        }
    }

    /// Puts `value` after the first `gap` elements of node `at`, which has no room for it. The node
    /// is split there if need be. The value joins the node on `side` of the gap, or gets its own.
    fn wedge(&mut self, at: usize, gap: usize, side: End, value: &[u8], limit: Limit) {
        let mut is_split = false;
        if let Node::Packed(listpack) = self.node_mut(at)
            && (1..listpack.len()).contains(&gap)
        {
            let rest = listpack.split_off(listpack.offset_of(gap));
            self.nodes.insert(at + 1, Node::Packed(rest));
            is_split = true;
        }
        self.node_mut(at).seal();
        let right = at + usize::from(gap > 0);
        let (neighbour, facing) = match side {
            End::Head => (right.checked_sub(1), End::Tail),
            End::Tail => (Some(right), End::Head),
        };
        match neighbour.and_then(|neighbour| self.nodes.get_mut(neighbour)) {
            Some(Node::Packed(listpack)) if limit.admits(listpack, value) => {
                node::push(listpack, facing, value);
            }
            _ => self.nodes.insert(right, Node::new(value, limit)),
        }
        if is_split {
            self.coalesce(at + usize::from(side == End::Head), limit);
        }
        self.compress(at.saturating_sub(NEIGHBOURHOOD)..at + 1 + NEIGHBOURHOOD);
        // A split and the value's own node make two more.
        self.compress_after_growth(End::Head, 2);
        self.compress_after_growth(End::Tail, 2);
    }

    /// Compresses those of the nodes at `indexes` that are in the interior.
    #[inline]
    fn compress(&mut self, indexes: Range<usize>) {
        if let Some(depth) = self.depth.map(Depth::nodes) {
            let end = self.nodes.len().saturating_sub(depth);
            self.nodes.compress(indexes.start.max(depth)..indexes.end.min(end));
        }
    }

    /// Compresses the nodes that `count` new ones near `end` have pushed into the interior.
    #[inline]
    fn compress_after_growth(&mut self, end: End, count: usize) {
        if let Some(depth) = self.depth.map(Depth::nodes) {
            let from_tail = self.nodes.len().saturating_sub(depth + count);
            let start = if end == End::Head { depth } else { from_tail };
            self.compress(start..start + count);
        }
    }

    /// Joins the nodes around `centre` where they fit, the outer pairs first, so that splits do
    /// not leave ever smaller pieces.
    fn coalesce(&mut self, mut centre: usize, limit: Limit) {
        self.join(centre + 1, limit);
        for distance in [2, 1] {
            if centre.checked_sub(distance).is_some_and(|left| self.join(left, limit)) {
                centre -= 1;
            }
        }
        self.join(centre, limit);
    }

    /// Joins node `left` and the next if they fit together, and says whether they did.
    fn join(&mut self, left: usize, limit: Limit) -> bool {
        let fits = self.nodes.pair_mut(left).is_some_and(|(node, next)| node.absorb(next, limit));
        if fits {
            self.nodes.remove(left + 1);
        }
        fits
    }
}

#[cfg(test)]
mod tests {
    use crate::{End, List, Thresholds, work};

    #[test]
    fn removing_an_element_at_an_end_reads_only_the_nodes_there() {
        let (thresholds, mut list) = (Thresholds::default(), List::default());
        let value = [b'x'; 5000];
        list.push(End::Tail, std::iter::repeat_n(&value[..], 1000), &thresholds);
        for end in [End::Head, End::Tail] {
            assert!(work::of(|| assert_eq!(list.remove(&value, end, 2, &thresholds), 2)) < 10);
        }
        assert_eq!(list.iter().count(), 996);
    }
}
