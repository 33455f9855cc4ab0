//! The rows of the settings for the network, the process, security, messaging and the encodings.

use std::io;
use std::path::PathBuf;

use super::notifications::Notifications;
use super::setting::Words;
use super::syntax::{Directory, INT, Integer, List, Memory, Octal, OneOf, Syntax, Text, YesNo};
use super::title::Template;
use crate::support::log::Level;
use crate::support::log_line::{Format, Role, Style, TimeFormat};
use crate::support::oom::{self, Scoring};
use crate::support::supervisor::Supervisor;

const MEGABYTE: i64 = 1 << 20;

settings!(NETWORK for network: Network {
    /// The addresses to listen on. A leading `-` marks one that the machine may lack.
    "bind" => bind: Vec<String> = "* -::*", List, Live;
    /// The address from which it connects to a primary, to other nodes and for `MIGRATE`.
    "bind-source-addr" => source_address: Vec<u8> = "", Text, Live;
    /// The TCP port; 0 for none.
    "port" => port: u16 = "6379", Integer(0, 65535), Live;
    /// The path of a Unix socket to listen on.
    "unixsocket" => unixsocket: Option<PathBuf> = "", Text, Fixed;
    /// The permissions of the Unix socket; 0 leaves them to the umask.
    "unixsocketperm" => unixsocketperm: u32 = "0", Octal, Fixed;
    /// The group of the Unix socket, by name or number. The server's user must be in it.
    "unixsocketgroup" => unixsocketgroup: Vec<u8> = "", Text, Live;
    /// A mark on the sockets of TCP clients, for routing and filtering; 0 for none. It needs
    /// `CAP_NET_ADMIN`.
    "socket-mark-id" => socket_mark: u32 = "0", Integer(0, u32::MAX as i64), Live;
    /// Without a password, accept only connections from this machine.
    "protected-mode" => protected_mode: bool = "yes", YesNo, Live;
    /// The backlog of `listen`: how many connections may wait to be accepted.
    "tcp-backlog" => tcp_backlog: i32 = "511", Integer(0, INT), Fixed;
    /// The idle seconds after which TCP keepalive probes are sent; 0 for never.
    "tcp-keepalive" => tcp_keepalive: u64 = "300", Integer(0, INT), Live;
    /// The seconds after which an idle client is closed; 0 for never.
    "timeout" => timeout: u64 = "0", Integer(0, INT), Live;
    /// The maximum number of connected clients.
    "maxclients" => maxclients: usize = "10000", Integer(1, u32::MAX as i64), Live;
    /// The maximum length of a string, in a request or in the data set.
    "proto-max-bulk-len" => proto_max_bulk_len: usize = "512mb", Memory(MEGABYTE, i64::MAX), Live;
    /// A client whose query buffer exceeds this is closed.
    "client-query-buffer-limit" => client_query_buffer_limit: usize = "1gb", Memory(MEGABYTE, i64::MAX), Live;
});

settings!(GENERAL for general: General {
    /// The number of databases.
    "databases" => databases: u32 = "16", Integer(1, 1 << 20), Fixed;
    /// The working directory, which holds the RDB file and the AOF.
    "dir" => dir: PathBuf = ".", Directory, Protected;
    /// How many times a second the cron runs, from 1 to 500.
    "hz" => configured_hz: u32 = "10", Integer(0, INT), Live;
    /// The lowest level that is logged.
    "loglevel" => loglevel: Level = "notice", LEVELS, Live;
    /// The form of a line in the log: `legacy` as in Redis, `logfmt` or `json`.
    "log-format" => log_format: Format = "legacy", LOG_FORMATS, Live;
    /// The form of its time: `legacy`, `iso8601` or `milliseconds`.
    "log-timestamp-format" => log_time_format: TimeFormat = "legacy", TIME_FORMATS, Live;
    /// The log file; standard output if empty.
    "logfile" => logfile: Option<PathBuf> = "", Text, Fixed;
    /// Whether the log shows `*redacted*` for keys, values and the names of clients and users.
    "hide-user-data-from-log" => hides_user_data: bool = "no", YesNo, Live;
    /// Whether the log also goes to syslog.
    "syslog-enabled" => syslog: bool = "no", YesNo, Fixed;
    /// The server's name in syslog.
    "syslog-ident" => syslog_ident: Vec<u8> = "redis", Text, Fixed;
    /// The syslog facility: `user`, or `local0` to `local7`.
    "syslog-facility" => syslog_facility: u8 = "local0", FACILITIES, Fixed;
    /// Whether the server goes into the background, unless it is supervised. Its `pidfile` is then
    /// `/var/run/redis.pid` unless set.
    "daemonize" => daemonize: bool = "no", YesNo, Fixed;
    /// The supervisor that is notified when the server is ready: `no`, `systemd`, `upstart`, or
    /// `auto` to detect it.
    "supervised" => supervisor: Supervisor = "no", SUPERVISORS, Fixed;
    /// A file that holds the process ID while the server runs.
    "pidfile" => pidfile: Option<PathBuf> = "", Text, Fixed;
    /// Whether the process tells the kernel's OOM killer its worth: `no`, `absolute`, or `yes` (also
    /// `relative`) to add to the score that it has started with.
    "oom-score-adj" => oom_scoring: Scoring = "no", SCORINGS, Live;
    /// The scores of a primary, a replica and a forked child. The highest is killed first.
    "oom-score-adj-values" => oom_scores: [i16; 3] = "0 200 800", Scores, Live;
    /// A name for where the server stands, which `INFO` and `HELLO` give to Valkey's clients.
    "availability-zone" => zone: Vec<u8> = "", Text, Live;
    /// Whether `ps` shows a title in place of the command line, which may hold passwords.
    "set-proc-title" => set_title: bool = "yes", YesNo, Live;
    /// That title, with any of `{title}`, `{listen-addr}`, `{server-mode}`, `{port}`, `{tls-port}`,
    /// `{unixsocket}` and `{config-file}`.
    "proc-title-template" => title_template: Vec<u8> = "{title} {listen-addr} {server-mode}", Template, Live;
});

