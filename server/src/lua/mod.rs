//! Lua 5.1 as scripts get it: an interpreter behind the safe interface of [`vm`], with its
//! [`libraries`], in a [`sandbox`]. Of the server it knows only a [`Host`].

pub mod libraries;
pub mod sandbox;
pub mod to_lua;
pub mod vm;

use std::any::Any;

use fastrand::Rng;

use libraries::Random;
use vm::{HookEvent, Lua, Thrown};

/// The program that runs Lua code. Its own functions get it back by a downcast.
pub trait Host: Any {
    /// Called while Lua code runs. After an error it is called before every instruction, so that no
    /// `pcall` gets to go on.
    fn watch(&mut self, lua: &mut Lua<'_>, event: HookEvent) -> Result<(), Thrown>;

    /// The longest string that a library may build.
    fn max_string(&self) -> usize;

    /// The generator of `math.random`, and where it gets its seed if no script gives one.
    fn random(&mut self) -> (&mut Random, &mut Rng);

    /// The running code may have changed the garbage collector's settings.
    fn note_collector_tuned(&mut self);
}
