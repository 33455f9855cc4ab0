//! `CONFIG SET`: applies all of a request's changes, or none.

use crate::client::ClientKey;
use crate::config::{self, Access, Config, Setting};
use crate::dispatch::evict;
use crate::machine::cluster;
use crate::server::Server;
use crate::spec::Error;
use crate::support::affinity::{self, Pool};
use crate::support::log;
use crate::support::memory;
use crate::{bus, net, persistence};

const IMMUTABLE: &str = "can't set immutable config";

/// Why a change was not made, and the name as the client gave it.
pub enum Refusal<'a> {
    Unknown(&'a [u8]),
    Failed(&'a [u8], String),
    /// It cannot be changed while the data set is loading.
    Loading(Error),
}

/// Sets each name to its value, for `client`.
pub fn change<'a>(
    server: &mut Server,
    client: ClientKey,
    pairs: impl Iterator<Item = (&'a [u8], &'a [u8])>,
) -> Result<(), Refusal<'a>> {
    let mut changes: Vec<(&[u8], &Setting, &[u8])> = Vec::new();
    for (name, value) in pairs {
        let setting = config::find(name).ok_or(Refusal::Unknown(name))?;
        // A load would look for its next file in the wrong place.
        if setting.names == ["dir"] {
            server.persistence.refuse_while_loading().map_err(Refusal::Loading)?;
        }
        let may_change_protected = || {
            server.config.security.protected_configs.covers(|| server.clients[client].is_local())
        };
        let cause = match setting.access {
            Access::Fixed => IMMUTABLE,
            Access::FixedInCluster if server.cluster.is_some() => IMMUTABLE,
            Access::Protected if !may_change_protected() => "can't set protected config",
            _ if changes.iter().any(|(_, earlier, _)| earlier.names == setting.names) => {
                "duplicate parameter"
            }
            _ => {
                changes.push((name, setting, value));
                continue;
            }
        };
        return Err(Refusal::Failed(name, cause.into()));
    }
    server.persistence.track_directory(&mut server.config);
    let mut config = server.config.clone();
    for &(name, setting, value) in &changes {
        (setting.read)(&mut config, value).map_err(|cause| Refusal::Failed(name, cause))?;
    }
    // Setting any of these reloads the certificates, even if the value is the same.
    let about_tls = changes.iter().find(|(_, setting, _)| setting.names[0].starts_with("tls-"));
    let tls = about_tls.map(|&(name, ..)| {
        net::Tls::load(&config).map_err(|cause| {
            log!(Warning, "{cause}");
            Refusal::Failed(name, "Unable to update TLS configuration. Check server logs.".into())
        })
    });
    let tls = tls.transpose()?;
    let old = std::mem::replace(&mut server.config, config);
    if let Err((name, cause)) = take_effect(server, &old) {
        let failed = std::mem::replace(&mut server.config, old);
        if let Err((name, cause)) = take_effect(server, &failed) {
            log!(Warning, "Failed to restore the setting '{name}': {cause}");
        }
        return Err(Refusal::Failed(name.as_bytes(), cause));
    }
    server.config.hints.log_new(&old.hints);
    if let Some(tls) = tls {
        server.network.tls = tls;
    }
    if server.config.security.requirepass != old.security.requirepass {
        server.acl.require_password(&server.config.security.requirepass);
    }
    apply(server);
    Ok(())
}

