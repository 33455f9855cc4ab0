//! A map by database and key, for blocked and watching clients.

use std::collections::{BTreeMap, HashMap};

use db::DbIndex;

/// A map from a database and a key. A lookup in an empty one hashes nothing.
pub struct KeyMap<T>(BTreeMap<DbIndex, HashMap<Box<[u8]>, T>>);

impl<T> Default for KeyMap<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Default> KeyMap<T> {
    pub fn len(&self) -> usize {
        self.0.values().map(HashMap::len).sum()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn get_mut(&mut self, db: DbIndex, key: &[u8]) -> Option<&mut T> {
        self.0.get_mut(&db)?.get_mut(key)
    }

    pub fn get_or_default(&mut self, db: DbIndex, key: &[u8]) -> &mut T {
        self.0.entry(db).or_default().entry(key.into()).or_default()
    }

    /// Changes a key's value, if it has one, and removes it unless `change` says to keep it.
    pub fn update(&mut self, db: DbIndex, key: &[u8], change: impl FnOnce(&mut T) -> bool) {
        let Some(keys) = self.0.get_mut(&db) else { return };
        if keys.get_mut(key).is_some_and(|value| !change(value)) {
            keys.remove(key);
            if keys.len() < keys.capacity() / 8 {
                keys.shrink_to(2 * keys.len());
            }
        }
        if keys.is_empty() {
            self.0.remove(&db);
        }
    }

    /// The keys of one database.
    pub fn iter_mut(&mut self, db: DbIndex) -> impl Iterator<Item = (&[u8], &mut T)> {
        self.0.get_mut(&db).into_iter().flatten().map(|(key, value)| (&**key, value))
    }
}
