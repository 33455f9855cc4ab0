//! The hints for cluster-aware clients that several commands share: where to send a request, and
//! how to make one reply of many.

/// Send it to every node; all must succeed.
pub const ALL_NODES: &[&str] = &["request_policy:all_nodes", "response_policy:all_succeeded"];
/// Send it to every primary; all must succeed.
pub const ALL_SHARDS: &[&str] = &["request_policy:all_shards", "response_policy:all_succeeded"];
/// Send it to every primary; one must succeed.
pub const ANY_SHARD: &[&str] = &["request_policy:all_shards", "response_policy:one_succeeded"];
/// Every primary gives a report of its own.
pub const REPORT_PER_SHARD: &[&str] =
    &["nondeterministic_output", "request_policy:all_shards", "response_policy:special"];
/// Send each key to its primary, and add up the replies.
pub const SUM_OVER_KEYS: &[&str] = &["request_policy:multi_shard", "response_policy:agg_sum"];
/// The same data may give another reply.
pub const VARIES: &[&str] = &["nondeterministic_output"];
/// The same data may give the same elements in another order.
pub const UNORDERED: &[&str] = &["nondeterministic_output_order"];
