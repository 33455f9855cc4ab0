//! The script's text, with its breakpoints and the line that it has come to.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

/// Lines count from 1. Line numbers come from clients, and may be out of range.
pub struct Listing {
    lines: Vec<Vec<u8>>,
    pub current: i64,
    pub breakpoints: BTreeSet<i64>,
}

impl Listing {
    pub fn new(source: &[u8]) -> Self {
        let end = source.iter().rposition(|byte| !b"\r\n".contains(byte)).map_or(0, |at| at + 1);
        let lines = source[..end].split(|&byte| byte == b'\n').map(Vec::from).collect();
        Self { lines, current: 0, breakpoints: BTreeSet::new() }
    }

    pub fn numbers(&self) -> RangeInclusive<i64> {
        1..=self.lines.len() as i64
    }

    /// A line with its marks and its number.
    pub fn line(&self, number: i64) -> Vec<u8> {
        let arrow = if number == self.current { "->" } else { "  " };
        let mark = if self.breakpoints.contains(&number) { '#' } else { ' ' };
        let index = usize::try_from(number).ok().and_then(|number| number.checked_sub(1));
        let text = index.and_then(|index| self.lines.get(index));
        let text = text.map_or(&b"<out of range source code line>"[..], Vec::as_slice);
        [format!("{arrow}{mark}{number:<3} ").as_bytes(), text].concat()
    }

    /// The lines that are at most `reach` away from one.
    pub fn around(&self, middle: i64, reach: i64) -> impl Iterator<Item = Vec<u8>> {
        let first = middle.saturating_sub(reach).max(1);
        let last = middle.saturating_add(reach).min(*self.numbers().end());
        (first..=last).map(|number| self.line(number))
    }
}
