//! Drives the nodes of a simulated cluster as servers do, and checks at each step that no vote is given
//! twice or before it is on the disk, and that no epoch has two winners.

use core::net::{IpAddr, Ipv4Addr};
use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::ops::Index;
use std::time::Duration;

use db::HashSlot;
use fastrand::Rng;

use super::wire::{Arrival, End, Life, Wire};
use crate::config::{self, Config};
use crate::machine::cluster::names::{Endpoint, Host, NodeId, Transport};
use crate::machine::cluster::packet::{Body, Packet};
use crate::machine::cluster::slots::SlotRange;
use crate::machine::cluster::view::{MYSELF, View};
use crate::machine::cluster::{Action, Cluster, Context, Event, LinkId, TICK};
use crate::support::log::{self, Level};

const UNIX_START: Duration = Duration::from_secs(1_800_000_000);

#[derive(Default)]
pub struct Server {
    machine: Option<Cluster>,
    starts: u32,
    pub file: String,
    pub has_broken_disk: bool,
    /// How much of its primary's stream it lacks.
    pub lag: u64,
    /// Whether it is in a load or a script.
    pub is_busy: bool,
    /// Whether its link to a primary never comes up.
    pub cannot_sync: bool,
    /// Whether it gets no ticks.
    pub is_stalled: bool,
}

pub struct World {
    pub servers: Vec<Server>,
    pub wire: Wire,
    config: Config,
    /// A big cluster's files take most of the time, and are of use only for a restart.
    pub keeps_files: bool,
    pub sent_bytes: usize,
    /// Who has been promoted in each epoch.
    pub winners: HashMap<u64, usize>,
    votes: HashSet<(usize, u64)>,
}

pub fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

fn host(node: usize) -> Host {
    IpAddr::from(Ipv4Addr::from_bits(0x0a00_0000 + node as u32)).into()
}

fn node_at(host: &str) -> usize {
    (host.parse::<Ipv4Addr>().expect("it is an address").to_bits() - 0x0a00_0000) as usize
}

pub fn endpoint(node: usize) -> Endpoint {
    Endpoint::new(host(node), [6379, 0], 16379, Transport::Plain)
}

pub fn config(flags: &str) -> Config {
    log::set_level(Level::Nothing);
    config::load(&Vec::from_iter(flags.split_whitespace().map(OsString::from)))
        .expect("the flags are valid")
}

pub fn context(config: &Config, now: Duration) -> Context<'_> {
    let unix = UNIX_START + now;
    Context { now, unix, config, offset: 1000, upstream: None, has_data: true, is_idle: true }
}

pub fn read_view(file: &str, now: Duration, rng: &mut Rng) -> View {
    let lines = Vec::from_iter(file.lines().map(Vec::from));
    let view = View::from_file(&lines, Transport::Plain, now, rng);
    view.unwrap_or_else(|damage| panic!("{damage}\n{file}")).unwrap_or_else(|| View::fresh(rng))
}

/// The slots of the `shard`th of so many.
pub fn share(shard: usize, shards: usize) -> impl Iterator<Item = HashSlot> {
    let start = |shard| HashSlot::COUNT * shard / shards;
    (start(shard)..start(shard + 1)).filter_map(HashSlot::new)
}

impl Index<usize> for World {
    type Output = Cluster;

    fn index(&self, node: usize) -> &Cluster {
        self.servers[node].machine.as_ref().expect("the node runs")
    }
}

/// Setting up.
impl World {
    /// So many servers with these command-line flags. None has been started.
    pub fn new(seed: u64, nodes: usize, flags: &str) -> Self {
        Self {
            servers: (0..nodes).map(|_| Server::default()).collect(),
            wire: Wire::new(nodes, Rng::with_seed(seed)),
            config: config(flags),
            keeps_files: true,
            sent_bytes: 0,
            winners: HashMap::new(),
            votes: HashSet::new(),
        }
    }

