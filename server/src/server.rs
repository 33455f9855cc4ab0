//! The server: the owner of every subsystem's state. It calls nothing of the layers above it.

use ae::{EventLoop, Sleep};
use db::{Expiry, Keyspace};
use fastrand::Rng;
use resp::Reply;

use crate::acl::Acl;
use crate::client::{Client, ClientKey, Clients};
use crate::config::{self, Config};
use crate::data;
use crate::effects::Effects;
use crate::machine::cluster::Context as ClusterContext;
use crate::machine::shutdown::Shutdown;
use crate::net::Listeners;
use crate::net::metrics::Metrics;
use crate::net::migration::Targets;
use crate::spec::{Args, CommandTable, Outcome};
use crate::state::Timer;
use crate::state::blocking::BlockedKeys;
use crate::state::cluster::Node;
use crate::state::cron::Cron;
use crate::state::defrag::Defrag;
use crate::state::eviction::Eviction;
use crate::state::flush_waits::FlushWaits;
use crate::state::nesting::Nested;
use crate::state::observe::Observers;
use crate::state::observe::stats::Stats;
use crate::state::pause::{Pause, Purpose};
use crate::state::persistence::Persistence;
use crate::state::process::Process;
use crate::state::pubsub::PubSub;
use crate::state::replication::Replication;
use crate::state::scripts::Scripting;
use crate::state::scripts::debugger::copies::Copies;
use crate::state::snapshotter::Snapshotter;
use crate::state::sockets::{Network, Sockets};
use crate::state::tracking::Tracking;
use crate::state::watches::Watches;
use crate::support::clock::Clock;
use crate::support::log;
use crate::support::log_line::Role;
use crate::support::memory::LazyFree;

/// Each field is a subsystem. Work on one is a method of its state. Work that spans several is a
/// function of a later layer, and takes the whole server only if it must.
pub struct Server {
    pub config: Config,
    pub clock: Clock,
    pub rng: Rng,
    pub event_loop: EventLoop<Timer>,
    /// The work that the current nested turn of the event loop has interrupted, if any.
    pub nested: Option<Nested>,
    pub process: Process,
    pub shutdown: Shutdown,
    pub cron: Cron,
    pub defrag: Defrag,
    pub stats: Stats,
    pub observers: Observers,
    pub network: Network,
    pub metrics: Metrics,
    pub clients: Clients,
    pub commands: CommandTable,
    /// Indexed by [`crate::spec::CommandId`].
    pub handlers: Box<[Handler]>,
    pub acl: Acl,
    pub keyspace: Keyspace,
    pub blocked_keys: BlockedKeys,
    pub watches: Watches,
    pub pubsub: PubSub,
    pub tracking: Tracking,
    pub pause: Pause,
    pub scripting: Scripting,
    pub effects: Effects,
    pub persistence: Persistence,
    pub replication: Replication,
    /// Present in cluster mode.
    pub cluster: Option<Box<Node>>,
    pub migration_targets: Targets,
    pub snapshotter: Snapshotter,
    pub debug_copies: Copies,
    pub lazy_free: LazyFree,
    pub flush_waits: FlushWaits,
    pub eviction: Eviction,
}

impl Server {
    /// Sets the keyspace's time, which stays fixed for a command, a transaction or a script.
    #[inline]
    pub fn freeze_time(&mut self) {
        self.keyspace.set_now(self.clock.unix_millis());
    }

    /// Chooses how lookups treat expired keys. Call it after a change of role, pause or loading.
    pub fn choose_expiry(&mut self) {
        self.keyspace.expiry = if self.lacks_data() || self.replication.is_applying() {
            Expiry::Ignore
        } else if self.pause.scope().is_some() || self.replication.is_replica() {
            Expiry::Hide
        } else {
            Expiry::Reclaim
        };
    }

    /// Whether a data set is loading and clients get `-LOADING`.
    #[inline]
    pub fn lacks_data(&self) -> bool {
        self.persistence.is_loading() && !self.replication.serves_while_loading()
    }

    pub fn pause_writes(&mut self, purpose: Purpose) {
        self.pause.stop_writes(purpose);
        self.choose_expiry();
    }

    pub fn end_pause(&mut self, purpose: Purpose) {
        self.pause.end(purpose, &mut self.clients, &mut self.event_loop);
        self.choose_expiry();
    }

    /// The bytes that do not count against `maxmemory`, because evicting keys would add to them, or
    /// because anyone who reaches a port can cause them.
    pub fn memory_not_counted(&self) -> usize {
        let (_, for_replicas) =
            self.replication.buffer_memory(&self.config.replication, &self.clients);
        let for_aof = self.effects.memory() + self.persistence.aof.memory();
        let for_sockets = self.metrics.memory()
            + self.network.threads.exempt_memory()
            + self.clients.unauthenticated_memory();
        for_replicas + for_aof + for_sockets + self.snapshot_memory()
    }

