//! `WAIT` and `WAITAOF`: blocking a client until its writes have reached replicas or disks.

use std::time::Duration;

use resp::Reply;

use super::unblock;
use crate::client::{Clients, Hold};
use crate::config::Config;
use crate::machine::waits::{Goal, Reach, Wait};
use crate::server::{Blocking, Server, Session};
use crate::spec::{Error, Outcome};
use crate::state::Timer;
use crate::state::persistence::Persistence;
use crate::state::replication::Replication;

const NO_AOF: Error =
    Error::new("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");

/// Replies at once if the goal is met or the client may not block. Otherwise blocks it.
pub fn begin(session: &mut Session<'_>, goal: Goal, timeout: Option<Duration>) -> Outcome {
    let wait = Wait { goal, effects_end: session.caller().effects_end };
    let server = &mut *session.server;
    check_goal(goal, &server.config)?;
    let reach = reach(wait, &server.replication, &server.persistence, &server.clients);
    if goal.is_met_by(reach) || session.blocking == Blocking::Denied {
        reply(goal, reach, session.reply());
        return Ok(());
    }
    let end = timeout.map(|timeout| server.clock.now() + timeout);
    let timer = end.map(|end| server.event_loop.schedule(end, Timer::Timeout(session.client)));
    server.clients.hold(session.client, Hold::Replicas(timer));
    server.replication.waits.add(session.client, wait);
    Ok(())
}

/// Answers the clients whose goal has been reached, or no longer can be.
pub fn answer(server: &mut Server) {
    for index in (0..server.replication.waits.waiters().len()).rev() {
        let (client, wait) = server.replication.waits.waiters()[index];
        let error = check_goal(wait.goal, &server.config).err();
        let reach = reach(wait, &server.replication, &server.persistence, &server.clients);
        if error.is_some() || wait.goal.is_met_by(reach) {
            unblock(server, client, error);
        }
    }
}

fn check_goal(goal: Goal, config: &Config) -> Outcome {
    let needs_aof = matches!(goal, Goal::Durable { locally: true, .. });
    if needs_aof && !config.append_only.enabled { Err(NO_AOF) } else { Ok(()) }
}

pub(super) fn reach(
    wait: Wait,
    replication: &Replication,
    persistence: &Persistence,
    clients: &Clients,
) -> Reach {
    wait.reach(&replication.history, replication.replicas(clients), persistence.aof.durable())
}

pub(super) fn reply(goal: Goal, reach: Reach, reply: &mut Reply) {
    if let Goal::Durable { .. } = goal {
        reply.array(2);
        reply.flag(reach.is_durable);
    }
    reply.integer(reach.replicas);
}
