//! What heartbeats tell of third nodes: that they exist, where they are, and who cannot reach them.

use std::time::Duration;

use super::names::{NodeId, ShardId};
use super::node::{Health, Node, Role};
use super::packet::{Flags, Gossip};
use super::view::{MYSELF, Member};
use super::{Cluster, Context};

const FEWEST_ENTRIES: usize = 3;
/// How far another node's clock may be ahead for its times to be believed.
const CLOCK_ERROR: Duration = Duration::from_millis(500);
/// The longest that another node can have a node kept out.
const LONGEST_BAN: Duration = Duration::from_secs(24 * 3600);

impl Node {
    pub(super) fn flags(&self) -> Flags {
        let mut flags = Flags::empty();
        flags.set(Flags::PRIMARY, self.is_primary());
        flags.set(Flags::REPLICA, self.is_replica());
        flags.set(Flags::SUSPECTED, self.health == Health::Suspected);
        flags.set(Flags::FAILED, self.has_failed());
        flags.set(Flags::NO_FAILOVER, self.never_fails_over);
        flags
    }
}

impl Cluster {
    /// A tenth of the nodes, so that each is told of several times within the node timeout, and all
    /// that are suspected, so that their reports add up quickly.
    pub(super) fn gossip_for(&mut self, context: &Context<'_>, to: Option<Member>) -> Vec<Gossip> {
        let view = &self.view;
        let wanted =
            (view.nodes().len() * context.settings().gossip_percent / 100).max(FEWEST_ENTRIES);
        let is_of_use = |node: &Node| {
            node.handshake.is_none()
                && !node.has_lost_address
                && (node.outbound.is_some() || node.slot_count > 0)
        };
        let others = view.others_from_random(&mut self.rng).filter(|&member| Some(member) != to);
        let sample = others
            .map(|member| &view[member])
            .filter(|node| is_of_use(node) && node.health != Health::Suspected);
        let suspects = self.suspects.iter().filter_map(|&id| Some(&view[view.find(id)?]));
        let suspects = suspects.filter(|node| node.health == Health::Suspected);
        let seconds = |time: Option<Duration>| {
            time.map_or(0, |time| context.unix_time(time).as_secs() as u32)
        };
        let entries =
            sample.take(wanted).chain(suspects).take(u16::MAX.into()).map(|node| Gossip {
                id: node.id,
                endpoint: node.endpoint,
                flags: node.flags()
                    | if node.has_lost_address { Flags::NO_ADDRESS } else { Flags::empty() },
                ping_sent: seconds(node.ping_sent),
                pong_received: seconds(node.pong_received),
            });
        entries.collect()
    }

    pub(super) fn hear_gossip(
        &mut self,
        context: &Context<'_>,
        sender: Member,
        entries: &[Gossip],
    ) {
        for entry in entries {
            match self.view.find(entry.id) {
                Some(MYSELF) => {}
                Some(member) => self.hear_of(context, sender, member, entry),
                None => self.add_by_gossip(context, entry),
            }
        }
    }

    fn hear_of(&mut self, context: &Context<'_>, sender: Member, member: Member, entry: &Gossip) {
        let is_failing = entry.flags.intersects(Flags::SUSPECTED | Flags::FAILED);
        if self.view[sender].has_vote() {
            self.hear_report(context, sender, member, is_failing);
        }
        if is_failing {
            return;
        }
        let node = &mut self.view[member];
        // A pong that another has had spares this node a ping, which is most of a big cluster's traffic.
        let age = (context.unix + CLOCK_ERROR)
            .checked_sub(Duration::from_secs(entry.pong_received.into()));
        if let Some(age) = age.filter(|_| node.ping_sent.is_none() && node.reports.is_empty()) {
            let pong = context.now.checked_sub(age.saturating_sub(CLOCK_ERROR));
            node.pong_received = node.pong_received.map(|own| own.max(pong.unwrap_or(own)));
        }
        // Others reach it and this node does not, so it may have moved.
        if node.health != Health::Sound && has_address(entry) {
            self.move_node(member, entry.endpoint);
        }
    }

    fn add_by_gossip(&mut self, context: &Context<'_>, entry: &Gossip) {
        if has_address(entry) && !self.forgotten.contains_key(&entry.id) {
            let role = if entry.flags.contains(Flags::REPLICA) {
                Role::Replica(None)
            } else {
                Role::Primary
            };
            let member = self.view.add(Node::new(
                entry.id,
                ShardId::random(&mut self.rng),
                role,
                entry.endpoint,
            ));
            self.dial(context, member);
            self.note_news();
        }
    }

    /// `CLUSTER FORGET` has been run on another node.
    pub(super) fn hear_forgotten(&mut self, context: &Context<'_>, id: NodeId, seconds: u64) {
        if let Some(member) = self.known(id).filter(|&it| self.view.primary_of(MYSELF) != Some(it))
        {
            self.ban(member, context.now + Duration::from_secs(seconds).min(LONGEST_BAN));
        }
    }

    /// Removes a node, and keeps gossip from bringing it back before all have forgotten it.
    pub(super) fn ban(&mut self, member: Member, until: Duration) {
        self.forgotten.insert(self.view[member].id, until);
        self.remove_node(member);
    }
}

fn has_address(entry: &Gossip) -> bool {
    !entry.flags.contains(Flags::NO_ADDRESS) && !entry.endpoint.host.is_empty()
}
