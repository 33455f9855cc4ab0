//! Reading a socket into its client's query buffer, within the client's limits.

use std::io::ErrorKind;

use resp::{Limits, RequestBuffer};

use super::{BATCH_CLIENTS, Sockets};
use crate::client::{ClientKey, Role};
use crate::net::Unread;

/// A query buffer that has grown past this is not kept for the next client.
const MAX_SPARE_BUFFER: usize = 256 * 1024;
/// Under `maxmemory-clients` a client is charged for its buffer, so it is lent none bigger than
/// this. An unauthenticated client neither gets nor leaves a bigger one.
const MAX_CHARGED_BUFFER: usize = 40 * 1024;
/// Less input than this is mostly run at once. If it stays, the cron counts its buffer.
const SMALL_INPUT: usize = 16 * 1024;
/// The query buffer limit of an unauthenticated client.
const MAX_INPUT_BEFORE_AUTH: usize = 1024 * 1024;

/// Empty query buffers. Clients share these few, which therefore stay in the cache.
#[derive(Default)]
#[allow(clippy::vec_box, reason = "the boxes move to and from the clients")]
pub struct SpareBuffers(Vec<Box<RequestBuffer>>);

impl SpareBuffers {
    #[inline]
    fn lend(&mut self, is_charged: bool) -> Box<RequestBuffer> {
        self.0
            .pop()
            .filter(|it| !is_charged || it.memory() <= MAX_CHARGED_BUFFER)
            .unwrap_or_default()
    }

    #[inline]
    pub fn take_back(&mut self, buffer: Box<RequestBuffer>, is_unauthenticated: bool) {
        let most = if is_unauthenticated { MAX_CHARGED_BUFFER } else { MAX_SPARE_BUFFER };
        if self.0.len() < BATCH_CLIENTS && buffer.memory() <= most {
            self.0.push(buffer);
        }
    }
}

impl Sockets<'_> {
    /// Reads once, unless the client has nothing unread or must first run what it has.
    pub fn read(&mut self, client: ClientKey) {
        let limits = self.limits(client);
        let is_charged = self.clients.have_budget() || !limits.authenticated;
        let state = &mut self.clients[client];
        let is_ready = state.is_ready();
        let is_listening = state.is_open() && !state.running;
        let Some(connection) =
            state.connection.as_mut().filter(|it| it.unread != Unread::Nothing && is_listening)
        else {
            return;
        };
        let spare_buffers = &mut self.network.spare_buffers;
        let input = connection.input.get_or_insert_with(|| spare_buffers.lend(is_charged));
        // A primary has no query buffer limit, so while it is blocked its stream stays in the
        // socket.
        if state.role == Role::Primary && !is_ready {
            return;
        }
        // Requests left over from the last turn come first. Not reading applies back pressure.
        if is_ready && !input.is_empty() && input.parse(limits, 1) > 0 {
            return;
        }
        let room = input.room();
        let was_handshaking = connection.socket.is_handshaking();
        let received = connection.socket.receive(room);
        let has_shaken_hands = was_handshaking && !connection.socket.is_handshaking();
        match received {
            Ok((0, _)) => {
                log!(Verbose, "Client closed connection {}", connection.peer_address);
                self.clients.close(client);
            }
            Ok((count, is_drained)) => {
                // A short read has drained the socket, which saves a call that would only return
                // `EAGAIN`.
                if is_drained && connection.unread == Unread::Data {
                    connection.unread = Unread::Nothing;
                }
                input.commit(count);
                connection.bytes_read += count as u64;
                state.last_active = self.clock.now();
                self.stats.reads += 1;
                self.stats.input_bytes += count as u64;
                let configured = self.config.network.client_query_buffer_limit;
                let waiting = input.len() + state.kept_requests();
                let most = if limits.authenticated { configured } else { MAX_INPUT_BEFORE_AUTH };
                if waiting > most && state.role != Role::Primary {
                    self.close_at_query_limit(client);
                } else if waiting >= SMALL_INPUT {
                    self.clients.enforce_limits(client);
                }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                connection.unread = Unread::Nothing
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => self.close_for_error(client, "Reading from client", &error),
        }
        if has_shaken_hands {
            self.authenticate_by_certificate(client);
        }
        self.clients.count_unauthenticated(client, self.acl);
    }

    #[cold]
    fn close_at_query_limit(&mut self, client: ClientKey) {
        let line = self.clients[client].describe_briefly(self.clock.now(), self.commands);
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
