//! Counts of a database's values, kept up with each change so that `INFO` need not walk the keys.

use object::{Type, Value};

use crate::Stored;

/// One size class for empty values, and one for each power of two.
const CLASSES: usize = 1 + usize::BITS as usize;

/// All that the census knows of one value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Profile {
    kind: Type,
    /// The number of bits that the value's size takes.
    class: u8,
    has_field_ttls: bool,
}

impl Profile {
    #[inline(always)]
    pub fn of(stored: Stored<'_>) -> Self {
        let (kind, size, has_field_ttls) = match stored {
            Stored::Inline(kind, encoding, bytes) => {
                (kind, Value::compact_size(kind, encoding, bytes), false)
            }
            Stored::Attached(value) => {
                let is_timed_hash = matches!(value, Value::Hash(_)) && value.next_due().is_some();
                (value.kind(), value.size(), is_timed_hash)
            }
        };
        Self { kind, class: (usize::BITS - size.leading_zeros()) as u8, has_field_ttls }
    }
}

#[derive(Default)]
pub(crate) struct Census {
    /// The number of keys by type and size class. It is made for the first key, since there may be
    /// a million databases.
    sizes: Option<Box<[[usize; CLASSES]; Type::ALL.len()]>>,
    /// The hashes that have fields with a TTL.
    pub timed_hashes: usize,
}

impl Census {
    /// Counts `keys` more values with this profile.
    #[inline]
    pub fn add(&mut self, profile: Profile, keys: isize) {
        let sizes = self.sizes.get_or_insert_with(|| Box::new([[0; CLASSES]; _]));
        let count = &mut sizes[profile.kind as usize][usize::from(profile.class)];
        *count = count.wrapping_add_signed(keys);
        if profile.has_field_ttls {
            self.timed_hashes = self.timed_hashes.wrapping_add_signed(keys);
        }
    }

    /// Accounts for a change to one value.
    #[inline(always)]
    pub fn change(&mut self, before: Profile, after: Profile) {
        if before != after {
            self.add(before, -1);
            self.add(after, 1);
        }
    }

    /// See [`crate::Database::sizes`].
    pub fn sizes(&self, kind: Type) -> impl Iterator<Item = (usize, usize)> {
        let counts = self.sizes.iter().flat_map(move |sizes| sizes[kind as usize]);
        let least_sizes = std::iter::once(0).chain((0..usize::BITS).map(|power| 1 << power));
        least_sizes.zip(counts).filter(|&(_, keys)| keys > 0)
    }
}
