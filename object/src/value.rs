//! A value of any type, and what the keyspace needs to know of each.

use crate::set::intset;
use crate::stream::Traits;
use crate::table::{Fetch, KeyHash};
use crate::{Encoding, Hash, List, Set, SharedString, SortedSet, Stream, listpack};

/// The type of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "these are Redis's types")]
pub enum Type {
    String,
    List,
    Set,
    SortedSet,
    Hash,
    Stream,
}

impl Type {
    /// Every type, in the order of declaration.
    pub const ALL: [Self; 6] =
        [Self::String, Self::List, Self::Set, Self::SortedSet, Self::Hash, Self::Stream];

    /// The name that `TYPE` gives.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Hash => "hash",
            Self::Stream => "stream",
        }
    }
}

/// What every value type offers the keyspace. A string counts as a collection of bytes.
///
/// Keep an implementation within five words, by boxing its large encoding: a [`Value`] is as big
/// as the biggest.
pub trait Collection: Default + Clone {
    /// The encoding in use.
    fn encoding(&self) -> Encoding;

    /// Whether a key that holds this value ceases to exist, as one with an empty list does.
    fn is_void(&self) -> bool;

    /// The number of elements. A type that does not count them gives 0.
    fn size(&self) -> usize {
        0
    }

    /// The bytes held on the heap, judged from `samples` elements, or from all if that is 0.
    fn memory(&self, samples: usize) -> usize;

    /// About how many allocations dropping the value frees.
    fn allocations(&self) -> usize;

    /// The whole value as one run of bytes, if it is an intset or a listpack without expiry times.
    /// The keyspace stores a short run beside its key, and drops the value. For a hash these are
    /// not the bytes of an RDB file: see [`Hash::to_listpack`].
    fn compact(&self) -> Option<&[u8]> {
        None
    }

    /// The value back from the `encoding` and the `bytes` that [`Self::compact`] gave. This runs
    /// on each access to such a value, so it checks nothing.
    fn from_compact(encoding: Encoding, _bytes: Vec<u8>) -> Self {
        unreachable!("{encoding:?} is not a compact form of this type")
    }

    /// A time before which no element expires, if any has a TTL.
    fn next_due(&self) -> Option<i64> {
        None
    }

    /// Whether any element has a TTL. [`Self::next_due`] may outlast the last one.
    fn has_deadlines(&self) -> bool {
        false
    }

    /// What a stream has that older versions of Redis do not know. It takes no walk to tell.
    fn traits(&self) -> Traits {
        Traits::default()
    }

    /// The hash of `member`, if the value has a table to find it in.
    fn hash_member(&self, _member: &[u8]) -> Option<KeyHash> {
        None
    }

    /// Starts loading the member for which [`Self::hash_member`] gave `hash`.
    fn prefetch_hashed(&self, _hash: KeyHash, _step: Fetch) {}

    /// Hashes `member`, and takes one step of loading it. A caller of both steps can hash it once.
    fn prefetch(&self, member: &[u8], step: Fetch) {
        if let Some(hash) = self.hash_member(member) {
            self.prefetch_hashed(hash, step);
        }
    }
}

/// A type that a [`Value`] can hold.
pub trait Variant: Collection + Into<Value> {
    /// Which one.
    const TYPE: Type;

    /// The value, if it has this type.
    fn of(value: &Value) -> Option<&Self>;

    /// The value, if it has this type.
    fn of_mut(value: &mut Value) -> Option<&mut Self>;
}

