//! The state of one client, and the registry of all clients.

mod access;
mod census;
mod describe;
mod hold;
mod interests;
mod limits;
mod peaks;
mod queue;
mod registry;
mod unauthenticated;

use std::fmt;
use std::time::Duration;

use db::DbIndex;
use resp::{Deferred, Protocol, Reply};

use crate::acl::Login;
use crate::config::ClientClass;
use crate::net::Connection;
use crate::net::threads::Threads;
use crate::spec::CommandId;
pub use census::Trait;
pub use hold::{Hold, Place, Waiter};
pub use interests::{Subscriptions, Tracker, TrackingId, TrackingMode, Watching, interest_memory};
pub use peaks::BufferPeaks;
pub use queue::Queue;
pub use registry::{ClientKey, Clients};

/// A client's names may be of any length. Log entries keep this much of each.
const SHORT_NAME: usize = 1024;

/// The ID that `CLIENT ID` returns. It is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub u64);

impl fmt::Display for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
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

/// Which of a client's commands a replica answers with `-REDIRECT` and the address of its primary. In a
/// cluster it answers `-MOVED` instead, and also under [`Self::Never`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Redirects {
    /// None, until `CLIENT CAPA redirect`.
    Never,
    ReadsAndWrites,
    /// After `READONLY`.
    Writes,
}

/// Which command `ASKING` is for. For a transaction, it lasts to the end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Asking {
    No,
    Next,
    Now,
}

/// Where a script is debugged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DebugMode {
    /// In a forked child, whose changes are discarded.
    Forked,
    /// In the server itself, which blocks all other clients.
    Blocking,
}

/// A client's role in replication.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Ordinary,
    /// It receives this server's replication stream.
    Replica,
    /// Its requests are the replication stream that this server applies.
    Primary,
}

pub struct Client {
    pub id: ClientId,
    pub role: Role,
    pub db: DbIndex,
    pub reply: Reply,
    pub reply_mode: ReplyMode,
    /// Pushes that came while a request was running, and must not land inside its reply.
    held_pushes: Option<Box<Reply>>,
    /// Absent for an internal client, such as that of scripts or of the AOF.
    pub connection: Option<Connection>,
    pub authenticated: bool,
    pub login: Login,
    /// Set by `CLIENT NO-TOUCH`: its commands do not update LRU or LFU data.
    pub no_touch: bool,
    /// Set by `CLIENT NO-EVICT`: it is exempt from client eviction.
    pub no_evict: bool,
    pub redirects: Redirects,
    pub asking: Asking,
    /// Set by `MONITOR`.
    pub monitoring: bool,
    /// Set by `SCRIPT DEBUG`.
    pub debugging: Option<DebugMode>,
    /// Whether one of its requests is running.
    pub running: bool,
    /// The offset at which its last propagated command ends. That may be a `PUBLISH`, or a read
    /// that expired a key.
    pub effects_end: u64,
    /// The offset at which its last write ends.
    pub last_write_end: u64,
    /// What keeps its next request from running. See [`Clients::hold`].
    pub hold: Option<Hold>,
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

    accounting: limits::Accounting,
    share: census::Share,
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
            redirects: Redirects::Never,
            asking: Asking::No,
            monitoring: false,
            debugging: None,
            running: false,
            effects_end: 0,
            last_write_end: 0,
            hold: None,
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
            accounting: limits::Accounting::default(),
            share: census::Share::default(),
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

    /// Whether it has an unanswered request that holds up the later ones.
    #[inline]
    pub fn is_blocked(&self) -> bool {
        self.hold.is_some()
    }

    /// What it waits for, if it is blocked on keys.
    #[inline]
    pub fn waiter(&self) -> Option<&Waiter> {
        if let Some(Hold::Keys(waiter)) = &self.hold { Some(waiter) } else { None }
    }

    /// Whether it is connected from this machine.
    pub fn is_local(&self) -> bool {
        self.connection.as_ref().is_some_and(|connection| connection.is_local)
    }

