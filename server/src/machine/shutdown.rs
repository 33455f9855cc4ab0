//! When the server shuts down: at once, or when its replicas have caught up or `shutdown-timeout`
//! is over. Meanwhile writes are paused.

use std::collections::VecDeque;
use std::time::Duration;

use super::primary::Replica;
use crate::client::ClientKey;
use crate::config::ShutdownOptions;

pub enum Event<'a> {
    /// `SHUTDOWN`, or a signal.
    Requested(Request<'a>),
    /// Once a turn, unless the turn is nested.
    Turn {
        replicas: &'a [Replica],
    },
    /// The answers to [`Action::Finish`].
    Finished,
    Failed,
    /// `SHUTDOWN ABORT`.
    Abort,
    /// A client has been closed.
    Gone(ClientKey),
}

pub struct Request<'a> {
    pub options: ShutdownOptions,
    pub client: Option<ClientKey>,
    /// The longest that it may wait for replicas.
    pub timeout: Duration,
    /// The offset of the stream, which they are to reach.
    pub offset: u64,
    pub replicas: &'a [Replica],
}

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    /// Put `REPLCONF GETACK` into the stream.
    GetAck,
    PauseWrites,
    /// Block a client that has asked, or tell it that the server goes on.
    Hold(ClientKey),
    Refuse(ClientKey),
    /// Make the data safe, and stop serving.
    Finish(ShutdownOptions),
    /// Go on as before the request.
    Resume,
}

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Running,
    Waiting {
        options: ShutdownOptions,
        offset: u64,
        deadline: Duration,
    },
    Finishing,
    Stopped,
}

#[derive(Default)]
pub struct Shutdown {
    state: State,
    /// The clients that wait for it. They hear only of a failure.
    clients: Vec<ClientKey>,
    actions: VecDeque<Action>,
}

impl Shutdown {
    /// Whether the server has shut down. No command runs after that.
    #[inline]
    pub fn is_stopped(&self) -> bool {
        matches!(self.state, State::Stopped)
    }

    /// The longest that a shutdown will still wait for replicas, if one is waiting.
    pub fn time_left(&self, now: Duration) -> Option<Duration> {
        let State::Waiting { deadline, .. } = self.state else { return None };
        Some(deadline.saturating_sub(now))
    }

    pub fn poll(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn handle(&mut self, now: Duration, event: Event<'_>) {
        match (event, self.state) {
            (_, State::Stopped) => {}
            (Event::Requested(request), _) => self.begin(now, &request),
            (Event::Turn { replicas }, State::Waiting { options, offset, deadline }) => {
                if now >= deadline || lagging(replicas, offset).next().is_none() {
                    self.finish(options, offset, replicas);
                }
            }
            (Event::Turn { .. }, _) => {}
            (Event::Finished, _) => self.state = State::Stopped,
            (Event::Failed, _) => {
                log!(
                    Warning,
                    "Errors trying to shut down the server. Check the logs for more information."
                );
                self.resume();
            }
            (Event::Abort, _) => {
                log!(Notice, "Shutdown manually aborted.");
                self.resume();
            }
            (Event::Gone(client), _) => self.clients.retain(|&waiting| waiting != client),
        }
    }

    fn begin(&mut self, now: Duration, request: &Request<'_>) {
        log!(Notice, "User requested shutdown...");
        let &Request { options, replicas, .. } = request;
        // A further request changes the options, but not what is waited for.
        let (offset, deadline) = match self.state {
            State::Waiting { offset, deadline, .. } => (offset, deadline),
            _ => (request.offset, now + request.timeout),
        };
        if options.now || request.timeout.is_zero() || lagging(replicas, offset).next().is_none() {
            return self.finish(options, offset, replicas);
        }
        if let State::Running = self.state {
            log!(Notice, "Waiting for replicas before shutting down.");
            self.actions.extend([Action::GetAck, Action::PauseWrites]);
        }
        self.state = State::Waiting { options, offset, deadline };
        self.clients.extend(request.client);
        self.actions.extend(request.client.map(Action::Hold));
    }

    fn finish(&mut self, options: ShutdownOptions, offset: u64, replicas: &[Replica]) {
        for Replica { address, applied, .. } in lagging(replicas, offset) {
            let missing = offset - applied.unwrap_or(0);
            log!(Warning, "Lagging replica {address} has not confirmed the last {missing} bytes.");
        }
        if !replicas.is_empty() {
            let in_sync = replicas.iter().filter(|replica| replica.applied >= Some(offset)).count();
            log!(
                Notice,
                "{in_sync} of {} replicas are in sync when shutting down.",
                replicas.len()
            );
        }
        self.state = State::Finishing;
        self.actions.push_back(Action::Finish(options));
    }

    fn resume(&mut self) {
        self.state = State::Running;
        self.actions.extend(self.clients.drain(..).map(Action::Refuse));
        self.actions.push_back(Action::Resume);
    }
}

fn lagging(replicas: &[Replica], offset: u64) -> impl Iterator<Item = &Replica> {
    replicas.iter().filter(move |replica| replica.acknowledges() && replica.applied < Some(offset))
}
