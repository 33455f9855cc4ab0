//! Replication, in Redis's protocol: the drivers of its state machines, and when they run.
//!
//! A data set's *history* is its replication ID and the replication stream, whose bytes the offset
//! counts. A primary writes that stream from its effects, and a [`replica`] copies it byte for byte
//! as it applies it. Either keeps the recent part in its backlog, and serves replicas of its own
//! from there as their [`primary`]. A replica that the backlog cannot serve gets a full sync.

pub mod primary;
mod replica;
pub mod role;
pub mod stream;
mod transfer;

use crate::dispatch;
use crate::machine::history::Milestone;
use crate::machine::{failover, primary as primary_machine, replica as replica_machine};
use crate::persistence::background;
use crate::server::Server;
use crate::state::nesting::Work;

/// The part of a turn that follows the requests: all that may add to the stream, start a snapshot or load.
pub fn advance(server: &mut Server) {
    if server.shutdown.is_stopped() {
        return;
    }
    let now = server.clock.now();
    let replication = &mut server.replication;
    replication.forget_closed_replicas(now, &server.clients);
    if Work::ChangeRoles.runs(server.nested) {
        let offset = replication.history.offset(&server.effects);
        replication.failover.handle(
            now,
            failover::Event::Turn { offset, replicas: replication.primary.replicas() },
        );
        role::drive_failover(server);
    }
    replica::advance(server);

    let can_start_snapshot = Work::StartSnapshots.runs(server.nested)
        && background::can_start(server)
        && server.replication.snapshots.relay.is_none();
    let turn = primary_machine::Event::Turn {
        settings: &server.config.replication,
        configured: server.config.snapshots.target,
        can_start_snapshot,
    };
    server.replication.primary.handle(server.clock.now(), turn);
    primary::drive(server);
    if server.replication.waits.take_getack(server.pause.scope().is_some()) {
        server.effects.request_acks();
    }
}

/// The part of a turn between writing the AOF and writing to the sockets.
pub fn prepare_output(server: &mut Server) {
    dispatch::wait::answer(server);
    if let Some(upstream) = server.replication.upstream.as_mut().filter(|it| it.machine.is_up()) {
        let end = Milestone {
            effects: server.effects.offset(),
            stream: server.replication.history.backlog.end(),
        };
        let progress = replica_machine::Progress { end, synced: server.persistence.aof.durable() };
        upstream.machine.handle(server.clock.now(), replica_machine::Event::Applied(progress));
        replica::drive(server);
    }
    primary::supply(server);
}

/// The cron's part: pings, keepalives and timeouts.
pub fn tick(server: &mut Server) {
    server.replication.history.backlog.recount();
    replica::tick(server);
    primary::tick(server);
}
