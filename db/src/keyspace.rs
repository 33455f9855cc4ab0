//! All the databases, and what they share: the time, the journal and the counters.

use fastrand::Rng;
use object::Value;
use object::extension::Extension;
use object::freeze::Remains;

use crate::access::Stamp;
use crate::content::Attachment;
use crate::eviction::Candidates;
use crate::expiry::Round;
use crate::journal::Kind;
use crate::snapshot::Snapshot;
use crate::{Classes, Database, Db, Entry, Expiry, Journal, Recency, UnixMillis, Usage};

/// The lazy-free threshold: a value with more allocations than this is freed on another thread.
const MAX_INLINE_FREES: usize = 64;
/// So is one of more bytes than this: the allocator may unmap a huge block as it is freed.
const MAX_INLINE_BYTES: usize = 4 << 20;
/// How many elements of a value its memory is judged from.
pub(crate) const SAMPLES: usize = 16;

/// The number of a database that exists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DbIndex(pub(crate) u32);

impl DbIndex {
    /// Database 0, where every client starts.
    pub const FIRST: Self = Self(0);

    /// The number.
    #[inline]
    pub fn number(self) -> usize {
        self.0 as usize
    }
}

/// Counters that `INFO` reports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// Reads of a key that existed.
    pub hits: u64,
    /// Reads of a key that did not.
    pub misses: u64,
    /// Keys that have expired.
    pub expired_keys: u64,
    /// Hash fields that have expired.
    pub expired_fields: u64,
    /// Keys evicted because of `maxmemory`.
    pub evicted_keys: u64,
}

/// Something for lazy free: it has left the keyspace and is slow to drop. Drop it on any thread.
pub enum Garbage {
    /// A big value.
    Value(Value),
    /// A whole database.
    Database(Database),
}

impl Garbage {
    /// About how many bytes dropping it frees.
    pub fn memory(&self) -> usize {
        match self {
            Self::Value(value) => value.memory(SAMPLES),
            Self::Database(database) => database.estimate_memory(),
        }
    }
}

/// Every database of a server.
pub struct Keyspace {
    pub(crate) databases: Vec<Database>,
    pub(crate) now: UnixMillis,
    pub(crate) journal: Journal,
    pub(crate) dirty: u64,
    pub(crate) rng: Rng,
    pub(crate) garbage: Vec<Garbage>,
    pub(crate) candidates: Candidates,
    pub(crate) round: Round,
    pub(crate) snapshot: Option<Box<Snapshot>>,
    /// What snapshots have left that is slow to drop.
    pub(crate) remains: Remains,
    /// The counters, which the caller may reset.
    pub stats: Stats,
    /// What a lookup does with an expired key.
    pub expiry: Expiry,
    /// Whether the access stamps hold LRU or LFU data.
    pub usage: Usage,
    /// Whether the LRU data follow accesses or changes. With LFU data it must be [`Recency::Used`].
    pub recency: Recency,
    /// Whether lookups update LRU and LFU data.
    pub touching: bool,
}

impl Keyspace {
    /// That many empty databases, at least one. `seed` decides the random choices, but not the
    /// secret layout of the tables: for that, a test calls [`object::table::seed_this_thread`].
    pub fn new(databases: u32, seed: u64) -> Self {
        Self {
            databases: (0..databases.max(1)).map(|_| Database::default()).collect(),
            now: UnixMillis::default(),
            journal: Journal::default(),
            dirty: 0,
            rng: Rng::with_seed(seed),
            garbage: Vec::new(),
            candidates: Candidates::default(),
            round: Round::default(),
            snapshot: None,
            remains: Remains::default(),
            stats: Stats::default(),
            expiry: Expiry::default(),
            usage: Usage::default(),
            recency: Recency::default(),
            touching: true,
        }
    }

    /// The one database of a cluster's node, which keeps its keys by hash slot.
    pub fn for_cluster(seed: u64) -> Self {
        let mut keyspace = Self::new(1, seed);
        keyspace.databases[0].table = object::Table::grouped();
        keyspace
    }

    /// Sets the time, which stays fixed until it is set again.
    #[inline]
    pub fn set_now(&mut self, now: UnixMillis) {
        self.now = now;
    }

    /// The time as last set.
    #[inline]
    pub fn now(&self) -> UnixMillis {
        self.now
    }

    /// The database with this number, if there is one.
    pub fn index(&self, number: i64) -> Option<DbIndex> {
        u32::try_from(number)
            .ok()
            .map(DbIndex)
            .filter(|index| index.number() < self.databases.len())
    }

    /// Every database's number.
    pub fn indexes(&self) -> impl Iterator<Item = DbIndex> + use<> {
        (0..self.databases.len() as u32).map(DbIndex)
    }

