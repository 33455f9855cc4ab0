//! The replication fields of `INFO`. Sentinel reads them.

use super::Fields;
use crate::client::Clients;
use crate::machine::history::Id;
use crate::server::Server;
use crate::state::observe::stats::ReplicationCounters;
use crate::state::replication::Replication;
use crate::state::replication::upstream::Upstream;
use crate::support::clock::Clock;

/// Its lines of the Stats section.
pub fn stats(counters: &ReplicationCounters, fields: &mut Fields) {
    fields.add("total_net_repl_input_bytes", counters.input_bytes);
    fields.add("total_net_repl_output_bytes", counters.output_bytes);
    fields.add("sync_full", counters.full_syncs);
    fields.add("sync_partial_ok", counters.partial_syncs);
    fields.add("sync_partial_err", counters.refused_partial_syncs);
    fields.add("unexpected_error_replies", counters.unexpected_errors);
}

/// The Replication section.
pub fn section(server: &Server, fields: &mut Fields) {
    let Server { replication, clients, clock, .. } = server;
    let Replication { history, upstream, .. } = replication;
    let settings = &server.config.replication;
    let offset = history.offset(&server.effects);
    fields.add("role", if upstream.is_some() { "slave" } else { "master" });
    if let Some(upstream) = upstream {
        link(upstream, replication.is_linked(clients), offset, clients, clock, fields);
        fields.add("slave_priority", settings.priority);
        fields.add("slave_read_only", u8::from(settings.read_only));
        fields.add("replica_announced", u8::from(settings.announced));
    }
    fields.add("connected_slaves", replication.replicas(clients).count());
    if let Some(count) = replication.good_replicas(settings, clients, clock) {
        fields.add("min_slaves_good_slaves", count);
    }
    for (index, replica) in replication.replicas(clients).enumerate() {
        let host = &replica.address.host;
        let port = replica.address.port;
        let state = replica.state();
        let offset = replica.applied.unwrap_or(0);
        let lag = if replica.is_online() { replica.lag(clock.now()) } else { 0 };
        fields.add(
            format_args!("slave{index}"),
            format_args!("ip={host},port={port},state={state},offset={offset},lag={lag}"),
        );
    }
    let start = history.backlog.start();
    fields.add("master_failover_state", replication.failover.state());
    fields.add("master_replid", history.id);
    fields.add("master_replid2", history.parent.map_or(Id::NONE, |parent| parent.id));
    fields.add("master_repl_offset", offset);
    fields.add("second_repl_offset", history.parent.map_or(-1, |it| i128::from(it.offset) + 1));
    fields.add("repl_backlog_active", u8::from(history.is_kept));
    fields.add("repl_backlog_size", settings.backlog_size);
    fields.add("repl_backlog_first_byte_offset", if history.is_kept { start + 1 } else { 0 });
    fields.add("repl_backlog_histlen", offset - start);
}

fn link(
    upstream: &Upstream,
    is_up: bool,
    offset: u64,
    clients: &Clients,
    clock: &Clock,
    fields: &mut Fields,
) {
    let link = &upstream.machine;
    let seconds_since = |time| clock.now().saturating_sub(time).as_secs() as i64;
    let silence = seconds_since(link.heard());
    fields.add("master_host", &link.address.host);
    fields.add("master_port", link.address.port);
    fields.add("master_link_status", if is_up { "up" } else { "down" });
    fields.add("master_last_io_seconds_ago", if is_up { silence } else { -1 });
    fields.add("master_sync_in_progress", u8::from(upstream.progress().is_some()));
    fields.add("slave_read_repl_offset", offset + upstream.unapplied(clients) as u64);
    fields.add("slave_repl_offset", offset);
    let record = link.record();
    fields.add("master_current_sync_attempts", record.recent_attempts);
    fields.add("master_total_sync_attempts", record.attempts);
    if is_up {
        fields.add("master_link_up_since_seconds", seconds_since(record.established));
        fields.add("master_client_io_thread", 0);
    }
    let outage = link.lost().filter(|_| !is_up).map_or(0, seconds_since);
    fields.add("total_disconnect_time_sec", record.time_down.as_secs() as i64 + outage);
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
        fields.add("master_link_down_since_seconds", link.lost().map_or(-1, seconds_since));
        if let Some(reason) = link.last_failure() {
            // Clients split a value at commas and equals signs.
            let is_unsafe = |letter: char| letter.is_control() || ",=".contains(letter);
            fields.add("master_link_down_reason", reason.replace(is_unsafe, " ").trim_end());
        }
    }
}