impl General {
    pub fn log_style(&self) -> Style {
        Style(self.log_format, self.log_time_format)
    }

    /// Applies `oom-score-adj`, and logs a failure.
    pub fn adjust_oom_score(&self, role: Role) -> io::Result<()> {
        oom::adjust(self.oom_scoring, self.oom_scores, role)
            .inspect_err(|error| log!(Warning, "Unable to write oom_score_adj: {error}"))
    }

    pub fn hz(&self) -> u32 {
        self.configured_hz.clamp(1, 500)
    }
}

const SCORINGS: OneOf<Scoring> = OneOf(&[
    ("no", Scoring::Inherited),
    ("yes", Scoring::Relative),
    ("relative", Scoring::Relative),
    ("absolute", Scoring::Absolute),
]);

struct Scores;

impl Syntax<[i16; 3]> for Scores {
    const WORDS: Words = Words::Several;

    fn read(&self, text: &[u8], value: &mut [i16; 3]) -> Result<(), String> {
        let text = String::from_utf8_lossy(text);
        let score = |word: &str| word.parse().ok().filter(|it| (-2000..=2000).contains(it));
        let scores = Option::<Vec<_>>::from_iter(text.split_whitespace().map(score))
            .ok_or("Invalid oom-score-adj-values, elements must be between -2000 and 2000.")?;
        *value = scores.try_into().or(Err("wrong number of arguments"))?;
        Ok(())
    }

    fn show(&self, value: &[i16; 3]) -> Vec<u8> {
        value.map(|score| score.to_string()).join(" ").into()
    }
}

const SUPERVISORS: OneOf<Supervisor> = OneOf(&[
    ("upstart", Supervisor::Upstart),
    ("systemd", Supervisor::Systemd),
    ("auto", Supervisor::Any),
    ("no", Supervisor::None),
]);

const FACILITIES: OneOf<u8> = OneOf(&[
    ("user", 1),
    ("local0", 16),
    ("local1", 17),
    ("local2", 18),
    ("local3", 19),
    ("local4", 20),
    ("local5", 21),
    ("local6", 22),
    ("local7", 23),
]);

const LEVELS: OneOf<Level> = OneOf(&[
    ("debug", Level::Debug),
    ("verbose", Level::Verbose),
    ("notice", Level::Notice),
    ("warning", Level::Warning),
    ("nothing", Level::Nothing),
]);

const LOG_FORMATS: OneOf<Format> =
    OneOf(&[("legacy", Format::Legacy), ("logfmt", Format::Logfmt), ("json", Format::Json)]);

const TIME_FORMATS: OneOf<TimeFormat> = OneOf(&[
    ("legacy", TimeFormat::Legacy),
    ("iso8601", TimeFormat::Iso8601),
    ("milliseconds", TimeFormat::UnixMillis),
]);

settings!(SECURITY for security: Security {
    /// The password of the default user.
    "requirepass" => requirepass: Vec<u8> = "", Text, Live;
    /// An ACL file, in place of `user` lines.
    "aclfile" => aclfile: Option<PathBuf> = "", Text, Fixed;
    /// Whether a new user starts with every channel (`allchannels`) or with none.
    "acl-pubsub-default" => all_channels: bool = "resetchannels", OneOf(&[("allchannels", true), ("resetchannels", false)]), Live;
    /// The most entries in `ACL LOG`.
    "acllog-max-len" => acllog_max_len: usize = "128", Integer(0, i64::MAX), Live;
    /// Who may change the settings that decide where files are written.
    "enable-protected-configs" => protected_configs: Permission = "no", PERMISSIONS, Fixed;
    /// Who may use `DEBUG`.
    "enable-debug-command" => debug_command: Permission = "no", PERMISSIONS, Fixed;
});

/// Which connections may do something dangerous.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Permission {
    #[default]
    Nobody,
    Local,
    Everybody,
}

impl Permission {
    pub fn covers(self, is_local: impl FnOnce() -> bool) -> bool {
        self == Self::Everybody || (self == Self::Local && is_local())
    }
}

const PERMISSIONS: OneOf<Permission> = OneOf(&[
    ("no", Permission::Nobody),
    ("yes", Permission::Everybody),
    ("local", Permission::Local),
]);

settings!(MESSAGING for messaging: Messaging {
    /// The classes of keyspace notifications to publish, as letters.
    "notify-keyspace-events" => notifications: Notifications = "", EventLetters, Live;
    /// The maximum number of keys in the tracking table of client-side caching; 0 for no limit.
    "tracking-table-max-keys" => tracking_table_max_keys: usize = "1000000", Integer(0, i64::MAX), Live;
});

struct EventLetters;

impl Syntax<Notifications> for EventLetters {
    fn read(&self, text: &[u8], value: &mut Notifications) -> Result<(), String> {
        *value = Notifications::parse(text)
            .ok_or("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")?;
        Ok(())
    }

    fn show(&self, value: &Notifications) -> Vec<u8> {
        value.letters()
    }
}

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
