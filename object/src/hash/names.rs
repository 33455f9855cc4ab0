//! The field names that small hashes share.
//!
//! A name that keeps being added to hashes gets a number, and from then on a listpack holds that in
//! its place: an integer from -4096 to -1, which takes two bytes. A name that spells such an integer
//! is held as a string. Numbers never leave the process: files and replies have the names.
//!
//! Nothing counts the uses of a name, so none is ever dropped. Once 4,096 are shared, which takes
//! 420 KB at most, further names are held as they are. No thread waits for another here, so a forked
//! child cannot hang.

use std::hash::BuildHasher;
use std::ops::RangeInclusive;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU16, AtomicU32};

use foldhash::fast::FixedState;

use crate::Element;

const CAPACITY: usize = 4096;
const NUMBERS: RangeInclusive<i64> = -(CAPACITY as i64)..=-1;
/// A shorter name takes no more than a number does.
const LENGTHS: RangeInclusive<usize> = 2..=64;
/// How often a name is added before it is shared.
const SIGHTINGS: u32 = 64;
/// How many slots of the index a name may lie in. Names made to collide are just not shared.
const PROBES: usize = 8;

static SHARED: Names = Names::new();

/// What a listpack holds for the name of a new field.
#[inline]
pub(super) fn store(name: Element<'_>) -> Element<'_> {
    SHARED.store(name)
}

/// The name for what a listpack holds.
#[inline(always)]
pub(super) fn resolve(stored: Element<'_>) -> Element<'_> {
    SHARED.resolve(stored)
}

/// Whether `stored` is not what an RDB file has for that name.
#[inline(always)]
pub(super) fn is_special(stored: Element<'_>) -> bool {
    match stored {
        Element::Bytes([b'-', ..]) | Element::Integer(_) => {
            stored.integer().is_some_and(|number| NUMBERS.contains(&number))
        }
        Element::Bytes(_) => false,
    }
}

struct Names {
    /// The name with the number `-n` is at `n - 1`.
    names: [OnceLock<Box<[u8]>>; CAPACITY],
    len: AtomicU16,
    /// By the hash of a name, its `n`, or else 0.
    index: [AtomicU16; 4 * CAPACITY],
    /// By the hash of a name, 24 more bits of it and a count. Another name takes one off the count,
    /// and the slot when that is 0, so a frequent name wins among any number of rare ones.
    candidates: [AtomicU32; 2 * CAPACITY],
}

impl Names {
    const fn new() -> Self {
        Self {
            names: [const { OnceLock::new() }; _],
            len: AtomicU16::new(0),
            index: [const { AtomicU16::new(0) }; _],
            candidates: [const { AtomicU32::new(0) }; _],
        }
    }

    #[inline]
    fn store<'a>(&self, name: Element<'a>) -> Element<'a> {
        match name {
            Element::Integer(number) if NUMBERS.contains(&number) => Element::Bytes(spell(number)),
            Element::Bytes(bytes) if LENGTHS.contains(&bytes.len()) && !is_special(name) => {
                self.number_for(bytes).map_or(name, |n| Element::Integer(-i64::from(n)))
            }
            _ => name,
        }
    }

    #[inline(always)]
    fn resolve<'a>(&'a self, stored: Element<'a>) -> Element<'a> {
        match stored {
            Element::Integer(number) if NUMBERS.contains(&number) => {
                Element::Bytes(self.name(-number as u16))
            }
            _ => stored,
        }
    }

    #[inline(always)]
    fn name(&self, n: u16) -> &[u8] {
        self.names[usize::from(n) - 1].get().expect("a number is given out after its name is set")
    }

    /// Two threads may give one name two numbers, which both resolve to it.
    fn number_for(&self, name: &[u8]) -> Option<u16> {
        let hash = FixedState::default().hash_one(name);
        for probe in 0..PROBES {
            let slot = &self.index[(hash as usize).wrapping_add(probe) % self.index.len()];
            match slot.load(Acquire) {
                0 => return self.is_frequent(hash).then(|| self.admit(name, slot))?,
                n if self.name(n) == name => return Some(n),
                _ => {}
            }
        }
        None
    }

    /// Counts a sighting.
    fn is_frequent(&self, hash: u64) -> bool {
        let candidate = &self.candidates[(hash >> 16) as usize % self.candidates.len()];
        let (own, held) = ((hash >> 32) as u32 & !0xFF, candidate.load(Relaxed));
        let next = match held & 0xFF {
            count if held & !0xFF == own => own + count + 1,
            0 | 1 => own + 1,
            _ => held - 1,
        };
        let is_frequent = next == own + SIGHTINGS;
        candidate.store(if is_frequent { 0 } else { next }, Relaxed);
        is_frequent
    }

    #[cold]
    fn admit(&self, name: &[u8], slot: &AtomicU16) -> Option<u16> {
        let one_more = |len: u16| (usize::from(len) < CAPACITY).then_some(len + 1);
        let at = self.len.fetch_update(Relaxed, Relaxed, one_more).ok()?;
        self.names[usize::from(at)].get_or_init(|| name.into());
        slot.store(at + 1, Release);
        Some(at + 1)
    }
}

/// The digits of one of [`NUMBERS`].
fn spell(number: i64) -> &'static [u8] {
    const WIDTH: usize = "-4096".len();
    static SPELLINGS: [[u8; WIDTH]; CAPACITY] = {
        let mut spellings = [[b'-'; WIDTH]; CAPACITY];
        let mut at = 0;
        while at < CAPACITY {
            let (mut rest, mut place) = (at + 1, WIDTH);
            while rest > 0 {
                place -= 1;
                spellings[at][place] = b'0' + (rest % 10) as u8;
                rest /= 10;
            }
            at += 1;
        }
        spellings
    };
    let n = number.unsigned_abs() as usize;
    &SPELLINGS[n - 1][WIDTH - 2 - n.ilog10() as usize..]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stores `name` that many times, and returns whether it has a number by then.
    fn is_shared_after(names: &Names, name: &str, times: u32) -> bool {
        let name = Element::new(name.as_bytes());
        let stored = (0..times).map(|_| names.store(name)).last().unwrap();
        assert_eq!(names.resolve(stored), name);
        matches!((name, stored), (Element::Bytes(_), Element::Integer(_)))
    }

    #[test]
    fn a_frequent_name_is_found_among_names_that_never_repeat() {
        static NAMES: Names = Names::new();
        for number in 0..200_000 {
            assert!(!is_shared_after(&NAMES, &format!("own:{number}"), 1));
            if number % 1000 == 0 {
                is_shared_after(&NAMES, "email", 1);
            }
        }
        assert!(is_shared_after(&NAMES, "email", 1));
        assert_eq!(NAMES.len.load(Relaxed), 1);
    }

    #[test]
    fn the_number_of_names_is_bounded() {
        static NAMES: Names = Names::new();
        let is_shared = |number: &u32| is_shared_after(&NAMES, &format!("f{number}"), SIGHTINGS);
        assert_eq!((0..5000).filter(is_shared).count(), CAPACITY);
        assert!(is_shared_after(&NAMES, "f0", 1));
    }

    #[test]
    fn a_name_that_spells_a_number_stays_itself() {
        static NAMES: Names = Names::new();
        assert!(is_shared_after(&NAMES, "first", SIGHTINGS));
        assert!((-4100..200).all(|number| !is_shared_after(&NAMES, &number.to_string(), 1)));
    }
}
