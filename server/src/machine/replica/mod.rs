//! The side of a link that follows: it dials, goes through the [`handshake`], perhaps takes a
//! snapshot, and then applies the stream and sends [`acks`]. After any failure it starts over.

mod acks;
mod backoff;
mod handshake;

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use super::BEAT;
use super::failover::Answer;
use super::framing::Framing;
use crate::config::Address;
use acks::Acks;
pub use acks::Progress;
use backoff::Backoff;
use handshake::Refusal;
pub use handshake::{Agreement, Handshake};

pub enum Event<'a> {
    /// Once a turn, unless the turn is nested.
    Turn,
    /// The answer to [`Action::Dial`], with what to say.
    Connected(Box<Handshake>),
    /// A line of the handshake, without its ending.
    Line(&'a [u8]),
    /// Bytes of the snapshot or of the stream have come.
    Heard,
    /// The answer to [`Action::Synchronize`]: the stream begins.
    Synchronized,
    /// Once a turn, after the AOF has been written.
    Applied(Progress),
    /// `REPLCONF GETACK`.
    GetAck,
    Failed(Failure),
    /// The connection has been closed.
    Lost,
    /// The cron, with `repl-timeout`.
    Tick(Duration),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    Dial,
    Send(Vec<u8>),
    /// Continue the stream, or load the snapshot that follows.
    Synchronize(Agreement),
    Disconnect,
    /// Tell the failover, if there is one, what has come of the handshake.
    Report(Answer),
}

/// Why a link, or an attempt at one, has ended.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Transient(String),
    /// The primary has sent what this server cannot take, and may well send it again.
    #[error("{0}")]
    Incompatible(String),
    /// The same for a command of the stream, whose error is in the log already.
    #[error("{0}")]
    Command(String),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Transient(error.to_string())
    }
}

pub const TIMEOUT: &str = "Timeout: the primary is silent (see repl-timeout)";

enum Link {
    Down,
    Dialling,
    Handshake(Box<Handshake>),
    /// These two have no [`Acks`] if the primary would not understand them.
    Synchronizing(Option<Acks>),
    Up(Option<Acks>),
}

/// How the attempts to follow one primary have gone.
#[derive(Clone, Copy, Default)]
pub struct Record {
    /// The connections that have been tried since the link was last lost.
    pub recent_attempts: u64,
    pub attempts: u64,
    /// When the link last came up.
    pub established: Duration,
    /// The length of the outages that are over.
    pub time_down: Duration,
}

pub struct Follower {
    pub address: Address,
    link: Link,
    /// When the primary was last heard from.
    heard: Duration,
    /// When the link was lost, if it has ever been up.
    lost: Option<Duration>,
    /// The earliest time for the next attempt.
    next_attempt: Duration,
    backoff: Backoff,
    record: Record,
    /// Why the link or the last attempt at it has failed.
    last_failure: Option<String>,
    actions: VecDeque<Action>,
}

impl Follower {
    pub fn new(address: Address) -> Self {
        Self {
            address,
            link: Link::Down,
            heard: Duration::ZERO,
            lost: None,
            next_attempt: Duration::ZERO,
            backoff: Backoff::default(),
            record: Record::default(),
            last_failure: None,
            actions: VecDeque::new(),
        }
    }

    #[inline]
    pub fn is_up(&self) -> bool {
        matches!(self.link, Link::Up(_))
    }

    /// Whether the primary has agreed to a full resync, and is preparing its snapshot.
    pub fn awaits_snapshot(&self) -> bool {
        matches!(&self.link, Link::Handshake(handshake) if handshake.awaits_snapshot())
    }

    /// Whether the next [`Event::Turn`] would dial.
    pub fn is_due_to_dial(&self, now: Duration) -> bool {
        matches!(self.link, Link::Down) && now >= self.next_attempt
    }

