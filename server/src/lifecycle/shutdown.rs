//! How the process ends, and what it knows of its start.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use super::signals::{Signal, Signals};
use crate::client::ClientKey;
use crate::dispatch::{self, Error};
use crate::pause::{self, Purpose};
use crate::replication::primary::{self, Replica};
use crate::replication::{history, replica, wait};
use crate::server::Server;
use crate::support::clock::Clock;
use crate::{network, persistence};

const FAILED: Error = Error::new("ERR Errors trying to SHUTDOWN. Check logs.");

/// Whether a shutdown saves a snapshot.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Saving {
    /// If there are save points.
    #[default]
    AsConfigured,
    Always,
    Never,
}

/// How to shut down.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Options {
    pub saving: Saving,
    /// Without waiting for replicas.
    pub now: bool,
    /// Even if the data could not be written.
    pub force: bool,
}

impl Options {
    /// Adds the option that `word` names. The complaints are those for a setting.
    pub fn add(&mut self, word: &[u8]) -> Result<(), &'static str> {
        match (&word.to_ascii_uppercase()[..], self.saving) {
            (b"SAVE", Saving::Never) | (b"NOSAVE", Saving::Always) => {
                return Err("shutdown options SAVE and NOSAVE can't be used simultaneously");
            }
            (b"SAVE", _) => self.saving = Saving::Always,
            (b"NOSAVE", _) => self.saving = Saving::Never,
            (b"NOW", _) => self.now = true,
            (b"FORCE", _) => self.force = true,
            _ => {
                return Err(
                    "argument(s) must be one of the following: default, save, nosave, now, force",
                );
            }
        }
        Ok(())
    }
}

/// A shutdown that waits for replicas, while writes are paused.
struct Pending {
    options: Options,
    /// The offset that they are to reach.
    offset: u64,
    deadline: Duration,
    /// The clients that have asked for it. They hear only of a failure.
    askers: Vec<ClientKey>,
}

pub struct Lifecycle {
    pub started: Duration,
    /// Forty random hex digits that tell this run from any other.
    pub run_id: String,
    signals: Arc<Signals>,
    pending: Option<Pending>,
    stopped: bool,
}

impl Lifecycle {
    pub fn new(clock: &Clock, rng: &mut Rng) -> Self {
        let run_id = (0..40).map(|_| rng.digit(16)).collect();
        Self {
            started: clock.now(),
            run_id,
            signals: Arc::default(),
            pending: None,
            stopped: false,
        }
    }

    pub fn catch_signals(&self) -> io::Result<()> {
        self.signals.clone().catch()
    }

    /// The longest that a shutdown will still wait for replicas, if one is waiting.
    pub fn time_to_shutdown(&self, now: Duration) -> Option<Duration> {
        self.pending.as_ref().map(|pending| pending.deadline.saturating_sub(now))
    }

    pub fn forget(&mut self, client: ClientKey) {
        if let Some(pending) = &mut self.pending {
            pending.askers.retain(|&asker| asker != client);
        }
    }

    /// Whether a signal to shut down waits to be obeyed.
    pub fn is_signalled(&self) -> bool {
        self.signals.is_waiting()
    }

    /// Whether a SIGINT has followed the signal to shut down. The last snapshot is then given up.
    #[inline]
    pub fn is_told_again(&self) -> bool {
        self.signals.has_insisted()
    }

    /// Whether the server has shut down. No command runs after that.
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.stopped
    }
}

/// Shuts down if a signal has asked for it.
pub fn obey_signals(server: &mut Server) {
    let options = match server.lifecycle.signals.take() {
        Some(Signal::Interrupt) => server.config.snapshots.on_sigint,
        Some(Signal::Terminate) => server.config.snapshots.on_sigterm,
        None => return,
    };
    // A failure has been logged.
    let _ = begin(server, options, None);
}

