//! What the server knows of one client.

mod describe;
mod key_map;
mod limits;
mod peaks;
mod registry;
pub mod strangers;

use std::fmt;
use std::time::Duration;

use db::DbIndex;
use resp::{Deferred, Protocol, Reply};

use crate::acl::Login;
use crate::blocking::Waiter;
use crate::dispatch::CommandId;
use crate::network::Connection;
use crate::pubsub::Subscriptions;
use crate::scripting::debugger;
use crate::tracking::Tracker;
use crate::transaction::{Queue, Watching};
pub use describe::{describe, describe_briefly};
pub use key_map::KeyMap;
pub use peaks::BufferPeaks;
pub use registry::{ClientKey, Clients};

/// A client's names may be of any length. A log keeps this much of each.
const SHORT_NAME: usize = 1024;

/// The number by which clients know each other. It is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub u64);

impl fmt::Display for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// About what it takes to note a client's interest in a key, a channel or a prefix: a place
/// among the client's and one among the server's, each with the name.
pub fn interest_memory(name: &[u8]) -> usize {
    2 * name.len() + 128
}

/// How far a client is from being freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Open,
    /// It takes no more requests, and closes once its replies are sent.
    Draining,
    /// It is freed before the loop next sleeps, never in the middle of a command.
    Closed,
}

/// What `CLIENT REPLY` has chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplyMode {
    On,
    Off,
    SkipThisAndNext,
    SkipThis,
}

/// What a client is to replication.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Ordinary,
    /// It is sent this server's stream.
    Replica,
    /// Its requests are the stream that this server follows.
    Primary,
}

/// The kinds of client that `CLIENT LIST` and the output limits tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Normal,
    Replica,
    PubSub,
    Primary,
}

impl Class {
    pub fn from_name(name: &[u8]) -> Option<Self> {
        match &name.to_ascii_lowercase()[..] {
            b"normal" => Some(Self::Normal),
            b"replica" | b"slave" => Some(Self::Replica),
            b"pubsub" => Some(Self::PubSub),
            b"master" => Some(Self::Primary),
            _ => None,
        }
    }
}

pub struct Client {
    pub id: ClientId,
    pub role: Role,
    pub db: DbIndex,
    pub reply: Reply,
    pub reply_mode: ReplyMode,
    /// Pushes that came while a request was running, and must not land inside its reply.
    held_pushes: Option<Box<Reply>>,
    /// Absent for a client that the server itself drives.
    pub connection: Option<Connection>,
    pub authenticated: bool,
    pub login: Login,
    /// Set by `CLIENT NO-TOUCH`: its commands do not count as uses of their keys.
    pub no_touch: bool,
    /// Set by `CLIENT NO-EVICT`: it is not closed to save memory.
    pub no_evict: bool,
    /// Set by `MONITOR`.
    pub monitoring: bool,
    /// Set by `SCRIPT DEBUG`.
    pub debugging: Option<debugger::Mode>,
    /// Whether one of its requests is running.
    pub running: bool,
    /// The offset in the stream of effects at which its own end: those of any command, such as a
    /// message or a key that a read has found expired, and those of a write.
    pub effects_end: u64,
    pub last_write_end: u64,
    /// What it waits for, while it is blocked.
    pub waiter: Option<Box<Waiter>>,
    /// Whether its next request waits for the end of a pause.
    pub paused: bool,
    /// Whether it waits for something other than a key, as in `WAIT` and `SHUTDOWN`.
    pub parked: bool,
    /// Whether its replies and its next request wait until a flush has freed its memory.
    pub awaits_flush: bool,
    /// Its transaction, between `MULTI` and `EXEC`.
    pub queue: Option<Box<Queue>>,
    pub watching: Watching,
    pub subscriptions: Subscriptions,
    pub tracker: Option<Box<Tracker>>,

    pub name: Vec<u8>,
    pub library_name: Vec<u8>,
    pub library_version: Vec<u8>,
    pub created: Duration,
    pub last_active: Duration,
    pub last_command: Option<CommandId>,
    pub commands: u64,

    standing: limits::Standing,
    phase: Phase,
    /// Whether it is in the registry's queue for reading, and in that for writing.
    queued_to_read: bool,
    queued_to_write: bool,
}

impl Client {
    fn new(id: ClientId, connection: Option<Connection>, now: Duration) -> Self {
        Self {
            id,
            role: Role::Ordinary,
            db: DbIndex::FIRST,
            reply: Reply::default(),
            reply_mode: ReplyMode::On,
            held_pushes: None,
            connection,
            authenticated: false,
            login: Login::default(),
            no_touch: false,
            no_evict: false,
            monitoring: false,
            debugging: None,
            running: false,
            effects_end: 0,
            last_write_end: 0,
            waiter: None,
            paused: false,
            parked: false,
            awaits_flush: false,
            queue: None,
            watching: Watching::default(),
            subscriptions: Subscriptions::default(),
            tracker: None,
            name: Vec::new(),
            library_name: Vec::new(),
            library_version: Vec::new(),
            created: now,
            last_active: now,
            last_command: None,
            commands: 0,
            standing: limits::Standing::default(),
            phase: Phase::Open,
            queued_to_read: false,
            queued_to_write: false,
        }
    }