    /// A cluster that an operator has made of new nodes. The first `shards` are the primaries, and the
    /// others their replicas in turn. The node timeout is 2 seconds.
    pub fn formed(seed: u64, shards: usize, nodes: usize, flags: &str) -> Self {
        let mut world = Self::new(seed, nodes, &format!("--cluster-node-timeout 2000 {flags}"));
        (0..nodes).for_each(|node| world.start(node));
        for node in 0..shards {
            let slots = share(node, shards);
            world.on(node, |it, context| it.assign_slots(context, slots, Some(MYSELF))).unwrap();
        }
        (1..nodes).for_each(|node| world.on(node, |it, context| it.meet(context, endpoint(0))));
        world.run_until("a cluster", Self::agrees);
        (shards..nodes).for_each(|node| world.replicate(node, node % shards));
        world.run_until("replicas", Self::agrees);
        world.run(1.0);
        world
    }

    pub fn replicate(&mut self, node: usize, primary: usize) {
        let id = self.id(primary);
        self.on(node, |it, context| it.replicate(context, id.as_ref(), false)).unwrap();
    }

    pub fn start(&mut self, node: usize) {
        let (server, wire) = (&mut self.servers[node], &mut self.wire);
        let view = read_view(&server.file, wire.now, &mut wire.rng);
        let context = context(&self.config, wire.now);
        server.machine = Some(Cluster::new(view, &context, wire.rng.u64(..)));
        server.starts += 1;
        let first_tick = wire.within(TICK);
        wire.schedule(first_tick, Arrival::Tick(Life { node, start: server.starts }));
        self.drive(node);
    }

    /// Nothing more that the node sends on this link arrives.
    pub fn swallow(&mut self, node: usize, link: LinkId) {
        self.wire.swallow((self.life(node), link));
    }

    pub fn forget_elections(&mut self) {
        self.winners.clear();
        self.votes.clear();
    }

    pub fn kill(&mut self, node: usize) {
        self.wire.ends_of(self.life(node)).into_iter().for_each(|end| self.wire.close(end));
        self.servers[node].machine = None;
    }
}

/// Running.
impl World {
    pub fn run(&mut self, time: f64) {
        let end = self.wire.now + seconds(time);
        while let Some(arrival) = self.wire.next(end) {
            self.deliver(arrival);
        }
    }

    /// Returns the seconds that it has taken.
    pub fn run_until(&mut self, what: &str, holds: impl Fn(&Self) -> bool) -> f64 {
        let start = self.wire.now;
        while !holds(self) {
            assert!(self.wire.now < start + seconds(120.0), "waited for {what}\n{}", self.files());
            self.run(0.05);
        }
        (self.wire.now - start).as_secs_f64()
    }

