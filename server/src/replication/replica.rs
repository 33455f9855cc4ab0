//! Drives the replica's state machine: connects to the primary, and does the handshake's I/O.

use super::{primary, role, stream, transfer};
use crate::config::Config;
use crate::dispatch;
use crate::machine::failover;
use crate::machine::history::{Id, Position};
use crate::machine::primary::Event as PrimaryEvent;
use crate::machine::replica::{Action, Agreement, Event, Failure, Handshake};
use crate::net::{Dial, Socket, Source, TlsPurpose, Watched};
use crate::server::Server;
use crate::state::nesting::Work;
use crate::state::replication::Replication;
use crate::state::replication::upstream::{Channel, Lines};
use crate::support::clock::Clock;

/// The most lines that are read in one turn. A primary sends newlines as keepalives while it
/// prepares a snapshot.
const LINES_PER_TURN: usize = 4096;

/// Advances the link as far as it can without blocking.
pub(super) fn advance(server: &mut Server) {
    let now = server.clock.now();
    let Some(upstream) = &mut server.replication.upstream else { return };
    match &mut upstream.channel {
        Channel::Loading(load) => return load.send_keepalive(now),
        Channel::Stream(stream) => {
            return stream::resume(&mut server.clients, stream.client, server.nested);
        }
        _ if !Work::ChangeRoles.runs(server.nested) => return,
        _ => upstream.machine.handle(now, Event::Turn),
    }
    for _ in 0..LINES_PER_TURN {
        drive(server);
        match step(server) {
            Ok(Step::Again) => {}
            Ok(Step::Wait) => break,
            Err(failure) => tell(&mut server.replication, &server.clock, Event::Failed(failure)),
        }
    }
    drive(server);
}

/// Whether the connection may have more events in this turn.
enum Step {
    Again,
    Wait,
}

/// Reports one event on the connection to the state machine.
fn step(server: &mut Server) -> Result<Step, Failure> {
    let now = server.clock.now();
    let Replication { upstream: Some(upstream), history, failover, .. } = &mut server.replication
    else {
        return Ok(Step::Wait);
    };
    match &mut upstream.channel {
        Channel::Dialling(dial) => {
            let Some(tcp) = dial.poll(server.event_loop.files())? else { return Ok(Step::Wait) };
            tcp.set_nodelay(true)?;
            let socket = server.network.tls.connect(
                tcp,
                &upstream.machine.address.host,
                TlsPurpose::Replication,
            )?;
            upstream.channel = Channel::Lines(Lines::new(socket));
            let Config { network, tls, replication, .. } = &server.config;
            let port = if tls.replication && tls.port != 0 { tls.port } else { network.port };
            let known = history.is_kept.then(|| history.position());
            let handshake = Handshake::new(replication, port, known, failover.is_under_way());
            upstream.machine.handle(now, Event::Connected(Box::new(handshake)));
        }
        Channel::Lines(lines) => {
            let Some(line) = lines.next()? else { return Ok(Step::Wait) };
            upstream.machine.handle(now, Event::Line(line.trim_ascii_end()));
        }
        Channel::Downloading(download) => {
            if let Some(count) = download.advance()? {
                server.stats.replication.input_bytes += count as u64;
                upstream.machine.handle(now, Event::Heard);
            }
            if download.payload.is_complete()
                && let Channel::Downloading(download) = std::mem::take(&mut upstream.channel)
            {
                let socket = transfer::load_from_file(server, *download)?;
                stream::begin(server, socket)?;
            }
            return Ok(Step::Wait);
        }
        _ => return Ok(Step::Wait),
    }
    Ok(Step::Again)
}

pub(super) fn tell(replication: &mut Replication, clock: &Clock, event: Event<'_>) {
    if let Some(upstream) = &mut replication.upstream {
        upstream.machine.handle(clock.now(), event);
    }
}

/// Carries out what the state machine has decided.
pub(super) fn drive(server: &mut Server) {
    while let Some(upstream) = &mut server.replication.upstream
        && let Some(action) = upstream.machine.poll()
    {
        let mut outcome = Ok(());
        match action {
            Action::Dial => {
                let source = Source::of(&server.config.network);
                match Dial::new(upstream.machine.address.clone(), source, Watched::Link) {
                    Ok(dial) => upstream.channel = Channel::Dialling(dial),
                    Err(error) => outcome = Err(error.into()),
                }
            }
            Action::Send(bytes) => upstream.send(&bytes, &mut server.clients),
            Action::Disconnect => upstream.close(&mut server.clients),
            Action::Report(answer) => {
                server
                    .replication
                    .failover
                    .handle(server.clock.now(), failover::Event::Answer(answer));
                role::drive_failover(server);
            }
            Action::Synchronize(agreement) => {
                let Channel::Lines(lines) = std::mem::take(&mut upstream.channel) else {
                    unreachable!("only a line of the handshake leads to an agreement")
                };
                outcome = match agreement {
                    Agreement::Continue(id) => partial_resync(server, lines.socket, id),
                    Agreement::Snapshot(position, framing) => {
                        // After `SYNC` the history has no name, so it gets one that nobody shares.
                        let position = position.unwrap_or_else(|| Position {
                            id: Id::random(&mut server.rng),
                            offset: 0,
                        });
                        transfer::begin(server, lines.socket, position, framing)
                    }
                };
            }
        }
        if let Err(failure) = outcome {
            tell(&mut server.replication, &server.clock, Event::Failed(failure));
        }
    }
}

/// Continues the stream after `+CONTINUE`.
fn partial_resync(server: &mut Server, socket: Socket, id: Option<Id>) -> Result<(), Failure> {
    let history = &mut server.replication.history;
    if !history.is_kept {
        return Err(Failure::Transient(
            "the primary offers to continue a stream that has never begun".into(),
        ));
    }
    log!(Notice, "Successful partial resynchronization with master.");
    if let Some(id) = id.filter(|&id| id != history.id) {
        log!(Notice, "Master replication ID changed to {id}");
        history.branch(id);
        server.replication.primary.handle(server.clock.now(), PrimaryEvent::HistoryChanged);
        primary::drive(server);
    }
    Ok(stream::begin(server, socket)?)
}

pub(super) fn tick(server: &mut Server) {
    let now = server.clock.now();
    let Some(upstream) = &mut server.replication.upstream else { return };
    if let Some(stream) = upstream.stream_mut() {
        let primary = &server.clients[stream.client];
        let bytes_read = primary.connection.as_ref().map_or(0, |connection| connection.bytes_read);
        // Time in which we do not read from the primary does not count towards its timeout.
        if std::mem::replace(&mut stream.bytes_read, bytes_read) != bytes_read
            || primary.is_blocked()
        {
            upstream.machine.handle(now, Event::Heard);
        }
    }
    if server.pause.scope().is_none() {
        upstream.own_keys.expire(&mut server.keyspace);
    }
    upstream.machine.handle(now, Event::Tick(server.config.replication.timeout));
    drive(server);
    dispatch::after_housekeeping(server);
}
