//! A big hash: a table of records. Each change first keeps what the table owes.

use super::Lifetime;
use super::record::Record;
use crate::Table;
use crate::table::{Item, Slot};

#[derive(Clone, Default)]
pub(super) struct Large {
    pub table: Table<Record>,
    /// The number of fields with a TTL. The table's marks outlast them, so it cannot tell.
    pub timed: usize,
}

impl Large {
    /// See [`super::Hash::set`].
    #[inline]
    pub fn set(&mut self, name: &[u8], value: &[u8], lifetime: Lifetime) -> bool {
        let hash = self.table.hash(name);
        let Some(slot) = self.table.find(hash, name) else {
            let expires_at = lifetime.after(None);
            self.table.insert_new(hash, Record::new(name, value, expires_at));
            self.timed += usize::from(expires_at.is_some());
            return true;
        };
        if self.table.settle(slot) {
            let record = self.table.at_mut(slot);
            let old = std::mem::replace(record, Record::new(name, value, record.due()));
            self.table.keep(old);
        } else {
            self.table.at_mut(slot).set_value(value);
        }
        self.set_deadline_at(slot, lifetime.after(self.table.at(slot).due()));
        false
    }

    /// See [`super::Hash::set_deadline`].
    pub fn set_deadline(&mut self, name: &[u8], expires_at: Option<i64>) {
        let Some(slot) = self.table.find(self.table.hash(name), name) else { return };
        if self.table.settle(slot) {
            self.table.keep(self.table.at(slot).clone());
        }
        self.set_deadline_at(slot, expires_at);
    }

    #[inline]
    fn set_deadline_at(&mut self, slot: Slot, expires_at: Option<i64>) {
        let record = self.table.at_mut(slot);
        let old = record.due();
        if old != expires_at {
            record.set_deadline(expires_at);
            self.timed =
                self.timed + usize::from(expires_at.is_some()) - usize::from(old.is_some());
            self.table.note_due(slot);
        }
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        let Some(slot) = self.table.find(self.table.hash(name), name) else { return false };
        self.timed -= usize::from(self.table.at(slot).due().is_some());
        self.table.discard_at(slot);
        true
    }

    /// See [`super::Hash::remove_due`].
    pub fn remove_due(&mut self, now: i64, effort: usize, mut visit: impl FnMut(&[u8])) {
        let mut names = Vec::new();
        let mut bounds = vec![0];
        self.table.take_due(now, effort, |record| {
            names.extend_from_slice(record.key());
            bounds.push(names.len());
        });
        for name in bounds.windows(2).map(|bounds| &names[bounds[0]..bounds[1]]) {
            self.remove(name);
            visit(name);
        }
    }
}
