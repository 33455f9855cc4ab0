//! The key lookups that commands use. They respect TTLs, and update LRU and LFU data.

use std::borrow::Cow;

use object::table::{KeyHash, Slot};
use object::{List, Table, Type, Value, Variant};

use crate::{
    Content, Database, DbIndex, Entry, Event, Expiry, Guard, Keyspace, Place, Recency, Str, Ttl,
    UnixMillis, WrongType,
};

/// How many keys have their memory fetched together.
pub const PREFETCH_BATCH: usize = 32;

/// One database of a [`Keyspace`], for the length of a command.
pub struct Db<'a> {
    pub(crate) keyspace: &'a mut Keyspace,
    pub(crate) index: DbIndex,
}

/// The database's context.
impl Db<'_> {
    /// The database's number.
    #[inline]
    pub fn index(&self) -> DbIndex {
        self.index
    }

    /// The frozen time.
    #[inline]
    pub fn now(&self) -> UnixMillis {
        self.keyspace.now
    }

    /// Whether a key given this expiry time is to be deleted instead. Only a primary decides that.
    #[inline]
    pub fn has_passed(&self, expires_at: UnixMillis) -> bool {
        expires_at <= self.now() && self.keyspace.expiry == Expiry::Reclaim
    }

    /// The keyspace that the database belongs to.
    #[inline]
    pub fn keyspace(&self) -> &Keyspace {
        self.keyspace
    }

    /// Another database, or this one again.
    #[inline]
    pub fn other(&mut self, index: DbIndex) -> Db<'_> {
        self.keyspace.db(index)
    }

    /// The raw database, including expired keys.
    #[inline]
    pub fn database(&self) -> &Database {
        self.keyspace.database(self.index)
    }

    #[inline]
    pub(crate) fn database_mut(&mut self) -> &mut Database {
        &mut self.keyspace.databases[self.index.number()]
    }
}

