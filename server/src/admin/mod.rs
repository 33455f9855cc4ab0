//! Work on the server as a whole: changing its settings, shutting it down, and reporting on it.

pub mod info;
pub mod memory;
pub mod metrics;
pub mod reconfigure;
pub mod shutdown;

use crate::client::ClientKey;
use crate::dispatch;
use crate::machine::shutdown::Event;
use crate::server::Server;

/// Removes a client from every subsystem that may hold its [`ClientKey`].
pub fn forget_client(server: &mut Server, client: ClientKey) {
    dispatch::release(server, client);
    let now = server.clock.now();
    let clients = &mut server.clients;
    server.watches.discard(client, clients, &server.keyspace);
    server.pubsub.forget(clients, client);
    server.tracking.disable(clients, client);
    server.pause.forget(client);
    server.shutdown.handle(now, Event::Gone(client));
    server.replication.forget(now, client, clients);
    server.flush_waits.forget(client);
    server.observers.monitors.forget(clients, client);
}
