//! A node of a Redis Cluster, by the published specification and on Redis's own bus.
//!
//! | module | part of the protocol |
//! | --- | --- |
//! | [`view`], [`node`], [`names`], [`slots`] | the nodes, the owners of the slots, and the epochs |
//! | [`file`], [`saving`] | `nodes.conf`: its format, and when it is written |
//! | [`packet`], [`links`], [`outgoing`] | the bus: its packets, who is at the other end of each link, and sending |
//! | [`heartbeat`], [`gossip`] | pings and pongs, meeting, and what they tell of third nodes |
//! | [`claims`] | who owns a slot when two say so, and the roles that follow from that |
//! | [`failure`] | `PFAIL`, `FAIL`, and whether the cluster is up |
//! | [`election`], [`manual`] | failover: automatic, and on request |
//! | [`orphans`] | replica migration |
//! | [`requests`], [`route`] | the `CLUSTER` commands, and where a client is sent |
//!
//! The actions concern the bus and the file. What else follows from the view is not an action but a
//! state, such as [`Cluster::primary_address`], which the driver brings about when it can: the bus goes
//! on during a load or a script, but a change of role must wait for their end.

mod claims;
mod election;
mod failure;
pub mod file;
mod gossip;
mod heartbeat;
mod links;
mod manual;
pub mod names;
pub mod node;
mod orphans;
mod outgoing;
pub mod packet;
pub mod requests;
pub mod route;
mod saving;
pub mod slots;
#[cfg(test)]
mod tests;
pub mod view;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use db::HashSlot;
use fastrand::Rng;

use crate::config::{Address, ClusterSettings, Config};
use election::Election;
use failure::Availability;
use links::Link;
use manual::Manual;
use names::{Host, NodeId, Transport};
use packet::{Body, KINDS, Packet};
use saving::Unsaved;
use view::{MYSELF, View};

/// The time between two [`Event::Tick`]s.
pub const TICK: Duration = Duration::from_millis(100);
/// After so long without a tick, the next must come before any request.
pub const SHORTEST_STALL: Duration = Duration::from_secs(1);
const TICKS_PER_SECOND: u64 = 10;

/// A connection of the bus. No number is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub usize);

/// What comes with every event and request.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub now: Duration,
    /// The same moment, since the Unix epoch.
    pub unix: Duration,
    pub config: &'a Config,
    /// The replication offset.
    pub offset: u64,
    /// While the link to a primary is up: its address, and when it was last heard from.
    pub upstream: Option<(&'a Address, Duration)>,
    /// Whether the data set is whole: it is not loading, and no full sync has dropped it.
    pub has_data: bool,
    /// Whether neither a load nor a script is in progress.
    pub is_idle: bool,
}

impl Context<'_> {
    fn settings(&self) -> &ClusterSettings {
        &self.config.cluster
    }

    fn timeout(&self) -> Duration {
        self.settings().node_timeout
    }

    /// That of the bus.
    pub fn transport(&self) -> Transport {
        Transport::tls_if(self.config.tls.cluster)
    }

    fn since(&self, time: Duration) -> Duration {
        self.now.saturating_sub(time)
    }

    pub fn unix_time(&self, time: Duration) -> Duration {
        (self.unix + time).saturating_sub(self.now)
    }
}

pub enum Event<'a> {
    Tick,
    /// Only the context may have changed.
    Turn,
    /// The settings have changed.
    Reconfigured,
    /// The answer to [`Action::Dial`].
    Connected(LinkId),
    Packet(LinkId, &'a Packet<'a>),
    /// A link has taken some of its waiting output, but not all.
    Progress(LinkId),
    /// A link has ended or could not be made, other than by [`Action::Close`].
    Closed(LinkId),
    /// The answer to [`Action::Save`], with the cause of a failure.
    Saved(Result<(), String>),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    /// Write and sync [`View::to_file`], and answer before polling again.
    Save,
    Dial(LinkId, Address),
    Send(LinkId, Bytes),
    Close(LinkId),
}

/// The packets of each of the [`KINDS`].
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub sent: [u64; KINDS.len()],
    pub received: [u64; KINDS.len()],
}

