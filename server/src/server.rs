//! The server: the owner of every subsystem, and the order of one turn of the event loop.

use std::io;
use std::time::Duration;

use ae::{EventLoop, Input, Next, Sleep};
use db::{Expiry, Keyspace};
use fastrand::Rng;
use mio::Token;

use crate::acl::Acl;
use crate::blocking::{self, Blocking};
use crate::child::Children;
use crate::client::{ClientKey, Clients};
use crate::config::{self, Config};
use crate::dispatch::CommandTable;
use crate::effects::{self, Effects};
use crate::lifecycle::cron::{self, Cron};
use crate::lifecycle::shutdown::{self, Lifecycle};
use crate::memory::eviction::{self, Eviction};
use crate::memory::flush_wait::{self, FlushWaits};
use crate::memory::{self, LazyFree};
use crate::metrics::{self, Metrics};
use crate::migration::Targets;
use crate::network::{self, Network};
use crate::observe::Observers;
use crate::observe::stats::Stats;
use crate::pause::{self, Pause};
use crate::persistence::Persistence;
use crate::pubsub::PubSub;
use crate::replication::{self, Replication};
use crate::scripting::Scripting;
use crate::support::clock::Clock;
use crate::tracking::Tracking;
use crate::transaction::{self, Watches};

/// Each field is a subsystem that keeps its own state. Work that spans several is a function of
/// the module that it belongs to, and takes the whole server.
pub struct Server {
    pub config: Config,
    pub clock: Clock,
    pub rng: Rng,
    pub event_loop: EventLoop<Timer>,
    pub lifecycle: Lifecycle,
    pub cron: Cron,
    pub stats: Stats,
    pub observers: Observers,

    pub network: Network,
    pub metrics: Metrics,
    pub clients: Clients,
    pub commands: CommandTable,
    pub acl: Acl,
    pub keyspace: Keyspace,

    pub blocking: Blocking,
    pub watches: Watches,
    pub pubsub: PubSub,
    pub tracking: Tracking,
    pub pause: Pause,
    pub scripting: Scripting,
    pub effects: Effects,
    pub persistence: Persistence,
    pub replication: Replication,
    pub migration_targets: Targets,
    pub children: Children,
    pub lazy_free: LazyFree,
    pub flush_waits: FlushWaits,
    pub eviction: Eviction,
    /// The bytes in use before there were clients or data.
    pub startup_memory: usize,
}

/// The server's time events.
#[derive(Clone, Copy, Debug)]
pub enum Timer {
    Cron,
    /// A blocked client has waited long enough.
    Timeout(ClientKey),
    /// So has one that waits for replicas.
    WaitEnd(ClientKey),
    PauseEnd,
}

impl Server {
    /// A server with no data, no clients and no listening sockets.
    pub fn new(config: Config, clock: Clock, seed: u64) -> io::Result<Self> {
        let mut rng = Rng::with_seed(seed);
        let mut commands = CommandTable::new();
        for [old, new] in &config.renames {
            commands.rename(old, new).map_err(io::Error::other)?;
        }
        let event_loop = EventLoop::new()?;
        let mut server = Self {
            lifecycle: Lifecycle::new(&clock, &mut rng),
            cron: Cron::default(),
            stats: Stats::new(commands.len()),
            observers: Observers::default(),
            network: Network::new(&config).map_err(io::Error::other)?,
            metrics: Metrics::default(),
            clients: Clients::default(),
            acl: Acl::new(&config, &commands).map_err(io::Error::other)?,
            keyspace: Keyspace::new(config.general.databases, rng.u64(..)),
            blocking: Blocking::default(),
            watches: Watches::default(),
            pubsub: PubSub::default(),
            tracking: Tracking::default(),
            pause: Pause::default(),
            scripting: Scripting::default(),
            effects: Effects::default(),
            persistence: Persistence::new(&config.general.dir, &clock)?,
            replication: Replication::new(&mut rng),
            migration_targets: Targets::default(),
            children: Children::default(),
            lazy_free: LazyFree::start(event_loop.waker())?,
            flush_waits: FlushWaits::default(),
            eviction: Eviction::default(),
            startup_memory: memory::used(),
            event_loop,
            commands,
            config,
            clock,
            rng,
        };
        config::apply(&mut server);
        replication::start(&mut server);
        server.event_loop.schedule(server.clock.now(), Timer::Cron);
        Ok(server)
    }

