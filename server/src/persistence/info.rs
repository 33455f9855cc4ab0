//! The Persistence section of `INFO`.

use std::time::Duration;

use super::loading::Loading;
use super::syncer::Syncer;
use super::{rewrite, snapshot};
use crate::commands::Fields;
use crate::server::Server;

pub fn info(server: &Server, fields: &mut Fields) {
    fields.add("loading", u8::from(server.lacks_data()));
    fields.add("async_loading", u8::from(server.replication.serves_while_loading()));
    child(server, fields);
    snapshots(server, fields);
    append_only(server, fields);
    if let Some(progress) = &server.persistence.loading {
        loading(server, progress, fields);
    }
}

fn status(has_failed: bool) -> &'static str {
    if has_failed { "err" } else { "ok" }
}

fn seconds(time: Option<Duration>) -> i64 {
    time.map_or(-1, |time| time.as_secs() as i64)
}

/// For how long the child has been running, if `is_meant`.
fn running_for(server: &Server, is_meant: bool) -> i64 {
    let child = server.children.running.as_ref().filter(|_| is_meant);
    seconds(child.map(|child| server.clock.now() - child.started))
}

fn child(server: &Server, fields: &mut Fields) {
    let child = server.children.running.as_ref();
    let (report, keys) = child.map(|child| (child.report, child.keys)).unwrap_or_default();
    let age = child.map_or(0, |child| (server.clock.now() - child.reported).as_secs());
    let percent = 100.0 * report.keys_done as f64 / keys.max(1) as f64;
    fields.add("current_cow_peak", report.copied_peak);
    fields.add("current_cow_size", report.copied);
    fields.add("current_cow_size_age", age);
    fields.add("current_fork_perc", format_args!("{percent:.2}"));
    fields.add("current_save_keys_processed", report.keys_done);
    fields.add("current_save_keys_total", keys);
}

fn snapshots(server: &Server, fields: &mut Fields) {
    let (snapshots, is_saving) = (&server.persistence.snapshots, server.children.is_saving());
    fields.add("rdb_changes_since_last_save", snapshot::unsaved_changes(server));
    fields.add("rdb_bgsave_in_progress", u8::from(is_saving));
    fields.add("rdb_last_save_time", snapshots.last_save.as_secs());
    fields.add("rdb_last_bgsave_status", status(snapshots.failed.is_some()));
    fields.add("rdb_last_bgsave_time_sec", seconds(snapshots.last_lasted));
    fields.add("rdb_current_bgsave_time_sec", running_for(server, is_saving));
    fields.add("rdb_saves", snapshots.count);
    fields.add("rdb_last_cow_size", snapshots.last_copied);
    fields.add("rdb_last_load_keys_expired", server.persistence.last_load.expired);
    fields.add("rdb_last_load_keys_loaded", server.persistence.last_load.loaded);
}

fn append_only(server: &Server, fields: &mut Fields) {
    let (append, rewrites) = (&server.persistence.append, &server.persistence.rewrites);
    let (is_rewriting, is_waiting) = (server.children.is_rewriting(), rewrite::is_waiting(server));
    fields.add("aof_enabled", u8::from(append.is_enabled));
    fields.add("aof_rewrite_in_progress", u8::from(is_rewriting));
    fields.add("aof_rewrite_scheduled", u8::from(is_waiting));
    fields.add("aof_last_rewrite_time_sec", seconds(rewrites.last_lasted));
    fields.add("aof_current_rewrite_time_sec", running_for(server, is_rewriting));
    fields.add("aof_last_bgrewrite_status", status(rewrites.has_failed));
    fields.add("aof_rewrites", rewrites.count);
    fields.add("aof_rewrites_consecutive_failures", rewrites.failures);
    fields.add("aof_last_write_status", status(append.failure.is_some()));
    fields.add("aof_last_cow_size", rewrites.last_copied);
    if append.is_enabled {
        let is_syncing = append.syncer.as_ref().is_some_and(Syncer::is_busy);
        fields.add("aof_current_size", rewrite::current_size(server));
        fields.add("aof_base_size", rewrites.base_size);
        fields.add("aof_pending_rewrite", u8::from(is_waiting));
        fields.add("aof_buffer_length", append.logs().map(|log| log.pending()).sum::<usize>());
        fields.add("aof_pending_bio_fsync", u8::from(is_syncing));
    }
}

fn loading(server: &Server, loading: &Loading, fields: &mut Fields) {
    let elapsed = server.clock.now() - loading.started;
    let left = loading.total_bytes.saturating_sub(loading.done_bytes);
    let eta = elapsed.as_secs_f64() * left as f64 / loading.done_bytes.max(1) as f64;
    fields.add("loading_start_time", server.clock.unix().saturating_sub(elapsed).as_secs());
    fields.add("loading_total_bytes", loading.total_bytes);
    fields.add("loading_loaded_bytes", loading.done_bytes);
    fields.add("loading_loaded_perc", format_args!("{:.2}", loading.percent()));
    fields.add("loading_eta_seconds", if loading.done_bytes == 0 { 1 } else { eta as u64 });
}
