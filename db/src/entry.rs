//! A key and all that belongs to it, in one allocation.
//!
//! ```text
//! form: u8 | access: u24 | key length: u8 | [long length: u64] | [expiry: i64] | key | value
//! ```
//!
//! The form holds the type, the encoding, and whether there is a TTL. A short string or a
//! small listpack or intset lies in the entry as bytes; any other [`Value`] is attached to it, as
//! is an [`Extension`].
//! With the byte that [`Packed`] adds, a key costs six bytes more than its name and value.

use std::borrow::Cow;
use std::ops::Range;

use object::defrag::{Cursor, Mover};
use object::extension::Extension;
use object::table::Item;
use object::{Encoding, Packed, SharedString, Type, Value, Variant};

use crate::access::Stamp;
use crate::census::{Census, Profile};
use crate::content::{Attachment, Inline};
use crate::{Content, HashSlot, Stored, Str, UnixMillis, WrongType};

const HEAD: usize = 5;
const LONG_KEY: u8 = u8::MAX;
const HAS_EXPIRY: u8 = 0x80;
const INLINE_ENCODINGS: [Encoding; 5] =
    [Encoding::Int, Encoding::Embstr, Encoding::Raw, Encoding::Listpack, Encoding::Intset];
/// Redis calls a string `embstr` while it shares a cache line with its key and expiry time.
const EMBSTR_BYTES: usize = 41;

/// A key with its value, its expiry time and its access stamp.
///
/// [`Type`] and [`Value`] cannot stand for an [`Extension`], so the methods that return them show
/// an empty string in its place. A program that has extensions asks [`Self::extension`] first.
#[derive(Clone)]
pub struct Entry(Packed<Attachment>);

impl Item for Entry {
    #[inline(always)]
    fn key(&self) -> &[u8] {
        Entry::key(self)
    }

    #[inline]
    fn prefetch(&self) {
        self.0.prefetch();
    }

    #[inline]
    fn prefetch_rest(&self) {
        self.0.prefetch_rest();
    }

    /// The key's expiry time, or that of a hash field or an idempotent ID if that is earlier.
    #[inline]
    fn due(&self) -> Option<i64> {
        let within = self.attached().and_then(Value::next_due);
        match self.deadline() {
            Some(expires_at) => {
                Some(within.map_or(expires_at.0, |within| within.min(expires_at.0)))
            }
            None => within,
        }
    }

    #[inline]
    fn group(key: &[u8]) -> usize {
        HashSlot::of(key).number()
    }
}

/// Reading.
impl Entry {
    /// The key.
    #[inline(always)]
    pub fn key(&self) -> &[u8] {
        let bytes = self.0.bytes();
        &bytes[key_range(bytes)]
    }

    /// The key's expiry time, as `PEXPIRETIME` gives it: the last millisecond in which the key
    /// exists.
    #[inline(always)]
    pub fn deadline(&self) -> Option<UnixMillis> {
        let bytes = self.0.bytes();
        (bytes[0] & HAS_EXPIRY != 0).then(|| UnixMillis(word(bytes, key_range(bytes).start - 8)))
    }

    /// The value as it is stored.
    #[inline(always)]
    pub fn stored(&self) -> Stored<'_> {
        if let Some(value) = self.attached() {
            return Stored::Attached(value);
        }
        let bytes = self.0.bytes();
        stored_inline(bytes[0], &bytes[key_range(bytes).end..])
    }

    /// The value, unless it is inline.
    #[inline(always)]
    pub fn attached(&self) -> Option<&Value> {
        if let Some(Attachment::Value(value)) = self.0.attachment() { Some(value) } else { None }
    }

    /// The value, if it is an extension's.
    #[inline]
    pub fn extension(&self) -> Option<&Extension> {
        if let Some(Attachment::Extension(it)) = self.0.attachment() { Some(it) } else { None }
    }

    /// The name that `TYPE` gives.
    pub fn type_name(&self) -> &'static str {
        self.extension().map_or(self.kind().name(), Extension::name)
    }

    /// Starts loading an inline value that reaches beyond the key's cache lines.
    #[inline]
    pub fn prefetch_rest(&self) {
        self.0.prefetch_rest();
    }

    /// The value's type.
    #[inline]
    pub fn kind(&self) -> Type {
        match self.stored() {
            Stored::Inline(kind, ..) => kind,
            Stored::Attached(value) => value.kind(),
        }
    }

    /// The value's encoding.
    pub fn encoding(&self) -> Encoding {
        match self.stored() {
            Stored::Inline(_, encoding, _) => encoding,
            Stored::Attached(value) => value.encoding(),
        }
    }

    /// The value, if it is a string.
    #[inline(always)]
    pub fn string(&self) -> Result<Str<'_>, WrongType> {
        match self.stored() {
            Stored::Inline(Type::String, _, bytes) if self.0.attachment().is_none() => {
                Ok(Str::Inline(bytes))
            }
            Stored::Inline(..) => Err(WrongType),
            Stored::Attached(value) => SharedString::of(value).map(Str::Shared).ok_or(WrongType),
        }
    }

    /// The value, if it is a `T`. An inline one is copied out.
    #[inline(always)]
    pub fn get<T: Variant>(&self) -> Result<Cow<'_, T>, WrongType> {
        match self.stored() {
            Stored::Inline(kind, encoding, bytes)
                if kind == T::TYPE && self.0.attachment().is_none() =>
            {
                // Spare room, so that adding an element does not move the copy again.
                let mut copy = Vec::with_capacity(bytes.len() + 64);
                copy.extend_from_slice(bytes);
                Ok(Cow::Owned(T::from_compact(encoding, copy)))
            }
            Stored::Inline(..) => Err(WrongType),
            Stored::Attached(value) => T::of(value).map(Cow::Borrowed).ok_or(WrongType),
        }
    }

    /// The value, whatever its type. An inline one is copied out.
    pub fn value(&self) -> Cow<'_, Value> {
        match self.stored() {
            Stored::Inline(kind, encoding, bytes) => {
                Cow::Owned(Value::from_compact(kind, encoding, bytes.to_vec()))
            }
            Stored::Attached(value) => Cow::Borrowed(value),
        }
    }

    /// The bytes that the entry and its value take. See [`object::Collection::memory`].
    pub fn memory(&self, samples: usize) -> usize {
        self.0.allocated() + self.0.attachment().map_or(0, |attached| attached.memory(samples))
    }

    #[inline]
    pub(crate) fn profile(&self) -> Profile {
        if self.extension().is_some() { Profile::EXTENSION } else { Profile::of(self.stored()) }
    }

    #[inline(always)]
    pub(crate) fn stamp(&self) -> Stamp {
        Stamp(
            u32::from_le_bytes(*self.0.bytes().first_chunk().expect("an entry has its head")) >> 8,
        )
    }
}