    /// Whether its next request may run.
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.is_open() && !self.is_blocked() && !self.running
    }

    /// Whether the `timeout` setting applies. A blocked or subscribed client is not idle.
    pub fn may_time_out(&self) -> bool {
        self.connection.is_some()
            && self.class() == ClientClass::Normal
            && !self.monitoring
            && !self.is_blocked()
            && !self.running
    }

    pub fn class(&self) -> ClientClass {
        match self.role {
            Role::Ordinary if self.subscriptions.is_empty() => ClientClass::Normal,
            Role::Ordinary => ClientClass::PubSub,
            Role::Replica => ClientClass::Replica,
            Role::Primary => ClientClass::Primary,
        }
    }

    /// Whether it is in RESP2's subscribed mode, in which the connection carries only messages.
    #[inline]
    pub fn is_subscribed_in_resp2(&self) -> bool {
        self.reply.protocol() == Protocol::Resp2 && !self.subscriptions.is_empty()
    }

    /// Whether deleting a key may send it an invalidation or a keyspace notification.
    pub fn gets_key_events(&self) -> bool {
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
        self.queue_memory() + self.waiter().map_or(0, |waiter| waiter.request.memory())
    }

    /// Its name, truncated for log entries that outlive it.
    pub fn short_name(&self) -> &[u8] {
        &self.name[..self.name.len().min(SHORT_NAME)]
    }

    fn input_memory(&self) -> usize {
        self.connection.as_ref().map_or(0, Connection::input_memory)
    }

    /// The bytes of its output that an I/O thread has yet to write.
    fn in_flight(&self) -> usize {
        self.connection.as_ref().map_or(0, Connection::in_flight)
    }

    /// The bytes of its output that have not been written.
    pub fn output_len(&self) -> usize {
        self.reply.len() + self.in_flight()
    }

    /// Replicas share their output blocks, which count as replication memory instead. A little output
    /// in flight does not count: nobody hears when it is written, so the charge would stay.
    fn output_memory(&self) -> usize {
        let is_awaited = self.connection.as_ref().is_some_and(Connection::awaits_room);
        let in_flight = if is_awaited { self.in_flight() } else { 0 };
        let blocks = self.reply.block_usage().1 + self.reply.list_memory() + in_flight;
        let held = self.held_pushes.as_ref().map_or(0, |pushes| pushes.len());
        self.reply.buffer_usage().1 + held + if self.role == Role::Replica { 0 } else { blocks }
    }

    /// The bytes that the server holds for it alone.
    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.input_memory()
            + self.output_memory()
            + self.connection.as_ref().map_or(0, Connection::socket_memory)
            + self.name.capacity()
            + self.library_name.capacity()
            + self.library_version.capacity()
            + self.kept_requests()
            + self.waiter().map_or(0, |waiter| waiter.key_memory)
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
                ReplyMode::SkipThis if !self.hold.as_ref().is_some_and(Hold::owes_reply) => {
                    ReplyMode::On
                }
                mode => mode,
            };
        }
        if let Some(mut pushes) = self.held_pushes.take() {
            self.reply.raw(&pushes.take_bytes());
        }
    }

    /// Shrinks the query buffer after a big request, and keeps enough for small ones.
    pub fn trim_input(&mut self, threads: &mut Threads) {
        const KEPT: u32 = 64 * 1024;
        let Some(connection) = &mut self.connection else { return };
        connection.input.iter_mut().for_each(|input| input.trim(KEPT as usize));
        connection.lease().into_iter().for_each(|lease| threads.trim(lease, KEPT));
    }

    pub fn shrink_buffers(&mut self, threads: &mut Threads) {
        self.reply.shrink();
        let Some(connection) = &mut self.connection else { return };
        connection.input.iter_mut().for_each(|input| input.shrink());
        connection.lease().into_iter().for_each(|lease| threads.trim(lease, 0));
    }
}
