//! Writing one value in a chosen version. Most compact values are copied as they are.

use std::fmt;

use db::{Entry, Stored};
use object::extension::{self, Claims, Extension};
use object::freeze::{Outline, Part};
use object::listpack::{Listpack, with_short_trailers};
use object::{Collection, CompressedRun, Element, Encoding, Field, Hash, Run, Set, Type, Value};

use super::format::{Format, MAX_FIELD_EXPIRY, run, tag};
use super::modules;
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

/// How the parts of a value are written, which follows from its outline and the version.
#[derive(Clone, Copy)]
pub(crate) enum Shape {
    Plain,
    /// Each field starts with its expiry time, counted from this one.
    TimesBefore(i64),
    /// Each field ends with its expiry time.
    TimesAfter,
    /// A stream with this type byte.
    Stream(u8),
    /// An extension's fields.
    Fields,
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
        if let Some(value) = entry.extension() {
            return self.extension(value);
        }
        let value = match entry.stored() {
            Stored::Inline(kind, encoding, bytes) => return self.compact(kind, encoding, bytes),
            Stored::Attached(value) => value,
        };
        if let Some(bytes) = value.compact() {
            return self.compact(value.kind(), value.encoding(), bytes);
        }
        match (value, value.outline()) {
            (Value::String(string), _) => self.compact(Type::String, Encoding::Raw, string),
            (Value::Hash(hash), _) => self.hash(hash),
            (_, Some(outline)) => {
                let shape = self.outline(outline);
                value.for_each_part(|part| self.part(shape, part));
            }
            (_, None) => unreachable!("any other value is compact or has an outline"),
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
            (Type::Set, _) => return self.small_set(&Set::from_compact(encoding, bytes.to_vec())),
            (Type::List, _) => {
                self.start(tag::LIST_OF_RUNS);
                self.out.count(1);
                self.out.length(run::PACKED);
            }
            (Type::Stream, _) => unreachable!("a stream has no compact form"),
        }
        if encoding == Encoding::Listpack { self.listpack(bytes) } else { self.out.string(bytes) }
    }

    fn extension(&mut self, value: &Extension) {
        let image = value.image(Claims::default());
        let shape = self.outline(image.outline());
        // All of a long string goes into this one chunk, so it can be compressed like any other.
        let mut long = (0, 0);
        image.read_all(|field| {
            modules::write_field(self.out, field);
            match field {
                extension::Field::Long(len) => long = (self.out.len(), len),
                extension::Field::LongEnd => self.out.may_compress(long.0, long.1),
                _ => {}
            }
        });
        self.end(shape);
    }

    fn small_set(&mut self, set: &Set) {
        self.outline(Outline::Set { members: set.len() });
        set.iter().for_each(|member| self.out.element(member));
    }

    fn hash(&mut self, hash: &Hash) {
        if hash.encoding() == Encoding::Listpack
            && let Some(listpack) = hash.to_listpack()
        {
            self.start(tag::HASH_LISTPACK);
            return self.listpack(listpack.as_bytes());
        }
        let times = hash.has_deadlines().then(|| hash.iter().filter_map(|field| field.deadline));
        let earliest = times.and_then(Iterator::min);
        if let (Some(earliest), Format::V12 | Format::V13, Encoding::ListpackEx) =
            (earliest, self.format, hash.encoding())
        {
            let mut listpack = Listpack::default();
            for Field { name, value, deadline } in hash.iter() {
                let expires_at = deadline.map_or(0, |time| time.min(MAX_FIELD_EXPIRY));
                listpack.push(&[name, value, Element::Integer(expires_at)]);
            }
            self.start(tag::HASH_TTL_LISTPACK);
            self.out.time(earliest.min(MAX_FIELD_EXPIRY));
            return self.listpack(listpack.as_bytes());
        }
        let shape = self.outline(Outline::Hash { fields: hash.len(), earliest });
        hash.iter().for_each(|field| self.field(shape, field));
    }
}

