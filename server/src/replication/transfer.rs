//! The replica's side of a full sync: loading the snapshot from a file, or straight from the
//! socket.
//!
//! | `repl-diskless-load` | the old data is dropped | so a cut transfer |
//! | --- | --- | --- |
//! | `disabled`, `on-empty-db` | once the file has been verified, and before it loads | loses nothing |
//! | `swapdb` | once the new data is in memory beside it | loses nothing |
//! | `flushdb` | before the first byte | leaves the replica empty |

use std::io::{self, ErrorKind, Read};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use ::persistence::Storage;
use ::persistence::rdb::{self, Extras, Fault};
use db::{Database, Keyspace};
use mio::{Interest, Poll};

use super::{primary, stream};
use crate::config::DisklessLoad;
use crate::machine::framing::{Framing, Payload};
use crate::machine::history::{Id, Position};
use crate::machine::primary::Event;
use crate::machine::replica::Failure;
use crate::net::{Socket, Watched};
use crate::persistence::{aof, background, libraries, loading, rewrite};
use crate::server::Server;
use crate::state::persistence::RdbFile;
use crate::state::persistence::received::{Copying, ReceivedBase};
use crate::state::replication::Replication;
use crate::state::replication::incoming::{Download, SnapshotLoad, WaitingSocket};
use crate::state::replication::own_keys::OwnKeys;
use crate::state::replication::upstream::Channel;
use crate::state::scripts::functions::Policy;

/// A loaded snapshot that has not yet replaced the data set.
struct Snapshot<'a> {
    databases: &'a mut Vec<Database>,
    extras: Extras,
    /// Its bytes, if they are to be the base of the AOF.
    copy: Option<ReceivedBase>,
}

/// What becomes of the data set while a snapshot loads.
enum OldData {
    Kept,
    Dropped,
    /// Once this second reading of the snapshot has shown that it will load.
    DroppedAfter(Box<dyn Read + Send>),
}

/// Starts on a snapshot whose header has just been read.
pub(super) fn begin(
    server: &mut Server,
    socket: Socket,
    position: Position,
    framing: Framing,
) -> Result<(), Failure> {
    let payload = Payload::new(framing);
    let is_diskless = match server.config.replication.diskless_load {
        DisklessLoad::Never => false,
        DisklessLoad::WhenEmpty => is_empty(&server.keyspace),
        DisklessLoad::Swap | DisklessLoad::Flush | DisklessLoad::FlushBeforeLoad => true,
    };
    let target = if is_diskless { "parser" } else { "disk" };
    log!(Notice, "MASTER <-> REPLICA sync: receiving RDB from master to {target}");
    if is_diskless {
        let socket = load_from_socket(server, socket, position, payload)?;
        return Ok(stream::begin(server, socket)?);
    }
    let download =
        Download::new(socket, position, payload, server.persistence.rdb_file(&mut server.config))?;
    set_channel(&mut server.replication, Channel::Downloading(Box::new(download)));
    Ok(())
}

fn is_empty(keyspace: &Keyspace) -> bool {
    keyspace.indexes().all(|db| keyspace.database(db).is_empty())
}

/// Returns the channel that was there.
fn set_channel(replication: &mut Replication, channel: Channel) -> Option<Channel> {
    replication.upstream.as_mut().map(|upstream| std::mem::replace(&mut upstream.channel, channel))
}