macro_rules! values {
    ($($variant:ident($inner:ty),)*) => {
        /// A value of any type.
        #[derive(Clone)]
        #[allow(missing_docs, reason = "these are Redis's types")]
        pub enum Value {
            $($variant($inner),)*
        }

        impl Value {
            /// The value's type.
            #[inline]
            pub fn kind(&self) -> Type {
                match self { $(Self::$variant(_) => Type::$variant,)* }
            }

            /// See [`Collection::encoding`].
            pub fn encoding(&self) -> Encoding {
                match self { $(Self::$variant(inner) => inner.encoding(),)* }
            }

            /// See [`Collection::is_void`].
            pub fn is_void(&self) -> bool {
                match self { $(Self::$variant(inner) => inner.is_void(),)* }
            }

            /// See [`Collection::size`].
            #[inline]
            pub fn size(&self) -> usize {
                match self { $(Self::$variant(inner) => inner.size(),)* }
            }

            /// See [`Collection::memory`].
            pub fn memory(&self, samples: usize) -> usize {
                match self { $(Self::$variant(inner) => inner.memory(samples),)* }
            }

            /// See [`Collection::allocations`].
            pub fn allocations(&self) -> usize {
                match self { $(Self::$variant(inner) => inner.allocations(),)* }
            }

            /// See [`Collection::compact`].
            pub fn compact(&self) -> Option<&[u8]> {
                match self { $(Self::$variant(inner) => inner.compact(),)* }
            }

            /// See [`Collection::from_compact`].
            pub fn from_compact(kind: Type, encoding: Encoding, bytes: Vec<u8>) -> Self {
                match kind {
                    $(Type::$variant => Self::$variant(<$inner>::from_compact(encoding, bytes)),)*
                }
            }

            /// See [`Collection::hash_member`].
            #[inline]
            pub fn hash_member(&self, member: &[u8]) -> Option<KeyHash> {
                match self { $(Self::$variant(inner) => inner.hash_member(member),)* }
            }

            /// See [`Collection::prefetch_hashed`].
            #[inline]
            pub fn prefetch_hashed(&self, hash: KeyHash, step: Fetch) {
                match self { $(Self::$variant(inner) => inner.prefetch_hashed(hash, step),)* }
            }

            /// See [`Collection::prefetch`].
            #[inline]
            pub fn prefetch(&self, member: &[u8], step: Fetch) {
                match self { $(Self::$variant(inner) => inner.prefetch(member, step),)* }
            }

            /// See [`Collection::next_due`].
            #[inline]
            pub fn next_due(&self) -> Option<i64> {
                match self { $(Self::$variant(inner) => inner.next_due(),)* }
            }
        }

        $(impl From<$inner> for Value {
            #[inline]
            fn from(inner: $inner) -> Self {
                Self::$variant(inner)
            }
        }

        impl Variant for $inner {
            const TYPE: Type = Type::$variant;

            #[inline]
            fn of(value: &Value) -> Option<&Self> {
                if let Value::$variant(inner) = value { Some(inner) } else { None }
            }

            #[inline]
            fn of_mut(value: &mut Value) -> Option<&mut Self> {
                if let Value::$variant(inner) = value { Some(inner) } else { None }
            }
        })*
    };
}

values! {
    String(SharedString),
    SortedSet(SortedSet),
    List(List),
    Set(Set),
    Hash(Hash),
    Stream(Stream),
}

macro_rules! each_type {
    ($value:expr, $inner:ident => $body:expr) => {
        match $value {
            Value::String($inner) => $body,
            Value::List($inner) => $body,
            Value::Set($inner) => $body,
            Value::SortedSet($inner) => $body,
            Value::Hash($inner) => $body,
            Value::Stream($inner) => $body,
        }
    };
}
pub(crate) use each_type;

impl Value {
    /// The [`Self::size`] of the value that [`Self::from_compact`] would make. It reads only the
    /// header, which counts up to 65,535 entries of a listpack.
    #[inline]
    pub fn compact_size(kind: Type, encoding: Encoding, bytes: &[u8]) -> usize {
        match (kind, encoding) {
            (Type::String, _) => bytes.len(),
            (_, Encoding::Intset) => intset::count_in(bytes) as usize,
            (Type::Hash | Type::SortedSet, _) => usize::from(listpack::count_in(bytes) / 2),
            _ => listpack::count_in(bytes).into(),
        }
    }

    /// Whether it finds its members through a hash table.
    #[inline]
    pub fn has_table(&self) -> bool {
        matches!(self.encoding(), Encoding::Hashtable | Encoding::Skiplist)
    }
}
