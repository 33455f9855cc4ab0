//! The script or function that is running.

use std::time::Duration;

use super::engine::Kind;
use crate::client::ClientKey;
use crate::effects::Propagation;

/// The state of the running script.
pub struct Run {
    pub caller: ClientKey,
    /// The client without a socket through which it calls commands.
    pub client: ClientKey,
    pub kind: Kind,
    pub read_only: bool,
    pub allows_oom: bool,
    pub slots: SlotScope,
    /// Whether it has called a write command, after which it must run to its end.
    pub wrote: bool,
    pub started: Duration,
    /// The Unix time of its start. Time is frozen at this while it runs.
    pub unix_time: Duration,
    /// Where its writes are propagated: see `redis.set_repl`.
    pub propagation: Propagation,
    /// The bytes that the effects took at its start.
    pub effects_before: usize,
    /// The bytes that the server used before its first write.
    pub used_before: usize,
    /// Whether it is past `busy-reply-threshold`, so that the loop turns in the middle of it.
    pub busy: bool,
    pub ending: Option<Ending>,
    /// Whether it may have changed the garbage collector's settings.
    pub tuned_collector: bool,
    /// The source and the line at which it has failed.
    pub error_location: Option<Box<[u8]>>,
}

/// The keys that a script may use in a cluster.
#[derive(Clone, Copy)]
pub enum SlotScope {
    /// Those of one slot: that of its declared keys, or else of the first that it uses.
    One(Option<db::HashSlot>),
    /// Without a shebang, or with `allow-cross-slot-keys`.
    AnyLocal,
}

impl SlotScope {
    /// Notes that the script uses `slot`, and returns whether it may.
    pub fn admits(&mut self, slot: db::HashSlot) -> bool {
        match self {
            Self::One(own) => *own.get_or_insert(slot) == slot,
            Self::AnyLocal => true,
        }
    }
}

/// Why a run must end early. No `pcall` can prevent that.
#[derive(Clone, Copy)]
pub enum Ending {
    Killed,
    /// The debugger's client has asked for it, or left.
    Aborted,
    /// The debugger's client has broken the protocol.
    BadRequest,
}

impl Ending {
    pub fn error(self) -> &'static str {
        match self {
            Self::Killed => "ERR Script killed by user with SCRIPT KILL...",
            Self::Aborted => "ERR script aborted for user request",
            Self::BadRequest => "ERR protocol error",
        }
    }
}
