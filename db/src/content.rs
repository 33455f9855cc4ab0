//! Values as they are stored into and read from an [`Entry`](crate::Entry), and which are small
//! enough to be embedded in it.

use std::ops::Deref;

use object::extension::Extension;
use object::number::parse_integer;
use object::{Encoding, SharedString, Type, Value, Variant};

/// Above this, the allocator's rounding outweighs the allocation saved.
const MAX_INLINE_STRING: usize = 1000;
/// An inline collection is copied out for each access, which up to here beats a cache miss.
const MAX_INLINE_COLLECTION: usize = 512;

/// The key holds another type than the command works on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the key holds another type")]
pub struct WrongType;

/// A value to be stored in the keyspace.
pub enum Content<'a> {
    /// A string.
    String(&'a [u8]),
    /// A string that is never reported as `int`, even if it spells an integer.
    Text(&'a [u8]),
    /// Any value.
    Value(Value),
}

impl<T: Variant> From<T> for Content<'_> {
    fn from(value: T) -> Self {
        Self::Value(value.into())
    }
}

/// Like [`Content`], which cannot stand for an [`Extension`].
#[non_exhaustive]
pub enum AnyContent<'a> {
    /// One of Redis's own types.
    Core(Content<'a>),
    /// Any other.
    Extension(Extension),
}

/// A value that is not embedded in its entry.
#[derive(Clone)]
pub(crate) enum Attachment {
    Value(Value),
    Extension(Extension),
}

const _: () = assert!(size_of::<Attachment>() == size_of::<Value>(), "it would cost every key");

impl Attachment {
    pub fn memory(&self, samples: usize) -> usize {
        match self {
            Self::Value(value) => value.memory(samples),
            Self::Extension(value) => value.memory(),
        }
    }
}

/// A value as an entry holds it.
#[derive(Clone, Copy)]
pub enum Stored<'a> {
    /// The bytes of a string, a listpack or an intset.
    Inline(Type, Encoding, &'a [u8]),
    /// Any other value.
    Attached(&'a Value),
}

/// A string value.
#[derive(Clone, Copy)]
pub enum Str<'a> {
    /// One that is embedded in its entry.
    Inline(&'a [u8]),
    /// One that a reply can share.
    Shared(&'a SharedString),
}

impl Deref for Str<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Inline(bytes) => bytes,
            Self::Shared(string) => string,
        }
    }
}

/// What an entry keeps of a value in its own bytes.
pub(crate) type Inline<'a> = (Type, Encoding, &'a [u8]);

impl Content<'_> {
    #[inline]
    pub(crate) fn kind(&self) -> Type {
        if let Self::Value(value) = self { value.kind() } else { Type::String }
    }

    /// The bytes to keep in the entry, if the value is small enough for that.
    #[inline(always)]
    pub(crate) fn inline(&self) -> Option<Inline<'_>> {
        match self {
            Self::String(bytes) | Self::Text(bytes) if bytes.len() > MAX_INLINE_STRING => None,
            Self::String(bytes) if parse_integer(bytes).is_some() => {
                Some((Type::String, Encoding::Int, bytes))
            }
            Self::String(bytes) | Self::Text(bytes) => {
                Some((Type::String, Encoding::Embstr, bytes))
            }
            Self::Value(value) => {
                let bytes = value.compact().filter(|bytes| bytes.len() <= MAX_INLINE_COLLECTION)?;
                Some((value.kind(), value.encoding(), bytes))
            }
        }
    }
}
