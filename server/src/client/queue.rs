//! A client's transaction, from `MULTI` to `EXEC`.

use resp::{Argv, OwnedArgv};

use crate::spec::CommandId;

/// What a client has sent since `MULTI`.
#[derive(Default)]
pub struct Queue {
    pub commands: Vec<(CommandId, OwnedArgv)>,
    /// The bytes that the commands take.
    pub memory: usize,
    /// Whether a command was rejected while queueing, which makes `EXEC` fail with `EXECABORT`.
    pub refused: bool,
}

impl Queue {
    pub fn push(&mut self, command: CommandId, argv: Argv<'_>) {
        let argv = OwnedArgv::from(argv);
        self.memory += argv.memory() + size_of::<(CommandId, OwnedArgv)>();
        self.commands.push((command, argv));
    }
}
