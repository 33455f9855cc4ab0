//! The journal of changes. `WATCH`, keyspace notifications, client-side caching, blocked clients
//! and propagation all read it, so that no command has to signal them.

use std::ops::Range;

use crate::{Class, Classes, DbIndex, Event};

/// One entry of the journal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields are named for what they are")]
pub enum Change<'a> {
    /// Something happened to one key.
    Key { db: DbIndex, key: &'a [u8], event: Event },
    /// A hash field has expired. An event on the key follows.
    FieldExpired { db: DbIndex, key: &'a [u8], field: &'a [u8] },
    /// A key was signalled as ready without an event: the clients blocked on it must retry.
    Stirred { db: DbIndex, key: &'a [u8] },
    /// A database was flushed.
    Flushed(DbIndex),
    /// A database was swapped with another.
    Swapped(DbIndex),
}

pub(crate) enum Kind {
    Key(Event),
    FieldExpired(Range<usize>),
    Stirred,
    Flushed,
    Swapped,
}

/// The changes since the journal was last cleared, in order.
#[derive(Default)]
pub struct Journal {
    lines: Vec<(DbIndex, Range<usize>, Kind)>,
    names: Vec<u8>,
    /// The classes that are always recorded. Notification-only events of any other are left out.
    pub(crate) notified_classes: Classes,
    pub(crate) unobserved: bool,
}

impl Journal {
    /// Whether nothing has changed.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    /// The changes, oldest first.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Change<'_>> {
        self.lines.iter().map(|&(db, ref key, ref kind)| {
            let key = &self.names[key.clone()];
            match kind {
                &Kind::Key(event) => Change::Key { db, key, event },
                Kind::FieldExpired(field) => {
                    Change::FieldExpired { db, key, field: &self.names[field.clone()] }
                }
                Kind::Stirred => Change::Stirred { db, key },
                Kind::Flushed => Change::Flushed(db),
                Kind::Swapped => Change::Swapped(db),
            }
        })
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        const KEPT_BYTES: usize = 64 * 1024;
        const KEPT_LINES: usize = 2048;
        self.lines.clear();
        self.names.clear();
        if self.names.capacity() > KEPT_BYTES || self.lines.capacity() > KEPT_LINES {
            (self.lines, self.names) = Default::default();
        }
    }

    #[inline(always)]
    pub(crate) fn event(&mut self, db: DbIndex, key: &[u8], event: Event) {
        let is_modification = event.modifies && (!self.unobserved || event.class == Class::Expired);
        if is_modification || self.notified_classes.contains(event.class) {
            self.push(db, key, Kind::Key(event));
        }
    }

    pub(crate) fn field_expired(&mut self, db: DbIndex, key: &[u8], field: &[u8]) {
        // A key may be long and lose a million fields at once, so their entries share one copy of
        // it.
        let last = self.lines.last().map(|(_, last, _)| last.clone());
        let key =
            last.filter(|last| self.names[last.clone()] == *key).unwrap_or_else(|| self.keep(key));
        let field = self.keep(field);
        self.lines.push((db, key, Kind::FieldExpired(field)));
    }

    #[inline]
    pub(crate) fn push(&mut self, db: DbIndex, key: &[u8], kind: Kind) {
        let key = self.keep(key);
        self.lines.push((db, key, kind));
    }

    #[inline]
    fn keep(&mut self, name: &[u8]) -> Range<usize> {
        self.names.extend_from_slice(name);
        self.names.len() - name.len()..self.names.len()
    }
}