    /// One database, to look keys up in and to change.
    #[inline]
    pub fn db(&mut self, index: DbIndex) -> Db<'_> {
        Db { keyspace: self, index }
    }

    /// One database, read-only and including expired keys.
    #[inline]
    pub fn database(&self, index: DbIndex) -> &Database {
        &self.databases[index.number()]
    }

    /// The entry of a key that has not expired. No statistic, access stamp or key changes.
    pub fn inspect(&self, index: DbIndex, key: &[u8]) -> Option<&Entry> {
        self.database(index).table.get(key).filter(|entry| !self.is_expired(entry))
    }

    /// The dirty count: the number of changes ever made. Expiry does not count.
    #[inline]
    pub fn dirty(&self) -> u64 {
        self.dirty
    }

    /// Counts a change to something that is saved with the keys, such as a library of functions.
    pub fn count_change(&mut self) {
        self.dirty += 1;
    }

    /// The changes since [`Self::clear_journal`].
    #[inline]
    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    /// Forgets the changes, once everyone has read them.
    #[inline]
    pub fn clear_journal(&mut self) {
        self.journal.clear();
    }

    /// Chooses the classes of notification-only events ([`crate::Event::remark`]) that the journal
    /// records.
    pub fn record_remarks(&mut self, classes: Classes) {
        self.journal.notified_classes = classes;
    }

    /// Lets the journal leave out changes to keys, because nothing would read them. It still
    /// records expiry, and the classes of [`Self::record_remarks`].
    #[inline]
    pub fn set_unobserved(&mut self, unobserved: bool) {
        self.journal.unobserved = unobserved;
    }

    /// Empties a database, and returns what it held, unless a snapshot still needs that.
    pub fn flush(&mut self, index: DbIndex) -> Garbage {
        let blank = self.database(index).blank();
        let old = std::mem::replace(&mut self.databases[index.number()], blank);
        self.dirty += old.len() as u64;
        self.journal.push(index, &[], Kind::Flushed);
        Garbage::Database(match &mut self.snapshot {
            Some(snapshot) => snapshot.inherit(old),
            None => old,
        })
    }

    /// Exchanges the contents of two databases.
    pub fn swap(&mut self, first: DbIndex, second: DbIndex) {
        self.dirty += 1;
        if first != second {
            self.databases.swap(first.number(), second.number());
            self.journal.push(first, &[], Kind::Swapped);
            self.journal.push(second, &[], Kind::Swapped);
        }
    }

    /// Hands over one of the big values that have been removed or replaced.
    #[inline]
    pub fn take_garbage(&mut self) -> Option<Garbage> {
        self.garbage.pop()
    }

    /// The idle time of `entry`, unless the stamps hold LFU data.
    pub fn idle_seconds(&self, entry: &Entry) -> Option<u32> {
        (self.usage == Usage::Recency).then(|| entry.stamp().idle_seconds(self.now))
    }

    /// The LFU counter of `entry`, unless the stamps hold LRU data.
    pub fn frequency(&self, entry: &Entry) -> Option<u8> {
        let Usage::Frequency { decay_minutes, .. } = self.usage else { return None };
        Some(entry.stamp().count(self.now, decay_minutes))
    }

    /// The stamp that a key used now gets under [`Usage::Recency`].
    pub fn lru_clock(&self) -> u32 {
        Stamp::recent(self.now).0
    }

    /// Disposes of a value that has left the keyspace.
    #[inline]
    pub(crate) fn discard(&mut self, value: Option<Attachment>) {
        match (value, &mut self.snapshot) {
            (Some(Attachment::Value(value)), Some(snapshot)) if value.ticket().is_some() => {
                snapshot.take_over(value, &mut self.databases);
            }
            (Some(Attachment::Value(value)), _) if is_for_lazy_free(&value) => {
                self.garbage.push(Garbage::Value(value))
            }
            (Some(Attachment::Extension(value)), _) => self.discard_extension(value),
            _ => {}
        }
    }

    /// [`Garbage`] has no form for an extension's value, so a big one goes as a database of one key.
    fn discard_extension(&mut self, value: Extension) {
        if value.allocations() > MAX_INLINE_FREES || value.memory() > MAX_INLINE_BYTES {
            let entry = Entry::attaching(b"", Attachment::Extension(value), None, Stamp(0));
            let mut database = Database::default();
            database.fill(vec![entry], drop);
            self.garbage.push(Garbage::Database(database));
        }
    }
}

/// A string that a buffer still shares goes that way too, so that eviction counts it as freed.
fn is_for_lazy_free(value: &Value) -> bool {
    value.allocations() > MAX_INLINE_FREES
        || value.memory(1) > MAX_INLINE_BYTES
        || matches!(value, Value::String(string) if string.is_shared())
}
