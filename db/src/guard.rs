//! The write path for a collection, which commands change in place.

use std::borrow::Cow;
use std::ops::{Deref, DerefMut};

use object::Variant;

use crate::census::Profile;
use crate::journal::Kind;
use crate::{Content, Entry, Event, Place, Ttl, WrongType};

/// A key's collection, open for changes. Report each with [`Self::changed`].
///
/// Dropping the guard stores a new collection, and removes the key of an emptied one. Never put
/// another collection in its place: a snapshot may have yet to read this one. See [`Self::remove_all`].
pub struct Guard<'a, T: Variant> {
    pub(crate) place: Place<'a>,
    /// The collection, if it is new or was inline. Otherwise it stays attached to its entry.
    detached: Option<T>,
    state: State,
    /// What the census has of an attached collection.
    counted: Option<Profile>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// The key does not exist, and no change has been reported.
    Unborn,
    /// The key exists, and has only been read.
    Clean,
    /// There may be something to store.
    Written,
}

impl<'a, T: Variant> Guard<'a, T> {
    #[inline(always)]
    pub(crate) fn new(place: Place<'a>) -> Result<Self, WrongType> {
        let (detached, state, counted) = match place.entry().map(Entry::get::<T>).transpose()? {
            None => (Some(T::default()), State::Unborn, None),
            Some(Cow::Owned(value)) => (Some(value), State::Clean, None),
            Some(Cow::Borrowed(value)) => (None, State::Clean, Some(Profile::of_variant(value))),
        };
        Ok(Self { place, detached, state, counted })
    }

    /// Whether the key did not exist.
    #[inline]
    pub fn is_new(&self) -> bool {
        !self.place.exists()
    }

    /// Adds `changes` to the dirty count, under one event. With no changes there is no event.
    #[inline(always)]
    pub fn changed(&mut self, event: Event, changes: usize) {
        if changes > 0 {
            self.count(changes);
            self.place.announce(event);
        }
    }

    /// Reports changes that have no event and do not count as modifying the key, such as an
    /// acknowledgement in a stream.
    #[inline(always)]
    pub fn count(&mut self, changes: usize) {
        if changes == 0 {
            return;
        }
        if self.state == State::Unborn {
            self.place.announce(Event::NEW);
            self.state = State::Written;
        }
        self.place.count(changes);
    }

    /// Records a further event of a change that is already counted.
    pub fn announce(&mut self, event: Event) {
        self.place.announce(event);
    }

    /// Signals the key as ready, so that the clients blocked on it retry. A modifying event does
    /// that too.
    pub fn stir(&mut self) {
        self.place.db.keyspace.journal.push(self.place.db.index, self.place.key, Kind::Stirred);
    }

    /// Removes all the elements at once, by removing the key. Each counts as a change, under one
    /// `event`. The collection must not have been changed through this guard.
    pub fn remove_all(mut self, event: Event) {
        debug_assert!(self.state != State::Written);
        self.changed(event, self.size());
        self.remove_key();
    }

    #[inline(never)]
    fn store(&mut self) {
        if let Some(value) = self.detached.take() {
            self.place.write(Content::from(value), Ttl::Keep);
        }
    }

    #[inline(never)]
    fn remove_key(&mut self) {
        if self.place.erase() {
            self.place.announce(Event::DEL);
        }
    }
}

impl<T: Variant> Deref for Guard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        if let Some(value) = &self.detached {
            return value;
        }
        let attached = self.place.entry().and_then(Entry::attached);
        attached.and_then(T::of).expect("the guard has checked the type")
    }
}

impl<T: Variant> DerefMut for Guard<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        if self.state == State::Clean {
            self.state = State::Written;
        }
        if let Some(value) = &mut self.detached {
            return value;
        }
        let table = &mut self.place.db.database_mut().table;
        let slot = self.place.slot;
        let attached = slot.and_then(|slot| table.at_mut(slot).attached_mut());
        attached.and_then(T::of_mut).expect("the guard has checked the type")
    }
}

impl<T: Variant> Drop for Guard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.state != State::Written {
            return;
        }
        let value: &T = self;
        let is_void = value.is_void();
        let is_timed = value.next_due().is_some();
        if let Some(before) = self.counted {
            let after = Profile::of_variant(value);
            self.place.db.database_mut().census.change(before, after);
        }
        if is_void {
            self.remove_key();
        } else if self.detached.is_some() {
            self.store();
        } else if let Some(slot) = self.place.slot.filter(|_| is_timed) {
            self.place.db.database_mut().table.note_due(slot);
        }
    }
}
