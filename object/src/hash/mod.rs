//! The hash: a listpack while it is small, and a hash table after that. It never changes back.
//!
//! A field may have an expiry time, which this API calls its deadline. The hash stores those and
//! finds the fields that have expired, or are *due*; to every other method, an expired field is a
//! field like any other.

mod frozen;
mod large;
mod names;
mod record;
mod small;

use either::Either::{Left, Right};
use fastrand::Rng;

use crate::defrag::{Cursor, Defragment, Mover};
use crate::listpack::{ForwardPack, Listpack};
use crate::memory::table_memory;
use crate::table::{Fetch, KeyHash};
use crate::{Collection, Element, Encoding, Thresholds, random};
use large::Large;
use record::Record;
use small::{Layout, Small};

/// One field of a [`Hash`](struct@Hash).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field<'a> {
    /// Its name.
    pub name: Element<'a>,
    /// Its value.
    pub value: Element<'a>,
    /// When it ends, if ever.
    pub deadline: Option<i64>,
}

impl Field<'_> {
    /// Whether the field has expired: its expiry time is at or before `now`.
    #[inline]
    pub fn is_due(&self, now: i64) -> bool {
        self.deadline.is_some_and(|expires_at| expires_at <= now)
    }
}

/// What storing a value does to the field's TTL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    /// The field has no TTL afterwards.
    Endless,
    /// The field keeps its TTL, if any.
    Unchanged,
    /// The field gets this expiry time, which is above 0.
    Until(i64),
}

impl Lifetime {
    #[inline]
    fn after(self, old: Option<i64>) -> Option<i64> {
        match self {
            Self::Endless => None,
            Self::Unchanged => old,
            Self::Until(expires_at) => Some(expires_at),
        }
    }
}

/// Values, found by the names of their fields.
#[derive(Clone)]
pub struct Hash(Form);

#[derive(Clone)]
enum Form {
    Small(Small),
    Large(Box<Large>),
}

impl Default for Hash {
    fn default() -> Self {
        Self(Form::Small(Small::default()))
    }
}

/// The form that RDB files store.
impl Hash {
    /// The hash whose names and values alternate in `listpack`. The names must be distinct.
    pub fn from_listpack(listpack: &Listpack) -> Self {
        Self(Form::Small(Small::from_listpack(listpack)))
    }

    /// The listpack of a small hash. Under [`Encoding::ListpackEx`], each value is followed by its
    /// expiry time or 0.
    pub fn to_listpack(&self) -> Option<Listpack> {
        if let Form::Small(small) = &self.0 { Some(small.to_listpack()) } else { None }
    }
}

/// Reading.
impl Hash {
    /// The number of fields.
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.len(),
            Form::Large(large) => large.table.len(),
        }
    }

    /// Whether there are no fields.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The field called `name`.
    #[inline]
    pub fn get<'a>(&'a self, name: &'a [u8]) -> Option<Field<'a>> {
        match &self.0 {
            Form::Small(small) => small.get(name),
            Form::Large(large) => large.table.get(name).map(Record::field),
        }
    }

    /// Every field.
    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        match &self.0 {
            Form::Small(small) => Left(small.iter()),
            Form::Large(large) => Right(large.table.iter().map(Record::field)),
        }
    }

    /// One step of [`crate::Table::scan`]. A compact hash is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Field<'a>)) -> u64 {
        if let Form::Large(large) = &self.0 {
            return large.table.scan(cursor, count, |record| visit(record.field()));
        }
        self.iter().for_each(visit);
        0
    }

    /// Endless independent choices of a field.
    pub fn draws(&self, rng: &mut Rng) -> impl Iterator<Item = Field<'_>> {
        match &self.0 {
            Form::Small(small) => Left(random::draws(small.iter(), rng)),
            Form::Large(large) => {
                Right(std::iter::from_fn(|| large.table.random(rng).map(Record::field)))
            }
        }
    }

    /// `count` different fields chosen uniformly, or all if there are fewer.
    pub fn sample(&self, count: usize, rng: &mut Rng) -> Vec<Field<'_>> {
        match &self.0 {
            Form::Small(small) => random::select(small.iter(), small.len(), count, rng),
            Form::Large(large) => random::select_in_table(&large.table, count, rng)
                .into_iter()
                .map(Record::field)
                .collect(),
        }
    }
}

/// Changing.
impl Hash {
    /// Moves at once to the encoding that suits `count` fields to come.
    #[inline]
    pub fn reserve(&mut self, count: usize, thresholds: &Thresholds) {
        if count > thresholds.hash_max_listpack_entries {
            self.become_table();
        }
    }

