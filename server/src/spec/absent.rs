//! The commands of Redis and Valkey that this server lacks. An ACL rule or a `rename-command` line may
//! name them, so that an existing file works; a misspelt name is still an error.

/// Those of search and of time series.
const PREFIXES: &[&str] = &["ft.", "_ft.", "search.", "ts.", "timeseries."];

#[rustfmt::skip]
const NAMES: &[&str] = &[
    "@search", "@timeseries", "@vectorset", "sentinel",
    "vadd", "vcard", "vdim", "vemb", "vgetattr", "vinfo", "vismember", "vlinks", "vrandmember",
    "vrange", "vrem", "vsetattr", "vsim",
    // Valkey's.
    "client|import-source", "cluster|cancelslotmigrations", "cluster|flushslot",
    "cluster|getslotmigrations", "cluster|migrateslots", "clusterscan",
];

/// Whether a name in lower case is that of such a command, subcommand or `@category`. A command may
/// have `|` and a first argument after it.
pub fn is_absent(name: &[u8]) -> bool {
    let command = name.split(|&byte| byte == b'|').next().unwrap_or(name);
    let is_known = NAMES.iter().any(|known| [name, command].contains(&known.as_bytes()))
        || PREFIXES.iter().any(|it| command.len() > it.len() && command.starts_with(it.as_bytes()));
    // It is written back into files.
    is_known && name.iter().all(|it| it.is_ascii_alphanumeric() || b"@._|-".contains(it))
}
