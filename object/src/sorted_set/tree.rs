//! A counted B+ tree: members in order, found by score and name or by rank.
//!
//! ```text
//! branch   [first, count] [first, count] [first, count]      16 to 63 children
//!                |              |              |
//! leaves   [p p p p p]    [p p p p]      [p p p p p p]       32 to 127 pointers
//! ```
//!
//! A leaf holds nothing but pointers, and its allocation follows its length, so a member costs
//! about 9.5 bytes here in whatever order the members come. A member that the index has found is
//! recognized in its leaf by its address, without reading its neighbours.

use std::mem;
use std::ops::Range;

use crate::allocation_size;
use crate::defrag::Mover;
use crate::memory::estimate;
use crate::raw::Scored;

/// The widths at which nodes split. Below a quarter of that they merge.
const MAX_LEAF: usize = 128;
const MAX_BRANCH: usize = 64;

/// Members ordered by score, then by name. A member's score must not change while it is here.
#[derive(Default)]
pub(super) struct Tree {
    root: Node,
}

enum Node {
    Leaf(Vec<Scored>),
    /// At least two children, all of one height.
    Branch(Vec<Child>),
}

struct Child {
    /// The first member below, and a copy of its score that spares reading it.
    first: Scored,
    score: f64,
    /// The number of members below.
    count: usize,
    node: Node,
}

impl Tree {
    /// Adds a member that is not in the tree.
    pub fn insert(&mut self, new: Scored) {
        let (score, member) = (new.score(), new.member());
        let (path, leaf) = self.descend(|children| child_for(children, score, member));
        let index = search(leaf, |item| is_at_or_before(item.score(), item, score, member));
        self.edit(path, |leaf| insert_snugly(leaf, index, new));
    }

    /// Takes out a member that is in the tree.
    pub fn remove(&mut self, item: &Scored) -> Scored {
        let (path, index) = self.locate(item);
        self.edit(path, |leaf| leaf.remove(index))
    }

    /// Takes out the members with these ranks, a leaf at a time.
    pub fn remove_range(&mut self, mut ranks: Range<usize>, mut removed: impl FnMut(Scored)) {
        while !ranks.is_empty() {
            let (path, leaf, index) = self.seek(ranks.start);
            let count = ranks.len().min(leaf.len() - index);
            self.edit(path, |leaf| leaf.drain(index..index + count).for_each(&mut removed));
            ranks.end -= count;
        }
    }

    /// The rank of a member that is in the tree.
    pub fn rank(&self, item: &Scored) -> usize {
        let (path, index) = self.locate(item);
        self.members_before(path) + index
    }

    /// The number of members at the start that `is_before` holds for.
    pub fn partition_point(&self, is_before: impl Fn(f64, &Scored) -> bool) -> usize {
        let (path, leaf) = self.descend(|children| {
            children[1..].partition_point(|child| is_before(child.score, &child.first))
        });
        self.members_before(path) + search(leaf, |item| is_before(item.score(), item))
    }

