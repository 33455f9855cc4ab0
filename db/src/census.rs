//! Counts of a database's values, kept up with each change so that `INFO` need not walk the keys.

use object::{Collection, Type, Value, Variant};

use crate::Stored;

/// One size class for empty values, and one for each power of two.
const CLASSES: usize = 1 + usize::BITS as usize;
/// The row of all the extensions' values, which have no size.
const EXTENSIONS: usize = Type::ALL.len();

/// All that the census knows of one value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Profile {
    /// The place of its type in [`Type::ALL`]. Extensions come after those.
    kind: u8,
    /// The number of bits that the value's size takes.
    class: u8,
    features: Features,
}

/// What a value has that older versions of Redis do not know: a bit for each [`Feature`].
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Features(u8);

/// Something that older versions of Redis do not know, and that decides the version of a snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Feature {
    /// A hash has fields with a TTL.
    FieldTtls,
    /// A stream has a consumer whose last attempt to read got nothing.
    IdleConsumer,
    /// A stream has idempotent IDs.
    Idempotence,
}

const FEATURES: usize = 3;

impl Features {
    #[inline(always)]
    fn of(value: &impl Collection) -> Self {
        let bit = |feature: Feature, has: bool| u8::from(has) << feature as u8;
        let traits = value.traits();
        Self(
            bit(Feature::FieldTtls, value.has_deadlines())
                | bit(Feature::IdleConsumer, traits.has_idle_consumer)
                | bit(Feature::Idempotence, traits.has_idempotence),
        )
    }
}

impl Profile {
    pub const EXTENSION: Self = Self { kind: EXTENSIONS as u8, class: 0, features: Features(0) };

    #[inline(always)]
    pub fn of(stored: Stored<'_>) -> Self {
        match stored {
            Stored::Inline(kind, encoding, bytes) => {
                Self::new(kind, Value::compact_size(kind, encoding, bytes), Features::default())
            }
            Stored::Attached(Value::Hash(hash)) => Self::of_variant(hash),
            Stored::Attached(Value::Stream(stream)) => Self::of_variant(stream),
            Stored::Attached(value) => Self::new(value.kind(), value.size(), Features::default()),
        }
    }

    /// Like [`Self::of`] for a value whose type is known.
    #[inline(always)]
    pub fn of_variant<T: Variant>(value: &T) -> Self {
        Self::new(T::TYPE, value.size(), Features::of(value))
    }

    #[inline(always)]
    fn new(kind: Type, size: usize, features: Features) -> Self {
        Self { kind: kind as u8, class: (usize::BITS - size.leading_zeros()) as u8, features }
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
    sizes: Option<Box<[[usize; CLASSES]; EXTENSIONS + 1]>>,
    /// The number of values with each [`Feature`].
    pub featured: [usize; FEATURES],
}

impl Census {
    /// Counts `keys` more values with this profile.
    #[inline]
    pub fn add(&mut self, profile: Profile, keys: isize) {
        let sizes = self.sizes.get_or_insert_with(|| Box::new([[0; CLASSES]; _]));
        let count = &mut sizes[usize::from(profile.kind)][usize::from(profile.class)];
        *count = count.wrapping_add_signed(keys);
        if profile.features != Features::default() {
            for (bit, count) in self.featured.iter_mut().enumerate() {
                *count =
                    count.wrapping_add_signed(keys * isize::from(profile.features.0 >> bit & 1));
            }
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

    /// The number of extensions' values.
    pub fn extensions(&self) -> usize {
        self.sizes.as_ref().map_or(0, |sizes| sizes[EXTENSIONS][0])
    }

    /// See [`crate::Database::sizes`].
    pub fn sizes(&self, kind: Type) -> impl Iterator<Item = (usize, usize)> {
        let counts = self.sizes.iter().flat_map(move |sizes| sizes[kind as usize]);
        let least_sizes = std::iter::once(0).chain((0..usize::BITS).map(|power| 1 << power));
        least_sizes.zip(counts).filter(|&(_, keys)| keys > 0)
    }
}
