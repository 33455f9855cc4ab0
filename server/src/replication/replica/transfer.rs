//! Taking a snapshot from the primary: into a file and then into memory, or straight from the
//! socket. It replaces the data and the RDB file only once all of it has been read and checked.

use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use ::persistence::rdb::{self, Extras, Fault};
use ::persistence::{Sink, Storage};
use db::Database;
use mio::{Events, Interest, Poll};

use super::own_keys::OwnKeys;
use super::{Failure, Incompatible, Link, link, set_link, stream, timeout, unless_blocked};
use crate::child;
use crate::config::DisklessLoad;
use crate::network::Socket;
use crate::persistence::received::{Copying, ReceivedBase};
use crate::persistence::snapshot::RdbFile;
use crate::persistence::{append, libraries, loading};
use crate::replication::framing::{Framing, Payload};
use crate::replication::history::{self, Position};
use crate::replication::{BEAT, WAKE_UP, primary};
use crate::server::Server;

/// The most that is read in one turn.
const CHUNK: usize = 512 * 1024;

/// A snapshot on its way into a temporary file.
pub(super) struct Download {
    socket: Socket,
    position: Position,
    payload: Payload,
    /// Where it is to end up, and where it is meanwhile.
    target: RdbFile,
    path: PathBuf,
    file: Arc<dyn Sink>,
    buffer: Vec<u8>,
    /// Whether the last read found nothing, so that an event will tell of more.
    pub is_dry: bool,
}

impl Download {
    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.payload.received(), self.payload.size())
    }

    pub fn abandon(self) {
        remove(&self.target, &self.path);
    }
}

fn remove(target: &RdbFile, path: &Path) {
    if let Err(error) = target.directory.remove(path) {
        log!(Warning, "Failed to remove {}: {error}", path.display());
    }
}

/// What the turns of the loop know of a load that is further up the stack.
pub(super) struct Loading {
    pub serves_old_data: bool,
    size: Option<u64>,
    shared: Arc<Shared>,
    /// Absent while the loading thread reads from it.
    socket: Option<Socket>,
    next_sign: Duration,
}

#[derive(Default)]
struct Shared {
    received: AtomicU64,
    is_cancelled: AtomicBool,
}

impl Loading {
    fn new(size: Option<u64>, socket: Option<Socket>) -> Self {
        let (shared, next_sign) = (Arc::default(), Duration::ZERO);
        Self { serves_old_data: false, size, shared, socket, next_sign }
    }

    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.shared.received.load(Relaxed), self.size)
    }

    pub fn cancel(self) {
        self.shared.is_cancelled.store(true, Relaxed);
    }

    pub fn show_life(&mut self, now: Duration) {
        if let Some(socket) = self.socket.as_mut().filter(|_| now >= self.next_sign) {
            self.next_sign = now + BEAT;
            show_life(socket);
        }
    }
}

/// Keeps the primary from giving up during a long load. If it has, the next read shows that.
fn show_life(socket: &mut Socket) {
    let _ = socket.write(b"\n").and_then(|_| socket.flush());
}

/// Starts on a snapshot whose header has just been read.
pub(super) fn begin(
    server: &mut Server,
    socket: Socket,
    position: Position,
    framing: Framing,
) -> Result<(), Failure> {
    let (payload, keyspace) = (Payload::new(framing), &server.keyspace);
    let is_direct = match server.config.replication.diskless_load {
        DisklessLoad::Never => false,
        DisklessLoad::WhenEmpty => keyspace.indexes().all(|db| keyspace.database(db).is_empty()),
        DisklessLoad::Always => true,
    };
    let target = if is_direct { "parser" } else { "disk" };
    log!(Notice, "MASTER <-> REPLICA sync: receiving RDB from master to {target}");
    if is_direct {
        return load_from_socket(server, socket, position, payload);
    }
    let target = RdbFile::of(server);
    let path = target.directory.path().join(format!("temp-sync-{}.rdb", std::process::id()));
    let (file, buffer) = (target.directory.create(&path)?, vec![0; CHUNK]);
    let download =
        Download { socket, position, payload, target, path, file, buffer, is_dry: false };
    set_link(server, Link::Downloading(Box::new(download)));
    Ok(())
}

