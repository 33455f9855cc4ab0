//! The sections of `INFO` about clients and commands.

use super::Fields;
use crate::acl::Reason;
use crate::client::Trait;
use crate::config::Observing;
use crate::server::Server;
use crate::spec::{ChannelKind, CommandTable, Flag};
use crate::state::observe::Observers;
use crate::state::observe::stats::{CommandStats, Stats};

pub fn clients(server: &Server, fields: &mut Fields) {
    let count = |which| server.clients.count(which);
    fields.add("connected_clients", server.clients.len() - count(Trait::Replica));
    fields.add("cluster_connections", server.network.bus.len());
    fields.add("maxclients", server.config.network.maxclients);
    let peaks = server.cron.buffer_peaks.recent();
    fields.add("client_recent_max_input_buffer", peaks.input);
    fields.add("client_recent_max_output_buffer", peaks.output);
    fields.add("blocked_clients", count(Trait::Blocked));
    fields.add("tracking_clients", server.tracking.client_count());
    fields.add("pubsub_clients", count(Trait::Subscribed));
    fields.add("watching_clients", count(Trait::Watching));
    fields.add("clients_in_timeout_table", count(Trait::BlockedForATime));
    fields.add("total_watched_keys", server.watches.key_count());
    fields.add("total_blocking_keys", server.blocked_keys.key_count());
    fields.add("total_blocking_keys_on_nokey", server.blocked_keys.keys_awaiting_removal());
}

pub fn threads(server: &Server, fields: &mut Fields) {
    let Stats { reads, writes, threaded, .. } = &server.stats;
    let leased = server.network.threads.figures().map(|(_, clients, _)| clients).sum();
    // A thread counts a closed client until it is freed.
    let own = server.clients.len().saturating_sub(leased);
    let own = (0, own, reads - threaded.reads, writes - threaded.writes);
    let others = server.network.threads.figures();
    let others =
        others.map(|(number, clients, traffic)| (number, clients, traffic.reads, traffic.writes));
    for (number, clients, reads, writes) in [own].into_iter().chain(others) {
        fields.add(
            format_args!("io_thread_{number}"),
            format_args!("clients={clients},reads={reads},writes={writes}"),
        );
    }
}

pub fn stats(server: &Server, fields: &mut Fields) {
    let stats = &server.stats;
    let keyspace = &server.keyspace.stats;
    let kilobytes = |counter| format!("{:.2}", stats.rate(counter) / 1024.0);
    fields.add("total_connections_received", stats.connections);
    fields.add("total_commands_processed", stats.commands);
    fields.add("instantaneous_ops_per_sec", stats.rate(|it| it.commands) as u64);
    fields.add("total_net_input_bytes", stats.input_bytes);
    fields.add("total_net_output_bytes", stats.output_bytes);
    fields.add("instantaneous_input_kbps", kilobytes(|it| it.input_bytes));
    fields.add("instantaneous_output_kbps", kilobytes(|it| it.output_bytes));
    fields.add("instantaneous_input_repl_kbps", kilobytes(|it| it.replication_input_bytes));
    fields.add("instantaneous_output_repl_kbps", kilobytes(|it| it.replication_output_bytes));
    fields.add("rejected_connections", stats.rejected_connections);
    super::replication::stats(&stats.replication, fields);
    let upstream = server.replication.upstream.as_ref();
    fields.add("slave_expires_tracked_keys", upstream.map_or(0, |it| it.own_keys.count()));
    fields.add("expired_subkeys", keyspace.expired_fields);
    fields.add("expired_subkeys_active", stats.actively_expired_fields);
    fields.add("expired_keys", keyspace.expired_keys);
    fields.add("expired_keys_active", stats.actively_expired_keys);
    fields.add("expired_time_cap_reached_count", stats.expiry_slices_exhausted);
    fields.add("expire_cycle_cpu_milliseconds", stats.expiry_time.as_millis());
    let defrag_time = server.defrag.current_time(server.clock.now());
    fields.add("active_defrag_hits", stats.defrag.hits);
    fields.add("active_defrag_misses", stats.defrag.misses);
    fields.add("active_defrag_key_hits", stats.defrag.key_hits);
    fields.add("active_defrag_key_misses", stats.defrag.key_misses);
    fields.add("total_active_defrag_time", (stats.defrag_time + defrag_time).as_millis());
    fields.add("current_active_defrag_time", defrag_time.as_millis());
    fields.add("evicted_keys", keyspace.evicted_keys);
    fields.add("evicted_clients", server.clients.limits.stats.evicted);
    let (current, total) = server.eviction.time_over_limit(server.clock.now());
    fields.add("total_eviction_exceeded_time", total.as_millis());
    fields.add("current_eviction_exceeded_time", current.as_millis());
    fields.add("evicted_scripts", server.stats.evicted_scripts);
    fields.add("keyspace_hits", keyspace.hits);
    fields.add("keyspace_misses", keyspace.misses);
    fields.add("pubsub_channels", server.pubsub.of(ChannelKind::Channel).len());
    fields.add("pubsub_patterns", server.pubsub.of(ChannelKind::Pattern).len());
    fields.add("pubsubshard_channels", server.pubsub.of(ChannelKind::Shard).len());
    fields.add("latest_fork_usec", server.snapshotter.last_fork.as_micros());
    fields.add("total_forks", server.snapshotter.forks);
    fields.add("migrate_cached_sockets", server.migration_targets.count());
    fields.add("tracking_total_keys", server.tracking.key_count());
    fields.add("tracking_total_items", server.tracking.item_count());
    fields.add("tracking_total_prefixes", server.tracking.prefix_count());
    if server.config.cluster.sample_percent > 0 {
        fields.add("cluster_incompatible_ops", stats.cluster_incompatible);
    }
    fields.add("total_error_replies", stats.errors);
    fields.add("total_reads_processed", stats.reads);
    fields.add("total_writes_processed", stats.writes);
    fields.add("io_threaded_reads_processed", stats.threaded.reads);
    fields.add("io_threaded_writes_processed", stats.threaded.writes);
    fields.add("io_threaded_total_prefetch_batches", stats.threaded.prefetches);
    fields.add("io_threaded_total_prefetch_entries", stats.threaded.prefetched_keys);
    fields.add("client_query_buffer_limit_disconnections", stats.query_buffer_disconnections);
    fields.add("acl_access_denied_auth", stats.access_denied[Reason::Auth as usize]);
    fields.add("acl_access_denied_cmd", stats.access_denied[Reason::Command as usize]);
    fields.add("acl_access_denied_key", stats.access_denied[Reason::Key as usize]);
    fields.add("acl_access_denied_channel", stats.access_denied[Reason::Channel as usize]);
    fields.add("acl_access_denied_db", stats.access_denied[Reason::Database as usize]);
    fields.add("acl_access_denied_tls_cert", stats.access_denied[Reason::Certificate as usize]);
    fields.add(
        "client_output_buffer_limit_disconnections",
        server.clients.limits.stats.over_output_limit,
    );
    event_loop(stats, &server.commands, fields);
}

