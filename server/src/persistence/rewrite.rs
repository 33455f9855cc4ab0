//! Rewriting the AOF: a child writes a new base file, while new commands go to a new incr file.

use std::io::{self, Write};
use std::time::Duration;

use ::persistence::aof::{Annotations, BaseFormat, Rewrite, write_commands};
use ::persistence::rdb::{SaveOptions, Threads};
use db::Keyspace;

use super::{aof, child, save};
use crate::effects::Effects;
use crate::machine::rewrites::{Action, Event};
use crate::server::Server;
use crate::state::children::{Ending, Job};
use crate::state::persistence::Persistence;
use crate::state::persistence::received::ReceivedBase;
use crate::support::fork::Exit;

/// All that it takes to write a base, apart from the keys.
struct Base {
    rewrite: Rewrite,
    plan: save::Plan,
    annotations: Annotations,
}

impl Base {
    fn write(&self, keyspace: &Keyspace, after_key: &mut dyn FnMut()) -> io::Result<()> {
        self.rewrite.write_base(|file: &mut (dyn Write + Send)| match self.rewrite.format {
            BaseFormat::Snapshot => self.plan.write(keyspace, file, after_key),
            BaseFormat::Commands => write_commands(
                keyspace,
                &self.plan.options.extras.libraries,
                self.annotations,
                file,
                after_key,
            ),
        })
    }
}

/// Starts the rewrite that the state machine asks for, if any.
pub(super) fn tick(server: &mut Server) {
    if server.children.running.is_some() {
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

/// Starts a child that rewrites. None may be running.
pub fn in_background(server: &mut Server) -> io::Result<()> {
    server.persistence.rewrites.handle(server.clock.now(), Event::Unschedule);
    let spawned = begin(server, Threads::One).and_then(|base| {
        child::spawn(server, Job::Rewrite(base.rewrite.clone()), |keyspace, reporter| {
            base.write(keyspace, &mut || reporter.key_done())
                .inspect_err(|error| log!(Warning, "Failed writing the AOF base file: {error}"))
                .is_ok()
        })
    });
    match &spawned {
        Ok(pid) => {
            log!(Notice, "Background append only file rewriting started by pid {pid}");
            server.persistence.rewrite_stats.count += 1;
        }
        Err(error) => {
            log!(Warning, "Can't rewrite append only file in background: {error}");
            server.persistence.aof.drop_successor(&mut server.effects);
            note_failure(&mut server.persistence, &mut server.effects, server.clock.now());
        }
    }
    spawned.map(drop)
}

/// Rewrites in the main process, blocking all clients.
pub(super) fn in_foreground(server: &mut Server) -> io::Result<()> {
    let base = begin(server, Threads::Two)?;
    let written = base.write(&server.keyspace, &mut || ());
    finish(server, base.rewrite, written)
}

/// Restarts the AOF with the snapshot of a full sync as its base. No child may be running.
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

fn begin(server: &mut Server, threads: Threads) -> io::Result<Base> {
    assert!(!server.effects.is_mid_unit(), "a base holds no half of a transaction");
    // The effects so far will be in the base, so they must not reach the new incr file.
    aof::drain(server);
    let directory = server.persistence.directory(&mut server.config);
    let rewrite =
        server.persistence.aof.begin_rewrite(directory, &server.config, &mut server.effects)?;
    // Expired keys are kept, because the incr file will have their `DEL`s.
    let mut plan = save::plan(server);
    plan.options = SaveOptions { threads, drop_due: None, ..plan.options };
    plan.options.extras.add_aux("aof-base", 1);
    Ok(Base {
        rewrite,
        plan,
        annotations: aof::annotations(&server.config.append_only, &server.clock),
    })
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

/// Handles the exit of the rewrite's child.
pub(super) fn conclude(server: &mut Server, rewrite: Rewrite, ending: &Ending) {
    let written = match ending.exit {
        Some(Exit::Success) => Ok(()),
        _ => Err(io::Error::other("the base is not whole")),
    };
    match (finish(server, rewrite, written), ending.exit) {
        (Ok(()), _) => return log!(Notice, "Background AOF rewrite finished successfully"),
        (_, None) => return log!(Notice, "Background AOF rewrite was cancelled"),
        (Err(error), Some(Exit::Success)) => {
            log!(Warning, "Failed to put the new AOF base in place: {error}")
        }
        (_, Some(Exit::Failure)) => log!(Warning, "Background AOF rewrite terminated with error"),
        (_, Some(Exit::Signal(signal))) => {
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
