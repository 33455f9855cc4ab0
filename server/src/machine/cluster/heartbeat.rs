//! Pings and pongs: what they tell of their sender, and how two nodes come to know each other.
//!
//! A node believes only those that it knows. It comes to know one by `MEET`, which an operator causes, or
//! by the gossip of one that it knows already.

use super::links::Hosts;
use super::names::{Endpoint, NodeId, ShardId};
use super::node::{Handshake, Node, Role};
use super::packet::{Beat, Body, Extension, Flags, Header, Heartbeat, Signals};
use super::view::{MYSELF, Member};
use super::{Cluster, Context, LinkId};

/// Once a second, the one of this many nodes whose pong is oldest is pinged.
const PING_CANDIDATES: usize = 5;
/// The most handshakes that the `MEET`s of strangers may have under way.
const MAX_HANDSHAKES: usize = 4096;

/// Sending.
impl Cluster {
    pub(super) fn send_heartbeat(
        &mut self,
        context: &Context<'_>,
        link: LinkId,
        beat: Beat,
        to: Option<Member>,
    ) {
        let (gossip, extensions) = (self.gossip_for(context, to), self.extensions_for(context, to));
        self.send(context, &[link], Body::Heartbeat(Heartbeat { beat, gossip, extensions }));
    }

    /// Tells these nodes of a change at once, by a pong that no ping has asked for.
    pub(super) fn tell(
        &mut self,
        context: &Context<'_>,
        members: impl IntoIterator<Item = Member>,
    ) {
        for member in members {
            if let Some(link) =
                self.view[member].link().filter(|_| self.view[member].handshake.is_none())
            {
                self.send_heartbeat(context, link, Beat::Pong, Some(member));
            }
        }
    }

    pub(super) fn ping_someone(&mut self, context: &Context<'_>) {
        let is_idle = |node: &Node| node.link().is_some() && node.ping_sent.is_none();
        let idle =
            self.view.others_from_random(&mut self.rng).filter(|&it| is_idle(&self.view[it]));
        if let Some(member) =
            idle.take(PING_CANDIDATES).min_by_key(|&it| self.view[it].pong_received)
        {
            self.ping(context, member);
        }
    }

    /// Redis 7.0 reads the hostname, though it may not say so. It logs a warning for each other kind.
    fn extensions_for(&self, context: &Context<'_>, to: Option<Member>) -> Vec<Extension> {
        let myself = self.view.myself();
        let named = |name: &String| Some(name.clone()).filter(|name| !name.is_empty());
        let mut extensions = Vec::from_iter(named(&myself.hostname).map(Extension::Hostname));
        if to.is_some_and(|to| self.view[to].reads_extensions) {
            extensions.extend(named(&myself.nodename).map(Extension::Nodename));
            extensions.push(Extension::Shard(self.view[self.view.leader_of(MYSELF)].shard));
            let forgotten = self.forgotten.iter().map(|(&id, until)| Extension::Forgotten {
                id,
                seconds: until.saturating_sub(context.now).as_secs(),
            });
            extensions.extend(forgotten.take(usize::from(u16::MAX / 2)));
        }
        extensions
    }
}

/// Meeting.
impl Cluster {
    /// Starts a handshake with whoever listens at `endpoint`, unless one is under way.
    pub(super) fn shake_hands(
        &mut self,
        context: &Context<'_>,
        endpoint: Endpoint,
        is_invited: bool,
    ) {
        let under_way = || self.view.nodes().iter().filter(|node| node.handshake.is_some());
        if under_way().any(|node| node.endpoint == endpoint)
            || under_way().count() >= MAX_HANDSHAKES
        {
            return;
        }
        let (id, shard) = (NodeId::random(&mut self.rng), ShardId::random(&mut self.rng));
        let mut node = Node::new(id, shard, Role::Unknown, endpoint);
        node.handshake = Some(Handshake { since: context.now, is_invited });
        let member = self.view.add(node);
        self.dial(context, member);
    }

    /// Checks who answers on the link to `peer`. Returns whether the link goes on.
    fn recognize(&mut self, link: LinkId, peer: Member, header: &Header) -> bool {
        let node = &self.view[peer];
        if node.id == header.sender && node.handshake.is_none() {
            return true;
        }
        if node.handshake.is_none() {
            log!(Notice, "Node {} answers at the address of node {node}", header.sender);
            let node = &mut self.view[peer];
            (node.endpoint, node.has_lost_address) = (Endpoint::default(), true);
            self.close(link);
            self.note_news();
            return false;
        }
        let endpoint = header.endpoint_or(node.endpoint.host);
        if self.view.find(header.sender).is_some() {
            self.known(header.sender).into_iter().for_each(|known| self.move_node(known, endpoint));
            self.remove_node(peer);
            return false;
        }
        self.view.rename(peer, header.sender);
        self.links.entry(link).and_modify(|link| link.peer = Some(header.sender));
        self.view[peer].handshake = None;
        log!(Verbose, "Handshake with node {} completed.", header.sender);
        self.note_news();
        true
    }

