//! The rows of the settings for snapshots and the append-only file.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use ::persistence::rdb::Target;

use super::setting::Words;
use super::shutdown::{OptionList, ShutdownOptions};
use super::syntax::{INT, Integer, Memory, OneOf, Syntax, YesNo};

settings!(SNAPSHOTS for snapshots: Snapshots {
    /// Save points, as pairs of seconds and changes: an RDB snapshot is saved once both numbers of
    /// any pair are reached.
    "save" => points: Vec<SavePoint> = "3600 1 300 100 60 10000", SavePoints, Live;
    /// The name of the RDB file. If it is empty, none is loaded, and saving fails.
    "dbfilename" => file_name: OsString = "dump.rdb", FileName("dbfilename"), Protected;
    /// Whether writes are refused while there are save points and saving fails.
    "stop-writes-on-bgsave-error" => stop_writes: bool = "yes", YesNo, Live;
    /// Whether strings are compressed in RDB files and in the payloads of DUMP.
    "rdbcompression" => compression: bool = "yes", YesNo, Live;
    /// Whether RDB files get a checksum. One that a file has is always verified.
    "rdbchecksum" => checksum: bool = "yes", YesNo, Fixed;
    /// Whether an RDB file that was written for a full sync is deleted, on a server that has neither
    /// save points nor the AOF.
    "rdb-del-sync-files" => deletes_sync_files: bool = "no", YesNo, Live;
    /// The newest RDB version to write: 10 for Redis 7.0, 11 for 7.2, 12 for 7.4 to 8.4, redis-8.8
    /// for 8.8 and 8.10, valkey for Valkey 9.1 and later, or valkey-9.0.
    "rdb-max-version" => target: Target = "13", VERSIONS, Live;
    /// How BGSAVE, a rewrite of the AOF and a full sync take their snapshot: in-process, or by fork.
    "snapshot-method" => method: SnapshotMethod = "in-process", METHODS, Live;
    /// Whether what a snapshot in the process cannot write at once may wait in a file in `dir`.
    "snapshot-spill" => spill: bool = "yes", YesNo, Live;
    /// A snapshot in the process is given up once this much memory waits for a disk that is too slow
    /// for the writes; 0 for half of the memory that is free at its start.
    "snapshot-memory-limit" => memory_limit: usize = "0", Memory(0, i64::MAX), Live;
    /// What SIGTERM does: the options of SHUTDOWN.
    "shutdown-on-sigterm" => on_sigterm: ShutdownOptions = "default", OptionList, Live;
    /// What SIGINT does: the options of SHUTDOWN. A SIGINT after a signal to shut down ends the
    /// process at once.
    "shutdown-on-sigint" => on_sigint: ShutdownOptions = "default", OptionList, Live;
    /// While data loads, clients are served after every this many bytes.
    "loading-process-events-interval-bytes" => loading_interval: u64 = "524288", Integer(1024, INT), Live;
    /// For tests: the microseconds to wait after saving each key.
    "rdb-key-save-delay" => key_save_delay: Duration = "0", Delay, Live;
    /// For tests: the microseconds to wait after loading each key or command.
    "key-load-delay" => key_load_delay: Duration = "0", Delay, Live;
});

settings!(APPEND_ONLY for append_only: AppendOnly {
    /// Whether every change is written to the append-only file (AOF).
    "appendonly" => enabled: bool = "no", YesNo, Live;
    /// When the AOF is fsynced: before each reply, once a second, or when the system chooses.
    "appendfsync" => fsync: Fsync = "everysec", FSYNCS, Live;
    /// The name of the AOF's directory.
    "appenddirname" => dir_name: OsString = "appendonlydir", FileName("appenddirname"), Fixed;
    /// The prefix of the AOF's file names.
    "appendfilename" => file_name: OsString = "appendonly.aof", FileName("appendfilename"), Fixed;
    /// Whether fsyncs of the AOF are skipped during a save or a rewrite in the background.
    "no-appendfsync-on-rewrite" => no_fsync_on_rewrite: bool = "no", YesNo, Live;
    /// The AOF is rewritten once it has grown by this percentage; 0 for never.
    "auto-aof-rewrite-percentage" => rewrite_percentage: u64 = "100", Integer(0, INT), Live;
    /// An AOF smaller than this is not rewritten automatically.
    "auto-aof-rewrite-min-size" => rewrite_min_size: usize = "64mb", Memory(0, i64::MAX), Live;
    /// Whether a truncated AOF loads, with its incomplete tail moved to another file. If not,
    /// startup fails.
    "aof-load-truncated" => load_truncated: bool = "yes", YesNo, Live;
    /// An AOF that ends in up to this many bytes which are not commands loads too, with those moved
    /// to another file.
    "aof-load-corrupt-tail-max-size" => max_corrupt_tail: u64 = "0", Integer(0, i64::MAX), Live;
    /// Whether a rewrite writes the base file as an RDB snapshot, rather than as commands.
    "aof-use-rdb-preamble" => snapshot_base: bool = "yes", YesNo, Live;
    /// Whether timestamp annotations are written to the AOF.
    "aof-timestamp-enabled" => timestamps: bool = "no", YesNo, Live;
    /// Whether checksums are written to the AOF, and verified when it loads.
    "aof-checksums" => checksums: bool = "yes", YesNo, Live;
    /// Whether the history files, those that a rewrite has replaced, are kept.
    "aof-disable-auto-gc" => keep_history: bool = "no", YesNo, Live;
});

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum SnapshotMethod {
    #[default]
    InProcess,
    Fork,
}

