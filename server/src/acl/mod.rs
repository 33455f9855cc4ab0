//! ACLs: the users, their permissions, and the `ACL LOG`.
//!
//! A [`User`] is immutable. A change builds a new one, so an invalid rule leaves everything as it was.
//! It replaces the old one in its account, which the [`Login`] of each of its clients shares.

mod account;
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
use crate::spec::CommandTable;
use account::Account;
pub use account::Login;
pub use check::{Denial, Moment, Request};
pub use log::{AclLog, LogContext, Reason, Refusal};
pub use rule::{BadRule, Vocabulary};
pub use selector::Selector;
pub use user::User;

/// The user of a new connection. It always exists.
pub const DEFAULT_USER: &[u8] = b"default";

type Users = BTreeMap<Vec<u8>, Rc<User>>;

pub struct Acl {
    accounts: BTreeMap<Vec<u8>, Rc<Account>>,
    /// Whether the default user is on and takes any password.
    is_open: bool,
    pub log: AclLog,
}

/// Which clients a change may have left with what they must not have.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Affected {
    Nobody,
    /// Any of them: a client keeps its subscriptions when it authenticates as another user.
    Subscribers,
    Anybody,
}

impl Acl {
    /// The users that the configuration declares, in its `user` lines or in its ACL file.
    pub fn new(config: &Config, commands: &CommandTable) -> Result<Self, String> {
        let mut acl = Self { accounts: BTreeMap::new(), is_open: false, log: AclLog::default() };
        _ = acl.replace_users(file::users_at_start(config, commands)?);
        Ok(acl)
    }

    /// In the order of their names.
    pub fn users(&self) -> impl ExactSizeIterator<Item = Rc<User>> {
        self.accounts.values().map(|account| account.user())
    }

    pub fn user(&self, name: &[u8]) -> Option<Rc<User>> {
        self.accounts.get(name).map(|account| account.user())
    }

    pub fn default_user(&self) -> Rc<User> {
        self.accounts[DEFAULT_USER].user()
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
        Login::of(&self.accounts[DEFAULT_USER])
    }

    /// Authenticates a user by its password.
    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<Login> {
        // Hashing comes first, so that the time taken does not tell whether the user exists.
        let digest = user::digest(password);
        self.accounts.get(name).filter(|it| it.user().accepts(&digest)).map(Login::of)
    }

    /// The login of a client whose verified certificate names this user.
    pub fn authenticate_by_certificate(&self, name: &[u8]) -> Option<Login> {
        self.accounts.get(name).filter(|it| it.user().is_enabled()).map(Login::of)
    }

    /// Adds a user, or replaces the one of that name.
    pub fn set_user(&mut self, user: Rc<User>) -> Affected {
        if user.name == DEFAULT_USER {
            self.is_open = user.is_open();
        }
        let Some(account) = self.accounts.get(&user.name) else {
            self.accounts.insert(user.name.clone(), Rc::new(Account::new(user)));
            return Affected::Nobody;
        };
        let keeps_channels = user.has_channels_of(&account.user());
        account.replace(user);
        if keeps_channels { Affected::Nobody } else { Affected::Subscribers }
    }

    /// Removes a user other than the default one, if it exists.
    pub fn remove_user(&mut self, name: &[u8]) -> Option<Affected> {
        let account = (name != DEFAULT_USER).then(|| self.accounts.remove(name))??;
        account.close();
        Some(if Rc::strong_count(&account) > 1 { Affected::Anybody } else { Affected::Subscribers })
    }

    /// `users` must have the default one.
    fn replace_users(&mut self, users: Users) -> Affected {
        let gone = self.accounts.keys().filter(|name| !users.contains_key(*name));
        for name in Vec::from_iter(gone.cloned()) {
            _ = self.remove_user(&name);
        }
        users.into_values().for_each(|user| _ = self.set_user(user));
        Affected::Anybody
    }

    /// Makes `requirepass` the default user's only password.
    pub fn require_password(&mut self, password: &[u8]) {
        let mut user = User::clone(&self.default_user());
        user.require(password);
        _ = self.set_user(user.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_asks_for_a_look_at_clients_only_if_it_takes_something_from_them() {
        let (config, commands) = (Config::default(), CommandTable::new::<()>(Vec::new()).0);
        let vocabulary = Vocabulary::new(&config, &commands);
        let mut acl = Acl::new(&config, &commands).expect("no users are declared");
        let mut set = |rules: &str| {
            let user = User::new(b"u", vocabulary);
            let user = user.and_then(|it| it.with(rule::words(rules.as_bytes()), vocabulary));
            acl.set_user(Rc::new(user.expect("valid rules")))
        };
        assert_eq!(set("on nopass &a"), Affected::Nobody);
        assert_eq!(set("on nopass ~key &a &b (&c)"), Affected::Nobody);
        assert_eq!(set("on nopass &* (&c)"), Affected::Nobody);
        assert_eq!(set("on nopass &a"), Affected::Subscribers);
        let login = acl.authenticate(b"u", b"").expect("any password");
        assert_eq!(acl.remove_user(b"u"), Some(Affected::Anybody));
        assert!(
            login.is_removed() && !login.may_subscribe(crate::spec::ChannelKind::Channel, b"a")
        );
    }
}
