//! Turning new connections into clients, or away.

use std::io::{self, ErrorKind, Write};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};

use super::{Connection, Socket, listener};
use crate::acl;
use crate::client::{ClientKey, strangers};
use crate::server::Server;

const TOO_MANY: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED Redis is running in protected mode: no password is set, so only \
    connections from this machine are accepted. To let others in, set a password (requirepass), or, \
    if the network is trusted, turn the protection off: 'protected-mode no' in the configuration \
    file, '--protected-mode no' as a flag, or 'CONFIG SET protected-mode no' from this machine.\r\n";

/// After this many connections in one turn, the clients that are there get theirs.
const ACCEPTS_PER_TURN: usize = 128;

/// Accepts the connections that wait at a listener, and returns whether that has worked.
pub(super) fn accept_some(server: &mut Server, index: usize) -> bool {
    for _ in 0..ACCEPTS_PER_TURN {
        let Some(listener) = server.network.listeners.get(index) else { return true };
        match listener.accept(&server.network.tls) {
            Ok(socket) => admit(server, socket),
            Err(error) => match error.kind() {
                ErrorKind::WouldBlock => return true,
                ErrorKind::Interrupted | ErrorKind::ConnectionAborted => {}
                _ => return stall(server, &error),
            },
        }
    }
    listener::watch_again(server, index).map_or_else(|error| stall(server, &error), |()| true)
}

/// Leaves the listeners to [`accept_again`], and returns false.
fn stall(server: &mut Server, error: &io::Error) -> bool {
    if !std::mem::replace(&mut server.network.is_stalled, true) {
        log!(Warning, "Accepting client connection: {error}");
    }
    false
}

/// Tries again after a failure, such as a lack of descriptors.
pub fn accept_again(server: &mut Server) {
    if server.network.is_stalled {
        let listeners = 0..server.network.listeners.len();
        server.network.is_stalled =
            listeners.filter(|&index| !accept_some(server, index)).count() > 0;
    }
}

/// Makes a client of a connected socket, unless a limit or protected mode forbids it.
pub fn admit(server: &mut Server, mut socket: Socket) {
    if let Some(refusal) = refusal(server, &socket) {
        // The connection is new, so the line fits its buffer; if it fails, so be it.
        let _ = socket.write(refusal.as_bytes());
        server.stats.rejected_connections += 1;
        return;
    }
    server.stats.connections += 1;
    let key = adopt(server, socket);
    acl::log_out(server, key);
    strangers::count(server, key);
}

/// Makes a client of a connected socket. It is no user, so it may do everything.
pub fn adopt(server: &mut Server, socket: Socket) -> ClientKey {
    // The peer may be gone already, which the first read will show.
    let _ = tune(&socket, server.config.network.tcp_keepalive);
    let connection = Connection::new(socket);
    log!(Verbose, "Accepted {}", connection.peer_address);
    server.clock.tick();
    let key = server.clients.add(Some(connection), server.clock.now());
    if let Some(connection) = &mut server.clients[key].connection
        && let Err(error) = server.event_loop.files().register(
            connection.socket.source(),
            key.token(),
            ae::STREAM_INPUT,
        )
    {
        log!(Warning, "Error registering a new client: {error}");
        server.clients.close(key);
    }
    key
}

/// Whether protected mode keeps out the connections from other machines.
pub fn is_protected(server: &Server) -> bool {
    server.config.network.protected_mode && server.acl.default_user().takes_any_password()
}

fn refusal(server: &Server, socket: &Socket) -> Option<&'static str> {
    if server.clients.len() >= server.config.network.maxclients {
        Some(TOO_MANY)
    } else {
        (is_protected(server) && !socket.is_local()).then_some(PROTECTED)
    }
}

fn tune(socket: &Socket, keepalive_seconds: u64) -> io::Result<()> {
    let Some(stream) = socket.tcp() else { return Ok(()) };
    stream.set_nodelay(true)?;
    if keepalive_seconds == 0 {
        return Ok(());
    }
    // A dead peer is found after twice the setting: its silence, then three probes.
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(keepalive_seconds))
        .with_interval(Duration::from_secs((keepalive_seconds / 3).max(1)))
        .with_retries(3);
    SockRef::from(stream).set_tcp_keepalive(&keepalive)
}