pub struct Cluster {
    view: View,
    links: BTreeMap<LinkId, Link>,
    last_link: LinkId,
    /// Redis's blacklist: the forgotten nodes, and until when gossip may not bring each back.
    forgotten: BTreeMap<NodeId, Duration>,
    /// The nodes in `PFAIL` at the last tick, which every heartbeat tells of.
    suspects: Vec<NodeId>,
    availability: Availability,
    election: Option<Election>,
    manual: Option<Manual>,
    /// On a replica: when it last heard its primary's stream, if it has this shard's data.
    last_contact: Option<Duration>,
    /// The slots that another primary has taken, whose keys here are to be deleted.
    pub strays: BTreeSet<HashSlot>,
    unsaved: Unsaved,
    /// When the file is next written. It lies in the future only after a failure.
    next_save: Duration,
    is_save_due: bool,
    has_save_failed: bool,
    pub traffic: Traffic,
    /// `DEBUG DROP-CLUSTER-PACKET-FILTER`.
    pub dropped_kind: Option<u16>,
    /// Whether the host in the view is from `cluster-announce-ip`.
    has_announced_host: bool,
    ticks: u64,
    last_tick: Duration,
    rng: Rng,
    actions: VecDeque<Action>,
}

impl Cluster {
    pub fn new(view: View, context: &Context<'_>, seed: u64) -> Self {
        let mut cluster = Self {
            view,
            links: BTreeMap::new(),
            last_link: LinkId(0),
            forgotten: BTreeMap::new(),
            suspects: Vec::new(),
            availability: Availability::at_start(context),
            election: None,
            manual: None,
            last_contact: None,
            strays: BTreeSet::new(),
            unsaved: Unsaved::Nothing,
            next_save: Duration::ZERO,
            is_save_due: false,
            has_save_failed: false,
            traffic: Traffic::default(),
            dropped_kind: None,
            has_announced_host: false,
            ticks: 0,
            last_tick: context.now,
            rng: Rng::with_seed(seed),
            actions: VecDeque::new(),
        };
        cluster.promise();
        cluster.handle(context, Event::Reconfigured);
        cluster
    }

    #[inline]
    pub fn view(&self) -> &View {
        &self.view
    }

    /// Whom this node is to replicate, if it is a replica.
    pub fn primary_address(&self, config: &Config) -> Option<Address> {
        let endpoint = self.view[self.view.primary_of(MYSELF)?].endpoint;
        Some(endpoint.host.at(endpoint.port(Transport::tls_if(config.tls.replication))))
    }

    /// Whether blocked clients and shard channels must be routed again since the last call.
    pub fn take_rerouted(&mut self) -> bool {
        std::mem::take(&mut self.view.is_rerouted)
    }

    /// The replication offset as other nodes are told it. With 0 a replica shows as loading.
    pub fn offset(&self, context: &Context<'_>) -> u64 {
        let is_of_shard = self.view.myself().is_primary() || self.last_contact.is_some();
        if is_of_shard && context.has_data { context.offset } else { 0 }
    }

    pub fn handle(&mut self, context: &Context<'_>, event: Event<'_>) {
        if self.is_linked(context) {
            self.last_contact = context.upstream.map(|(_, heard)| heard);
        }
        match event {
            Event::Tick => self.tick(context),
            Event::Turn => {}
            Event::Progress(link) => self.note_progress(context, link),
            Event::Reconfigured => self.announce(context),
            Event::Connected(link) => self.greet(context, link),
            Event::Packet(link, packet) => self.receive(context, link, packet),
            Event::Closed(link) => self.forget_link(link),
            Event::Saved(outcome) => self.note_save(context, outcome),
        }
        self.conclude(context);
    }

    pub fn poll(&mut self) -> Option<Action> {
        if std::mem::take(&mut self.is_save_due) {
            return Some(Action::Save);
        }
        let is_mute = self.is_mute();
        std::iter::from_fn(|| self.actions.pop_front())
            .find(|action| !(is_mute && matches!(action, Action::Send(..))))
    }

    /// Whether it is a replica that has yet to get its shard's data.
    pub fn awaits_link(&self) -> bool {
        self.last_contact.is_none() && self.view.myself().is_replica()
    }

    /// Whether the link to the primary that the view names is up.
    fn is_linked(&self, context: &Context<'_>) -> bool {
        let is_own = |address| self.primary_address(context.config).as_ref() == Some(address);
        context.upstream.is_some_and(|(address, _)| is_own(address))
    }

