//! Handing the role of primary to a replica without losing a write.
//!
//! Writes pause until a replica has the whole stream. Then this server becomes its replica, and
//! asks it in the handshake to become the primary. If it refuses, all is as before. If its answer
//! is lost, it may be the primary by now, so writes stay paused until it has been asked again.

use std::collections::VecDeque;
use std::time::Duration;

use super::primary::Replica;
use crate::config::Address;
use crate::spec::Error;

/// What `FAILOVER` asks for.
#[derive(Default)]
pub struct Plan {
    /// Absent for whichever replica catches up first.
    pub target: Option<Address>,
    pub deadline: Option<Duration>,
    /// Whether the deadline hands over all the same, rather than calling it off.
    pub force: bool,
}

/// How an attempt to reach the target has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Accepted,
    /// It has refused, or has not been asked.
    NotAccepted,
    AlreadyPrimary,
    Lost,
}

pub enum Event<'a> {
    /// Once a turn, unless the turn is nested, with the offset of the stream.
    Turn {
        offset: u64,
        replicas: &'a [Replica],
    },
    Answer(Answer),
    /// `FAILOVER ABORT`.
    Abort,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    /// Put `REPLCONF GETACK` into the stream.
    GetAck,
    PauseWrites,
    ResumeWrites,
    /// Become a replica of the target.
    Follow(Address),
    /// Become the primary again.
    Promote,
}

#[derive(Default)]
enum State {
    #[default]
    None,
    CatchingUp(Plan),
    HandingOver,
    /// The target has been asked to take over, and the link was lost before its answer.
    InDoubt,
}

#[derive(Default)]
pub struct Failover {
    state: State,
    actions: VecDeque<Action>,
}

impl Failover {
    pub fn is_under_way(&self) -> bool {
        !matches!(self.state, State::None)
    }

    /// As `INFO` names it.
    pub fn state(&self) -> &'static str {
        match self.state {
            State::None => "no-failover",
            State::CatchingUp(_) => "waiting-for-sync",
            State::HandingOver | State::InDoubt => "failover-in-progress",
        }
    }

    pub fn poll(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// `FAILOVER`, on a server that has these `replicas`.
    pub fn begin(
        &mut self,
        plan: Plan,
        is_replica: bool,
        replicas: &[Replica],
    ) -> Result<(), Error> {
        let named = plan.target.as_ref();
        let target = named.map(|target| replicas.iter().find(|replica| replica.address.is(target)));
        let refusal = match target {
            _ if self.is_under_way() => "ERR FAILOVER already in progress.",
            _ if is_replica => "ERR FAILOVER is not valid when server is a replica.",
            _ if replicas.is_empty() => "ERR FAILOVER requires connected replicas.",
            _ if plan.force && (plan.deadline.is_none() || named.is_none()) => {
                "ERR FAILOVER with force option requires both a timeout and target HOST and IP."
            }
            Some(None) => "ERR FAILOVER target HOST and PORT is not a replica.",
            Some(Some(replica)) if !replica.is_online() => {
                "ERR FAILOVER target replica is not online."
            }
            _ => {
                let target = named.map_or("any replica".into(), Address::to_string);
                log!(Notice, "FAILOVER requested to {target}.");
                self.actions.extend([Action::GetAck, Action::PauseWrites]);
                self.state = State::CatchingUp(plan);
                return Ok(());
            }
        };
        Err(Error::new(refusal))
    }

    pub fn handle(&mut self, now: Duration, event: Event<'_>) {
        match event {
            Event::Turn { offset, replicas } => self.look_for_target(now, offset, replicas),
            Event::Answer(answer) => self.note_answer(answer),
            Event::Abort => self.abort("Failover manually aborted"),
        }
    }

    fn look_for_target(&mut self, now: Duration, offset: u64, replicas: &[Replica]) {
        let State::CatchingUp(plan) = &self.state else { return };
        let is_wanted = |address: &Address| plan.target.as_ref().is_none_or(|it| it.is(address));
        let synced =
            replicas.iter().find(|it| it.applied == Some(offset) && is_wanted(&it.address));
        let is_late = plan.deadline.is_some_and(|deadline| now >= deadline);
        let target = match (synced, &plan.target) {
            (Some(replica), _) => {
                log!(Notice, "Failover target {} is synced, failing over.", replica.address);
                replica.address.clone()
            }
            _ if !is_late => return,
            (None, Some(target)) if plan.force => {
                log!(Notice, "FAILOVER to {target} time out exceeded, failing over.");
                target.clone()
            }
            _ => return self.abort("Replica never caught up before timeout"),
        };
        self.state = State::HandingOver;
        self.actions.push_back(Action::Follow(target));
    }

    fn note_answer(&mut self, answer: Answer) {
        match (&self.state, answer) {
            (State::None | State::CatchingUp(_), _) => {}
            (_, Answer::Accepted) | (State::InDoubt, Answer::AlreadyPrimary) => {
                log!(Notice, "FAILOVER is complete");
                self.end();
            }
            (State::InDoubt, _) => {}
            (State::HandingOver, Answer::Lost) => {
                log!(
                    Warning,
                    "The target of the FAILOVER may have taken over. Writes stay paused until it \
                     answers, or until FAILOVER ABORT."
                );
                self.state = State::InDoubt;
            }
            (State::HandingOver, _) => self.abort("Failover target rejected psync request"),
        }
    }

    /// Calls the failover off, and stays or becomes the primary again.
    fn abort(&mut self, cause: &str) {
        log!(Notice, "FAILOVER aborted: {cause}");
        if let State::HandingOver | State::InDoubt = self.state {
            self.actions.push_back(Action::Promote);
        }
        self.end();
    }

    fn end(&mut self) {
        self.state = State::None;
        self.actions.push_back(Action::ResumeWrites);
    }
}
