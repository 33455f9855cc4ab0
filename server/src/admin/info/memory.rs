//! The section of `INFO` about memory.

use super::Fields;
use crate::admin::memory::{Allocator, Report};
use crate::server::Server;
use crate::support::memory;

pub fn memory(server: &Server, fields: &mut Fields) {
    let report = Report::new(server);
    fields.add_size("used_memory", report.used);
    if let Some(resident) = report.resident {
        fields.add_size("used_memory_rss", resident);
    }
    fields.add_size("used_memory_peak", report.peak);
    fields.add("used_memory_peak_time", server.stats.peak_memory_time.as_secs());
    fields.add("used_memory_peak_perc", format_args!("{:.2}%", report.peak_percent()));
    fields.add("used_memory_overhead", report.overhead());
    fields.add("used_memory_startup", report.startup);
    fields.add("used_memory_dataset", report.dataset());
    fields.add("used_memory_dataset_perc", format_args!("{:.2}%", report.dataset_percent()));
    let allocator = Allocator::new(server);
    fields.add("allocator_allocated", allocator.allocated);
    fields.add("allocator_active", allocator.active);
    fields.add("allocator_resident", allocator.resident);
    fields.add("allocator_muzzy", allocator.muzzy);
    if let Some(total) = memory::of_system() {
        fields.add_size("total_system_memory", total);
    }
    super::scripts::memory(&server.scripting, fields);
    fields.add_size("maxmemory", server.config.memory.maxmemory);
    fields.add("maxmemory_policy", server.config.memory.policy_name());
    let names = ["allocator_frag", "allocator_rss", "rss_overhead"];
    for (name, (ratio, bytes)) in names.into_iter().zip(allocator.overheads(report.resident)) {
        fields.add(format_args!("{name}_ratio"), format_args!("{ratio:.2}"));
        fields.add(format_args!("{name}_bytes"), bytes);
    }
    if let Some((ratio, bytes)) = report.fragmentation() {
        fields.add("mem_fragmentation_ratio", format_args!("{ratio:.2}"));
        fields.add("mem_fragmentation_bytes", bytes);
    }
    fields.add("mem_not_counted_for_evict", server.memory_not_counted());
    let (backlog, beyond_backlog) =
        server.replication.buffer_memory(&server.config.replication, &server.clients);
    fields.add("mem_replication_backlog", backlog);
    fields.add("mem_total_replication_buffers", backlog + beyond_backlog);
    fields.add("mem_clients_slaves", report.replica_clients);
    fields.add("mem_clients_normal", report.normal_clients);
    fields.add("mem_cluster_links", report.cluster_links);
    fields.add("mem_aof_buffer", report.aof_buffer);
    fields.add("mem_snapshot", report.snapshot);
    fields.add("mem_allocator", memory::ALLOCATOR);
    fields.add("active_defrag_running", server.defrag.share());
    fields.add("lazyfree_pending_objects", server.lazy_free.pending());
    fields.add("lazyfreed_objects", server.lazy_free.freed());
}
