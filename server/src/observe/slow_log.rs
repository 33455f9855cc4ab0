//! The latest commands that took long.

use std::collections::VecDeque;
use std::time::Duration;

use resp::{Argv, OwnedArgv};

use super::secrets::redacted;
use crate::client::ClientKey;
use crate::dispatch::CommandId;
use crate::server::Server;

const MAX_WORDS: usize = 32;
const MAX_WORD_BYTES: usize = 128;

pub struct Entry {
    pub id: u64,
    pub unix_seconds: u64,
    pub took: Duration,
    /// The request, cut short.
    pub words: OwnedArgv,
    pub address: String,
    pub name: Vec<u8>,
}

#[derive(Default)]
pub struct SlowLog {
    /// The latest first.
    entries: VecDeque<Entry>,
    next_id: u64,
}

impl SlowLog {
    /// The latest first.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = &Entry> {
        self.entries.iter()
    }

    /// Keeps only the latest `len` entries.
    pub fn truncate(&mut self, len: usize) {
        self.entries.truncate(len);
        self.entries.shrink_to(len.saturating_mul(2));
    }
}

pub(super) fn record(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
    took: Duration,
) {
    let client = server.scripting.principal(client);
    let (client, log) = (&server.clients[client], &mut server.observers.slow_log);
    log.entries.push_front(Entry {
        id: log.next_id,
        unix_seconds: server.clock.unix().as_secs(),
        took,
        words: abridge(redacted(server.commands[id].name, argv)),
        address: client.connection.as_ref().map(|it| it.peer_address.clone()).unwrap_or_default(),
        name: client.short_name().to_vec(),
    });
    log.next_id += 1;
    log.entries.truncate(server.config.observing.slowlog_max_len);
}

fn abridge<'a>(words: impl ExactSizeIterator<Item = &'a [u8]>) -> OwnedArgv {
    let (mut kept, count) = (OwnedArgv::default(), words.len());
    let shown = if count > MAX_WORDS { MAX_WORDS - 1 } else { count };
    for word in words.take(shown) {
        match word.split_at_checked(MAX_WORD_BYTES) {
            Some((start, rest @ [_, ..])) => {
                kept.push([start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat())
            }
            _ => kept.push(word),
        };
    }
    if shown < count {
        kept.push(format!("... ({} more arguments)", count - shown));
    }
    kept
}
