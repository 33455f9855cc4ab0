//! What the command thread and an I/O thread tell each other, a batch at a time.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use bytes::Bytes;
use resp::{InputUsage, Reply, RequestBuffer};

use super::exempt::{Exempt, Exemption};
use super::lease::SMALL_OUTPUT;
use crate::net::{Certificate, Wire};

/// A batch is sent once it has this many bytes of requests or of replies.
pub(super) const BATCH_BYTES: usize = 128 * 1024;

/// Names a connection for as long as one thread carries it. Slots are used again, but not with the
/// same serial number, so a late report never reaches a stranger.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ticket {
    pub slot: u32,
    pub(super) serial: u32,
}

/// What a thread does with the bytes that it reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Intake {
    /// Parses them, and delivers the whole requests.
    Parse,
    /// Only keeps them, since the client is blocked and has requests waiting already.
    Keep,
}

/// Leave to read a connection, up to and including one [`Report::Read`].
#[derive(Clone, Copy)]
pub struct Permit {
    pub intake: Intake,
    /// If not, only one small request is parsed, since it may be the `AUTH`.
    pub is_authenticated: bool,
    /// Whether the client's query buffer counts against a limit on memory.
    pub is_charged: bool,
}

/// The bytes that a thread has written to one connection. It has a cache line to itself, or threads
/// would contend for their neighbours'.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct Written(pub AtomicU64);

pub(super) struct Adoption {
    pub wire: Wire,
    pub ticket: Ticket,
    pub written: Arc<Written>,
}

/// From the command thread, about the connection in one slot.
pub(super) enum Order {
    Adopt(Box<Adoption>),
    Read(Permit),
    /// Give back the permit at once, if it is still there.
    Recall,
    /// Write the next so many of [`Orders::replies`].
    Send(u32),
    SendBlocks(Box<[Bytes]>),
    SendExempt(Box<Exempt>),
    /// Report once all is written.
    ReportDrain,
    /// Shrink the query buffer if it has more than this much memory and is mostly unused.
    Trim(u32),
    /// Give the connection back.
    Return,
    Close,
}

pub(super) struct Orders {
    pub list: Vec<(u32, Order)>,
    /// Small replies, one after the other.
    pub replies: Vec<u8>,
    /// Whether the thread ends after this batch.
    pub is_last: bool,
    /// For what is freed by obeying them.
    pub exemptions: Vec<Exemption>,
}

impl Default for Orders {
    /// With room for a quiet turn, so that `used_memory` is steady on a quiet server.
    fn default() -> Self {
        Self {
            list: Vec::new(),
            replies: Vec::with_capacity(SMALL_OUTPUT),
            is_last: false,
            exemptions: Vec::new(),
        }
    }
}

/// What a thread holds for a connection, which the limits must count.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Held {
    /// The bytes of input that have not been delivered, and the buffer that they are in.
    pub len: usize,
    pub usage: InputUsage,
    pub memory: usize,
    /// See [`RequestBuffer::awaited`].
    pub awaited: usize,
    pub socket_memory: usize,
    pub is_handshaking: bool,
}

impl Held {
    /// The most that the allocator has taken for it.
    pub(super) fn footprint(&self) -> usize {
        (self.memory + self.socket_memory) / 4 * 5
    }
}

/// A connection that has left its thread.
pub struct Returned {
    pub wire: Wire,
    pub input: Option<Box<RequestBuffer>>,
    pub unsent: Reply,
}

/// Why a connection can no longer be used.
pub enum Failure {
    Reading(io::Error),
    Writing(io::Error),
}

/// From an I/O thread, about one connection.
pub enum Report {
    /// The permit comes back. The thread has read `bytes`, and the next `requests` of
    /// [`Reports::requests`] are the connection's.
    Read {
        bytes: u32,
        requests: u32,
    },
    /// Requests too big to copy, or input with a protocol error. A `Read` follows.
    Buffer(Box<RequestBuffer>),
    /// It differs from the last that was reported.
    Held(Box<Held>),
    /// The TLS handshake has ended with this certificate. Nothing has been parsed yet.
    Certificate(Box<Certificate>),
    /// The answer to [`Order::ReportDrain`].
    Drained,
    Returned(Box<Returned>),
    /// The peer sends no more. The permit does not come back.
    EndOfInput,
    /// The thread has closed the socket.
    Failed(Box<Failure>),
}

#[derive(Default)]
pub(super) struct Reports {
    pub list: VecDeque<(Ticket, Report)>,
    /// Small requests, parsed, one after the other.
    pub requests: RequestBuffer,
    /// The connections whose peers have gone, though they may have input left.
    pub hung_up: Vec<Ticket>,
    /// For growth that they tell of.
    pub exemptions: Vec<Exemption>,
}

impl Reports {
    pub fn is_empty(&self) -> bool {
        self.list.is_empty() && self.hung_up.is_empty() && self.exemptions.is_empty()
    }
}
