//! The state of persistence: its state machines, the open files, and the progress of a load.

pub mod aof;
mod directory;
pub mod received;
mod syncer;

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ::persistence::Directory;
use ::persistence::rdb::Losses;

use crate::config::Config;
use crate::machine::rewrites::Rewrites;
use crate::machine::saves::Saves;
use crate::spec::Error;
use aof::AofFiles;
pub use directory::RdbFile;

const LOADING: Error = Error::new("LOADING Redis is loading the dataset in memory");

const CANNOT_SAVE: Error = Error::new(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to \
     disk. Writes are refused until a save succeeds (see stop-writes-on-bgsave-error). The log \
     gives the cause.",
);

pub struct Persistence {
    pub directory: Arc<Directory>,
    pub saves: Saves,
    pub save_stats: JobStats,
    pub aof: AofFiles,
    pub rewrites: Rewrites,
    pub rewrite_stats: JobStats,
    pub loading: Option<Loading>,
    pub last_load: LoadCounts,
}

/// What `INFO` says of saves, or of rewrites.
#[derive(Default)]
pub struct JobStats {
    pub count: u64,
    /// How long the last snapshot took, and the most bytes that it held or that copy-on-write took.
    pub last_lasted: Option<Duration>,
    pub last_copied: u64,
}

/// How far a load has come.
pub struct Loading {
    pub started: Duration,
    pub total_bytes: u64,
    pub done_bytes: u64,
    /// When clients were last served, and after how many bytes.
    pub turned: (Duration, u64),
    pub logged: Duration,
}

impl Loading {
    pub fn percent(&self) -> f64 {
        100.0 * self.done_bytes as f64 / self.total_bytes.max(1) as f64
    }
}

/// The keys of the last snapshot that was read.
#[derive(Default)]
pub struct LoadCounts {
    pub loaded: u64,
    pub expired: u64,
}

impl Persistence {
    pub fn new(dir: &Path, unix_time: Duration) -> io::Result<Self> {
        Ok(Self {
            directory: Arc::new(Directory::at(dir)?),
            saves: Saves::new(unix_time),
            save_stats: JobStats::default(),
            aof: AofFiles::default(),
            rewrites: Rewrites::default(),
            rewrite_stats: JobStats::default(),
            loading: None,
            last_load: LoadCounts::default(),
        })
    }

    /// Whether a data set is being loaded. What the keyspace holds meanwhile must not be saved.
    #[inline]
    pub fn is_loading(&self) -> bool {
        self.loading.is_some()
    }

    #[inline]
    pub fn refuse_while_loading(&self) -> Result<(), Error> {
        if self.is_loading() { Err(LOADING) } else { Ok(()) }
    }

    /// Why writes are refused, if the disk has failed.
    #[inline(always)]
    pub fn disk_error(&self, config: &Config) -> Option<Error> {
        if let Some(cause) = self.aof.machine.failure() {
            return Some(Error::format(format_args!(
                "MISCONF Errors writing to the AOF file: {cause}"
            )));
        }
        self.saves.stops_writes(&config.snapshots).then_some(CANNOT_SAVE)
    }

    /// Sets the counters of `INFO` back to zero.
    pub fn reset_stats(&mut self) {
        self.save_stats.count = 0;
        self.rewrite_stats.count = 0;
        self.saves.reset_stats();
        self.rewrites.reset_stats();
    }
}

/// Logs what the version of a snapshot could not hold.
pub fn log_losses(losses: Losses) {
    if losses.any() {
        log!(
            Warning,
            "Because of rdb-max-version or of an older replica, the snapshot lacks {losses}"
        );
    }
}