/// Loads a download that is complete, and returns its socket.
pub(super) fn load_from_file(server: &mut Server, download: Download) -> Result<Socket, Failure> {
    let Download { socket, position, payload, file, .. } = download;
    let RdbFile { directory, path } = &file.target;
    let size = payload.size().unwrap_or(0);
    let attempt = || {
        file.sink.truncate(size)?;
        let state = SnapshotLoad::new(Some(size), Some(socket));
        state.shared.received.store(size, Relaxed);
        // The file is fsynced while it loads.
        let sink = file.sink.clone();
        let syncing = std::thread::Builder::new().name("sync".into()).spawn(move || sink.sync())?;
        let old_data = match is_empty(&server.keyspace) {
            true => OldData::Kept,
            false => OldData::DroppedAfter(directory.read(&file.path, 0)?),
        };
        let state = load(server, state, position, &mut directory.read(&file.path, 0)?, old_data)?;
        Ok::<_, Failure>((state, syncing))
    };
    let (state, syncing) = attempt().inspect_err(|_| file.remove())?;
    let keep_file = || {
        syncing.join().unwrap_or(Err(ErrorKind::Other.into()))?;
        directory.rename(&file.path, path)?;
        directory.sync_folder(directory.path())
    };
    if file.target.check_name().is_err() {
        file.remove();
    } else if let Err(error) = keep_file() {
        log!(Warning, "Failed to keep the primary's snapshot as the RDB file: {error}");
        file.remove();
    } else if server.config.deletes_sync_files() {
        // It has replaced any older file, whose data must not come back at a restart either.
        file.target.remove_after_sync();
    }
    Ok(state.socket.expect("a load from a file keeps the socket"))
}

fn load_from_socket(
    server: &mut Server,
    mut socket: Socket,
    position: Position,
    payload: Payload,
) -> Result<Socket, Failure> {
    let mut state = SnapshotLoad::new(payload.size(), None);
    let mode = server.config.replication.diskless_load;
    state.serves_old_data =
        mode == DisklessLoad::Swap && position.id == server.replication.history.id;
    let old_data = match mode {
        DisklessLoad::Flush | DisklessLoad::FlushBeforeLoad => OldData::Dropped,
        _ => OldData::Kept,
    };
    let poll = Poll::new()?;
    let token = Watched::Link.token();
    server.event_loop.files().deregister(socket.source())?;
    poll.registry().register(socket.source(), token, Interest::READABLE)?;
    let mut source = WaitingSocket {
        socket,
        payload,
        poll,
        shared: state.shared.clone(),
        timeout: server.config.replication.timeout,
        last_keepalive: Instant::now(),
    };
    let loaded = load(server, state, position, &mut source, old_data);
    server.stats.replication.input_bytes += source.payload.received();
    loaded?;
    source.poll.registry().deregister(source.socket.source())?;
    server.event_loop.files().register(source.socket.source(), token, Interest::READABLE)?;
    Ok(source.socket)
}

/// Loads `source` while serving clients, and swaps it in for the data set. Expired keys are kept:
/// the primary will send their `DEL`s.
fn load(
    server: &mut Server,
    state: SnapshotLoad,
    position: Position,
    source: &mut (dyn Read + Send),
    old_data: OldData,
) -> Result<SnapshotLoad, Failure> {
    let size = state.size.unwrap_or(0);
    set_channel(&mut server.replication, Channel::Loading(state));
    server.freeze_time();
    let options = loading::options(&server.config, &server.keyspace);
    let mut databases = server.keyspace.blank_databases();
    let copy = server.persistence.aof.machine.is_enabled().then(|| {
        let directory = server.persistence.directory(&mut server.config);
        ReceivedBase::create(directory, &server.config.append_only)
    });
    let mut source = Copying { source, copy };
    let had_data = !is_empty(&server.keyspace);
    let loaded = loading::while_loading(server, size, |server| {
        let fate = make_room(server, old_data)?;
        log!(Notice, "MASTER <-> REPLICA sync: Loading DB in memory");
        loading::read_snapshot(server, &mut source, &mut databases, &options, 0)
            .and_then(|loaded| complete(server, &mut source, loaded.bytes).map(|()| loaded))
            .map_err(|error| explain(&error, fate))
    });
    let outcome = match (loaded, set_channel(&mut server.replication, Channel::None)) {
        (Ok(loaded), Some(Channel::Loading(state))) => {
            let snapshot =
                Snapshot { databases: &mut databases, extras: loaded.extras, copy: source.copy };
            install(server, snapshot, position).map(|()| state)
        }
        (Ok(_), _) => Err(Failure::Transient("the link was closed during the load".into())),
        (Err(failure), _) => Err(failure),
    };
    // These are now the databases to free: the old ones, or the new ones after a failure.
    loading::discard(server, databases);
    if outcome.is_err() && had_data && is_empty(&server.keyspace) && !server.shutdown.is_stopped() {
        // The AOF must not bring back what this server no longer has.
        aof::restart(server);
    }
    // `appendonly` may have been changed during the load.
    if let Err(error) = aof::follow_settings(server) {
        log!(Warning, "Failed to turn on the append-only file: {error}");
    }
    outcome
}

