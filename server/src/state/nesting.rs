//! Nested turns of the event loop, and what may run in them.
//!
//! A load and a busy script run the event loop from the middle of their own work, so that clients
//! get replies. The data set is then half changed. Requests are read, checked and answered as
//! usual, the AOF is fsynced, a snapshot gets its slices, the cluster bus goes on, and the table in
//! [`Work::runs`] decides the rest.

/// What a nested turn has interrupted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Nested {
    Load,
    /// Also when the script is part of a load, or has started one.
    Script,
}

/// The work that not every turn does.
#[derive(Clone, Copy)]
pub enum Work {
    /// Handling a signal, retrying a failed accept, and closing slow metrics scrapes.
    Upkeep,
    /// Closing the unit of effects after a request. A script's unit stays open until it ends.
    CommitEffects,
    /// The rest of the cron: expiry, saves, rewrites, pings and timeouts.
    Housekeeping,
    WakeBlockedClients,
    Evict,
    /// Running the primary's commands.
    ApplyStream,
    /// Connecting to a primary, the steps of a failover, and acting on a change in the cluster.
    ChangeRoles,
    StartSnapshots,
    /// Waiting for replicas before a shutdown, and ending that wait.
    AwaitReplicas,
}

impl Work {
    /// Whether it is done in a turn that is `nested`, or in an ordinary one.
    #[inline(always)]
    pub fn runs(self, nested: Option<Nested>) -> bool {
        match nested {
            None => true,
            Some(Nested::Load) => matches!(self, Self::Upkeep | Self::CommitEffects),
            Some(Nested::Script) => false,
        }
    }
}
