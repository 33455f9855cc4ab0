//! The ID of a stream entry.

use std::fmt;
use std::ops::Deref;

/// A time in milliseconds, and a sequence number that orders the entries of that millisecond.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id {
    /// The part before the dash.
    pub ms: u64,
    /// The part after it.
    pub seq: u64,
}

impl Id {
    /// `0-0`, which no entry is given.
    pub const MIN: Self = Self { ms: 0, seq: 0 };
    /// The highest ID.
    pub const MAX: Self = Self { ms: u64::MAX, seq: u64::MAX };

    /// The ID just above, if there is one.
    #[inline]
    pub fn next(self) -> Option<Self> {
        self.bits().checked_add(1).map(Self::from_bits)
    }

    /// The ID just below, if there is one.
    pub fn previous(self) -> Option<Self> {
        self.bits().checked_sub(1).map(Self::from_bits)
    }

    /// The big-endian form that RDB files store.
    pub fn to_bytes(self) -> [u8; 16] {
        self.bits().to_be_bytes()
    }

    /// The reverse of [`Self::to_bytes`].
    pub fn from_bytes(bytes: [u8; 16]) -> Self {
        Self::from_bits(u128::from_be_bytes(bytes))
    }

    /// The ID as clients write it.
    #[inline]
    pub fn text(self) -> IdText {
        let mut digits = itoa::Buffer::new();
        let mut bytes = [b'-'; 41];
        let ms = digits.format(self.ms).as_bytes();
        let start = ms.len() + 1;
        bytes[..ms.len()].copy_from_slice(ms);
        let seq = digits.format(self.seq).as_bytes();
        bytes[start..][..seq.len()].copy_from_slice(seq);
        IdText { bytes, len: start + seq.len() }
    }

    #[inline]
    fn bits(self) -> u128 {
        u128::from(self.ms) << 64 | u128::from(self.seq)
    }

    #[inline]
    fn from_bits(bits: u128) -> Self {
        Self { ms: (bits >> 64) as u64, seq: bits as u64 }
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.ms, self.seq)
    }
}

/// The text of an [`Id`], without an allocation.
#[derive(Clone, Copy)]
pub struct IdText {
    bytes: [u8; 41],
    len: usize,
}

impl Deref for IdText {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl AsRef<[u8]> for IdText {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}
