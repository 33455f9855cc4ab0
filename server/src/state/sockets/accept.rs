//! Accepting or rejecting new connections.

use std::io::{self, ErrorKind, Write};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};

use super::Sockets;
use crate::client::ClientKey;
use crate::net::{ACCEPTS_PER_TURN, Connection, Socket, Watch};

const TOO_MANY: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED Redis is running in protected mode: no password is set, so only \
    connections from this machine are accepted. To let others in, set a password (requirepass), or, \
    if the network is trusted, turn the protection off: 'protected-mode no' in the configuration \
    file, '--protected-mode no' as a flag, or 'CONFIG SET protected-mode no' from this machine.\r\n";

impl Sockets<'_> {
    /// Accepts a listener's pending connections, and returns whether that has worked.
    pub fn accept_some(&mut self, index: usize) -> bool {
        for _ in 0..ACCEPTS_PER_TURN {
            match self.network.listeners.accept(index, &self.network.tls) {
                Ok(socket) => self.admit(socket),
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock => return true,
                    ErrorKind::Interrupted | ErrorKind::ConnectionAborted => {}
                    _ => return self.stall(&error),
                },
            }
        }
        self.network
            .listeners
            .rearm(index, self.files)
            .map_or_else(|error| self.stall(&error), |()| true)
    }

    /// Stops accepting until [`Self::accept_again`], and returns false.
    fn stall(&mut self, error: &io::Error) -> bool {
        if !std::mem::replace(&mut self.network.is_stalled, true) {
            log!(Warning, "Accepting client connection: {error}");
        }
        false
    }

    /// Tries again after a failure, such as a lack of descriptors.
    pub fn accept_again(&mut self) {
        if self.network.is_stalled {
            let listeners = 0..self.network.listeners.len();
            self.network.is_stalled =
                listeners.filter(|&index| !self.accept_some(index)).count() > 0;
        }
    }

    /// Makes a client of a connected socket, unless a limit or protected mode forbids it.
    pub fn admit(&mut self, mut socket: Socket) {
        if let Some(refusal) = self.refusal(&socket) {
            // The connection is new, so the error fits its send buffer. It is best effort.
            let _ = socket.write(refusal.as_bytes());
            self.stats.rejected_connections += 1;
            return;
        }
        self.stats.connections += 1;
        let client = self.add_client(socket);
        self.clients[client].deauthenticate(self.acl);
        if self.network.threads.count() > 0 {
            self.lend_new(client);
        } else {
            self.watch(client);
        }
        self.clients.count_unauthenticated(client, self.acl);
    }

    /// Creates a client for a connected socket. It has no ACL user, so it may do everything.
    pub fn adopt(&mut self, socket: Socket) -> ClientKey {
        let client = self.add_client(socket);
        self.watch(client);
        client
    }

    fn add_client(&mut self, socket: Socket) -> ClientKey {
        // The peer may be gone already, which the first read will show.
        let _ = tune(&socket, self.config.network.tcp_keepalive);
        let connection = Connection::new(socket);
        log!(Verbose, "Accepted {}", connection.peer_address);
        self.clock.tick();
        self.clients.add(Some(connection), self.clock.now())
    }

    /// Adds a client's socket to the command thread's event loop.
    pub(super) fn watch(&mut self, client: ClientKey) {
        let wire = self.clients[client].connection.as_mut().and_then(Connection::wire);
        if let Some(Err(error)) = wire.map(|wire| wire.register(Watch(self.files, client.token())))
        {
            log!(Warning, "Error registering a client: {error}");
            self.clients.close(client);
        }
    }

    fn refusal(&self, socket: &Socket) -> Option<&'static str> {
        if self.clients.len() >= self.config.network.maxclients {
            Some(TOO_MANY)
        } else if self.clients.len() + self.network.bus.len() >= self.config.network.maxclients {
            Some("-ERR max number of clients + cluster connections reached\r\n")
        } else {
            (self.acl.is_protected(self.config) && !socket.is_local()).then_some(PROTECTED)
        }
    }
}

fn tune(socket: &Socket, keepalive_seconds: u64) -> io::Result<()> {
    let Some(stream) = socket.tcp() else { return Ok(()) };
    stream.set_nodelay(true)?;
    if keepalive_seconds == 0 {
        return Ok(());
    }
    // A dead peer is detected after twice the setting: the idle time, then three probes.
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(keepalive_seconds))
        .with_interval(Duration::from_secs((keepalive_seconds / 3).max(1)))
        .with_retries(3);
    SockRef::from(stream).set_tcp_keepalive(&keepalive)
}
