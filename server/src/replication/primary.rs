//! Drives the primary's state machine. A replica is a client whose reply queue carries the snapshot
//! and the stream instead of replies.

use std::io;
use std::os::unix::net::UnixStream;

use ::persistence::snapshot::Form;
use mio::Interest;

use crate::client::{Client, ClientKey, Clients, ReplyMode, Role};
use crate::config::Address;
use crate::machine::framing::Framing;
use crate::machine::history::Id;
use crate::machine::primary::{
    Action, Contents, Event, Replica, Resync, Route, SyncRequest, Tick, Traffic,
};
use crate::net::{Connection, Watched};
use crate::persistence::destination::Destination;
use crate::persistence::plan::Plan;
use crate::persistence::{aof, background, save};
use crate::server::Server;
use crate::spec::Error;
use crate::state::replication::Replication;
use crate::state::replication::snapshots::Relay;
use crate::state::snapshotter::Job;

const NO_LINK: Error = Error::new("NOMASTERLINK Can't SYNC while not connected with my master");
const FILTER_NEEDS_EOF: Error = Error::new("ERR Filtered replica requires EOF capability");

/// Turns a client into a replica, on `SYNC` or `PSYNC`.
pub fn admit(server: &mut Server, client: ClientKey, request: SyncRequest) -> Result<(), Error> {
    if server.replication.is_replica() && !server.replication.is_linked(&server.clients) {
        return Err(NO_LINK);
    }
    let conf = server.replication.candidates.remove(&client).unwrap_or_default();
    if conf.contents != Contents::Everything && !conf.capa_eof {
        return Err(FILTER_NEEDS_EOF);
    }
    let state = &mut server.clients[client];
    let Some(connection) = &mut state.connection else { return Err(NO_LINK) };
    if let Some(wire) = connection.wire().filter(|_| server.config.replication.delay_packets) {
        wire.socket.allow_delay();
    }
    let host = conf.host.as_deref().unwrap_or(connection.peer_host().unwrap_or("").as_bytes());
    let replica = Replica::new(client, Address::new(host, conf.port), conf, request);
    state.role = Role::Replica;
    state.reply_mode = ReplyMode::Off;
    server.clients.reclassify(client);

    aof::drain(server);
    let Replication { primary, history, .. } = &mut server.replication;
    let resync = primary.admit(server.clock.now(), replica, history);
    let counters = &mut server.stats.replication;
    counters.partial_syncs += u64::from(resync == Resync::Partial);
    counters.full_syncs += u64::from(resync != Resync::Partial);
    counters.refused_partial_syncs += u64::from(resync == Resync::FullInstead);
    drive(server);
    Ok(())
}

/// Carries out what the state machine has decided.
pub(super) fn drive(server: &mut Server) {
    while let Some(action) = server.replication.primary.poll() {
        match action {
            Action::Send(client, bytes) => server.clients.push(client, |reply| reply.raw(&bytes)),
            Action::Close(client) => server.clients.close(client),
            Action::CloseAfterSending(client) => server.clients.close_after_reply(client),
            Action::Ping => server.effects.signal_replicas(&["PING"]),
            Action::CreateBacklog | Action::FreeBacklog => {
                aof::drain(server);
                let id = Id::random(&mut server.rng);
                server.replication.history.set_kept(
                    action == Action::CreateBacklog,
                    id,
                    &server.effects,
                );
                server.replication.choose_source(server.clock.now(), &mut server.effects);
            }
            Action::StartSnapshot(route) => {
                let event = match start_snapshot(server, route) {
                    Ok(framing) => {
                        Event::SnapshotStarted(server.replication.history.position(), framing)
                    }
                    Err(error) => {
                        log!(Warning, "BGSAVE for replication failed: {error}");
                        Event::SnapshotNotStarted
                    }
                };
                server.replication.primary.handle(server.clock.now(), event);
            }
        }
    }
}

