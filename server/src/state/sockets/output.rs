//! Sending replies: one system call for each client in a turn. A socket is polled for writability
//! only after a short write.

use super::Sockets;
use crate::client::{ClientKey, Hold, Phase};
use crate::net::threads::Handover;
use crate::net::{Carrier, Connection, Watch};
use crate::support::memory;

pub(super) const WRITING: &str = "Error writing to client";

impl Sockets<'_> {
    /// Writes once to each client that is queued for it, or hands its output to its I/O thread.
    pub fn send_replies(&mut self) {
        if self.network.threads.any() {
            self.share_parser_rules();
        }
        for _ in 0..self.clients.queued().1 {
            if let Some(client) = self.clients.next_to_write() {
                self.clients.enforce_limits(client);
                self.send(client);
                self.trim_after_evictions(client);
                self.clients.check_unauthenticated(client, self.acl);
                self.clients.enforce_limits(client);
            }
        }
        self.network.threads.send_orders();
    }

    fn send(&mut self, client: ClientKey) {
        let handover =
            if self.may_feed_eviction(client) { Handover::Exempt } else { Handover::Cheapest };
        let state = &mut self.clients[client];
        // A running request may yet roll back or complete what it has written.
        let may_send = state.phase() != Phase::Closed
            && !state.running
            && !matches!(state.hold, Some(Hold::Flush));
        let is_last = state.phase() == Phase::Draining;
        let Some(connection) = state.connection.as_mut().filter(|_| may_send) else { return };
        let (sent, awaits_room) = match &mut connection.carrier {
            Carrier::Thread(lease) => {
                (self.network.threads.send(lease, &mut state.reply, handover, is_last), true)
            }
            Carrier::Own(wire) => {
                match wire.send(&mut state.reply, Watch(self.files, client.token())) {
                    Ok(sent) => {
                        self.stats.writes += u64::from(sent > 0);
                        self.stats.output_bytes += sent as u64;
                        (sent, wire.awaits_room())
                    }
                    Err(error) => return self.close_for_error(client, WRITING, &error),
                }
            }
        };
        if sent > 0 {
            connection.bytes_sent += sent as u64;
            state.last_active = self.clock.now();
        }
        // An I/O thread, like a full socket, tells when it is time for more.
        if !awaits_room {
            self.write_on(client);
        }
    }

    /// Goes on with a client all of whose earlier output has been written.
    #[inline]
    pub(super) fn write_on(&mut self, client: ClientKey) {
        if !self.clients[client].reply.is_empty() {
            self.clients.want_write(client);
        } else if self.clients[client].phase() == Phase::Draining {
            self.clients.close(client);
        }
    }

    /// A client's socket has become writable.
    pub fn writable(&mut self, client: ClientKey) {
        let wire = self.clients[client].connection.as_mut().and_then(Connection::wire);
        match wire.map(|wire| wire.writable(Watch(self.files, client.token()))) {
            Some(Err(error)) => self.close_for_error(client, WRITING, &error),
            _ => self.clients.want_write(client),
        }
    }

    /// Whether a client's buffers may have been grown by invalidations and notifications of evicted
    /// keys, so that further keys would be evicted to make up for them.
    #[inline]
    fn may_feed_eviction(&self, client: ClientKey) -> bool {
        let limit = self.config.memory.maxmemory;
        limit != 0 && self.clients[client].gets_key_events() && memory::used() > limit
    }

    /// Shrinks such buffers once their replies are sent.
    #[inline]
    fn trim_after_evictions(&mut self, client: ClientKey) {
        if self.may_feed_eviction(client) && self.clients[client].reply.is_empty() {
            self.clients[client].reply.shrink();
        }
    }
}
