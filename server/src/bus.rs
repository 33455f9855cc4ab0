//! Drives the cluster's state machine on the bus: its links, its packets and its file.
//!
//! Nothing here touches the data set, so all of it goes on during a load or a script. The rest is left
//! to [`crate::cluster`].

use std::io;

use crate::machine::cluster::packet::{self, BadPacket, Body, Packet};
use crate::machine::cluster::{Action, Event, LinkId, SHORTEST_STALL, TICK};
use crate::net::Source;
use crate::net::bus::Progress;
use crate::server::Server;
use crate::state::cluster::ConfigFile;
use crate::state::pause::Purpose;

/// Takes new links, reads once from each link that is ready, and acts on the packets.
#[inline]
pub fn serve(server: &mut Server) {
    // After a stall the node may have been replaced, which the machine must judge before any request.
    if server
        .cluster
        .as_ref()
        .is_some_and(|it| server.clock.now() + TICK > it.next_tick + SHORTEST_STALL)
    {
        tick(server);
    }
    if server.network.bus.has_work() {
        accept(server);
        server.network.bus.take_readable().into_iter().for_each(|link| read(server, LinkId(link)));
        drive(server);
    }
}

/// The machine's timer.
pub fn tick(server: &mut Server) {
    let Some(node) = &mut server.cluster else { return };
    node.next_tick = server.clock.now() + TICK;
    server.network.bus.look_around();
    handle(server, Event::Tick);
    drive(server);
}

/// Keeps the bus going from within a script, while the event loop does not turn.
pub fn keep_alive(server: &mut Server) {
    if server.cluster.as_ref().is_some_and(|node| server.clock.now() >= node.next_tick) {
        server.network.bus.try_all();
        serve(server);
        tick(server);
        flush(server);
    }
}

pub fn handle(server: &mut Server, event: Event<'_>) {
    if let Some((node, context)) = server.node() {
        node.machine.handle(&context, event);
    }
}

fn accept(server: &mut Server) {
    let Server { cluster: Some(node), network, clock, event_loop, clients, config, .. } = server
    else {
        return;
    };
    for arrival in network.bus.accept(&network.tls) {
        // Links count against `maxclients`, and only a flood has more than all the nodes could open.
        let is_full = clients.len() + network.bus.len() >= config.network.maxclients;
        if is_full && network.bus.len() > 4 * node.machine.view().nodes().len() {
            continue;
        }
        let link = node.machine.accept(clock.now(), arrival.theirs.into(), arrival.ours.into());
        if network.bus.adopt(link.0, arrival, clock.unix(), event_loop.files()).is_err() {
            node.machine.close(link);
        }
    }
}

fn read(server: &mut Server, link: LinkId) {
    match server.network.bus.read(link.0, &server.network.tls, server.event_loop.files()) {
        Ok(Progress::Nothing) => {}
        Ok(Progress::Connected) => handle(server, Event::Connected(link)),
        Ok(Progress::Input(input)) => match take_packets(server, link, &input) {
            Ok(used) => server.network.bus.put_back(link.0, input, used),
            Err(fault) => {
                server
                    .network
                    .warn_of_bus(server.clock.now(), format_args!("a bad packet: {fault}"));
                lose(server, link);
            }
        },
        Err(error) => lose_to(server, link, &error),
    }
}

/// Returns the length of the whole packets that `input` starts with.
fn take_packets(server: &mut Server, link: LinkId, input: &[u8]) -> Result<usize, BadPacket> {
    let mut rest = input;
    while let Some((node, context)) = server.node()
        && let Some(len) = packet::announced_len(rest, node.machine.max_packet(link))?
        && let Some(bytes) = rest.split_off(..len)
    {
        let packet = Packet::parse(bytes, context.transport())?;
        node.machine.handle(&context, Event::Packet(link, &packet));
        if let Body::Publish { kind, channel, message } = packet.body
            && node.machine.believes(&packet)
        {
            server.pubsub.publish(&mut server.clients, kind, channel, message);
        }
    }
    Ok(input.len() - rest.len())
}

fn lose_to(server: &mut Server, link: LinkId, error: &io::Error) {
    // Only TLS gives this kind.
    if error.kind() == io::ErrorKind::Other {
        server.network.warn_of_bus(server.clock.now(), format_args!("an error: {error}"));
    }
    lose(server, link);
}

/// Published messages may be among what is left unsent.
fn close(server: &mut Server, link: LinkId) {
    if let Some(unsent @ 1..) = server.network.bus.link(link.0).map(|link| link.unsent) {
        log!(Notice, "A link of the cluster bus has ended with {unsent} bytes unsent");
    }
    server.network.bus.close(link.0, server.event_loop.files());
}

fn lose(server: &mut Server, link: LinkId) {
    close(server, link);
    handle(server, Event::Closed(link));
}

/// Carries out what the state machine has decided. Packets are only queued.
pub fn drive(server: &mut Server) {
    while let Some(action) = server.cluster.as_mut().and_then(|node| node.machine.poll()) {
        let bus = &mut server.network.bus;
        match action {
            Action::Save => save(server),
            Action::Send(link, bytes) => bus.queue(link.0, bytes),
            Action::Close(link) => close(server, link),
            Action::Dial(link, address) => {
                let source = Source::of(&server.config.network);
                if let Err(error) = bus.dial(link.0, address, source, server.clock.unix()) {
                    lose_to(server, link, &error);
                }
            }
        }
    }
    // The offset that the replica is told must be the last. The pause ends with the change of role.
    if let Some(node) =
        server.cluster.as_mut().filter(|it| it.machine.pauses_writes() && !it.is_pausing)
    {
        node.is_pausing = true;
        server.pause_writes(Purpose::ClusterFailover);
    }
}

fn save(server: &mut Server) {
    let Some((node, context)) = server.node() else { return };
    let path = ConfigFile::path(context.config);
    let saved = node.file.save(&path, &node.machine.view().to_file(&context));
    let outcome = saved.map_err(|error| format!("{}: {error}", path.display()));
    node.machine.handle(&context, Event::Saved(outcome));
}

/// Writes once to each link that has output.
#[inline]
pub fn flush(server: &mut Server) {
    if server.network.bus.has_work() {
        server.network.bus.take_writable().into_iter().for_each(|link| write(server, LinkId(link)));
    }
}

fn write(server: &mut Server, link: LinkId) {
    let limit = server.config.cluster.send_buffer_limit;
    let waiting = server.network.bus.link(link.0).map_or(0, |link| link.unsent);
    match server.network.bus.write(link.0) {
        Ok(unsent) if limit > 0 && unsent > limit => {
            log!(
                Warning,
                "Closing a cluster link with {unsent} unsent bytes: see cluster-link-sendbuf-limit"
            );
            server.cluster.iter_mut().for_each(|node| node.overflows += 1);
            lose(server, link);
        }
        Ok(unsent) if (1..waiting).contains(&unsent) => handle(server, Event::Progress(link)),
        Ok(_) => {}
        Err(error) => lose_to(server, link, &error),
    }
}
