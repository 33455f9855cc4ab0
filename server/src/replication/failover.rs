//! Handing the role of primary to a replica without losing a write.
//!
//! Writes pause until a replica has the whole stream. Then this server becomes its replica, and
//! asks it in the handshake to become the primary. If it refuses, all is as before. If its answer
//! is lost, it may be the primary by now, so writes stay paused until it has been asked again.

use std::time::Duration;

use super::{history, primary, wait};
use crate::config::Address;
use crate::dispatch::Error;
use crate::pause::{self, Purpose};
use crate::server::Server;

/// What `FAILOVER` asks for.
#[derive(Default)]
pub struct Plan {
    /// Absent for whichever replica catches up first.
    pub target: Option<Address>,
    pub deadline: Option<Duration>,
    /// Whether the deadline hands over all the same, rather than calling it off.
    pub force: bool,
}

pub(super) enum Failover {
    CatchingUp(Plan),
    HandingOver,
    /// The target has been asked to take over, and the link was lost before its answer.
    InDoubt,
}

/// How an attempt to reach the target has ended.
#[derive(Clone, Copy)]
pub(super) enum Answer {
    Accepted,
    /// It has refused, or has not been asked.
    NotAccepted,
    AlreadyPrimary,
    Lost,
}

pub fn is_under_way(server: &Server) -> bool {
    server.replication.failover.is_some()
}

/// As `INFO` names it.
pub(super) fn state(server: &Server) -> &'static str {
    match server.replication.failover {
        None => "no-failover",
        Some(Failover::CatchingUp(_)) => "waiting-for-sync",
        Some(Failover::HandingOver | Failover::InDoubt) => "failover-in-progress",
    }
}

pub fn begin(server: &mut Server, plan: Plan) -> Result<(), Error> {
    let named = plan.target.as_ref();
    let target = named.map(|target| primary::replicas(server).find(|it| it.address.is(target)));
    let refusal = match target {
        _ if is_under_way(server) => "ERR FAILOVER already in progress.",
        _ if server.replication.is_replica() => {
            "ERR FAILOVER is not valid when server is a replica."
        }
        _ if primary::replicas(server).next().is_none() => {
            "ERR FAILOVER requires connected replicas."
        }
        _ if plan.force && (plan.deadline.is_none() || named.is_none()) => {
            "ERR FAILOVER with force option requires both a timeout and target HOST and IP."
        }
        Some(None) => "ERR FAILOVER target HOST and PORT is not a replica.",
        Some(Some(replica)) if !replica.is_online() => "ERR FAILOVER target replica is not online.",
        _ => {
            log!(
                Notice,
                "FAILOVER requested to {}.",
                named.map_or("any replica".into(), Address::to_string)
            );
            wait::ask_now(server);
            pause::stop_writes(server, Purpose::Failover);
            server.replication.failover = Some(Failover::CatchingUp(plan));
            return Ok(());
        }
    };
    Err(Error::new(refusal))
}

pub(super) fn advance(server: &mut Server) {
    let Some(Failover::CatchingUp(plan)) = &server.replication.failover else { return };
    if super::is_interrupting(server) {
        return;
    }
    let offset = Some(history::offset(server));
    let is_wanted = |address: &Address| plan.target.as_ref().is_none_or(|it| it.is(address));
    let ready = primary::replicas(server).find(|it| it.applied == offset && is_wanted(&it.address));
    let is_late = plan.deadline.is_some_and(|deadline| server.clock.now() >= deadline);
    let target = match (ready, &plan.target) {
        (Some(replica), _) => {
            log!(Notice, "Failover target {} is synced, failing over.", replica.address);
            replica.address.clone()
        }
        _ if !is_late => return,
        (None, Some(target)) if plan.force => {
            log!(Notice, "FAILOVER to {target} time out exceeded, failing over.");
            target.clone()
        }
        _ => return abort(server, "Replica never caught up before timeout"),
    };
    server.replication.failover = Some(Failover::HandingOver);
    super::follow(server, target);
}

/// Calls the failover off, and stays or becomes the primary again.
pub fn abort(server: &mut Server, cause: &str) {
    log!(Notice, "FAILOVER aborted: {cause}");
    if let Some(Failover::HandingOver | Failover::InDoubt) = server.replication.failover {
        super::promote(server);
    }
    end(server);
}

/// A handshake with a primary has come this far.
pub(super) fn note_answer(server: &mut Server, answer: Answer) {
    match (&server.replication.failover, answer) {
        (None | Some(Failover::CatchingUp(_)), _) => {}
        (_, Answer::Accepted) | (Some(Failover::InDoubt), Answer::AlreadyPrimary) => {
            log!(Notice, "FAILOVER is complete");
            end(server);
        }
        (Some(Failover::InDoubt), _) => {}
        (Some(Failover::HandingOver), Answer::Lost) => {
            log!(
                Warning,
                "The target of the FAILOVER may have taken over. Writes stay paused until it \
                 answers, or until FAILOVER ABORT."
            );
            server.replication.failover = Some(Failover::InDoubt);
        }
        (Some(Failover::HandingOver), _) => abort(server, "Failover target rejected psync request"),
    }
}

fn end(server: &mut Server) {
    server.replication.failover = None;
    pause::end(server, Purpose::Failover);
}

/// The other side: becomes the primary, if the one that asks is the present one.
pub fn take_over(server: &mut Server, asker: Option<history::Id>) -> Result<(), Error> {
    if !server.replication.is_replica() {
        return Err(Error::new("ERR PSYNC FAILOVER can't be sent to a master."));
    }
    if asker != Some(server.replication.history.id) {
        return Err(Error::new("ERR PSYNC FAILOVER replid must match my replid."));
    }
    super::promote(server);
    log!(Notice, "MASTER MODE enabled (failover request)");
    Ok(())
}
