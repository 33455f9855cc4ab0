//! The slow log, and its two siblings for large requests and large replies.

use std::collections::VecDeque;
use std::time::Duration;

use resp::{Argv, OwnedArgv};

use super::secrets::redacted;
use crate::client::Client;
use crate::config::Observing;
use crate::spec::{Command, Flag};

const MAX_ARGS: usize = 32;
const MAX_ARG_BYTES: usize = 128;

/// What a log measures.
#[derive(Clone, Copy)]
pub enum Measure {
    /// A command's time in microseconds: the slow log.
    Micros,
    RequestBytes,
    ReplyBytes,
}

impl Measure {
    pub const ALL: [Self; 3] = [Self::Micros, Self::RequestBytes, Self::ReplyBytes];

    /// The least that is logged, unless the log is off.
    pub fn threshold(self, settings: &Observing) -> Option<u64> {
        let threshold = match self {
            Self::Micros => settings.slowlog_micros,
            Self::RequestBytes => settings.large_request_bytes,
            Self::ReplyBytes => settings.large_reply_bytes,
        };
        threshold.try_into().ok().filter(|_| self.max_len(settings) > 0)
    }

    pub fn max_len(self, settings: &Observing) -> usize {
        match self {
            Self::Micros => settings.slowlog_max_len,
            Self::RequestBytes => settings.large_request_max_len,
            Self::ReplyBytes => settings.large_reply_max_len,
        }
    }
}

/// A command that has been answered.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub command: &'a Command,
    pub argv: Argv<'a>,
    /// For a script's command, the script's caller.
    pub client: &'a Client,
    pub took: Duration,
}

pub struct Entry {
    pub id: u64,
    pub unix_seconds: u64,
    /// In the unit of the log's [`Measure`].
    pub amount: u64,
    /// The request, truncated.
    pub args: OwnedArgv,
    pub address: String,
    pub name: Vec<u8>,
}

#[derive(Default)]
struct Log {
    /// The latest first.
    entries: VecDeque<Entry>,
    next_id: u64,
}

/// One log for each [`Measure`].
#[derive(Default)]
pub struct CommandLogs([Log; Measure::ALL.len()]);

impl CommandLogs {
    /// The latest first.
    pub fn entries(&self, measure: Measure) -> impl ExactSizeIterator<Item = &Entry> {
        self.0[measure as usize].entries.iter()
    }

    /// Logs `call` if its `amount` reaches the threshold.
    pub(super) fn offer(
        &mut self,
        measure: Measure,
        amount: u64,
        Call { command, argv, client, .. }: Call<'_>,
        unix_time: Duration,
        settings: &Observing,
    ) {
        let is_notable = measure.threshold(settings).is_some_and(|least| amount >= least);
        if !is_notable || command.has(Flag::SkipSlowlog) {
            return;
        }
        let log = &mut self.0[measure as usize];
        log.entries.push_front(Entry {
            id: log.next_id,
            unix_seconds: unix_time.as_secs(),
            amount,
            args: abridge(redacted(command.name, argv)),
            address: client
                .connection
                .as_ref()
                .map(|it| it.peer_address.clone())
                .unwrap_or_default(),
            name: client.short_name().to_vec(),
        });
        log.next_id += 1;
        log.entries.truncate(measure.max_len(settings));
    }

    /// Keeps only the latest `len` entries.
    pub fn truncate(&mut self, measure: Measure, len: usize) {
        let entries = &mut self.0[measure as usize].entries;
        entries.truncate(len);
        entries.shrink_to(len.saturating_mul(2));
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
