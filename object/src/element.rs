//! One string inside a collection, which a compact encoding may have stored as an integer.

use std::hash::{Hash, Hasher};
use std::ops::Deref;

use crate::number::parse_integer;

/// An element as it is stored. Two elements are the same string if their [`Self::text`]s are equal.
#[derive(Clone, Copy, Debug)]
pub enum Element<'a> {
    /// The string that spells this number.
    Integer(i64),
    /// The bytes themselves.
    Bytes(&'a [u8]),
}

impl<'a> Element<'a> {
    /// The most compact form of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        parse_integer(bytes).map_or(Self::Bytes(bytes), Self::Integer)
    }

    /// The element as a string.
    #[inline]
    pub fn text(self) -> Text<'a> {
        match self {
            Self::Bytes(bytes) => Text(Spelling::Borrowed(bytes)),
            Self::Integer(number) => Text::from(number),
        }
    }

    /// The element as a number, if it spells one.
    #[inline]
    pub fn integer(self) -> Option<i64> {
        match self {
            Self::Integer(number) => Some(number),
            Self::Bytes(bytes) => parse_integer(bytes),
        }
    }
}

impl PartialEq for Element<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Self::Bytes(left), Self::Bytes(right)) => left == right,
            (Self::Integer(number), other) | (other, Self::Integer(number)) => {
                other.integer() == Some(number)
            }
        }
    }
}

impl Eq for Element<'_> {}

impl Hash for Element<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.text().hash(state);
    }
}

/// The bytes of an [`Element`], without an allocation.
#[derive(Clone, Copy, Debug)]
pub struct Text<'a>(Spelling<'a>);

#[derive(Clone, Copy, Debug)]
enum Spelling<'a> {
    Borrowed(&'a [u8]),
    Digits { digits: [u8; 20], len: u8 },
}

impl From<i64> for Text<'_> {
    #[inline]
    fn from(number: i64) -> Self {
        let mut buffer = itoa::Buffer::new();
        let mut digits = [0; 20];
        let printed = buffer.format(number).as_bytes();
        digits[..printed.len()].copy_from_slice(printed);
        Self(Spelling::Digits { digits, len: printed.len() as u8 })
    }
}

impl Deref for Text<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Spelling::Borrowed(bytes) => bytes,
            Spelling::Digits { digits, len } => &digits[..usize::from(*len)],
        }
    }
}

impl AsRef<[u8]> for Text<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}