/// Writing. Only [`crate::Database`] changes an entry that is in a table.
impl Entry {
    #[inline]
    pub(crate) fn new(
        key: &[u8],
        content: Content<'_>,
        expires_at: Option<UnixMillis>,
        stamp: Stamp,
    ) -> Self {
        match content.inline() {
            Some(inline) => Self::assemble(key, inline, None, expires_at, stamp),
            None => {
                let value = match content {
                    Content::String(bytes) | Content::Text(bytes) => {
                        Value::String(bytes.to_vec().into())
                    }
                    Content::Value(value) => value,
                };
                Self::attaching(key, Attachment::Value(value), expires_at, stamp)
            }
        }
    }

    #[inline]
    pub(crate) fn attaching(
        key: &[u8],
        attached: Attachment,
        expires_at: Option<UnixMillis>,
        stamp: Stamp,
    ) -> Self {
        let kind =
            if let Attachment::Value(value) = &attached { value.kind() } else { Type::String };
        Self::assemble(key, stand_in(kind), Some(attached), expires_at, stamp)
    }

    #[inline]
    fn assemble(
        key: &[u8],
        inline: Inline<'_>,
        attached: Option<Attachment>,
        expires_at: Option<UnixMillis>,
        stamp: Stamp,
    ) -> Self {
        let short_length = u8::try_from(key.len()).unwrap_or(LONG_KEY);
        let [a, b, c, _] = stamp.0.to_le_bytes();
        let mut head = [0; HEAD + 16];
        head[..HEAD].copy_from_slice(&[
            form(key.len(), inline, expires_at.is_some()),
            a,
            b,
            c,
            short_length,
        ]);
        let mut used = HEAD;
        let long_length = (short_length == LONG_KEY).then_some(key.len() as i64);
        for word in long_length.into_iter().chain(expires_at.map(|expires_at| expires_at.0)) {
            head[used..used + 8].copy_from_slice(&word.to_le_bytes());
            used += 8;
        }
        Self(Packed::with_attachment(&[&head[..used], key, inline.2], attached))
    }

    /// The same value under another key.
    pub(crate) fn renamed(self, key: &[u8]) -> Self {
        let expires_at = self.deadline();
        let stamp = self.stamp();
        match self.stored() {
            Stored::Inline(kind, encoding, bytes) if self.0.attachment().is_none() => {
                Self::assemble(key, (kind, encoding, bytes), None, expires_at, stamp)
            }
            _ => {
                let inline = stand_in(self.kind());
                Self::assemble(key, inline, self.0.into_attachment(), expires_at, stamp)
            }
        }
    }

    /// Replaces an inline value with another, in the same allocation if it fits. Returns whether
    /// both are inline; if not, nothing has changed.
    #[inline(always)]
    pub(crate) fn overwrite(&mut self, content: &Content<'_>, census: &mut Census) -> bool {
        let Some(inline @ (kind, encoding, value)) =
            content.inline().filter(|_| self.0.attachment().is_none())
        else {
            return false;
        };
        let bytes = self.0.bytes_mut();
        let key = key_range(bytes);
        let old = key.end..bytes.len();
        let are_strings = kind == Type::String && bytes[0] & 7 == Type::String as u8;
        if !(are_strings && Profile::is_same_class(old.len(), value.len())) {
            census.replace(
                stored_inline(bytes[0], &bytes[old.clone()]),
                Stored::Inline(kind, encoding, value),
            );
        }
        bytes[0] = form(key.len(), inline, bytes[0] & HAS_EXPIRY != 0);
        self.0.splice(old, value);
        true
    }

