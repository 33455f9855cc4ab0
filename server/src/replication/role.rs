//! Becoming a replica or a primary, on request or in a failover.

use super::primary;
use crate::client::{ClientKey, Redirects};
use crate::config::Address;
use crate::dispatch;
use crate::machine::failover::Action;
use crate::machine::history::Id;
use crate::machine::primary::Event;
use crate::persistence::aof;
use crate::server::Server;
use crate::spec::{Error, Flag};
use crate::state::pause::Purpose;
use crate::state::replication::upstream::Upstream;
use crate::support::log;

const DEMOTED: Error = Error::new(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

/// Makes the server a replica of `address`. It keeps its data and its replication ID until it
/// syncs.
pub fn follow(server: &mut Server, address: Address) {
    if server.replication.is_replica() {
        server.replication.disconnect(server.clock.now(), &mut server.clients);
    } else {
        // Even in the middle of a transaction, the offset must account for every change.
        server.effects.commit();
        aof::drain(server);
        server.replication.history.db = server.effects.selected();
        for client in server.clients.keys() {
            unblock_for_demotion(server, client, &address);
        }
    }
    server.replication.upstream = Some(Upstream::new(address.clone()));
    // A node of a cluster has its primary in `nodes.conf`, not in its settings.
    server.config.replication.primary = Some(address).filter(|_| server.cluster.is_none());
    settle(server);
}

/// Ends the wait of a client that is blocked on a server which now follows `primary`.
fn unblock_for_demotion(server: &mut Server, client: ClientKey, primary: &Address) {
    let state = &server.clients[client];
    let writes = state.waiter().map(|waiter| server.commands[waiter.command].has(Flag::Write));
    match (state.redirects, writes) {
        (Redirects::Writes, Some(false)) => {}
        (Redirects::Writes | Redirects::ReadsAndWrites, Some(_)) => {
            dispatch::unblock(server, client, Some(Error::redirect(primary)));
        }
        (Redirects::Never, _) | (_, None) => {
            if dispatch::unblock(server, client, Some(DEMOTED)) {
                server.clients.close_after_reply(client);
            }
        }
    }
}

/// Promotes a replica to primary. The other replicas of its old primary can partially resync from
/// it.
pub fn promote(server: &mut Server) {
    server.replication.disconnect(server.clock.now(), &mut server.clients);
    server.effects.commit();
    aof::drain(server);
    server.replication.upstream = None;
    server.replication.has_dropped_data = false;
    server.config.replication.primary = None;
    server.replication.history.branch(Id::random(&mut server.rng));
    // The replicas reconnect at once, and so learn the new replication ID.
    server.replication.primary.handle(server.clock.now(), Event::HistoryChanged);
    primary::drive(server);
    settle(server);
}

fn settle(server: &mut Server) {
    log::set_role(server.role());
    let _ = server.config.general.adjust_oom_score(server.role());
    aof::drain(server);
    server.replication.choose_source(server.clock.now(), &mut server.effects);
    server.choose_expiry();
}

/// Carries out what the failover's state machine has decided.
pub fn drive_failover(server: &mut Server) {
    while let Some(action) = server.replication.failover.poll() {
        match action {
            Action::GetAck => server.effects.request_acks(),
            Action::PauseWrites => server.pause_writes(Purpose::Failover),
            Action::ResumeWrites => server.end_pause(Purpose::Failover),
            Action::Follow(target) => follow(server, target),
            Action::Promote => promote(server),
        }
    }
}
