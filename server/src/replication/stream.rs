//! Applying the replication stream. The primary is a client here, whose requests skip the gates and
//! get no reply. Each is added to this server's own stream, byte for byte, once it has been
//! applied.

use std::io;

use resp::{Piece, RequestBuffer, Rope};

use crate::client::{Client, ClientKey, Clients, Hold, ReplyMode, Role};
use crate::dispatch::{self, evict};
use crate::machine::replica::Event;
use crate::net::Socket;
use crate::server::Server;
use crate::state::nesting::{Nested, Work};
use crate::state::replication::Replication;
use crate::state::replication::upstream::{Channel, Stream, Upstream};

/// Creates the primary's client. Its next byte continues from this server's replication offset.
pub(super) fn begin(server: &mut Server, mut socket: Socket) -> io::Result<()> {
    server.event_loop.files().deregister(socket.source())?;
    let client = server.sockets().adopt(socket);
    let primary = &mut server.clients[client];
    primary.role = Role::Primary;
    primary.reply_mode = ReplyMode::Off;
    primary.authenticated = true;
    primary.db = server.replication.history.db;
    server.clients.reclassify(client);
    if let Some(upstream) = &mut server.replication.upstream {
        upstream.channel = Channel::Stream(Stream {
            client,
            is_applying: false,
            transaction: Rope::default(),
            bytes_read: 0,
        });
        upstream.machine.handle(server.clock.now(), Event::Synchronized);
    }
    server.sockets().readable(client, ae::Input::Data);
    Ok(())
}

/// Runs the primary's requests that are parsed, and returns their number.
pub fn apply(server: &mut Server, client: ClientKey, input: &mut RequestBuffer) -> usize {
    if !server.clients[client].is_ready() || !server.replication.is_linked(&server.clients) {
        return 0;
    }
    if !Work::ApplyStream.runs(server.nested) {
        server.clients.hold(client, Hold::Deferred);
        return 0;
    }
    if server.config.memory.maxmemory != 0 {
        evict::perform_evictions(server);
    }
    set_applying(&mut server.replication, true);
    server.choose_expiry();
    let count = dispatch::run_parsed(server, client, input, |server, input| {
        if server.clients[client].is_blocked() {
            // The replication stream must not block on a key.
            dispatch::unblock(server, client, None);
        }
        let bytes = &mut server.stats.replication.input_bytes;
        let request = input.last_popped_pieces().inspect(|it| *bytes += it.bytes.len() as u64);
        record(&mut server.replication, &server.clients[client], request);
    });
    set_applying(&mut server.replication, false);
    server.choose_expiry();
    count
}

fn set_applying(replication: &mut Replication, is_applying: bool) {
    if let Some(stream) = replication.upstream.as_mut().and_then(Upstream::stream_mut) {
        stream.is_applying = is_applying;
    }
}

/// The offset advances only by whole transactions, so that a link cut inside one resumes before its
/// `MULTI`.
fn record<'a>(
    replication: &mut Replication,
    primary: &Client,
    request: impl Iterator<Item = Piece<'a>>,
) {
    let Some(stream) = replication.upstream.as_mut().and_then(Upstream::stream_mut) else { return };
    if primary.queue.is_some() {
        return stream.transaction.extend(request);
    }
    let history = &mut replication.history;
    if !stream.transaction.is_empty() {
        history.backlog.extend(std::mem::take(&mut stream.transaction).pieces());
    }
    history.backlog.extend(request);
    history.db = primary.db;
}

/// Unblocks the primary's client once the load or the script that it waited for is over.
pub(super) fn resume(clients: &mut Clients, primary: ClientKey, nested: Option<Nested>) {
    if matches!(clients[primary].hold, Some(Hold::Deferred)) && Work::ApplyStream.runs(nested) {
        clients.release(primary);
    }
}
