//! Rewriting the append-only file: a child writes a new base, while the effects go on into a new
//! increment.
//!
//! A rewrite needs nothing of the old files, so it can rescue the data whatever has become of them.
//! Where they cannot take one more increment, it builds a successor beside them.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use ::persistence::aof::{self, Aof, BaseFormat, Log, Rewrite};
use ::persistence::rdb::{SaveOptions, Threads};

use super::append::{self, Repair};
use super::{directory, libraries, snapshot};
use crate::child::{self, Ending, Exit, Job};
use crate::effects;
use crate::server::Server;

/// After this many failures in a row, rewrites that nobody asks for pause, for longer each time.
const FAILURES_BEFORE_PAUSE: u32 = 3;
const LONGEST_PAUSE_MINUTES: u64 = 60;

/// Whether failures hold up the rewrites that nobody asks for.
#[derive(Clone, Copy, Default)]
enum Pause {
    #[default]
    None,
    /// It begins when the next of them is due.
    Earned {
        minutes: u64,
    },
    Until(Duration),
}

#[derive(Default)]
pub struct Rewrites {
    /// Whether one is to start as soon as it can.
    pub(super) is_scheduled: bool,
    pub(super) count: u64,
    /// How many have failed since the last that worked.
    pub(super) failures: u32,
    pub(super) has_failed: bool,
    pause: Pause,
    pub(super) last_lasted: Option<Duration>,
    pub(super) last_copied: u64,
    /// The size of the log after the last rewrite or at the start, from which its growth counts.
    pub(super) base_size: u64,
    /// The size of its files, but for the one that is being written.
    closed_size: u64,
}

/// The size of all the log's files.
pub(super) fn current_size(server: &Server) -> u64 {
    server.persistence.rewrites.closed_size
        + server.persistence.append.logs().next().map_or(0, Log::written)
}

/// Takes the sizes of the files, after a change in which they are.
fn measure(server: &mut Server) {
    let Some(aof) = &server.persistence.append.aof else { return };
    let open = aof.log().map_or(0, Log::written);
    if let Ok(size) = aof.size() {
        server.persistence.rewrites.closed_size = size.saturating_sub(open);
    }
}

/// Counts growth from the present size, and removes the files that are no longer needed.
pub(super) fn settle(server: &mut Server) {
    measure(server);
    server.persistence.rewrites.base_size = current_size(server);
    remove_history(server);
}

pub(super) fn remove_history(server: &mut Server) {
    if let Some(aof) = &mut server.persistence.append.aof
        && !server.config.append_only.keep_history
        && let Err(error) = aof.remove_history()
    {
        log!(Warning, "Failed to remove the replaced AOF files: {error}");
    }
}

/// Asks for a rewrite as soon as one can start, whatever has failed before.
pub fn schedule(server: &mut Server) {
    let rewrites = &mut server.persistence.rewrites;
    (rewrites.is_scheduled, rewrites.pause) = (true, Pause::None);
}

/// Starts a child that rewrites. None may be running, and no unit of effects may be open.
pub fn start(server: &mut Server) -> io::Result<()> {
    server.persistence.rewrites.is_scheduled = false;
    let spawned = begin(server).and_then(|rewrite| {
        child::spawn(server, Job::Rewrite(rewrite.clone()), |server, reporter| {
            write_base(server, &rewrite, Threads::One, &mut || reporter.key_done())
                .inspect_err(|error| log!(Warning, "Failed writing the AOF base file: {error}"))
                .is_ok()
        })
    });
    match &spawned {
        Ok(pid) => {
            log!(Notice, "Background append only file rewriting started by pid {pid}");
            server.persistence.rewrites.count += 1;
        }
        Err(error) => {
            log!(Warning, "Can't rewrite append only file in background: {error}");
            drop_successor(server);
            note_failure(server);
        }
    }
    spawned.map(drop)
}

/// Rewrites while everyone waits.
pub(super) fn run_in_foreground(server: &mut Server) -> io::Result<()> {
    let rewrite = begin(server)?;
    let written = write_base(server, &rewrite, Threads::Two, &mut || ());
    written.and_then(|()| finish(server, &rewrite)).inspect_err(|_| abandon(server, rewrite))
}

