//! The sparse form: runs of registers with the same rank. Lengths and ranks are stored less one.
//!
//! | opcode | bytes | run |
//! | --- | --- | --- |
//! | `ZERO` | `00llllll` | up to 64 zeros |
//! | `XZERO` | `01llllll llllllll` | up to 16,384 zeros |
//! | `VAL` | `1rrrrrll` | up to 4 registers of a rank up to 32 |
//!
//! The same registers can be encoded in many ways, and `GET` shows which. A change therefore
//! rewrites exactly the opcodes that Redis rewrites.

use std::ops::Range;

use super::registers::{COUNT, Histogram, Registers};
use super::{Fault, HEADER};

pub(super) const EMPTY: [u8; 2] = [0x7F, 0xFF];
const MAX_RANK: u8 = 32;
const MAX_VAL_LEN: usize = 4;
const MAX_ZERO_LEN: usize = 64;
/// How many runs may be merged after a change, counted from the one before the run that changed.
const MERGE_WINDOW: usize = 6;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Opcode {
    Zero,
    XZero,
    Val,
}

#[derive(Clone, Copy)]
struct Run {
    opcode: Opcode,
    rank: u8,
    len: usize,
}

impl Run {
    /// A run with the shortest opcode that holds it.
    fn new(rank: u8, len: usize) -> Self {
        let opcode = match (rank, len) {
            (0, ..=MAX_ZERO_LEN) => Opcode::Zero,
            (0, _) => Opcode::XZero,
            _ => Opcode::Val,
        };
        Self { opcode, rank, len }
    }

    /// The run that starts at `at`, and where the next one does.
    #[inline(always)]
    fn read(bytes: &[u8], at: usize) -> Result<(Self, usize), Fault> {
        let first = if at < bytes.len() { bytes[at] } else { return Err(Fault::Damaged) };
        let (opcode, rank, last, size) = match first {
            ..0x40 => (Opcode::Zero, 0, first as usize, 1),
            0x80.. => (Opcode::Val, (first >> 2 & 31) + 1, first as usize & 3, 1),
            _ if at + 1 < bytes.len() => {
                (Opcode::XZero, 0, (first as usize & 63) << 8 | bytes[at + 1] as usize, 2)
            }
            _ => return Err(Fault::Damaged),
        };
        Ok((Self { opcode, rank, len: last + 1 }, at + size))
    }

    /// Its bytes: none if it is empty.
    fn bytes(self) -> impl Iterator<Item = u8> + Clone {
        let [high, low] = (self.len.saturating_sub(1) as u16).to_be_bytes();
        let (bytes, size) = match self.opcode {
            _ if self.len == 0 => ([0, 0], 0),
            Opcode::Zero => ([low, 0], 1),
            Opcode::XZero => ([0x40 | high, low], 2),
            Opcode::Val => ([0x80 | (self.rank - 1) << 2 | low, 0], 1),
        };
        bytes.into_iter().take(size)
    }

    /// This run and the next as one `VAL`, if one can hold both.
    fn merged_with(self, next: Self) -> Option<Self> {
        let both = Self { len: self.len + next.len, ..self };
        (self.opcode == Opcode::Val && self.rank == next.rank && both.len <= MAX_VAL_LEN)
            .then_some(both)
    }
}

/// Visits the registers of each run, with their rank, and checks that the runs cover them all.
fn walk(body: &[u8], mut visit: impl FnMut(Range<usize>, u8)) -> Result<(), Fault> {
    let (mut at, mut first) = (0, 0);
    while first < COUNT {
        let (run, next) = Run::read(body, at)?;
        visit(first..COUNT.min(first + run.len), run.rank);
        (at, first) = (next, first + run.len);
    }
    if (at, first) == (body.len(), COUNT) { Ok(()) } else { Err(Fault::Damaged) }
}

pub(super) fn merge_into(body: &[u8], registers: &mut Registers) -> Result<(), Fault> {
    walk(body, |indices, rank| {
        if rank > 0 {
            registers.0[indices].iter_mut().for_each(|held| *held = rank.max(*held));
        }
    })
}

pub(super) fn histogram(body: &[u8]) -> Result<Histogram, Fault> {
    let mut histogram = [0; 64];
    walk(body, |indices, rank| histogram[usize::from(rank)] += indices.len())?;
    Ok(histogram)
}

pub(super) fn describe(body: &[u8]) -> Result<String, Fault> {
    let mut at = 0;
    let mut words = Vec::new();
    while at < body.len() {
        let (Run { opcode, rank, len }, next) = Run::read(body, at)?;
        words.push(match opcode {
            Opcode::Zero => format!("z:{len}"),
            Opcode::XZero => format!("Z:{len}"),
            Opcode::Val => format!("v:{rank},{len}"),
        });
        at = next;
    }
    Ok(words.join(" "))
}

pub(super) enum Raised {
    Yes,
    /// The register already has this rank or a higher one.
    No,
    /// The string has to be converted to the dense form first.
    NoRoom,
}

