//! Reading one value, in any form that a version has ever written.
//!
//! Nothing is taken on trust: a value that comes out of here keeps every invariant of its type.
//! It takes the encoding that the present thresholds give it.

use std::borrow::Cow;
use std::collections::HashSet;

use db::{AnyContent, Content};
use object::listpack::Listpack;
use object::number::parse_lax_double;
use object::{
    Collection, Element, Encoding, End, Hash, Lifetime, List, Set, SortedSet, Thresholds, Value,
};

use super::error::ensure;
use super::format::{Dialect, run, tag};
use super::input::Input;
use super::notice::Repair;
use super::templates::Templates;
use super::{Fault, legacy, modules, stream};

const REPEATED: &str = "a collection has an element twice";
const NOT_A_NUMBER: &str = "a score is not a number";
const UNPAIRED: &str = "a collection has an element without its value";

type Result<T> = std::result::Result<T, Fault>;

/// How much of a value that comes in parts is built.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Depth {
    Whole,
    /// Each part is checked by itself and dropped. An empty string stands in for the value.
    Parts,
}

/// What reading the values of one snapshot or payload needs, and leaves behind.
pub(super) struct Reader {
    pub dialect: Dialect,
    pub depth: Depth,
    thresholds: Thresholds,
    pub templates: Templates,
    /// For the caller to take after each value.
    pub repairs: Vec<Repair>,
}

impl Reader {
    pub fn new(dialect: Dialect, thresholds: Thresholds) -> Self {
        let (templates, repairs) = Default::default();
        Self { dialect, depth: Depth::Whole, thresholds, templates, repairs }
    }

    /// Reads a value whose type byte was `tag`. Returns nothing for an empty collection, which old
    /// versions of Redis could write by mistake.
    #[inline]
    pub fn value<'a>(
        &mut self,
        input: &'a mut Input<'_>,
        tag: u8,
    ) -> Result<Option<AnyContent<'a>>> {
        if tag == tag::MODULE {
            return modules::read_value(input, self.depth).map(Some);
        }
        Ok(self.core_value(input, tag)?.map(AnyContent::Core))
    }

    #[inline]
    fn core_value<'a>(&mut self, input: &'a mut Input<'_>, tag: u8) -> Result<Option<Content<'a>>> {
        if tag == tag::STRING && self.depth == Depth::Whole {
            return Ok(Some(match input.string_to_keep()? {
                Cow::Borrowed(bytes) => Content::String(bytes),
                Cow::Owned(bytes) => Content::Value(Value::String(bytes.into())),
            }));
        }
        let Self { dialect, depth, thresholds, templates, repairs } = self;
        if *depth == Depth::Parts && (Decoder { input, thresholds }).skim(tag, *dialect)? {
            return Ok(Some(Content::String(b"")));
        }
        let value: Value = match (tag, *dialect) {
            (tag::STREAM_1 | tag::STREAM_2 | tag::STREAM_3, _)
            | (tag::STREAM_4 | tag::STREAM_5, Dialect::Redis) => {
                stream::read(input, tag, repairs)?.into()
            }
            (tag::HASH_OF_TEMPLATE, Dialect::Redis) => {
                templates.read_hash(input, thresholds)?.into()
            }
            (tag::HASH_OF_TEMPLATE_LISTPACK, Dialect::Redis) => {
                templates.read_small_hash(input, thresholds)?.into()
            }
            _ => Decoder { input, thresholds }.collection(tag, *dialect)?,
        };
        Ok((!value.is_void()).then_some(Content::Value(value)))
    }
}

struct Decoder<'a, 'b> {
    input: &'a mut Input<'b>,
    thresholds: &'a Thresholds,
}

/// Where each field's expiry time is, in a hash that is written field by field.
#[derive(Clone, Copy)]
enum FieldExpiry {
    Nowhere,
    /// Before the field, as a length: 0 for none, or else the milliseconds after this time.
    Before(i64),
    /// After the value, as a time: -1 for none.
    After,
}

