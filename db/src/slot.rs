//! The hash slots of a cluster, and the keys that each has.

use std::fmt;

use object::table::GROUPS;

use crate::{Database, Db, Entry};

/// One of the 16,384 parts of a cluster's keyspace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HashSlot(u16);

impl HashSlot {
    /// The number of slots.
    pub const COUNT: usize = GROUPS;

    /// The slot with this number, if there is one.
    pub fn new(number: impl TryInto<u16>) -> Option<Self> {
        number.try_into().ok().filter(|&number| usize::from(number) < Self::COUNT).map(Self)
    }

    /// The slot of a key or a shard channel: that of its hash tag, if it has one.
    #[inline]
    pub fn of(key: &[u8]) -> Self {
        Self(crc16(hash_tag(key).unwrap_or(key)) % Self::COUNT as u16)
    }

    /// The slot of every key that starts with `prefix`, if that has a whole hash tag.
    pub fn of_prefix(prefix: &[u8]) -> Option<Self> {
        hash_tag(prefix).map(|_| Self::of(prefix))
    }

    /// The slots from this one up to `last`.
    pub fn through(self, last: Self) -> impl DoubleEndedIterator<Item = Self> + Clone {
        (self.0..=last.0).map(Self)
    }

    /// Every slot in order.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
        (0..Self::COUNT as u16).map(Self)
    }

    /// The number.
    #[inline]
    pub fn number(self) -> usize {
        usize::from(self.0) % Self::COUNT
    }
}

impl fmt::Display for HashSlot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What lies between the first `{` and the next `}`, unless that is nothing.
#[inline]
fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[memchr::memchr(b'{', key)? + 1..];
    Some(&rest[..memchr::memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
}

/// How many bytes the CRC takes in one step.
const STRIDE: usize = 16;

/// What each byte adds to the CRC, by the number of bytes that follow it in a step.
static TERMS: [[u16; 256]; STRIDE] = {
    const POLYNOMIAL: u16 = 0x1021;
    let mut terms = [[0; 256]; STRIDE];
    let mut byte = 0;
    while byte < 256 {
        let (mut crc, mut bits) = ((byte as u16) << 8, 0);
        while bits < 8 * STRIDE {
            crc = crc << 1 ^ if crc >> 15 == 1 { POLYNOMIAL } else { 0 };
            terms[bits / 8][byte] = crc;
            bits += 1;
        }
        byte += 1;
    }
    terms
};

/// CRC-16/XMODEM. The CRC crates take the bytes of a short input one after another, each waiting for
/// the last. Here their lookups overlap, which is several times faster for a key.
#[inline]
fn crc16(bytes: &[u8]) -> u16 {
    let sum = |step: &[u8]| {
        step.iter().rev().zip(&TERMS).fold(0, |crc, (&byte, terms)| crc ^ terms[usize::from(byte)])
    };
    let (first, rest) = bytes.split_at(bytes.len() % STRIDE);
    rest.as_chunks::<STRIDE>().0.iter().fold(sum(first), |crc, step| {
        let [high, low] = crc.to_be_bytes().map(usize::from);
        sum(step) ^ TERMS[STRIDE - 1][high] ^ TERMS[STRIDE - 2][low]
    })
}

/// These find keys only in a keyspace from [`crate::Keyspace::for_cluster`].
impl Database {
    /// Whether it keeps its keys by hash slot.
    #[inline]
    pub fn has_slots(&self) -> bool {
        self.table.is_grouped()
    }

    /// The number of keys in a slot, including expired ones.
    #[inline]
    pub fn slot_len(&self, slot: HashSlot) -> usize {
        self.table.group_len(slot.number())
    }

    /// Up to `count` of those keys.
    pub fn slot_keys(&self, slot: HashSlot, count: usize) -> Vec<&[u8]> {
        let (mut keys, count) = (Vec::new(), count.min(self.slot_len(slot)));
        self.table.scan_group(slot.number(), 0, count, |entry| keys.push(entry.key()));
        keys.truncate(count);
        keys
    }
}

impl Db<'_> {
    /// Like [`Self::scan`], for the keys of one slot.
    pub fn scan_slot(
        &mut self,
        slot: HashSlot,
        cursor: u64,
        count: usize,
        visit: impl FnMut(&Entry),
    ) -> u64 {
        self.scan_with(visit, |table, visit| table.scan_group(slot.number(), cursor, count, visit))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_crc_is_that_of_the_specification_at_any_length() {
        assert_eq!(crc16(b"123456789"), 0x31C3);
        let by_bits = |bytes: &[u8]| {
            let step = |crc: u16, _| crc << 1 ^ if crc >> 15 == 1 { 0x1021 } else { 0 };
            bytes.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ u16::from(byte) << 8, step))
        };
        let mut bytes = [0; 70];
        fastrand::Rng::with_seed(1).fill(&mut bytes);
        (0..=bytes.len()).for_each(|len| assert_eq!(crc16(&bytes[..len]), by_bits(&bytes[..len])));
    }

    #[test]
    fn only_the_first_tag_counts_and_only_if_it_is_not_empty() {
        let slot = |key: &str| HashSlot::of(key.as_bytes()).number();
        assert_eq!(
            ["foo", "{foo}bar", "a{foo}{bar}", "bar"].map(slot),
            [12182, 12182, 12182, 5061]
        );
        assert_eq!(slot("x{{bar}}"), slot("{bar"));
        assert_eq!(slot("foo{}{bar}"), usize::from(crc16(b"foo{}{bar}")) % HashSlot::COUNT);
    }
}
