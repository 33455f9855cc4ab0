//! A client's transaction, from `MULTI` to `EXEC`.

use object::number::parse_integer;
use resp::{Argv, OwnedArgv};

use crate::spec::{CommandId, CommandTable};

/// What a client has sent since `MULTI`.
#[derive(Default)]
pub struct Queue {
    pub commands: Vec<(CommandId, OwnedArgv)>,
    /// The bytes that the commands take.
    pub memory: usize,
    /// Whether a command was rejected while queueing, which makes `EXEC` fail with `EXECABORT`.
    pub refused: bool,
    /// The database of the last `SELECT` among them, for the ACL checks of those that follow it.
    pub selected: Option<usize>,
}

impl Queue {
    pub fn push(&mut self, commands: &CommandTable, command: CommandId, argv: Argv<'_>) {
        if commands[command].name == "select" {
            self.selected =
                parse_integer(&argv[1]).and_then(|it| it.try_into().ok()).or(self.selected);
        }
        let argv = OwnedArgv::from(argv);
        self.memory += argv.memory() + size_of::<(CommandId, OwnedArgv)>();
        self.commands.push((command, argv));
    }
}