    /// Gives a node an event or a request, and carries out what follows.
    pub fn on<T>(&mut self, node: usize, act: impl FnOnce(&mut Cluster, &Context<'_>) -> T) -> T {
        let primary = self[node].primary_address(&self.config);
        let is_reached = |primary| self.is_running(primary) && self.wire.joins(node, primary);
        let primary = primary.filter(|it| !it.host.is_empty() && is_reached(node_at(&it.host)));
        let (server, mut context) = (&mut self.servers[node], context(&self.config, self.wire.now));
        context.upstream =
            primary.as_ref().filter(|_| !server.cannot_sync).map(|address| (address, context.now));
        (context.offset, context.is_idle) = (context.offset - server.lag, !server.is_busy);

        let machine = server.machine.as_mut().expect("the node runs");
        let was_replica = machine.view().myself().is_replica();
        let result = act(machine, &context);
        let myself = machine.view().myself();
        if was_replica && myself.has_vote() {
            let rival = self.winners.insert(myself.config_epoch, node);
            assert_eq!(rival, None, "node {node} has won epoch {} too", myself.config_epoch);
        }
        self.drive(node);
        result
    }

    fn deliver(&mut self, arrival: Arrival) {
        match arrival {
            Arrival::Tick(life) if self.is_alive(life) => {
                self.wire.schedule(self.wire.now + TICK, Arrival::Tick(life));
                if !self.servers[life.node].is_stalled {
                    self.handle(life, Event::Tick);
                }
            }
            Arrival::Tick(_) => {}
            Arrival::Call { from, to } if self.is_running(to) => {
                let (theirs, ours) = (host(from.0.node), host(to));
                let link = self.on(to, |it, context| it.accept(context.now, theirs, ours));
                self.wire.connect(from, (self.life(to), link));
            }
            Arrival::Call { from: (life, link), .. } => self.handle(life, Event::Closed(link)),
            Arrival::Connected((life, link)) => self.handle(life, Event::Connected(link)),
            Arrival::Packet((life, link), bytes) => {
                let packet = Packet::parse(&bytes, Transport::Plain).expect("it is well formed");
                self.handle(life, Event::Packet(link, &packet));
            }
            Arrival::Closed((life, link)) => {
                self.wire.close((life, link));
                self.handle(life, Event::Closed(link));
            }
        }
    }

    fn handle(&mut self, life: Life, event: Event<'_>) {
        if self.is_alive(life) {
            self.on(life.node, |machine, context| machine.handle(context, event));
        }
    }

    fn drive(&mut self, node: usize) {
        let life = self.life(node);
        while let Some(action) = self.servers[node].machine.as_mut().and_then(Cluster::poll) {
            match action {
                Action::Save => self.save(node),
                Action::Dial(link, address) => self.wire.call((life, link), node_at(&address.host)),
                Action::Close(link) => self.wire.close((life, link)),
                Action::Send(link, bytes) => self.send((life, link), bytes),
            }
        }
    }

    fn save(&mut self, node: usize) {
        let (server, context) = (&mut self.servers[node], context(&self.config, self.wire.now));
        let machine = server.machine.as_mut().expect("the node runs");
        if !server.has_broken_disk && self.keeps_files {
            server.file = machine.view().to_file(&context);
        }
        let outcome = if server.has_broken_disk { Err("no space".into()) } else { Ok(()) };
        machine.handle(&context, Event::Saved(outcome));
    }

    fn send(&mut self, from: End, bytes: bytes::Bytes) {
        if self.keeps_files {
            let Packet { header, body } = Packet::parse(&bytes, Transport::Plain).unwrap();
            let vars = self.servers[from.0.node].file.lines().last().expect("it has a file");
            let saved = Vec::from_iter(vars.split(' ').filter_map(|it| it.parse::<u64>().ok()));
            assert!(saved[0] >= header.current_epoch, "an epoch is told before it is saved");
            if body == Body::Vote {
                assert!(saved[1] >= header.current_epoch, "a vote is told before it is saved");
                assert!(self.votes.insert((from.0.node, header.current_epoch)), "a second vote");
            }
        }
        self.sent_bytes += bytes.len();
        self.wire.send(from, bytes);
    }
}

/// Looking.
impl World {
    fn life(&self, node: usize) -> Life {
        Life { node, start: self.servers[node].starts }
    }

    fn is_alive(&self, life: Life) -> bool {
        self.is_running(life.node) && self.life(life.node) == life
    }

    pub fn is_running(&self, node: usize) -> bool {
        self.servers[node].machine.is_some()
    }

    pub fn running(&self) -> impl Iterator<Item = &Cluster> + Clone {
        self.servers.iter().filter_map(|server| server.machine.as_ref())
    }

    pub fn id(&self, node: usize) -> NodeId {
        self[node].view().myself().id
    }

    /// Whether it takes itself for a primary with slots.
    pub fn leads(&self, node: usize) -> bool {
        self[node].view().myself().has_vote()
    }

    pub fn follows(&self, node: usize, primary: usize) -> bool {
        self[node].view().myself().primary_id() == Some(self.id(primary))
    }

    /// Whether the running nodes are up, know each other's roles, and give each slot the same owner.
    pub fn agrees(&self) -> bool {
        let knows = |view: &View, other: &Cluster| {
            let other = other.view().myself();
            view.find(other.id)
                .is_some_and(|it| view[it].role == other.role && !view[it].has_failed())
        };
        let is_informed = |it: &Cluster| self.running().all(|other| knows(it.view(), other));
        let owners = |view: &View| -> Vec<(SlotRange, NodeId)> {
            view.ranges().into_iter().map(|(range, owner)| (range, view[owner].id)).collect()
        };
        self.running().all(|it| it.is_up() && is_informed(it))
            && Vec::from_iter(self.running().map(|it| owners(it.view())))
                .is_sorted_by(|a, b| a == b)
    }

    fn files(&self) -> String {
        let context = context(&self.config, self.wire.now);
        self.running().take(12).map(|it| it.view().to_file(&context) + "\n").collect()
    }
}
