//! The rows of the settings for replication.

use std::fmt;
use std::time::Duration;

use super::setting::Words;
use super::syntax::{INT, Integer, Memory, OneOf, Syntax, Text, Time, YesNo};

settings!(REPLICATION for replication: Replication {
    /// The host and port of the primary to replicate. The command REPLICAOF changes it.
    "replicaof" | "slaveof" => primary: Option<Address> = "", HostAndPort, Fixed;
    /// The password with which a replica authenticates to its primary.
    "masterauth" | "primaryauth" => password: Vec<u8> = "", Text, Live;
    /// The user as whom a replica authenticates, if not the default one.
    "masteruser" | "primaryuser" => user: Vec<u8> = "", Text, Live;
    /// Whether a replica answers reads while its link is down.
    "replica-serve-stale-data" | "slave-serve-stale-data" => serve_stale: bool = "yes", YesNo, Live;
    /// Whether a replica refuses its own clients' writes.
    "replica-read-only" | "slave-read-only" => read_only: bool = "yes", YesNo, Live;
    /// Whether a replica leaves eviction to its primary.
    "replica-ignore-maxmemory" | "slave-ignore-maxmemory" => ignore_maxmemory: bool = "yes", YesNo, Live;
    /// Sentinel promotes the replica with the lowest number, and never one with 0.
    "replica-priority" | "slave-priority" => priority: u32 = "100", Integer(0, INT), Live;
    /// Whether Sentinel tells its clients of this replica.
    "replica-announced" => announced: bool = "yes", YesNo, Live;
    /// The address under which the primary lists this replica, if not the one it connects from.
    "replica-announce-ip" | "slave-announce-ip" => announce_host: Vec<u8> = "", Text, Live;
    /// The port under which the primary lists this replica, if not the one it listens on.
    "replica-announce-port" | "slave-announce-port" => announce_port: u16 = "0", Integer(0, 65535), Live;
    /// Whether a full sync goes straight to the sockets, rather than through the RDB file.
    "repl-diskless-sync" => diskless_sync: bool = "yes", YesNo, Live;
    /// The seconds for which a diskless sync waits for more replicas to join it.
    "repl-diskless-sync-delay" => diskless_delay: Duration = "5", Time::seconds(0, INT), Live;
    /// A diskless sync starts at once when this many replicas wait; 0 always waits out the delay.
    "repl-diskless-sync-max-replicas" => diskless_quorum: usize = "0", Integer(0, INT), Live;
    /// When a replica loads a full sync from the socket, rather than through the RDB file: disabled,
    /// on-empty-db, swapdb (beside its old data), or flushdb or flush-before-load (after dropping that).
    "repl-diskless-load" => diskless_load: DisklessLoad = "disabled", DISKLESS_LOADS, Live;
    /// The seconds between a primary's pings to its replicas.
    "repl-ping-replica-period" | "repl-ping-slave-period" => ping_period: Duration = "10", Time::seconds(1, INT), Live;
    /// The seconds of silence after which either side closes a replication link.
    "repl-timeout" => timeout: Duration = "60", Time::seconds(1, INT), Live;
    /// Whether `TCP_NODELAY` is off on replicas' sockets, which trades latency for fewer packets.
    "repl-disable-tcp-nodelay" => delay_packets: bool = "no", YesNo, Live;
    /// The size of the replication backlog, which lets a replica reconnect with a partial resync.
    "repl-backlog-size" => backlog_size: usize = "1mb", Memory(1, i64::MAX), Live;
    /// The seconds after its last replica has gone at which a primary frees the backlog; 0 for
    /// never.
    "repl-backlog-ttl" => backlog_ttl: Duration = "3600", Time::seconds(0, INT), Live;
    /// Writes are rejected while there are fewer good replicas than this.
    "min-replicas-to-write" | "min-slaves-to-write" => min_replicas: usize = "0", Integer(0, INT), Live;
    /// The seconds for which a replica may be silent, or leave a write unacknowledged, and still
    /// count as good.
    "min-replicas-max-lag" | "min-slaves-max-lag" => max_lag: Duration = "10", Time::seconds(0, INT), Live;
    /// The seconds for which a shutdown waits for replicas to catch up.
    "shutdown-timeout" => shutdown_timeout: Duration = "10", Time::seconds(0, INT), Live;
    /// Whether a replica exits when a command of its primary fails. If not, it takes a full sync,
    /// unless its own writes can be the cause.
    "propagation-error-behavior" => on_error: OnError = "ignore", ON_ERRORS, Live;
});

/// Where a server listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

impl Address {
    /// Replaces the characters that could break a line of `INFO` or of the log. No real host name
    /// has any.
    pub fn new(host: &[u8], port: u16) -> Self {
        let safe = |&byte: &u8| match byte.is_ascii_graphic() && byte != b',' {
            true => char::from(byte),
            false => '?',
        };
        Self { host: host.iter().map(safe).collect(), port }
    }

    pub fn is(&self, other: &Self) -> bool {
        self.port == other.port && self.host.eq_ignore_ascii_case(&other.host)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

struct HostAndPort;

impl Syntax<Option<Address>> for HostAndPort {
    const WORDS: Words = Words::Several;

    fn read(&self, text: &[u8], value: &mut Option<Address>) -> Result<(), String> {
        *value = match text.split(|&byte| byte == b' ').collect::<Vec<_>>()[..] {
            _ if text.is_empty() || text.eq_ignore_ascii_case(b"no one") => None,
            [host, digits] => {
                let mut port = 0;
                Integer(0, 65535).read(digits, &mut port).or(Err("Invalid master port"))?;
                Some(Address::new(host, port))
            }
            _ => return Err("wrong number of arguments".into()),
        };
        Ok(())
    }

    fn show(&self, value: &Option<Address>) -> Vec<u8> {
        value.as_ref().map_or(Vec::new(), |it| format!("{} {}", it.host, it.port).into())
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum DisklessLoad {
    #[default]
    Never,
    WhenEmpty,
    /// Always, beside the old data. That is served meanwhile if it has the same replication ID.
    Swap,
    /// Always, after the old data has been dropped.
    Flush,
    /// The same under Valkey's name, which a rewritten configuration keeps.
    FlushBeforeLoad,
}

const DISKLESS_LOADS: OneOf<DisklessLoad> = OneOf(&[
    ("disabled", DisklessLoad::Never),
    ("on-empty-db", DisklessLoad::WhenEmpty),
    ("swapdb", DisklessLoad::Swap),
    ("flushdb", DisklessLoad::Flush),
    ("flush-before-load", DisklessLoad::FlushBeforeLoad),
]);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum OnError {
    #[default]
    Ignore,
    Exit,
    /// On a writable replica, its own clients may be the cause.
    ExitIfReadOnly,
}

const ON_ERRORS: OneOf<OnError> = OneOf(&[
    ("ignore", OnError::Ignore),
    ("panic", OnError::Exit),
    ("panic-on-replicas", OnError::ExitIfReadOnly),
]);
