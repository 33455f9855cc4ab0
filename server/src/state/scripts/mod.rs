//! What the server holds for Lua scripts and functions.
//!
//! `EVAL`'s scripts live in the [`cache`] and libraries in [`functions`], each with an [`engine`]
//! of its own. At most one [`Run`] is under way, perhaps under the [`debugger`]. The cron frees the
//! [`garbage`] that it leaves.

pub mod cache;
pub mod debugger;
pub mod engine;
pub mod flags;
pub mod functions;
mod garbage;
mod run;

use std::time::Duration;

use resp::OwnedArgv;

use crate::client::{Client, ClientKey};
use crate::config::{ClientClass, Config};
use crate::lua::libraries::Random;
use crate::spec::{Command, Error, Flag, Outcome};
use crate::support::memory::LazyFree;
use engine::Engines;
pub use engine::{Kind, Program};
pub use flags::Flags;
pub use run::{Ending, Run, SlotScope};

pub const NOT_ALLOWED: Error = Error::new("ERR This Redis command is not allowed from script");

pub const OUT_OF_MEMORY: Error = Error::new("ERR not enough memory for the script");

const UNKILLABLE: Error = Error::new(
    "UNKILLABLE Sorry the script already executed write commands against the dataset. You can \
     either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE \
     command.",
);

/// A buffer that has grown past this is not kept for the next use.
pub const KEPT_BYTES: usize = 64 * 1024;

#[derive(Default)]
pub struct Scripting {
    pub cache: cache::Cache,
    pub functions: functions::Functions,
    /// Set by `DEBUG SET-DISABLE-DENY-SCRIPTS 1`: scripts may call the administrative commands that
    /// a transaction may.
    pub unrestricted: bool,
    pub engines: Engines,
    /// The script or function that is running.
    pub run: Option<Run>,
    /// The library whose code is running, in order to register its functions.
    pub registration: Option<functions::Registration>,
    /// The request that has called the running function.
    pub request: OwnedArgv,
    /// The client through which scripts call commands, from the first run on.
    pub client: Option<ClientKey>,
    /// Attached to the running script.
    pub debugger: Option<Box<debugger::Debugger>>,
    pub buffers: Buffers,
    /// The longest reply that the system has memory for, cached until the next cron tick.
    pub longest_reply: Option<usize>,
    pub random: Random,
}

impl Scripting {
    #[inline]
    pub fn running(&self) -> Option<&Run> {
        self.run.as_ref()
    }

    /// The client on whose behalf a client acts: itself, unless it is the one that scripts use.
    #[inline]
    pub fn principal(&self, client: ClientKey) -> ClientKey {
        self.running().filter(|run| run.client == client).map_or(client, |run| run.caller)
    }

    /// The request that has called the running function, and when.
    pub fn running_function(&self) -> Option<(&OwnedArgv, Duration)> {
        let run = self.running().filter(|run| run.kind == Kind::Function)?;
        Some((&self.request, run.started))
    }

    /// The bytes that the interpreter of scripts holds, and those of that of functions.
    pub fn engine_memory(&self) -> [usize; 2] {
        [Kind::Eval, Kind::Function].map(|kind| self.engines.memory(kind))
    }

    /// Whether a script may call a command.
    #[inline]
    pub fn may_call(&self, command: &Command) -> bool {
        !command.has(Flag::NoScript)
            || (self.unrestricted && command.has(Flag::Admin) && !command.has(Flag::NoMulti))
    }

    /// Kills the running script, if it is of this kind and has written nothing.
    pub fn kill(&mut self, kind: Kind) -> Outcome {
        match &mut self.run {
            None => Err(Error::new("NOTBUSY No scripts in execution right now.")),
            Some(run) if run.wrote => Err(UNKILLABLE),
            Some(run) if run.kind != kind => Err(run.kind.busy_error()),
            Some(run) => {
                run.ending = Some(Ending::Killed);
                Ok(())
            }
        }
    }

    /// Forgets every script, or every library, and ends their interpreter.
    pub fn flush(&mut self, kind: Kind, freeing: Freeing, lazy_free: &mut LazyFree) {
        let (count, index): (_, Box<dyn Send>) = match kind {
            Kind::Eval => (self.cache.len(), Box::new(std::mem::take(&mut self.cache))),
            Kind::Function => (self.functions.len(), Box::new(std::mem::take(&mut self.functions))),
        };
        if let Some(engine) = self.engines.stop(kind).filter(|_| freeing == Freeing::InBackground) {
            lazy_free.free_other((engine, index), count as u64);
        }
    }

    pub fn end_run(&mut self, ending: Ending) {
        if let Some(run) = &mut self.run {
            run.ending = Some(ending);
        }
    }
}

/// The last call's request and reply, kept to reuse their allocations.
#[derive(Default)]
pub struct Buffers {
    pub request: OwnedArgv,
    pub reply: Vec<u8>,
}

/// Where a script or a library comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Client,
    /// A file or a primary. It has been accepted once, so no time or memory limit may reject it.
    Record,
}

impl Origin {
    /// The origin of a client's requests.
    #[inline]
    pub fn of(client: &Client) -> Self {
        // The debugger takes its client's connection.
        let is_file = client.connection.is_none() && client.debugging.is_none();
        if is_file || client.class() == ClientClass::Primary { Self::Record } else { Self::Client }
    }

    /// `lua-memory-limit`, if it is set and applies.
    #[inline]
    pub fn memory_limit(self, config: &Config) -> Option<usize> {
        Some(config.scripting.lua_memory_limit).filter(|&limit| limit > 0 && self == Self::Client)
    }
}

/// Whether a flush frees synchronously or on the lazy-free thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freeing {
    Now,
    InBackground,
}