    /// Takes a client out of every subsystem that may hold its key.
    pub fn forget_client(&mut self, client: ClientKey) {
        blocking::release(self, client);
        transaction::discard(self, client);
        self.pubsub.forget(&mut self.clients, client);
        self.tracking.disable(&mut self.clients, client);
        self.pause.forget(client);
        self.lifecycle.forget(client);
        replication::forget(self, client);
        self.flush_waits.forget(client);
        self.observers.monitors.forget(&mut self.clients, client);
    }

    /// Decides what becomes of due keys, after a change in anything that this depends on.
    pub fn choose_expiry(&mut self) {
        self.keyspace.expiry = if self.lacks_data() || self.replication.is_obeying() {
            Expiry::Ignore
        } else if self.pause.scope().is_some() || self.replication.is_replica() {
            Expiry::Hide
        } else {
            Expiry::Reclaim
        };
    }

    /// Whether a data set is loading, and clients must wait for it.
    #[inline]
    pub fn lacks_data(&self) -> bool {
        self.persistence.is_loading() && !self.replication.serves_while_loading()
    }

    /// Sends the replies, but only after the changes that they tell of have been logged.
    #[inline]
    fn flush_output(&mut self) {
        effects::drain(self);
        replication::prepare_output(self);
        network::send_replies(self);
    }

    /// Sets the keyspace's time, which stands still for a command, a transaction or a script.
    #[inline]
    pub fn freeze_time(&mut self) {
        self.keyspace.set_now(self.clock.unix_millis());
    }
}

impl ae::Handler for Server {
    type Timer = Timer;

    fn event_loop(&mut self) -> &mut EventLoop<Timer> {
        &mut self.event_loop
    }

    fn now(&mut self) -> Duration {
        self.clock.tick();
        self.clock.now()
    }

    fn before_sleep(&mut self) -> Sleep {
        flush_wait::release_finished(self);
        let is_evicting = eviction::resume(self);
        self.tracking.broadcast(&mut self.clients);
        // Time events may have left replies, too.
        self.flush_output();
        network::free_closed_clients(self);
        memory::hand_over_garbage(self);
        self.stats.event_loop.end_turn(self.clock.tick(), self.stats.commands);
        let has_work = is_evicting || self.clients.has_work() || replication::has_work(self);
        if has_work { Sleep::Never } else { Sleep::UntilEvent }
    }

    fn readable(&mut self, token: Token, input: Input) {
        if metrics::owns(token) {
            metrics::ready(self, token)
        } else {
            network::readable(self, token, input)
        }
    }

    fn urgent(&mut self, token: Token) {
        network::urgent(self, token)
    }

    fn writable(&mut self, token: Token) {
        if metrics::owns(token) {
            metrics::ready(self, token)
        } else {
            network::writable(self, token)
        }
    }

    fn after_file_events(&mut self) {
        self.clock.synchronize();
        self.stats.event_loop.begin_turn(self.clock.nanos(), self.stats.commands);
        network::serve_requests(self);
        replication::advance(self);
        shutdown::advance(self);
        self.tracking.broadcast(&mut self.clients);
        self.flush_output();
    }

    fn timer(&mut self, timer: Timer) -> Next {
        match timer {
            Timer::Cron => return Next::After(cron::tick(self)),
            Timer::Timeout(client) => blocking::give_up(self, client, None),
            Timer::WaitEnd(client) => drop(replication::wait::give_up(self, client, None)),
            Timer::PauseEnd => pause::end(self, pause::Purpose::Client),
        }
        Next::Done
    }
}
