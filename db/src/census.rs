//! Counts of a database's values, kept up with each change so that `INFO` need not walk the keys.

use object::{Type, Value, Variant};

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
        match stored {
            Stored::Inline(kind, encoding, bytes) => {
                Self::new(kind, Value::compact_size(kind, encoding, bytes), false)
            }
            Stored::Attached(Value::Hash(hash)) => Self::of_variant(hash),
            Stored::Attached(value) => Self::new(value.kind(), value.size(), false),
        }
    }

    /// Like [`Self::of`] for a value whose type is known.
    #[inline(always)]
    pub fn of_variant<T: Variant>(value: &T) -> Self {
        Self::new(T::TYPE, value.size(), T::TYPE == Type::Hash && value.next_due().is_some())
    }

    #[inline(always)]
    fn new(kind: Type, size: usize, has_field_ttls: bool) -> Self {
        Self { kind, class: (usize::BITS - size.leading_zeros()) as u8, has_field_ttls }
    }

    /// Whether two sizes have the same highest bit.
    #[inline(always)]
    pub fn is_same_class(one: usize, other: usize) -> bool {
        one ^ other <= one & other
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

    /// Accounts for a key that gets another value.
    #[inline(never)]
    pub fn replace(&mut self, old: Stored<'_>, new: Stored<'_>) {
        self.change(Profile::of(old), Profile::of(new));
    }

    /// See [`crate::Database::sizes`].
    pub fn sizes(&self, kind: Type) -> impl Iterator<Item = (usize, usize)> {
        let counts = self.sizes.iter().flat_map(move |sizes| sizes[kind as usize]);
        let least_sizes = std::iter::once(0).chain((0..usize::BITS).map(|power| 1 << power));
        least_sizes.zip(counts).filter(|&(_, keys)| keys > 0)
    }
}
