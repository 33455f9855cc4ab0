//! A big list: a deque of nodes, none of them empty.
//!
//! A push or a pop touches only the node at that end, whose size is bounded. A node gives back
//! its spare capacity when it is found full.

use std::collections::VecDeque;

use super::End;
use super::node::{self, Limit, Node, remove_matches};
use crate::listpack::Listpack;
use crate::memory::estimate;
use crate::{Element, allocation_size};

#[derive(Clone, Default)]
pub(super) struct Quicklist {
    nodes: VecDeque<Node>,
    len: usize,
}

impl From<Listpack> for Quicklist {
    fn from(listpack: Listpack) -> Self {
        let len = listpack.len();
        Self { nodes: (len > 0).then_some(Node::Packed(listpack)).into_iter().collect(), len }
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

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> {
        self.nodes.iter()
    }

    /// Adds a node that is not empty at the tail.
    pub fn push_node(&mut self, node: Node) {
        self.len += node.len();
        self.nodes.push_back(node);
    }

    pub fn memory(&self, samples: usize) -> usize {
        allocation_size(size_of::<Self>())
            + allocation_size(self.nodes.capacity() * size_of::<Node>())
            + estimate(self.nodes.iter().map(Node::memory), self.nodes.len(), samples)
    }

    /// The listpack that holds every element, if one does.
    #[inline]
    pub fn only_listpack(&mut self) -> Option<&mut Listpack> {
        match (self.nodes.len(), self.nodes.front_mut()) {
            (1, Some(Node::Packed(listpack))) => Some(listpack),
            _ => None,
        }
    }

    #[inline]
    pub fn iter_from(&self, index: usize) -> impl DoubleEndedIterator<Item = Element<'_>> {
        let (first, skipped) = self.locate(index).unwrap_or((self.nodes.len(), 0));
        let nodes = self.nodes.range(first..).enumerate();
        nodes.flat_map(move |(nth, node)| node.iter_from(if nth == 0 { skipped } else { 0 }))
    }

    #[inline]
    pub fn push(&mut self, end: End, value: &[u8], limit: Limit) {
        self.len += 1;
        match self.node_at(end) {
            Some(Node::Packed(listpack)) if limit.admits(listpack, value) => {
                return node::push(listpack, end, value);
            }
            Some(full) => full.seal(),
            None => {}
        }
        match end {
            End::Head => self.nodes.push_front(Node::new(value, limit)),
            End::Tail => self.nodes.push_back(Node::new(value, limit)),
        }
    }

    /// Removes up to `count` elements at `end`.
    #[inline]
    pub fn cut(&mut self, end: End, count: usize) {
        let mut left = count.min(self.len);
        self.len -= left;
        while left > 0 {
            match self.node_at(end) {
                Some(Node::Packed(listpack)) if left < listpack.len() => {
                    return node::cut(listpack, end, left);
                }
                whole => left -= whole.map_or(left, |node| node.len()),
            }
            match end {
                End::Head => self.nodes.pop_front(),
                End::Tail => self.nodes.pop_back(),
            };
            self.release_slots();
        }
    }

    pub fn insert(&mut self, pivot: usize, side: End, value: &[u8], limit: Limit) {
        let Some((at, within)) = self.locate(pivot) else { return };
        let gap = within + usize::from(side == End::Tail);
        self.len += 1;
        match &mut self.nodes[at] {
            Node::Packed(listpack) if limit.admits(listpack, value) => {
                listpack.splice(listpack.offset_of(gap), 0, &[Element::new(value)]);
            }
            _ => self.wedge(at, gap, side, value, limit),
        }
    }

    pub fn replace(&mut self, index: usize, value: &[u8], limit: Limit) {
        let Some((at, within)) = self.locate(index) else { return };
        match &mut self.nodes[at] {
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
    }

    /// Removes the `most` occurrences of `wanted` that are nearest to `end`. Returns how many went.
    pub fn remove(&mut self, wanted: Element<'_>, end: End, most: usize) -> usize {
        let mut removed = 0;
        let mut emptied = false;
        let count = self.nodes.len();
        for step in 0..count {
            if removed == most {
                break;
            }
            let node = &mut self.nodes[if end == End::Head { step } else { count - 1 - step }];
            match node {
                Node::Packed(listpack) => {
                    removed += remove_matches(listpack, wanted, end, most - removed);
                }
                Node::Plain(value) if Element::Bytes(value) == wanted => {
                    *node = Node::Packed(Listpack::default());
                    removed += 1;
                }
                Node::Plain(_) => {}
            }
            emptied |= node.len() == 0;
        }
        if emptied {
            self.nodes.retain(|node| node.len() > 0);
            self.release_slots();
        }
        self.len -= removed;
        removed
    }

    #[inline]
    fn node_at(&mut self, end: End) -> Option<&mut Node> {
        if end == End::Head { self.nodes.front_mut() } else { self.nodes.back_mut() }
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
        if let Node::Packed(listpack) = &mut self.nodes[at]
            && (1..listpack.len()).contains(&gap)
        {
            let rest = listpack.split_off(listpack.offset_of(gap));
            self.nodes.insert(at + 1, Node::Packed(rest));
            is_split = true;
        }
        self.nodes[at].seal();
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
        let mut pair = self.nodes.iter_mut().skip(left);
        let (Some(node), Some(next)) = (pair.next(), pair.next()) else { return false };
        node.absorb(next, limit) && self.nodes.remove(left + 1).is_some()
    }

    /// Shrinks the deque itself once most of it is unused.
    fn release_slots(&mut self) {
        if self.nodes.capacity() > 4 * self.nodes.len() + 4 {
            self.nodes.shrink_to(2 * self.nodes.len());
        }
    }
}
