//! Sockets: accepting connections, reading requests and sending replies.
//!
//! File events only queue a client. The work follows for all of them together, so that their cache
//! misses overlap and their writes to the data set share one flush.

mod accept;
mod descriptors;
mod input;
mod listener;
mod output;
mod prefetch;
mod requests;
mod socket;
mod tls;

use std::io;

use ae::Input;
use mio::Token;
use resp::{InputUsage, RequestBuffer};

use crate::client::{ClientKey, Role, strangers};
use crate::config::Config;
use crate::server::Server;
use crate::support::log::{self, Level, Throttle};
pub use accept::{accept_again, admit, adopt, is_protected};
pub use descriptors::{fit_maxclients, make_room_for};
pub use listener::{listen, open_port, stop_listening};
pub use output::send_replies;
pub use requests::{run_parsed, serve_requests};
pub use socket::Socket;
pub use tls::Tls;

/// The listeners' tokens start here, above those of any client.
const FIRST_LISTENER: usize = usize::MAX / 2;

#[derive(Default)]
pub struct Network {
    listeners: Vec<listener::Listener>,
    /// Whether accepting has failed, so that connections may wait of which no event will tell.
    is_stalled: bool,
    batch: requests::Batch,
    spare_buffers: input::SpareBuffers,
    pub tls: Tls,
    tls_warning: Throttle,
    http_warning: Throttle,
}

impl Network {
    pub fn new(config: &Config) -> Result<Self, String> {
        Ok(Self { tls: Tls::load(config)?, ..Self::default() })
    }

    /// The kinds of socket being listened on.
    pub fn kinds(&self) -> Vec<&'static str> {
        let mut kinds: Vec<_> = self.listeners.iter().map(listener::Listener::kind).collect();
        kinds.dedup();
        kinds
    }
}

/// What a socket may hold that has not been read. No second event will tell of it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Unread {
    Nothing,
    /// Data that a short read takes all of.
    Data,
    /// There is an urgent byte or the end of the stream, so reads go on until one would block.
    UntilBlocked,
}

/// A client's socket and the state of its two directions.
pub struct Connection {
    pub socket: Socket,
    pub peer_address: String,
    pub local_address: String,
    /// The query buffer. A client holds one only while it has input that has not been run.
    pub input: Option<Box<RequestBuffer>>,
    /// How the query buffer stood when it last left for its requests to run.
    pub running_input: InputUsage,
    /// What the socket may hold that has not been read.
    unread: Unread,
    /// Whether a write was cut short, so that the next must wait for the socket to be writable.
    pub awaits_room: bool,
    pub bytes_read: u64,
    pub bytes_written: u64,
}

impl Connection {
    #[inline]
    fn take_input(&mut self) -> Option<Box<RequestBuffer>> {
        self.input.take().inspect(|input| self.running_input = input.rough_usage())
    }

    fn new(socket: Socket) -> Self {
        let (peer_address, local_address) = socket.addresses();
        Self {
            socket,
            peer_address,
            local_address,
            input: None,
            running_input: InputUsage::default(),
            unread: Unread::Nothing,
            awaits_room: false,
            bytes_read: 0,
            bytes_written: 0,
        }
    }
}

/// The file event of a socket that has input: a listener accepts, and a client is queued.
pub fn readable(server: &mut Server, token: Token, input: Input) {
    if let Some(listener) = token.0.checked_sub(FIRST_LISTENER) {
        accept::accept_some(server, listener);
        return;
    }
    let Some(key) = server.clients.in_slot(token.0) else { return };
    let client = &mut server.clients[key];
    if input == Input::HungUp && client.is_blocked() && client.role == Role::Ordinary {
        // Before any command of this turn runs, or it might be handed an element and lose it.
        return server.clients.close(key);
    }
    if let Some(connection) = &mut client.connection {
        connection.unread = connection.unread.max(match input {
            Input::Data => Unread::Data,
            Input::HungUp => Unread::UntilBlocked,
        });
        server.clients.want_read(key);
    }
}

/// The file event of a socket that holds an urgent byte. It follows [`readable`].
#[cold]
pub fn urgent(server: &mut Server, token: Token) {
    if let Some(key) = server.clients.in_slot(token.0)
        && let Some(connection) = &mut server.clients[key].connection
    {
        connection.unread = Unread::UntilBlocked;
    }
}

/// Closes a client whose socket has failed. A peer that goes away is routine. A failure of TLS is a
/// warning, which strangers can cause only once a minute.
#[cold]
fn close_for_error(server: &mut Server, key: ClientKey, action: &str, error: &io::Error) {
    let connection = server.clients[key].connection.as_ref();
    let is_tls = connection.is_some_and(|it| matches!(it.socket, Socket::Tls(_)));
    let level = match error.raw_os_error().is_none() && is_tls {
        false => Level::Verbose,
        true if strangers::is_stranger(server, key) => {
            server.network.tls_warning.level(server.clock.now())
        }
        true => Level::Warning,
    };
    let client = server.clients[key].brief();
    log::write(level, format_args!("{action}: {error} ({client})"));
    server.clients.close(key);
}

/// Closes a client that speaks HTTP: a web page can make a browser send commands as a request's body.
#[cold]
pub fn close_for_http(server: &mut Server, key: ClientKey) {
    let (level, client) =
        (server.network.http_warning.level(server.clock.now()), server.clients[key].brief());
    log::write(
        level,
        format_args!(
            "Possible SECURITY ATTACK detected: a client has sent POST or Host:, as a web page \
             would that tries to run commands here. It is closed: {client}"
        ),
    );
    server.clients.close(key);
}

/// The file event of a socket that has room again.
pub fn writable(server: &mut Server, token: Token) {
    if let Some(key) = server.clients.in_slot(token.0) {
        output::room_made(server, key);
    }
}

/// Frees the clients that have been closed, after every subsystem has forgotten them.
pub fn free_closed_clients(server: &mut Server) {
    for key in server.clients.take_closed() {
        server.forget_client(key);
        if let Some(connection) = &mut server.clients[key].connection {
            connection.socket.say_goodbye();
            // A forked child may share the socket, which closing it would then leave registered.
            let _ = server.event_loop.files().deregister(connection.socket.source());
        }
        server.clients.remove(key);
    }
}

/// Closes a forked child's copies of the sockets, so that they end when the server closes its own.
/// The event loop is shared with the server, and must not be told.
pub fn close_in_child(server: &mut Server) {
    server.network.listeners.clear();
    server.metrics = Default::default();
    for slot in 0..server.clients.slots() {
        if let Some(key) = server.clients.in_slot(slot) {
            server.clients[key].connection = None;
        }
    }
}
