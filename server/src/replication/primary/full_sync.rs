//! Sending a snapshot to replicas: from the RDB file once a child has saved it, or relayed from a
//! child as it writes. Only a little of it is in memory at a time, so the slowest sets the pace.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;

use ::persistence::rdb::{self, SaveOptions};
use bytes::Bytes;
use db::Keyspace;
use mio::Interest;

use super::{Contents, Replica, Request, Stage};
use crate::child::{self, Ending, Exit, Job};
use crate::client::{ClientKey, Clients};
use crate::effects;
use crate::persistence::snapshot::{self, RdbFile};
use crate::replication::framing::{Framing, Payload};
use crate::replication::history::{Id, Position};
use crate::replication::{WAKE_UP, is_interrupting};
use crate::server::Server;

/// The most of a snapshot that is read in one turn.
const CHUNK: usize = 256 * 1024;

/// The RDB file on its way to one replica.
pub(super) struct Upload {
    file: Box<dyn Read + Send>,
    payload: Payload,
}

/// A child's output on its way to all the replicas that are [`Stage::Relaying`].
pub(super) struct Relay {
    pipe: mio::net::UnixStream,
    payload: Payload,
    /// Whether the last read found nothing, so that an event will tell of more.
    is_dry: bool,
}

/// The replicas at a stage.
fn at(
    replicas: &mut [(ClientKey, Replica)],
    is_meant: fn(&Stage) -> bool,
) -> impl Iterator<Item = &mut (ClientKey, Replica)> {
    replicas.iter_mut().filter(move |(_, replica)| is_meant(&replica.stage))
}

/// How a snapshot reaches a replica. Those that take the same route can share one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    File,
    Relay(Contents),
}

/// Begins a snapshot for the replicas that wait for one, if it is time.
pub fn start(server: &mut Server) {
    let (settings, downstream) = (&server.config.replication, &server.replication.downstream);
    let route = |Replica { introduction: wants, .. }: &Replica| {
        let is_direct = settings.diskless_sync || wants.contents != Contents::Everything;
        if is_direct && wants.reads_marks { Route::Relay(wants.contents) } else { Route::File }
    };
    let queued = || {
        let open = downstream.replicas.iter().filter(|&&(key, _)| server.clients[key].is_open());
        open.filter(|(_, replica)| matches!(replica.stage, Stage::Queued))
    };
    let Some((_, first)) = queued().next() else { return };
    let alike = queued().filter(|(_, replica)| route(replica) == route(first));
    let group: Vec<_> = alike.map(|&(key, _)| key).collect();
    let is_due = server.clock.now() >= first.heard + settings.diskless_delay
        || (1..=group.len()).contains(&settings.diskless_quorum);
    // A file that is being saved serves latecomers too, while the backlog is kept from its state on.
    let saving = downstream.replicas.iter().find_map(|(_, replica)| match replica.stage {
        Stage::AwaitingFile(position) if !replica.introduction.snapshot_only => Some(position),
        _ => None,
    });
    let may_fork = server.children.running.is_none() && downstream.relay.is_none();
    let begun = match (route(first), saving) {
        (Route::File, Some(position)) => Ok((position, None)),
        (Route::Relay(_), _) if !is_due => return,
        (route, _) if may_fork && !is_interrupting(server) => begin(server, route),
        _ => return,
    };
    announce(server, &group, begun.ok());
}

/// Tells a group of replicas which state their snapshot holds, or that there will be none.
fn announce(server: &mut Server, group: &[ClientKey], begun: Option<(Position, Option<Framing>)>) {
    let replicas = server.replication.downstream.replicas.iter_mut();
    for (key, replica) in replicas.filter(|(key, _)| group.contains(key)) {
        let Some((position, framing)) = begun else {
            server
                .clients
                .push(*key, |reply| reply.error("ERR BGSAVE failed, replication can't continue"));
            server.clients.close_after_reply(*key);
            continue;
        };
        server.clients.push(*key, |reply| {
            if replica.request != Request::Sync {
                reply.status(format!("FULLRESYNC {} {}", position.id, position.offset));
            }
            reply.raw(&framing.map(Framing::header).unwrap_or_default());
        });
        replica.stage = framing.map_or(Stage::AwaitingFile(position), |_| Stage::Relaying);
        (replica.queued, replica.heard) = (position.offset, server.clock.now());
    }
}

