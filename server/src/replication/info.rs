//! What `INFO` and `ROLE` say of replication. Sentinel reads both.

use resp::Reply;

use super::history::{self, Id};
use super::replica::{self, Upstream};
use super::{failover, gates, primary};
use crate::commands::Fields;
use crate::server::Server;

/// The counters, which `CONFIG RESETSTAT` clears.
#[derive(Default)]
pub struct Counters {
    pub(super) full_syncs: u64,
    pub(super) partial_syncs: u64,
    pub(super) refused_partial_syncs: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub(super) unexpected_errors: u64,
}

/// Its lines of the Stats section.
pub fn stats(server: &Server, fields: &mut Fields) {
    let counters = &server.stats.replication;
    fields.add("total_net_repl_input_bytes", counters.input_bytes);
    fields.add("total_net_repl_output_bytes", counters.output_bytes);
    fields.add("sync_full", counters.full_syncs);
    fields.add("sync_partial_ok", counters.partial_syncs);
    fields.add("sync_partial_err", counters.refused_partial_syncs);
    fields.add("unexpected_error_replies", counters.unexpected_errors);
}

/// The memory of the shared buffer: as much as the backlog is to have, and what replicas that are
/// behind hold beyond that.
pub fn buffer_memory(server: &Server) -> (usize, usize) {
    let queues = server.replication.downstream.clients().map(|key| &server.clients[key].reply);
    let total =
        server.replication.history.backlog.memory() + queues.map(Reply::list_memory).sum::<usize>();
    let has_replicas = primary::replicas(server).next().is_some();
    let beyond = total.saturating_sub(server.config.replication.backlog_size);
    if has_replicas { (total - beyond, beyond) } else { (total, 0) }
}

/// The Replication section.
pub fn section(server: &Server, fields: &mut Fields) {
    let (history, upstream) = (&server.replication.history, &server.replication.upstream);
    fields.add("role", if upstream.is_some() { "slave" } else { "master" });
    if let Some(upstream) = upstream {
        link(server, upstream, fields);
    }
    fields.add("connected_slaves", primary::replicas(server).count());
    if let Some(count) = gates::good_replicas(server) {
        fields.add("min_slaves_good_slaves", count);
    }
    for (index, replica) in primary::replicas(server).enumerate() {
        let (host, port, state) = (&replica.address.host, replica.address.port, replica.state());
        let offset = replica.applied.unwrap_or(0);
        let lag = if replica.is_online() { replica.lag(server.clock.now()) } else { 0 };
        fields.add(
            format_args!("slave{index}"),
            format_args!("ip={host},port={port},state={state},offset={offset},lag={lag}"),
        );
    }
    let (offset, start) = (history::offset(server), history.backlog.start());
    fields.add("master_failover_state", failover::state(server));
    fields.add("master_replid", history.id);
    fields.add("master_replid2", history.parent.map_or(Id::NONE, |parent| parent.id));
    fields.add("master_repl_offset", offset);
    fields.add("second_repl_offset", history.parent.map_or(-1, |it| i128::from(it.offset) + 1));
    fields.add("repl_backlog_active", u8::from(history.is_kept));
    fields.add("repl_backlog_size", server.config.replication.backlog_size);
    fields.add("repl_backlog_first_byte_offset", if history.is_kept { start + 1 } else { 0 });
    fields.add("repl_backlog_histlen", offset - start);
}

fn link(server: &Server, upstream: &Upstream, fields: &mut Fields) {
    let (settings, is_up) = (&server.config.replication, replica::is_linked(server));
    let seconds_since = |time| server.clock.now().saturating_sub(time).as_secs() as i64;
    let (offset, silence) = (history::offset(server), seconds_since(upstream.heard));
    fields.add("master_host", &upstream.address.host);
    fields.add("master_port", upstream.address.port);
    fields.add("master_link_status", if is_up { "up" } else { "down" });
    fields.add("master_last_io_seconds_ago", if is_up { silence } else { -1 });
    fields.add("master_sync_in_progress", u8::from(upstream.progress().is_some()));
    fields.add("slave_read_repl_offset", offset + upstream.unapplied(server) as u64);
    fields.add("slave_repl_offset", offset);
    if let Some((read, total)) = upstream.progress() {
        let percent = total.map_or(0.0, |total| 100.0 * read as f64 / total.max(1) as f64);
        let total = total.unwrap_or(0);
        fields.add("master_sync_total_bytes", total);
        fields.add("master_sync_read_bytes", read);
        fields.add("master_sync_left_bytes", total.saturating_sub(read));
        fields.add("master_sync_perc", format_args!("{percent:.2}"));
        fields.add("master_sync_last_io_seconds_ago", silence);
    }
    if !is_up {
        fields.add("master_link_down_since_seconds", upstream.lost.map_or(-1, seconds_since));
        if let Some(reason) = &upstream.last_failure {
            // Clients split a value at commas and equals signs.
            let is_unsafe = |letter: char| letter.is_control() || ",=".contains(letter);
            fields.add("master_link_down_reason", reason.replace(is_unsafe, " ").trim_end());
        }
    }
    fields.add("slave_priority", settings.priority);
    fields.add("slave_read_only", u8::from(settings.read_only));
    fields.add("replica_announced", u8::from(settings.announced));
}

/// The reply to `ROLE`.
pub fn role(server: &Server, reply: &mut Reply) {
    let offset = history::offset(server);
    if let Some(upstream) = &server.replication.upstream {
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(&upstream.address.host);
        reply.integer(upstream.address.port);
        reply.bulk(upstream.state());
        return reply.integer(if replica::is_linked(server) { i128::from(offset) } else { -1 });
    }
    let online = || primary::replicas(server).filter(|replica| replica.is_online());
    reply.array(3);
    reply.bulk("master");
    reply.integer(offset);
    reply.array(online().count());
    for primary::Replica { address, applied, .. } in online() {
        let numbers = [address.port.into(), applied.unwrap_or(0)].map(|it| it.to_string());
        reply.bulks([&address.host, &numbers[0], &numbers[1]]);
    }
}
