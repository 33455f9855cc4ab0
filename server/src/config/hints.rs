//! Settings of Redis that tune something this server does not have. They are accepted, so that an
//! existing file works, and the log says so once of each that asks for something.

use std::collections::{BTreeMap, BTreeSet};

use super::setting::{Access, Effect, Setting, Words};

/// The values of the hints, which only `CONFIG GET` reads.
#[derive(Clone, Default)]
pub struct Hints {
    values: BTreeMap<&'static str, Vec<u8>>,
    /// Those that have been set to another value than a stock `redis.conf` has.
    given: BTreeSet<&'static str>,
}

impl Hints {
    /// Logs each hint that is given now, and was not in `earlier`.
    pub fn log_new(&self, earlier: &Self) {
        for name in self.given.difference(&earlier.given) {
            log!(Notice, "The setting '{name}' is accepted and has no effect in this server");
        }
    }
}

/// A row is `"name" | "alias" = "default" | "the default of Redis or Valkey, if that is another",`.
macro_rules! hints {
    ($($name:literal $(| $alias:literal)* = $default:literal $(| $stock:literal)?,)*) => {
        pub const HINTS: &[Setting] = &[$(Setting {
            names: &[$name $(, $alias)*],
            default: $default,
            access: Access::Live,
            words: Words::Several,
            effect: Effect::Ignored,
            #[cfg(test)]
            manual: ("", ""),
            read: |config, text| {
                config.hints.values.insert($name, text.to_vec());
                let usual = [$default $(, $stock)?];
                match usual.iter().any(|it| text.eq_ignore_ascii_case(it.as_bytes())) {
                    true => config.hints.given.remove($name),
                    false => config.hints.given.insert($name),
                };
                Ok(())
            },
            show: |config| config.hints.values[$name].clone(),
        }),*];
    };
}

hints! {
    "active-expire-effort" = "1",
    "activerehashing" = "yes",
    "always-show-logo" = "no",
    "aof-rewrite-incremental-fsync" = "yes",
    "crash-log-enabled" = "yes",
    "crash-memcheck-enabled" = "yes",
    "debug-context" = "",
    "dual-channel-replication-enabled" = "no",
    "dynamic-hz" = "yes",
    "enable-debug-assert" = "no",
    "enable-module-command" = "no",
    "events-per-io-thread" = "2",
    "extended-redis-compatibility" = "no",
    "ignore-warnings" = "",
    "io-threads-always-active" = "no",
    "io-threads-do-reads" = "no",
    "key-memory-histograms" = "no",
    "lazyexpire-nested-arbitrary-keys" = "yes",
    "lazyfree-lazy-user-del" = "no" | "yes",
    "list-max-ziplist-entries" = "512",
    "list-max-ziplist-value" = "64",
    "lookahead" = "16",
    "lua-replicate-commands" = "yes",
    "max-new-connections-per-cycle" = "10",
    "max-new-tls-connections-per-cycle" = "1",
    "min-io-threads-avoid-copy-reply" = "7",
    "min-string-size-avoid-copy-reply" = "16384",
    "min-string-size-avoid-copy-reply-threaded" = "65536",
    "mptcp" = "no",
    "prefetch-batch-max-size" = "16",
    "rdb-save-incremental-fsync" = "yes",
    "rdb-version-check" = "strict",
    "rdma-bind" = "",
    "rdma-completion-vector" = "-1",
    "rdma-rx-size" = "1048576",
    "repl-mptcp" = "no",
    "repl-rdb-channel" = "no",
    "replica-full-sync-buffer-limit" = "0",
    "replica-ignore-disk-write-errors" = "yes",
    "replica-lazy-flush" | "slave-lazy-flush" = "yes" | "no",
    "sanitize-dump-payload" = "no",
    "tls-dh-params-file" = "",
    "tls-session-cache-timeout" = "300",
    "use-exit-on-panic" = "no",
    "vset-force-single-threaded-execution" = "no",
    "watchdog-period" = "0",

    // These belong to Valkey's cluster, or to atomic slot migration.
    "cluster-announce-client-ipv4" = "",
    "cluster-announce-client-ipv6" = "",
    "cluster-announce-client-port" = "0",
    "cluster-announce-client-tls-port" = "0",
    "cluster-config-save-behavior" = "sync",
    "cluster-databases" = "1",
    "cluster-slot-migration-handoff-max-lag-bytes" = "1048576",
    "cluster-slot-migration-log-max-len" = "1000",
    "cluster-slot-migration-write-pause-timeout" = "10000",
    "slot-migration-max-failover-repl-bytes" = "0",
}