/// Forks the child that writes a snapshot. A file's framing is not known until it is saved.
fn begin(server: &mut Server, route: Route) -> io::Result<(Position, Option<Framing>)> {
    effects::drain(server);
    server.effects.select_anew();
    server.freeze_time();
    let target = if route == Route::File { "disk" } else { "replicas sockets" };
    log!(Notice, "Starting BGSAVE for SYNC with target: {target}");
    let framing = match route {
        Route::Relay(contents) => start_relay(server, contents).map(Some),
        Route::File => snapshot::save_in_background(server).map(|()| None),
    };
    framing
        .map(|framing| (server.replication.history.position(), framing))
        .inspect_err(|error| log!(Warning, "BGSAVE for replication failed: {error}"))
}

fn start_relay(server: &mut Server, contents: Contents) -> io::Result<Framing> {
    let (near, mut far) = UnixStream::pair()?;
    near.set_nonblocking(true)?;
    let mut pipe = mio::net::UnixStream::from_std(near);
    server.event_loop.files().register(&mut pipe, WAKE_UP, Interest::READABLE)?;
    let Id(mark) = Id::random(&mut server.rng);
    let pid = child::spawn(server, Job::Transfer, move |server, reporter| {
        let mut options = SaveOptions { drop_due: None, ..snapshot::options(server) };
        if contents == Contents::Nothing {
            options.extras.libraries.clear();
        }
        let written = match contents {
            Contents::Everything => {
                snapshot::write(server, &options, &mut far, &mut || reporter.key_done())
            }
            _ => rdb::save(&Keyspace::new(1, 0), &options, &mut far, &mut || ()).map(drop),
        };
        written.and_then(|()| far.write_all(&mark)).is_ok()
    })?;
    log!(Notice, "Background RDB transfer started by pid {pid}");
    let payload = Payload::new(Framing::Mark(mark));
    server.replication.downstream.relay = Some(Relay { pipe, payload, is_dry: false });
    Ok(Framing::Mark(mark))
}

/// The child that wrote for the relay has ended. If it has failed, the relay misses the mark.
pub fn conclude_transfer(ending: &Ending) {
    match ending.exit {
        Some(Exit::Success) => log!(Notice, "Background RDB transfer terminated with success"),
        Some(_) => log!(Warning, "Background transfer error"),
        None => log!(Notice, "Background RDB transfer was cancelled"),
    }
}

/// A child that saved the RDB file has ended.
pub fn conclude_save(server: &mut Server, file: &RdbFile, ending: &Ending) {
    let open = || {
        if ending.exit != Some(Exit::Success) {
            return Err(io::Error::other("the snapshot was not saved"));
        }
        file.open().map(|(size, contents)| (Framing::Size(size), contents))
    };
    let replicas = &mut server.replication.downstream.replicas;
    for (key, replica) in at(replicas, |stage| matches!(stage, Stage::AwaitingFile(_))) {
        match open() {
            Ok((framing, file)) => {
                server.clients.push(*key, |reply| reply.raw(&framing.header()));
                replica.stage = Stage::SendingFile(Upload { file, payload: Payload::new(framing) });
                replica.heard = server.clock.now();
            }
            Err(error) => fail(&mut server.clients, *key, replica, &error),
        }
    }
}

fn fail(clients: &mut Clients, key: ClientKey, replica: &mut Replica, error: &io::Error) {
    log!(Warning, "SYNC with replica {} failed: {error}", replica.address);
    replica.stage = Stage::Queued;
    clients.close(key);
}