/// Applies those changes since `old` that can fail. An error names the setting and the cause.
fn take_effect(server: &mut Server, old: &Config) -> Result<(), (&'static str, String)> {
    if server.config.cluster.is_enabled != server.cluster.is_some() {
        return Err(("cluster-enabled", IMMUTABLE.into()));
    }
    server.config.check_for_node()?;
    if server.config.general.dir != old.general.dir {
        server
            .persistence
            .enter_directory(&server.config.general.dir)
            .map_err(|error| ("dir", error.to_string()))?;
    }
    let scoring = |config: &Config| (config.general.oom_scoring, config.general.oom_scores);
    if scoring(&server.config) != scoring(old) {
        let failure = "Failed to set current oom_score_adj. Check server logs.";
        server
            .config
            .general
            .adjust_oom_score(server.role())
            .or(Err(("oom-score-adj", failure.into())))?;
    }
    let has_new_threads = server.config.threads.io_threads != old.threads.io_threads;
    if server.config.network.maxclients > old.network.maxclients || has_new_threads {
        net::make_room_for(&server.config).map_err(|possible| {
            let cause =
                "The operating system is not able to handle the specified number of clients";
            if server.config.network.maxclients == old.network.maxclients {
                ("io-threads", format!("{cause} and threads, lower maxclients to {possible}"))
            } else {
                ("maxclients", format!("{cause}, try with {possible}"))
            }
        })?;
    }
    if has_new_threads {
        start_threads(server).map_err(|cause| ("io-threads", cause))?;
    }
    const NO_PORT: &str = "Unable to listen on this port. Check server logs.";
    let places = [
        (server.config.network.port != old.network.port, "port", NO_PORT),
        (server.config.tls.port != old.tls.port, "tls-port", NO_PORT),
        (
            server.config.network.bind != old.network.bind,
            "bind",
            "Failed to bind to specified addresses.",
        ),
    ];
    if let Some((_, name, complaint)) = places.into_iter().find(|(has_changed, ..)| *has_changed) {
        server.network.listeners.open(&server.config, server.event_loop.files()).map_err(
            |cause| {
                log!(Warning, "{cause}");
                (name, complaint.into())
            },
        )?;
    }
    let (network, listeners) = (&server.config.network, &server.network.listeners);
    if network.socket_mark != old.network.socket_mark {
        listeners.set_mark(network.socket_mark).map_err(|it| ("socket-mark-id", it.to_string()))?;
    }
    if network.unixsocketgroup != old.network.unixsocketgroup {
        let changed = listeners.set_group(&network.unixsocketgroup);
        changed.map_err(|error| ("unixsocketgroup", error.to_string()))?;
    }
    let has_bus_moved = server.config.bus_port() != old.bus_port()
        || server.config.network.bind != old.network.bind;
    if has_bus_moved && server.cluster.is_some() {
        let listening = server.network.bus.listen(&server.config, server.event_loop.files());
        listening.map_err(|cause| ("port", cause))?;
    }
    if server.config.metrics != old.metrics || server.config.network.bind != old.network.bind {
        server
            .metrics
            .listen(&server.config, server.event_loop.files())
            .map_err(|cause| ("metrics-port", cause))?;
    }
    persistence::aof::follow_settings(server)
        .or(Err(("appendonly", "Unable to turn on AOF. Check server logs.".into())))
}

/// Applies `io-threads`.
pub fn start_threads(server: &mut Server) -> Result<(), String> {
    let waker = server.event_loop.waker();
    server
        .sockets()
        .start_threads(waker)
        .map_err(|error| format!("Can't start an I/O thread: {error}"))
}

/// Copies the settings to the subsystems that cache them, at startup and after each change.
pub fn apply(server: &mut Server) {
    log::set_level(server.config.general.loglevel);
    log::set_style(server.config.general.log_style());
    log::hide_user_data(server.config.general.hides_user_data);
    config::set_title(&server.config, None);
    affinity::confine(Pool::Server, &server.config.threads.server_cpus);
    affinity::confine(Pool::Background, &server.config.threads.background_cpus);
    server.clients.apply_limits(&server.config);
    bus::handle(server, cluster::Event::Reconfigured);
    bus::drive(server);
    server.observers.configure_slots(&server.config);
    server.observers.configure(&server.config.observing);
    server.effects.configure(&server.config.memory);
    if let Some(snapshot) = server.snapshotter.in_process() {
        snapshot.set_key_delay(server.config.snapshots.key_save_delay);
    }
    evict::configure(server);
    object::compress_lists_on_this_thread(server.config.memory.list_compress_depth);
    server.cron.pages_go_back_in_background =
        memory::give_back_in_background(server.config.defrag.background_thread);
    let max_keys = server.config.messaging.tracking_table_max_keys;
    server.tracking.set_limit(max_keys, &mut server.clients, &mut server.rng);
    server.keyspace.record_remarks(server.config.messaging.notifications.classes);
}
