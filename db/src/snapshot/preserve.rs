//! The writers' side of a snapshot: what happens before a key is changed, and when a frozen value or
//! a database moves.

use object::Value;
use object::extension::{Claims, Image};
use object::freeze::{Outline, Ticket};
use object::table::Slot;

use super::{Frozen, Head, Home, Serial, Snapshot};
use crate::keyspace::SAMPLES;
use crate::{Content, Database, DbIndex, Entry, Keyspace};

/// About what it takes to keep track of a frozen value, besides its key.
const TRACKING_BYTES: usize = 512;
const TINY_BYTES: usize = 8 * TRACKING_BYTES;

impl Keyspace {
    /// Call it before the key in `slot` is changed or removed.
    #[inline(always)]
    pub(crate) fn preserve(&mut self, index: DbIndex, slot: Slot) {
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.preserve(&mut self.databases[index.number()], slot);
        }
    }

    /// Call it when `entry` is about to be stored under another key or in another database.
    #[inline]
    pub(crate) fn follow(&mut self, index: DbIndex, key: &[u8], entry: &Entry) {
        if let Some(snapshot) = &mut self.snapshot
            && let Some(ticket) = entry.attached().and_then(Value::ticket)
        {
            let tie = &mut self.databases[index.number()].tie;
            let serial = *tie.serial.get_or_insert_with(|| {
                snapshot.next_serial += 1;
                Serial(snapshot.next_serial - 1)
            });
            tie.frozen += 1;
            snapshot.move_frozen(ticket, Home::Key(serial, key.into()), &mut self.databases);
        }
    }
}

/// Whether copying `value` takes little more than freezing it would. It takes no walk to tell.
fn is_tiny(value: &Value) -> bool {
    const FEW: usize = 8;
    let has_many_groups = matches!(value, Value::Stream(it) if it.groups().iter().len() > FEW);
    value.size() <= FEW
        && !has_many_groups
        && value.allocations() <= FEW
        && value.memory(0) <= TINY_BYTES
}

/// What a copy of `entry` takes.
pub(super) fn bytes_of_copy(entry: &Entry) -> usize {
    entry.memory(SAMPLES) + size_of::<(DbIndex, Entry)>()
}

impl Head {
    pub(super) fn of(db: DbIndex, entry: &Entry, outline: Outline) -> Self {
        let entry = Entry::new(entry.key(), Content::Text(b""), entry.deadline(), entry.stamp());
        Self { db, entry, outline }
    }
}

impl Snapshot {
    #[inline(never)]
    fn preserve(&mut self, database: &mut Database, slot: Slot) {
        if !database.table.settle(slot) {
            return;
        }
        self.owed -= 1;
        let db = database.tie.origin;
        let entry = database.table.at_mut(slot);
        if let Some(image) = self.image(entry) {
            let head = Head::of(db, entry, image.outline());
            return self.queue(Some(head), Home::Image(image), entry.key().len());
        }
        let outline = if entry.attached().is_none_or(is_tiny) { None } else { self.freeze(entry) };
        if let Some(outline) = outline {
            let (head, key) = (Head::of(db, entry, outline), entry.key().into());
            self.track(Some(head), database, key);
        } else {
            let copy = entry.clone();
            self.claim.hold(bytes_of_copy(&copy));
            self.copies.push_back((db, copy));
        }
    }

    /// Freezes the value of `entry` under a new ticket, unless it is in one piece.
    #[inline]
    pub(super) fn freeze(&mut self, entry: &mut Entry) -> Option<Outline> {
        let value = entry.attached_mut().filter(|value| value.outline().is_some())?;
        self.last_ticket = self.last_ticket.next();
        value.freeze(self.meter.claim(self.last_ticket))
    }

    /// Queues the value that has just been frozen, at `key` in a database that owed it.
    pub(super) fn track(&mut self, head: Option<Head>, database: &mut Database, key: Box<[u8]>) {
        database.tie.frozen += 1;
        let key_len = key.len();
        self.queue(head, Home::Key(Serial(database.tie.origin.number()), key), key_len);
    }

    /// The image of the value of `entry` under a new ticket, if it is a big one of an extension.
    #[inline]
    pub(super) fn image(&mut self, entry: &Entry) -> Option<Image> {
        let value = entry.extension().filter(|value| value.memory() > TINY_BYTES)?;
        self.last_ticket = self.last_ticket.next();
        let [copied, inherited] =
            [&self.meter, &self.inherited].map(|it| it.claim(self.last_ticket));
        Some(value.image(Claims::new(copied, inherited)))
    }

    /// Queues what has the last ticket.
    pub(super) fn queue(&mut self, head: Option<Head>, home: Home, key_len: usize) {
        let mut claim = self.meter.claim(self.last_ticket);
        claim.hold(TRACKING_BYTES + 2 * key_len);
        self.frozen.insert(self.last_ticket, Frozen { head, home, claim });
    }

    /// Takes a frozen value that has left the keyspace.
    #[cold]
    pub(crate) fn take_over(&mut self, value: Value, databases: &mut [Database]) {
        let Some(ticket) = value.ticket() else { return };
        let mut claim = self.inherited.claim(ticket);
        claim.hold(value.memory(SAMPLES));
        self.move_frozen(ticket, Home::Here(value, claim), databases);
    }

    fn move_frozen(&mut self, ticket: Ticket, home: Home, databases: &mut [Database]) {
        if let Some(frozen) = self.frozen.get_mut(&ticket) {
            let old = std::mem::replace(&mut frozen.home, home);
            self.vacate(&old, databases);
        }
    }

    /// Notes that a frozen value is no longer at `home`.
    pub(super) fn vacate(&mut self, home: &Home, databases: &mut [Database]) {
        if let &Home::Key(serial, _) = home
            && let Some(database) = Self::find(databases, &mut self.flushed, serial)
        {
            database.tie.frozen -= 1;
        }
    }

    /// Takes a database that has been flushed, if it is needed. Returns what may be dropped.
    pub(crate) fn inherit(&mut self, database: Database) -> Database {
        if !database.is_needed() {
            return database;
        }
        let mut claim = self.inherited.claim(Ticket::default());
        claim.hold(database.estimate_memory());
        self.flushed.push((database, claim));
        Database::default()
    }
}
