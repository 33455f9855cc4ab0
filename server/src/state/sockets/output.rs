//! Sending replies: one call for each client in a turn. The loop is asked about writability only
//! after a write was cut short.

use std::io::{ErrorKind, Write};

use mio::Interest;

use super::Sockets;
use crate::client::{ClientKey, Hold, Phase};
use crate::support::memory;

impl Sockets<'_> {
    /// Writes once to each client that is queued for it.
    pub fn send_replies(&mut self) {
        for _ in 0..self.clients.queued().1 {
            if let Some(key) = self.clients.next_to_write() {
                self.clients.review(key);
                self.send(key);
                self.trim_after_evictions(key);
                self.clients.review_stranger(key, self.acl);
                self.clients.review(key);
            }
        }
    }

    fn send(&mut self, key: ClientKey) {
        let client = &mut self.clients[key];
        // A running request may yet take back or complete what it has written.
        let may_send = client.phase() != Phase::Closed
            && !client.running
            && !matches!(client.hold, Some(Hold::Flush));
        let Some(connection) = client.connection.as_mut().filter(|it| may_send && !it.awaits_room)
        else {
            return;
        };
        let mut write = || {
            if !client.reply.is_empty() {
                let (taken, offered) = client.reply.send(&mut connection.socket)?;
                connection.bytes_written += taken as u64;
                client.last_active = self.clock.now();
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
                return self.await_room(key, true);
            }
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                return self.close_for_error(key, "Error writing to client", &error);
            }
            _ => {}
        }
        if !client.reply.is_empty() {
            self.clients.want_write(key);
        } else if client.phase() == Phase::Draining {
            self.clients.close(key);
        }
    }

    /// A client's socket has become writable.
    pub fn writable(&mut self, key: ClientKey) {
        self.await_room(key, false);
        self.clients.want_write(key);
    }

    fn await_room(&mut self, key: ClientKey, awaits: bool) {
        let Some(connection) = &mut self.clients[key].connection else { return };
        if std::mem::replace(&mut connection.awaits_room, awaits) == awaits {
            return;
        }
        let interest =
            if awaits { ae::STREAM_INPUT | Interest::WRITABLE } else { ae::STREAM_INPUT };
        if let Err(error) = self.files.reregister(connection.socket.source(), key.token(), interest)
        {
            log!(Warning, "Error watching a client's socket: {error}");
            self.clients.close(key);
        }
    }

    /// Follows the sending of a client's replies. The news of an eviction has grown the buffers of all
    /// who hear of it, and further keys would go to make up for those if they stayed.
    #[inline]
    fn trim_after_evictions(&mut self, key: ClientKey) {
        let (limit, client) = (self.config.memory.maxmemory, &mut self.clients[key]);
        if limit != 0 && client.hears_of_keys() && client.reply.is_empty() && memory::used() > limit
        {
            client.reply.shrink();
        }
    }
}
