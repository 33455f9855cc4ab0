//! Pausing clients, for `CLIENT PAUSE`, a failover or a shutdown, so that the data set does not
//! change.
//!
//! A postponed request stays in its client's query buffer, and goes through the gates again when
//! the pause ends. Meanwhile expired keys are hidden but not deleted.

use std::time::Duration;

use ae::{EventLoop, TimerId};

use super::Timer;
use crate::client::{ClientKey, Clients, Hold};

/// Which commands must wait.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Writes,
    All,
}

/// Why clients are paused. Each purpose begins and ends on its own, and the widest scope applies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// `CLIENT PAUSE`, which has a timeout.
    Client,
    Failover,
    ClusterFailover,
    Shutdown,
}

#[derive(Default)]
pub struct Pause {
    /// For each [`Purpose`], and the widest of those.
    scopes: [Option<Scope>; 4],
    widest: Option<Scope>,
    /// The end of the pause for [`Purpose::Client`].
    timer: Option<(Duration, TimerId)>,
    /// The postponed clients, in order.
    held: Vec<ClientKey>,
}

impl Pause {
    #[inline]
    pub fn scope(&self) -> Option<Scope> {
        self.widest
    }

    pub fn forget(&mut self, client: ClientKey) {
        self.held.retain(|&held| held != client);
    }

    /// Starts a `CLIENT PAUSE` that lasts until `end`, or makes the present one wider or longer.
    pub fn begin(&mut self, scope: Scope, mut end: Duration, timers: &mut EventLoop<Timer>) {
        if let Some((old_end, timer)) = self.timer {
            end = end.max(old_end);
            timers.cancel(timer);
        }
        self.timer = Some((end, timers.schedule(end, Timer::PauseEnd)));
        self.set_scope(Purpose::Client, self.scopes[Purpose::Client as usize].max(Some(scope)));
    }

    /// Pauses writes until [`Self::end`].
    pub fn stop_writes(&mut self, purpose: Purpose) {
        self.set_scope(purpose, Some(Scope::Writes));
    }

    pub fn end(&mut self, purpose: Purpose, clients: &mut Clients, timers: &mut EventLoop<Timer>) {
        if let Some((_, timer)) = self.timer.take_if(|_| purpose == Purpose::Client) {
            timers.cancel(timer);
        }
        self.set_scope(purpose, None);
        for client in self.held.drain(..) {
            clients.release(client);
        }
    }

    /// Postpones a client until the pause ends.
    pub fn hold(&mut self, client: ClientKey, clients: &mut Clients) {
        clients.hold(client, Hold::Pause);
        self.held.push(client);
    }

    fn set_scope(&mut self, purpose: Purpose, scope: Option<Scope>) {
        self.scopes[purpose as usize] = scope;
        self.widest = self.scopes.into_iter().flatten().max();
    }
}