    /// What follows every event and request.
    fn conclude(&mut self, context: &Context<'_>) {
        self.advance_manual_failover(context);
        self.advance_election(context);
        self.judge_availability(context);
    }

    fn tick(&mut self, context: &Context<'_>) {
        self.ticks += 1;
        self.notice_stall(context);
        self.forgotten.retain(|_, until| *until > context.now);
        self.tend_links(context);
        self.look_for_failures(context);
        self.tell_paused_offset(context);
        if self.ticks.is_multiple_of(TICKS_PER_SECOND) {
            self.ping_someone(context);
            self.close_silent_strangers(context);
            self.adopt_orphan(context);
        }
        self.availability.is_stale = true;
        self.is_save_due |= self.unsaved != Unsaved::Nothing && context.now >= self.next_save;
    }

    fn receive(
        &mut self,
        context: &Context<'_>,
        link: LinkId,
        Packet { header, body }: &Packet<'_>,
    ) {
        self.traffic
            .received
            .get_mut(usize::from(body.kind()))
            .into_iter()
            .for_each(|count| *count += 1);
        let Some(state) =
            self.links.get_mut(&link).filter(|_| self.dropped_kind != Some(body.kind()))
        else {
            return;
        };
        state.heard = context.now;
        if let Body::Heartbeat(heartbeat) = body {
            return self.hear_heartbeat(context, link, header, heartbeat);
        }
        let Some(sender) = self.known(header.sender) else { return };
        self.hear_header(context, link, sender, header);
        match body {
            Body::Fail(id) => self.hear_failure(context, sender, *id),
            Body::VoteRequest => self.consider_vote(context, sender, header),
            Body::Vote => self.count_vote(sender, header),
            Body::Update { owner, config_epoch, slots } => {
                self.hear_update(context, *owner, *config_epoch, slots);
            }
            Body::PauseRequest => self.pause_for(context, sender),
            Body::Heartbeat(_) | Body::Publish { .. } | Body::Other(_) => {}
        }
    }

    /// Another node that has finished its handshake. Only such a one is believed.
    fn known(&self, id: NodeId) -> Option<view::Member> {
        self.view.find(id).filter(|&it| it != MYSELF && self.view[it].handshake.is_none())
    }

    /// Whether a packet is to be acted on.
    pub fn believes(&self, packet: &Packet<'_>) -> bool {
        self.known(packet.header.sender).is_some() && self.dropped_kind != Some(packet.body.kind())
    }

    /// Takes this node's address and names from the settings.
    fn announce(&mut self, context: &Context<'_>) {
        let (config, settings) = (context.config, context.settings());
        let chosen = |announced, real| if announced == 0 { real } else { announced };
        let myself = &mut self.view[MYSELF];
        let before = (myself.endpoint, myself.never_fails_over);
        // Without one, the next ping shows where this node is reached.
        let host = Host::parse(settings.announce_ip.as_bytes()).unwrap_or_default();
        if std::mem::replace(&mut self.has_announced_host, !host.is_empty()) || !host.is_empty() {
            myself.endpoint.host = host;
        }
        // Without a port of its own, a client with TLS is told the one that is announced.
        let tls_port = if config.tls.cluster {
            chosen(settings.announce_port, config.tls.port)
        } else {
            config.tls.port
        };
        myself.endpoint.plain_port = chosen(settings.announce_port, config.network.port);
        myself.endpoint.tls_port = chosen(settings.announce_tls_port, tls_port);
        myself.endpoint.bus_port =
            chosen(settings.announce_bus_port, config.bus_port().unwrap_or(0));
        let is_renamed =
            myself.hostname != settings.hostname || myself.nodename != settings.nodename;
        myself.hostname.clone_from(&settings.hostname);
        myself.nodename.clone_from(&settings.nodename);
        myself.never_fails_over = settings.no_failover;
        if is_renamed || before != (myself.endpoint, myself.never_fails_over) {
            self.note_news();
        }
        self.availability.is_stale = true;
        // Clients are sent to the host name, and the old one may no longer lead here.
        if is_renamed {
            self.tell(context, self.view.members());
        }
    }
}
