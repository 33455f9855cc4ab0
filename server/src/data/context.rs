//! What the handler of a data command is given, and how it asks to block.

use db::{Db, UnixMillis};
use fastrand::Rng;
use object::{Thresholds, Type};
use resp::{Argv, OwnedArgv, Reply};

use crate::acl::{Login, Request};
use crate::config::Config;
use crate::effects::Effects;
use crate::spec::{CommandId, CommandTable};

/// Where a command comes from. All but a client's are replayed, and must give the same result
/// again.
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
    /// Propagation, for a command that is not deterministic: see [`Effects::rewrite`].
    pub effects: &'a mut Effects,
    pub rng: &'a mut Rng,
    pub thresholds: &'a Thresholds,
    pub config: &'a Config,
    /// The longest that a string may become: `proto-max-bulk-len`. It also bounds a reply whose
    /// length a client has chosen: see [`crate::spec::Error::check_reply`].
    pub max_string: usize,
    pub source: Source,
    /// Where the handler asks to block. Absent where blocking is not allowed.
    pub wait: Option<&'a mut Option<Box<Wait>>>,
    pub login: &'a Login,
    pub commands: &'a CommandTable,
    /// The command that is running.
    pub command: CommandId,
}

impl Context<'_> {
    /// Blocks the client instead of replying; the handler is retried later. Returns false inside a
    /// transaction or a script: then the handler must reply.
    #[must_use]
    pub fn block(&mut self, wait: Wait) -> bool {
        self.wait.as_mut().map(|slot| **slot = Some(Box::new(wait))).is_some()
    }

    /// Whether the ACL lets this request read keys that it does not name.
    pub fn may_read_any_key(&self, argv: Argv<'_>) -> bool {
        let request = Request::new(self.commands, self.command, argv, self.db.index().number());
        self.login.restricted_user().is_none_or(|user| user.may_read_any_key(request))
    }

    /// False inside a transaction or a script.
    pub fn may_block(&self) -> bool {
        self.wait.is_some()
    }
}

/// What a handler blocks on. At the timeout, the client gets a null array.
pub struct Wait {
    pub keys: Vec<Vec<u8>>,
    /// Only a key of this type unblocks the client.
    pub kind: Type,
    /// The timeout, if there is one.
    pub deadline: Option<UnixMillis>,
    /// The request to try in place of the original one, as when `$` has become a stream ID.
    pub retry_as: Option<OwnedArgv>,
    /// Also retry at this time, as when a pending entry will have been idle for long enough.
    pub retry_at: Option<UnixMillis>,
    /// Also retry when a key is deleted or changes its type.
    pub wake_on_removal: bool,
    /// The time spent running its attempts. Time spent blocked does not count.
    pub spent_nanos: u64,
}

impl Wait {
    pub fn new<'a>(
        keys: impl IntoIterator<Item = &'a [u8]>,
        kind: Type,
        deadline: Option<UnixMillis>,
    ) -> Self {
        let keys = keys.into_iter().map(<[u8]>::to_vec).collect();
        Self {
            keys,
            kind,
            deadline,
            retry_as: None,
            retry_at: None,
            wake_on_removal: false,
            spent_nanos: 0,
        }
    }
}
