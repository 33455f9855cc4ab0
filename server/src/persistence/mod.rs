//! Keeping the data set on disk: when to save a [`snapshot`], logging the effects in [`append`]
//! and compacting that log in [`rewrite`], and [`loading`] either at the start.
//!
//! The formats and the order of the steps on disk belong to the `persistence` crate.

pub mod append;
pub mod check;
pub mod digest;
pub mod directory;
mod info;
pub mod libraries;
pub mod loading;
pub mod received;
mod replay;
pub mod rewrite;
pub mod snapshot;
mod syncer;

use std::io;
use std::path::Path;
use std::sync::Arc;

use ::persistence::Directory;

use crate::child;
use crate::dispatch::Error;
use crate::lifecycle::shutdown::{self, Saving};
use crate::server::Server;
use crate::support::clock::Clock;
pub use info::info;

const LOADING: Error = Error::new("LOADING Redis is loading the dataset in memory");
const CANNOT_SAVE: Error = Error::new(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to \
     disk. Writes are refused until a save succeeds (see stop-writes-on-bgsave-error). The log \
     gives the cause.",
);

pub struct Persistence {
    directory: Arc<Directory>,
    pub snapshots: snapshot::Snapshots,
    append: append::Appending,
    rewrites: rewrite::Rewrites,
    loading: Option<loading::Loading>,
    last_load: loading::Counts,
}

impl Persistence {
    pub fn new(dir: &Path, clock: &Clock) -> io::Result<Self> {
        Ok(Self {
            directory: Arc::new(Directory::at(dir)?),
            snapshots: snapshot::Snapshots::new(clock.unix()),
            append: append::Appending::default(),
            rewrites: rewrite::Rewrites::default(),
            loading: None,
            last_load: loading::Counts::default(),
        })
    }

    /// Whether a data set is being loaded. What the keyspace holds meanwhile must not be saved.
    #[inline]
    pub fn is_loading(&self) -> bool {
        self.loading.is_some()
    }

    /// Sets the counters of `INFO` back to zero.
    pub fn reset_stats(&mut self) {
        (self.snapshots.count, self.rewrites.count, self.rewrites.failures) = (0, 0, 0);
    }
}

/// Fails while a data set loads.
#[inline]
pub fn refuse_while_loading(server: &Server) -> Result<(), Error> {
    if server.persistence.is_loading() { Err(LOADING) } else { Ok(()) }
}

/// Why writes are refused, if the disk has failed.
#[inline(always)]
pub fn disk_error(server: &Server) -> Option<Error> {
    if let Some(cause) = &server.persistence.append.failure {
        return Some(Error::format(format_args!(
            "MISCONF Errors writing to the AOF file: {cause}"
        )));
    }
    snapshot::blocks_writes(server).then_some(CANNOT_SAVE)
}

/// The cron's part: reaps the child, retries what has failed, and starts what is due.
pub fn tick(server: &mut Server) {
    child::poll(server);
    if !server.lifecycle.is_stopped() {
        directory::track(server);
        append::tick(server);
        rewrite::tick(server);
        snapshot::tick(server);
    }
}

/// Makes the data safe before the process ends. Returns whether it may.
pub fn prepare_shutdown(server: &mut Server, options: shutdown::Options) -> bool {
    if server.persistence.is_loading() {
        return true;
    }
    let append = &server.persistence.append;
    if append.awaits_base() && append.failure.is_none() {
        if !options.force {
            log!(Warning, "Writing initial AOF, can't exit.");
            return false;
        }
        log!(Warning, "Writing initial AOF. Exit anyway.");
    }
    child::kill(server);
    let is_logged = append::complete(server);
    let saves = match options.saving {
        Saving::AsConfigured => !server.config.snapshots.points.is_empty(),
        choice => choice == Saving::Always,
    };
    if saves {
        log!(Notice, "Saving the final RDB snapshot before exiting.");
    }
    let is_safe = (!saves || snapshot::save(server).is_ok()) && is_logged;
    match (is_safe, options.force) {
        (true, _) => {}
        (false, true) => log!(Warning, "Error trying to save the DB. Exit anyway."),
        (false, false) => log!(Warning, "Error trying to save the DB, can't exit."),
    }
    is_safe || options.force
}