const METHODS: OneOf<SnapshotMethod> =
    OneOf(&[("in-process", SnapshotMethod::InProcess), ("fork", SnapshotMethod::Fork)]);

const VERSIONS: OneOf<Target> = OneOf(&[
    ("10", Target::REDIS_7_0),
    ("11", Target::REDIS_7_2),
    ("12", Target::REDIS_7_4),
    ("13", Target::REDIS_8_6),
    ("redis-8.8", Target::REDIS_8_8),
    ("valkey", Target::VALKEY_9_1),
    ("valkey-9.0", Target::VALKEY_9_0),
]);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Fsync {
    #[default]
    EverySecond,
    Always,
    Never,
}

const FSYNCS: OneOf<Fsync> =
    OneOf(&[("everysec", Fsync::EverySecond), ("always", Fsync::Always), ("no", Fsync::Never)]);

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SavePoint {
    pub seconds: u64,
    pub changes: u64,
}

struct SavePoints;

impl Syntax<Vec<SavePoint>> for SavePoints {
    const WORDS: Words = Words::Cumulative;

    fn read(&self, text: &[u8], value: &mut Vec<SavePoint>) -> Result<(), String> {
        let text = String::from_utf8_lossy(text);
        let numbers: Option<Vec<u64>> = text.split_whitespace().map(|it| it.parse().ok()).collect();
        match numbers.as_deref().map(<[u64]>::as_chunks) {
            Some((pairs, [])) if pairs.iter().all(|&[seconds, _]| seconds > 0) => {
                *value = pairs
                    .iter()
                    .map(|&[seconds, changes]| SavePoint { seconds, changes })
                    .collect();
                Ok(())
            }
            _ => Err("Invalid save parameters".into()),
        }
    }

    fn show(&self, value: &Vec<SavePoint>) -> Vec<u8> {
        let pairs = value.iter().map(|point| format!("{} {}", point.seconds, point.changes));
        pairs.collect::<Vec<_>>().join(" ").into()
    }
}

/// A file name without a path. It holds the setting's name, for errors.
struct FileName(&'static str);

impl Syntax<OsString> for FileName {
    fn read(&self, text: &[u8], value: &mut OsString) -> Result<(), String> {
        if text.is_empty() && self.0 != "dbfilename" {
            return Err(format!("{} can't be empty", self.0));
        }
        if text.contains(&b'/') || text.contains(&b'\\') {
            return Err(format!("{} can't be a path, just a filename", self.0));
        }
        *value = OsStr::from_bytes(text).into();
        Ok(())
    }

    fn show(&self, value: &OsString) -> Vec<u8> {
        value.as_bytes().into()
    }
}

/// Microseconds. A negative number asks for that fraction of one.
struct Delay;

impl Syntax<Duration> for Delay {
    fn read(&self, text: &[u8], value: &mut Duration) -> Result<(), String> {
        let mut micros = 0_i64;
        Integer(-1000, INT).read(text, &mut micros)?;
        *value = match micros.unsigned_abs() {
            divisor if micros < 0 => Duration::from_nanos(1000 / divisor),
            micros => Duration::from_micros(micros),
        };
        Ok(())
    }

    fn show(&self, value: &Duration) -> Vec<u8> {
        match value.as_nanos() {
            nanos @ 1..1000 => format!("-{}", 1000 / nanos).into(),
            _ => value.as_micros().to_string().into(),
        }
    }
}
