//! The side of a link that follows: it [`dial`]s, goes through the [`handshake`], perhaps takes a
//! snapshot in a [`transfer`], and then applies the [`stream`]. After any failure it starts over.

mod backoff;
mod dial;
mod handshake;
mod own_keys;
mod stream;
mod transfer;

use std::error::Error;
use std::io::{self, ErrorKind, Read, Write};
use std::time::Duration;

use super::failover::Answer;
use super::history::{self, Id};
use super::{BEAT, failover, is_interrupting, primary};
use crate::config::Address;
use crate::network::Socket;
use crate::server::Server;
use backoff::Backoff;
use dial::Dial;
use handshake::{Agreement, Handshake, Refusal};
pub(super) use stream::{acknowledge, note_failed_command};
pub use stream::{apply, forget, request_acknowledgement};

/// No line of a handshake is nearly this long.
const MAX_LINE: usize = 4096;

type Failure = Box<dyn Error>;

/// The primary has sent what this server cannot take, and may well send it again.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Incompatible(String);

pub(super) struct Upstream {
    pub address: Address,
    link: Link,
    /// When the primary last showed life.
    pub heard: Duration,
    /// When the link was lost, if it has ever been up.
    pub lost: Option<Duration>,
    /// The earliest time for the next attempt.
    next_attempt: Duration,
    backoff: Backoff,
    /// Why the link or the last attempt at it has failed.
    pub last_failure: Option<String>,
    pub own_keys: own_keys::OwnKeys,
}

enum Link {
    Down,
    Dialling(Dial),
    Greeting(Box<Greeting>),
    Downloading(Box<transfer::Download>),
    Loading(transfer::Loading),
    Up(stream::Stream),
}

struct Greeting {
    socket: Socket,
    handshake: Handshake,
    line: Vec<u8>,
}

impl Upstream {
    pub fn new(address: Address) -> Self {
        Self {
            address,
            link: Link::Down,
            heard: Duration::ZERO,
            lost: None,
            next_attempt: Duration::ZERO,
            backoff: Backoff::default(),
            last_failure: None,
            own_keys: own_keys::OwnKeys::default(),
        }
    }

    #[inline]
    pub fn is_applying(&self) -> bool {
        matches!(&self.link, Link::Up(stream) if stream.is_applying)
    }

    pub fn serves_while_loading(&self) -> bool {
        matches!(&self.link, Link::Loading(loading) if loading.serves_old_data)
    }

    /// As `ROLE` names it.
    pub fn state(&self) -> &'static str {
        match &self.link {
            Link::Down => "connect",
            Link::Dialling(_) => "connecting",
            Link::Greeting(greeting) if !greeting.handshake.awaits_snapshot() => "handshake",
            Link::Up(_) => "connected",
            _ => "sync",
        }
    }

    /// The bytes of a snapshot that have come, and that are to come in all if that is known.
    pub fn progress(&self) -> Option<(u64, Option<u64>)> {
        match &self.link {
            Link::Downloading(download) => Some(download.progress()),
            Link::Loading(loading) => Some(loading.progress()),
            Link::Greeting(greeting) if greeting.handshake.awaits_snapshot() => Some((0, None)),
            _ => None,
        }
    }

    /// The bytes of the stream that have been read and not yet applied.
    pub fn unapplied(&self, server: &Server) -> usize {
        if let Link::Up(stream) = &self.link { stream.unapplied(server) } else { 0 }
    }

    pub fn close_in_child(&mut self) {
        match &mut self.link {
            Link::Dialling(dial) => dial.close_in_child(),
            // Its socket is a client's.
            Link::Up(_) => {}
            link => *link = Link::Down,
        }
    }
}

fn link(server: &mut Server) -> Option<&mut Link> {
    server.replication.upstream.as_mut().map(|upstream| &mut upstream.link)
}

fn set_link(server: &mut Server, link: Link) {
    if let Some(upstream) = &mut server.replication.upstream {
        if let Link::Up(_) = link {
            upstream.backoff.note_link_up(server.clock.now());
            upstream.last_failure = None;
        }
        (upstream.link, upstream.heard) = (link, server.clock.now());
    }
}