impl Decoder<'_, '_> {
    fn collection(&mut self, tag: u8, dialect: Dialect) -> Result<Value> {
        let thresholds = self.thresholds;
        Ok(match (tag, dialect) {
            (tag::LIST, _) => self.list(Self::push_element)?.into(),
            (tag::LIST_OF_ZIPLISTS, _) => self.list(Self::push_ziplist)?.into(),
            (tag::LIST_OF_RUNS, _) => self.list(Self::push_run)?.into(),
            (tag::LIST_ZIPLIST, _) => {
                let mut list = List::default();
                self.push_ziplist(&mut list)?;
                list.into()
            }

            (tag::SET, _) => self.set()?.into(),
            (tag::SET_INTSET, _) => intset(self.input.string()?, thresholds)?.into(),
            (tag::SET_LISTPACK, _) => self.small_set()?.into(),

            (tag::ZSET, _) => {
                self.sorted_set(|input| input.array().map(f64::from_le_bytes))?.into()
            }
            (tag::ZSET_TEXT_SCORES, _) => self.sorted_set(text_score)?.into(),
            (tag::ZSET_LISTPACK, _) => self.small_sorted_set()?.into(),
            (tag::ZSET_ZIPLIST, _) => {
                sorted_set_of(&legacy::ziplist(self.input.string()?)?, thresholds)?.into()
            }

            (tag::HASH, _) => self.hash(FieldExpiry::Nowhere)?.into(),
            (tag::HASH_LISTPACK, _) => self.small_hash()?.into(),
            (tag::HASH_ZIPLIST, _) => {
                hash_of(&legacy::ziplist(self.input.string()?)?, 2, thresholds)?.into()
            }
            (tag::HASH_ZIPMAP, _) => {
                hash_of(&legacy::zipmap(self.input.string()?)?, 2, thresholds)?.into()
            }
            (tag::HASH_TTL_VALKEY, Dialect::Valkey) => self.hash(FieldExpiry::After)?.into(),
            (tag::HASH_TTL_DRAFT, Dialect::Redis) => self.hash(FieldExpiry::Before(0))?.into(),
            (tag::HASH_TTL, Dialect::Redis) => {
                let earliest = self.input.time()?;
                self.hash(FieldExpiry::Before(earliest.saturating_sub(1)))?.into()
            }
            (tag::HASH_TTL_LISTPACK | tag::HASH_TTL_LISTPACK_DRAFT, Dialect::Redis) => {
                if tag == tag::HASH_TTL_LISTPACK {
                    self.input.time()?;
                }
                hash_of(&elements(&self.input.listpack()?), 3, thresholds)?.into()
            }

            (tag::MODULE_DRAFT, _) => {
                return Err(Fault::Module(modules::name(self.input.length()?)));
            }
            _ => return Err(Fault::UnknownType(tag)),
        })
    }
}

/// [`Depth::Parts`].
impl Decoder<'_, '_> {
    /// Returns false, and reads nothing, unless the value is of a form that big ones have.
    fn skim(&mut self, tag: u8, dialect: Dialect) -> Result<bool> {
        let field_expiry = match (tag, dialect) {
            (tag::STRING, _) => return self.input.skip_string().map(|()| true),
            (tag::SET | tag::ZSET | tag::LIST_OF_RUNS | tag::HASH, _) => FieldExpiry::Nowhere,
            (tag::HASH_TTL_VALKEY, Dialect::Valkey) => FieldExpiry::After,
            (tag::HASH_TTL, Dialect::Redis) => {
                FieldExpiry::Before(self.input.time()?.saturating_sub(1))
            }
            (tag::STREAM_1 | tag::STREAM_2 | tag::STREAM_3, _)
            | (tag::STREAM_4 | tag::STREAM_5, Dialect::Redis) => {
                return stream::skim(self.input, tag).map(|()| true);
            }
            _ => return Ok(false),
        };
        let mut field = Default::default();
        for _ in 0..self.input.count()? {
            match tag {
                tag::SET => _ = self.input.string()?,
                tag::ZSET => {
                    self.input.string()?;
                    ensure(!f64::from_le_bytes(self.input.array()?).is_nan(), NOT_A_NUMBER)?;
                }
                tag::LIST_OF_RUNS => self.push_run(&mut List::default())?,
                _ => _ = self.field(field_expiry, &mut field)?,
            }
        }
        Ok(true)
    }
}

/// Lists.
impl Decoder<'_, '_> {
    fn list(&mut self, push_part: fn(&mut Self, &mut List) -> Result<()>) -> Result<List> {
        let mut list = List::default();
        for _ in 0..self.input.count()? {
            push_part(self, &mut list)?;
        }
        Ok(list)
    }

    fn push_element(&mut self, list: &mut List) -> Result<()> {
        list.push(End::Tail, [self.input.string()?].into_iter(), self.thresholds);
        Ok(())
    }

    fn push_ziplist(&mut self, list: &mut List) -> Result<()> {
        for element in legacy::ziplist(self.input.string()?)? {
            list.push(End::Tail, [&*element.text()].into_iter(), self.thresholds);
        }
        Ok(())
    }

    fn push_run(&mut self, list: &mut List) -> Result<()> {
        match self.input.length()? {
            run::PLAIN => return self.push_element(list),
            run::PACKED => list.push_run(self.input.listpack()?, self.thresholds),
            _ => return Err(Fault::Damaged("a part of a list has an unknown form")),
        }
        Ok(())
    }
}

