//! Digests of data that do not depend on its encoding, for `DEBUG DIGEST`. They compare two servers
//! of this kind, and differ from Redis's. Of a TTL, only its presence counts.

use std::fmt;

use db::{Entry, Keyspace};
use object::Value;
use object::extension::{Extension, Field};
use object::stream::Id;
use sha2::{Digest as _, Sha256};

/// All zeros stands for no data.
#[derive(Clone, Copy, Default)]
pub struct Digest([u8; 20]);

impl Digest {
    fn of(parts: &[&[u8]]) -> Self {
        let mut hasher = Sha256::new();
        for part in parts {
            hasher.update((part.len() as u64).to_le_bytes());
            hasher.update(part);
        }
        let hash = hasher.finalize();
        Self(std::array::from_fn(|index| hash[index]))
    }

    /// Joins digests whose order matters.
    fn sequence(digests: impl Iterator<Item = Self>) -> Self {
        digests.fold(Self::default(), |all, next| Self::of(&[&all.0, &next.0]))
    }

    /// Joins distinct digests whose order does not matter.
    fn bag(digests: impl Iterator<Item = Self>) -> Self {
        digests.fold(Self::default(), |all, next| {
            Self(std::array::from_fn(|at| all.0[at] ^ next.0[at]))
        })
    }

    pub fn of_keyspace(keyspace: &Keyspace) -> Self {
        Self::bag(keyspace.indexes().flat_map(|index| {
            let number = (index.number() as u64).to_le_bytes();
            let entries = keyspace.database(index).table().iter();
            entries.map(move |entry| Self::of(&[&number, entry.key(), &Self::of_value(entry).0]))
        }))
    }

    pub fn of_value(entry: &Entry) -> Self {
        let contents = entry.extension().map_or_else(|| Self::of_core(entry), Self::of_extension);
        Self::of(&[entry.type_name().as_bytes(), &contents.0, &[entry.deadline().is_some().into()]])
    }

    /// A string counts the same whether it comes whole or in pieces.
    fn of_extension(value: &Extension) -> Self {
        let mut hasher = Sha256::new();
        value.image_for_digest().read_all(|field| match field {
            Field::Unsigned(number) => hasher.update(number.to_le_bytes()),
            Field::Double(number) => hasher.update(number.to_le_bytes()),
            Field::String(bytes) | Field::Piece(bytes) => hasher.update(bytes),
            _ => {}
        });
        Self::of(&[&hasher.finalize()])
    }

    fn of_core(entry: &Entry) -> Self {
        match &*entry.value() {
            Value::String(string) => Self::of(&[string]),
            Value::List(list) => {
                Self::sequence(list.for_iterating().iter().map(|it| Self::of(&[&it.text()])))
            }
            Value::Set(set) => Self::bag(set.iter().map(|it| Self::of(&[&it.text()]))),
            Value::SortedSet(set) => Self::bag(set.iter().map(|entry| {
                // Adding zero makes a negative zero positive, as the compact encoding does.
                Self::of(&[&entry.member(), &(entry.score() + 0.0).to_le_bytes()])
            })),
            Value::Hash(hash) => Self::bag(hash.iter().map(|field| {
                Self::of(&[
                    &field.name.text(),
                    &field.value.text(),
                    &[field.deadline.is_some().into()],
                ])
            })),
            Value::Stream(stream) => {
                Self::sequence(stream.log().range(Id::MIN..=Id::MAX).map(|entry| {
                    let pairs = entry
                        .pairs()
                        .map(|(field, value)| Self::of(&[&field.text(), &value.text()]));
                    Self::of(&[&entry.id.to_bytes(), &Self::sequence(pairs).0])
                }))
            }
        }
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}