    /// Stores a field, and says whether it is new.
    #[inline]
    pub fn set(
        &mut self,
        name: &[u8],
        value: &[u8],
        lifetime: Lifetime,
        thresholds: &Thresholds,
    ) -> bool {
        if let Form::Small(small) = &self.0
            && (name.len().max(value.len()) > thresholds.hash_max_listpack_value
                || !small.listpack.has_room_for(name.len() + value.len()))
        {
            self.become_table();
        }
        match &mut self.0 {
            Form::Small(small) => {
                if let Lifetime::Until(_) = lifetime {
                    small.allow_deadlines();
                }
                let is_new = small.set(name, value, lifetime);
                let len = small.len();
                self.reserve(len, thresholds);
                is_new
            }
            Form::Large(large) => large.set(name, value, lifetime),
        }
    }

    /// Removes the field called `name`, and says whether it was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        match &mut self.0 {
            Form::Small(small) => small.remove(name),
            Form::Large(large) => large.remove(name),
        }
    }

    #[cold]
    fn become_table(&mut self) {
        let Form::Small(small) = &self.0 else { return };
        let mut large = Box::<Large>::default();
        for Field { name, value, deadline } in small.iter() {
            let lifetime = deadline.map_or(Lifetime::Endless, Lifetime::Until);
            large.set(&name.text(), &value.text(), lifetime);
        }
        self.0 = Form::Large(large);
    }
}

/// Field TTLs.
impl Hash {
    /// Moves to an encoding that has room for expiry times.
    pub fn allow_deadlines(&mut self) {
        if let Form::Small(small) = &mut self.0 {
            small.allow_deadlines();
        }
    }

    /// Sets the expiry time, above 0, of the field called `name` if there is one, or removes its
    /// TTL.
    pub fn set_deadline(&mut self, name: &[u8], expires_at: Option<i64>) {
        match &mut self.0 {
            Form::Small(small) => {
                let Some(value) = small.get(name).map(|field| field.value.text().to_vec()) else {
                    return;
                };
                if expires_at.is_some() {
                    small.allow_deadlines();
                }
                small.set(name, &value, expires_at.map_or(Lifetime::Endless, Lifetime::Until));
            }
            Form::Large(large) => large.set_deadline(name, expires_at),
        }
    }

    /// Deletes the fields that have expired by `now` and passes their names to `visit`, reading
    /// about `effort` fields at most. [`Collection::next_due`] passes `now` once none is left.
    pub fn remove_due(&mut self, now: i64, effort: usize, visit: impl FnMut(&[u8])) {
        match &mut self.0 {
            Form::Small(small) => small.remove_due(now, effort, visit),
            Form::Large(large) => large.remove_due(now, effort, visit),
        }
    }
}

impl Collection for Hash {
    #[inline]
    fn size(&self) -> usize {
        self.len()
    }

    fn encoding(&self) -> Encoding {
        match &self.0 {
            Form::Small(Small { layout: Layout::Pairs, .. }) => Encoding::Listpack,
            Form::Small(Small { layout: Layout::Triples, .. }) => Encoding::ListpackEx,
            Form::Large(_) => Encoding::Hashtable,
        }
    }

    fn is_void(&self) -> bool {
        self.is_empty()
    }

    fn memory(&self, samples: usize) -> usize {
        match &self.0 {
            Form::Small(small) => small.listpack.memory(),
            Form::Large(large) => table_memory(&large.table, samples, Record::allocated),
        }
    }

    fn allocations(&self) -> usize {
        if let Form::Large(large) = &self.0 { large.table.len() } else { 1 }
    }

    #[inline]
    fn hash_member(&self, member: &[u8]) -> Option<KeyHash> {
        if let Form::Large(large) = &self.0 { Some(large.table.hash(member)) } else { None }
    }

    #[inline]
    fn prefetch_hashed(&self, hash: KeyHash, step: Fetch) {
        if let Form::Large(large) = &self.0 {
            large.table.prefetch(hash, step);
        }
    }

    fn compact(&self) -> Option<&[u8]> {
        match &self.0 {
            Form::Small(Small { listpack, layout: Layout::Pairs }) => Some(listpack.as_bytes()),
            _ => None,
        }
    }

    fn from_compact(_: Encoding, bytes: Vec<u8>) -> Self {
        let listpack = ForwardPack::from_own_bytes(bytes);
        Self(Form::Small(Small { listpack, layout: Layout::Pairs }))
    }

    #[inline]
    fn has_deadlines(&self) -> bool {
        match &self.0 {
            Form::Small(small) => small.next_due().is_some(),
            Form::Large(large) => large.timed > 0,
        }
    }

    #[inline]
    fn next_due(&self) -> Option<i64> {
        match &self.0 {
            Form::Small(small) => small.next_due(),
            Form::Large(large) => large.table.next_due(),
        }
    }
}

impl Defragment for Hash {
    fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        match &mut self.0 {
            Form::Small(small) => small.listpack.defragment(cursor, mover),
            Form::Large(large) => {
                mover.boxed(large);
                large.table.defragment(cursor, mover, Record::defragment);
            }
        }
    }
}