/// Sets.
impl Decoder<'_, '_> {
    fn set(&mut self) -> Result<Set> {
        let mut set = Set::default();
        let count = self.input.count()?;
        for nth in 0..count {
            let member = self.input.string()?;
            if nth == 0 {
                set.reserve(member, count, self.thresholds);
            }
            ensure(set.insert(member, self.thresholds), REPEATED)?;
        }
        Ok(set)
    }

    fn small_set(&mut self) -> Result<Set> {
        let listpack = self.input.listpack()?;
        if listpack.len() > self.thresholds.set_max_listpack_entries {
            return set_of(listpack.iter(), self.thresholds);
        }
        ensure(are_distinct(listpack.iter()), REPEATED)?;
        Ok(adopt(listpack))
    }
}

fn set_of<'a>(members: impl Iterator<Item = Element<'a>>, thresholds: &Thresholds) -> Result<Set> {
    let mut set = Set::default();
    for member in members {
        ensure(set.insert(&member.text(), thresholds), REPEATED)?;
    }
    Ok(set)
}

/// `width: u32 | count: u32 | integers in rising order`, all little-endian.
fn intset(bytes: &[u8], thresholds: &Thresholds) -> Result<Set> {
    const MALFORMED: &str = "a malformed intset";
    let Some((&[width @ (2 | 4 | 8), 0, 0, 0, count @ ..], cells)) = bytes.split_first_chunk::<8>()
    else {
        return Err(Fault::Damaged(MALFORMED));
    };
    let width = usize::from(width);
    let count = u32::from_le_bytes(count) as usize;
    let numbers = cells.chunks_exact(width).map(|cell| {
        let mut high = [0; 8];
        high[8 - width..].copy_from_slice(cell);
        i64::from_le_bytes(high) >> (64 - 8 * width)
    });
    let is_whole = count.checked_mul(width) == Some(cells.len());
    ensure(is_whole && numbers.clone().is_sorted_by(|a, b| a < b), MALFORMED)?;
    if count > thresholds.set_max_intset_entries {
        return set_of(numbers.map(Element::Integer), thresholds);
    }
    Ok(Set::from_compact(Encoding::Intset, bytes.to_vec()))
}

