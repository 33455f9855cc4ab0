//! The two interpreters: one for `EVAL`'s scripts and one for functions. Each starts when it is
//! first needed, and a flush ends it.

use resp::Argv;

use super::garbage::Garbage;
use super::lua::{Allowance, Handle, Lua, MAX_TABLE, Meter, Slot, Vm};
use super::sandbox::{self, Scopes};
use super::{Flags, Freeing, OUT_OF_MEMORY, Origin, busy, run};
use crate::dispatch::Error;
use crate::server::Server;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Eval,
    Function,
}

/// A compiled script or function.
#[derive(Clone, Copy)]
pub struct Program {
    pub(super) code: Handle,
    /// Absent for a script without a shebang, which is judged by each command that it calls.
    pub flags: Option<Flags>,
}

pub(super) struct Engine {
    pub vm: Vm,
    pub scopes: Scopes,
    /// Notes where an error was raised.
    pub error_handler: Handle,
    pub garbage: Garbage,
}

impl Engine {
    /// Lets go of the last run's arguments and result.
    pub fn forget_last_run(&mut self) {
        self.scopes.clear_inputs(&mut self.vm.stack());
    }

    #[cold]
    fn collect_now(&mut self) {
        self.forget_last_run();
        self.vm.collect_garbage();
        self.garbage.settle(self.vm.bytes());
    }
}

#[derive(Default)]
pub(super) struct Engines {
    /// An engine leaves the server while it is in use, since its code borrows the server.
    idle: [Option<Box<Engine>>; 2],
    meters: [Meter; 2],
}

impl Engines {
    pub fn memory(&self, kind: Kind) -> usize {
        self.meters[kind as usize].bytes()
    }

    pub fn idle(&mut self) -> impl Iterator<Item = &mut Engine> {
        self.idle.iter_mut().flatten().map(|engine| &mut **engine)
    }

    /// Lets go of compiled code.
    pub fn release(&mut self, kind: Kind, program: Program) {
        if let Some(engine) = &mut self.idle[kind as usize] {
            engine.vm.stack().release(program.code);
            engine.garbage.suspect();
        }
    }

    #[cold]
    fn start(&mut self, kind: Kind) -> Box<Engine> {
        let mut vm = Vm::new(busy::watchdog);
        self.meters[kind as usize] = vm.meter();
        let mut lua = vm.stack();
        let scopes = sandbox::install(&mut lua, kind).expect("a new stack has room");
        lua.push_function(run::note_error_location);
        let error_handler = lua.keep();
        vm.stack();
        vm.reset_collector();
        vm.collect_garbage();
        Box::new(Engine { vm, scopes, error_handler, garbage: Garbage::default() })
    }
}

/// Lends `work` an engine beside the server. Scripts do not nest.
///
/// All Lua code runs through here, so this is where `lua-memory-limit` applies.
#[inline]
pub(super) fn with_engine<T>(
    server: &mut Server,
    kind: Kind,
    origin: Origin,
    work: impl FnOnce(&mut Engine, &mut Server) -> Result<T, Error>,
) -> Result<T, Error> {
    if server.scripting.run.is_some() {
        return Err(super::NOT_ALLOWED);
    }
    let engines = &mut server.scripting.engines;
    let mut engine = engines.idle[kind as usize].take().unwrap_or_else(|| engines.start(kind));
    let allowance = match (origin, origin.memory_limit(&server.config)) {
        (Origin::Record, _) => Allowance::Any,
        (Origin::Client, None) => Allowance::Spare,
        (Origin::Client, Some(limit)) => {
            // What others have left must not fail this one.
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
    server.scripting.engines.idle[kind as usize] = Some(engine);
    result
}

/// Ends an interpreter, with the `programs` that it has compiled and the `index` of them.
pub(super) fn stop(
    server: &mut Server,
    kind: Kind,
    freeing: Freeing,
    programs: usize,
    index: impl Send + 'static,
) {
    let engines = &mut server.scripting.engines;
    let Some(engine) = engines.idle[kind as usize].take() else { return };
    engines.meters[kind as usize] = Meter::default();
    if freeing == Freeing::InBackground {
        // The interpreter counts as one more.
        server.lazy_free.free_other((engine, index), programs as u64 + 1);
    }
}

/// Pushes a list of strings.
#[inline]
pub(super) fn push_words(lua: &mut Lua<'_>, words: Argv<'_>) -> Result<Slot, Error> {
    if words.len() > MAX_TABLE {
        return Err(Error::new("ERR too many arguments for a script"));
    }
    let table = lua.push_table(words.len(), 0);
    for (index, word) in words.iter().enumerate() {
        lua.push(word);
        lua.set_element(table, index + 1);
    }
    Ok(table)
}

/// An error reply that ends with the compiler's message, which is on top of the stack.
#[cold]
pub(super) fn compile_error(lua: &Lua<'_>, start: &str) -> Error {
    let message = lua.get(lua.top()).text().unwrap_or_default();
    lua.afford(message.len()).map_or(OUT_OF_MEMORY, |()| Error::quoting(start, &message, ""))
}
