//! `metrics-port`: a page for Prometheus, served from the event loop.
//!
//! A connection sends one request, gets one answer and is closed. It is no client: it has no way to
//! a command, and its number, its size and its time are bounded here.

mod http;
mod page;
mod rows;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::time::Duration;

use mio::net::{TcpListener, TcpStream};
use mio::{Interest, Token};

use crate::network;
use crate::server::Server;

/// The listeners' tokens start here, above the network's. Those of the connections follow.
const FIRST_TOKEN: usize = usize::MAX / 4 * 3;
/// One more connection displaces the oldest, so that slow ones cannot keep a scraper out.
const MAX_CONNECTIONS: usize = 8;
/// The rest of a flood of connections waits for the cron.
const ACCEPTS_PER_TURN: usize = 128;
/// The time for sending the request and reading the answer.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Metrics {
    listeners: Vec<TcpListener>,
    /// The oldest first.
    scrapes: BTreeMap<Token, Scrape>,
    /// The connections there have been. Each has a higher token than the last.
    accepted: usize,
    /// Whether accepting has failed or stopped, so that connections may wait of which no event will tell.
    is_stalled: bool,
}

impl Metrics {
    /// The bytes that the connections hold.
    pub fn memory(&self) -> usize {
        let held = self.scrapes.values().map(|scrape| match &scrape.stage {
            Stage::Reading(bytes) | Stage::Writing(bytes, _) => bytes.capacity(),
            Stage::Closing(_) => 0,
        });
        held.sum()
    }
}

struct Scrape {
    socket: TcpStream,
    deadline: Duration,
    stage: Stage,
}

enum Stage {
    /// The request so far.
    Reading(Vec<u8>),
    /// The answer, and how much of it has been sent.
    Writing(Vec<u8>, usize),
    /// Closing with unread input would reset the connection, and might lose the answer. This many
    /// more bytes are read and dropped.
    Closing(usize),
}

/// Listens where the settings say, in place of wherever the page was served before.
pub fn listen(server: &mut Server) -> Result<(), String> {
    for mut listener in server.metrics.listeners.drain(..) {
        let _ = server.event_loop.files().deregister(&mut listener);
    }
    while close_oldest(server) {}
    let mut listeners = network::open_port(&server.config.network, server.config.metrics.port)?;
    for (index, listener) in listeners.iter_mut().enumerate() {
        let token = Token(FIRST_TOKEN + index);
        let registered = server.event_loop.files().register(listener, token, Interest::READABLE);
        registered.map_err(|error| format!("Could not watch the metrics port: {error}"))?;
    }
    server.metrics.listeners = listeners;
    Ok(())
}

#[inline]
pub fn owns(token: Token) -> bool {
    token.0 >= FIRST_TOKEN
}

/// A listener or a connection can be read or written.
#[cold]
pub fn ready(server: &mut Server, token: Token) {
    if token.0 - FIRST_TOKEN < server.metrics.listeners.len() {
        accept_all(server, token.0 - FIRST_TOKEN);
    } else if let Some(mut scrape) = server.metrics.scrapes.remove(&token) {
        match advance(server, &mut scrape) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                server.metrics.scrapes.insert(token, scrape);
            }
            _ => close(server, scrape),
        }
    }
}

/// Closes the connections whose time is up, and tries again to accept after a failure.
pub fn tick(server: &mut Server) {
    let now = server.clock.now();
    while server.metrics.scrapes.values().next().is_some_and(|oldest| oldest.deadline <= now) {
        close_oldest(server);
    }
    if std::mem::take(&mut server.metrics.is_stalled) {
        (0..server.metrics.listeners.len()).for_each(|index| accept_all(server, index));
    }
}

fn accept_all(server: &mut Server, listener: usize) {
    for _ in 0..ACCEPTS_PER_TURN {
        match server.metrics.listeners[listener].accept() {
            Ok((stream, _)) => admit(server, stream),
            Err(error) => {
                server.metrics.is_stalled |= error.kind() != ErrorKind::WouldBlock;
                return;
            }
        }
    }
    server.metrics.is_stalled = true;
}

fn admit(server: &mut Server, mut socket: TcpStream) {
    if server.metrics.scrapes.len() == MAX_CONNECTIONS {
        close_oldest(server);
    }
    let token = Token(FIRST_TOKEN + server.metrics.listeners.len() + server.metrics.accepted);
    server.metrics.accepted += 1;
    let both = Interest::READABLE | Interest::WRITABLE;
    if server.event_loop.files().register(&mut socket, token, both).is_ok() {
        let is_local = socket.peer_addr().is_ok_and(|peer| peer.ip().is_loopback());
        let stage = if network::is_protected(server) && !is_local {
            Stage::Writing(http::forbidden(), 0)
        } else {
            Stage::Reading(Vec::new())
        };
        let deadline = Duration::from_nanos(server.clock.tick()) + PATIENCE;
        server.metrics.scrapes.insert(token, Scrape { socket, deadline, stage });
    }
}

/// Goes on until the socket would block, or there is nothing more to do.
fn advance(server: &Server, Scrape { socket, stage, .. }: &mut Scrape) -> io::Result<()> {
    let mut buffer = [0; 2048];
    loop {
        match stage {
            Stage::Reading(request) => {
                let count @ 1.. = socket.read(&mut buffer)? else { return Ok(()) };
                request.extend_from_slice(&buffer[..count]);
                if let Some(answer) = http::answer(request, || page::write(server)) {
                    *stage = Stage::Writing(answer, 0);
                }
            }
            Stage::Writing(answer, sent) => {
                while *sent < answer.len() {
                    *sent += socket.write(&answer[*sent..])?;
                }
                socket.shutdown(Shutdown::Write)?;
                *stage = Stage::Closing(8 * http::MAX_REQUEST);
            }
            Stage::Closing(left) => {
                let count @ 1.. = socket.read(&mut buffer)? else { return Ok(()) };
                let Some(rest) = left.checked_sub(count) else { return Ok(()) };
                *left = rest;
            }
        }
    }
}

/// Returns whether there was one.
fn close_oldest(server: &mut Server) -> bool {
    server.metrics.scrapes.pop_first().map(|(_, oldest)| close(server, oldest)).is_some()
}

fn close(server: &Server, mut scrape: Scrape) {
    let _ = server.event_loop.files().deregister(&mut scrape.socket);
}