/// Sorted sets.
impl Decoder<'_, '_> {
    fn sorted_set(&mut self, score: fn(&mut Input<'_>) -> Result<f64>) -> Result<SortedSet> {
        let count = self.input.count()?;
        if count > self.thresholds.zset_max_listpack_entries {
            return self.large_sorted_set(count, score);
        }
        let mut members = Vec::new();
        let mut entries = Vec::new();
        for _ in 0..count {
            let start = members.len();
            members.extend_from_slice(self.input.string()?);
            entries.push((start..members.len(), score(self.input)?));
        }
        // Files have the highest member first, and a set is built fastest from the lowest.
        let pairs = entries.iter().rev();
        let pairs = pairs.map(|(member, score)| (Element::Bytes(&members[member.clone()]), *score));
        checked_sorted_set(pairs, self.thresholds)
    }

    /// It is built as it is read, so that it is never held twice.
    fn large_sorted_set(
        &mut self,
        count: usize,
        score: fn(&mut Input<'_>) -> Result<f64>,
    ) -> Result<SortedSet> {
        let (mut set, mut member) = (SortedSet::default(), Vec::new());
        set.expect(count, self.thresholds);
        for _ in 0..count {
            self.input.string_into(&mut member)?;
            let score = score(self.input)?;
            ensure(!score.is_nan(), NOT_A_NUMBER)?;
            set.insert(&member, score, self.thresholds);
        }
        ensure(set.len() == count, REPEATED)?;
        Ok(set)
    }

    fn small_sorted_set(&mut self) -> Result<SortedSet> {
        let listpack = self.input.listpack()?;
        if listpack.len() / 2 <= self.thresholds.zset_max_listpack_entries
            && is_in_order(&listpack)
            && are_distinct(listpack.iter().step_by(2))
        {
            return Ok(adopt(listpack));
        }
        sorted_set_of(&elements(&listpack), self.thresholds)
    }
}

/// Whether a listpack holds members and scores exactly as a small sorted set keeps them.
fn is_in_order(listpack: &Listpack) -> bool {
    let mut entries = listpack.iter();
    let mut last = None::<(f64, Element<'_>)>;
    while let Some(member) = entries.next() {
        let score = entries.next().and_then(|score| match score {
            Element::Integer(score) => Some(score as f64),
            Element::Bytes(text) => object::number::parse_double(text),
        });
        let Some(score) = score else { return false };
        let is_after = |(lower, before): (f64, Element<'_>)| {
            lower < score || (lower == score && *before.text() < *member.text())
        };
        if !last.replace((score, member)).is_none_or(is_after) {
            return false;
        }
    }
    true
}

fn sorted_set_of(elements: &[Element<'_>], thresholds: &Thresholds) -> Result<SortedSet> {
    let (pairs, odd) = elements.as_chunks();
    ensure(odd.is_empty(), UNPAIRED)?;
    let pairs = pairs.iter().map(|[member, score]| (*member, parse_score(&score.text())));
    checked_sorted_set(pairs, thresholds)
}

fn checked_sorted_set<'a>(
    pairs: impl ExactSizeIterator<Item = (Element<'a>, f64)> + Clone,
    thresholds: &Thresholds,
) -> Result<SortedSet> {
    ensure(pairs.clone().all(|(_, score)| !score.is_nan()), NOT_A_NUMBER)?;
    let count = pairs.len();
    let set = SortedSet::from_pairs(pairs, thresholds);
    ensure(set.len() == count, REPEATED)?;
    Ok(set)
}

fn text_score(input: &mut Input<'_>) -> Result<f64> {
    Ok(match input.byte()? {
        253 => f64::NAN,
        254 => f64::INFINITY,
        255 => f64::NEG_INFINITY,
        len => parse_score(input.take(len.into())?),
    })
}

fn parse_score(text: &[u8]) -> f64 {
    parse_lax_double(text).unwrap_or(f64::NAN)
}

/// Hashes.
impl Decoder<'_, '_> {
    fn hash(&mut self, field_expiry: FieldExpiry) -> Result<Hash> {
        let mut hash = Hash::default();
        let count = self.input.count()?;
        let mut field = Default::default();
        hash.reserve(count, self.thresholds);
        for _ in 0..count {
            let lifetime = self.field(field_expiry, &mut field)?;
            let [name, value] = &field;
            ensure(hash.set(name, value, lifetime, self.thresholds), REPEATED)?;
        }
        Ok(hash)
    }

    #[inline]
    fn field(&mut self, expiry: FieldExpiry, [name, value]: &mut [Vec<u8>; 2]) -> Result<Lifetime> {
        let mut expires_at = None;
        if let FieldExpiry::Before(base) = expiry {
            let after = Some(self.input.length()?).filter(|&after| after > 0);
            expires_at = after.map(|after| base.saturating_add_unsigned(after));
        }
        self.input.string_into(name)?;
        self.input.string_into(value)?;
        if let FieldExpiry::After = expiry {
            expires_at = Some(self.input.time()?).filter(|&time| time != -1);
        }
        lifetime(expires_at)
    }

    fn small_hash(&mut self) -> Result<Hash> {
        let listpack = self.input.listpack()?;
        if listpack.len() / 2 > self.thresholds.hash_max_listpack_entries {
            return hash_of(&elements(&listpack), 2, self.thresholds);
        }
        ensure(listpack.len().is_multiple_of(2), UNPAIRED)?;
        ensure(are_distinct(listpack.iter().step_by(2)), REPEATED)?;
        Ok(Hash::from_listpack(&listpack))
    }
}

/// The hash of fields that take `stride` elements each: a name, a value, and perhaps an expiry
/// time.
fn hash_of(elements: &[Element<'_>], stride: usize, thresholds: &Thresholds) -> Result<Hash> {
    ensure(elements.len().is_multiple_of(stride), UNPAIRED)?;
    let mut hash = Hash::default();
    hash.reserve(elements.len() / stride, thresholds);
    for field in elements.chunks_exact(stride) {
        let expires_at = field.get(2).map(|time| time.integer().unwrap_or(-1));
        let lifetime = lifetime(expires_at.filter(|&time| time != 0))?;
        ensure(hash.set(&field[0].text(), &field[1].text(), lifetime, thresholds), REPEATED)?;
    }
    Ok(hash)
}

fn lifetime(expires_at: Option<i64>) -> Result<Lifetime> {
    match expires_at {
        None => Ok(Lifetime::Endless),
        Some(time @ 0..) => Ok(Lifetime::Until(time.max(1))),
        Some(_) => Err(Fault::Damaged("a field's expiry time is negative")),
    }
}

/// Wraps `listpack` as a value, once it has been validated as that type's compact encoding.
fn adopt<T: Collection>(listpack: Listpack) -> T {
    T::from_compact(Encoding::Listpack, listpack.into_bytes())
}

fn elements(listpack: &Listpack) -> Vec<Element<'_>> {
    listpack.iter().collect()
}

fn are_distinct<'a>(mut elements: impl Iterator<Item = Element<'a>>) -> bool {
    // Most collections are so small that comparing every pair beats hashing.
    let mut first = [Element::Integer(0); 16];
    let mut count = 0;
    for element in elements.by_ref().take(first.len()) {
        if first[..count].contains(&element) {
            return false;
        }
        first[count] = element;
        count += 1;
    }
    count < first.len() || {
        let mut seen = HashSet::from(first);
        elements.all(|element| seen.insert(element))
    }
}
