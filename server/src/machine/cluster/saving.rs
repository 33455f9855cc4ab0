//! When `nodes.conf` is written, and what the node does while it cannot be.

use std::time::Duration;

use super::{Cluster, Context};

/// The time before `nodes.conf` is written again after a failure.
const SAVE_RETRY: Duration = Duration::from_secs(1);

/// What `nodes.conf` lacks of the view.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unsaved {
    Nothing,
    /// What gossip would tell again after a restart. It can wait for the next tick.
    News,
    /// An epoch, a vote, a role or a command's effect. No packet leaves before it is on the disk.
    Promise,
}

impl Cluster {
    /// Has a change saved at the next tick.
    pub(super) fn note_news(&mut self) {
        self.unsaved = self.unsaved.max(Unsaved::News);
        self.availability.is_stale = true;
    }

    /// Has a change saved before any further packet leaves.
    pub(super) fn promise(&mut self) {
        self.unsaved = Unsaved::Promise;
        self.is_save_due |= !self.has_save_failed;
        self.availability.is_stale = true;
    }

    /// Asks for an [`Action::Save`] whatever has changed.
    pub fn save_now(&mut self) {
        self.is_save_due = true;
    }

    pub fn has_save_failed(&self) -> bool {
        self.has_save_failed
    }

    /// A node that cannot keep a promise says nothing, so the others take it for failed.
    pub(super) fn is_mute(&self) -> bool {
        self.has_save_failed && self.unsaved == Unsaved::Promise
    }

    pub(super) fn note_save(&mut self, context: &Context<'_>, outcome: Result<(), String>) {
        match &outcome {
            Ok(()) => self.unsaved = Unsaved::Nothing,
            Err(_) => self.next_save = context.now + SAVE_RETRY,
        }
        match (std::mem::replace(&mut self.has_save_failed, outcome.is_err()), outcome) {
            (false, Err(cause)) => log!(
                Warning,
                "Can't update the cluster config file: {cause}. Once an epoch or a role changes, this node \
                 serves no keys and is silent on the bus until the file can be written."
            ),
            (true, Ok(())) => log!(Notice, "The cluster config file can be written again"),
            _ => {}
        }
        self.availability.is_stale = true;
    }
}
