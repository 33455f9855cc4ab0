//! Rewriting the AOF: a snapshot becomes the new base file, while new commands go to a new incr file.

use std::io;
use std::time::Duration;

use ::persistence::aof::{BaseFormat, Rewrite};
use ::persistence::rdb::Threads;
use ::persistence::snapshot::Form;

use super::destination::Destination;
use super::plan::Plan;
use super::{aof, background};
use crate::effects::Effects;
use crate::machine::rewrites::{Action, Event};
use crate::server::Server;
use crate::state::persistence::Persistence;
use crate::state::persistence::received::ReceivedBase;
use crate::state::snapshotter::Ending;

/// Starts the rewrite that the state machine asks for, if any.
pub(super) fn tick(server: &mut Server) {
    if !background::can_start(server) {
        return;
    }
    let Persistence { aof, rewrites, .. } = &mut server.persistence;
    let tick =
        Event::Tick { aof: &aof.machine, size: aof.size(), settings: &server.config.append_only };
    rewrites.handle(server.clock.now(), tick);
    if let Some(Action::Rewrite) = rewrites.poll() {
        // A failure has been logged, and is tried again.
        let _ = in_background(server);
    }
}

/// Starts a rewrite. No snapshot may be running.
pub fn in_background(server: &mut Server) -> io::Result<()> {
    server.persistence.rewrites.handle(server.clock.now(), Event::Unschedule);
    let started = begin(server)
        .and_then(|(rewrite, plan)| background::start(server, plan, Destination::Base(rewrite)));
    match &started {
        Ok(by_whom) => {
            log!(Notice, "Background append only file rewriting started {by_whom}");
            server.persistence.rewrite_stats.count += 1;
        }
        Err(error) => {
            log!(Warning, "Can't rewrite append only file in background: {error}");
            server.persistence.aof.drop_successor(&mut server.effects);
            note_failure(&mut server.persistence, &mut server.effects, server.clock.now());
        }
    }
    started.map(drop)
}

/// Rewrites at once, blocking all clients.
pub(super) fn in_foreground(server: &mut Server) -> io::Result<()> {
    let (rewrite, mut plan) = begin(server)?;
    plan.options.threads = Threads::Two;
    let written = rewrite.write_base(|file| plan.write(&server.keyspace, file, &mut || ()));
    finish(server, rewrite, written)
}

/// Restarts the AOF with the snapshot of a full sync as its base. No snapshot may be running.
pub fn adopt(server: &mut Server, base: &ReceivedBase) {
    aof::drain(server);
    server.persistence.aof.forget_files();
    let directory = server.persistence.directory(&mut server.config);
    let adopted = base.path().and_then(|path| {
        let settings = &server.config.append_only;
        let rewrite = server.persistence.aof.begin_successor(
            directory,
            settings,
            BaseFormat::Snapshot,
            &mut server.effects,
        )?;
        let taken = rewrite.take_base(path);
        finish(server, rewrite, taken)
    });
    match adopted {
        // The snapshot is in the primary's format, which may not be what the settings here ask for.
        Ok(()) => server.persistence.rewrites.handle(server.clock.now(), Event::Schedule),
        Err(error) => server.persistence.aof.abandon(error, &mut server.effects),
    }
}

fn begin(server: &mut Server) -> io::Result<(Rewrite, Plan)> {
    assert!(!server.effects.is_mid_unit(), "a base holds no half of a transaction");
    // The effects so far will be in the base, so they must not reach the new incr file.
    aof::drain(server);
    let directory = server.persistence.directory(&mut server.config);
    let rewrite =
        server.persistence.aof.begin_rewrite(directory, &server.config, &mut server.effects)?;
    // Expired keys are kept, because the incr file will have their `DEL`s.
    let mut plan = Plan::new(server);
    plan.options.drop_due = None;
    plan.options.extras.add_aux("aof-base", 1);
    if rewrite.format == BaseFormat::Commands {
        plan.form = Form::Commands(aof::annotations(&server.config.append_only, &server.clock));
    }
    Ok((rewrite, plan))
}

/// Puts the base in place if it has been `written`, and removes it if either has failed.
fn finish(server: &mut Server, rewrite: Rewrite, written: io::Result<()>) -> io::Result<()> {
    aof::drain(server);
    let Persistence { aof, rewrites, .. } = &mut server.persistence;
    let outcome = written.and_then(|()| aof.finish_rewrite(&rewrite, &mut server.effects));
    if outcome.is_ok() {
        rewrites.handle(server.clock.now(), Event::Settled(aof.size()));
        aof.remove_history(&server.config.append_only);
    } else {
        rewrite.abandon();
        aof.drop_successor(&mut server.effects);
    }
    outcome
}

/// Handles the end of the rewrite's snapshot.
pub(super) fn conclude(server: &mut Server, rewrite: Rewrite, ending: Ending) {
    let written = match ending {
        Ending::Success => Ok(()),
        _ => Err(io::Error::other("the base is not whole")),
    };
    match (finish(server, rewrite, written), ending) {
        (Ok(()), _) => return log!(Notice, "Background AOF rewrite finished successfully"),
        (_, Ending::Cancelled) => return log!(Notice, "Background AOF rewrite was cancelled"),
        (Err(error), Ending::Success) => {
            log!(Warning, "Failed to put the new AOF base in place: {error}")
        }
        (_, Ending::Failure | Ending::OverLimit) => {
            log!(Warning, "Background AOF rewrite terminated with error")
        }
        (_, Ending::Signal(signal)) => {
            log!(Warning, "Background AOF rewrite terminated by signal {signal}")
        }
    }
    note_failure(&mut server.persistence, &mut server.effects, server.clock.now());
}

fn note_failure(persistence: &mut Persistence, effects: &mut Effects, now: Duration) {
    if persistence.aof.has_lost_files() {
        persistence.aof.abandon("its files are gone", effects);
    }
    persistence.rewrites.handle(now, Event::Failed);
}
