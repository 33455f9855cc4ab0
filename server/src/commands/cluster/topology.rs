//! What a node tells of the cluster.

use std::time::Duration;

use resp::Reply;

use super::{ALWAYS, ASKS, INSPECTS, machine};
use crate::admin::info;
use crate::commands::prelude::*;
use crate::config::EndpointType;
use crate::dispatch::route::transport_of;
use crate::machine::cluster::file::Reader;
use crate::machine::cluster::names::Transport;
use crate::machine::cluster::node::Node;
use crate::machine::cluster::view::{MYSELF, Member, View};
use crate::server::Server;
use crate::spec::tips::VARIES;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("cluster|info", 2, summary)
        .flags(ASKS)
        .tips(VARIES)
        .about("3.0.0", "", "Returns the state of the cluster, as this node sees it."),
    session("cluster|myid", 2, my_id)
        .flags(ASKS)
        .about("3.0.0", "", "Returns this node's ID."),
    session("cluster|myshardid", 2, my_shard_id)
        .flags(ASKS)
        .tips(VARIES)
        .about("7.2.0", "", "Returns the ID of this node's shard."),
    session("cluster|nodes", 2, nodes)
        .flags(ASKS)
        .tips(VARIES)
        .about("3.0.0", "", "Returns a line for each node, with its role, state and slots."),
    session("cluster|replicas", 3, replicas)
        .flags(INSPECTS)
        .tips(VARIES)
        .about("5.0.0", "node-id", "Returns the lines of CLUSTER NODES for a primary's replicas."),
    session("cluster|slaves", 3, replicas)
        .flags(INSPECTS)
        .flags(&[Deprecated])
        .tips(VARIES)
        .about("3.0.0", "node-id", "The older name of CLUSTER REPLICAS."),
    session("cluster|slots", 2, slots)
        .flags(ALWAYS)
        .flags(&[Deprecated])
        .tips(VARIES)
        .about("3.0.0", "", "Returns each range of slots, with the nodes that serve it."),
    session("cluster|shards", 2, shards)
        .flags(ALWAYS)
        .tips(VARIES)
        .about("7.0.0", "", "Returns each shard, with its slots and its nodes."),
    session("cluster|links", 2, links)
        .flags(ASKS)
        .tips(VARIES)
        .about("7.0.0", "", "Lists this node's links on the cluster bus."),
    session("cluster|count-failure-reports", 3, count_reports)
        .flags(INSPECTS)
        .tips(VARIES)
        .about("3.0.0", "node-id", "Returns the number of other primaries that cannot reach a node."),
];

fn summary(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    machine(session.server)?;
    let text = info::cluster_report(session.server);
    session.reply().verbatim(b"txt", text);
    Ok(())
}

fn my_id(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let id = machine(session.server)?.view().myself().id;
    session.reply().bulk(id);
    Ok(())
}

fn my_shard_id(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let view = machine(session.server)?.view();
    let id = view[view.leader_of(MYSELF)].shard;
    session.reply().bulk(id);
    Ok(())
}

fn describe(
    session: &Session<'_>,
    view: &View,
    members: impl Iterator<Item = Member>,
) -> Vec<String> {
    let reader = Reader::Client(transport_of(session.server, session.client));
    view.describe(members, reader, &session.server.cluster_context())
}

fn nodes(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let view = machine(session.server)?.view();
    let text = describe(session, view, view.members()).join("\n") + "\n";
    session.reply().verbatim(b"txt", text);
    Ok(())
}

fn replicas(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let cluster = machine(session.server)?;
    let (view, primary) = (cluster.view(), cluster.named(args.bytes()?)?);
    if view[primary].is_replica() {
        return Err(Error::new("ERR The specified node is not a master"));
    }
    let lines = describe(session, view, view.replicas_of(primary));
    session.reply().bulks(lines);
    Ok(())
}

fn count_reports(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let cluster = machine(session.server)?;
    let count =
        cluster.report_count(&session.server.cluster_context(), cluster.named(args.bytes()?)?);
    session.reply().integer(count);
    Ok(())
}

/// The view, and how to show it to one client.
struct Chart<'a> {
    view: &'a View,
    own_offset: u64,
    transport: Transport,
    preferred: EndpointType,
}

impl<'a> Chart<'a> {
    fn for_caller(session: &'a mut Session<'_>) -> Result<(Self, &'a mut Reply), Error> {
        let own_offset = machine(session.server)?.offset(&session.server.cluster_context());
        let transport = transport_of(session.server, session.client);
        let Server { cluster, clients, config, .. } = session.server;
        let view = cluster.as_ref().ok_or(super::DISABLED)?.machine.view();
        let chart = Self { view, own_offset, transport, preferred: config.cluster.endpoint_type };
        Ok((chart, &mut clients[session.client].reply))
    }

    fn offset(&self, member: Member) -> u64 {
        if member == MYSELF { self.own_offset } else { self.view[member].offset }
    }

