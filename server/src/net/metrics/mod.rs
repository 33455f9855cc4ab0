//! `metrics-port`: a page for Prometheus, served from the event loop.
//!
//! A connection sends one request, gets one response and is closed. It is not a client: it cannot
//! run commands, and the number, size and duration of connections are limited here.

mod http;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::time::Duration;

use mio::net::{TcpListener, TcpStream};
use mio::{Interest, Registry};

use super::ACCEPTS_PER_TURN;
use super::listener::open_port;
use super::token::Watched;
use crate::config::Config;

/// One more connection displaces the oldest, so that slow ones cannot keep a scraper out.
const MAX_CONNECTIONS: usize = 8;
/// The time for sending the request and reading the answer.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Metrics {
    listeners: Vec<TcpListener>,
    /// By token number; those follow the listeners' numbers. The oldest first.
    scrapes: BTreeMap<usize, Scrape>,
    /// The number of connections ever accepted.
    accepted: usize,
    /// Whether accepting has failed or stopped early, so that connections may be pending with no
    /// further event.
    is_stalled: bool,
}

/// One connection.
pub struct Scrape {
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

/// What accepting a connection depends on.
#[derive(Clone, Copy)]
pub struct Admission<'a> {
    pub files: &'a Registry,
    pub now: Duration,
    /// Whether protected mode rejects non-local connections.
    pub is_protected: bool,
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

    /// Listens where the settings say, in place of wherever the page was served before.
    pub fn listen(&mut self, config: &Config, files: &Registry) -> Result<(), String> {
        for mut listener in self.listeners.drain(..) {
            let _ = files.deregister(&mut listener);
        }
        while self.close_oldest(files) {}
        let mut listeners = open_port(&config.network, config.metrics.port)?;
        for (index, listener) in listeners.iter_mut().enumerate() {
            let registered =
                files.register(listener, Watched::Metrics(index).token(), Interest::READABLE);
            registered.map_err(|error| format!("Could not watch the metrics port: {error}"))?;
        }
        self.listeners = listeners;
        Ok(())
    }

    /// Handles an event. A listener accepts. A connection is returned, for the caller to
    /// [`Scrape::advance`] and to [`Self::put_back`].
    pub fn ready(&mut self, number: usize, admission: Admission<'_>) -> Option<Scrape> {
        if number < self.listeners.len() {
            self.accept_all(number, admission);
        }
        self.scrapes.remove(&number)
    }

    /// Keeps a connection that would block, and closes any other.
    pub fn put_back(
        &mut self,
        number: usize,
        mut scrape: Scrape,
        outcome: io::Result<()>,
        files: &Registry,
    ) {
        if outcome.is_err_and(|error| error.kind() == ErrorKind::WouldBlock) {
            self.scrapes.insert(number, scrape);
        } else {
            let _ = files.deregister(&mut scrape.socket);
        }
    }

    /// Closes the connections that have timed out, and retries accepting after a failure.
    pub fn tick(&mut self, admission: Admission<'_>) {
        while self.scrapes.values().next().is_some_and(|oldest| oldest.deadline <= admission.now) {
            self.close_oldest(admission.files);
        }
        if std::mem::take(&mut self.is_stalled) {
            (0..self.listeners.len()).for_each(|index| self.accept_all(index, admission));
        }
    }

    fn accept_all(&mut self, listener: usize, admission: Admission<'_>) {
        for _ in 0..ACCEPTS_PER_TURN {
            match self.listeners[listener].accept() {
                Ok((stream, _)) => self.admit(stream, admission),
                Err(error) => {
                    self.is_stalled |= error.kind() != ErrorKind::WouldBlock;
                    return;
                }
            }
        }
        self.is_stalled = true;
    }

    fn admit(&mut self, mut socket: TcpStream, admission: Admission<'_>) {
        if self.scrapes.len() == MAX_CONNECTIONS {
            self.close_oldest(admission.files);
        }
        let number = self.listeners.len() + self.accepted;
        self.accepted += 1;
        let both = Interest::READABLE | Interest::WRITABLE;
        if admission.files.register(&mut socket, Watched::Metrics(number).token(), both).is_ok() {
            let is_local = socket.peer_addr().is_ok_and(|peer| peer.ip().is_loopback());
            let stage = if admission.is_protected && !is_local {
                Stage::Writing(http::forbidden(), 0)
            } else {
                Stage::Reading(Vec::new())
            };
            self.scrapes
                .insert(number, Scrape { socket, deadline: admission.now + TIMEOUT, stage });
        }
    }

    /// Returns whether there was one.
    fn close_oldest(&mut self, files: &Registry) -> bool {
        let oldest = self.scrapes.pop_first();
        oldest.map(|(_, mut scrape)| files.deregister(&mut scrape.socket)).is_some()
    }
}

impl Scrape {
    /// Goes on until the socket would block, or there is nothing more to do. `page` writes the
    /// metrics.
    pub fn advance(&mut self, page: impl Fn() -> String) -> io::Result<()> {
        let Self { socket, stage, .. } = self;
        let mut buffer = [0; 2048];
        loop {
            match stage {
                Stage::Reading(request) => {
                    let count @ 1.. = socket.read(&mut buffer)? else { return Ok(()) };
                    request.extend_from_slice(&buffer[..count]);
                    if let Some(answer) = http::answer(request, &page) {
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
}