/// Reading. Each key looked up counts as a hit or a miss.
impl Db<'_> {
    /// Looks a key up without updating its LRU or LFU data.
    #[inline]
    pub fn peek(&mut self, key: &[u8]) -> Option<&Entry> {
        let slot = self.find_for_reading(key)?;
        Some(self.database().table.at(slot))
    }

    /// Looks a key up.
    #[inline(always)]
    pub fn get(&mut self, key: &[u8]) -> Option<&Entry> {
        let slot = self.find_for_reading(key)?;
        Some(self.touch(slot))
    }

    /// Looks up a string.
    #[inline(always)]
    pub fn string(&mut self, key: &[u8]) -> Result<Option<Str<'_>>, WrongType> {
        self.get(key).map(Entry::string).transpose()
    }

    /// Looks up a collection.
    #[inline]
    pub fn read<T: Variant>(&mut self, key: &[u8]) -> Result<Option<Cow<'_, T>>, WrongType> {
        self.get(key).map(Entry::get).transpose()
    }

    /// Looks up several keys, for use at the same time.
    pub fn get_many<'k>(
        &mut self,
        keys: impl Iterator<Item = &'k [u8]> + Clone,
    ) -> Vec<Option<&Entry>> {
        for key in keys.clone() {
            self.get(key);
        }
        keys.map(|key| self.inspect(key)).collect()
    }

    /// Looks up a list, a set or a sorted set, and passes it to `read` without copying it. `read`
    /// may look up other keys but must write none, and may find an empty list at `key` meanwhile.
    pub fn lend<R>(
        &mut self,
        key: &[u8],
        read: impl FnOnce(&mut Self, Option<&Value>) -> R,
    ) -> Result<R, WrongType> {
        let Some(entry) = self.get(key) else { return Ok(read(self, None)) };
        if !matches!(entry.kind(), Type::List | Type::Set | Type::SortedSet) {
            return Err(WrongType);
        }
        let mut value = match entry.value() {
            Cow::Owned(small) => return Ok(read(self, Some(&small))),
            Cow::Borrowed(_) => Value::from(List::default()),
        };
        let exchange = |db: &mut Self, value: &mut Value| {
            let stored = db.database_mut().table.get_mut(key).and_then(Entry::attached_mut);
            std::mem::swap(stored.expect("time is frozen, so the key stays"), value);
        };
        exchange(self, &mut value);
        let result = read(self, Some(&value));
        exchange(self, &mut value);
        Ok(result)
    }

    /// See [`Keyspace::inspect`].
    #[inline]
    pub fn inspect(&self, key: &[u8]) -> Option<&Entry> {
        self.keyspace.inspect(self.index, key)
    }

    /// Starts loading the first few of `keys`, so that their cache misses overlap.
    pub fn prefetch<'k>(&self, keys: impl Iterator<Item = &'k [u8]>) {
        let table = &self.database().table;
        let mut hashes = [KeyHash::default(); PREFETCH_BATCH];
        let mut count = 0;
        for (hash, key) in hashes.iter_mut().zip(keys) {
            *hash = table.hash(key);
            table.prefetch_bucket(*hash);
            count += 1;
        }
        hashes[..count].iter().for_each(|&hash| _ = table.prefetch_item(hash));
    }

    /// Every key that has not expired.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.database().table.iter().filter(|entry| !self.keyspace.is_expired(entry))
    }

    /// One step of [`object::Table::scan`]. Expired keys are deleted instead of visited.
    pub fn scan(&mut self, cursor: u64, count: usize, visit: impl FnMut(&Entry)) -> u64 {
        self.scan_with(visit, |table, visit| table.scan(cursor, count, visit))
    }

    pub(crate) fn scan_with(
        &mut self,
        mut visit: impl FnMut(&Entry),
        step: impl FnOnce(&Table<Entry>, &mut dyn FnMut(&Entry)) -> u64,
    ) -> u64 {
        let mut expired = Vec::new();
        let next = step(&self.database().table, &mut |entry| {
            if self.keyspace.is_expired(entry) {
                expired.push(entry.key().to_vec())
            } else {
                visit(entry)
            }
        });
        for key in expired {
            self.find(&key, self.keyspace.expiry);
        }
        next
    }

    /// A key chosen uniformly.
    pub fn random_key(&mut self) -> Option<Vec<u8>> {
        // A replica keeps its expired keys, and may have no others. After enough tries, one of
        // those is returned.
        let mut hidden_tries = 100;
        loop {
            let Keyspace { databases, rng, .. } = &mut *self.keyspace;
            let key = databases[self.index.number()].table.random(rng)?.key().to_vec();
            hidden_tries -= u32::from(self.keyspace.expiry == Expiry::Hide);
            if self.find(&key, self.keyspace.expiry).1.is_some() || hidden_tries == 0 {
                return Some(key);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn find_for_reading(&mut self, key: &[u8]) -> Option<Slot> {
        let (_, slot) = self.find(key, self.keyspace.expiry);
        self.count_read(key, slot.is_some());
        slot
    }

    #[inline(always)]
    pub(crate) fn count_read(&mut self, key: &[u8], found: bool) {
        if found {
            self.keyspace.stats.hits += 1;
        } else {
            self.keyspace.stats.misses += 1;
            self.keyspace.journal.event(self.index, key, Event::MISS);
        }
    }

    #[inline(always)]
    pub(crate) fn find_for_writing(&mut self, key: &[u8]) -> (KeyHash, Option<Slot>) {
        self.find(key, Expiry::Reclaim)
    }

    /// Finds a key that has not expired. An expired one is deleted if `expiry` says so.
    #[inline(always)]
    fn find(&mut self, key: &[u8], expiry: Expiry) -> (KeyHash, Option<Slot>) {
        let table = &self.database().table;
        let hash = table.hash(key);
        match table.find(hash, key) {
            Some(slot) if self.keyspace.is_expired(table.at(slot)) => {
                if expiry == Expiry::Reclaim {
                    self.expire(slot);
                }
                (hash, None)
            }
            slot => (hash, slot),
        }
    }

    #[inline(always)]
    pub(crate) fn touch(&mut self, slot: Slot) -> &Entry {
        let Keyspace { databases, touching, recency, usage, now, rng, .. } = &mut *self.keyspace;
        let entry = databases[self.index.number()].table.at_mut(slot);
        if *touching && *recency == Recency::Used {
            entry.set_stamp(usage.touch(entry.stamp(), *now, rng));
        }
        entry
    }
}

/// Writing.
impl Db<'_> {
    /// Looks a key up in order to set, delete or rename it, or to change its TTL.
    #[inline(always)]
    pub fn place<'a>(&'a mut self, key: &'a [u8]) -> Place<'a> {
        Place::new(self.other(self.index), key)
    }

    /// Looks up a collection in order to change it.
    #[inline]
    pub fn write<'a, T: Variant>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Option<Guard<'a, T>>, WrongType> {
        let place = self.place(key);
        place.exists().then(|| place.open()).transpose()
    }

    /// Like [`Self::write`], but a missing key starts as an empty collection. The key is created
    /// only if that is changed and is not left empty.
    #[inline(always)]
    pub fn write_or_create<'a, T: Variant>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Guard<'a, T>, WrongType> {
        self.place(key).open()
    }

    /// Stores the result of a command such as `SUNIONSTORE`; an empty one removes the key.
    pub fn store<T: Variant>(&mut self, key: &[u8], value: T, event: Event) {
        if value.is_void() {
            self.place(key).remove(Event::DEL);
        } else {
            self.place(key).put(Content::from(value), Ttl::Forever, event);
        }
    }

    /// Like [`Self::store`], for a command that counts a change for each of the `len` elements.
    pub fn store_counting<T: Variant>(&mut self, key: &[u8], value: T, event: Event, len: usize) {
        self.store(key, value, event);
        self.keyspace.dirty += len.saturating_sub(1) as u64;
    }
}
