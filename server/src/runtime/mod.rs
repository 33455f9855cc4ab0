//! The running server: its [`startup`], the order of a [`turn`] of the loop, how it [`serve`]s
//! requests, and the [`cron`]. A [`simulation`] is all that under a test's control.

mod command_line;
mod cron;
mod defrag;
mod serve;
pub mod simulation;
pub mod startup;
mod turn;

use std::io;

use ae::EventLoop;
use db::Keyspace;
use fastrand::Rng;

use crate::acl::Acl;
use crate::admin::reconfigure;
use crate::client::Clients;
use crate::commands;
use crate::config::Config;
use crate::effects::Effects;
use crate::machine::shutdown::Shutdown;
use crate::modules;
use crate::net::metrics::Metrics;
use crate::net::migration::Targets;
use crate::replication::role;
use crate::server::Server;
use crate::state::Timer;
use crate::state::blocking::BlockedKeys;
use crate::state::cron::Cron;
use crate::state::defrag::Defrag;
use crate::state::eviction::Eviction;
use crate::state::flush_waits::FlushWaits;
use crate::state::observe::Observers;
use crate::state::observe::stats::Stats;
use crate::state::pause::Pause;
use crate::state::persistence::Persistence;
use crate::state::process::Process;
use crate::state::pubsub::PubSub;
use crate::state::replication::Replication;
use crate::state::scripts::Scripting;
use crate::state::scripts::debugger::copies::Copies;
use crate::state::snapshotter::Snapshotter;
use crate::state::sockets::Network;
use crate::state::tracking::Tracking;
use crate::state::watches::Watches;
use crate::support::clock::Clock;
use crate::support::memory::{self, LazyFree};

/// A server with no data, no clients and no listening sockets.
fn new_server(mut config: Config, clock: Clock, seed: u64) -> io::Result<Server> {
    let mut rng = Rng::with_seed(seed);
    if config.cluster.is_enabled {
        config.general.databases = 1;
    }
    modules::register_types();
    let (mut commands, handlers) = commands::table();
    for [old, new] in &config.renames {
        commands.rename(old, new).map_err(io::Error::other)?;
    }
    let event_loop = EventLoop::new()?;
    let mut server = Server {
        nested: None,
        process: Process::new(clock.now(), &mut rng),
        shutdown: Shutdown::default(),
        cron: Cron::default(),
        defrag: Defrag::default(),
        stats: Stats::new(commands.len()),
        observers: Observers::default(),
        network: Network::new(&config).map_err(io::Error::other)?,
        metrics: Metrics::default(),
        clients: Clients::default(),
        acl: Acl::new(&config, &commands).map_err(io::Error::other)?,
        keyspace: match config.cluster.is_enabled {
            true => Keyspace::for_cluster(rng.u64(..)),
            false => Keyspace::new(config.general.databases, rng.u64(..)),
        },
        blocked_keys: BlockedKeys::default(),
        watches: Watches::default(),
        pubsub: PubSub::new(config.cluster.is_enabled),
        tracking: Tracking::default(),
        pause: Pause::default(),
        scripting: Scripting::default(),
        effects: Effects::default(),
        persistence: Persistence::new(&config.general.dir, clock.unix())?,
        replication: Replication::new(&mut rng),
        cluster: None,
        migration_targets: Targets::default(),
        snapshotter: Snapshotter::default(),
        debug_copies: Copies::default(),
        lazy_free: LazyFree::start(event_loop.waker())?,
        flush_waits: FlushWaits::default(),
        eviction: Eviction::default(),
        event_loop,
        commands,
        handlers,
        config,
        clock,
        rng,
    };
    server.process.startup_memory = memory::used();
    reconfigure::apply(&mut server);
    // The role comes before any data is loaded.
    if let Some(address) = server.config.replication.primary.clone() {
        role::follow(&mut server, address);
    }
    server.event_loop.schedule(server.clock.now(), Timer::Cron);
    Ok(server)
}
