//! The commands of Redis and Valkey that this server lacks. An ACL rule or a `rename-command` line may
//! name them, so that an existing file works; a misspelt name is still an error.

/// Those of search, of time series and of Sentinel.
const PREFIXES: &[&str] = &["ft.", "_ft.", "search.", "ts.", "timeseries.", "sentinel|"];

#[rustfmt::skip]
const NAMES: &[&str] = &[
    "@search", "@timeseries", "@vectorset", "sentinel",
    "vadd", "vcard", "vdim", "vemb", "vgetattr", "vinfo", "vismember", "vlinks", "vrandmember",
    "vrange", "vrem", "vsetattr", "vsim",
    // Valkey's.
    "client|import-source", "cluster|cancelslotmigrations", "cluster|flushslot",
    "cluster|getslotmigrations", "cluster|migrateslots", "clusterscan",
];

/// Whether a name in lower case is that of such a command, subcommand or `@category`.
pub fn is_absent(name: &[u8]) -> bool {
    let is_member = |prefix: &&str| {
        let is_name =
            |rest: &[u8]| rest.iter().all(|it| it.is_ascii_alphanumeric() || b"_|-".contains(it));
        name.strip_prefix(prefix.as_bytes()).is_some_and(|rest| !rest.is_empty() && is_name(rest))
    };
    NAMES.iter().any(|known| known.as_bytes() == name) || PREFIXES.iter().any(is_member)
}