    fn health(&self, member: Member) -> &'static str {
        match &self.view[member] {
            node if node.has_failed() => "fail",
            node if node.is_replica() && self.offset(member) == 0 => "loading",
            _ => "online",
        }
    }

    /// The replicas of each primary, in an order that every node agrees on.
    fn replicas(&self) -> std::collections::BTreeMap<Member, Vec<Member>> {
        let mut replicas = self.view.replicas();
        replicas.values_mut().for_each(|replicas| replicas.sort_by_key(|&it| self.view[it].id));
        replicas
    }

    fn reply_slot_server(&self, reply: &mut Reply, node: &Node) {
        reply.array(4);
        reply.optional_bulk(node.preferred_host(self.preferred));
        reply.integer(node.endpoint.port(self.transport));
        reply.bulk(node.id);
        let shows_ip = self.preferred != EndpointType::Ip;
        let shows_hostname = self.preferred != EndpointType::Hostname && !node.hostname.is_empty();
        reply.map(usize::from(shows_ip) + usize::from(shows_hostname));
        if shows_ip {
            reply.field("ip").bulk(node.endpoint.host);
        }
        if shows_hostname {
            reply.field("hostname").bulk(&node.hostname);
        }
    }

    fn reply_shard_member(&self, reply: &mut Reply, member: Member) {
        let node = &self.view[member];
        let ports = [("port", node.endpoint.plain_port), ("tls-port", node.endpoint.tls_port)];
        let ports = ports.into_iter().filter(|&(_, port)| port != 0);
        reply.map(6 + ports.clone().count() + usize::from(!node.hostname.is_empty()));
        reply.field("id").bulk(node.id);
        ports.for_each(|(name, port)| reply.field(name).integer(port));
        reply.field("ip").bulk(node.endpoint.host);
        reply.field("endpoint").bulk(node.preferred_host(self.preferred).unwrap_or_default());
        if !node.hostname.is_empty() {
            reply.field("hostname").bulk(&node.hostname);
        }
        reply.field("role").bulk(if node.is_replica() { "replica" } else { "master" });
        reply.field("replication-offset").integer(self.offset(member).min(i64::MAX as u64));
        reply.field("health").bulk(self.health(member));
    }
}

fn slots(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let (chart, reply) = Chart::for_caller(session)?;
    let (ranges, mut replicas) = (chart.view.ranges(), chart.replicas());
    replicas.values_mut().for_each(|replicas| replicas.retain(|&it| chart.health(it) == "online"));
    reply.array(ranges.len());
    for (range, owner) in ranges {
        let replicas = replicas.get(&owner).map_or(&[][..], |it| it);
        reply.array(3 + replicas.len());
        reply.integer(range.first.number());
        reply.integer(range.last.number());
        [owner]
            .iter()
            .chain(replicas)
            .for_each(|&it| chart.reply_slot_server(reply, &chart.view[it]));
    }
    Ok(())
}

fn shards(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let (chart, reply) = Chart::for_caller(session)?;
    let (view, ranges, mut replicas) = (chart.view, chart.view.ranges_by_owner(), chart.replicas());
    let mut leaders = Vec::from_iter(view.members().filter(|&it| view[it].is_primary()));
    // A primary that has been replaced while it was down stays in its shard.
    let successors: std::collections::HashMap<_, _> =
        ranges.keys().map(|&it| (view[it].shard, it)).collect();
    leaders.retain(|&member| match successors.get(&view[member].shard) {
        Some(&successor) if view[member].slot_count == 0 => {
            let followers = replicas.remove(&member).unwrap_or_default();
            replicas.entry(successor).or_default().extend([member].into_iter().chain(followers));
            false
        }
        _ => true,
    });
    reply.array(leaders.len());
    for leader in leaders {
        let ranges = ranges.get(&leader).map_or(&[][..], |it| it);
        let followers = replicas.get(&leader).map_or(&[][..], |it| it);
        reply.map(2);
        reply.field("slots").array(2 * ranges.len());
        ranges
            .iter()
            .flat_map(|it| [it.first, it.last])
            .for_each(|slot| reply.integer(slot.number()));
        reply.field("nodes").array(1 + followers.len());
        [leader].iter().chain(followers).for_each(|&it| chart.reply_shard_member(reply, it));
    }
    Ok(())
}

fn links(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let server = &*session.server;
    let ends = machine(server)?.view().nodes().iter().flat_map(|node| {
        [("to", node.id, node.outbound.map(|it| it.link)), ("from", node.id, node.inbound)]
    });
    let links: Vec<(_, _, Duration, _, _)> =
        Vec::from_iter(ends.filter_map(|(direction, id, link)| {
            let link = server.network.bus.link(link?.0)?;
            Some((direction, id, link.created, link.has_output(), link.unsent))
        }));
    let reply = session.reply();
    reply.array(links.len());
    for (direction, id, created, has_output, unsent) in links {
        reply.map(6);
        reply.field("direction").bulk(direction);
        reply.field("node").bulk(id);
        reply.field("create-time").integer(created.as_millis());
        reply.field("events").bulk(if has_output { "rw" } else { "r" });
        reply.field("send-buffer-allocated").integer(unsent);
        reply.field("send-buffer-used").integer(unsent);
    }
    Ok(())
}
