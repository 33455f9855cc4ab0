//! LZF, for RDB files and for the nodes of lists. The `lzf` crate is used only to decompress: its
//! encoder panics on some incompressible strings, and clears a large table on each call.
//!
//! ```text
//! 000LLLLL bytes...             L + 1 bytes as they are
//! LLLDDDDD DDDDDDDD             L + 2 bytes again from D + 1 back, for L up to 6
//! 111DDDDD LLLLLLLL DDDDDDDD    L + 9 bytes again from D + 1 back
//! ```

/// How far back a match may start.
const WINDOW: usize = 8192;
const LONGEST_LITERAL: usize = 32;
const SHORTEST_MATCH: usize = 3;
const LONGEST_MATCH: usize = 264;
/// The slots in the table for strings that fit the window, and in that for longer ones.
const SMALL_TABLE: usize = 1 << 12;
const LARGE_TABLE: usize = 1 << 16;
/// The `lzf` crate counts in 32 signed bits.
pub const LONGEST_STRING: usize = i32::MAX as usize;

/// Restores the `len` bytes that `packed` stands for, if it does.
pub fn decompress(packed: &[u8], len: usize) -> Option<Vec<u8>> {
    // The allocation is bounded by what the input could possibly expand to.
    let most = packed.len().saturating_mul(LONGEST_MATCH / 3).min(LONGEST_STRING);
    (len <= most).then(|| ::lzf::decompress(packed, len).ok())?.filter(|bytes| bytes.len() == len)
}

/// Tells whether [`decompress`] would take a string that comes in pieces, without making it.
#[derive(Default)]
pub struct Check {
    /// The bytes that it stands for so far.
    len: usize,
    next: Next,
    is_malformed: bool,
}

/// What the next byte is.
#[derive(Clone, Copy, Default)]
enum Next {
    #[default]
    Control,
    /// One of this many literals.
    Literal(usize),
    /// The rest of a match's length, after these high bits of its distance.
    Length(usize),
    Distance {
        high: usize,
        len: usize,
    },
}

impl Check {
    /// Takes the next piece.
    pub fn feed(&mut self, mut piece: &[u8]) {
        while let Some(&byte) = piece.first() {
            let (byte, mut taken) = (usize::from(byte), 1);
            self.next = match (self.next, byte >> 5) {
                (Next::Control, 0) => Next::Literal(byte + 1),
                (Next::Control, 7) => Next::Length(byte & 0x1F),
                (Next::Control, len) => Next::Distance { high: byte & 0x1F, len: len + 2 },
                (Next::Length(high), _) => Next::Distance { high, len: byte + 9 },
                (Next::Distance { high, len }, _) => {
                    self.is_malformed |= (high << 8 | byte) >= self.len;
                    self.len += len;
                    Next::Control
                }
                (Next::Literal(count), _) => {
                    taken = count.min(piece.len());
                    self.len += taken;
                    if taken == count { Next::Control } else { Next::Literal(count - taken) }
                }
            };
            piece = &piece[taken..];
        }
    }

    /// Whether the pieces so far are a whole string that stands for `len` bytes.
    pub fn stands_for(&self, len: usize) -> bool {
        !self.is_malformed
            && matches!(self.next, Next::Control)
            && self.len == len
            && len <= LONGEST_STRING
    }
}

/// Compresses one string after another, with the same table and buffer.
#[derive(Default)]
pub struct Compressor {
    /// For each hash of three bytes, the low 16 bits of where they were last seen. That may have
    /// been long ago or in an earlier string, which does no harm: each candidate is compared before
    /// use.
    seen: Vec<u16>,
    packed: Packed,
}

impl Compressor {
    /// The compressed form of `bytes`, if it saves enough to pay for its longer header.
    pub fn compress(&mut self, bytes: &[u8]) -> Option<&[u8]> {
        match bytes.len() {
            ..=WINDOW => self.encode::<SMALL_TABLE, false>(bytes),
            LONGEST_STRING.. => return None,
            _ => self.encode::<LARGE_TABLE, true>(bytes),
        }
        (self.packed.0.len() + 4 <= bytes.len()).then_some(&self.packed.0)
    }

    /// The compressed form of a part of a string, even if it is longer. Those of all its parts, one
    /// after another, are a compressed form of the string.
    pub fn compress_block(&mut self, block: &[u8]) -> &[u8] {
        match block.len() {
            ..=WINDOW => self.encode::<SMALL_TABLE, true>(block),
            _ => self.encode::<LARGE_TABLE, true>(block),
        }
        &self.packed.0
    }

