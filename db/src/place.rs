//! The write path for a key as a whole. Each change names its event, so none goes unrecorded.

use object::Variant;
use object::table::{KeyHash, Slot};

use crate::access::Stamp;
use crate::{
    Classes, Content, Database, Db, Entry, Event, Guard, Recency, Str, UnixMillis, WrongType,
};

/// The TTL of a key that is being set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ttl {
    /// No TTL.
    Forever,
    /// The one that it had: `KEEPTTL`.
    Keep,
    /// This expiry time.
    Until(UnixMillis),
}

/// A key that has been looked up for writing. It may or may not exist.
pub struct Place<'a> {
    pub(crate) db: Db<'a>,
    pub(crate) key: &'a [u8],
    pub(crate) slot: Option<Slot>,
    pub(crate) hash: KeyHash,
}

impl<'a> Place<'a> {
    #[inline(always)]
    pub(crate) fn new(mut db: Db<'a>, key: &'a [u8]) -> Self {
        let (hash, slot) = db.find_for_writing(key);
        if let Some(slot) = slot {
            db.keyspace.preserve(db.index, slot);
            db.touch(slot);
        }
        Self { db, key, slot, hash }
    }

    /// Whether the key exists.
    #[inline]
    pub fn exists(&self) -> bool {
        self.slot.is_some()
    }

    /// The key's entry.
    #[inline(always)]
    pub fn entry(&self) -> Option<&Entry> {
        self.slot.map(|slot| self.db.database().table.at(slot))
    }

    /// The key's string.
    #[inline(always)]
    pub fn string(&self) -> Result<Option<Str<'_>>, WrongType> {
        self.entry().map(Entry::string).transpose()
    }

    /// Counts the lookup as a hit or a miss, for a command that also reads the key.
    pub fn count_as_read(&mut self) -> &mut Self {
        self.db.count_read(self.key, self.exists());
        self
    }

    /// Opens the key's collection for changes. See [`Db::write_or_create`].
    #[inline(always)]
    pub fn open<T: Variant>(self) -> Result<Guard<'a, T>, WrongType> {
        Guard::new(self)
    }

    /// Sets the key, whatever it held.
    #[inline(always)]
    pub fn put(&mut self, content: Content<'_>, ttl: Ttl, event: Event) {
        self.announce_replacement(|| content.kind().name());
        self.write(content, ttl);
        self.changed(event, 1);
    }

    /// Sets the key to a value derived from its old one, as `INCR` does. The TTL stays.
    #[inline(always)]
    pub fn update(&mut self, content: Content<'_>, event: Event) {
        if !self.exists() {
            self.announce(Event::NEW);
        }
        self.write(content, Ttl::Keep);
        self.changed(event, 1);
    }

    /// Sets an existing key's expiry time, or with `None` makes it persistent.
    pub fn set_deadline(&mut self, expires_at: Option<UnixMillis>, event: Event) {
        if let Some(slot) = self.slot {
            self.db.database_mut().set_deadline(slot, expires_at);
            self.changed(event, 1);
        }
    }

    /// Removes the key, and returns whether it existed.
    #[inline]
    pub fn remove(&mut self, event: Event) -> bool {
        let existed = self.erase();
        if existed {
            self.changed(event, 1);
        }
        existed
    }

    /// Takes the entry out for another place to [`Self::adopt`], which counts the change.
    pub fn take(&mut self, event: Event) -> Option<Entry> {
        let entry = self.slot.take().map(|slot| self.db.database_mut().remove(slot))?;
        self.announce(event);
        Some(entry)
    }

    /// Sets the key to the value and the expiry time of `entry`.
    pub fn adopt(&mut self, entry: Entry, event: Event) {
        self.announce_replacement(|| entry.type_name());
        self.erase();
        self.db.keyspace.follow(self.db.index, self.key, &entry);
        self.slot = Some(self.db.database_mut().insert(self.hash, entry.renamed(self.key)));
        self.changed(event, 1);
    }

    /// Like [`Self::adopt`], but the key stays as idle as `entry` is even under [`Recency::Modified`].
    pub fn restore(&mut self, entry: Entry, event: Event) {
        let recency = std::mem::take(&mut self.db.keyspace.recency);
        self.adopt(entry, event);
        self.db.keyspace.recency = recency;
    }

    /// Records a further event of a change that is already counted.
    #[inline(always)]
    pub fn announce(&mut self, event: Event) {
        self.db.keyspace.journal.event(self.db.index, self.key, event);
    }

    /// Adds `changes` to the dirty count, under one event.
    #[inline(always)]
    pub fn changed(&mut self, event: Event, changes: usize) {
        self.count(changes);
        self.announce(event);
    }

    #[inline(always)]
    pub(crate) fn count(&mut self, changes: usize) {
        self.db.keyspace.dirty += changes as u64;
        if self.db.keyspace.recency == Recency::Modified
            && let Some(slot) = self.slot
        {
            let stamp = Stamp::recent(self.db.now());
            self.db.database_mut().table.at_mut(slot).set_stamp(stamp);
        }
    }

    #[inline(always)]
    fn announce_replacement(&mut self, type_name: impl FnOnce() -> &'static str) {
        if self.db.keyspace.journal.notified_classes == Classes::default() {
            return;
        }
        let Some(old) = self.entry().map(Entry::type_name) else {
            return self.announce(Event::NEW);
        };
        self.announce(Event::OVERWRITTEN);
        if old != type_name() {
            self.announce(Event::TYPE_CHANGED);
        }
    }

    #[inline(always)]
    pub(crate) fn write(&mut self, content: Content<'_>, ttl: Ttl) {
        let expires_at = if let Ttl::Until(expires_at) = ttl { Some(expires_at) } else { None };
        if let Some(slot) = self.slot {
            let Database { table, census, .. } = self.db.database_mut();
            let entry = table.at_mut(slot);
            let keeps_ttl = ttl == Ttl::Keep || entry.deadline() == expires_at;
            if keeps_ttl && entry.overwrite(&content, census) {
                return;
            }
        }
        self.rebuild(content, ttl, expires_at);
    }

    /// The slow path of a write, for all but overwriting an inline value in place.
    fn rebuild(&mut self, content: Content<'_>, ttl: Ttl, expires_at: Option<UnixMillis>) {
        let Some(slot) = self.slot else {
            let stamp = self.db.keyspace.usage.first(self.db.now());
            let entry = Entry::new(self.key, content, expires_at, stamp);
            self.slot = Some(self.db.database_mut().insert(self.hash, entry));
            return;
        };
        let database = self.db.database_mut();
        if ttl != Ttl::Keep {
            database.set_deadline(slot, expires_at);
        }
        let is_timed = matches!(&content, Content::Value(value) if value.next_due().is_some());
        let old = database.table.at_mut(slot).set_content(content, &mut database.census);
        if is_timed {
            database.table.note_due(slot);
        }
        self.db.keyspace.discard(old);
    }

    #[inline]
    pub(crate) fn erase(&mut self) -> bool {
        let Some(slot) = self.slot.take() else { return false };
        let entry = self.db.database_mut().remove(slot);
        self.db.keyspace.discard(entry.into_attached());
        true
    }
}