    /// Takes a node's address, and connects again if that is new.
    pub(super) fn move_node(&mut self, member: Member, endpoint: Endpoint) {
        let node = &mut self.view[member];
        let old = std::mem::replace(&mut node.endpoint, endpoint);
        if old != endpoint {
            node.has_lost_address = false;
            if (old.host, old.bus_port) != (endpoint.host, endpoint.bus_port) {
                log!(
                    Notice,
                    "Address updated for node {node}, now {}",
                    endpoint.host.at(endpoint.bus_port)
                );
                self.close_outbound(member);
            }
            self.note_news();
        }
    }
}

/// Receiving.
impl Cluster {
    /// Takes what every packet of a known node tells.
    pub(super) fn hear_header(
        &mut self,
        context: &Context<'_>,
        link: LinkId,
        sender: Member,
        header: &Header,
    ) {
        self.identify(link, sender);
        let node = &mut self.view[sender];
        (node.heard, node.offset) = (context.now, header.offset);
        self.raise_current_epoch(header.current_epoch);
        if header.signals.contains(Signals::PAUSED) {
            self.hear_paused(sender, header.offset);
        }
    }

    pub(super) fn hear_heartbeat(
        &mut self,
        context: &Context<'_>,
        link: LinkId,
        header: &Header,
        heartbeat: &Heartbeat,
    ) {
        let Some(state) = self.links.get(&link) else { return };
        let (hosts, peer) = (state.hosts, state.peer.and_then(|id| self.view.find(id)));
        if hosts.is_none() && !peer.is_some_and(|peer| self.recognize(link, peer, header)) {
            return;
        }
        if let Some(hosts) = hosts.filter(|_| heartbeat.beat != Beat::Pong) {
            self.learn_addresses(context, hosts, header, heartbeat.beat);
        }
        if let Some(sender) = self.known(header.sender) {
            self.hear_header(context, link, sender, header);
            let node = &mut self.view[sender];
            node.never_fails_over = header.flags.contains(Flags::NO_FAILOVER);
            node.reads_extensions |= header.signals.contains(Signals::EXTENSIONS);
            self.hear_claim(context, link, sender, header);
            if hosts.is_none() && heartbeat.beat == Beat::Pong {
                self.hear_pong(context, sender);
            }
            self.hear_gossip(context, sender, &heartbeat.gossip);
            self.hear_extensions(context, sender, &heartbeat.extensions);
        }
        // The pong comes after any `UPDATE`, so a returning primary learns of its successor first.
        if heartbeat.beat != Beat::Pong && self.links.contains_key(&link) {
            self.send_heartbeat(context, link, Beat::Pong, self.known(header.sender));
        }
    }

    /// A ping shows where both of its nodes can be reached.
    fn learn_addresses(
        &mut self,
        context: &Context<'_>,
        hosts: Hosts,
        header: &Header,
        beat: Beat,
    ) {
        let is_meet = beat == Beat::Meet;
        let own = &mut self.view[MYSELF].endpoint.host;
        if (is_meet || own.is_empty())
            && context.settings().announce_ip.is_empty()
            && *own != hosts.ours
        {
            *own = hosts.ours;
            log!(Notice, "IP address for this node updated to {own}");
            self.note_news();
        }
        let endpoint = header.endpoint_or(hosts.theirs);
        if let Some(sender) = self.known(header.sender) {
            self.move_node(sender, endpoint);
        } else if is_meet && header.sender != self.view.myself().id {
            self.shake_hands(context, endpoint, false);
        }
    }

    /// This may remove nodes, so it comes last.
    fn hear_extensions(&mut self, context: &Context<'_>, sender: Member, extensions: &[Extension]) {
        let (mut hostname, mut nodename, mut shard) = ("", "", self.view[sender].shard);
        for extension in extensions {
            match extension {
                Extension::Hostname(name) => hostname = name,
                Extension::Nodename(name) => nodename = name,
                Extension::Shard(id) => shard = *id,
                Extension::Forgotten { .. } => {}
            }
        }
        let node = &mut self.view[sender];
        if (&*node.hostname, &*node.nodename, node.shard) != (hostname, nodename, shard) {
            (node.hostname, node.nodename, node.shard) = (hostname.into(), nodename.into(), shard);
            if self.view.primary_of(MYSELF) == Some(sender) {
                self.view[MYSELF].shard = shard;
            }
            self.note_news();
        }
        for extension in extensions {
            if let Extension::Forgotten { id, seconds } = *extension {
                self.hear_forgotten(context, id, seconds);
            }
        }
    }
}
