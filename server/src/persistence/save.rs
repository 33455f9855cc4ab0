//! Saving the RDB file: at once, in a child, or when the state machine asks for it.

use std::io::{self, Write};

use ::persistence::rdb::{self, Extras, SaveOptions, Style, Target, Threads};
use ::persistence::{Storage, replace_file};
use db::{Entry, Expiry, Keyspace, Order, Policy};

use super::child;
use crate::REDIS_VERSION;
use crate::config::Config;
use crate::machine::saves::{Action, Event, Moment, Saves};
use crate::server::Server;
use crate::state::children::{Ending, Job};
use crate::state::persistence::RdbFile;
use crate::support::clock::Clock;
use crate::support::fork::Exit;
use crate::support::memory;

/// Whether the settings ask for values to be compressed. The version is up to a [`Target`].
pub fn style(config: &Config) -> Style {
    Style { compress: config.snapshots.compression, ..Style::default() }
}

/// The payload of `DUMP`, as the settings ask for it.
pub fn dump(config: &Config, entry: &Entry) -> Vec<u8> {
    rdb::dump_for(config.snapshots.target, entry, &style(config))
}

/// All that it takes to write a snapshot, apart from the keys.
pub struct Plan {
    pub target: Target,
    pub options: SaveOptions,
}

/// The plan for a snapshot of the server, for the caller to adjust.
pub fn plan(server: &Server) -> Plan {
    let mut extras = Extras { aux: Vec::new(), libraries: server.scripting.functions.sources() };
    extras.add_aux("redis-ver", REDIS_VERSION);
    extras.add_aux("redis-bits", usize::BITS);
    extras.add_aux("ctime", server.clock.unix().as_secs());
    extras.add_aux("used-mem", memory::used());
    let may_be_continued = server.replication.stamp(&mut extras, &server.effects);
    let drops_expired = server.keyspace.expiry == Expiry::Reclaim && !may_be_continued;
    let options = SaveOptions {
        style: style(&server.config),
        omit_checksum: !server.config.snapshots.checksum,
        with_history: matches!(
            server.config.memory.policy.victims,
            Some(Policy(_, Order::Recency | Order::Frequency))
        ),
        drop_due: drops_expired.then(|| server.keyspace.now()),
        threads: Threads::One,
        extras,
    };
    Plan { target: server.config.snapshots.target, options }
}

impl Plan {
    /// Writes a snapshot to a file or a pipe, and logs what its version could not hold.
    pub fn write(
        &self,
        keyspace: &Keyspace,
        sink: &mut (dyn Write + Send),
        after_key: &mut dyn FnMut(),
    ) -> io::Result<()> {
        let losses = rdb::save_for(self.target, keyspace, &self.options, sink, after_key)?;
        if losses.any() {
            log!(
                Warning,
                "Because of rdb-max-version or of an older replica, the snapshot lacks {losses}"
            );
        }
        Ok(())
    }
}

fn write_file(
    keyspace: &Keyspace,
    plan: &Plan,
    target: &RdbFile,
    after_key: &mut dyn FnMut(),
) -> io::Result<()> {
    let RdbFile { directory, path } = target;
    let temporary = target.temporary_path(std::process::id());
    replace_file(&**directory, &temporary, path, |file| plan.write(keyspace, file, after_key))
        .inspect(|()| log!(Notice, "DB saved on disk"))
        .inspect_err(|error| log!(Warning, "Failed saving the DB to {}: {error}", path.display()))
}

/// `SAVE`: blocks all clients.
pub fn in_foreground(server: &mut Server) -> io::Result<()> {
    assert!(!server.children.is_saving(), "a child would put an older file in place");
    let delay = server.config.snapshots.key_save_delay;
    server.persistence.save_stats.count += 1;
    let file = server.persistence.rdb_file(&mut server.config);
    let mut plan = plan(server);
    plan.options.threads = Threads::Two;
    write_file(&server.keyspace, &plan, &file, &mut || {
        if !delay.is_zero() {
            std::thread::sleep(delay);
        }
        if server.process.signals.has_insisted() {
            log!(Warning, "You insist... exiting now. The snapshot is not saved.");
            let _ = file.directory.remove(&file.temporary_path(std::process::id()));
            std::process::exit(1);
        }
    })?;
    server.clock.tick();
    let moment = Moment { unix_time: server.clock.unix(), changes: server.keyspace.dirty() };
    server.persistence.saves.handle(server.clock.now(), Event::Saved(moment));
    Ok(())
}

/// `BGSAVE`: forks a child that saves.
pub fn in_background(server: &mut Server) -> io::Result<()> {
    let file = server.persistence.rdb_file(&mut server.config);
    let plan = plan(server);
    let job = Job::Save { file: file.clone(), changes: server.keyspace.dirty() };
    server.persistence.save_stats.count += 1;
    server.persistence.saves.handle(server.clock.now(), Event::Started);
    let spawned = child::spawn(server, job, |keyspace, reporter| {
        write_file(keyspace, &plan, &file, &mut || reporter.key_done()).is_ok()
    });
    match &spawned {
        Ok(pid) => log!(Notice, "Background saving started by pid {pid}"),
        Err(error) => {
            log!(Warning, "Can't save in background: {error}");
            server.persistence.saves.handle(server.clock.now(), Event::Failed);
        }
    }
    spawned.map(drop)
}

/// Handles the exit of the child that saved `file`, which was forked at a dirty count of `changes`.
pub(super) fn conclude(
    saves: &mut Saves,
    clock: &Clock,
    file: &RdbFile,
    changes: u64,
    ending: &Ending,
) {
    match ending.exit {
        Some(Exit::Success) => {
            log!(Notice, "Background saving terminated with success");
            return saves
                .handle(clock.now(), Event::Saved(Moment { unix_time: clock.unix(), changes }));
        }
        Some(Exit::Failure) => log!(Warning, "Background saving error"),
        Some(Exit::Signal(signal)) => {
            log!(Warning, "Background saving terminated by signal {signal}")
        }
        None => log!(Notice, "Background saving was cancelled"),
    }
    if ending.exit.is_some() {
        saves.handle(clock.now(), Event::Failed);
    }
    if let Err(error) = file.directory.remove(&file.temporary_path(ending.pid)) {
        log!(Warning, "Failed to remove the unfinished snapshot: {error}");
    }
}

/// Saves after `FLUSHALL`, so that a restart does not bring the data back.
pub fn after_flushall(server: &mut Server) {
    if server.children.is_saving() {
        child::kill(server);
    }
    if !server.config.snapshots.points.is_empty() && !server.persistence.is_loading() {
        // A failure has been logged, and the save points will try again.
        let _ = in_foreground(server);
    }
}

/// Starts the save that the state machine asks for, if any.
pub(super) fn tick(server: &mut Server) {
    if server.children.running.is_some() {
        return;
    }
    let moment = Moment { unix_time: server.clock.unix(), changes: server.keyspace.dirty() };
    server
        .persistence
        .saves
        .handle(server.clock.now(), Event::Tick(moment, &server.config.snapshots));
    if let Some(Action::Save) = server.persistence.saves.poll() {
        // A failure has been logged, and is tried again.
        let _ = in_background(server);
    }
}
