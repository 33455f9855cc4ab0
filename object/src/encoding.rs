//! The names of the encodings, and the sizes at which a value leaves its compact one.

/// How a value is stored, under the name that `OBJECT ENCODING` gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// A string that spells an integer.
    Int,
    /// A short string.
    Embstr,
    /// A long string, or one that was changed in place.
    Raw,
    /// A small list, hash, set or sorted set.
    Listpack,
    /// A small hash whose fields may have TTLs.
    ListpackEx,
    /// A small set of integers.
    Intset,
    /// A big list: a deque of listpacks.
    Quicklist,
    /// A big hash or set.
    Hashtable,
    /// A big sorted set. Clients know it by this name, though here it is a B+ tree.
    Skiplist,
    /// A stream.
    Stream,
}

impl Encoding {
    /// The name that clients see.
    pub fn name(self) -> &'static str {
        match self {
            Self::Int => "int",
            Self::Embstr => "embstr",
            Self::Raw => "raw",
            Self::Listpack => "listpack",
            Self::ListpackEx => "listpackex",
            Self::Intset => "intset",
            Self::Quicklist => "quicklist",
            Self::Hashtable => "hashtable",
            Self::Skiplist => "skiplist",
            Self::Stream => "stream",
        }
    }
}

/// The limits of the compact encodings. Each field is the Redis setting of that name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields are named after their settings")]
pub struct Thresholds {
    /// Elements to a listpack if positive; from -1 to -5, a size from 4 KB to 64 KB.
    pub list_max_listpack_size: i64,
    /// No setting, but `DEBUG QUICKLIST-PACKED-THRESHOLD`: an element of a big list that has this
    /// many bytes stays out of the listpacks.
    pub list_packed_threshold: usize,
    pub hash_max_listpack_entries: usize,
    pub hash_max_listpack_value: usize,
    pub set_max_intset_entries: usize,
    pub set_max_listpack_entries: usize,
    pub set_max_listpack_value: usize,
    pub zset_max_listpack_entries: usize,
    pub zset_max_listpack_value: usize,
    pub stream_node_max_entries: usize,
    pub stream_node_max_bytes: usize,
    pub hll_sparse_max_bytes: usize,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self {
            list_max_listpack_size: -2,
            list_packed_threshold: usize::MAX,
            hash_max_listpack_entries: 512,
            hash_max_listpack_value: 64,
            set_max_intset_entries: 512,
            set_max_listpack_entries: 128,
            set_max_listpack_value: 64,
            zset_max_listpack_entries: 128,
            zset_max_listpack_value: 64,
            stream_node_max_entries: 100,
            stream_node_max_bytes: 4096,
            hll_sparse_max_bytes: 3000,
        }
    }
}
