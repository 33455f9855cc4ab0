//! Clients that wait until their writes have reached replicas or disks: `WAIT` and `WAITAOF`.

use super::history::History;
use super::primary::Replica;
use crate::client::ClientKey;

/// What must have a client's writes.
#[derive(Clone, Copy)]
pub enum Goal {
    Applied { replicas: i64 },
    Durable { locally: bool, replicas: i64 },
}

/// One client's wait.
#[derive(Clone, Copy)]
pub struct Wait {
    pub goal: Goal,
    /// The offset in the stream of effects at which the client's own end.
    pub effects_end: u64,
}

/// Where a client's writes are.
#[derive(Clone, Copy)]
pub struct Reach {
    /// Whether they are on this server's disk.
    pub is_durable: bool,
    /// How many replicas have them as the goal asks.
    pub replicas: i64,
}

impl Wait {
    /// `synced` is the offset in the stream of effects up to which the AOF is durable.
    pub fn reach<'a>(
        self,
        history: &History,
        replicas: impl Iterator<Item = &'a Replica>,
        synced: Option<u64>,
    ) -> Reach {
        let offset = Some(history.offset_of(self.effects_end));
        let has_them = |replica: &&Replica| match self.goal {
            Goal::Applied { .. } => replica.applied >= offset,
            Goal::Durable { .. } => replica.durable >= offset,
        };
        Reach {
            is_durable: synced >= Some(self.effects_end),
            replicas: replicas.filter(has_them).count() as i64,
        }
    }
}

impl Goal {
    pub fn is_met_by(self, reach: Reach) -> bool {
        match self {
            Self::Applied { replicas } => reach.replicas >= replicas,
            Self::Durable { locally, replicas } => {
                reach.is_durable >= locally && reach.replicas >= replicas
            }
        }
    }
}

#[derive(Default)]
pub struct Waits {
    waiters: Vec<(ClientKey, Wait)>,
    /// Whether the replicas are to be asked how far they are.
    getack_pending: bool,
}

impl Waits {
    pub fn waiters(&self) -> &[(ClientKey, Wait)] {
        &self.waiters
    }

    pub fn add(&mut self, client: ClientKey, wait: Wait) {
        self.waiters.push((client, wait));
        self.getack_pending = true;
    }

    /// The last waiter takes the place of the one that is removed.
    pub fn remove(&mut self, client: ClientKey) -> Option<Wait> {
        let index = self.waiters.iter().position(|&(waiter, _)| waiter == client)?;
        Some(self.waiters.swap_remove(index).1)
    }

    /// Whether to put `REPLCONF GETACK` into the stream now: once for all the clients that have
    /// begun to wait, and not in a pause, when the offset must stand still.
    pub fn take_getack(&mut self, is_paused: bool) -> bool {
        !is_paused && std::mem::take(&mut self.getack_pending)
    }
}