/// Makes a new AOF of the file at `path`, which holds the data set as it is now.
pub(super) fn adopt_base(server: &mut Server, path: &Path) -> io::Result<()> {
    let rewrite = begin_successor(server, BaseFormat::Snapshot)?;
    let taken = rewrite.take_base(path);
    taken.and_then(|()| finish(server, &rewrite)).inspect_err(|_| abandon(server, rewrite))
}

fn begin(server: &mut Server) -> io::Result<Rewrite> {
    // What has happened so far will be in the base, so it must not reach the new increment.
    append::sync(server);
    directory::track(server);
    let is_snapshot = server.config.append_only.snapshot_base;
    let format = if is_snapshot { BaseFormat::Snapshot } else { BaseFormat::Commands };
    let append = &mut server.persistence.append;
    append.look_for_files();
    let is_at_home = append.home.as_ref().is_some_and(|it| it.is_at(&server.config.general.dir));
    let can_go_on = is_at_home && append.repair == Repair::None && append.failure.is_none();
    let sound = append.aof.as_mut().filter(|aof| aof.is_live() && can_go_on);
    match sound.map(|aof| aof.begin_rewrite(format)) {
        Some(Ok(rewrite)) => {
            append::note_outcome(server, Ok(()));
            append::choose_reader(server);
            measure(server);
            return Ok(rewrite);
        }
        Some(Err(error)) => log!(Warning, "No increment can be added to the AOF: {error}"),
        None => {}
    }
    begin_successor(server, format)
}

fn begin_successor(server: &mut Server, format: BaseFormat) -> io::Result<Rewrite> {
    let directory = directory::get(server);
    let location = append::location(&server.config, &directory);
    let mut successor =
        Aof::open_to_replace(directory.clone(), location).map_err(io::Error::other)?;
    let append = &mut server.persistence.append;
    let begin = if append.is_enabled { Aof::begin_logging } else { Aof::begin_rewrite };
    let rewrite = begin(&mut successor, format)?;
    append.successor = Some(successor);
    append.successor_home = Some(directory);
    if append.repair == Repair::Needed {
        append.repair = Repair::Running;
    }
    append::choose_reader(server);
    Ok(rewrite)
}

fn write_base(
    server: &Server,
    rewrite: &Rewrite,
    threads: Threads,
    after_key: &mut dyn FnMut(),
) -> io::Result<()> {
    rewrite.write_base(|file: &mut (dyn Write + Send)| match rewrite.format {
        BaseFormat::Snapshot => {
            // Keys that are due stay, because the log goes on to say when they went.
            let mut options = SaveOptions { threads, drop_due: None, ..snapshot::options(server) };
            options.extras.add_aux("aof-base", 1);
            snapshot::write(server, &options, file, after_key)
        }
        BaseFormat::Commands => {
            let (libraries, annotations) =
                (libraries::sources(server), append::annotations(server));
            aof::write_commands(&server.keyspace, &libraries, annotations, file, after_key)
        }
    })
}

fn finish(server: &mut Server, rewrite: &Rewrite) -> io::Result<()> {
    effects::drain(server);
    let append = &mut server.persistence.append;
    if let Some(successor) = &mut append.successor {
        if let Err(error) = successor.finish_rewrite(rewrite) {
            // The manifest may be the new one already, which does not name the old files.
            if append.log().is_some() {
                append::give_up(server, &error);
            }
            return Err(error);
        }
        append.aof = append.successor.take();
        append.home = append.successor_home.take();
        if append.repair == Repair::Running {
            append.repair = Repair::None;
        }
        append::note_outcome(server, Ok(()));
    } else {
        append.aof.as_mut().ok_or(io::ErrorKind::NotFound)?.finish_rewrite(rewrite)?;
    }
    let rewrites = &mut server.persistence.rewrites;
    (rewrites.has_failed, rewrites.failures, rewrites.pause) = (false, 0, Pause::None);
    settle(server);
    Ok(())
}

