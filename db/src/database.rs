//! One numbered database: a table of entries, and the count of those with a TTL.

use object::Table;
use object::table::{KeyHash, Slot};

use crate::{Entry, UnixMillis};

/// The keys of one database, including those that have expired but are not yet deleted.
#[derive(Default)]
pub struct Database {
    pub(crate) table: Table<Entry>,
    volatile: usize,
    expiry_sum: i128,
    timed_hashes: usize,
}

impl Database {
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
        self.volatile
    }

    /// The number of hashes that have fields with a TTL.
    pub fn timed_hashes(&self) -> usize {
        self.timed_hashes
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
        self.recount_field_ttls(false, entry.has_field_ttls());
        self.table.insert_new(hash, entry)
    }

    #[inline]
    pub(crate) fn remove(&mut self, slot: Slot) -> Entry {
        let entry = self.table.remove_at(slot);
        self.count(entry.deadline(), -1);
        self.recount_field_ttls(entry.has_field_ttls(), false);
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

    /// Updates the count of hashes with field TTLs, given whether one had any and has any now.
    #[inline]
    pub(crate) fn recount_field_ttls(&mut self, was: bool, is: bool) {
        self.timed_hashes = self.timed_hashes + usize::from(is) - usize::from(was);
    }

    #[inline]
    fn count(&mut self, expires_at: Option<UnixMillis>, keys: isize) {
        if let Some(expires_at) = expires_at {
            self.volatile = self.volatile.wrapping_add_signed(keys);
            self.expiry_sum += i128::from(expires_at.0) * keys as i128;
        }
    }
}
