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

use ae::Input;
use mio::Token;
use resp::{InputUsage, RequestBuffer};

use crate::client::Role;
use crate::config::Config;
use crate::server::Server;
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
    unread: Option<Input>,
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
            unread: None,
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
        if connection.unread != Some(Input::HungUp) {
            connection.unread = Some(input);
        }
        server.clients.want_read(key);
    }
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
