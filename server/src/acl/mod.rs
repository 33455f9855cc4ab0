//! ACLs: the users, their permissions, and the `ACL LOG`.
//!
//! A [`User`] is immutable. A change builds a new one, which replaces the old in the table and in
//! the [`Login`] of each of its clients, so an invalid rule leaves everything as it was.

mod check;
mod commands;
mod databases;
pub mod file;
mod log;
mod rule;
mod selector;
mod user;

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::config::Config;
use crate::spec::{ChannelKind, CommandTable};
pub use check::{Denial, Moment, Request};
pub use log::{AclLog, LogContext, Reason, Refusal};
pub use rule::{BadRule, Vocabulary};
pub use selector::Selector;
pub use user::User;

/// The user of a new connection. It always exists.
pub const DEFAULT_USER: &[u8] = b"default";

pub type Users = BTreeMap<Vec<u8>, Rc<User>>;

pub struct Acl {
    users: Users,
    /// Whether the default user is on and takes any password.
    is_open: bool,
    pub log: AclLog,
}

/// The ACL user that a client is authenticated as. An internal client has no user, and may do
/// everything.
#[derive(Clone, Default)]
pub struct Login {
    user: Option<Rc<User>>,
    /// Whether there is anything that the user may not do.
    is_restricted: bool,
}

/// What an ACL change means for a client, with its new login.
pub enum Renewal {
    Unchanged,
    Changed(Login),
    /// The login allows nothing, so that the rest of a transaction does not run with the old
    /// rights.
    Removed(Login),
}

impl Login {
    fn of(user: &Rc<User>) -> Self {
        Self { user: Some(user.clone()), is_restricted: !user.may_do_everything() }
    }

    pub fn user_name(&self) -> Option<&[u8]> {
        self.user.as_ref().map(|user| &user.name[..])
    }

    /// Whether it may stay subscribed to a channel or a pattern.
    pub fn may_subscribe(&self, kind: ChannelKind, name: &[u8]) -> bool {
        self.restricted_user().is_none_or(|user| user.may_subscribe(kind, name))
    }

    /// The user, unless there is nothing to check.
    #[inline]
    pub fn restricted_user(&self) -> Option<&User> {
        if self.is_restricted { self.user.as_deref() } else { None }
    }
}

impl Acl {
    /// The users that the configuration declares, in its `user` lines or in its ACL file.
    pub fn new(config: &Config, commands: &CommandTable) -> Result<Self, String> {
        let users = file::users_at_start(config, commands)?;
        Ok(Self { is_open: users[DEFAULT_USER].is_open(), users, log: AclLog::default() })
    }

    pub fn users(&self) -> &Users {
        &self.users
    }

    pub fn default_user(&self) -> &Rc<User> {
        &self.users[DEFAULT_USER]
    }

    /// Whether a client may run commands without authenticating.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    /// Whether protected mode rejects non-local connections.
    pub fn is_protected(&self, config: &Config) -> bool {
        config.network.protected_mode && self.default_user().takes_any_password()
    }

    /// The login of a new connection.
    pub fn default_login(&self) -> Login {
        Login::of(self.default_user())
    }

    /// Authenticates a user by its password.
    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<Login> {
        // Hashing comes first, so that the time taken does not tell whether the user exists.
        let digest = user::digest(password);
        self.users.get(name).filter(|user| user.accepts(&digest)).map(Login::of)
    }

    /// The login of a client whose verified certificate names this user.
    pub fn authenticate_by_certificate(&self, name: &[u8]) -> Option<Login> {
        self.users.get(name).filter(|user| user.is_enabled()).map(Login::of)
    }

    /// Looks a login's user up again. Call it for each client after every change below.
    pub fn renew(&self, login: &Login) -> Renewal {
        let Some(old) = &login.user else { return Renewal::Unchanged };
        match self.users.get(&old.name) {
            Some(new) if Rc::ptr_eq(old, new) => Renewal::Unchanged,
            Some(new) => Renewal::Changed(Login::of(new)),
            None => Renewal::Removed(Login::of(&Rc::new(User::nobody()))),
        }
    }

    /// Adds a user, or replaces the one of that name.
    pub fn set_user(&mut self, user: User) {
        self.users.insert(user.name.clone(), Rc::new(user));
        self.is_open = self.default_user().is_open();
    }

    /// Removes a user other than the default one. Returns whether it existed.
    pub fn remove_user(&mut self, name: &[u8]) -> bool {
        name != DEFAULT_USER && self.users.remove(name).is_some()
    }

    /// Makes `requirepass` the default user's only password.
    pub fn require_password(&mut self, password: &[u8]) {
        let mut user = User::clone(self.default_user());
        user.require(password);
        self.set_user(user);
    }
}
