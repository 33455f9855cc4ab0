//! Checking a request against a user's ACL permissions, and the `NOPERM` errors.

use resp::Argv;

use super::Reason;
use crate::spec::{Command, CommandId, CommandTable, Error};

/// A request that has passed the arity check.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub(super) id: CommandId,
    pub(super) command: &'a Command,
    pub(super) argv: Argv<'a>,
    /// The number of the database that is selected when it runs.
    pub(super) db: usize,
}

impl<'a> Request<'a> {
    pub fn new(table: &'a CommandTable, id: CommandId, argv: Argv<'a>, db: usize) -> Self {
        Self { id, command: &table[id], argv, db }
    }
}

/// What a user may not use, with the position of the argument. Ordered as the checks are made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Denial {
    /// At position 0 if the request does not name the database.
    Database(usize),
    Command,
    Key(usize),
    Channel(usize),
}

impl Denial {
    /// The reason, and the database, command, key or channel that is refused.
    pub fn parts<'a>(self, request: Request<'a>) -> (Reason, &'a [u8]) {
        let arg = |position| request.argv.get(position).unwrap_or_default();
        match self {
            Self::Database(0) => (Reason::Database, request.command.name.as_bytes()),
            Self::Database(position) => (Reason::Database, arg(position)),
            Self::Command => (Reason::Command, request.command.name.as_bytes()),
            Self::Key(position) => (Reason::Key, arg(position)),
            Self::Channel(position) => (Reason::Channel, arg(position)),
        }
    }

    /// A sentence that names the user and what was refused.
    pub fn explain(self, user: &[u8], request: Request<'_>) -> Vec<u8> {
        let (reason, object) = self.parts(request);
        if let Self::Database(position) = self {
            let name = &request.argv[position];
            return [b"User ", user, b" has no permissions to access database ", name].concat();
        }
        let verb: &[u8] = if self == Self::Command { b"run" } else { b"access" };
        let noun = reason.name().as_bytes();
        [b"User ", user, b" has no permissions to ", verb, b" the '", object, b"' ", noun].concat()
    }

    /// The error reply. It names no key or channel, because errors end up in applications' logs.
    pub fn error(self, user: &[u8], request: Request<'_>, moment: Moment) -> Error {
        let cause = match (self, moment) {
            (Self::Command, Moment::Exec) => {
                "no permission to execute the command or subcommand".into()
            }
            (Self::Key(_), Moment::Exec) => "no permission to touch the specified keys".into(),
            (Self::Channel(_), Moment::Exec) => {
                "no permission to access one of the channels used as arguments".into()
            }
            (Self::Database(_), Moment::Exec) => "no permission to access the database".into(),
            (Self::Database(_), _) => "No permissions to access database".into(),
            (Self::Command, _) => self.explain(user, request),
            (Self::Key(_), _) => "No permissions to access a key".into(),
            (Self::Channel(_), _) => "No permissions to access a channel".into(),
        };
        let start = match moment {
            Moment::Request => "NOPERM ",
            Moment::Script => "ERR ACL failure in script: ",
            Moment::Exec => {
                "NOPERM ACLs rules changed between the moment the transaction was accumulated and \
                 the EXEC call. This command is no longer allowed for the following reason: "
            }
        };
        Error::join(&[start.as_bytes(), &cause])
    }
}

/// When a command is checked.
#[derive(Clone, Copy)]
pub enum Moment {
    /// When it arrives, or is retried after blocking.
    Request,
    /// When `EXEC` runs it.
    Exec,
    /// When a script calls it.
    Script,
}
