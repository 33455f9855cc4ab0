//! Drives the shutdown state machine.

use std::time::Duration;

use crate::client::{ClientKey, Hold};
use crate::config::{Config, ShutdownOptions};
use crate::machine::shutdown::{Action, Event, Request};
use crate::server::Server;
use crate::spec::{Error, Outcome};
use crate::state::nesting::Work;
use crate::state::pause::Purpose;
use crate::support::signals::{Signal, Signals};
use crate::{bus, cluster, dispatch, persistence};

const FAILED: Error = Error::new("ERR Errors trying to SHUTDOWN. Check logs.");

/// The shutdown options for a pending signal, if there is one.
pub fn take_signal(signals: &Signals, config: &Config) -> Option<ShutdownOptions> {
    signals.take().map(|signal| match signal {
        Signal::Interrupt => config.snapshots.on_sigint,
        Signal::Terminate => config.snapshots.on_sigterm,
    })
}

/// Shuts down, at once or when the replicas have caught up. Until then `client` is blocked.
pub fn begin(server: &mut Server, options: ShutdownOptions, client: Option<ClientKey>) -> Outcome {
    cluster::finish_strays(server);
    let now = server.clock.now();
    server.replication.forget_closed_replicas(now, &server.clients);
    let may_wait = Work::AwaitReplicas.runs(server.nested) && !server.persistence.is_loading();
    server.shutdown.handle(
        now,
        Event::Requested(Request {
            options,
            client,
            timeout: if may_wait {
                server.config.replication.shutdown_timeout
            } else {
                Duration::ZERO
            },
            offset: server.replication.history.offset(&server.effects),
            replicas: server.replication.primary.replicas(),
        }),
    );
    drive(server);
    let is_under_way = server.shutdown.is_stopped() || server.shutdown.time_left(now).is_some();
    if is_under_way { Ok(()) } else { Err(FAILED) }
}

/// Carries out what the state machine has decided.
pub fn drive(server: &mut Server) {
    while let Some(action) = server.shutdown.poll() {
        match action {
            Action::GetAck => server.effects.request_acks(),
            Action::PauseWrites => server.pause_writes(Purpose::Shutdown),
            Action::Hold(client) => server.clients.hold(client, Hold::Shutdown),
            Action::Refuse(client) => {
                server.clients.release(client);
                let start = server.clients[client].reply.defer();
                dispatch::reply_error(server, client, &FAILED);
                server.clients[client].end_reply(start);
            }
            Action::Resume => {
                server.process.signals.reset();
                server.end_pause(Purpose::Shutdown);
            }
            Action::Finish(options) => {
                let event = finish(server, options);
                server.shutdown.handle(server.clock.now(), event);
            }
        }
    }
}

/// Stops the server, unless that would lose data. The event loop ends after this turn.
fn finish(server: &mut Server, options: ShutdownOptions) -> Event<'static> {
    server.process.signals.begin_finishing();
    if !persistence::prepare_shutdown(server, options) {
        return Event::Failed;
    }
    server.replication.disconnect(server.clock.now(), &mut server.clients);
    server.cluster.iter_mut().for_each(|node| node.machine.save_now());
    bus::drive(server);
    server.config.general.supervisor.report_stopping();
    server.network.listeners.close(server.event_loop.files());
    if let Some(path) = &server.config.general.pidfile {
        log!(Notice, "Removing the pid file.");
        let _ = std::fs::remove_file(path);
    }
    log!(Warning, "Redis is now ready to exit, bye bye...");
    Event::Finished
}
