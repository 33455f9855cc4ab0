//! How far a group is behind, worked out from counters instead of by walking the entries. A
//! deletion in the middle of the stream can make that impossible.

use std::cmp::Ordering;

use super::{Cursor, Id, Log};

impl Log {
    /// How many entries had been added when `id` was the last one, if that can be known.
    pub fn entries_added_up_to(&self, id: Id) -> Option<u64> {
        let added = self.history.entries_added;
        let last_id = self.history.last_id;
        if added == 0 || (self.is_empty() && id <= last_id) {
            return Some(added);
        }
        if id > last_id || (id != Id::MIN && id < self.history.max_deleted_id) {
            return None;
        }
        let removed = added - self.len as u64;
        match id.cmp(&self.first_id()) {
            _ if id == last_id => Some(added),
            Ordering::Less if self.is_unbroken() => Some(removed),
            Ordering::Equal if self.is_unbroken() => Some(removed + 1),
            _ => None,
        }
    }

    /// The number of entries that a group has yet to read, if that can be known. It is negative
    /// only for a cursor that has escaped [`super::Stream::cap_entries_read`].
    pub fn lag(&self, cursor: Cursor) -> Option<i64> {
        if self.is_empty() || (cursor.last_id < self.first_id() && self.is_unbroken()) {
            return Some(self.len as i64);
        }
        let read = self.trusted_count(cursor).or_else(|| self.entries_added_up_to(cursor.last_id));
        read.map(|read| self.history.entries_added.wrapping_sub(read) as i64)
    }

    /// Moves a group's cursor on to `id`, the first entry above it.
    pub fn advance(&self, cursor: &mut Cursor, id: Id) {
        let counted = self.trusted_count(*cursor).filter(|_| cursor.last_id >= self.first_id());
        let counted = counted.map(|read| read.saturating_add(1).min(self.history.entries_added));
        let entries_read = counted.or_else(|| self.entries_added_up_to(id));
        *cursor = Cursor { last_id: id, entries_read };
    }

    /// Whether no entry was deleted after the first one that remains.
    fn is_unbroken(&self) -> bool {
        self.history.max_deleted_id == Id::MIN || self.history.max_deleted_id < self.first_id()
    }

    /// A cursor's own count, unless an entry was deleted ahead of it.
    fn trusted_count(&self, cursor: Cursor) -> Option<u64> {
        let deleted = self.history.max_deleted_id;
        cursor.entries_read.filter(|_| deleted == Id::MIN || deleted < cursor.last_id)
    }
}
