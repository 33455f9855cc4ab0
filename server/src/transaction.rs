//! Transactions: the commands that a client has queued, and the keys that it watches.

use std::collections::BTreeMap;

use db::{Change, Class, DbIndex, Keyspace};
use resp::{Argv, OwnedArgv};

use crate::client::{ClientKey, Clients, KeyMap, interest_memory};
use crate::dispatch::{CommandId, Flag};
use crate::server::Server;

/// What a client has sent since `MULTI`.
#[derive(Default)]
pub struct Queue {
    pub commands: Vec<(CommandId, OwnedArgv)>,
    /// The bytes that the commands take.
    pub memory: usize,
    /// Whether a gate has refused a command, which dooms the transaction.
    pub refused: bool,
}

impl Queue {
    pub fn push(&mut self, command: CommandId, argv: Argv<'_>) {
        let argv = OwnedArgv::from(argv);
        self.memory += argv.memory() + size_of::<(CommandId, OwnedArgv)>();
        self.commands.push((command, argv));
    }
}

/// The keys that one client watches.
#[derive(Default)]
pub struct Watching {
    pub keys: Vec<(DbIndex, Box<[u8]>)>,
    /// About the bytes that they take.
    pub memory: usize,
    /// Whether one of them has changed.
    pub spoiled: bool,
}

/// For each watched key its watchers, and whether it existed when each began to watch.
#[derive(Default)]
pub struct Watches(KeyMap<BTreeMap<ClientKey, Existed>>);

#[derive(Clone, Copy)]
struct Existed(bool);

impl Watches {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn key_count(&self) -> usize {
        self.0.len()
    }

    /// Spoils the transactions of the clients that watch a changed key.
    #[inline]
    pub fn observe(&mut self, change: Change<'_>, keyspace: &Keyspace, clients: &mut Clients) {
        let mut spoil = |watchers: &BTreeMap<ClientKey, Existed>, even_if_missing: bool| {
            for (&client, &Existed(existed)) in watchers {
                clients[client].watching.spoiled |= existed || even_if_missing;
            }
        };
        match change {
            Change::Key { db, key, event } if event.modifies => {
                if let Some(watchers) = self.0.get_mut(db, key) {
                    // Reclaiming a key that was already due changes nothing that the watcher saw.
                    spoil(watchers, event.class != Class::Expired);
                }
            }
            Change::Flushed(db) | Change::Swapped(db) => {
                for (key, watchers) in self.0.iter_mut(db) {
                    spoil(watchers, keyspace.inspect(db, key).is_some());
                }
            }
            _ => {}
        }
    }
}

pub fn watch(server: &mut Server, client: ClientKey, key: &[u8]) {
    let db = server.clients[client].db;
    let existed = Existed(server.keyspace.inspect(db, key).is_some());
    server.watches.0.get_or_default(db, key).entry(client).or_insert_with(|| {
        server.clients[client].watching.keys.push((db, key.into()));
        server.clients[client].watching.memory += interest_memory(key);
        existed
    });
}

/// Stops watching. Returns whether the keys were all unchanged; falling due is a change.
pub fn unwatch(server: &mut Server, client: ClientKey) -> bool {
    let Watching { keys, mut spoiled, .. } = std::mem::take(&mut server.clients[client].watching);
    for (db, key) in keys {
        server.watches.0.update(db, &key, |watchers| {
            let existed = watchers.remove(&client).is_some_and(|Existed(existed)| existed);
            spoiled |= existed && server.keyspace.inspect(db, &key).is_none();
            !watchers.is_empty()
        });
    }
    !spoiled
}

/// Whether some client's `EXEC` is running.
pub fn is_executing(server: &Server) -> bool {
    let running = server.clients.iter().filter(|(_, client)| client.running);
    running
        .filter_map(|(_, client)| client.last_command)
        .any(|id| server.commands[id].has(Flag::RunsQueue))
}

/// Drops a client's queue and its watches.
pub fn discard(server: &mut Server, client: ClientKey) {
    server.clients[client].queue = None;
    unwatch(server, client);
}
