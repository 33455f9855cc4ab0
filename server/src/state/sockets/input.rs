//! Reading a socket into its client's query buffer, within the client's limits.

use resp::Limits;

use super::Sockets;
use crate::client::{ClientKey, Role};
use crate::net::{Carrier, Connection, Received};

pub(super) const READING: &str = "Reading from client";

/// Less input than this is mostly run at once. If it stays, the cron counts its buffer.
const SMALL_INPUT: usize = 16 * 1024;
/// The query buffer limit of an unauthenticated client.
const MAX_INPUT_BEFORE_AUTH: usize = 1024 * 1024;

impl Sockets<'_> {
    /// Reads once, unless the client has nothing unread, must first run what it has, or is with an
    /// I/O thread.
    pub fn read(&mut self, client: ClientKey) {
        let limits = self.limits(client);
        let is_charged = self.is_charged(client);
        let state = &mut self.clients[client];
        let is_ready = state.is_ready();
        let is_listening = state.is_open() && !state.running;
        let Some(Connection { carrier: Carrier::Own(wire), input, .. }) = &mut state.connection
        else {
            return;
        };
        if !wire.has_unread() || !is_listening {
            return;
        }
        let input = input.get_or_insert_with(|| self.network.spare_buffers.lend(is_charged));
        // A primary has no query buffer limit, so while it is blocked its stream stays in the
        // socket.
        if state.role == Role::Primary && !is_ready {
            return;
        }
        // Requests left over from the last turn come first. Not reading applies back pressure.
        if is_ready && !input.is_empty() && input.parse(limits, 1) > 0 {
            return;
        }
        let was_handshaking = wire.socket.is_handshaking();
        let received = wire.receive(input);
        if was_handshaking
            && !wire.socket.is_handshaking()
            && let Some(certificate) = wire.socket.peer_certificate()
        {
            self.authenticate_by_certificate(client, &certificate);
        }
        match received {
            Ok(Received::Bytes(0)) => {}
            Ok(Received::Bytes(count)) => self.count_input(client, count),
            Ok(Received::End) => {
                self.log_end_of_input(client);
                self.clients.close(client);
            }
            Err(error) => self.close_for_error(client, READING, &error),
        }
        self.clients.count_unauthenticated(client, self.acl);
    }

    /// Accounts for a read of `count` bytes, and enforces the limits on input.
    #[inline]
    pub(super) fn count_input(&mut self, client: ClientKey, count: usize) {
        let state = &mut self.clients[client];
        let most = match state.is_authenticated(self.acl) {
            true => self.config.network.client_query_buffer_limit,
            false => MAX_INPUT_BEFORE_AUTH,
        };
        let Some(connection) = &mut state.connection else { return };
        connection.bytes_read += count as u64;
        state.last_active = self.clock.now();
        self.stats.reads += 1;
        self.stats.input_bytes += count as u64;
        let waiting = connection.input_len() + state.kept_requests();
        if waiting > most && state.role != Role::Primary {
            self.close_at_query_limit(client);
        } else if waiting >= SMALL_INPUT {
            self.clients.enforce_limits(client);
        }
    }

    #[cold]
    pub(super) fn log_end_of_input(&self, client: ClientKey) {
        if let Some(connection) = &self.clients[client].connection {
            log!(Verbose, "Client closed connection {}", connection.peer_address);
        }
    }

    /// Sees to it that more is read from a client whose input has been run as far as it can be.
    #[inline]
    pub fn read_on(&mut self, client: ClientKey) {
        let state = &self.clients[client];
        if !state.is_open() || state.running {
            return;
        }
        if self.network.threads.any() && self.read_on_a_thread(client) {
            return;
        }
        let state = &mut self.clients[client];
        let may_read = state.role != Role::Primary || state.is_ready();
        let wire = state.connection.as_mut().and_then(Connection::wire);
        if may_read && wire.is_some_and(|wire| wire.has_unread()) {
            self.clients.want_read(client);
        }
    }

    /// Whether a client's query buffer counts against a limit on memory.
    #[inline]
    pub(super) fn is_charged(&self, client: ClientKey) -> bool {
        self.clients.have_budget() || !self.clients[client].is_authenticated(self.acl)
    }

    #[cold]
    fn close_at_query_limit(&mut self, client: ClientKey) {
        let line = self.clients[client].describe_for_log(self.clock.now(), self.commands);
        log!(Warning, "Closing client that reached max query buffer length: {line}");
        self.stats.query_buffer_disconnections += 1;
        self.clients.close(client);
    }

    /// What the parser accepts from a client.
    #[inline]
    pub fn limits(&self, client: ClientKey) -> Limits {
        let authenticated = self.clients[client].is_authenticated(self.acl);
        let max_bulk = match self.clients[client].role {
            // A replica must accept whatever its primary has accepted.
            Role::Primary => usize::MAX / 4,
            _ => self.config.network.proto_max_bulk_len,
        };
        Limits { max_bulk, authenticated }
    }
}