/// Moves a chunk from the socket to the file, and loads the file if that was the last.
pub(super) fn download(server: &mut Server) -> Result<(), Failure> {
    let Some(upstream) = &mut server.replication.upstream else { return Ok(()) };
    let Link::Downloading(download) = &mut upstream.link else { return Ok(()) };
    let Download { socket, payload, file, buffer, is_dry, .. } = &mut **download;
    let count = unless_blocked(payload.read(socket, buffer))?;
    *is_dry = count.is_none();
    if let Some(count) = count {
        file.append(&buffer[..count])?;
        server.stats.replication.input_bytes += count as u64;
        upstream.heard = server.clock.now();
    }
    if payload.is_complete()
        && let Link::Downloading(download) = std::mem::replace(&mut upstream.link, Link::Down)
    {
        let (target, path) = (download.target.clone(), download.path.clone());
        return load_from_file(server, *download).inspect_err(|_| remove(&target, &path));
    }
    Ok(())
}

fn load_from_file(server: &mut Server, download: Download) -> Result<(), Failure> {
    let Download { socket, position, payload, target, path, file, .. } = download;
    let size = payload.size().unwrap_or(0);
    file.truncate(size)?;
    let state = Loading::new(Some(size), Some(socket));
    state.shared.received.store(size, Relaxed);
    // The file reaches the device while it loads.
    let syncing = std::thread::Builder::new().name("sync".into()).spawn(move || file.sync())?;
    let (snapshot, state) = load(server, state, &mut target.directory.read(&path, 0)?)?;
    let keep_file = || {
        syncing.join().unwrap_or(Err(ErrorKind::Other.into()))?;
        target.directory.rename(&path, &target.path)?;
        target.directory.sync_folder(target.directory.path())
    };
    install(server, snapshot, position)?;
    if let Err(error) = keep_file() {
        log!(Warning, "Failed to keep the primary's snapshot as the RDB file: {error}");
        remove(&target, &path);
    }
    Ok(state.socket.map_or(Ok(()), |socket| stream::begin(server, socket))?)
}

fn load_from_socket(
    server: &mut Server,
    mut socket: Socket,
    position: Position,
    payload: Payload,
) -> Result<(), Failure> {
    let serves_old_data = server.config.replication.diskless_load == DisklessLoad::Always
        && position.id == server.replication.history.id;
    let state = Loading { serves_old_data, ..Loading::new(payload.size(), None) };
    let poll = Poll::new()?;
    server.event_loop.files().deregister(socket.source())?;
    poll.registry().register(socket.source(), WAKE_UP, Interest::READABLE)?;
    let (shared, patience) = (state.shared.clone(), server.config.replication.timeout);
    let mut source = Source { socket, payload, poll, shared, patience, last_sign: Instant::now() };
    let loaded = load(server, state, &mut source);
    server.stats.replication.input_bytes += source.payload.received();
    let (snapshot, _) = loaded?;
    install(server, snapshot, position)?;
    source.poll.registry().deregister(source.socket.source())?;
    server.event_loop.files().register(source.socket.source(), WAKE_UP, Interest::READABLE)?;
    Ok(stream::begin(server, source.socket)?)
}

/// The socket as the loading thread reads it: waiting, but neither for ever nor after a shutdown.
struct Source {
    socket: Socket,
    payload: Payload,
    poll: Poll,
    shared: Arc<Shared>,
    patience: Duration,
    last_sign: Instant,
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let started = Instant::now();
        while !self.shared.is_cancelled.load(Relaxed) {
            if self.last_sign.elapsed() >= BEAT {
                self.last_sign = Instant::now();
                show_life(&mut self.socket);
            }
            if let Some(count) = unless_blocked(self.payload.read(&mut self.socket, buffer))? {
                self.shared.received.store(self.payload.received(), Relaxed);
                return Ok(count);
            }
            if started.elapsed() > self.patience {
                return Err(timeout());
            }
            // Whatever ends the wait, the next read tells what has happened.
            let _ = self.poll.poll(&mut Events::with_capacity(1), Some(BEAT / 10));
        }
        Err(io::Error::other("the transfer was cancelled"))
    }
}

