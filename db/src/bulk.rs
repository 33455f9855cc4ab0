//! Filling databases from a snapshot. Entries are made on any thread and stored in batches, and
//! none of that is a change: it is neither journalled nor counted.

use object::table::KeyHash;

use crate::access::Stamp;
use crate::content::Attachment;
use crate::journal::Kind;
use crate::{AnyContent, Content, Database, Entry, Keyspace, PREFETCH_BATCH, UnixMillis, Usage};

/// A key's LRU idle time or LFU counter, as a snapshot records it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct History {
    /// The seconds since its last access.
    pub idle_seconds: Option<u64>,
    /// Its logarithmic access counter.
    pub frequency: Option<u8>,
}

/// Converts between a [`History`] and an access stamp, without access to the keyspace.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stamper {
    usage: Usage,
    now: UnixMillis,
}

impl Stamper {
    /// An entry for [`Database::fill`] or [`crate::Place::adopt`]. Of its `history`, only the part
    /// that the stamps measure is kept.
    #[inline]
    pub fn entry(
        self,
        key: &[u8],
        content: Content<'_>,
        expires_at: Option<UnixMillis>,
        history: History,
    ) -> Entry {
        Entry::new(key, content, expires_at, self.stamp(history))
    }

    /// Like [`Self::entry`], for a value of any type.
    #[inline]
    pub fn any_entry(
        self,
        key: &[u8],
        content: AnyContent<'_>,
        expires_at: Option<UnixMillis>,
        history: History,
    ) -> Entry {
        match content {
            AnyContent::Core(content) => self.entry(key, content, expires_at, history),
            AnyContent::Extension(value) => {
                Entry::attaching(key, Attachment::Extension(value), expires_at, self.stamp(history))
            }
        }
    }

    #[inline]
    fn stamp(self, history: History) -> Stamp {
        match (self.usage, history) {
            (Usage::Recency, History { idle_seconds: Some(idle), .. }) => {
                Stamp::idle_for(self.now, idle)
            }
            (Usage::Frequency { .. }, History { frequency: Some(count), .. }) => {
                Stamp::frequent(self.now, count)
            }
            _ => self.usage.first(self.now),
        }
    }

    /// The idle time or the frequency of `entry`.
    #[inline]
    pub fn history(self, entry: &Entry) -> History {
        let mut history = History::default();
        match self.usage {
            Usage::Recency => {
                history.idle_seconds = Some(entry.stamp().idle_seconds(self.now).into());
            }
            Usage::Frequency { decay_minutes, .. } => {
                history.frequency = Some(entry.stamp().count(self.now, decay_minutes));
            }
        }
        history
    }
}

impl Database {
    /// See [`object::Table::resize_for`].
    pub fn resize_for(&mut self, keys: usize) {
        self.table.resize_for(keys);
    }

    /// Moves `entries` in, with their cache misses overlapped. Each entry that had the key of a
    /// new one goes to `displaced`.
    pub fn fill(&mut self, entries: Vec<Entry>, mut displaced: impl FnMut(Entry)) {
        let mut entries = entries.into_iter();
        while entries.len() > 0 {
            let mut hashes = [KeyHash::default(); PREFETCH_BATCH];
            for (hash, entry) in hashes.iter_mut().zip(entries.as_slice()) {
                *hash = self.table.hash(entry.key());
                self.table.prefetch_bucket(*hash);
            }
            for (hash, entry) in hashes.into_iter().zip(&mut entries) {
                if let Some(slot) = self.table.find(hash, entry.key()) {
                    displaced(self.remove(slot));
                }
                self.insert(hash, entry);
            }
        }
    }
}

impl Keyspace {
    /// The stamper for the present time and [`Usage`].
    pub fn stamper(&self) -> Stamper {
        Stamper { usage: self.usage, now: self.now }
    }

    /// As many empty databases as the keyspace has.
    pub fn blank_databases(&self) -> Vec<Database> {
        self.databases.iter().map(Database::blank).collect()
    }

    /// Swaps every database with its counterpart in `others`. The journal gets one entry for each
    /// database that was or is in use, for the clients that watch its keys or are blocked on them.
    /// A snapshot that has yet to read from them is [`crate::snapshot::Lost`].
    pub fn exchange_databases(&mut self, others: &mut [Database]) {
        for (index, other) in self.indexes().zip(others) {
            let own = &mut self.databases[index.number()];
            std::mem::swap(own, other);
            if !other.is_empty() {
                self.journal.push(index, &[], Kind::Flushed);
            }
            if !own.is_empty() {
                self.journal.push(index, &[], Kind::Swapped);
            }
        }
    }
}
