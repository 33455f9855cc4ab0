//! The `ACL LOG`: failed authentications and denied commands.

use std::collections::VecDeque;

use db::UnixMillis;

/// A denial is counted in an equal entry if that is recent and among this many of the newest.
const GROUPED_AMONG: usize = 10;
const GROUPED_WITHIN_MILLIS: i64 = 60_000;
/// Clients choose the names, so they are truncated to this length.
const MAX_NAME: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    Auth,
    Command,
    Key,
    Channel,
    Database,
    /// A client's certificate names no user that is on.
    Certificate,
}

impl Reason {
    pub const COUNT: usize = Self::Certificate as usize + 1;

    pub fn name(self) -> &'static str {
        match self {
            Self::Auth => "auth",
            Self::Command => "command",
            Self::Key => "key",
            Self::Channel => "channel",
            Self::Database => "database",
            Self::Certificate => "tls-cert",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LogContext {
    TopLevel,
    Transaction,
    Script,
}

impl LogContext {
    pub fn name(self) -> &'static str {
        match self {
            Self::TopLevel => "toplevel",
            Self::Transaction => "multi",
            Self::Script => "lua",
        }
    }
}

#[derive(PartialEq, Eq)]
pub struct Refusal {
    pub reason: Reason,
    pub context: LogContext,
    /// The command, the key, the channel or the database.
    pub object: Vec<u8>,
    pub user: Vec<u8>,
}

pub struct Entry {
    pub refusal: Refusal,
    pub id: u64,
    pub count: u64,
    pub created: UnixMillis,
    pub updated: UnixMillis,
    /// The latest client to be denied, as `CLIENT LIST` showed it.
    pub client: String,
}

#[derive(Default)]
pub struct AclLog {
    /// Newest first.
    pub entries: VecDeque<Entry>,
    next_id: u64,
}

impl Refusal {
    pub fn new(reason: Reason, context: LogContext, object: &[u8], user: &[u8]) -> Self {
        let clip = |name: &[u8]| name[..name.len().min(MAX_NAME)].to_vec();
        Self { reason, context, object: clip(object), user: clip(user) }
    }
}

impl AclLog {
    /// Logs a denial of the client that `client` describes, and keeps `max_len` entries.
    pub fn record(&mut self, refusal: Refusal, client: String, now: UnixMillis, max_len: usize) {
        let equal = self.entries.iter().take(GROUPED_AMONG).position(|entry| {
            entry.refusal == refusal && now.since(entry.updated) <= GROUPED_WITHIN_MILLIS
        });
        let entry = match equal.and_then(|index| self.entries.remove(index)) {
            Some(entry) => Entry { count: entry.count + 1, updated: now, client, ..entry },
            None => {
                let id = self.next_id;
                self.next_id += 1;
                Entry { refusal, id, count: 1, created: now, updated: now, client }
            }
        };
        self.entries.push_front(entry);
        self.entries.truncate(max_len);
    }
}
