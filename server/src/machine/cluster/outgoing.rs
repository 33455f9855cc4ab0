//! Sending packets: the header that each starts with, and the links that it goes out on.

use super::names::Host;
use super::packet::{Body, Flags, Header, Packet, Signals};
use super::view::{MYSELF, Member};
use super::{Action, Cluster, Context, LinkId};
use crate::spec::{ChannelKind, Error};

impl Cluster {
    fn header(&self, context: &Context<'_>, links: &[LinkId]) -> Header {
        let myself = self.view.myself();
        let mut endpoint = myself.endpoint;
        if context.settings().announce_ip.is_empty() {
            endpoint.host = Host::default();
        }
        Header {
            sender: myself.id,
            endpoint,
            flags: myself.flags() | Flags::MYSELF,
            primary: myself.primary_id(),
            current_epoch: self.view.current_epoch,
            config_epoch: self.view[self.view.leader_of(MYSELF)].config_epoch,
            slots: self.view.served().clone(),
            offset: self.offset(context),
            is_down: !self.is_up(),
            signals: Signals::EXTENSIONS | self.manual_signals(links),
        }
    }

    /// Sends one packet on each of `links`.
    pub(super) fn send(&mut self, context: &Context<'_>, links: &[LinkId], body: Body<'_>) {
        if links.is_empty() {
            return;
        }
        self.traffic.sent[usize::from(body.kind())] += links.len() as u64;
        let bytes =
            Packet { header: self.header(context, links), body }.encode(context.transport());
        self.actions.extend(links.iter().map(|&link| Action::Send(link, bytes.clone())));
    }

    /// The links to those of `members` that are known and connected.
    pub(super) fn links_to(&self, members: impl Iterator<Item = Member>) -> Vec<LinkId> {
        let nodes =
            members.map(|member| &self.view[member]).filter(|node| node.handshake.is_none());
        nodes.filter_map(|node| node.link()).collect()
    }

    pub(super) fn broadcast(&mut self, context: &Context<'_>, body: Body<'_>) {
        self.send(context, &self.links_to(self.view.members()), body);
    }

    /// Passes a message on: to every node, or for a shard channel to those of this shard.
    pub fn publish(
        &mut self,
        context: &Context<'_>,
        kind: ChannelKind,
        channel: &[u8],
        message: &[u8],
    ) -> Result<(), Error> {
        if channel.len() + message.len() > Packet::MAX_PUBLISHED {
            return Err(Error::new("ERR the message is too long for the cluster bus"));
        }
        let leader = self.view.leader_of(MYSELF);
        let links = match kind {
            // After a failover, the others of the shard do not yet show as replicas of the winner.
            ChannelKind::Shard => self.links_to(self.view.members().filter(|&member| {
                self.view[member].shard == self.view[leader].shard
                    || self.view.leader_of(member) == leader
            })),
            _ => self.links_to(self.view.members()),
        };
        self.send(context, &links, Body::Publish { kind, channel, message });
        Ok(())
    }
}
