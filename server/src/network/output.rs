//! Sending replies: one call for each client in a turn. The loop is asked about writability only
//! after a write was cut short.

use std::io::{ErrorKind, Write};

use mio::Interest;

use crate::client::{ClientKey, Phase, strangers};
use crate::memory::eviction;
use crate::server::Server;

/// Writes once to each client that is queued for it.
pub fn send_replies(server: &mut Server) {
    for _ in 0..server.clients.queued().1 {
        if let Some(key) = server.clients.next_to_write() {
            server.clients.review(key);
            send(server, key);
            eviction::after_sending(server, key);
            strangers::review(server, key);
            server.clients.review(key);
        }
    }
}

fn send(server: &mut Server, key: ClientKey) {
    let client = &mut server.clients[key];
    // A running request may yet take back or complete what it has written.
    let may_send = client.phase() != Phase::Closed && !client.running && !client.awaits_flush;
    let Some(connection) = client.connection.as_mut().filter(|it| may_send && !it.awaits_room)
    else {
        return;
    };
    let mut write = || {
        if !client.reply.is_empty() {
            let (taken, offered) = client.reply.send(&mut connection.socket)?;
            connection.bytes_written += taken as u64;
            client.last_active = server.clock.now();
            server.stats.writes += 1;
            server.stats.output_bytes += taken as u64;
            if taken < offered {
                return Err(ErrorKind::WouldBlock.into());
            }
        }
        connection.socket.flush()
    };
    match write() {
        Err(error) if error.kind() == ErrorKind::WouldBlock => {
            return await_room(server, key, true);
        }
        Err(error) if error.kind() != ErrorKind::Interrupted => {
            return super::close_for_error(server, key, "Error writing to client", &error);
        }
        _ => {}
    }
    if !client.reply.is_empty() {
        server.clients.want_write(key);
    } else if client.phase() == Phase::Draining {
        server.clients.close(key);
    }
}

/// A client's socket has become writable.
pub(super) fn room_made(server: &mut Server, key: ClientKey) {
    await_room(server, key, false);
    server.clients.want_write(key);
}

fn await_room(server: &mut Server, key: ClientKey, awaits: bool) {
    let Some(connection) = &mut server.clients[key].connection else { return };
    if std::mem::replace(&mut connection.awaits_room, awaits) == awaits {
        return;
    }
    let interest = if awaits { ae::STREAM_INPUT | Interest::WRITABLE } else { ae::STREAM_INPUT };
    if let Err(error) =
        server.event_loop.files().reregister(connection.socket.source(), key.token(), interest)
    {
        log!(Warning, "Error watching a client's socket: {error}");
        server.clients.close(key);
    }
}
