//! The two interpreters: one for `EVAL`'s scripts and one for functions. Each starts when it is
//! first needed, and a flush ends it.

use super::Flags;
use super::garbage::Garbage;
use crate::lua::sandbox::Scopes;
use crate::lua::vm::{Handle, Meter, Vm};
use crate::spec::Error;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Eval,
    Function,
}

impl Kind {
    /// The `-BUSY` error while a script of this kind runs.
    pub fn busy_error(self) -> Error {
        Error::new(match self {
            Self::Eval => {
                "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
            }
            Self::Function => {
                "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
            }
        })
    }
}

/// A compiled script or function.
#[derive(Clone, Copy)]
pub struct Program {
    pub code: Handle,
    /// Absent for a script without a shebang, which is checked at each command that it calls.
    pub flags: Option<Flags>,
}

pub struct Engine {
    pub vm: Vm,
    pub scopes: Scopes,
    /// Notes where an error was raised.
    pub error_handler: Handle,
    pub garbage: Garbage,
}

impl Engine {
    /// Releases the last run's arguments and result.
    pub fn forget_last_run(&mut self) {
        self.scopes.clear_inputs(&mut self.vm.stack());
    }

    #[cold]
    pub fn collect_now(&mut self) {
        self.forget_last_run();
        self.vm.collect_garbage();
        self.garbage.settle(self.vm.bytes());
    }
}

#[derive(Default)]
pub struct Engines {
    /// An engine is taken out while it is in use, since its code borrows the server.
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

    /// Releases compiled code.
    pub fn release(&mut self, kind: Kind, program: Program) {
        if let Some(engine) = &mut self.idle[kind as usize] {
            engine.vm.stack().release(program.code);
            engine.garbage.suspect();
        }
    }

    /// Takes an interpreter out for use. `start` makes one if there is none.
    #[inline]
    pub fn take(&mut self, kind: Kind, start: fn(Kind) -> Box<Engine>) -> Box<Engine> {
        self.idle[kind as usize].take().unwrap_or_else(|| {
            let engine = start(kind);
            self.meters[kind as usize] = engine.vm.meter();
            engine
        })
    }

    #[inline]
    pub fn put_back(&mut self, kind: Kind, engine: Box<Engine>) {
        self.idle[kind as usize] = Some(engine);
    }

    /// Hands over an interpreter to be freed.
    pub fn stop(&mut self, kind: Kind) -> Option<Box<Engine>> {
        self.idle[kind as usize].take().inspect(|_| self.meters[kind as usize] = Meter::default())
    }
}
