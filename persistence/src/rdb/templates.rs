//! The hash templates of Redis 8.10: lists of field names that a snapshot gives once, so that its
//! hashes need hold only their values. Such a hash loads as an ordinary one.
//!
//! ```text
//! template = F2 | ID | count | names
//! hash     = a listpack of ID and values, or else: ID | values
//! ```

use std::collections::HashMap;

use object::{Hash, Lifetime, Thresholds};

use super::Fault;
use super::error::ensure;
use super::input::Input;

#[derive(Default)]
pub(super) struct Templates(HashMap<u64, Vec<Vec<u8>>>);

impl Templates {
    pub fn read_template(&mut self, input: &mut Input<'_>) -> Result<(), Fault> {
        let id = input.length()?;
        let names = input.counted(|input| Ok(input.string()?.to_vec()))?;
        ensure(!names.is_empty(), "a hash template has no fields")?;
        ensure(self.0.insert(id, names).is_none(), "two hash templates have the same ID")
    }

    pub fn read_hash(&self, input: &mut Input<'_>, thresholds: &Thresholds) -> Result<Hash, Fault> {
        let names = self.names(Some(input.length()?))?;
        let mut hash = Hash::default();
        hash.reserve(names.len(), thresholds);
        names.iter().try_for_each(|name| add(&mut hash, name, input.string()?, thresholds))?;
        Ok(hash)
    }

    pub fn read_small_hash(
        &self,
        input: &mut Input<'_>,
        thresholds: &Thresholds,
    ) -> Result<Hash, Fault> {
        let listpack = input.listpack()?;
        let mut values = listpack.iter();
        let names = self.names(values.next().and_then(|id| id.integer()?.try_into().ok()))?;
        ensure(listpack.len() == 1 + names.len(), "a hash does not match its template")?;
        let mut hash = Hash::default();
        for (name, value) in names.iter().zip(values) {
            add(&mut hash, name, &value.text(), thresholds)?;
        }
        Ok(hash)
    }

    fn names(&self, id: Option<u64>) -> Result<&[Vec<u8>], Fault> {
        let names = id.and_then(|id| self.0.get(&id));
        Ok(names.ok_or(Fault::Damaged("a hash refers to a template that there is not"))?)
    }
}

fn add(hash: &mut Hash, name: &[u8], value: &[u8], thresholds: &Thresholds) -> Result<(), Fault> {
    let is_new = hash.set(name, value, Lifetime::Endless, thresholds);
    ensure(is_new, "a hash template has a field twice")
}
