//! Sending replies: one system call for each client in a turn. A socket is polled for writability
//! only after a short write.

use std::io::{ErrorKind, Write};

use mio::Interest;

use super::Sockets;
use crate::client::{ClientKey, Hold, Phase};
use crate::support::memory;

impl Sockets<'_> {
    /// Writes once to each client that is queued for it.
    pub fn send_replies(&mut self) {
        for _ in 0..self.clients.queued().1 {
            if let Some(client) = self.clients.next_to_write() {
                self.clients.enforce_limits(client);
                self.send(client);
                self.trim_after_evictions(client);
                self.clients.check_unauthenticated(client, self.acl);
                self.clients.enforce_limits(client);
            }
        }
    }

    fn send(&mut self, client: ClientKey) {
        let state = &mut self.clients[client];
        // A running request may yet roll back or complete what it has written.
        let may_send = state.phase() != Phase::Closed
            && !state.running
            && !matches!(state.hold, Some(Hold::Flush));
        let Some(connection) = state.connection.as_mut().filter(|it| may_send && !it.awaits_room)
        else {
            return;
        };
        let mut write = || {
            if !state.reply.is_empty() {
                let (taken, offered) = state.reply.send(&mut connection.socket)?;
                connection.bytes_written += taken as u64;
                state.last_active = self.clock.now();
                self.stats.writes += 1;
                self.stats.output_bytes += taken as u64;
                if taken < offered {
                    return Err(ErrorKind::WouldBlock.into());
                }
            }
            connection.socket.flush()
        };
        match write() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                return self.await_room(client, true);
            }
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                return self.close_for_error(client, "Error writing to client", &error);
            }
            _ => {}
        }
        if !state.reply.is_empty() {
            self.clients.want_write(client);
        } else if state.phase() == Phase::Draining {
            self.clients.close(client);
        }
    }

    /// A client's socket has become writable.
    pub fn writable(&mut self, client: ClientKey) {
        self.await_room(client, false);
        self.clients.want_write(client);
    }

    fn await_room(&mut self, client: ClientKey, awaits: bool) {
        let Some(connection) = &mut self.clients[client].connection else { return };
        if std::mem::replace(&mut connection.awaits_room, awaits) == awaits {
            return;
        }
        let interest =
            if awaits { ae::STREAM_INPUT | Interest::WRITABLE } else { ae::STREAM_INPUT };
        if let Err(error) =
            self.files.reregister(connection.socket.source(), client.token(), interest)
        {
            log!(Warning, "Error watching a client's socket: {error}");
            self.clients.close(client);
        }
    }

    /// Shrinks a client's buffers once its replies are sent. Invalidations and notifications of
    /// evicted keys have grown them, and further keys would be evicted to make up for that.
    #[inline]
    fn trim_after_evictions(&mut self, client: ClientKey) {
        let limit = self.config.memory.maxmemory;
        let state = &mut self.clients[client];
        if limit != 0 && state.gets_key_events() && state.reply.is_empty() && memory::used() > limit
        {
            state.reply.shrink();
        }
    }
}
