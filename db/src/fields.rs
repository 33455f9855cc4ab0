//! Expiring hash fields: lazily when a command names one, and actively from the cron.
//!
//! As with keys, only a primary deletes on a read. Elsewhere an expired field is only hidden.

use std::borrow::Cow;

use object::table::Slot;
use object::{Collection, Field, Hash, Value};

use crate::{Class, Db, Event, Expiry, Guard, WrongType};

const EXPIRED: Event = Event::new(Class::Hash, "hexpired");

/// A hash as readers see it: without its expired fields.
#[derive(Default)]
pub struct LiveHash<'a> {
    hash: Cow<'a, Hash>,
    passed: i64,
}

impl LiveHash<'_> {
    /// The field called `name`.
    #[inline]
    pub fn get<'a>(&'a self, name: &'a [u8]) -> Option<Field<'a>> {
        self.hash.get(name).filter(|field| !field.is_due(self.passed))
    }

    /// The number of fields, and the fields.
    pub fn fields(&self) -> (usize, impl Iterator<Item = Field<'_>>) {
        let live = || self.hash.iter().filter(|field| !field.is_due(self.passed));
        let any_expired = self.hash.next_due().is_some_and(|expires_at| expires_at <= self.passed);
        (if any_expired { live().count() } else { self.hash.len() }, live())
    }

    /// One step of [`Hash::scan`].
    pub fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(Field<'_>)) -> u64 {
        self.hash.scan(cursor, count, |field| {
            if !field.is_due(self.passed) {
                visit(field);
            }
        })
    }
}

impl Db<'_> {
    /// Looks up a hash, after deleting those of the fields in `names` that have expired.
    #[inline]
    pub fn read_hash<'n>(
        &mut self,
        key: &[u8],
        names: impl IntoIterator<Item = &'n [u8]>,
    ) -> Result<Option<LiveHash<'_>>, WrongType> {
        let passed = self.passed();
        let hash = self.read_after(key, |hash| hash.expire(names, passed))?;
        Ok(hash.map(|hash| LiveHash { hash, passed }))
    }

    /// Looks up a hash, after deleting all its expired fields.
    pub fn read_whole_hash(&mut self, key: &[u8]) -> Result<Option<Cow<'_, Hash>>, WrongType> {
        let passed = self.passed();
        self.read_after(key, |hash| _ = hash.expire_some(passed, usize::MAX))
    }

    /// Like [`Self::write_or_create`], after deleting those of the fields in `names` that have
    /// expired. If they were the last, the key is deleted too and the hash is a new one.
    #[inline]
    pub fn write_hash<'a, 'n>(
        &'a mut self,
        key: &'a [u8],
        names: impl IntoIterator<Item = &'n [u8]>,
    ) -> Result<Guard<'a, Hash>, WrongType> {
        let passed = self.passed();
        let mut place = self.place(key);
        if place.slot.is_some_and(|slot| place.db.has_expired_fields(slot)) {
            place.slot = place.db.with_hash(key, |hash| hash.expire(names, passed));
        }
        place.open()
    }

    /// Deletes expired fields of the key in `slot`, and subtracts the work from `effort`. Returns
    /// whether none is left.
    pub(crate) fn expire_fields(&mut self, key: &[u8], slot: Slot, effort: &mut usize) -> bool {
        let passed = self.passed();
        let mut slot = Some(slot);
        if *effort > 0 {
            slot = self.with_hash(key, |hash| {
                *effort = effort.saturating_sub(hash.expire_some(passed, *effort).max(1));
            });
        }
        slot.is_none_or(|slot| {
            self.database_mut().table.note_due(slot);
            !self.has_expired_fields(slot)
        })
    }

    /// The latest expiry time that counts as expired.
    #[inline]
    fn passed(&self) -> i64 {
        if self.keyspace.expiry == Expiry::Ignore {
            i64::MIN
        } else {
            self.now().0.saturating_sub(1)
        }
    }

    #[inline]
    fn has_expired_fields(&self, slot: Slot) -> bool {
        let expires_at = self.database().table.at(slot).attached().and_then(Value::next_due);
        expires_at.is_some_and(|expires_at| expires_at <= self.passed())
    }

    #[inline]
    fn read_after(
        &mut self,
        key: &[u8],
        expire: impl FnOnce(&mut Guard<'_, Hash>),
    ) -> Result<Option<Cow<'_, Hash>>, WrongType> {
        let Some(mut slot) = self.find_for_reading(key) else { return Ok(None) };
        self.touch(slot);
        if self.has_expired_fields(slot) && self.keyspace.expiry == Expiry::Reclaim {
            let Some(survivor) = self.with_hash(key, expire) else { return Ok(None) };
            slot = survivor;
        }
        self.database().table.at(slot).get().map(Some)
    }

    /// Runs `expire` on the hash at `key`, without counting an access. Returns the key's slot
    /// afterwards.
    #[cold]
    fn with_hash(&mut self, key: &[u8], expire: impl FnOnce(&mut Guard<'_, Hash>)) -> Option<Slot> {
        let touching = std::mem::replace(&mut self.keyspace.touching, false);
        if let Ok(Some(mut hash)) = self.write(key) {
            expire(&mut hash);
        }
        self.keyspace.touching = touching;
        self.find_for_writing(key).1
    }
}

impl Guard<'_, Hash> {
    /// Deletes a field that a command has given an expiry time in the past.
    pub fn expire_at_once(&mut self, name: &[u8]) {
        self.place.db.keyspace.stats.expired_fields += u64::from(self.remove(name));
    }

    fn expire<'n>(&mut self, names: impl IntoIterator<Item = &'n [u8]>, passed: i64) {
        let mut any = false;
        for name in names {
            if self.get(name).is_some_and(|field| field.is_due(passed)) {
                self.remove(name);
                self.record_expiry(name);
                any = true;
            }
        }
        if any {
            self.announce(EXPIRED);
        }
    }

    /// Deletes up to about `effort` expired fields, and returns how many.
    fn expire_some(&mut self, passed: i64, effort: usize) -> usize {
        // The hash is taken out so that the journal can be written while it is walked.
        let mut hash = std::mem::take(&mut **self);
        let mut count = 0;
        hash.remove_due(passed, effort, |name| {
            self.record_expiry(name);
            count += 1;
        });
        **self = hash;
        if count > 0 {
            self.announce(EXPIRED);
        }
        count
    }

    fn record_expiry(&mut self, name: &[u8]) {
        let place = &mut self.place;
        place.db.keyspace.stats.expired_fields += 1;
        place.db.keyspace.journal.field_expired(place.db.index, place.key, name);
    }
}