pub fn conclude(server: &mut Server, rewrite: Rewrite, ending: &Ending) {
    let rewrites = &mut server.persistence.rewrites;
    (rewrites.last_lasted, rewrites.last_copied) = (Some(ending.lasted), ending.report.copied_peak);
    match ending.exit {
        Some(Exit::Success) => match finish(server, &rewrite) {
            Ok(()) => return log!(Notice, "Background AOF rewrite finished successfully"),
            Err(error) => log!(Warning, "Failed to put the new AOF base in place: {error}"),
        },
        Some(Exit::Failure) => log!(Warning, "Background AOF rewrite terminated with error"),
        Some(Exit::Signal(signal)) => {
            log!(Warning, "Background AOF rewrite terminated by signal {signal}")
        }
        None => log!(Notice, "Background AOF rewrite was cancelled"),
    }
    abandon(server, rewrite);
    if ending.exit.is_some() {
        note_failure(server);
    }
}

/// Removes what a rewrite has written.
fn abandon(server: &mut Server, rewrite: Rewrite) {
    rewrite.abandon();
    drop_successor(server);
}

fn drop_successor(server: &mut Server) {
    let append = &mut server.persistence.append;
    if let Some(mut successor) = append.successor.take().filter(|it| it.log().is_some()) {
        log!(Notice, "Removing the temp incr aof file, which has no base to follow");
        // A file that stays is replaced by the next rewrite.
        let _ = successor.stop();
    }
    if append.repair == Repair::Running {
        append.repair = Repair::Needed;
    }
    append::choose_reader(server);
}

fn note_failure(server: &mut Server) {
    if server.persistence.append.has_lost_files() {
        append::give_up(server, &"its files are gone");
    }
    let rewrites = &mut server.persistence.rewrites;
    (rewrites.has_failed, rewrites.failures) = (true, rewrites.failures.saturating_add(1));
    if let Some(beyond) = rewrites.failures.checked_sub(FAILURES_BEFORE_PAUSE) {
        let minutes = 2_u64.saturating_pow(beyond).min(LONGEST_PAUSE_MINUTES);
        rewrites.pause = Pause::Earned { minutes };
    }
}

/// Whether a rewrite that is due must wait because of failures.
fn is_paused(server: &mut Server) -> bool {
    let (pause, now) = (&mut server.persistence.rewrites.pause, server.clock.now());
    if let Pause::Earned { minutes } = *pause {
        log!(
            Warning,
            "Background AOF rewrite has repeatedly failed and triggered the limit, will retry in {minutes} minutes"
        );
        *pause = Pause::Until(now + Duration::from_mins(minutes));
    }
    matches!(*pause, Pause::Until(end) if now < end)
}

/// Whether a rewrite waits for its turn.
pub(super) fn is_waiting(server: &Server) -> bool {
    let append = &server.persistence.append;
    let needs_base = append.awaits_base() && !server.children.is_rewriting();
    needs_base || append.repair == Repair::Needed || server.persistence.rewrites.is_scheduled
}

/// Whether the running rewrite has begun by itself, to repair the AOF.
pub fn is_repairing(server: &Server) -> bool {
    server.persistence.append.repair == Repair::Running
}

pub(super) fn tick(server: &mut Server) {
    let may_start = server.children.running.is_none();
    let growth = excess_growth(server);
    let is_due = is_waiting(server) || growth.is_some();
    if !may_start || !is_due || server.clients.any_running() || is_paused(server) {
        return;
    }
    if let Some(percent) = growth {
        log!(Notice, "Starting automatic rewriting of AOF on {percent}% growth");
    }
    // A failure has been logged, and is tried again.
    let _ = start(server);
}

/// The percentage by which the log has grown, if that calls for a rewrite.
fn excess_growth(server: &Server) -> Option<u64> {
    let (settings, size) = (&server.config.append_only, current_size(server));
    let base = server.persistence.rewrites.base_size.max(1);
    let growth = (size.saturating_mul(100) / base).saturating_sub(100);
    let is_due = server.persistence.append.is_enabled
        && server.persistence.append.failure.is_none()
        && size > settings.rewrite_min_size as u64
        && (1..=growth).contains(&settings.rewrite_percentage);
    is_due.then_some(growth)
}
