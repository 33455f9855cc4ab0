//! The debugger's end of the connection. It reads requests as any client sends them, and answers
//! each with one array of status lines. The event loop is stopped meanwhile, so it polls the socket
//! itself.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};

use resp::{Limits, OwnedArgv, Reply, RequestBuffer};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::net::{Connection, Socket};
use crate::support::signals::Signals;

/// The most bytes of a request.
const MAX_INPUT: usize = 1 << 20;
/// The most bytes of a value, and of the lines buffered for the next stop. The oldest are dropped.
pub const MAX_OUTPUT: usize = 16 << 20;
/// The overhead counted for each line.
const LINE_COST: usize = 32;
/// While waiting, checks for a shutdown signal this often.
const POLL_INTERVAL: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

/// Why no request will come any more.
pub enum Fault {
    Protocol,
    /// The client has left, or the server is to shut down.
    Gone,
}

pub struct Console {
    pub connection: Connection,
    /// The length at which values and replies are cut.
    pub max_length: Option<usize>,
    has_explained_cuts: bool,
    input: RequestBuffer,
    lines: VecDeque<Vec<u8>>,
    /// The size of `lines`, and how many have been dropped.
    bytes: usize,
    dropped: usize,
}

impl Console {
    pub fn new(connection: Connection) -> Self {
        Self {
            connection,
            max_length: Some(256),
            has_explained_cuts: false,
            input: RequestBuffer::default(),
            lines: VecDeque::new(),
            bytes: 0,
            dropped: 0,
        }
    }

    /// Adds a line to the next answer.
    pub fn say(&mut self, line: impl Into<Vec<u8>>) {
        let line = line.into();
        self.bytes += line.len() + LINE_COST;
        while self.bytes > MAX_OUTPUT
            && let Some(oldest) = self.lines.pop_front()
        {
            self.bytes -= oldest.len() + LINE_COST;
            self.dropped += 1;
        }
        self.lines.push_back(line);
    }

    pub fn say_error(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        self.say([b"<error> ", &text[..text.len().min(MAX_OUTPUT)]].concat());
    }

    /// How much of a value is worth showing to [`Self::say_trimmed`].
    pub fn room(&self) -> usize {
        self.max_length.unwrap_or(MAX_OUTPUT).min(MAX_OUTPUT)
    }

    pub fn say_trimmed(&mut self, label: impl AsRef<[u8]>, text: &[u8]) {
        let mut line = [label.as_ref(), text].concat();
        if line.len() <= self.room() {
            return self.say(line);
        }
        line.truncate(self.room());
        line.extend(b" ...");
        line.shrink_to_fit();
        self.say(line);
        if !std::mem::replace(&mut self.has_explained_cuts, true) {
            self.say("<hint> That line was cut short. After 'maxlen 0', lines are shown whole.");
        }
    }

    /// Sends the answer, and waits for the next request.
    pub fn ask(&mut self, signals: &Signals) -> Result<OwnedArgv, Fault> {
        self.flush(signals)?;
        loop {
            self.input.parse(Limits { max_bulk: MAX_INPUT, authenticated: true }, 1);
            if let Some(request) = self.input.pop() {
                return Ok(request.iter().collect());
            }
            if self.input.error().is_some() || self.input.len() > MAX_INPUT {
                return Err(Fault::Protocol);
            }
            let socket = socket_of(&mut self.connection)?;
            let room = self.input.room();
            match persist(socket, PollFlags::IN, signals, |socket| socket.read(room))? {
                0 => return Err(Fault::Gone),
                count => self.input.commit(count),
            }
        }
    }

    /// Sends the answer.
    pub fn flush(&mut self, signals: &Signals) -> Result<(), Fault> {
        if let count @ 1.. = std::mem::take(&mut self.dropped) {
            self.lines.push_front(format!("<hint> {count} earlier lines were dropped.").into());
        }
        let mut answer = Reply::default();
        answer.array(self.lines.len());
        self.lines.drain(..).for_each(|line| answer.status(line));
        self.bytes = 0;
        self.write(&answer.take_bytes(), signals)
    }

    /// Sends the last bytes of the connection, if the client is still there.
    pub fn close(&mut self, last: &[u8], signals: &Signals) {
        if let Ok(socket) = self.write(last, signals).and(socket_of(&mut self.connection)) {
            socket.send_close_notify();
            // Another child may have a copy of it.
            socket.shut_down();
        }
    }

    fn write(&mut self, mut bytes: &[u8], signals: &Signals) -> Result<(), Fault> {
        let socket = socket_of(&mut self.connection)?;
        while !bytes.is_empty() {
            match persist(socket, PollFlags::OUT, signals, |socket| socket.write(bytes))? {
                0 => return Err(Fault::Gone),
                count => bytes = &bytes[count..],
            }
        }
        persist(socket, PollFlags::OUT, signals, Socket::flush)
    }
}

fn socket_of(connection: &mut Connection) -> Result<&mut Socket, Fault> {
    connection.wire().map(|wire| &mut wire.socket).ok_or(Fault::Gone)
}

/// Retries an operation that would block, whenever the socket is `ready`.
fn persist<T>(
    socket: &mut Socket,
    ready: PollFlags,
    signals: &Signals,
    mut operation: impl FnMut(&mut Socket) -> io::Result<T>,
) -> Result<T, Fault> {
    while !signals.is_waiting() {
        match operation(socket).map_err(|error| error.kind()) {
            Ok(outcome) => return Ok(outcome),
            Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(_) => break,
        }
        // Whatever ends the poll, the retry reports the socket's state.
        let _ = poll(&mut [PollFd::new(socket, ready)], Some(&POLL_INTERVAL));
    }
    Err(Fault::Gone)
}