const STAYS: &str = "The old data stays.";

/// Drops the old data if it is to go first. Returns what a failure is to say of it from then on.
fn make_room(server: &mut Server, old_data: OldData) -> Result<&'static str, Failure> {
    match old_data {
        OldData::Kept => return Ok(STAYS),
        OldData::Dropped => {}
        OldData::DroppedAfter(mut source) => {
            let (thresholds, databases) =
                (server.config.thresholds, server.keyspace.indexes().count());
            let verify = move || rdb::verify(&mut source, thresholds, databases);
            let extras =
                loading::aside(server, 0, verify)?.map_err(|error| explain(&error, STAYS))?;
            if server.shutdown.is_stopped() {
                return Err(Failure::Transient("the server is shutting down".into()));
            }
            libraries::install(server, &extras.libraries, Policy::Flush)
                .map_err(Failure::Incompatible)?;
        }
    }
    log!(Notice, "MASTER <-> REPLICA sync: Flushing old data");
    leave_history(server);
    // Should the load fail, no partial resync may continue from the data that is gone.
    server.replication.history.disown(Id::random(&mut server.rng));
    server.replication.has_dropped_data = true;
    let mut old = server.keyspace.blank_databases();
    server.keyspace.exchange_databases(&mut old);
    loading::discard(server, old);
    loading::await_freeing(server)?;
    Ok("The old data is gone.")
}

/// Stops all that still works from the old data: a snapshot, and the replicas of this server.
fn leave_history(server: &mut Server) {
    server.replication.primary.handle(server.clock.now(), Event::HistoryChanged);
    primary::drive(server);
    background::cancel(server);
    background::release_databases(server);
}

/// Reads the EOF mark that may follow the snapshot, and fsyncs the copy.
fn complete(server: &mut Server, source: &mut Copying<'_>, offset: u64) -> Result<(), rdb::Error> {
    let skip = || {
        io::copy(source.source, &mut io::sink())?;
        source.copy.iter_mut().for_each(|copy| copy.complete(offset));
        Ok(())
    };
    loading::aside(server, offset, skip)
        .flatten()
        .map_err(|error| rdb::Error { offset, fault: error.into() })
}

fn explain(error: &rdb::Error, fate: &str) -> Failure {
    let is_unsupported = error.fault.is_unsupported();
    let cause = if is_unsupported || matches!(error.fault, Fault::UnknownType(_)) {
        "The primary sends its data in a format that this server cannot read"
    } else {
        "Failed trying to load the MASTER synchronization DB"
    };
    let text = format!("{cause}: {error}. {fate}");
    match error.fault {
        Fault::Io(_) if !is_unsupported => Failure::Transient(text),
        _ => Failure::Incompatible(text),
    }
}

/// Swaps a snapshot in for the data set, and adopts its replication ID and offset.
fn install(server: &mut Server, snapshot: Snapshot<'_>, position: Position) -> Result<(), Failure> {
    let Snapshot { databases, extras, copy } = snapshot;
    libraries::install(server, &extras.libraries, Policy::Flush).map_err(Failure::Incompatible)?;
    leave_history(server);
    server.keyspace.exchange_databases(databases);
    aof::drain(server);
    server.replication.adopt(
        server.clock.now(),
        position,
        &extras,
        &server.keyspace,
        &mut server.effects,
    );
    if let Some(upstream) = &mut server.replication.upstream {
        upstream.own_keys = OwnKeys::default();
    }
    copy.iter().for_each(|copy| rewrite::adopt(server, copy));
    log!(Notice, "MASTER <-> REPLICA sync: Finished with success");
    Ok(())
}