    /// The bytes that are held only until a snapshot has been written.
    pub fn snapshot_memory(&self) -> usize {
        self.keyspace.snapshot_memory() + self.snapshotter.memory()
    }

    /// What the cluster's state machine is told of the rest of the server.
    pub fn cluster_context(&self) -> ClusterContext<'_> {
        self.describe_for_cluster(&self.config, &self.replication)
    }

    /// The node with that context, in cluster mode.
    pub fn node(&mut self) -> Option<(&mut Node, ClusterContext<'_>)> {
        self.cluster.as_ref()?;
        let context = self.describe_for_cluster(&self.config, &self.replication);
        Some((self.cluster.as_mut()?, context))
    }

    /// The result borrows only the last two.
    fn describe_for_cluster<'a>(
        &self,
        config: &'a Config,
        replication: &'a Replication,
    ) -> ClusterContext<'a> {
        let link = replication.upstream.as_ref().filter(|_| replication.is_linked(&self.clients));
        let is_loading = self.persistence.is_loading();
        ClusterContext {
            now: self.clock.now(),
            unix: self.clock.unix(),
            config,
            offset: replication.history.offset(&self.effects),
            upstream: link.map(|it| (&it.machine.address, it.machine.heard())),
            has_data: !is_loading && !replication.has_dropped_data,
            is_idle: !is_loading && self.nested.is_none() && self.scripting.running().is_none(),
        }
    }

    /// The parts that the work on sockets needs.
    #[inline]
    pub fn sockets(&mut self) -> Sockets<'_> {
        Sockets {
            network: &mut self.network,
            clients: &mut self.clients,
            stats: &mut self.stats,
            clock: &mut self.clock,
            files: self.event_loop.files(),
            config: &self.config,
            acl: &mut self.acl,
            commands: &self.commands,
        }
    }

    /// Runs one turn of the event loop from the middle of long work, such as a load or a busy
    /// script. The call leads upwards, through [`ae::Handler`]: the turn belongs to the last layer.
    pub fn turn_within(&mut self, work: Nested) {
        let work = if self.scripting.running().is_some() { Nested::Script } else { work };
        let outer = self.nested.replace(work);
        if let Err(error) = ae::turn(self, Sleep::Never) {
            log!(Warning, "Error serving clients during a load or a script: {error}");
        }
        // After a shutdown the work stays half done, which the rest of the outer turn must know.
        if !self.shutdown.is_stopped() {
            self.nested = outer;
        }
    }

    /// What the process is, unless it is a forked child.
    pub fn role(&self) -> Role {
        if self.replication.is_replica() { Role::Replica } else { Role::Primary }
    }

    /// What a forked child does first. It closes its copies of the sockets, so that they end when
    /// the server closes its own. They are not deregistered: the epoll instance is shared with the
    /// server.
    pub fn become_child(&mut self, title: &str) {
        config::set_title(&self.config, Some(title));
        log::set_role(Role::Child);
        let _ = self.config.general.adjust_oom_score(Role::Child);
        self.network.listeners = Listeners::default();
        self.metrics = Metrics::default();
        self.network.bus.close_in_child();
        // A debugged script must not speak on the bus, and no child may keep `nodes.conf` locked.
        self.cluster = None;
        self.clients.drop_connections();
        // The threads are not here, so their sockets stay open. The parent shuts down each that it closes.
        std::mem::forget(std::mem::take(&mut self.network.threads));
        if let Some(upstream) = &mut self.replication.upstream {
            upstream.close_in_child();
        }
    }
}

/// What runs a command.
#[derive(Clone, Copy)]
pub enum Handler {
    Data(data::Handler),
    Session(SessionHandler),
}

pub type SessionHandler = fn(&mut Session<'_>, Args<'_>) -> Outcome;

/// Whether a command may block its client. Inside a transaction or a script it may not.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Blocking {
    Allowed,
    Denied,
}

/// The context of a command on the server: the whole server, and the calling client.
pub struct Session<'a> {
    pub server: &'a mut Server,
    pub client: ClientKey,
    pub blocking: Blocking,
}

impl Session<'_> {
    pub fn caller(&mut self) -> &mut Client {
        &mut self.server.clients[self.client]
    }

    pub fn reply(&mut self) -> &mut Reply {
        &mut self.caller().reply
    }

    /// The client's line of `CLIENT LIST`.
    pub fn describe(&self) -> String {
        self.server.clients[self.client].describe(self.server.clock.now(), &self.server.commands)
    }

    /// Replies `+OK`.
    pub fn ok(&mut self) -> Outcome {
        self.reply().ok();
        Ok(())
    }
}
