//! One numbered database: a table of entries, and the counts that `INFO` gives of them.

use object::table::{KeyHash, Slot};
use object::{Table, Type};

use crate::census::Census;
use crate::snapshot::Tie;
use crate::{Entry, Feature, UnixMillis};

/// The keys of one database, including those that have expired but are not yet deleted.
#[derive(Default)]
pub struct Database {
    pub(crate) table: Table<Entry>,
    volatile: usize,
    expiry_sum: i128,
    pub(crate) census: Census,
    pub(crate) tie: Tie,
}

impl Database {
    /// An empty one that keeps its keys as this one does.
    pub(crate) fn blank(&self) -> Self {
        let table = if self.has_slots() { Table::grouped() } else { Table::default() };
        Self { table, ..Self::default() }
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    /// The number of keys with a TTL.
    pub fn volatile_len(&self) -> usize {
        object::work::step();
        self.volatile
    }

    /// The number of hashes that have fields with a TTL.
    pub fn timed_hashes(&self) -> usize {
        self.count_with(Feature::FieldTtls)
    }

    /// The number of values that have `feature`.
    pub fn count_with(&self, feature: Feature) -> usize {
        self.census.featured[feature as usize]
    }

    /// The sizes of the values of one type: strings by their bytes, the others by their elements.
    /// Each pair is a size, 0 or a power of two, and the number of keys that reach it but not the
    /// next. Sizes without keys are left out.
    pub fn sizes(&self, kind: Type) -> impl Iterator<Item = (usize, usize)> {
        self.census.sizes(kind)
    }

    /// The average remaining TTL in milliseconds, of the keys that have one.
    pub fn average_ttl(&self, now: UnixMillis) -> i64 {
        let mean = self.expiry_sum.checked_div(self.volatile as i128);
        mean.map_or(0, |mean| UnixMillis(mean as i64).since(now))
    }

    /// The raw table, including expired keys.
    #[inline]
    pub fn table(&self) -> &Table<Entry> {
        &self.table
    }

    #[inline]
    pub(crate) fn insert(&mut self, hash: KeyHash, entry: Entry) -> Slot {
        self.count(entry.deadline(), 1);
        self.census.add(entry.profile(), 1);
        self.table.insert_new(hash, entry)
    }

    #[inline]
    pub(crate) fn remove(&mut self, slot: Slot) -> Entry {
        let entry = self.table.remove_at(slot);
        self.count(entry.deadline(), -1);
        self.census.add(entry.profile(), -1);
        entry
    }

    #[inline(always)]
    pub(crate) fn set_deadline(&mut self, slot: Slot, expires_at: Option<UnixMillis>) {
        let old = self.table.at(slot).deadline();
        if old != expires_at {
            self.change_expiry(slot, old, expires_at);
        }
    }

    fn change_expiry(
        &mut self,
        slot: Slot,
        old: Option<UnixMillis>,
        expires_at: Option<UnixMillis>,
    ) {
        self.table.at_mut(slot).set_deadline(expires_at);
        self.count(old, -1);
        self.count(expires_at, 1);
        if old.is_none() || expires_at < old {
            self.table.note_due(slot);
        }
    }

    #[inline]
    fn count(&mut self, expires_at: Option<UnixMillis>, keys: isize) {
        if let Some(expires_at) = expires_at {
            self.volatile = self.volatile.wrapping_add_signed(keys);
            self.expiry_sum += i128::from(expires_at.0) * keys as i128;
        }
    }
}