    /// Replaces the value, and returns an attached old one.
    pub(crate) fn set_content(
        &mut self,
        content: Content<'_>,
        census: &mut Census,
    ) -> Option<Attachment> {
        if self.overwrite(&content, census) {
            return None;
        }
        self.replace(Self::new(self.key(), content, self.deadline(), self.stamp()), census)
    }

    /// Like [`Self::set_content`].
    pub(crate) fn set_extension(
        &mut self,
        value: Extension,
        census: &mut Census,
    ) -> Option<Attachment> {
        let attached = Attachment::Extension(value);
        self.replace(Self::attaching(self.key(), attached, self.deadline(), self.stamp()), census)
    }

    fn replace(&mut self, new: Self, census: &mut Census) -> Option<Attachment> {
        census.change(self.profile(), new.profile());
        std::mem::replace(self, new).into_attached()
    }

    #[inline]
    pub(crate) fn set_deadline(&mut self, expires_at: Option<UnixMillis>) {
        let key = key_range(self.0.bytes());
        let old = key.start - self.deadline().map_or(0, |_| 8)..key.start;
        let inline = match self.stored() {
            Stored::Inline(kind, encoding, bytes) => (kind, encoding, bytes),
            Stored::Attached(value) => stand_in(value.kind()),
        };
        self.0.bytes_mut()[0] = form(key.len(), inline, expires_at.is_some());
        match expires_at {
            Some(expires_at) => self.0.splice(old, &expires_at.0.to_le_bytes()),
            None => self.0.splice(old, &[]),
        }
    }

    #[inline(always)]
    pub(crate) fn set_stamp(&mut self, stamp: Stamp) {
        // Writing the same stamp again would still cost a forked child a copy of the page.
        if stamp != self.stamp() {
            self.0.bytes_mut()[1..4].copy_from_slice(&stamp.0.to_le_bytes()[..3]);
        }
    }

    /// See [`Value::defragment`].
    #[inline]
    pub(crate) fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        mover.packed(&mut self.0);
        match self.0.attachment_mut() {
            Some(Attachment::Value(value)) => value.defragment(cursor, mover),
            Some(Attachment::Extension(value)) => value.defragment(cursor, mover),
            None => *cursor = Cursor::default(),
        }
    }

    #[inline]
    pub(crate) fn attached_mut(&mut self) -> Option<&mut Value> {
        if let Some(Attachment::Value(it)) = self.0.attachment_mut() { Some(it) } else { None }
    }

    #[inline]
    pub(crate) fn extension_mut(&mut self) -> Option<&mut Extension> {
        if let Some(Attachment::Extension(it)) = self.0.attachment_mut() { Some(it) } else { None }
    }

    #[inline]
    pub(crate) fn into_attached(self) -> Option<Attachment> {
        self.0.into_attachment()
    }
}

/// What an entry's own bytes say of an attached value: only its type.
#[inline(always)]
fn stand_in(kind: Type) -> Inline<'static> {
    (kind, Encoding::Raw, &[])
}

/// The first byte: three bits of type, three of encoding, and [`HAS_EXPIRY`].
#[inline(always)]
fn form(key_length: usize, (kind, encoding, value): Inline<'_>, has_ttl: bool) -> u8 {
    let too_long = key_length + value.len() + usize::from(has_ttl) * 8 > EMBSTR_BYTES;
    let encoding = if encoding == Encoding::Embstr && too_long { Encoding::Raw } else { encoding };
    let index = INLINE_ENCODINGS.iter().position(|&known| known == encoding);
    let index = index.expect("only listpacks and intsets are compact") as u8;
    kind as u8 | index << 3 | if has_ttl { HAS_EXPIRY } else { 0 }
}

/// An inline `value`, by the entry's first byte.
#[inline(always)]
fn stored_inline(form: u8, value: &[u8]) -> Stored<'_> {
    let (kind, encoding) = (usize::from(form & 7), usize::from(form >> 3 & 7));
    Stored::Inline(Type::ALL[kind], INLINE_ENCODINGS[encoding], value)
}

#[inline(always)]
fn key_range(bytes: &[u8]) -> Range<usize> {
    let (start, length) = match bytes[HEAD - 1] {
        LONG_KEY => (HEAD + 8, word(bytes, HEAD) as usize),
        short => (HEAD, usize::from(short)),
    };
    let start = start + if bytes[0] & HAS_EXPIRY == 0 { 0 } else { 8 };
    start..start + length
}

#[inline]
fn word(bytes: &[u8], at: usize) -> i64 {
    i64::from_le_bytes(*bytes[at..].first_chunk().expect("the head announces this word"))
}