/// Raises a register in `string`, which has its header and may grow to `max_len`.
pub(super) fn raise(
    string: &mut Vec<u8>,
    index: usize,
    rank: u8,
    max_len: usize,
) -> Result<Raised, Fault> {
    if rank > MAX_RANK {
        return Ok(Raised::NoRoom);
    }
    let mut previous = HEADER;
    let mut at = HEADER;
    let mut before = index;
    let runs = string.as_slice();
    let (run, next) = loop {
        let (run, next) = Run::read(runs, at)?;
        if before < run.len {
            break (run, next);
        }
        (previous, at, before) = (at, next, before - run.len);
    };
    if run.rank >= rank {
        return Ok(Raised::No);
    }
    let (left, right) = (Run::new(run.rank, before), Run::new(run.rank, run.len - before - 1));
    let bytes = left.bytes().chain(Run::new(rank, 1).bytes()).chain(right.bytes());
    let growth = bytes.clone().count().saturating_sub(next - at);
    if growth > 0 && string.len() + growth > max_len {
        return Ok(Raised::NoRoom);
    }
    string.reserve_exact(crate::allocation_size(string.len() + growth) - string.len());
    string.splice(at..next, bytes);
    merge_window(string, previous);
    Ok(Raised::Yes)
}

/// Rewrites the [`MERGE_WINDOW`] runs from `start` on, so that each `VAL`, from left to right,
/// takes in as many whole runs after it as it can hold. Runs of zeros keep their opcodes.
fn merge_window(string: &mut Vec<u8>, start: usize) {
    let mut end = start;
    let runs = std::iter::from_fn(|| {
        let (run, next) = Run::read(string, end).ok()?;
        end = next;
        Some(run)
    });
    // Slots that stay empty, such as the first, have no bytes.
    let (mut window, mut last, mut shrank) = ([Run::new(0, 0); MERGE_WINDOW + 1], 0, false);
    for run in runs.take(MERGE_WINDOW) {
        match window[last].merged_with(run) {
            Some(both) => (window[last], shrank) = (both, true),
            None => (window[last + 1], last) = (run, last + 1),
        }
    }
    if shrank {
        string.splice(start..end, window.into_iter().flat_map(Run::bytes));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hyperloglog::empty;

    /// Raises a register among `runs`, and describes the result.
    fn raised(runs: impl IntoIterator<Item = Run>, index: usize, rank: u8) -> String {
        let mut string = vec![0; HEADER];
        string.extend(runs.into_iter().flat_map(Run::bytes));
        assert!(matches!(raise(&mut string, index, rank, usize::MAX), Ok(Raised::Yes)));
        describe(&string[HEADER..]).unwrap()
    }

    fn runs<const N: usize>(runs: [(u8, usize); N]) -> [Run; N] {
        runs.map(|(rank, len)| Run::new(rank, len))
    }

    #[test]
    fn whole_runs_merge_from_the_left() {
        assert_eq!(raised(runs([(2, 1), (0, 1), (2, 2)]), 1, 2), "v:2,4");
        assert_eq!(raised(runs([(2, 2), (0, 1), (2, 2)]), 2, 2), "v:2,3 v:2,2");
        assert_eq!(raised(runs([(2, 4), (0, 1), (2, 2)]), 4, 2), "v:2,4 v:2,3");
        assert_eq!(raised(runs([(2, 1), (0, 1), (3, 1)]), 1, 3), "v:2,1 v:3,2");
    }

    #[test]
    fn only_runs_in_the_window_merge() {
        let ones = [Run::new(1, 1); 10];
        assert_eq!(raised(ones, 0, 2), "v:2,1 v:1,4 v:1,1 v:1,1 v:1,1 v:1,1 v:1,1");
        assert_eq!(raised(ones, 3, 2), "v:1,1 v:1,1 v:1,1 v:2,1 v:1,4 v:1,1 v:1,1");
        assert_eq!(
            raised(runs([(0, 1), (0, 3), (1, 1), (1, 1), (1, 1)]), 2, 2),
            "z:1 z:1 v:2,1 z:1 v:1,2 v:1,1"
        );
    }

    #[test]
    fn zeros_in_the_window_keep_their_opcodes() {
        let long_form = Run { opcode: Opcode::XZero, rank: 0, len: 2 };
        let runs = runs([(1, 1), (0, 1), (0, 1)]).into_iter().chain([long_form]);
        assert_eq!(raised(runs, 1, 1), "v:1,2 z:1 Z:2");
    }

    #[test]
    fn merging_changes_no_register() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let mut string = empty();
            let mut expected = Registers::default();
            for _ in 0..60 {
                let (index, rank) = (rng.usize(..30), rng.u8(1..=3));
                raise(&mut string, index, rank, usize::MAX).unwrap();
                expected.0[index] = expected.0[index].max(rank);
            }
            let mut registers = Registers::default();
            merge_into(&string[HEADER..], &mut registers).unwrap();
            assert_eq!(registers, expected);
        }
    }
}
