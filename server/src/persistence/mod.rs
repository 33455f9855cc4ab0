//! Keeping the data set on disk: carrying out the decisions to [`save`] a snapshot, to append to
//! the [`aof`] and to [`rewrite`] it, and [`loading`] either at startup.
//!
//! The formats and the order of the steps on disk belong to the `persistence` crate.

pub mod aof;
pub mod background;
pub mod check;
pub mod destination;
pub mod libraries;
pub mod loading;
pub mod plan;
mod replay;
pub mod rewrite;
pub mod save;

use crate::config::{Saving, ShutdownOptions};
use crate::machine::aof::Event;
use crate::server::Server;

/// The cron's part: notes the end of a snapshot, retries what has failed, and starts automatic saves and
/// rewrites.
pub fn tick(server: &mut Server) {
    background::poll(server);
    if server.shutdown.is_stopped() {
        return;
    }
    server.persistence.track_directory(&mut server.config);
    aof::drain(server);
    server.persistence.aof.machine.handle(Event::Tick(server.clock.now()));
    aof::drive(server);
    aof::keep_syncing(server);
    rewrite::tick(server);
    save::tick(server);
}

/// Saves and fsyncs before a shutdown. Returns whether the process may exit.
pub fn prepare_shutdown(server: &mut Server, options: ShutdownOptions) -> bool {
    if server.persistence.is_loading() {
        return true;
    }
    let aof = &server.persistence.aof.machine;
    if aof.awaits_base() && aof.failure().is_none() {
        if !options.force {
            log!(Warning, "Writing initial AOF, can't exit.");
            return false;
        }
        log!(Warning, "Writing initial AOF. Exit anyway.");
    }
    background::cancel(server);
    let is_in_aof = aof::complete(server);
    let saves = match options.saving {
        Saving::AsConfigured => !server.config.snapshots.points.is_empty(),
        choice => choice == Saving::Always,
    };
    if saves {
        log!(Notice, "Saving the final RDB snapshot before exiting.");
    }
    let is_safe = (!saves || save::in_foreground(server).is_ok()) && is_in_aof;
    match (is_safe, options.force) {
        (true, _) => {}
        (false, true) => log!(Warning, "Error trying to save the DB. Exit anyway."),
        (false, false) => log!(Warning, "Error trying to save the DB, can't exit."),
    }
    is_safe || options.force
}