/// Whether this is a replica that has its primary's data and gets its stream.
pub fn is_linked(server: &Server) -> bool {
    let link = server.replication.upstream.as_ref().map(|upstream| &upstream.link);
    matches!(link, Some(Link::Up(stream)) if server.clients[stream.client].is_open())
}

/// Ends the link at whatever stage it is.
pub fn disconnect(server: &mut Server) {
    let Some(upstream) = &mut server.replication.upstream else { return };
    match std::mem::replace(&mut upstream.link, Link::Down) {
        Link::Down | Link::Dialling(_) | Link::Greeting(_) => {}
        Link::Downloading(download) => download.abandon(),
        Link::Loading(loading) => loading.cancel(),
        Link::Up(stream) => {
            upstream.lost = Some(server.clock.now());
            server.clients.close(stream.client);
        }
    }
}

/// Gives up an attempt. The next follows after a pause.
fn fail(server: &mut Server, failure: &(dyn Error + 'static)) {
    log!(Warning, "MASTER <-> REPLICA sync failed: {failure}");
    let answer = match (link(server), failure.downcast_ref()) {
        (Some(Link::Greeting(it)), _) if it.handshake.awaits_snapshot() => Answer::Accepted,
        (_, Some(Refusal::AlreadyPrimary)) => Answer::AlreadyPrimary,
        (Some(Link::Greeting(it)), None) if it.handshake.awaits_psync_reply() => Answer::Lost,
        _ => Answer::NotAccepted,
    };
    rest(server, failure);
    failover::note_answer(server, answer);
}

/// Ends the link, and sets the time of the next attempt.
fn rest(server: &mut Server, failure: &(dyn Error + 'static)) {
    disconnect(server);
    let (Some(upstream), now) = (&mut server.replication.upstream, server.clock.now()) else {
        return;
    };
    let mut pause = BEAT;
    if failure.is::<Incompatible>() {
        pause = upstream.backoff.next(now);
        log!(Warning, "The link is down. A full sync follows in {} seconds.", pause.as_secs());
    }
    upstream.next_attempt = now + pause;
    upstream.last_failure = Some(failure.to_string());
}

/// Ends the link at a command that could not be applied, which is then neither acknowledged nor
/// passed on. Part of its transaction may have been, so the data set leaves the primary's history.
fn break_off(server: &mut Server, reason: String) {
    history::disown(server);
    rest(server, &Incompatible(reason));
}

/// Takes the link as far as it can go without waiting.
pub(super) fn advance(server: &mut Server) {
    let now = server.clock.now();
    let outcome = match link(server) {
        None => return,
        Some(Link::Up(_)) => return stream::resume(server),
        Some(Link::Loading(loading)) => return loading.show_life(now),
        Some(_) => attempt(server),
    };
    if let Err(failure) = outcome {
        fail(server, &*failure);
    }
}

/// Dials when it is time, and begins the handshake once there is a connection.
fn connect(server: &mut Server) -> Result<(), Failure> {
    let (now, history) = (server.clock.now(), &server.replication.history);
    let Some(upstream) = &mut server.replication.upstream else { return Ok(()) };
    if matches!(upstream.link, Link::Down) && now >= upstream.next_attempt {
        log!(Notice, "Connecting to MASTER {}", upstream.address);
        (upstream.link, upstream.heard) =
            (Link::Dialling(Dial::new(upstream.address.clone())?), now);
        upstream.next_attempt = now + BEAT / 10;
    }
    if let Link::Dialling(dial) = &mut upstream.link
        && let Some(stream) = dial.poll(server.event_loop.files())?
    {
        log!(Notice, "MASTER <-> REPLICA sync started");
        stream.set_nodelay(true)?;
        let socket = server.network.tls.connect(stream, &upstream.address.host)?;
        let (plain, tls) = (&server.config.network, &server.config.tls);
        let port = if tls.replication && tls.port != 0 { tls.port } else { plain.port };
        let known = history.is_kept.then(|| history.position());
        let abdicates = server.replication.failover.is_some();
        let handshake = Handshake::new(&server.config.replication, port, known, abdicates);
        upstream.link = Link::Greeting(Box::new(Greeting { socket, handshake, line: Vec::new() }));
    }
    Ok(())
}

/// The stages before the link is up.
fn attempt(server: &mut Server) -> Result<(), Failure> {
    if is_interrupting(server) {
        return Ok(());
    }
    connect(server)?;
    let now = server.clock.now();
    let Some(upstream) = &mut server.replication.upstream else { return Ok(()) };
    match &mut upstream.link {
        Link::Greeting(greeting) => {
            if let Some(agreement) = greeting.converse(&mut || upstream.heard = now)?
                && let Link::Greeting(greeting) = std::mem::replace(&mut upstream.link, Link::Down)
            {
                return carry_out(server, greeting.socket, agreement);
            }
            if matches!(&upstream.link, Link::Greeting(it) if it.handshake.awaits_snapshot()) {
                failover::note_answer(server, Answer::Accepted);
            }
            Ok(())
        }
        Link::Downloading(_) => transfer::download(server),
        _ => Ok(()),
    }
}

fn carry_out(server: &mut Server, socket: Socket, agreement: Agreement) -> Result<(), Failure> {
    failover::note_answer(server, Answer::Accepted);
    match agreement {
        Agreement::Continue(id) => go_on(server, socket, id),
        Agreement::Snapshot(position, framing) => {
            transfer::begin(server, socket, position, framing)
        }
    }
}

fn go_on(server: &mut Server, socket: Socket, id: Option<Id>) -> Result<(), Failure> {
    let history = &mut server.replication.history;
    if !history.is_kept {
        return Err("the primary offers to continue a stream that has never begun".into());
    }
    log!(Notice, "Successful partial resynchronization with master.");
    if let Some(id) = id.filter(|&id| id != history.id) {
        log!(Notice, "Master replication ID changed to {id}");
        history.branch(id);
        primary::disconnect_all(server);
    }
    Ok(stream::begin(server, socket)?)
}

/// Turns an operation's failure to go on without waiting into `None`.
fn unless_blocked<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl Greeting {
    /// Reads a byte at a time, so that what follows the last line stays in the socket.
    fn converse(&mut self, on_line: &mut dyn FnMut()) -> Result<Option<Agreement>, Failure> {
        for _ in 0..MAX_LINE {
            let output = &mut self.handshake.output;
            if !output.is_empty() {
                output.drain(..unless_blocked(self.socket.write(output))?.unwrap_or(0));
            }
            unless_blocked(self.socket.flush())?;
            let mut byte = [0];
            match (unless_blocked(self.socket.read(&mut byte))?, byte) {
                (None, _) => break,
                (Some(0), _) => return Err("the primary has closed the connection".into()),
                (_, [b'\n']) => {
                    on_line();
                    let line = std::mem::take(&mut self.line);
                    if let Some(agreement) = self.handshake.hear(line.trim_ascii_end())? {
                        return Ok(Some(agreement));
                    }
                }
                _ if self.line.len() == MAX_LINE => return Err("the reply is too long".into()),
                _ => self.line.extend(byte),
            }
        }
        Ok(None)
    }
}

pub(super) fn has_work(server: &Server) -> bool {
    server.replication.upstream.as_ref().is_some_and(|upstream| match &upstream.link {
        Link::Down => server.clock.now() >= upstream.next_attempt,
        Link::Downloading(download) => !download.is_dry,
        _ => false,
    })
}

pub(super) fn tick(server: &mut Server) {
    stream::listen(server);
    let Some(upstream) = &mut server.replication.upstream else { return };
    if server.pause.scope().is_none() {
        upstream.own_keys.reclaim(&mut server.keyspace);
    }
    let is_silent = server.clock.now() > upstream.heard + server.config.replication.timeout;
    if is_silent && !matches!(upstream.link, Link::Down) && !is_interrupting(server) {
        fail(server, &timeout());
    }
    crate::dispatch::after_housekeeping(server);
}

fn timeout() -> io::Error {
    io::Error::new(ErrorKind::TimedOut, "Timeout: the primary is silent (see repl-timeout)")
}