/// Big collections, part by part.
impl Encoder<'_> {
    /// Writes all that comes before the parts.
    pub fn outline(&mut self, outline: Outline) -> Shape {
        let (tag, count, shape) = match (outline, self.format) {
            (Outline::Extension { name, version }, _) => {
                self.start(tag::MODULE);
                self.out.length(modules::id(name, version));
                return Shape::Fields;
            }
            (Outline::List { runs }, _) => (tag::LIST_OF_RUNS, runs, Shape::Plain),
            (Outline::Set { members }, _) => (tag::SET, members, Shape::Plain),
            (Outline::SortedSet { members }, _) => (tag::ZSET, members, Shape::Plain),
            (Outline::Hash { fields, earliest: Some(time) }, Format::V12 | Format::V13) => {
                (tag::HASH_TTL, fields, Shape::TimesBefore(time.min(MAX_FIELD_EXPIRY)))
            }
            (Outline::Hash { fields, earliest: Some(_) }, Format::Valkey) => {
                (tag::HASH_TTL_VALKEY, fields, Shape::TimesAfter)
            }
            (Outline::Hash { fields, earliest }, _) => {
                self.losses.hashes += u64::from(earliest.is_some());
                (tag::HASH, fields, Shape::Plain)
            }
            (Outline::Stream { nodes, traits }, _) => {
                let form = self.stream_form(traits);
                (form, nodes, Shape::Stream(form))
            }
            _ => unreachable!("{outline:?} is not that of a collection"),
        };
        self.start(tag);
        if let Shape::TimesBefore(earliest) = shape {
            self.out.time(earliest);
        }
        self.out.count(count);
        shape
    }

    #[inline]
    pub fn part(&mut self, shape: Shape, part: Part<'_>) {
        match (part, shape) {
            (Part::Run(Run::Packed(listpack)), _) => {
                self.out.length(run::PACKED);
                self.listpack(listpack.as_bytes());
            }
            (Part::Run(Run::Plain(element)), _) => {
                self.out.length(run::PLAIN);
                self.out.string(element);
            }
            (Part::CompressedRun(run), _) => self.compressed_run(shape, run),
            (Part::Member(member), _) => self.out.element(member),
            (Part::Scored(entry), _) => {
                self.out.element(entry.element());
                self.out.raw(&entry.score().to_le_bytes());
            }
            (Part::Field(field), _) => self.field(shape, field),
            (Part::Stream(part), Shape::Stream(form)) => self.stream_part(form, part),
            (Part::Extension(field), _) => modules::write_field(self.out, field),
            _ => unreachable!("the parts of a collection follow from its outline"),
        }
    }

    /// It goes in as it is, unless the file is to have other bytes or no compression.
    fn compressed_run(&mut self, shape: Shape, list_run: CompressedRun<'_>) {
        let is_same = list_run.is_plain() || matches!(self.trailers, Trailers::Long);
        if is_same && self.out.compresses() {
            self.out.length(if list_run.is_plain() { run::PLAIN } else { run::PACKED });
            self.out.compressed(list_run.lzf(), list_run.size());
        } else {
            list_run.expand(|list_run| self.part(shape, Part::Run(list_run)));
        }
    }

    /// Writes what comes after the parts.
    pub fn end(&mut self, shape: Shape) {
        if let Shape::Fields = shape {
            self.out.length(modules::END);
        }
    }

    #[inline]
    fn field(&mut self, shape: Shape, field: Field<'_>) {
        if let Shape::TimesBefore(earliest) = shape {
            let expires_at = field.deadline.map(|time| time.min(MAX_FIELD_EXPIRY));
            self.out.length(expires_at.map_or(0, |time| time.abs_diff(earliest) + 1));
        }
        self.out.element(field.name);
        self.out.element(field.value);
        if let Shape::TimesAfter = shape {
            self.out.time(field.deadline.unwrap_or(-1));
        }
    }
}
