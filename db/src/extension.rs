//! Reading and changing the values of [`object::extension`].

use object::extension::{Body, Extension};

use crate::content::Attachment;
use crate::{Database, Db, Entry, Event, Place, WrongType};

impl Entry {
    /// The value, if it is a `T`.
    #[inline]
    pub fn body<T: Body>(&self) -> Result<&T, WrongType> {
        self.extension().and_then(Extension::get).ok_or(WrongType)
    }
}

impl Db<'_> {
    /// Looks up a `T`.
    #[inline]
    pub fn body<T: Body>(&mut self, key: &[u8]) -> Result<Option<&T>, WrongType> {
        self.get(key).map(Entry::body).transpose()
    }
}

impl Place<'_> {
    /// The key's `T`, to change. Report a change with [`Self::changed`].
    #[inline]
    pub fn body_mut<T: Body>(&mut self) -> Result<Option<&mut T>, WrongType> {
        let Some(slot) = self.slot else { return Ok(None) };
        let value = self.db.database_mut().table.at_mut(slot).extension_mut();
        value.and_then(Extension::get_mut).map(Some).ok_or(WrongType)
    }

    /// Creates the key, or gives it another value and leaves its TTL. Report that with
    /// [`Self::changed`].
    pub fn set_body(&mut self, body: impl Body) {
        let value = Extension::new(body);
        let Some(slot) = self.slot else {
            let stamp = self.db.keyspace.usage.first(self.db.now());
            let entry = Entry::attaching(self.key, Attachment::Extension(value), None, stamp);
            self.slot = Some(self.db.database_mut().insert(self.hash, entry));
            return self.announce(Event::NEW);
        };
        let Database { table, census, .. } = self.db.database_mut();
        let old = table.at_mut(slot).set_extension(value, census);
        self.db.keyspace.discard(old);
    }
}