    /// As `ROLE` names it.
    pub fn state(&self) -> &'static str {
        match self.link {
            Link::Down => "connect",
            Link::Dialling => "connecting",
            Link::Handshake(_) if !self.awaits_snapshot() => "handshake",
            Link::Handshake(_) | Link::Synchronizing(_) => "sync",
            Link::Up(_) => "connected",
        }
    }

    pub fn heard(&self) -> Duration {
        self.heard
    }

    pub fn lost(&self) -> Option<Duration> {
        self.lost
    }

    pub fn record(&self) -> Record {
        self.record
    }

    pub fn last_failure(&self) -> Option<&str> {
        self.last_failure.as_deref()
    }

    pub fn poll(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn handle(&mut self, now: Duration, event: Event<'_>) {
        match (event, &mut self.link) {
            (Event::Turn, Link::Down) if now >= self.next_attempt => {
                log!(Notice, "Connecting to MASTER {}", self.address);
                self.next_attempt = now + BEAT / 10;
                self.record.recent_attempts += 1;
                self.record.attempts += 1;
                self.enter(now, Link::Dialling);
                self.actions.push_back(Action::Dial);
            }
            (Event::Connected(mut handshake), Link::Dialling) => {
                log!(Notice, "MASTER <-> REPLICA sync started");
                self.actions.push_back(Action::Send(handshake.take_output()));
                self.link = Link::Handshake(handshake);
            }
            (Event::Line(line), _) => self.hear(now, line),
            (Event::Heard, _) => self.heard = now,
            (Event::Synchronized, Link::Synchronizing(acks)) => {
                let acks = acks.take();
                self.backoff.note_link_up(now);
                self.last_failure = None;
                self.record.established = now;
                self.record.time_down += now.saturating_sub(self.lost.unwrap_or(now));
                self.enter(now, Link::Up(acks));
            }
            (Event::Applied(progress), Link::Up(Some(acks))) => {
                self.actions.extend(acks.advance(now, progress).map(Action::Send));
            }
            (Event::GetAck, Link::Up(Some(acks))) => acks.next = Duration::ZERO,
            (Event::Failed(failure), _) => self.fail(now, &failure, self.answer_so_far()),
            (Event::Lost, _) => self.go_down(now),
            (Event::Tick(timeout), link)
                if now > self.heard + timeout && !matches!(link, Link::Down) =>
            {
                self.fail(now, &Failure::Transient(TIMEOUT.into()), self.answer_so_far());
            }
            _ => {}
        }
    }

    fn enter(&mut self, now: Duration, link: Link) {
        self.link = link;
        self.heard = now;
    }

    fn hear(&mut self, now: Duration, line: &[u8]) {
        let Link::Handshake(handshake) = &mut self.link else { return };
        self.heard = now;
        match handshake.hear(line) {
            Ok(None) => {
                let output = Some(handshake.take_output()).filter(|it| !it.is_empty());
                self.actions.extend(output.map(Action::Send));
                if handshake.awaits_snapshot() {
                    self.actions.push_back(Action::Report(Answer::Accepted));
                }
            }
            Ok(Some(agreement)) => {
                // A primary that knows only `SYNC` would answer an ACK with an error, in the
                // middle of the stream. But one that ends a snapshot with a mark waits for an ACK.
                let is_old = matches!(agreement, Agreement::Snapshot(None, Framing::Size(_)));
                self.link = Link::Synchronizing((!is_old).then(Acks::default));
                self.actions
                    .extend([Action::Report(Answer::Accepted), Action::Synchronize(agreement)]);
            }
            Err(refusal) => {
                let answer = match refusal {
                    Refusal::AlreadyPrimary => Answer::AlreadyPrimary,
                    _ => Answer::NotAccepted,
                };
                self.fail(now, &Failure::Transient(refusal.to_string()), answer);
            }
        }
    }

    /// What a failure of the connection leaves known of the primary's answer.
    fn answer_so_far(&self) -> Answer {
        match &self.link {
            Link::Handshake(handshake) if handshake.awaits_psync_reply() => Answer::Lost,
            _ => Answer::NotAccepted,
        }
    }

    /// Ends the link, and sets the time of the next attempt.
    fn fail(&mut self, now: Duration, failure: &Failure, answer: Answer) {
        if !matches!(failure, Failure::Command(_)) {
            log!(Warning, "MASTER <-> REPLICA sync failed: {failure}");
        }
        let mut pause = BEAT;
        if !matches!(failure, Failure::Transient(_)) {
            pause = self.backoff.next(now);
            log!(Warning, "The link is down. A full sync follows in {} seconds.", pause.as_secs());
        }
        self.next_attempt = now + pause;
        self.last_failure = Some(failure.to_string());
        self.go_down(now);
        self.actions.extend([Action::Disconnect, Action::Report(answer)]);
    }

    fn go_down(&mut self, now: Duration) {
        if let Link::Up(_) = std::mem::replace(&mut self.link, Link::Down) {
            self.lost = Some(now);
            self.record.recent_attempts = 0;
        }
    }
}