    /// The members with these ranks, all of which exist.
    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        Iter { tree: self, ranks, front: &[], back: &[] }
    }

    /// The bytes that the tree itself takes, without its members.
    pub fn memory(&self, samples: usize) -> usize {
        self.root.memory(samples)
    }

    /// Visits the blocks on the way to `rank`, and the members from there to the end of that leaf.
    /// `replace` gets each new copy of a member. Returns the number of members visited.
    pub fn defragment_leaf(
        &mut self,
        rank: usize,
        mover: &mut Mover<'_>,
        mut replace: impl FnMut(&Scored),
    ) -> usize {
        let (path, _, start) = self.seek(rank);
        let (mut node, mut rest) = (&mut self.root, path);
        while let Node::Branch(children) = node {
            mover.vec(children);
            node = &mut children[rest.pop_front()].node;
        }
        self.edit(path, |leaf| {
            mover.vec(leaf);
            leaf[start..].iter().for_each(Scored::prefetch);
            for item in &mut leaf[start..] {
                if let Some(moved) = mover.scored(item) {
                    replace(&moved);
                    *item = moved;
                }
            }
            leaf.len() - start
        })
    }

    /// Goes down to a leaf, through the children that `choose` picks.
    #[inline]
    fn descend(&self, mut choose: impl FnMut(&[Child]) -> usize) -> (Path, &[Scored]) {
        let mut node = &self.root;
        let mut path = Path::default();
        loop {
            match node {
                Node::Leaf(leaf) => return (path, leaf),
                Node::Branch(children) => {
                    let index = choose(children);
                    path.push(index);
                    node = &children[index].node;
                }
            }
        }
    }

    /// The way to the leaf of a member, and its index there.
    #[inline]
    fn locate(&self, item: &Scored) -> (Path, usize) {
        let (score, member) = (item.score(), item.member());
        let (path, leaf) = self.descend(|children| child_for(children, score, member));
        (path, leaf.iter().position(|other| other.is(item)).expect("a member of the tree"))
    }

    /// The way to the leaf that holds `rank`, that leaf, and the index there.
    fn seek(&self, mut rank: usize) -> (Path, &[Scored], usize) {
        let (path, leaf) = self.descend(|children| {
            let mut index = 0;
            while rank >= children[index].count {
                rank -= children[index].count;
                index += 1;
            }
            index
        });
        (path, leaf, rank)
    }

    /// The number of members in the leaves before the one at `path`.
    fn members_before(&self, mut path: Path) -> usize {
        let mut before = 0;
        self.descend(|children| {
            let index = path.pop_front();
            before += count(&children[..index]);
            index
        });
        before
    }

    /// Changes the leaf at `path`, and restores the shape of the tree above it.
    #[inline]
    fn edit<R>(&mut self, path: Path, change: impl FnOnce(&mut Vec<Scored>) -> R) -> R {
        let (result, _) = self.root.edit(path, change);
        if let Some(upper) = self.root.split_if_overfull() {
            self.root =
                Node::Branch(vec![Child::new(mem::take(&mut self.root)), Child::new(upper)]);
        } else if let Node::Branch(children) = &mut self.root
            && let [only] = &mut children[..]
        {
            self.root = mem::take(&mut only.node);
        }
        result
    }
}

/// The child to take at each level. Sixteen levels hold more members than any memory does.
#[derive(Clone, Copy, Default)]
struct Path {
    indexes: [u8; 16],
    start: u8,
    end: u8,
}

impl Path {
    #[inline]
    fn push(&mut self, index: usize) {
        self.indexes[usize::from(self.end)] = index as u8;
        self.end += 1;
    }

    #[inline]
    fn pop_front(&mut self) -> usize {
        self.start += 1;
        self.indexes[usize::from(self.start - 1)].into()
    }
}

impl Default for Node {
    fn default() -> Self {
        Self::Leaf(Vec::new())
    }
}

impl Node {
    /// Returns what `change` does, and by how many members the leaf grew. This node may be left
    /// too wide or too narrow, for its parent to mend.
    fn edit<R>(
        &mut self,
        mut path: Path,
        change: impl FnOnce(&mut Vec<Scored>) -> R,
    ) -> (R, isize) {
        match self {
            Self::Leaf(leaf) => {
                let before = leaf.len();
                let result = change(leaf);
                if leaf.len() < leaf.capacity() / 2 {
                    leaf.shrink_to_fit();
                }
                (result, leaf.len() as isize - before as isize)
            }
            Self::Branch(children) => {
                let index = path.pop_front();
                let child = &mut children[index];
                let (result, growth) = child.node.edit(path, change);
                child.count = child.count.wrapping_add_signed(growth);
                mend(children, index);
                (result, growth)
            }
        }
    }

    #[inline]
    fn is_underfull(&self) -> bool {
        match self {
            Self::Leaf(leaf) => leaf.len() < MAX_LEAF / 4,
            Self::Branch(children) => children.len() < MAX_BRANCH / 4,
        }
    }

    /// Returns the upper half, if the node is too wide.
    #[inline]
    fn split_if_overfull(&mut self) -> Option<Self> {
        match self {
            Self::Leaf(leaf) => (leaf.len() >= MAX_LEAF).then(|| Self::Leaf(halve(leaf))),
            Self::Branch(children) => {
                (children.len() >= MAX_BRANCH).then(|| Self::Branch(halve(children)))
            }
        }
    }

    fn append(&mut self, next: Self) {
        match (self, next) {
            (Self::Leaf(leaf), Self::Leaf(next)) => {
                leaf.reserve_exact(next.len());
                leaf.extend(next);
            }
            (Self::Branch(children), Self::Branch(next)) => children.extend(next),
            _ => unreachable!("siblings have one height"),
        }
    }

    #[inline]
    fn first(&self) -> &Scored {
        match self {
            Self::Leaf(leaf) => &leaf[0],
            Self::Branch(children) => &children[0].first,
        }
    }

