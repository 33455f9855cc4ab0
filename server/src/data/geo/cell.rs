//! The grid under the geo commands.
//!
//! At depth `d` the map is cut into 2^d columns and 2^d rows. Interleaving the bits of a cell's
//! column and row gives its number, and a member's score is the number of its cell at depth 26.
//! The members in any larger cell thus have one range of scores.

use std::ops::Range;

use super::point::Point;

pub(super) const LONGITUDES: Span = Span::within(180.0);
/// As far as the Web Mercator projection goes.
pub(super) const LATITUDES: Span = Span::within(85.051_128_78);

/// The degrees from `min` to `max`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub min: f64,
    pub max: f64,
}

impl Span {
    pub const fn within(reach: f64) -> Self {
        Self::around(0.0, reach)
    }

    pub const fn around(middle: f64, reach: f64) -> Self {
        Self { min: middle - reach, max: middle + reach }
    }

    pub fn contains(self, degrees: f64) -> bool {
        (self.min..=self.max).contains(&degrees)
    }

    pub fn clamp(self, degrees: f64) -> f64 {
        degrees.clamp(self.min, self.max)
    }

    pub fn middle(self) -> f64 {
        (self.min + self.max) / 2.0
    }

    /// Which of `parts` equal parts holds `degrees`.
    fn part_of(self, degrees: f64, parts: u32) -> u32 {
        ((degrees - self.min) / (self.max - self.min) * f64::from(parts)) as u32
    }

    /// One of `parts` equal parts.
    fn part(self, index: u32, parts: u32) -> Self {
        let edge = |index| self.min + f64::from(index) / f64::from(parts) * (self.max - self.min);
        Self { min: edge(index), max: edge(index.wrapping_add(1)) }
    }
}

/// One column or one row of the grid.
#[derive(Clone, Copy)]
pub(super) struct Band {
    axis: Span,
    index: u32,
    depth: u32,
}

impl Band {
    /// The band of `axis` that holds `degrees`.
    pub fn around(axis: Span, degrees: f64, depth: u32) -> Self {
        Self { axis, index: axis.part_of(degrees, 1 << depth), depth }
    }

    pub fn degrees(self) -> Span {
        self.axis.part(self.index, 1 << self.depth)
    }

    /// The bands below and above this one. The map wraps around at every edge.
    pub fn neighbours(self) -> [Self; 2] {
        let last = (1 << self.depth) - 1;
        [last, 1].map(|step| Self { index: (self.index + step) & last, ..self })
    }
}

/// One rectangle of the grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cell {
    column: u32,
    row: u32,
    depth: u32,
}

impl Cell {
    /// The depth of the cells that scores name, which are about 60 cm wide.
    pub const FINEST: u32 = 26;

    /// The cell that holds `point`, on a map that covers `latitudes`.
    pub fn around(point: Point, depth: u32, latitudes: Span) -> Self {
        let column = Band::around(LONGITUDES, point.longitude, depth);
        Self::crossing(column, Band::around(latitudes, point.latitude, depth))
    }

    /// The cell where a column and a row of the same depth meet.
    pub fn crossing(column: Band, row: Band) -> Self {
        Self { column: column.index, row: row.index, depth: column.depth }
    }

    pub fn from_score(score: f64) -> Self {
        // Scores that `GEOADD` never gives are read as Redis reads them on x86-64.
        let bits = match score {
            ..0.0 => score as i64 as u64,
            _ => u64::try_from(score as u128).unwrap_or(0),
        };
        Self { column: even_bits(bits >> 1), row: even_bits(bits), depth: Self::FINEST }
    }

    /// The cell's number.
    pub fn bits(self) -> u64 {
        spread(self.column) << 1 | spread(self.row)
    }

    /// The scores of the members inside.
    pub fn scores(self) -> Range<f64> {
        let first_score = |bits: u64| (bits << (2 * (Self::FINEST - self.depth))) as f64;
        first_score(self.bits())..first_score(self.bits() + 1)
    }

    pub fn longitudes(self) -> Span {
        LONGITUDES.part(self.column, 1 << self.depth)
    }

    pub fn latitudes(self) -> Span {
        LATITUDES.part(self.row, 1 << self.depth)
    }
}

/// Alternating runs of ones and zeros, of length 1, 2, 4, 8, 16 and 32.
const RUNS: [u64; 6] =
    [u64::MAX / 3, u64::MAX / 5, u64::MAX / 17, u64::MAX / 257, u64::MAX / 65_537, u32::MAX as u64];

/// Moves bit `n` to bit `2n`.
fn spread(bits: u32) -> u64 {
    (0..5).rev().fold(bits.into(), |bits: u64, level| (bits | bits << (1 << level)) & RUNS[level])
}

/// Moves bit `2n` to bit `n`.
fn even_bits(bits: u64) -> u32 {
    (0..5).fold(bits & RUNS[0], |bits, level| (bits | bits >> (1 << level)) & RUNS[level + 1])
        as u32
}
