//! Bytes in which long strings are held by reference. A big value is thereby held once on its whole
//! way: by its request, its key, the AOF buffer and the replication backlog.

use std::ops::Range;
use std::sync::Arc;

use crate::argv::Argv;
use crate::output::push_header;

/// An argument of this many bytes is worth an allocation of its own.
pub(crate) const LONG: usize = 256 * 1024;

/// Makes room for `needed` bytes in all, of a string that is `announced` to be longer.
///
/// A false length takes little memory: 64 KB at first, and then at most 16 times `needed`. The last
/// move of a huge string copies only a sixteenth of it. No block on the way lies between 512 KB and
/// 8 MB, because jemalloc would keep its pages for a second after the move.
pub fn reserve_towards(bytes: &mut Vec<u8>, needed: usize, announced: usize) {
    if needed <= bytes.capacity() {
        return;
    }
    let steps = std::iter::successors(Some(announced), |room| Some(room / 16));
    let room =
        [64 << 10, 512 << 10].into_iter().find(|&room| room >= needed).unwrap_or_else(|| {
            steps.take_while(|&room| room >= needed).last().unwrap_or(0).max(8 << 20)
        });
    if bytes.try_reserve_exact(room.min(announced).max(needed) - bytes.len()).is_err() {
        bytes.reserve(needed - bytes.len());
    }
}

/// A part of a [`Rope`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Piece<'a> {
    /// The contents.
    pub bytes: &'a [u8],
    /// Present if they are a long string: a handle that keeps them without a copy.
    pub shared: Option<&'a Arc<Vec<u8>>>,
}

impl<'a> From<&'a [u8]> for Piece<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self { bytes, shared: None }
    }
}

/// A long string, and the position of the byte that follows it.
#[derive(Clone, Debug)]
pub(crate) struct Long {
    pub at: usize,
    pub string: Arc<Vec<u8>>,
}

/// Requests in the protocol's form. A *position* counts only the bytes outside the long strings, each
/// of which belongs with the byte before it.
#[derive(Clone, Debug, Default)]
pub struct Rope {
    pub(crate) bytes: Vec<u8>,
    /// In the order of their positions, which differ and are not 0.
    pub(crate) long: Vec<Long>,
    /// The sum of their lengths.
    pub(crate) long_len: usize,
}

/// Reading.
impl Rope {
    /// The number of bytes, with the long strings.
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() + self.long_len
    }

    /// Whether there are no bytes.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The position of the end.
    #[inline]
    pub fn end(&self) -> usize {
        self.bytes.len()
    }

    /// The bytes that it keeps on the heap, including long strings that it shares.
    pub fn memory(&self) -> usize {
        self.bytes.capacity() + self.long.capacity() * size_of::<Long>() + self.long_len
    }

    /// The same without the long strings that another owner shares.
    pub fn own_memory(&self) -> usize {
        let shared = self.long.iter().filter(|long| Arc::strong_count(&long.string) > 1);
        self.memory() - shared.map(|long| long.string.len()).sum::<usize>()
    }

    /// The contents in order.
    #[inline]
    pub fn pieces(&self) -> impl Iterator<Item = Piece<'_>> {
        self.between(0..self.end())
    }

    /// The contents between two positions.
    #[inline]
    pub fn between(&self, positions: Range<usize>) -> impl Iterator<Item = Piece<'_>> {
        let long = self.long_between(positions.clone());
        let last = long.last().map_or(positions.start, |long| long.at)..positions.end;
        let pairs = long.iter().scan(positions.start, |from, Long { at, string }| {
            let before = &self.bytes[std::mem::replace(from, *at)..*at];
            Some([before.into(), Piece { bytes: string, shared: Some(string) }])
        });
        pairs.flatten().chain([self.bytes[last].into()])
    }

    #[inline]
    pub(crate) fn long_between(&self, positions: Range<usize>) -> &[Long] {
        let up_to = |position| self.long.partition_point(|long| long.at <= position);
        &self.long[up_to(positions.start)..up_to(positions.end)]
    }

    /// The number of bytes between two positions, with the long strings.
    #[inline]
    pub(crate) fn len_between(&self, positions: Range<usize>) -> usize {
        if self.long.is_empty() {
            return positions.len();
        }
        std::hint::cold_path();
        self.between(positions).map(|piece| piece.bytes.len()).sum()
    }

    #[cold]
    pub(crate) fn long_at(&self, at: usize) -> Option<&Arc<Vec<u8>>> {
        let index = self.long.binary_search_by_key(&at, |long| long.at).ok()?;
        Some(&self.long[index].string)
    }
}

/// Changing.
impl Rope {
    /// Appends a copy of `bytes`.
    #[inline]
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Appends a request, and shares its long arguments.
    #[inline]
    pub fn push_argv(&mut self, argv: Argv<'_>) {
        push_header(&mut self.bytes, b'*', argv.len());
        for arg in argv.iter() {
            push_header(&mut self.bytes, b'$', arg.len());
            match argv.shared(arg) {
                Some(string) => self.insert_long(self.end(), string.clone()),
                None => self.push(arg),
            }
            self.push(b"\r\n");
        }
    }

    /// Appends a request, as [`crate::encode_request`] does.
    #[inline]
    pub fn push_request<I>(&mut self, argv: I)
    where
        I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    {
        crate::encode_request(&mut self.bytes, argv);
    }

    /// Moves the contents of `other` to the end.
    #[inline]
    pub fn append(&mut self, other: &mut Self) {
        if other.long.is_empty() {
            return self.bytes.append(&mut other.bytes);
        }
        self.extend(other.pieces());
        other.truncate(0);
    }

    /// Drops what follows a position.
    #[inline]
    pub fn truncate(&mut self, position: usize) {
        self.bytes.truncate(position);
        self.drop_long_after(position);
    }

    /// Gives back the room beyond `capacity`.
    pub fn shrink_to(&mut self, capacity: usize) {
        self.bytes.shrink_to(capacity);
    }

    /// `at` lies beyond every other long string.
    #[cold]
    pub(crate) fn insert_long(&mut self, at: usize, string: Arc<Vec<u8>>) {
        self.long_len += string.len();
        self.long.push(Long { at, string });
    }

    #[inline]
    pub(crate) fn drop_long_after(&mut self, position: usize) {
        while let Some(long) = self.long.pop_if(|long| long.at > position) {
            self.long_len -= long.string.len();
        }
    }

    #[cold]
    pub(crate) fn drop_long_before(&mut self, position: usize) {
        let count = self.long.partition_point(|long| long.at <= position);
        self.long_len -= self.long.drain(..count).map(|long| long.string.len()).sum::<usize>();
    }
}

impl<'a> Extend<Piece<'a>> for Rope {
    #[inline]
    fn extend<I: IntoIterator<Item = Piece<'a>>>(&mut self, pieces: I) {
        for Piece { bytes, shared } in pieces {
            let follows_bytes = self.long.last().map_or(0, |long| long.at) < self.end();
            match shared.filter(|_| follows_bytes) {
                Some(string) => self.insert_long(self.end(), string.clone()),
                None => self.push(bytes),
            }
        }
    }
}