/// A snapshot in memory that nobody sees yet.
struct Snapshot {
    databases: Vec<Database>,
    extras: Extras,
    /// Its bytes, if they are to be the base of the AOF.
    copy: Option<ReceivedBase>,
}

/// Reads `source` to its end while the loop turns. Due keys stay: the stream will remove them.
fn load(
    server: &mut Server,
    state: Loading,
    source: &mut (dyn Read + Send),
) -> Result<(Snapshot, Loading), Failure> {
    log!(Notice, "MASTER <-> REPLICA sync: Loading DB in memory");
    let size = state.size.unwrap_or(0);
    set_link(server, Link::Loading(state));
    server.freeze_time();
    let (options, mut databases) = (loading::options(server), server.keyspace.blank_databases());
    let mut source = Copying { source, copy: ReceivedBase::create(server) };
    let loaded = loading::while_loading(server, size, |server| {
        let loaded = loading::read_snapshot(server, &mut source, &mut databases, &options, 0)?;
        complete(server, &mut source, loaded.bytes).map(|()| loaded)
    });
    let state = link(server).map(|link| std::mem::replace(link, Link::Down));
    let failure: Failure = match (loaded, state) {
        (Ok(loaded), Some(Link::Loading(state))) => {
            return Ok((Snapshot { databases, extras: loaded.extras, copy: source.copy }, state));
        }
        (Ok(_), _) => "the link was closed during the load".into(),
        (Err(error), _) => explain(&error),
    };
    clean_up(server, databases);
    Err(failure)
}

/// Reads what follows the snapshot's last record, which is its mark if it has one, and syncs the copy.
fn complete(server: &mut Server, source: &mut Copying<'_>, offset: u64) -> Result<(), rdb::Error> {
    let skipped = std::thread::scope(|scope| {
        let skip = || {
            io::copy(source.source, &mut io::sink())?;
            source.copy.iter_mut().for_each(|copy| copy.complete(offset));
            Ok::<_, io::Error>(())
        };
        let reader = std::thread::Builder::new().name("load".into()).spawn_scoped(scope, skip)?;
        while !reader.is_finished() && loading::advance(server, offset, 0).is_continue() {
            std::thread::sleep(Duration::from_millis(1));
        }
        reader.join().unwrap_or(Err(ErrorKind::Other.into()))
    });
    skipped.map_err(|error| rdb::Error { offset, fault: error.into() })
}

fn explain(error: &rdb::Error) -> Failure {
    let cause = match error.fault {
        Fault::Signature | Fault::Version(_) | Fault::Module(_) | Fault::UnknownType(_) => {
            "The primary sends its data in a format that this server cannot read"
        }
        _ => "Failed trying to load the MASTER synchronization DB",
    };
    let text = format!("{cause}: {error}. The old data stays.");
    if let Fault::Io(_) = error.fault { text.into() } else { Incompatible(text).into() }
}

/// Puts a snapshot in place of the data set, and takes up its history.
fn install(server: &mut Server, snapshot: Snapshot, position: Position) -> Result<(), Failure> {
    let Snapshot { mut databases, mut extras, copy } = snapshot;
    let accepted = libraries::replace(server, std::mem::take(&mut extras.libraries));
    if accepted.is_ok() {
        // Whatever a child or a replica is still being given is of the old data.
        primary::disconnect_all(server);
        child::kill(server);
        server.keyspace.exchange_databases(&mut databases);
        history::adopt(server, position, &extras);
        if let Some(upstream) = &mut server.replication.upstream {
            upstream.own_keys = OwnKeys::default();
        }
        copy.iter().for_each(|copy| append::restart_from(server, copy));
        log!(Notice, "MASTER <-> REPLICA sync: Finished with success");
    }
    clean_up(server, databases);
    Ok(accepted.map_err(Incompatible)?)
}

/// Frees the data set that has lost, and carries out a change of `appendonly` during the load.
fn clean_up(server: &mut Server, databases: Vec<Database>) {
    loading::discard(server, databases);
    if let Err(error) = append::follow_setting(server) {
        log!(Warning, "Failed to turn on the append-only file: {error}");
    }
}
