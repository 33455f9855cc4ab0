//! Reading the keyspace as it was at one moment, a little at a time, while it goes on changing.
//!
//! At that moment each table is frozen: it *owes* the reader every key that it has. A walk then
//! reads those keys. Before a key that is still owed is changed, it is *preserved*:
//!
//! | the value | is preserved by |
//! | --- | --- |
//! | in one piece, or tiny | a copy of its entry |
//! | big | freezing it where it is, which copies nothing: see [`object::freeze`] |
//! | a big one of an extension | its image, which shares what is big with it |
//! | in a database that is flushed | handing the snapshot that database |
//!
//! Every change starts with [`Keyspace::preserve`], which costs one test while there is no snapshot.
//! A key's LRU and LFU data are not preserved: they are as of when the key is read.

mod preserve;
mod read;

use std::collections::{BTreeMap, VecDeque};

use object::Value;
use object::extension::Image;
use object::freeze::{Claim, Meter, Outline, Remains, Ticket};

use crate::{Database, DbIndex, Entry, Keyspace};
pub use read::{Lost, Progress, Record, Scope};

pub(crate) struct Snapshot {
    /// Counts what writes have added to the memory in use.
    meter: Meter,
    /// Counts what deletions have not taken off it, because the snapshot has yet to read that.
    inherited: Meter,
    /// Holds the bytes of `copies`.
    claim: Claim,
    /// The entries that have been preserved whole.
    copies: VecDeque<(DbIndex, Entry)>,
    /// The big values that are frozen, oldest first. Only the first may be partly read.
    frozen: BTreeMap<Ticket, Frozen>,
    /// The databases that have been flushed and are still needed.
    flushed: Vec<(Database, Claim)>,
    /// The number of keys that the tables owe.
    owed: usize,
    last_ticket: Ticket,
    /// The next [`Serial`] that no database has.
    next_serial: usize,
    /// The first of the keyspace's databases that may owe keys.
    next_database: usize,
    /// If so, all that is left is to thaw the big values.
    is_cancelled: bool,
}

/// A big value that has yet to be read to its end.
struct Frozen {
    /// What comes before its parts, until that has been read.
    head: Option<Head>,
    home: Home,
    /// Holds the bytes of all this.
    #[expect(dead_code, reason = "it counts until it is dropped")]
    claim: Claim,
}

struct Head {
    db: DbIndex,
    /// The key, its expiry time and its access stamp, with an empty value.
    entry: Entry,
    outline: Outline,
}

/// Where a frozen value is.
enum Home {
    Key(Serial, Box<[u8]>),
    /// It has been deleted or replaced.
    Here(Value, #[expect(dead_code, reason = "it counts until it is dropped")] Claim),
    /// It is an extension's, whose image is all that the snapshot needs.
    Image(Image),
}

/// Tells a database from the others for the length of a snapshot, wherever it is swapped to. For
/// those that the snapshot has begun with, it is the number that they had.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Serial(usize);

/// What ties a database to the snapshot.
#[derive(Default)]
pub(crate) struct Tie {
    serial: Option<Serial>,
    /// The number that it had, if it owes keys.
    origin: DbIndex,
    /// The frozen values that are in it.
    frozen: usize,
}

impl Database {
    fn is_needed(&self) -> bool {
        self.table.owed() > 0 || self.tie.frozen > 0
    }
}

impl Snapshot {
    /// The database with this serial number, among those of the keyspace and those flushed.
    fn find<'a>(
        databases: &'a mut [Database],
        flushed: &'a mut [(Database, Claim)],
        serial: Serial,
    ) -> Option<&'a mut Database> {
        let is_meant = |database: &Database| database.tie.serial == Some(serial);
        if databases.get(serial.0).is_some_and(is_meant) {
            return databases.get_mut(serial.0);
        }
        flushed.iter_mut().map(|(database, _)| database).chain(databases).find(|it| is_meant(it))
    }
}

impl Keyspace {
    /// Begins a snapshot of the data as it is now, in place of any other. This copies nothing, but it
    /// first does what [`Self::clear_up_snapshot`] has left to do.
    pub fn begin_snapshot(&mut self) {
        self.cancel_snapshot();
        while !self.clear_up_snapshot(usize::MAX) {}
        let meter = Meter::default();
        let mut owed = 0;
        for (index, database) in self.indexes().zip(&mut self.databases) {
            database.tie = Tie { serial: Some(Serial(index.number())), origin: index, frozen: 0 };
            if !database.is_empty() {
                database.table.freeze(meter.claim(Ticket::default()));
                owed += database.len();
            }
        }
        self.snapshot = Some(Box::new(Snapshot {
            claim: meter.claim(Ticket::default()),
            meter,
            inherited: Meter::default(),
            copies: VecDeque::new(),
            frozen: BTreeMap::new(),
            flushed: Vec::new(),
            owed,
            last_ticket: Ticket::default(),
            next_serial: self.databases.len(),
            next_database: 0,
            is_cancelled: false,
        }));
    }

    /// About how many bytes are held only because the snapshot has yet to read them.
    #[inline]
    pub fn snapshot_memory(&self) -> usize {
        self.snapshot.as_ref().map_or(0, |it| it.meter.bytes() + it.inherited.bytes())
    }

    /// The part of that which is copies, rather than big values and databases that have been deleted.
    #[inline]
    pub fn snapshot_copies(&self) -> usize {
        self.snapshot.as_ref().map_or(0, |snapshot| snapshot.meter.bytes())
    }

    /// Ends the snapshot, if there is one. Then call [`Self::clear_up_snapshot`].
    pub fn cancel_snapshot(&mut self) {
        let Some(snapshot) = &mut self.snapshot else { return };
        snapshot.is_cancelled = true;
        self.databases.iter_mut().for_each(|database| self.remains.add(database.table.thaw()));
        let copies = std::mem::take(&mut snapshot.copies);
        let allocations = copies.len();
        self.remains.add(Remains::of(Box::new(copies), allocations));
        snapshot.claim.release(usize::MAX);
    }

    /// Thaws up to `count` of the values that a cancelled snapshot has left frozen. Returns whether
    /// there is nothing more to do.
    #[inline]
    pub fn clear_up_snapshot(&mut self, count: usize) -> bool {
        self.snapshot.as_ref().is_none_or(|snapshot| !snapshot.is_cancelled)
            || self.thaw_some(count)
    }

    #[cold]
    fn thaw_some(&mut self, count: usize) -> bool {
        for _ in 0..count {
            let Some(snapshot) = &mut self.snapshot else { break };
            if snapshot.frozen.is_empty() {
                snapshot.flushed.iter_mut().for_each(|(it, _)| self.remains.add(it.table.thaw()));
                self.release_flushed();
                self.snapshot = None;
                break;
            }
            if let Some(value) = snapshot.first_frozen(&mut self.databases) {
                self.remains.add(value.thaw());
            }
            self.forget_first_frozen();
        }
        self.snapshot.is_none()
    }

    /// Hands over what snapshots have left that is slow to drop. Drop it on any thread.
    #[inline]
    pub fn take_remains(&mut self) -> Option<Remains> {
        (!self.remains.is_empty()).then(|| std::mem::take(&mut self.remains))
    }
}
