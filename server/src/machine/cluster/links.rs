//! The links of the bus. A node opens one to each other node, and so has two with each: it sends on its
//! own, and answers pings on theirs.

use std::time::Duration;

use super::names::{Host, NodeId};
use super::node::Outbound;
use super::packet::Beat;
use super::view::{MYSELF, Member};
use super::{Action, Cluster, Context, LinkId};

/// A handshake gets at least this long, however short `cluster-node-timeout` is.
const SHORTEST_HANDSHAKE: Duration = Duration::from_secs(1);
/// The longest packet on a link whose node is not known. A heartbeat of 10,000 nodes fits.
const MAX_FROM_STRANGER: usize = 1 << 20;

pub(super) struct Link {
    /// Absent on an inbound link until a known node has spoken on it.
    pub peer: Option<NodeId>,
    /// Present on an inbound link.
    pub hosts: Option<Hosts>,
    /// When it last brought a packet, or took output that had to wait.
    pub heard: Duration,
}

/// The two ends of an inbound link.
#[derive(Clone, Copy)]
pub(super) struct Hosts {
    pub theirs: Host,
    pub ours: Host,
}

impl Cluster {
    /// Takes a link that has been opened from `theirs` to `ours`.
    pub fn accept(&mut self, now: Duration, theirs: Host, ours: Host) -> LinkId {
        self.add_link(Link { peer: None, hosts: Some(Hosts { theirs, ours }), heard: now })
    }

    /// The longest packet that a link may bring.
    pub fn max_packet(&self, link: LinkId) -> usize {
        let peer = self.links.get(&link).and_then(|link| self.known(link.peer?));
        if peer.is_some() { usize::MAX } else { MAX_FROM_STRANGER }
    }

    fn add_link(&mut self, link: Link) -> LinkId {
        self.last_link.0 += 1;
        self.links.insert(self.last_link, link);
        self.last_link
    }

    pub fn close(&mut self, link: LinkId) {
        self.forget_link(link);
        self.actions.push_back(Action::Close(link));
    }

    pub(super) fn forget_link(&mut self, link: LinkId) {
        let peer = self.links.remove(&link).and_then(|link| self.view.find(link.peer?));
        if let Some(node) = peer.map(|peer| &mut self.view[peer]) {
            node.outbound.take_if(|outbound| outbound.link == link);
            node.inbound.take_if(|inbound| *inbound == link);
        }
    }

    pub(super) fn note_progress(&mut self, context: &Context<'_>, link: LinkId) {
        self.links.entry(link).and_modify(|link| link.heard = context.now);
    }

    pub(super) fn close_outbound(&mut self, member: Member) {
        self.view[member].outbound.into_iter().for_each(|outbound| self.close(outbound.link));
    }

    /// Notes that an inbound link is `sender`'s. It has only one, so an earlier one is dead.
    pub(super) fn identify(&mut self, link: LinkId, sender: Member) {
        let is_new = |it: &&mut Link| it.hosts.is_some() && it.peer.is_none();
        if let Some(state) = self.links.get_mut(&link).filter(is_new) {
            state.peer = Some(self.view[sender].id);
            self.view[sender].inbound.replace(link).into_iter().for_each(|old| self.close(old));
        }
    }

    /// Removes another node with its links.
    pub(super) fn remove_node(&mut self, member: Member) {
        self.close_outbound(member);
        self.view[member].inbound.into_iter().for_each(|link| self.close(link));
        if self.view.remove(member).handshake.is_none() {
            self.note_news();
        }
    }

    /// Each tick: dials the nodes without a link, pings those that are due, and gives up on links and
    /// handshakes that bring no answer.
    pub(super) fn tend_links(&mut self, context: &Context<'_>) {
        let half = context.timeout() / 2;
        let interval =
            Some(context.settings().ping_interval).filter(|it| !it.is_zero()).unwrap_or(half);
        // From the last, because a removal moves that one.
        for member in self.view.members().rev().filter(|&member| member != MYSELF) {
            let node = &self.view[member];
            let is_over = |time, limit| context.since(time) > limit;
            if node
                .handshake
                .is_some_and(|it| is_over(it.since, context.timeout().max(SHORTEST_HANDSHAKE)))
            {
                self.remove_node(member);
                continue;
            }
            match (node.outbound, node.ping_sent) {
                (None, _) => self.dial(context, member),
                (Some(Outbound { link, since, .. }), Some(ping)) => {
                    // The node may be well, and only this connection be stuck. But if it is heard on the
                    // other, the ping more likely waits behind published messages.
                    let heard = self.links.get(&link).map_or(since, |link| link.heard);
                    let patience =
                        if is_over(node.heard, half) { half } else { 2 * context.timeout() };
                    if is_over(since, context.timeout()) && is_over(ping.max(heard), patience) {
                        self.close(link);
                    }
                }
                (Some(_), None) => {
                    if node.pong_received.is_none_or(|pong| is_over(pong, interval)) {
                        self.ping(context, member);
                    }
                }
            }
        }
    }

    pub(super) fn close_silent_strangers(&mut self, context: &Context<'_>) {
        let patience = 2 * context.timeout().max(SHORTEST_HANDSHAKE);
        let is_silent = |link: &Link| link.peer.is_none() && context.since(link.heard) > patience;
        let silent = self.links.iter().filter(|(_, link)| is_silent(link)).map(|(&id, _)| id);
        Vec::from_iter(silent).into_iter().for_each(|link| self.close(link));
    }

    pub(super) fn dial(&mut self, context: &Context<'_>, member: Member) {
        let node = &mut self.view[member];
        // A node that cannot be dialled fails as one does that does not answer.
        node.ping_sent.get_or_insert(context.now);
        if node.has_lost_address || node.endpoint.host.is_empty() {
            return;
        }
        let (peer, address) = (Some(node.id), node.endpoint.host.at(node.endpoint.bus_port));
        let link = self.add_link(Link { peer, hosts: None, heard: context.now });
        self.view[member].outbound =
            Some(Outbound { link, since: context.now, is_connected: false });
        self.actions.push_back(Action::Dial(link, address));
    }

    /// Sends the first packet on a new link.
    pub(super) fn greet(&mut self, context: &Context<'_>, link: LinkId) {
        let Some(member) = self.links.get(&link).and_then(|link| self.view.find(link.peer?)) else {
            return;
        };
        if let Some(outbound) = &mut self.view[member].outbound {
            outbound.is_connected = true;
            self.ping(context, member);
        }
    }

    pub(super) fn ping(&mut self, context: &Context<'_>, member: Member) {
        let node = &mut self.view[member];
        node.ping_sent.get_or_insert(context.now);
        let beat =
            if node.handshake.is_some_and(|it| it.is_invited) { Beat::Meet } else { Beat::Ping };
        if let Some(link) = node.link() {
            self.send_heartbeat(context, link, beat, Some(member));
        }
    }
}
