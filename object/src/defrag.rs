//! Defragmentation: moving blocks out of pages that are mostly empty, so that those can be freed.
//!
//! Each block has one owner, or a few that lie side by side, so a walk over the values can move it
//! and mend the pointer. A walk goes a little at a time, while the values change. It may then miss
//! a block or see one twice, which costs nothing but time: the next walk makes up for it.

use std::sync::Arc;

use crate::raw::{self, Scored};
use crate::stream::Id;
use crate::value::each_type;
use crate::{Packed, Value};
pub use raw::{Address, Block};

/// A bigger block has its pages to itself, so nothing is gained by moving it.
const LARGEST_MOVED: usize = 14 * 1024;
/// Copying this many bytes takes about as long as visiting a block.
const BYTES_PER_EFFORT: usize = 512;

/// Whether a page or a slab of `blocks` is empty enough to move blocks out of it.
#[inline]
pub fn is_sparse(available: usize, blocks: usize) -> bool {
    available * 8 > blocks
}

/// What a walk has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// The blocks that have been moved.
    pub hits: u64,
    /// The blocks that have been left where they are.
    pub misses: u64,
    /// The keys of which some block has been moved.
    pub key_hits: u64,
    /// The keys of which none has.
    pub key_misses: u64,
}

/// Moves blocks for one step of a walk.
pub struct Mover<'a> {
    should_move: &'a mut dyn FnMut(Block<'_>) -> bool,
    effort: usize,
    /// The counts, which go on from step to step.
    pub tally: &'a mut Tally,
}

impl<'a> Mover<'a> {
    /// A step that visits about `effort` blocks, and moves those that `should_move` picks.
    pub fn new(
        effort: usize,
        tally: &'a mut Tally,
        should_move: &'a mut dyn FnMut(Block<'_>) -> bool,
    ) -> Self {
        Self { should_move, effort, tally }
    }

    /// Whether the step is over.
    #[inline]
    pub fn is_spent(&self) -> bool {
        self.effort == 0
    }

    /// Counts work that takes as long as visiting `effort` blocks.
    #[inline]
    pub fn spend(&mut self, effort: usize) {
        self.effort = self.effort.saturating_sub(effort);
    }

    /// Whether the caller is to move a block of `size` bytes.
    #[inline]
    fn picks<'b>(&mut self, size: usize, block: impl FnOnce() -> Option<Block<'b>>) -> bool {
        let is_picked = size <= LARGEST_MOVED && block().is_some_and(&mut self.should_move);
        *if is_picked { &mut self.tally.hits } else { &mut self.tally.misses } += 1;
        self.spend(1 + if is_picked { size / BYTES_PER_EFFORT } else { 0 });
        is_picked
    }

    /// Visits the block of `packed`, but none that its attachment has.
    #[inline]
    pub fn packed<T>(&mut self, packed: &mut Packed<T>) {
        if self.picks(packed.allocated(), || Some(packed.block())) {
            packed.relocate();
        }
    }

    /// A copy to replace every handle of `item` with, if it is to move.
    #[inline]
    pub(crate) fn scored(&mut self, item: &Scored) -> Option<Scored> {
        self.picks(item.allocated(), || Some(item.block())).then(|| {
            let copy = Scored::new(item.member(), item.score());
            copy.set_mark(item.is_marked());
            copy
        })
    }

    /// Visits the block of a vector, but none that its items have.
    pub fn vec<T>(&mut self, items: &mut Vec<T>) {
        if self.picks(items.capacity() * size_of::<T>(), || Block::of_vec(items)) {
            let mut moved = Vec::with_capacity(items.capacity());
            moved.append(items);
            *items = moved;
        }
    }

    /// Like [`Self::vec`].
    pub fn slice<T>(&mut self, items: &mut Box<[T]>) {
        let mut vec = std::mem::take(items).into_vec();
        self.vec(&mut vec);
        *items = vec.into_boxed_slice();
    }

    /// Visits the block of a box, but none that its contents have.
    pub fn boxed<T>(&mut self, boxed: &mut Box<T>) {
        if self.picks_box(boxed) {
            raw::relocate_box(boxed);
        }
    }

    #[expect(clippy::borrowed_box, reason = "only a box proves that there is a block")]
    pub(crate) fn picks_box<T: ?Sized>(&mut self, boxed: &Box<T>) -> bool {
        self.picks(size_of_val(&**boxed), || Block::of_box(boxed))
    }

    /// Visits the block of an `Arc` that has no other owner, and returns its contents.
    pub fn arc<'b, T: Default>(&mut self, shared: &'b mut Arc<T>) -> Option<&'b mut T> {
        let is_alone = Arc::get_mut(shared).is_some();
        if self.picks(size_of::<T>(), || Block::of_arc(shared).filter(|_| is_alone)) {
            *shared = Arc::new(std::mem::take(Arc::get_mut(shared)?));
        }
        Arc::get_mut(shared)
    }

    /// Bytes that another owner shares stay where they are.
    pub(crate) fn shared(&mut self, shared: &mut Arc<Vec<u8>>) {
        if let Some(bytes) = self.arc(shared) {
            self.vec(bytes);
        }
    }
}

/// Where the walk over a table or a value goes on. Any cursor is valid for any of them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor(pub(crate) Place);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Place {
    #[default]
    Start,
    /// In the segment that has this hash, after that many slots.
    Slot { hash: u64, passed: usize },
    /// The index of a list's node, a rank in a sorted set, or what an extension makes of it.
    Index(usize),
    /// The master ID of a stream's node.
    Node(Id),
}

impl Cursor {
    /// Whether nothing has been visited, as is so again when all has been.
    #[inline]
    pub fn is_at_start(&self) -> bool {
        matches!(self.0, Place::Start)
    }

    /// The index to go on from.
    pub(crate) fn index(&self) -> usize {
        if let Place::Index(index) = self.0 { index } else { 0 }
    }
}

/// A type whose blocks can move.
pub(crate) trait Defragment {
    /// See [`Value::defragment`].
    fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>);
}

impl Value {
    /// Visits the value's blocks from `cursor` on: at least one, and then until `mover` is spent.
    /// The contents stay as they are, and so does what a frozen value owes.
    pub fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        each_type!(self, inner => inner.defragment(cursor, mover));
    }
}