fn lagging(server: &Server, offset: u64) -> impl Iterator<Item = &Replica> {
    primary::replicas(server).filter(move |it| it.acknowledges() && it.applied < Some(offset))
}

/// Shuts down, at once or when the replicas have caught up. Until then `asker` waits.
pub fn begin(server: &mut Server, options: Options, asker: Option<ClientKey>) -> Result<(), Error> {
    log!(Notice, "User requested shutdown...");
    let (pending, timeout) =
        (&server.lifecycle.pending, server.config.replication.shutdown_timeout);
    let offset = pending.as_ref().map_or(history::offset(server), |pending| pending.offset);
    let may_wait = !options.now && !server.persistence.is_loading() && !server.scripting.is_busy();
    if !may_wait || timeout.is_zero() || lagging(server, offset).next().is_none() {
        return finish(server, options, offset);
    }
    if pending.is_none() {
        log!(Notice, "Waiting for replicas before shutting down.");
        wait::ask_now(server);
        pause::stop_writes(server, Purpose::Shutdown);
    }
    let fresh = Pending { options, offset, deadline: server.clock.now() + timeout, askers: vec![] };
    let pending = server.lifecycle.pending.get_or_insert(fresh);
    pending.options = options;
    if let Some(asker) = asker {
        pending.askers.push(asker);
        server.clients[asker].parked = true;
    }
    Ok(())
}

/// Finishes a shutdown that need wait no longer.
pub fn advance(server: &mut Server) {
    if let Some(Pending { options, offset, deadline, .. }) = server.lifecycle.pending
        && (server.clock.now() >= deadline || lagging(server, offset).next().is_none())
        && !server.clients.any_running()
    {
        // A failure has been logged, and told to those who wait.
        let _ = finish(server, options, offset);
    }
}

/// Calls off a shutdown that waits for replicas or for the cron, and returns whether one did.
pub fn abort(server: &mut Server) -> bool {
    let was_signalled = server.lifecycle.signals.take().is_some();
    let was_pending = was_signalled || server.lifecycle.pending.is_some();
    if was_pending {
        log!(Notice, "Shutdown manually aborted.");
        resume_service(server);
    }
    was_pending
}

fn resume_service(server: &mut Server) {
    server.lifecycle.signals.reset();
    for asker in server.lifecycle.pending.take().into_iter().flat_map(|pending| pending.askers) {
        dispatch::reply_error(server, asker, &FAILED);
        server.clients.unpark(asker);
    }
    pause::end(server, Purpose::Shutdown);
}

fn report_replicas(server: &Server, offset: u64) {
    let all = primary::replicas(server).count();
    for Replica { address, applied, .. } in lagging(server, offset) {
        let missing = offset - applied.unwrap_or(0);
        log!(Warning, "Lagging replica {address} has not confirmed the last {missing} bytes.");
    }
    if all > 0 {
        let in_sync = primary::replicas(server).filter(|it| it.applied >= Some(offset)).count();
        log!(Notice, "{in_sync} of {all} replicas are in sync when shutting down.");
    }
}

/// Ends the service, unless that would lose data. The loop stops at the end of this turn.
fn finish(server: &mut Server, options: Options, offset: u64) -> Result<(), Error> {
    report_replicas(server, offset);
    server.lifecycle.signals.begin_finishing();
    if !persistence::prepare_shutdown(server, options) {
        log!(
            Warning,
            "Errors trying to shut down the server. Check the logs for more information."
        );
        resume_service(server);
        return Err(FAILED);
    }
    server.lifecycle.pending = None;
    replica::disconnect(server);
    server.config.general.supervisor.report_stopping();
    network::stop_listening(server);
    if let Some(path) = &server.config.general.pidfile {
        log!(Notice, "Removing the pid file.");
        let _ = std::fs::remove_file(path);
    }
    server.lifecycle.stopped = true;
    log!(Warning, "Redis is now ready to exit, bye bye...");
    Ok(())
}
