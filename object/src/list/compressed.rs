//! A node in the interior of a list, compressed because of `list-compress-depth`.

use std::cell::{Cell, RefCell};
use std::num::NonZeroU32;
use std::sync::OnceLock;

use super::Run;
use super::node::Node;
use crate::Packed;
use crate::defrag::Mover;
use crate::listpack::Listpack;
use crate::lzf::{self, Compressor};

/// A node of fewer bytes has nothing to gain.
const SMALLEST: usize = 48;
/// The thread's compressor keeps a buffer for the longest node, so a longer one gets its own.
const LONGEST_BUFFERED: usize = 128 * 1024;
/// As in a listpack: the size of the node as it was, and its number of elements, or 0 for a plain one.
const HEADER: usize = size_of::<u32>() + size_of::<u16>();

thread_local! {
    static DEPTH: Cell<Option<Depth>> = const { Cell::new(None) };
    static COMPRESSOR: RefCell<Compressor> = RefCell::default();
}

/// Redis's `list-compress-depth`: a list that becomes big on this thread from now on compresses all
/// but that many nodes at each end, or none if it is 0. It is not one of the [`crate::Thresholds`]
/// because a new field there would break callers that name every field of that struct.
pub fn compress_lists_on_this_thread(depth: u32) {
    DEPTH.set(NonZeroU32::new(depth).map(Depth));
}

/// What [`compress_lists_on_this_thread`] has set, to hand on to a thread that makes lists for this one.
pub fn list_compress_depth() -> u32 {
    DEPTH.get().map_or(0, |depth| depth.0.get())
}

/// The number of nodes at each end that stay as they are.
#[derive(Clone, Copy)]
pub(super) struct Depth(NonZeroU32);

impl Depth {
    pub fn of_this_thread() -> Option<Self> {
        DEPTH.get()
    }

    pub fn nodes(self) -> usize {
        self.0.get() as usize
    }
}

pub(super) struct Compressed {
    /// The header, and then the rest of the listpack, or the plain element, in LZF.
    bytes: Packed,
    /// The node, once an iterator has lent out its elements.
    lent: OnceLock<Box<Node>>,
}

impl Compressed {
    /// Absent if it would save nothing.
    pub fn new(run: Run<'_>) -> Option<Self> {
        let (bytes, len) = match run {
            Run::Packed(listpack) => {
                (listpack.as_bytes(), u16::try_from(listpack.len()).ok().filter(|&len| len > 0)?)
            }
            Run::Plain(element) => (element, 0),
        };
        let compress = |compressor: &mut Compressor| {
            let packed = compressor.compress_block(&bytes[if len > 0 { HEADER } else { 0 }..]);
            let (size, len) = ((bytes.len() as u32).to_le_bytes(), len.to_le_bytes());
            (HEADER + packed.len() < bytes.len()).then(|| Packed::new(&[&size, &len, packed]))
        };
        let bytes = match bytes.len() {
            ..SMALLEST | lzf::LONGEST_STRING.. => None,
            SMALLEST..LONGEST_BUFFERED => COMPRESSOR.with_borrow_mut(compress),
            _ => compress(&mut Compressor::default()),
        }?;
        Some(Self { bytes, lent: OnceLock::new() })
    }

    /// The bytes of the node as it was.
    pub fn size(&self) -> usize {
        u32::from_le_bytes(self.bytes.bytes().as_chunks().0[0]) as usize
    }

    #[inline]
    fn packed_len(&self) -> usize {
        u16::from_le_bytes(self.bytes.bytes().as_chunks().0[2]).into()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.packed_len().max(1)
    }

    /// The node as it was.
    pub fn expand(&self) -> Node {
        crate::work::step();
        let (header, packed) = self.bytes.bytes().split_at(HEADER);
        let expand = |size| lzf::decompress(packed, size).expect("the compressor's own output");
        match self.packed_len() {
            0 => Node::Plain(expand(self.size()).into()),
            _ => Node::Packed(Listpack::from_own_bytes(
                [header, &expand(self.size() - HEADER)].concat(),
            )),
        }
    }

    /// The same, kept until the node is changed or dropped.
    #[cold]
    pub fn lend(&self) -> &Node {
        self.lent.get_or_init(|| Box::new(self.expand()))
    }

    pub fn memory(&self) -> usize {
        self.bytes.allocated() + self.lent.get().map_or(0, |node| node.memory())
    }

    pub fn defragment(&mut self, mover: &mut Mover<'_>) {
        mover.packed(&mut self.bytes);
    }
}

impl Clone for Compressed {
    fn clone(&self) -> Self {
        Self { bytes: self.bytes.clone(), lent: OnceLock::new() }
    }
}

/// A run of a list that is kept in LZF.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct CompressedRun<'a>(pub(super) &'a Compressed);

impl CompressedRun<'_> {
    /// Whether it stands for a [`Run::Plain`].
    pub fn is_plain(&self) -> bool {
        self.0.packed_len() == 0
    }

    /// The bytes of the listpack or the element.
    pub fn size(&self) -> usize {
        self.0.size()
    }

    /// Two pieces that together are those bytes in LZF.
    pub fn lzf(&self) -> [&[u8]; 2] {
        // A listpack's header lies there as it is, so it needs the byte that announces a literal.
        const LITERAL: &[u8] = &[HEADER as u8 - 1];
        let bytes = self.0.bytes.bytes();
        if self.is_plain() { [&[], &bytes[HEADER..]] } else { [LITERAL, bytes] }
    }

    /// Lends the run as it was.
    pub fn expand(&self, visit: impl FnOnce(Run<'_>)) {
        visit(self.0.expand().run());
    }
}