/// The whole snapshot is in a replica's reply queue.
fn finish(clients: &mut Clients, key: ClientKey, replica: &mut Replica) {
    if replica.introduction.snapshot_only {
        log!(Notice, "The snapshot is sent, and {} wants no more", replica.address);
        replica.stage = Stage::Queued;
        clients.close_after_reply(key);
    } else if matches!(replica.stage, Stage::Relaying) {
        replica.stage = Stage::Loading;
    } else {
        start_streaming(replica);
    }
}

pub(super) fn start_streaming(replica: &mut Replica) {
    log!(Notice, "Synchronization with replica {} succeeded", replica.address);
    replica.stage = Stage::Streaming;
}

/// Whether a snapshot could move on right now.
pub fn has_work(server: &Server) -> bool {
    let downstream = &server.replication.downstream;
    let has_room = |key: ClientKey| server.clients[key].reply.is_empty();
    let mut replicas = downstream.replicas.iter();
    downstream.relay.as_ref().is_some_and(|relay| !relay.is_dry && can_relay(server))
        || replicas.any(|(key, it)| matches!(it.stage, Stage::SendingFile(_)) && has_room(*key))
}

fn receivers(server: &Server) -> impl Iterator<Item = ClientKey> {
    let replicas = server.replication.downstream.replicas.iter();
    let relaying = replicas.filter(|(_, replica)| matches!(replica.stage, Stage::Relaying));
    relaying.map(|&(key, _)| key).filter(|&key| server.clients[key].is_open())
}

fn can_relay(server: &Server) -> bool {
    receivers(server).all(|key| server.clients[key].reply.is_empty())
}

fn read_chunk(payload: &mut Payload, source: &mut impl Read) -> io::Result<Bytes> {
    let mut chunk = vec![0; CHUNK];
    let count = payload.read(source, &mut chunk)?;
    chunk.truncate(count);
    Ok(chunk.into())
}

/// Queues the next chunk for the replicas that have taken the last.
pub(super) fn supply(server: &mut Server) {
    if server.replication.downstream.relay.is_some() && can_relay(server) {
        relay(server);
    }
    for (key, replica) in &mut server.replication.downstream.replicas {
        let Stage::SendingFile(Upload { file, payload }) = &mut replica.stage else { continue };
        if !server.clients[*key].reply.is_empty() {
            continue;
        }
        match read_chunk(payload, file) {
            Ok(chunk) if chunk.is_empty() => finish(&mut server.clients, *key, replica),
            Ok(chunk) => {
                server.stats.replication.output_bytes += chunk.len() as u64;
                server.clients.push(*key, |reply| reply.share(chunk));
            }
            Err(error) => fail(&mut server.clients, *key, replica, &error),
        }
    }
}

fn relay(server: &mut Server) {
    let count = receivers(server).count();
    if count == 0 {
        log!(Notice, "Diskless rdb transfer, last replica dropped, killing fork child.");
        if matches!(server.children.job(), Some(Job::Transfer)) {
            child::kill(server);
        }
        return end_relay(server);
    }
    let downstream = &mut server.replication.downstream;
    let Some(Relay { pipe, payload, is_dry }) = &mut downstream.relay else { return };
    let chunk = read_chunk(payload, pipe);
    *is_dry = chunk.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
    if *is_dry {
        return;
    }
    let is_over = chunk.is_err() || payload.is_complete();
    for (key, replica) in at(&mut downstream.replicas, |stage| matches!(stage, Stage::Relaying)) {
        match &chunk {
            Ok(chunk) => {
                server.stats.replication.output_bytes += chunk.len() as u64;
                server.clients.push(*key, |reply| reply.share(chunk.clone()));
                if is_over {
                    replica.heard = server.clock.now();
                    finish(&mut server.clients, *key, replica);
                }
            }
            Err(error) => fail(&mut server.clients, *key, replica, error),
        }
    }
    if is_over {
        log!(Notice, "Diskless rdb transfer, done reading from pipe, {count} replicas still up.");
        end_relay(server);
    }
}

fn end_relay(server: &mut Server) {
    if let Some(mut relay) = server.replication.downstream.relay.take() {
        // The child has a copy of this end, which closing it would leave registered.
        let _ = server.event_loop.files().deregister(&mut relay.pipe);
    }
}
