//! Applying the primary's stream. The primary is a client here, whose requests pass no gate and
//! get no reply. Each joins this server's own stream, byte for byte, once it has taken effect.

use std::io;
use std::time::Duration;

use resp::{RequestBuffer, encode_request};

use super::{Link, link, set_link};
use crate::blocking;
use crate::client::{ClientKey, ReplyMode, Role};
use crate::config::OnError;
use crate::dispatch::prelude::excerpt;
use crate::dispatch::{CommandId, Error, recorded};
use crate::memory::eviction;
use crate::network::{self, Socket};
use crate::persistence::append;
use crate::replication::history::Milestone;
use crate::replication::{BEAT, is_interrupting};
use crate::server::Server;

pub(super) struct Stream {
    pub client: ClientKey,
    pub is_applying: bool,
    /// Whether the client waits for a load or a script of this server's own to end.
    is_deferred: bool,
    /// The bytes of a transaction that has yet to end.
    transaction: Vec<u8>,
    next_acknowledgement: Duration,
    /// The offset up to which the append-only file is durable.
    durable: Option<u64>,
    /// The next place that is to become durable.
    milestone: Option<Milestone>,
    /// What the connection had read at the last [`listen`].
    bytes_read: u64,
}

impl Stream {
    pub fn unapplied(&self, server: &Server) -> usize {
        let connection = server.clients[self.client].connection.as_ref();
        self.transaction.len()
            + connection.and_then(|it| it.input.as_ref()).map_or(0, |it| it.len())
    }
}

fn stream(server: &mut Server) -> Option<&mut Stream> {
    if let Link::Up(stream) = link(server)? { Some(stream) } else { None }
}

/// Makes a client of the primary, whose next byte continues this server's history.
pub(super) fn begin(server: &mut Server, mut socket: Socket) -> io::Result<()> {
    server.event_loop.files().deregister(socket.source())?;
    let key = network::adopt(server, socket);
    let client = &mut server.clients[key];
    (client.role, client.reply_mode, client.authenticated) = (Role::Primary, ReplyMode::Off, true);
    client.db = server.replication.history.db;
    server.clients.reclassify(key);
    let stream = Stream {
        client: key,
        is_applying: false,
        is_deferred: false,
        transaction: Vec::new(),
        next_acknowledgement: Duration::ZERO,
        durable: None,
        milestone: None,
        bytes_read: 0,
    };
    set_link(server, Link::Up(stream));
    network::readable(server, key.token(), ae::Input::Data);
    Ok(())
}

/// Runs the primary's requests that are parsed, and returns their number.
pub fn apply(server: &mut Server, key: ClientKey, input: &mut RequestBuffer) -> usize {
    if !server.clients[key].is_ready() {
        return 0;
    }
    let must_wait = server.persistence.is_loading() || server.scripting.is_busy();
    let Some(state) = stream(server) else { return 0 };
    if must_wait {
        state.is_deferred = true;
        server.clients[key].parked = true;
        return 0;
    }
    if server.config.memory.maxmemory != 0 {
        eviction::make_room(server);
    }
    set_applying(server, true);
    let count = network::run_parsed(server, key, input, |server, input| {
        // The stream must not wait for a key.
        blocking::give_up(server, key, None);
        record(server, key, input.last_popped());
    });
    set_applying(server, false);
    count
}

fn set_applying(server: &mut Server, is_applying: bool) {
    if let Some(stream) = stream(server) {
        stream.is_applying = is_applying;
    }
    server.choose_expiry();
}

/// A transaction counts only as a whole, so that a link cut inside one resumes before its start.
fn record(server: &mut Server, key: ClientKey, request: &[u8]) {
    let (client, history) = (&server.clients[key], &mut server.replication.history);
    let Some(Link::Up(stream)) = server.replication.upstream.as_mut().map(|it| &mut it.link) else {
        return;
    };
    server.stats.replication.input_bytes += request.len() as u64;
    if client.queue.is_some() {
        return stream.transaction.extend_from_slice(request);
    }
    history.backlog.append(&std::mem::take(&mut stream.transaction));
    history.backlog.append(request);
    history.db = client.db;
}

/// Lets the primary go on once what it has waited for is over.
pub(super) fn resume(server: &mut Server) {
    if stream(server).is_some_and(|stream| stream.is_deferred)
        && !is_interrupting(server)
        && let Some(stream) = stream(server)
    {
        stream.is_deferred = false;
        let key = stream.client;
        server.clients.unpark(key);
    }
}

/// Notes whether anything has come since the last call. A primary that is not read is not silent.
pub(super) fn listen(server: &mut Server) {
    let Some(upstream) = &mut server.replication.upstream else { return };
    if let Link::Up(stream) = &mut upstream.link
        && let Some(connection) = &server.clients[stream.client].connection
        && (std::mem::replace(&mut stream.bytes_read, connection.bytes_read)
            != connection.bytes_read
            || server.clients[stream.client].is_blocked())
    {
        upstream.heard = server.clock.now();
    }
}

/// Has the next turn's output tell the primary how far this replica has come.
pub fn request_acknowledgement(server: &mut Server) {
    if let Some(stream) = stream(server) {
        stream.next_acknowledgement = Duration::ZERO;
    }
}

/// Tells the primary how far this replica has come, if it is time. The effects have been logged.
pub fn acknowledge(server: &mut Server) {
    if stream(server).is_none() {
        return;
    }
    let (now, offset) = (server.clock.now(), server.replication.history.backlog.end());
    let (effects, synced) = (server.effects.offset(), append::durable_up_to(server));
    let Some(stream) = stream(server) else { return };
    if synced.is_none() {
        (stream.durable, stream.milestone) = (None, None);
    } else if synced >= Some(effects) {
        (stream.durable, stream.milestone) = (Some(offset), None);
    } else {
        let reached = stream.milestone.take_if(|it| synced >= Some(it.effects));
        stream.durable = stream.durable.max(reached.map(|it| it.stream));
        stream.milestone.get_or_insert(Milestone { effects, stream: offset });
    }
    if now < stream.next_acknowledgement {
        return;
    }
    stream.next_acknowledgement = now + BEAT * 9 / 10;
    let mut words = vec!["REPLCONF".into(), "ACK".into(), offset.to_string()];
    words.extend(stream.durable.into_iter().flat_map(|it| ["FACK".into(), it.to_string()]));
    let (key, mut request) = (stream.client, Vec::new());
    encode_request(&mut request, &words);
    server.clients.push(key, |reply| reply.raw(&request));
}

/// A client is being freed. If it is the primary, the link starts over.
pub fn forget(server: &mut Server, client: ClientKey) {
    if stream(server).is_some_and(|stream| stream.client == client) {
        log!(Notice, "Connection with master lost.");
        super::disconnect(server);
    }
}

/// A command of the primary has failed. The stream goes on only if this replica's own clients can
/// be the cause.
pub fn note_failed_command(server: &mut Server, command: Option<CommandId>, error: &Error) {
    let settings = &server.config.replication;
    if settings.on_error == OnError::Exit
        || (settings.on_error == OnError::ExitIfReadOnly && settings.read_only)
    {
        log!(Warning, "Exiting, as propagation-error-behavior asks");
        std::process::exit(1);
    }
    let command = command.map(|id| &server.commands[id]);
    if settings.read_only || !command.is_some_and(|it| recorded::is_error_of_data(it, error)) {
        let name = command.map_or("a command", |command| command.name);
        let cause = String::from_utf8_lossy(excerpt(error.text(), 256));
        super::break_off(server, format!("Can't apply {name} from the master: {cause}"));
    }
}
