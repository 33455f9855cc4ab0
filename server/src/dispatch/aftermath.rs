//! What follows a command: `WATCH`, tracking, keyspace notifications, blocked clients and
//! propagation all read the keyspace's journal here, so that no handler has to signal them.

use db::{Change, Class};
use resp::Deferred;

use crate::client::ClientKey;
use crate::effects::{self, Effects, Removal};
use crate::server::Server;
use crate::spec::Flag;
use crate::state::nesting::Work;

/// Whether any subsystem needs to know of changed keys. Notifications choose their own classes.
#[inline]
pub(super) fn is_observed(server: &Server) -> bool {
    !(server.watches.is_empty() && server.blocked_keys.is_empty() && server.tracking.is_empty())
        || server.replication.is_diverging()
}

/// Passes the journal to each subsystem, and clears it. `author` is the client that made the
/// changes, if one did.
#[inline(always)]
pub fn read_journal(server: &mut Server, author: Option<ClientKey>) {
    if !server.keyspace.journal().is_empty() {
        show_changes(server, author);
    }
}

fn show_changes(server: &mut Server, author: Option<ClientKey>) {
    let clients = &mut server.clients;
    let mut flushed = false;
    let mut changes = server.keyspace.journal().iter().peekable();
    let mut fields = Vec::new();
    while let Some(change) = changes.next() {
        flushed |= matches!(change, Change::Flushed(_));
        server.watches.observe(change, &server.keyspace, clients);
        server.tracking.observe(change, author, clients);
        server.pubsub.notify(server.config.messaging.notifications, change, clients);
        server.blocked_keys.observe(change);
        server.replication.observe(change, &server.keyspace);
        if let Change::FieldExpired { db, key, field } = change {
            fields.push(field);
            // The journal's entries for one key share its bytes.
            let shares_key = matches!(changes.peek(), Some(&Change::FieldExpired { db: next_db, key: next, .. })
                if next_db == db && std::ptr::eq(next, key));
            if !shares_key || fields.len() == effects::batch_size(key, 1) {
                fields.splice(..0, [b"HDEL", key]);
                server.effects.add(db, fields.drain(..));
            }
        }
        record_removal(&mut server.effects, change);
        if author.is_none() {
            // These deletions are independent, so they are propagated without `MULTI`.
            server.effects.commit();
        }
    }
    drop(changes);
    if flushed {
        server.tracking.invalidate_all(clients, &mut server.lazy_free);
    }
    server.keyspace.clear_journal();
}

/// Propagates the deletions that no command asked for: expiry and eviction.
#[inline]
fn record_removal(effects: &mut Effects, change: Change<'_>) {
    if let Change::Key { db, key, event } = change {
        match event.class {
            Class::Expired => effects.add_removal(db, key, Removal::Expired),
            Class::Evicted => effects.add_removal(db, key, Removal::Evicted),
            _ => {}
        }
    }
}

/// Ends a request, with all that it has called.
#[inline(always)]
pub(super) fn after_request(server: &mut Server, client: ClientKey, reply_start: Deferred) {
    let state = &mut server.clients[client];
    // A request served during a busy script propagates nothing, and the open unit is the script's.
    if Work::CommitEffects.runs(server.nested) {
        if server.effects.commit() {
            state.effects_end = server.effects.offset();
        }
        if std::mem::take(&mut server.effects.has_run_write) {
            state.last_write_end = server.effects.offset();
        }
    }
    state.running = false;
    state.end_reply(reply_start);
    if let Some(tracker) = state.tracker.as_mut().filter(|_| state.queue.is_none()) {
        tracker.caching &=
            state.last_command.is_some_and(|id| server.commands[id].has(Flag::Qualifies));
    }
    server.clients.enforce_limits(client);
    server.clients.check_unauthenticated(client, &server.acl);
}

/// Ends work on the keyspace that no client asked for, such as expiry.
pub fn after_housekeeping(server: &mut Server) {
    read_journal(server, None);
    super::wake::serve_ready_keys(server);
}
