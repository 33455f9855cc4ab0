//! The settings that bound the compact encodings: listpacks, intsets and sparse HyperLogLogs.

use super::syntax::{INT, Integer, Memory};

rows!(THRESHOLDS for thresholds {
    /// The size of a list's listpack nodes: a number of elements, or from -1 to -5 for 4 KB to 64
    /// KB.
    "list-max-listpack-size" | "list-max-ziplist-size" => list_max_listpack_size: i64 = "-2", Integer(-INT - 1, INT), Live;
    /// The most fields in a hash that is encoded as a listpack.
    "hash-max-listpack-entries" | "hash-max-ziplist-entries" => hash_max_listpack_entries: usize = "512", Integer(0, i64::MAX), Live;
    /// The longest field or value in a hash that is encoded as a listpack.
    "hash-max-listpack-value" | "hash-max-ziplist-value" => hash_max_listpack_value: usize = "64", Memory(0, i64::MAX), Live;
    /// The most members in a set that is encoded as an intset.
    "set-max-intset-entries" => set_max_intset_entries: usize = "512", Integer(0, i64::MAX), Live;
    /// The most members in a set that is encoded as a listpack.
    "set-max-listpack-entries" => set_max_listpack_entries: usize = "128", Integer(0, i64::MAX), Live;
    /// The longest member in a set that is encoded as a listpack.
    "set-max-listpack-value" => set_max_listpack_value: usize = "64", Integer(0, i64::MAX), Live;
    /// The most members in a sorted set that is encoded as a listpack.
    "zset-max-listpack-entries" | "zset-max-ziplist-entries" => zset_max_listpack_entries: usize = "128", Integer(0, i64::MAX), Live;
    /// The longest member in a sorted set that is encoded as a listpack.
    "zset-max-listpack-value" | "zset-max-ziplist-value" => zset_max_listpack_value: usize = "64", Memory(0, i64::MAX), Live;
    /// The most entries in a node of a stream; 0 for no limit.
    "stream-node-max-entries" => stream_node_max_entries: usize = "100", Integer(0, i64::MAX), Live;
    /// The most bytes in a node of a stream; 0 for no limit.
    "stream-node-max-bytes" => stream_node_max_bytes: usize = "4096", Memory(0, i64::MAX), Live;
    /// The most bytes of a sparse HyperLogLog.
    "hll-sparse-max-bytes" => hll_sparse_max_bytes: usize = "3000", Memory(0, i64::MAX), Live;
});