    fn memory(&self, samples: usize) -> usize {
        crate::work::step();
        match self {
            Self::Leaf(leaf) => allocation_size(leaf.capacity() * size_of::<Scored>()),
            Self::Branch(children) => {
                // Further down two samples do, or their number would multiply with each level.
                let sizes = children.iter().map(|child| child.node.memory(samples.min(2)));
                let below = estimate(sizes, children.len(), samples);
                allocation_size(children.capacity() * size_of::<Child>()) + below
            }
        }
    }
}

impl Child {
    fn new(node: Node) -> Self {
        let count = match &node {
            Node::Leaf(leaf) => leaf.len(),
            Node::Branch(children) => count(children),
        };
        Self { first: node.first().share(), score: node.first().score(), count, node }
    }
}

/// Brings a child that has changed back within its limits, and notes its first member.
#[inline]
fn mend(children: &mut Vec<Child>, mut index: usize) {
    if children[index].node.is_underfull() {
        index = index.saturating_sub(1);
        let next = children.remove(index + 1);
        children[index].count += next.count;
        children[index].node.append(next.node);
    }
    let child = &mut children[index];
    let first = child.node.first();
    if !first.is(&child.first) {
        child.first = first.share();
        child.score = first.score();
    }
    if let Some(upper) = child.node.split_if_overfull().map(Child::new) {
        child.count -= upper.count;
        insert_snugly(children, index + 1, upper);
    }
}

#[inline]
fn count(children: &[Child]) -> usize {
    children.iter().map(|child| child.count).sum()
}

/// The last child that does not start after this score and member.
#[inline]
fn child_for(children: &[Child], score: f64, member: &[u8]) -> usize {
    children[1..].partition_point(|child| is_at_or_before(child.score, &child.first, score, member))
}

/// Reads `item`, whose score is `own`, only if the scores tie.
#[inline]
fn is_at_or_before(own: f64, item: &Scored, score: f64, member: &[u8]) -> bool {
    if own == score { item.member() <= member } else { own < score }
}

/// A binary search in two rounds, each of which loads the members it may read all at once, so
/// that it waits for memory twice instead of seven times.
#[inline]
fn search(leaf: &[Scored], is_before: impl Fn(&Scored) -> bool) -> usize {
    const RUN: usize = 10;
    let (runs, _) = leaf.as_chunks::<RUN>();
    runs.iter().for_each(|[.., last]| last.prefetch());
    let start = RUN * runs.partition_point(|[.., last]| is_before(last));
    let run = &leaf[start..leaf.len().min(start + RUN - 1)];
    run.iter().for_each(Scored::prefetch);
    start + run.partition_point(is_before)
}

/// Inserts, growing by one of the allocator's steps rather than by doubling.
#[inline]
fn insert_snugly<T>(items: &mut Vec<T>, index: usize, item: T) {
    if items.len() == items.capacity() {
        let capacity = allocation_size((items.len() + 1) * size_of::<T>()) / size_of::<T>();
        items.reserve_exact(capacity - items.len());
    }
    items.insert(index, item);
}

fn halve<T>(items: &mut Vec<T>) -> Vec<T> {
    let upper = items.split_off(items.len() / 2);
    items.shrink_to_fit();
    upper
}

/// The members in a range of ranks, from either end.
#[derive(Clone)]
pub(super) struct Iter<'a> {
    tree: &'a Tree,
    ranks: Range<usize>,
    /// What is left of the leaves at both ends. They may overlap; `ranks` says when to stop.
    front: &'a [Scored],
    back: &'a [Scored],
}

impl<'a> Iterator for Iter<'a> {
    type Item = &'a Scored;

    #[inline]
    fn next(&mut self) -> Option<&'a Scored> {
        let rank = self.ranks.next()?;
        if self.front.is_empty() {
            let (_, leaf, index) = self.tree.seek(rank);
            self.front = &leaf[index..leaf.len().min(index + 1 + self.ranks.len())];
            self.front.iter().for_each(Scored::prefetch);
        }
        self.front.split_off_first()
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<&'a Scored> {
        let rank = self.ranks.next_back()?;
        if self.back.is_empty() {
            let (_, leaf, index) = self.tree.seek(rank);
            self.back = &leaf[index.saturating_sub(self.ranks.len())..=index];
            self.back.iter().rev().for_each(Scored::prefetch);
        }
        self.back.split_off_last()
    }
}