fn event_loop(stats: &Stats, commands: &CommandTable, fields: &mut Fields) {
    fields.add("eventloop_cycles", stats.event_loop.count);
    fields.add("eventloop_duration_sum", stats.event_loop.busy_nanos / 1000);
    // The time of a transaction or a script is already counted under the commands that it ran.
    let is_outer = |id| commands[id].has(Flag::RunsQueue) || commands[id].has(Flag::RunsScript);
    let inner = commands.ids().filter(|&id| !is_outer(id));
    let nanos: u64 = inner.map(|id| stats.per_command[id.index()].nanos).sum();
    fields.add("eventloop_duration_cmd_sum", nanos / 1000);
    let turns = stats.rate(|it| it.turns);
    let busy_nanos = stats.rate(|it| it.busy_nanos);
    fields.add("instantaneous_eventloop_cycles_per_sec", turns as u64);
    fields.add("instantaneous_eventloop_duration_usec", (busy_nanos / turns / 1000.0) as u64);
}

pub fn hot_keys(observers: &Observers, fields: &mut Fields) {
    if let Some(session) = &observers.hot_keys {
        fields.add("hotkeys-tracking-active", u8::from(session.is_active()));
        fields.add("hotkeys-cmd-cpu-time", session.overhead.as_millis());
    }
}

pub fn debug(stats: &Stats, fields: &mut Fields) {
    fields.add("eventloop_duration_aof_sum", stats.aof_time.as_micros());
    fields.add("eventloop_duration_cron_sum", (stats.cron_time + stats.expiry_time).as_micros());
    fields.add("eventloop_duration_max", stats.event_loop.longest_nanos / 1000);
    fields.add("eventloop_cmd_per_cycle_max", stats.event_loop.most_commands);
}

pub fn latencies(
    stats: &Stats,
    commands: &CommandTable,
    settings: &Observing,
    fields: &mut Fields,
) {
    let is_wanted = settings.latency_tracking && !settings.percentiles.is_empty();
    for id in commands.ids().filter(|_| is_wanted) {
        let Some(histogram) = stats.histogram(id) else { continue };
        let show = |&percent| format!("p{percent}={:.3}", histogram.percentile(percent));
        fields.add(
            format_args!("latency_percentiles_usec_{}", commands[id].name),
            settings.percentiles.iter().map(show).collect::<Vec<_>>().join(","),
        );
    }
}

pub fn commands(stats: &Stats, commands: &CommandTable, fields: &mut Fields) {
    for id in commands.ids() {
        let stats @ CommandStats { calls, nanos, rejected, failed } = stats.per_command[id.index()];
        if stats != CommandStats::default() {
            let micros = nanos / 1000;
            let mean = nanos as f64 / 1000.0 / calls.max(1) as f64;
            fields.add(
                format_args!("cmdstat_{}", commands[id].name),
                format_args!("calls={calls},usec={micros},usec_per_call={mean:.2},rejected_calls={rejected},failed_calls={failed}"),
            );
        }
    }
}

pub fn errors(stats: &Stats, fields: &mut Fields) {
    for (code, count) in &stats.error_codes {
        let safe = |&byte: &u8| {
            if byte.is_ascii_graphic() && !b"#:".contains(&byte) { char::from(byte) } else { '_' }
        };
        fields.add(
            format_args!("errorstat_{}", code.iter().map(safe).collect::<String>()),
            format_args!("count={count}"),
        );
    }
}
