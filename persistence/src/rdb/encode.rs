//! Writing one value in a chosen version. Most compact values are copied as they are.

use std::fmt;

use db::{Entry, Stored};
use object::listpack::{Listpack, with_short_trailers};
use object::{Collection, Element, Encoding, Hash, List, Run, Set, SortedSet, Type, Value};

use super::format::{Format, MAX_FIELD_EXPIRY, run, tag};
use super::output::Output;
use super::target::Trailers;

/// What a save has left out, because its version cannot hold it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Losses {
    /// The hashes whose fields were written without their TTLs.
    pub hashes: u64,
    /// The streams that were written without their idempotent IDs, or without the times of their
    /// consumers' last deliveries.
    pub streams: u64,
}

impl Losses {
    /// Whether anything was left out.
    pub fn any(&self) -> bool {
        *self != Self::default()
    }
}

impl fmt::Display for Losses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { hashes, streams } = self;
        write!(f, "the field TTLs of {hashes} hashes, ")?;
        write!(
            f,
            "and the idempotent IDs or the consumers' last delivery times of {streams} streams"
        )
    }
}

pub(super) fn earliest_expiry(hash: &Hash) -> Option<i64> {
    hash.next_due()?;
    hash.iter().filter_map(|field| field.deadline).min()
}

/// Writes the type byte, then the key if one is given, then the value.
pub(super) struct Encoder<'a> {
    pub out: &'a mut Output,
    pub key: Option<&'a [u8]>,
    pub format: Format,
    pub trailers: Trailers,
    pub losses: &'a mut Losses,
}

impl Encoder<'_> {
    #[inline]
    pub fn entry(&mut self, entry: &Entry) {
        let value = match entry.stored() {
            Stored::Inline(kind, encoding, bytes) => return self.compact(kind, encoding, bytes),
            Stored::Attached(value) => value,
        };
        if let Some(bytes) = value.compact() {
            return self.compact(value.kind(), value.encoding(), bytes);
        }
        match value {
            Value::String(string) => self.compact(Type::String, Encoding::Raw, string),
            Value::List(list) => self.list(list),
            Value::Set(set) => self.set(set),
            Value::SortedSet(set) => self.sorted_set(set),
            Value::Hash(hash) => self.hash(hash),
            Value::Stream(stream) => self.stream(stream),
        }
    }

    #[inline]
    pub fn start(&mut self, tag: u8) {
        self.out.byte(tag);
        if let Some(key) = self.key {
            self.out.string(key);
        }
    }

    #[inline]
    pub fn listpack(&mut self, bytes: &[u8]) {
        match self.trailers {
            Trailers::Long => self.out.string(bytes),
            Trailers::Short => self.out.string(&with_short_trailers(bytes)),
        }
    }

    #[inline]
    fn compact(&mut self, kind: Type, encoding: Encoding, bytes: &[u8]) {
        match (kind, encoding) {
            (Type::String, _) => self.start(tag::STRING),
            (Type::Hash, _) => return self.hash(&Hash::from_compact(encoding, bytes.to_vec())),
            (Type::SortedSet, _) => self.start(tag::ZSET_LISTPACK),
            (Type::Set, Encoding::Intset) => self.start(tag::SET_INTSET),
            (Type::Set, _) if self.format > Format::V10 => self.start(tag::SET_LISTPACK),
            (Type::Set, _) => return self.set(&Set::from_compact(encoding, bytes.to_vec())),
            (Type::List, _) => {
                self.start(tag::LIST_OF_RUNS);
                self.out.count(1);
                self.out.length(run::PACKED);
            }
            (Type::Stream, _) => unreachable!("a stream has no compact form"),
        }
        if encoding == Encoding::Listpack { self.listpack(bytes) } else { self.out.string(bytes) }
    }

    fn list(&mut self, list: &List) {
        self.start(tag::LIST_OF_RUNS);
        self.out.count(list.runs().len());
        for run in list.runs() {
            match run {
                Run::Packed(listpack) => {
                    self.out.length(run::PACKED);
                    self.listpack(listpack.as_bytes());
                }
                Run::Plain(element) => {
                    self.out.length(run::PLAIN);
                    self.out.string(element);
                }
            }
        }
    }

    fn set(&mut self, set: &Set) {
        self.start(tag::SET);
        self.out.count(set.len());
        set.iter().for_each(|member| self.out.element(member));
    }

    fn sorted_set(&mut self, set: &SortedSet) {
        self.start(tag::ZSET);
        self.out.count(set.len());
        // Redis loads a sorted set fastest from its highest member down.
        for entry in set.iter().rev() {
            self.out.element(entry.element());
            self.out.raw(&entry.score().to_le_bytes());
        }
    }

    fn hash(&mut self, hash: &Hash) {
        if hash.encoding() == Encoding::Listpack
            && let Some(listpack) = hash.to_listpack()
        {
            self.start(tag::HASH_LISTPACK);
            return self.listpack(listpack.as_bytes());
        }
        let earliest = earliest_expiry(hash);
        if let (Some(earliest), Format::V12 | Format::V13) = (earliest, self.format) {
            return self.hash_with_ttls(hash, earliest.min(MAX_FIELD_EXPIRY));
        }
        let is_timed = earliest.is_some() && self.format == Format::Valkey;
        self.losses.hashes += u64::from(earliest.is_some() && !is_timed);
        self.start(if is_timed { tag::HASH_TTL_VALKEY } else { tag::HASH });
        self.out.count(hash.len());
        for field in hash.iter() {
            self.out.element(field.name);
            self.out.element(field.value);
            if is_timed {
                self.out.time(field.deadline.unwrap_or(-1));
            }
        }
    }

    fn hash_with_ttls(&mut self, hash: &Hash, earliest: i64) {
        let fields = hash.iter().map(|field| {
            (field.name, field.value, field.deadline.map(|time| time.min(MAX_FIELD_EXPIRY)))
        });
        if hash.encoding() == Encoding::ListpackEx {
            let mut listpack = Listpack::default();
            for (name, value, expires_at) in fields {
                listpack.push(&[name, value, Element::Integer(expires_at.unwrap_or(0))]);
            }
            self.start(tag::HASH_TTL_LISTPACK);
            self.out.time(earliest);
            return self.listpack(listpack.as_bytes());
        }
        self.start(tag::HASH_TTL);
        self.out.time(earliest);
        self.out.count(hash.len());
        for (name, value, expires_at) in fields {
            self.out.length(expires_at.map_or(0, |time| time.abs_diff(earliest) + 1));
            self.out.element(name);
            self.out.element(value);
        }
    }
}
