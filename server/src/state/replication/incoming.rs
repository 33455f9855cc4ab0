//! Receiving a primary's snapshot: into a temporary file, or straight into a diskless load.

use std::io::{self, ErrorKind, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use ::persistence::{Sink, Storage};
use mio::{Events, Poll};

use crate::machine::BEAT;
use crate::machine::framing::Payload;
use crate::machine::history::Position;
use crate::machine::replica::TIMEOUT;
use crate::net::Socket;
use crate::state::persistence::RdbFile;

/// The most that is read in one turn.
const CHUNK: usize = 512 * 1024;

/// A snapshot that is being received into a temporary file.
pub struct Download {
    pub socket: Socket,
    pub position: Position,
    pub payload: Payload,
    pub file: TemporaryFile,
    buffer: Vec<u8>,
    /// Whether the last read would have blocked, so that an event will report more.
    pub is_drained: bool,
}

/// A file that is to become the RDB file.
pub struct TemporaryFile {
    pub target: RdbFile,
    pub path: PathBuf,
    pub sink: Arc<dyn Sink>,
}

impl TemporaryFile {
    pub fn remove(&self) {
        if let Err(error) = self.target.directory.remove(&self.path) {
            log!(Warning, "Failed to remove {}: {error}", self.path.display());
        }
    }
}

impl Download {
    pub fn new(
        socket: Socket,
        position: Position,
        payload: Payload,
        target: RdbFile,
    ) -> io::Result<Self> {
        let path = target.directory.path().join(format!("temp-sync-{}.rdb", std::process::id()));
        let file = TemporaryFile { sink: target.directory.create(&path)?, target, path };
        Ok(Self { socket, position, payload, file, buffer: vec![0; CHUNK], is_drained: false })
    }

    /// Moves a chunk from the socket to the file, and returns its size if there was one.
    pub fn advance(&mut self) -> io::Result<Option<usize>> {
        let count = unless_blocked(self.payload.read(&mut self.socket, &mut self.buffer))?;
        self.is_drained = count.is_none();
        count.map(|count| self.file.sink.append(&self.buffer[..count]).map(|()| count)).transpose()
    }
}

/// The state of a load in progress, for the nested turns of the event loop.
pub struct SnapshotLoad {
    pub serves_old_data: bool,
    pub size: Option<u64>,
    pub shared: Arc<Shared>,
    /// Absent while the loading thread reads from it.
    pub socket: Option<Socket>,
    next_keepalive: Duration,
}

#[derive(Default)]
pub struct Shared {
    pub received: AtomicU64,
    is_cancelled: AtomicBool,
}

impl SnapshotLoad {
    pub fn new(size: Option<u64>, socket: Option<Socket>) -> Self {
        let shared = Arc::default();
        let next_keepalive = Duration::ZERO;
        Self { serves_old_data: false, size, shared, socket, next_keepalive }
    }

    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.shared.received.load(Relaxed), self.size)
    }

    pub fn cancel(self) {
        self.shared.is_cancelled.store(true, Relaxed);
    }

    pub fn send_keepalive(&mut self, now: Duration) {
        if let Some(socket) = self.socket.as_mut().filter(|_| now >= self.next_keepalive) {
            self.next_keepalive = now + BEAT;
            send_keepalive(socket);
        }
    }
}

/// Sends a newline, so that the primary does not time out during a long load. If it has, the next
/// read shows that.
fn send_keepalive(socket: &mut Socket) {
    let _ = socket.write(b"\n").and_then(|_| socket.flush());
}

/// The socket as the loading thread reads it: blocking, until the timeout or a shutdown.
pub struct WaitingSocket {
    pub socket: Socket,
    pub payload: Payload,
    pub poll: Poll,
    pub shared: Arc<Shared>,
    pub timeout: Duration,
    pub last_keepalive: Instant,
}

impl Read for WaitingSocket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let started = Instant::now();
        while !self.shared.is_cancelled.load(Relaxed) {
            if self.last_keepalive.elapsed() >= BEAT {
                self.last_keepalive = Instant::now();
                send_keepalive(&mut self.socket);
            }
            if let Some(count) = unless_blocked(self.payload.read(&mut self.socket, buffer))? {
                self.shared.received.store(self.payload.received(), Relaxed);
                return Ok(count);
            }
            if started.elapsed() > self.timeout {
                return Err(io::Error::new(ErrorKind::TimedOut, TIMEOUT));
            }
            // Whatever ends the wait, the next read tells what has happened.
            let _ = self.poll.poll(&mut Events::with_capacity(1), Some(BEAT / 10));
        }
        Err(io::Error::other("the transfer was cancelled"))
    }
}

/// Turns `WouldBlock` into `None`.
pub(super) fn unless_blocked<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        outcome => outcome.map(Some),
    }
}
