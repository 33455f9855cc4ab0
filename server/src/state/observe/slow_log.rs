//! The slow log.

use std::collections::VecDeque;
use std::time::Duration;

use resp::{Argv, OwnedArgv};

use super::secrets::redacted;
use crate::client::Client;
use crate::spec::Command;

const MAX_ARGS: usize = 32;
const MAX_ARG_BYTES: usize = 128;

pub struct Entry {
    pub id: u64,
    pub unix_seconds: u64,
    pub took: Duration,
    /// The request, truncated.
    pub args: OwnedArgv,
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

    pub(super) fn record(
        &mut self,
        command: &Command,
        argv: Argv<'_>,
        took: Duration,
        client: &Client,
        unix_time: Duration,
        max_len: usize,
    ) {
        self.entries.push_front(Entry {
            id: self.next_id,
            unix_seconds: unix_time.as_secs(),
            took,
            args: abridge(redacted(command.name, argv)),
            address: client
                .connection
                .as_ref()
                .map(|it| it.peer_address.clone())
                .unwrap_or_default(),
            name: client.short_name().to_vec(),
        });
        self.next_id += 1;
        self.entries.truncate(max_len);
    }

    /// Keeps only the latest `len` entries.
    pub fn truncate(&mut self, len: usize) {
        self.entries.truncate(len);
        self.entries.shrink_to(len.saturating_mul(2));
    }
}

fn abridge<'a>(args: impl ExactSizeIterator<Item = &'a [u8]>) -> OwnedArgv {
    let mut kept = OwnedArgv::default();
    let count = args.len();
    let shown = if count > MAX_ARGS { MAX_ARGS - 1 } else { count };
    for arg in args.take(shown) {
        match arg.split_at_checked(MAX_ARG_BYTES) {
            Some((start, rest @ [_, ..])) => {
                kept.push([start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat())
            }
            _ => kept.push(arg),
        };
    }
    if shown < count {
        kept.push(format!("... ({} more arguments)", count - shown));
    }
    kept
}
