//! The Persistence section of `INFO`.

use std::time::Duration;

use super::Fields;
use crate::server::Server;
use crate::state::persistence::{Loading, Persistence};
use crate::state::snapshotter::{InProcess, Snapshotter};
use crate::support::clock::Clock;

pub fn section(server: &Server, fields: &mut Fields) {
    let Server { persistence, snapshotter, clock, .. } = server;
    fields.add("loading", u8::from(server.lacks_data()));
    fields.add("async_loading", u8::from(server.replication.serves_while_loading()));
    progress(server, fields);
    fields.add(
        "rdb_changes_since_last_save",
        server.keyspace.dirty() - persistence.saves.last().changes,
    );
    snapshots(persistence, snapshotter, clock, fields);
    append_only(persistence, snapshotter, clock, fields);
    if persistence.aof.machine.is_enabled() {
        fields.add("aof_delayed_fsync", server.stats.delayed_fsyncs);
    }
    if let Some(progress) = &persistence.loading {
        loading(progress, clock, fields);
    }
}

fn status(has_failed: bool) -> &'static str {
    if has_failed { "err" } else { "ok" }
}

fn seconds(time: Option<Duration>) -> i64 {
    time.map_or(-1, |time| time.as_secs() as i64)
}

/// How long the snapshot has been running, if its job `is_meant`.
fn running_for(snapshotter: &Snapshotter, clock: &Clock, is_meant: bool) -> i64 {
    let running = snapshotter.running.as_ref().filter(|_| is_meant);
    seconds(running.map(|running| clock.now() - running.started))
}

fn progress(Server { snapshotter, clock, keyspace, .. }: &Server, fields: &mut Fields) {
    let (running, in_process) = (snapshotter.running.as_ref(), snapshotter.in_process());
    let keys = running.map_or(0, |running| running.keys);
    let (report, age) = match (in_process, running) {
        (Some(engine), _) => (engine.report(keyspace), 0),
        (None, Some(child)) => (child.report, (clock.now() - child.reported).as_secs()),
        (None, None) => Default::default(),
    };
    let percent = 100.0 * report.keys_done as f64 / keys.max(1) as f64;
    fields.add("current_cow_peak", report.copied_peak);
    fields.add("current_cow_size", report.copied);
    fields.add("current_cow_size_age", age);
    fields.add("current_fork_perc", format_args!("{percent:.2}"));
    fields.add("current_save_keys_processed", report.keys_done);
    fields.add("current_save_keys_total", keys);
    fields.add("current_spill_size", in_process.map_or(0, InProcess::spilled));
    fields.add("latest_snapshot_turn_usec", snapshotter.longest_turn.as_micros());
}

fn snapshots(
    persistence: &Persistence,
    snapshotter: &Snapshotter,
    clock: &Clock,
    fields: &mut Fields,
) {
    let Persistence { saves, save_stats: stats, .. } = persistence;
    let is_saving = snapshotter.is_saving();

    fields.add("rdb_bgsave_in_progress", u8::from(is_saving));
    fields.add("rdb_last_save_time", saves.last().unix_time.as_secs());
    fields.add("rdb_last_bgsave_status", status(saves.has_failed()));
    fields.add("rdb_last_bgsave_time_sec", seconds(stats.last_lasted));
    fields.add("rdb_current_bgsave_time_sec", running_for(snapshotter, clock, is_saving));
    fields.add("rdb_saves", stats.count);
    fields.add("rdb_saves_consecutive_failures", saves.failures());
    fields.add("rdb_last_cow_size", stats.last_copied);
    fields.add("rdb_last_load_keys_expired", persistence.last_load.expired);
    fields.add("rdb_last_load_keys_loaded", persistence.last_load.loaded);
}

fn append_only(
    persistence: &Persistence,
    snapshotter: &Snapshotter,
    clock: &Clock,
    fields: &mut Fields,
) {
    let Persistence { aof: files, rewrites, rewrite_stats: stats, .. } = persistence;
    let aof = &files.machine;
    let is_rewriting = snapshotter.is_rewriting();
    let is_waiting =
        rewrites.is_scheduled() || aof.needs_repair() || (aof.awaits_base() && !is_rewriting);
    fields.add("aof_enabled", u8::from(aof.is_enabled()));
    fields.add("aof_rewrite_in_progress", u8::from(is_rewriting));
    fields.add("aof_rewrite_scheduled", u8::from(is_waiting));
    fields.add("aof_last_rewrite_time_sec", seconds(stats.last_lasted));
    fields.add("aof_current_rewrite_time_sec", running_for(snapshotter, clock, is_rewriting));
    fields.add("aof_last_bgrewrite_status", status(rewrites.has_failed()));
    fields.add("aof_rewrites", stats.count);
    fields.add("aof_rewrites_consecutive_failures", rewrites.failures());
    fields.add("aof_last_write_status", status(aof.failure().is_some()));
    fields.add("aof_last_cow_size", stats.last_copied);
    if aof.is_enabled() {
        fields.add("aof_current_size", files.size());
        fields.add("aof_base_size", rewrites.base_size());
        fields.add("aof_pending_rewrite", u8::from(is_waiting));
        fields.add(
            "aof_buffer_length",
            files.incr_files().map(|incr_file| incr_file.pending()).sum::<usize>(),
        );
        fields.add("aof_pending_bio_fsync", u8::from(aof.is_syncing()));
    }
}

fn loading(loading: &Loading, clock: &Clock, fields: &mut Fields) {
    let elapsed = clock.now() - loading.started;
    let left = loading.total_bytes.saturating_sub(loading.done_bytes);
    let eta = elapsed.as_secs_f64() * left as f64 / loading.done_bytes.max(1) as f64;
    fields.add("loading_start_time", clock.unix().saturating_sub(elapsed).as_secs());
    fields.add("loading_total_bytes", loading.total_bytes);
    fields.add("loading_loaded_bytes", loading.done_bytes);
    fields.add("loading_loaded_perc", format_args!("{:.2}", loading.percent()));
    fields.add("loading_eta_seconds", if loading.done_bytes == 0 { 1 } else { eta as u64 });
}
