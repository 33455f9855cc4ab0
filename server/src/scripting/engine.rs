//! Starting a Lua interpreter, borrowing it, and the server as its [`Host`].

use std::any::Any;

use fastrand::Rng;

use super::{api, busy, run};
use crate::lua::Host;
use crate::lua::libraries::Random;
use crate::lua::sandbox::{self, Scope};
use crate::lua::vm::{Allowance, HookEvent, Lua, Thrown, Vm};
use crate::server::Server;
use crate::spec::Error;
use crate::state::scripts::engine::Engine;
use crate::state::scripts::{Kind, NOT_ALLOWED, OUT_OF_MEMORY, Origin};

impl Host for Server {
    fn watch(&mut self, lua: &mut Lua<'_>, event: HookEvent) -> Result<(), Thrown> {
        busy::watchdog(lua, self, event)
    }

    fn max_string(&self) -> usize {
        self.config.network.proto_max_bulk_len
    }

    fn random(&mut self) -> (&mut Random, &mut Rng) {
        (&mut self.scripting.random, &mut self.rng)
    }

    fn note_collector_tuned(&mut self) {
        if let Some(run) = &mut self.scripting.run {
            run.tuned_collector = true;
        }
    }
}

/// The server, for a function that Lua has called.
#[inline]
pub(super) fn server_of(host: &mut dyn Host) -> &mut Server {
    (host as &mut dyn Any).downcast_mut().expect("only the server runs these interpreters")
}

#[cold]
fn start(kind: Kind) -> Box<Engine> {
    let mut vm = Vm::new();
    let mut lua = vm.stack();
    let push_api = |lua: &mut Lua<'_>, scope| match scope {
        Scope::Run => api::push_for_runs(lua, kind),
        Scope::Load => api::push_for_loads(lua),
    };
    let scopes = sandbox::install(&mut lua, push_api).expect("a new stack has room");
    lua.push_function(|lua, host| run::note_error_location(lua, &mut server_of(host).scripting));
    let error_handler = lua.keep();
    vm.stack();
    vm.reset_collector();
    vm.collect_garbage();
    Box::new(Engine { vm, scopes, error_handler, garbage: Default::default() })
}

/// Calls `work` with an engine and the server. Scripts do not nest.
///
/// All Lua code runs through here, so this is where `lua-memory-limit` applies.
#[inline]
pub fn with_engine<T>(
    server: &mut Server,
    kind: Kind,
    origin: Origin,
    work: impl FnOnce(&mut Engine, &mut Server) -> Result<T, Error>,
) -> Result<T, Error> {
    if server.scripting.run.is_some() {
        return Err(NOT_ALLOWED);
    }
    let mut engine = server.scripting.engines.take(kind, start);
    let allowance = match (origin, origin.memory_limit(&server.config)) {
        (Origin::Record, _) => Allowance::Any,
        (Origin::Client, None) => Allowance::Spare,
        (Origin::Client, Some(limit)) => {
            // Garbage from earlier scripts must not make this one fail.
            if engine.vm.bytes() > limit / 8 && engine.garbage.is_likely(engine.vm.bytes()) {
                engine.collect_now();
            }
            Allowance::UpTo(limit)
        }
    };
    engine.vm.allow(allowance);
    let mut result = work(&mut engine, server);
    let ran_out = engine.vm.is_out_of_memory();
    engine.vm.allow(Allowance::Any);
    engine.garbage.suspect();
    if ran_out {
        engine.collect_now();
        result = result.map_err(|_| OUT_OF_MEMORY);
    }
    server.scripting.engines.put_back(kind, engine);
    result
}

/// An error reply that ends with the compiler's message, which is on top of the stack.
#[cold]
pub fn compile_error(lua: &Lua<'_>, start: &str) -> Error {
    let message = lua.get(lua.top()).text().unwrap_or_default();
    lua.afford(message.len()).map_or(OUT_OF_MEMORY, |()| Error::quoting(start, &message, ""))
}
