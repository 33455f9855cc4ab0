//! A client's ACL user and its authentication.

use super::registry::Clients;
use super::{Client, Trait};
use crate::acl::{Acl, Affected};
use crate::spec::ChannelKind;

impl Client {
    /// Whether it has authenticated, or need not.
    #[inline]
    pub fn is_authenticated(&self, acl: &Acl) -> bool {
        self.authenticated || acl.is_open()
    }

    /// Resets it to the default user, like a new connection.
    pub fn deauthenticate(&mut self, acl: &Acl) {
        self.login = acl.default_login();
        self.authenticated = acl.is_open();
    }

    fn may_keep_subscriptions(&self) -> bool {
        self.login.restricted_user().is_none()
            || [ChannelKind::Channel, ChannelKind::Pattern, ChannelKind::Shard].into_iter().all(
                |kind| {
                    self.subscriptions
                        .of(kind)
                        .iter()
                        .all(|name| self.login.may_subscribe(kind, name))
                },
            )
    }
}

impl Clients {
    /// After an ACL change, closes the clients whose user is gone or has no access to a channel that
    /// they subscribe to.
    pub fn close_unauthorized(&mut self, affected: Affected) {
        match affected {
            Affected::Nobody => return,
            Affected::Subscribers if self.count(Trait::Subscribed) == 0 => return,
            Affected::Subscribers | Affected::Anybody => {}
        }
        for client in self.keys() {
            let state = &self[client];
            if state.login.is_removed() || !state.may_keep_subscriptions() {
                if state.running { self.close_after_reply(client) } else { self.close(client) }
            }
        }
    }
}
