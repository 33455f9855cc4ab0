//! A stream as a sequence of parts, in the order of an RDB file.
//!
//! ```text
//! Node... Counters (Group Pending... Consumers (Consumer Owned...)...)...
//! [Window (Producer Message...)... Totals]
//! ```

use super::{Activity, Cursor, Delivery, History, Id, Idempotence, Stream, Window};
use crate::listpack::Listpack;

/// What a stream has that older versions of Redis do not know.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traits {
    /// A consumer whose last attempt to read got nothing.
    pub has_idle_consumer: bool,
    /// See [`Stream::idempotence`].
    pub has_idempotence: bool,
}

/// One part of a stream. A number of things says how many of them follow.
#[non_exhaustive]
#[allow(missing_docs, reason = "they are named after the stream's own types")]
pub enum Part<'a> {
    Node { master: Id, listpack: &'a Listpack },
    Counters { len: usize, first_id: Id, history: History, groups: usize },
    Group { name: &'a [u8], cursor: Cursor, pending: usize },
    Pending { id: Id, delivery: Delivery },
    Consumers(usize),
    Consumer { name: &'a [u8], activity: Activity, owned: usize },
    Owned(Id),
    Window { window: Window, producers: usize },
    Producer { name: &'a [u8], messages: usize },
    Message { name: &'a [u8], id: Id },
    Totals { added: u64, duplicates: u64 },
}

impl Stream {
    pub(super) fn counters(&self) -> Part<'static> {
        let log = self.log();
        Part::Counters {
            len: log.len(),
            first_id: log.first_id(),
            history: log.history(),
            groups: self.groups().iter().len(),
        }
    }

    pub(super) fn visit_parts(&self, mut visit: impl FnMut(Part<'_>)) {
        self.log().nodes().for_each(|(master, it)| visit(Part::Node { master, listpack: &it }));
        visit(self.counters());
        for (name, group) in self.groups().iter() {
            visit(Part::Group { name, cursor: group.cursor, pending: group.pending().len() });
            for (&id, pending) in group.pending() {
                visit(Part::Pending { id, delivery: pending.delivery });
            }
            visit(Part::Consumers(group.consumers().len()));
            for consumer in group.consumers() {
                let (activity, owned) = (consumer.activity, consumer.pending().len());
                visit(Part::Consumer { name: consumer.name(), activity, owned });
                consumer.pending().iter().for_each(|&id| visit(Part::Owned(id)));
            }
        }
        let Some(idempotence) = self.idempotence() else { return };
        let [window, totals] = idempotence.frame();
        visit(window);
        for (name, messages) in idempotence.producers() {
            visit(Part::Producer { name, messages: messages.len() });
            messages.for_each(|(name, id)| visit(Part::Message { name, id }));
        }
        visit(totals);
    }
}

impl Idempotence {
    /// The parts before and after the producers.
    pub(super) fn frame(&self) -> [Part<'static>; 2] {
        [
            Part::Window { window: self.window(), producers: self.producers().len() },
            Part::Totals { added: self.added, duplicates: self.duplicates },
        ]
    }
}
