//! Reading or claiming entries as one consumer of a group.
//!
//! Such a command depends on the clock, so it is propagated as the state that it has left: an
//! `XCLAIM` for each pending entry, and `XGROUP` for the rest.

use db::{Class, Event, Guard, UnixMillis};
use object::Stream;
use object::stream::{Activity, Cursor, Delivery, Group, Id, Log};

use super::no_key_or_group;
use crate::effects::{Effects, SHORT_NAMES};
use crate::spec::Error;

pub const CONSUMER_CREATED: Event = Event::remark(Class::Stream, "xgroup-createconsumer");

/// Which consumer, of which group, of which stream.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub key: &'a [u8],
    pub group: &'a [u8],
    pub consumer: &'a [u8],
}

impl Names<'_> {
    /// The stream, if it exists and has the group.
    pub fn check<'g>(self, stream: Option<Guard<'g, Stream>>) -> Result<Guard<'g, Stream>, Error> {
        let stream = stream.filter(|stream| stream.groups().get(self.group).is_some());
        stream.ok_or_else(|| no_key_or_group(self.key, self.group))
    }
}

/// A consumer and its group, for the length of one command.
pub struct ActiveConsumer<'a> {
    pub log: &'a Log,
    pub group: &'a mut Group,
    pub now: UnixMillis,
    /// What the command adds to the dirty count, beyond creating the consumer.
    pub changes: usize,
    names: Names<'a>,
    effects: &'a mut Effects,
    /// The claims that are to share one `XCLAIM`, because the names are too long to repeat.
    batch: Option<Batch>,
}

/// What a claim does to an entry's delivery count.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Count {
    Exactly(u64),
    OneMore,
    Same,
}

/// The deliveries of one command share one time. Their counts are equal too, unless each is the old
/// one or one more.
#[derive(Default)]
struct Batch {
    ids: Vec<Id>,
    last: Option<Delivery>,
    counts_differ: bool,
    counts_rose: bool,
}

/// Runs `act` for a consumer, which is created if it is new. The stream has passed
/// [`Names::check`].
pub fn with_consumer(
    stream: &mut Guard<'_, Stream>,
    effects: &mut Effects,
    names: Names<'_>,
    now: UnixMillis,
    act: impl FnOnce(&mut ActiveConsumer<'_>),
) {
    let (log, groups) = stream.parts_mut();
    let group = groups.get_mut(names.group).expect("the caller has checked the group");
    let created = group.add_consumer(names.consumer, Activity { seen: now.0, active: None });
    let before = group.cursor;
    let was_earliest = group.earliest_delivery().unwrap_or(i64::MAX);
    let is_long = names.key.len() + names.group.len() + names.consumer.len() > SHORT_NAMES;
    let batch = is_long.then(Batch::default);
    let mut consumer = ActiveConsumer { log, group, now, changes: 0, names, effects, batch };
    consumer.group.change_activity(names.consumer, |activity| activity.seen = now.0);
    act(&mut consumer);
    consumer.record_batch();
    // A propagated `XCLAIM` creates the consumer by itself.
    let is_active =
        |it: &Group| it.consumer(names.consumer).is_some_and(|it| it.activity.active.is_some());
    if created && !is_active(consumer.group) {
        consumer.effects.rewrite(|argv| {
            argv.extend([b"XGROUP", &b"CREATECONSUMER"[..], names.key, names.group]);
            argv.push(names.consumer)
        });
    }
    if consumer.group.cursor != before {
        consumer.record_cursor();
    }
    let changes = consumer.changes;
    if consumer.group.earliest_delivery().is_some_and(|earliest| earliest < was_earliest) {
        // The readers that are blocked with `CLAIM` have an earlier time to wait for.
        stream.stir();
    }
    stream.changed(CONSUMER_CREATED, created.into());
    stream.count(changes);
}

impl ActiveConsumer<'_> {
    /// The consumer's first pending entry above `id`.
    pub fn next_own(&self, id: Id) -> Option<(Id, Delivery)> {
        let own = self.group.consumer(self.names.consumer);
        let (id, pending) = self.group.pending_in(super::id::above(id), own).next()?;
        Some((id, pending.delivery))
    }

    /// Adds an entry to the consumer's PEL.
    pub fn assign(&mut self, id: Id, delivery: Delivery) {
        if let Some(batch) = &mut self.batch {
            let old_count = self.group.pending().get(&id).map_or(1, |old| old.delivery.count);
            batch.counts_rose |= delivery.count != old_count;
            batch.counts_differ |=
                batch.last.replace(delivery).is_some_and(|last| last.count != delivery.count);
        }
        self.group.assign(id, self.names.consumer, delivery);
        self.group.change_activity(self.names.consumer, |it| it.active = Some(self.now.0));
        self.record_claim(id, delivery);
    }

    /// Notes that the consumer has read one of its pending entries again. As in Redis, that is not
    /// propagated.
    pub fn repeat(&mut self, id: Id, before: Delivery) {
        let delivery = Delivery { time: self.now.0, count: before.count.saturating_add(1) };
        self.group.assign(id, self.names.consumer, delivery);
    }

    /// Drops a pending entry that the stream no longer has.
    pub fn drop_deleted(&mut self, id: Id, delivery: Delivery) {
        self.group.acknowledge(id);
        // An `XCLAIM` of it drops it on a replica too.
        self.record_claim(id, delivery);
    }

    fn record_claim(&mut self, id: Id, delivery: Delivery) {
        match &mut self.batch {
            Some(batch) => batch.ids.push(id),
            None => self.record_xclaim(&[id], delivery.time, Count::Exactly(delivery.count)),
        }
    }

    /// Propagates the claims so far. Those that follow may count their deliveries in another way.
    pub fn record_batch(&mut self) {
        let batch = self.batch.as_mut().map(std::mem::take);
        let Some(batch) = batch.filter(|batch| !batch.ids.is_empty()) else { return };
        let count = match batch.last {
            Some(last) if !batch.counts_differ => Count::Exactly(last.count),
            _ if batch.counts_rose => Count::OneMore,
            _ => Count::Same,
        };
        self.record_xclaim(&batch.ids, batch.last.map_or(self.now.0, |last| last.time), count);
    }

    fn record_xclaim(&mut self, ids: &[Id], time: i64, count: Count) {
        let Names { key, group, consumer } = self.names;
        let last_id = self.group.cursor.last_id;
        self.effects.rewrite(|argv| {
            argv.push("XCLAIM").push(key).push(group).push(consumer).push("0");
            argv.push_all(ids.iter().map(|id| id.text())).push("TIME").push_integer(time);
            if let Count::Exactly(count) = count {
                argv.push("RETRYCOUNT").push_integer(count);
            }
            argv.push("FORCE").extend((count != Count::OneMore).then_some("JUSTID"));
            argv.push("LASTID").push(last_id.text())
        });
    }

    fn record_cursor(&mut self) {
        let Names { key, group, .. } = self.names;
        let Cursor { last_id, entries_read } = self.group.cursor;
        self.effects.rewrite(|argv| {
            argv.push("XGROUP").push("SETID").push(key).push(group).push(last_id.text());
            argv.push("ENTRIESREAD").push_integer(entries_read.map_or(-1, |read| read as i64))
        });
    }
}
