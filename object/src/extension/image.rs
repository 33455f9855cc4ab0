//! An extension's value as it was at one moment, as the fields that an RDB file gets.
//!
//! An image stands by itself, so nothing need follow the value when it is renamed or deleted.

use std::collections::VecDeque;

use crate::freeze::{Claim, Leftover, Meter, Outline, Remains, Ticket, effort_for};

/// A field, or a piece of a long one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Field<'a> {
    /// A whole number.
    Unsigned(u64),
    /// A floating-point number.
    Double(f64),
    /// A whole string.
    String(&'a [u8]),
    /// The start of a string of this length, which is not 0. Its [`Self::Piece`]s follow.
    Long(usize),
    /// Some bytes of that string.
    Piece(&'a [u8]),
    /// The end of that string.
    LongEnd,
}

/// A long string that shares its bytes with the value, and stays as it is when the value changes.
pub trait Source: Leftover {
    /// Takes a step towards visiting [`Field::Long`] and all the pieces. Returns the bytes that it
    /// has dealt with, which are a few thousand, or nothing if there is no more to do.
    fn step(&mut self, visit: &mut dyn FnMut(Field<'_>)) -> Option<usize>;
}

/// Counts the bytes that are in memory only because a [`Source`] has yet to read them.
#[non_exhaustive]
pub struct Claims {
    /// For the old state of what has been changed.
    pub copied: Claim,
    /// For what has been deleted, which takes no more than it did before.
    pub inherited: Claim,
}

impl Claims {
    /// Pairs two claims of one reader.
    pub fn new(copied: Claim, inherited: Claim) -> Self {
        Self { copied, inherited }
    }
}

/// For an image that is read at once.
impl Default for Claims {
    fn default() -> Self {
        let claim = Meter::default().claim(Ticket::default());
        Self::new(claim.another(), claim)
    }
}

enum Item {
    Unsigned(u64),
    Double(f64),
    String(Vec<u8>),
    Long(Box<dyn Source>),
}

/// The fields that have yet to be read.
#[non_exhaustive]
pub struct Image {
    name: &'static str,
    version: u16,
    items: VecDeque<Item>,
    claims: Claims,
}

/// Making one.
impl Image {
    pub(super) fn new((name, version): (&'static str, u16), claims: Claims) -> Self {
        Self { name, version, items: VecDeque::new(), claims }
    }

    /// Adds a whole number.
    pub fn unsigned(&mut self, number: u64) {
        self.push(Item::Unsigned(number), 0);
    }

    /// Adds a floating-point number.
    pub fn double(&mut self, number: f64) {
        self.push(Item::Double(number), 0);
    }

    /// Adds a string.
    pub fn string(&mut self, bytes: Vec<u8>) {
        let held = bytes.capacity();
        self.push(Item::String(bytes), held);
    }

    /// Adds a long string.
    pub fn long<S: Source>(&mut self, make: impl FnOnce(Claims) -> S) {
        let claims = Claims::new(self.claims.copied.another(), self.claims.inherited.another());
        self.push(Item::Long(Box::new(make(claims))), 0);
    }

    fn push(&mut self, item: Item, held: usize) {
        self.claims.copied.hold(size_of::<Item>() + held);
        self.items.push_back(item);
    }
}

/// Reading it.
impl Image {
    /// What comes before the fields.
    pub fn outline(&self) -> Outline {
        Outline::Extension { name: self.name, version: self.version }
    }

    /// Visits the next fields until `effort` is used up: see [`effort_for`]. Returns whether it has
    /// visited all.
    pub fn read(
        &mut self,
        effort: &mut usize,
        remains: &mut Remains,
        visit: &mut dyn FnMut(Field<'_>),
    ) -> bool {
        while *effort > 0 {
            let Some(item) = self.items.pop_front() else { break };
            let mut bytes = 0;
            match item {
                Item::Unsigned(number) => visit(Field::Unsigned(number)),
                Item::Double(number) => visit(Field::Double(number)),
                Item::String(string) => {
                    visit(Field::String(&string));
                    bytes = string.len();
                }
                Item::Long(mut source) => match source.step(visit) {
                    Some(done) => {
                        bytes = done;
                        self.items.push_front(Item::Long(source));
                    }
                    None => {
                        visit(Field::LongEnd);
                        // It may be the last owner of a value that has been deleted.
                        remains.add(Remains::of(Box::new(source), usize::MAX));
                    }
                },
            }
            *effort = effort.saturating_sub(effort_for(bytes));
        }
        self.items.is_empty()
    }

    /// Visits all the fields.
    pub fn read_all(mut self, mut visit: impl FnMut(Field<'_>)) {
        self.read(&mut { usize::MAX }, &mut Remains::default(), &mut visit);
    }
}
