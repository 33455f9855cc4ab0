//! Lua scripts and functions.
//!
//! `EVAL`'s scripts live in the [`cache`] and libraries in [`functions`], each with an [`engine`]
//! of its own: an interpreter from [`lua`], fitted out by [`sandbox`]. A [`run`] calls commands
//! through the [`bridge`], as a client without a socket, and [`busy`] watches its time, unless
//! the [`debugger`] does. The cron frees the [`garbage`] that it leaves.

mod api;
mod bridge;
pub mod busy;
pub mod cache;
pub mod debugger;
mod engine;
mod flags;
pub mod functions;
pub mod garbage;
mod libraries;
mod lua;
mod register;
mod run;
mod sandbox;
mod to_lua;
mod to_reply;

use std::time::Duration;

use resp::OwnedArgv;

use crate::client::{Class, ClientKey};
use crate::config::Config;
use crate::dispatch::{CommandId, Error, Flag};
use crate::server::Server;
use engine::Engines;
pub use engine::{Kind, Program};
pub use flags::{Flags, row_for};
use run::Ending;
pub use run::{Call, Run, run};

pub const NOT_ALLOWED: Error = Error::new("ERR This Redis command is not allowed from script");

const OUT_OF_MEMORY: Error = Error::new("ERR not enough memory for the script");

/// A buffer that has grown past this is not kept for the next use.
const KEPT_BYTES: usize = 64 * 1024;

#[derive(Default)]
pub struct Scripting {
    pub cache: cache::Cache,
    pub functions: functions::Functions,
    /// Set by `DEBUG SET-DISABLE-DENY-SCRIPTS 1`: scripts may call `DEBUG` and `CLIENT LIST`.
    pub unrestricted: bool,
    engines: Engines,
    /// The script or function that is running.
    run: Option<Run>,
    /// The library whose code is running, in order to register its functions.
    registration: Option<register::Registration>,
    /// The request that has called the running function.
    request: OwnedArgv,
    /// The client through which scripts call commands, from the first run on.
    client: Option<ClientKey>,
    /// Attached to the running script.
    debugger: Option<Box<debugger::Debugger>>,
    buffers: bridge::Buffers,
    /// The longest reply for which the system has room, if that has been asked since the last cron.
    longest_reply: Option<usize>,
    random: libraries::Random,
}

impl Scripting {
    #[inline]
    pub fn running(&self) -> Option<&Run> {
        self.run.as_ref()
    }

    /// Whether a script is past its time limit, so that the loop turns in the middle of it.
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.running().is_some_and(|run| run.busy)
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

    /// The bytes that an interpreter holds.
    pub fn engine_memory(&self, kind: Kind) -> usize {
        self.engines.memory(kind)
    }

    fn end_run(&mut self, ending: Ending) {
        if let Some(run) = &mut self.run {
            run.ending = Some(ending);
        }
    }
}

/// Where a script or a library comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Client,
    /// A file or a primary. It has been accepted once, so no limit of time or memory may lose it.
    Record,
}

impl Origin {
    /// That of a client's requests.
    #[inline]
    pub fn of(server: &Server, client: ClientKey) -> Self {
        let client = &server.clients[client];
        // The debugger takes its client's connection.
        let is_file = client.connection.is_none() && client.debugging.is_none();
        if is_file || client.class() == Class::Primary { Self::Record } else { Self::Client }
    }

    /// `lua-memory-limit`, if it is set and applies.
    #[inline]
    fn memory_limit(self, config: &Config) -> Option<usize> {
        Some(config.scripting.lua_memory_limit).filter(|&limit| limit > 0 && self == Self::Client)
    }
}

/// Who frees what a flush has removed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freeing {
    Now,
    InBackground,
}

/// Refuses a command that no script may call.
#[inline]
pub fn refuse_noscript(server: &Server, id: CommandId) -> Result<(), Error> {
    let command = &server.commands[id];
    let is_excepted =
        || server.scripting.unrestricted && matches!(command.name, "debug" | "client|list");
    if command.has(Flag::NoScript) && !is_excepted() { Err(NOT_ALLOWED) } else { Ok(()) }
}
