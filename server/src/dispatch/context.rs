//! What a handler is given: a [`Context`] if it works on data, a [`Session`] if on the server.

use db::Db;
use fastrand::Rng;
use object::Thresholds;
use resp::{Argv, Reply};

use super::{Blocking, CommandId, CommandTable};
use crate::acl::{Login, Request};
use crate::blocking::Wait;
use crate::client::{Client, ClientKey};
use crate::effects::Effects;
use crate::server::Server;

/// Where a command comes from. All but a client's have run before, and must do the same again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Client,
    Primary,
    /// An AOF of Redis or Valkey, or one without checksums.
    Aof,
    /// An AOF that a release of this server has written.
    OwnAof,
}

/// All that a data command sees. The fields can be borrowed apart, so a value read from `db` goes
/// straight into `reply`.
pub struct Context<'a> {
    /// The client's database, with the frozen time.
    pub db: Db<'a>,
    /// If the handler returns an error, that replaces whatever it has written here.
    pub reply: &'a mut Reply,
    /// For a command that would not do the same if it ran again: see [`Effects::rewrite`].
    pub effects: &'a mut Effects,
    pub rng: &'a mut Rng,
    pub thresholds: &'a Thresholds,
    /// The longest that a string may become: `proto-max-bulk-len`. It also bounds a reply whose
    /// length a client has chosen: see [`super::Error::check_reply`].
    pub max_string: usize,
    pub source: Source,
    /// Where to leave a request to wait. Absent where waiting is not allowed.
    pub(super) wait: Option<&'a mut Option<Box<Wait>>>,
    pub(super) login: &'a Login,
    pub(super) command: (&'a CommandTable, CommandId),
}

impl Context<'_> {
    /// Makes the client wait instead of getting a reply, after which the handler runs again.
    /// Returns false inside a transaction or a script: then the handler must reply.
    #[must_use]
    pub fn block(&mut self, wait: Wait) -> bool {
        self.wait.as_mut().map(|slot| **slot = Some(Box::new(wait))).is_some()
    }

    /// Whether the client's user may go on from this request to keys that it does not name.
    pub fn may_read_any_key(&self, argv: Argv<'_>) -> bool {
        let request = Request::new(self.command.0, self.command.1, argv);
        self.login.restricted_user().is_none_or(|user| user.may_read_any_key(request))
    }

    /// False inside a transaction or a script.
    pub fn may_block(&self) -> bool {
        self.wait.is_some()
    }
}

/// The whole server, and the client that is asking.
pub struct Session<'a> {
    pub server: &'a mut Server,
    pub key: ClientKey,
    /// Denied inside a transaction or a script.
    pub blocking: Blocking,
}

impl Session<'_> {
    pub fn client(&mut self) -> &mut Client {
        &mut self.server.clients[self.key]
    }

    pub fn reply(&mut self) -> &mut Reply {
        &mut self.client().reply
    }

    /// Replies `+OK`.
    pub fn ok(&mut self) -> super::error::Outcome {
        self.reply().ok();
        Ok(())
    }
}
