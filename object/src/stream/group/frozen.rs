//! Freezing a consumer group: its pending entries, its consumers, and the entries that each owns.

use super::{Activity, Cursor, Delivery, Group};
use crate::freeze::{Claim, Reading, Remains};
use crate::stream::past::{Past, Was};
use crate::stream::{Id, Name, Part};

pub(super) struct Frozen {
    /// The cursor and the number of pending entries, until they have been read.
    head: Option<(Cursor, usize)>,
    pending: Past<Id, Delivery>,
    /// The number of consumers, until it has been read.
    consumer_count: Option<usize>,
    consumers: Past<Name, FrozenConsumer>,
    /// The number of changes, to all of these together.
    changes: usize,
}

/// A consumer that has been changed, or is being read.
struct FrozenConsumer {
    /// Its activity and the number of its pending entries, until they have been read.
    head: Option<(Activity, usize)>,
    owned: Past<Id, ()>,
}

/// Before a change.
impl Group {
    /// Call it before a consumer is added, changed or removed.
    #[inline]
    pub(super) fn keep_consumer(&mut self, name: &[u8]) {
        if let Some(frozen) = self.frozen.as_mut().filter(|it| it.consumers.relies_on(name)) {
            let claim = frozen.consumers.claim.another();
            let old = self.consumers.get(name).map(|consumer| FrozenConsumer {
                head: Some((consumer.activity, consumer.pending.len())),
                owned: Past::new(claim, consumer.pending.last()),
            });
            frozen.consumers.keep(&name.into(), || old.map(|old| (old, 0)));
            frozen.changes += 1;
        }
    }

    /// Call it before an entry ceases to be pending, or is assigned to an `heir`.
    #[inline]
    pub(super) fn keep_pending(&mut self, id: Id, heir: Option<&[u8]>) {
        let Some(frozen) = &mut *self.frozen else { return };
        let old = self.pending.get(&id);
        if old.is_none() && heir.is_none() {
            return;
        }
        frozen.pending.keep(&id, || old.map(|old| (old.delivery, 0)));
        frozen.changes += 1;
        if let Some(owner) = old.map(|old| old.owner.clone()) {
            self.keep_owned(&owner, id, Some(()));
        }
        // If the heir owns it already, that has just been kept, and this adds nothing.
        heir.into_iter().for_each(|heir| self.keep_owned(heir, id, None));
    }

    fn keep_owned(&mut self, name: &[u8], id: Id, old: Option<()>) {
        self.keep_consumer(name);
        if let Some(consumer) = self.frozen.as_mut().and_then(|it| it.consumers.kept_mut(name)) {
            consumer.owned.keep(&id, || old.map(|()| ((), 0)));
        }
    }
}

/// See [`crate::freeze::Freeze`].
impl Group {
    /// Freezes the group, unless it is frozen.
    pub(in crate::stream) fn freeze(&mut self, claim: &Claim) {
        if self.frozen.is_none() {
            self.frozen.set(Frozen {
                head: Some((self.cursor, self.pending.len())),
                pending: Past::new(claim.another(), self.pending.keys().next_back()),
                consumer_count: Some(self.consumers.len()),
                consumers: Past::new(claim.another(), self.consumers.keys().next_back()),
                changes: 0,
            });
        }
    }

    pub(in crate::stream) fn read_frozen(
        &mut self,
        name: &[u8],
        reading: &mut Reading<'_>,
    ) -> bool {
        let Some(frozen) = &mut *self.frozen else { return true };
        if let Some((cursor, pending)) = frozen.head.take() {
            reading.give_of_stream(Part::Group { name, cursor, pending }, name.len());
        }
        while let Some(count) = frozen.consumer_count.filter(|_| reading.goes_on()) {
            match frozen.pending.read(&self.pending) {
                Some((id, _, Was::Other(delivery)))
                | Some((id, Some(&super::Pending { delivery, .. }), Was::AsItIs)) => {
                    reading.give_of_stream(Part::Pending { id, delivery }, 0);
                }
                Some(_) => reading.spend(1),
                None => {
                    reading.give_of_stream(Part::Consumers(count), 0);
                    frozen.consumer_count = None;
                }
            }
        }
        while reading.goes_on() {
            let Some(frozen) = &*self.frozen else { break };
            let live = self.consumers.range::<Name, _>(frozen.consumers.unread()).next();
            let Some(name) = frozen.consumers.next(live.map(|(name, _)| name)) else { return true };
            self.read_consumer(name, reading);
        }
        false
    }

    fn read_consumer(&mut self, name: Name, reading: &mut Reading<'_>) {
        self.keep_consumer(&name);
        let Some(frozen) = &mut *self.frozen else { return };
        reading.spend(1);
        if let Some(FrozenConsumer { head, owned: past }) = frozen.consumers.kept_mut(&name) {
            if let Some((activity, owned)) = head.take() {
                reading.give_of_stream(Part::Consumer { name: &name, activity, owned }, name.len());
            }
            let live = self.consumers.get(&name).map(|consumer| &consumer.pending);
            while let Some(id) = past.next(live.and_then(|live| live.range(past.unread()).next())) {
                if !reading.goes_on() {
                    return;
                }
                match past.pass(id) {
                    Was::Absent => reading.spend(1),
                    Was::AsItIs | Was::Other(()) => reading.give_of_stream(Part::Owned(id), 0),
                }
            }
        }
        frozen.consumers.pass(name);
    }

    pub(in crate::stream) fn thaw(&mut self) -> Remains {
        self.frozen.take().map_or_else(Remains::default, |frozen| {
            let allocations = frozen.changes;
            Remains::of(frozen, allocations)
        })
    }
}
