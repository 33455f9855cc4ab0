//! Counts of the connected clients, kept as they change, so that `INFO` need not visit each.

use super::{Client, ClientKey, Clients, Role};

/// The memory of up to this many clients is measured when it is asked for.
const FEW: usize = 64;

/// What clients are counted by.
#[derive(Clone, Copy)]
pub enum Trait {
    Replica,
    Blocked,
    /// On keys, and with a timeout.
    BlockedForATime,
    Subscribed,
    Watching,
}

impl Trait {
    const ALL: [Self; 5] =
        [Self::Replica, Self::Blocked, Self::BlockedForATime, Self::Subscribed, Self::Watching];

    #[inline]
    fn holds(self, client: &Client) -> bool {
        match self {
            Self::Replica => client.role == Role::Replica,
            Self::Blocked => client.is_blocked(),
            Self::BlockedForATime => client.waiter().is_some_and(|waiter| waiter.timer.is_some()),
            Self::Subscribed => !client.subscriptions.is_empty(),
            Self::Watching => !client.watching.keys.is_empty(),
        }
    }
}

/// What one client has last been counted with.
#[derive(Default)]
pub(super) struct Share {
    traits: [bool; Trait::ALL.len()],
    memory: ClientMemory,
}

/// The sums of the shares.
#[derive(Default)]
pub(super) struct Census {
    traits: [usize; Trait::ALL.len()],
    memory: ClientMemory,
}

/// In bytes.
#[derive(Clone, Copy, Default)]
pub struct ClientMemory {
    pub replicas: usize,
    pub others: usize,
}

impl ClientMemory {
    fn of(client: &Client) -> Self {
        let bytes = if client.is_connected() { client.memory() } else { 0 };
        let replicas = if client.role == Role::Replica { bytes } else { 0 };
        Self { replicas, others: bytes - replicas }
    }

    fn replace(self, old: Self, new: Self) -> Self {
        let replicas = self.replicas - old.replicas + new.replicas;
        Self { replicas, others: self.others - old.others + new.others }
    }
}

impl Clients {
    /// How many connected clients have a trait.
    pub fn count(&self, which: Trait) -> usize {
        self.census.traits[which as usize]
    }

    /// Call it after any [`Trait`] of a client may have changed.
    pub fn note_traits(&mut self, client: ClientKey) {
        let state = &mut self[client];
        let new = Trait::ALL.map(|it| state.is_connected() && it.holds(state));
        let old = std::mem::replace(&mut state.share.traits, new);
        for (index, count) in self.census.traits.iter_mut().enumerate() {
            *count = *count + usize::from(new[index]) - usize::from(old[index]);
        }
    }

    /// The cron calls it for each client once a second.
    pub fn note_memory(&mut self, client: ClientKey) {
        let new = ClientMemory::of(&self[client]);
        let old = std::mem::replace(&mut self[client].share.memory, new);
        self.census.memory = self.census.memory.replace(old, new);
    }

    /// The memory of all clients. If they are many, it is what the cron has last seen, as in Redis.
    pub fn memory(&self) -> ClientMemory {
        if self.len() > FEW {
            return self.census.memory;
        }
        let each = self.iter().map(|(_, client)| ClientMemory::of(client));
        each.fold(ClientMemory::default(), |sum, one| sum.replace(ClientMemory::default(), one))
    }
}
