//! The fields of `CLUSTER INFO`.

use super::Fields;
use crate::machine::cluster::node::{Health, Node};
use crate::machine::cluster::packet::KINDS;
use crate::machine::cluster::view::MYSELF;
use crate::server::Server;

/// Empty outside a cluster.
pub fn report(server: &Server) -> String {
    let Some(node) = &server.cluster else { return String::new() };
    let (cluster, view, mut fields) = (&node.machine, node.machine.view(), Fields::default());
    let slots = |holds: fn(&Node) -> bool| -> usize {
        view.nodes().iter().filter(|node| holds(node)).map(|node| node.slot_count).sum()
    };
    fields.add("cluster_state", if cluster.is_up() { "ok" } else { "fail" });
    fields.add("cluster_slots_assigned", slots(|_| true));
    fields.add("cluster_slots_ok", slots(|node| node.health == Health::Sound));
    fields.add("cluster_slots_pfail", slots(|node| node.health == Health::Suspected));
    fields.add("cluster_slots_fail", slots(Node::has_failed));
    fields.add("cluster_known_nodes", view.nodes().len());
    fields.add("cluster_size", view.size());
    fields.add("cluster_current_epoch", view.current_epoch);
    fields.add("cluster_my_epoch", view[view.leader_of(MYSELF)].config_epoch);
    for (verb, counts) in [("sent", cluster.traffic.sent), ("received", cluster.traffic.received)] {
        for (kind, count) in KINDS.iter().zip(counts).filter(|&(_, count)| count > 0) {
            fields.add(format_args!("cluster_stats_messages_{kind}_{verb}"), count);
        }
        fields.add(format_args!("cluster_stats_messages_{verb}"), counts.iter().sum::<u64>());
    }
    fields.add("total_cluster_links_buffer_limit_exceeded", node.overflows);
    fields.0
}