    fn encode<const SLOTS: usize, const IS_THOROUGH: bool>(&mut self, bytes: &[u8]) {
        self.seen.resize(self.seen.len().max(SLOTS), 0);
        let seen = &mut self.seen[..SLOTS];
        let packed = &mut self.packed;
        let word = |at: usize| bytes[at..].first_chunk().map(|word| u32::from_le_bytes(*word) << 8);
        let slot = |word: u32| (word.wrapping_mul(0x9E37_79B1) >> (32 - SLOTS.ilog2())) as usize;
        let mut at = bytes.len().min(1);
        let mut literals = 0;
        if let Some(first) = word(0) {
            seen[slot(first)] = 0;
        }
        packed.0.clear();
        packed.0.reserve(bytes.len() + bytes.len().div_ceil(LONGEST_LITERAL));
        while let Some(here) = word(at) {
            let last = std::mem::replace(&mut seen[slot(here)], at as u16);
            // Any candidate is brought into the window and before `at`. That makes the comparison
            // safe, so that the loop has one branch to mispredict.
            let distance = usize::from((at as u16).wrapping_sub(last)).wrapping_sub(1) % WINDOW + 1;
            let earlier =
                if SLOTS == SMALL_TABLE { usize::from(last) } else { at.wrapping_sub(distance) };
            let earlier = std::hint::select_unpredictable(earlier < at, earlier, 0);
            if word(earlier) != Some(here) {
                at += 1;
                continue;
            }
            let end = bytes.len().min(at + LONGEST_MATCH);
            let len = common_prefix(&bytes[earlier..], &bytes[at..end]);
            packed.push_literals(&bytes[literals..at]);
            packed.push_match(at - earlier, len);
            at += len;
            literals = at;
            if IS_THOROUGH {
                // The end of a match often starts a later one.
                for start in [at - 2, at - 1] {
                    if let Some(word) = word(start) {
                        seen[slot(word)] = start as u16;
                    }
                }
            }
        }
        packed.push_literals(&bytes[literals..]);
    }
}

/// How many bytes at the start of `left` and `right` are the same.
#[inline]
fn common_prefix(left: &[u8], right: &[u8]) -> usize {
    let mut len = 0;
    for (left, right) in left.as_chunks().0.iter().zip(right.as_chunks().0) {
        match u64::from_le_bytes(*left) ^ u64::from_le_bytes(*right) {
            0 => len += 8,
            difference => return len + difference.trailing_zeros() as usize / 8,
        }
    }
    len + left[len..].iter().zip(&right[len..]).take_while(|(a, b)| a == b).count()
}

/// A compressed string, as far as it is written.
#[derive(Default)]
struct Packed(Vec<u8>);

impl Packed {
    #[inline]
    fn push_literals(&mut self, bytes: &[u8]) {
        for run in bytes.chunks(LONGEST_LITERAL) {
            self.0.push(run.len() as u8 - 1);
            self.0.extend_from_slice(run);
        }
    }

    #[inline]
    fn push_match(&mut self, distance: usize, len: usize) {
        let [high, low] = (distance as u16 - 1).to_be_bytes();
        match len - (SHORTEST_MATCH - 1) {
            short @ ..7 => self.0.extend([(short as u8) << 5 | high, low]),
            long => self.0.extend([7 << 5 | high, (long - 7) as u8, low]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whatever_is_compressed_comes_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut compressor = Compressor::default();
        let mut compressed = 0;
        for round in 0..600 {
            let len = rng.usize(..[40, 600, 2 * WINDOW][round % 3]);
            let letters = rng.u8(1..12);
            let bytes: Vec<u8> = (0..len).map(|_| rng.u8(..letters)).collect();
            if let Some(packed) = compressor.compress(&bytes) {
                let mut check = Check::default();
                packed.chunks(7).for_each(|piece| check.feed(piece));
                assert!(check.stands_for(len));
                assert_eq!(decompress(packed, len), Some(bytes));
                compressed += 1;
            }
        }
        assert!(compressed > 300);
    }

    #[test]
    fn long_text_is_within_two_percent_of_what_the_lzf_crate_makes() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut record = || format!(r#"{{"id":{},"score":{}}},"#, rng.u32(..), rng.u8(..));
        let records: String = (0..5000).map(|_| record()).collect();
        let word = |_| (0..rng.usize(2..9)).map(|_| rng.lowercase()).collect::<String>() + " ";
        let words = Vec::from_iter((0..300).map(word));
        let prose: String = (0..3000).map(|_| &*words[rng.usize(..300)]).collect();
        for text in [&records, &prose, &"x".repeat(100_000)] {
            let ours = Compressor::default().compress(text.as_bytes()).unwrap().len();
            let theirs = ::lzf::compress(text.as_bytes()).unwrap().len();
            assert!(ours <= theirs + theirs / 50, "{ours} against {theirs}");
        }
    }

    #[test]
    fn any_bytes_decompress_to_the_stated_length_or_are_refused() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut accepted = 0;
        for _ in 0..50_000 {
            let byte = |rng: &mut fastrand::Rng| [0, 1, 0x20, 0xE0, rng.u8(..)][rng.usize(..5)];
            let packed: Vec<u8> = (0..rng.usize(..9)).map(|_| byte(&mut rng)).collect();
            let len = rng.usize(..12);
            let mut check = Check::default();
            packed.chunks(rng.usize(1..4)).for_each(|piece| check.feed(piece));
            // Only long strings are checked so.
            assert!(len == 0 || check.stands_for(len) == decompress(&packed, len).is_some());
            accepted += decompress(&packed, len).map_or(0, |bytes| {
                assert_eq!(bytes.len(), len);
                1
            });
        }
        assert!(accepted > 100);
        assert_eq!(decompress(&[0, 0, 0xE0, 0xFF, 0], 1 << 30), None);
    }
}