    #[inline]
    pub fn phase(&self) -> Phase {
        self.phase
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.phase == Phase::Open
    }

    /// Whether a request of its is unanswered and holds up the later ones.
    #[inline]
    pub fn is_blocked(&self) -> bool {
        self.waiter.is_some() || self.paused || self.parked || self.awaits_flush
    }

    /// Whether its next request may run.
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.is_open() && !self.is_blocked() && !self.running
    }

    /// Whether the `timeout` setting applies. A client that waits for something is not idle.
    pub fn may_time_out(&self) -> bool {
        self.connection.is_some()
            && self.class() == Class::Normal
            && !self.monitoring
            && !self.is_blocked()
            && !self.running
    }

    pub fn class(&self) -> Class {
        match self.role {
            Role::Ordinary if self.subscriptions.is_empty() => Class::Normal,
            Role::Ordinary => Class::PubSub,
            Role::Replica => Class::Replica,
            Role::Primary => Class::Primary,
        }
    }

    /// Whether its connection carries nothing but messages, as a subscribed one does in RESP2.
    #[inline]
    pub fn is_only_listening(&self) -> bool {
        self.reply.protocol() == Protocol::Resp2 && !self.subscriptions.is_empty()
    }

    /// Whether the removal of a key may bring it a message.
    pub fn hears_of_keys(&self) -> bool {
        self.tracker.is_some() || !self.subscriptions.is_empty()
    }

    /// The ID of the client that gets its invalidations: 0 if itself, -1 if it is not tracked.
    pub fn redirection(&self) -> i64 {
        self.tracker.as_ref().map_or(-1, |tracker| tracker.redirect.map_or(0, |id| id.0 as i64))
    }

    /// The bytes that its queued commands take.
    pub fn queue_memory(&self) -> usize {
        self.queue.as_ref().map_or(0, |queue| queue.memory)
    }

    /// The bytes of the requests that have left its query buffer, but have yet to run or to end.
    #[inline]
    pub fn kept_requests(&self) -> usize {
        self.queue_memory() + self.waiter.as_ref().map_or(0, |waiter| waiter.request_memory())
    }

    /// As much of its name as a record that outlives it may keep.
    pub fn short_name(&self) -> &[u8] {
        &self.name[..self.name.len().min(SHORT_NAME)]
    }

    fn input_memory(&self) -> usize {
        let input = self.connection.as_ref().and_then(|connection| connection.input.as_ref());
        input.map_or(0, |input| input.memory())
    }

    /// A replica shares its blocks with the others, so they count as replication's.
    fn output_memory(&self) -> usize {
        let blocks = self.reply.block_usage().1 + self.reply.list_memory();
        let held = self.held_pushes.as_ref().map_or(0, |pushes| pushes.len());
        self.reply.buffer_usage().1 + held + if self.role == Role::Replica { 0 } else { blocks }
    }

    /// The bytes that the server holds for it alone.
    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.input_memory()
            + self.output_memory()
            + self.connection.as_ref().map_or(0, |connection| connection.socket.memory())
            + self.name.capacity()
            + self.library_name.capacity()
            + self.library_version.capacity()
            + self.kept_requests()
            + self.waiter.as_ref().map_or(0, |waiter| waiter.key_memory)
            + self.watching.memory
            + self.subscriptions.memory
            + self.tracker.as_ref().map_or(0, |tracker| tracker.memory())
    }

    /// Ends the reply that began at `start`: drops it if replies are off, and adds the held pushes.
    #[inline(always)]
    pub fn end_reply(&mut self, start: Deferred) {
        if self.reply_mode != ReplyMode::On || self.held_pushes.is_some() {
            self.amend_reply(start);
        }
    }

    #[cold]
    fn amend_reply(&mut self, start: Deferred) {
        if self.reply_mode != ReplyMode::On {
            self.reply.cancel(start);
            self.reply_mode = match self.reply_mode {
                ReplyMode::SkipThisAndNext => ReplyMode::SkipThis,
                ReplyMode::SkipThis if self.waiter.is_none() => ReplyMode::On,
                mode => mode,
            };
        }
        if let Some(mut pushes) = self.held_pushes.take() {
            self.reply.raw(&pushes.take_bytes());
        }
    }

    /// Gives back the room that a big request has left, and keeps what small ones need.
    pub fn trim_input(&mut self) {
        if let Some(input) = self.connection.as_mut().and_then(|it| it.input.as_mut()) {
            input.trim(64 * 1024);
        }
    }

    pub fn shrink_buffers(&mut self) {
        self.reply.shrink();
        if let Some(input) =
            self.connection.as_mut().and_then(|connection| connection.input.as_mut())
        {
            input.shrink();
        }
    }
}