fn start_snapshot(server: &mut Server, route: Route) -> io::Result<Option<Framing>> {
    aof::drain(server);
    server.effects.force_select();
    server.freeze_time();
    let target = if route == Route::File { "disk" } else { "replicas sockets" };
    log!(Notice, "Starting BGSAVE for SYNC with target: {target}");
    let Route::Diskless(order) = route else {
        return save::in_background(server).map(|()| None);
    };

    let (near, far) = UnixStream::pair()?;
    near.set_nonblocking(true)?;
    let mut pipe = mio::net::UnixStream::from_std(near);
    server.event_loop.files().register(&mut pipe, Watched::Link.token(), Interest::READABLE)?;
    let Id(mark) = Id::random(&mut server.rng);
    let mut plan = Plan { form: Form::Rdb(order.target), ..Plan::new(server) };
    plan.has_keys = order.contents == Contents::Everything;
    plan.options.drop_due = None;
    plan.options.style.compress &= order.may_compress;
    if order.contents == Contents::Nothing {
        plan.options.extras.libraries.clear();
    }
    let by_whom = background::start(server, plan, Destination::Pipe(far, mark))?;
    log!(Notice, "Background RDB transfer started {by_whom}");
    server.replication.snapshots.relay = Some(Relay::new(pipe, Framing::Mark(mark)));
    Ok(Some(Framing::Mark(mark)))
}

/// Queues each replica's next bytes of the snapshot or the stream, and trims the replication
/// buffer.
pub(super) fn supply(server: &mut Server) {
    // A snapshot's header goes ahead of its bytes.
    drive(server);
    let now = server.clock.now();
    server.replication.forget_closed_replicas(now, &server.clients);
    if server.replication.is_relay_unwanted() {
        log!(Notice, "Diskless rdb transfer, last replica dropped, killing fork child.");
        if matches!(server.snapshotter.job(), Some(Job::Transfer)) {
            background::cancel(server);
        }
        server.replication.end_relay(server.event_loop.files());
    }
    let replication = &mut server.replication;
    let backlog_size = server.config.replication.backlog_size;
    server.stats.replication.output_bytes +=
        replication.send_snapshots(now, &mut server.clients, server.event_loop.files())
            + send_stream(replication, &mut server.clients, backlog_size);
    // The bytes that a just-closed replica had not been sent have been trimmed.
    replication.forget_closed_replicas(now, &server.clients);
    drive(server);
}

/// Returns the bytes that it has queued.
fn send_stream(replication: &mut Replication, clients: &mut Clients, backlog_size: usize) -> u64 {
    let backlog = &mut replication.history.backlog;
    let mut needed = backlog.start_of_last(backlog_size);
    let mut total = 0;
    for replica in replication.primary.replicas_mut() {
        let client = replica.client;
        let is_stuck = traffic(&clients[client]).is_stuck;
        let queued = replica.feed(backlog, &mut clients[client].reply, is_stuck);
        if queued > 0 {
            total += queued;
            clients.want_write(client);
        }
        let from = replica.needs_from(clients[client].reply.len()).unwrap_or(backlog.end());
        clients.enforce_replica_limits(client, (backlog.end() - from) as usize, backlog_size);
        if clients[client].is_open() {
            needed = needed.min(from);
        }
    }
    backlog.trim(needed);
    total
}

fn traffic(client: &Client) -> Traffic {
    let of = |it: &Connection| Traffic {
        read: it.bytes_read,
        written: it.bytes_sent,
        is_stuck: it.awaits_room(),
    };
    client.connection.as_ref().map(of).unwrap_or_default()
}

pub(super) fn tick(server: &mut Server) {
    let tick = Tick {
        settings: &server.config.replication,
        is_replica: server.replication.is_replica(),
        is_paused: server.pause.scope().is_some(),
        has_backlog: server.replication.history.is_kept,
        traffic: &|client| traffic(&server.clients[client]),
    };
    server.replication.primary.handle(server.clock.now(), Event::Tick(tick));
    drive(server);
}
