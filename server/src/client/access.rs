//! A client's ACL user and its authentication.

use super::Client;
use super::registry::Clients;
use crate::acl::{Acl, Renewal};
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
    /// Updates every client after an ACL change. Closes those whose user is gone or has lost access
    /// to a channel that they subscribe to.
    pub fn renew_logins(&mut self, acl: &Acl) {
        for client in self.keys() {
            let state = &mut self[client];
            let is_removed = match acl.renew(&state.login) {
                Renewal::Unchanged => false,
                Renewal::Changed(login) => {
                    state.login = login;
                    false
                }
                Renewal::Removed(login) => {
                    state.login = login;
                    true
                }
            };
            // Even if its user is unchanged: it may have subscribed as another.
            if !is_removed && state.may_keep_subscriptions() {
                continue;
            }
            if state.running { self.close_after_reply(client) } else { self.close(client) }
        }
    }
}
