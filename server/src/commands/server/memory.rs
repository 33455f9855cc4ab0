//! `MEMORY`: the usage of one key, and of the server.

use object::number::format_double;

use crate::admin::memory::{Allocator, Report};
use crate::commands::prelude::*;
use crate::spec::tips;
use crate::support::memory;

/// `MEMORY DOCTOR` reports nothing smaller than this.
const NOTABLE: usize = 16 << 20;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    container("memory").about("4.0.0", "", "Reports on memory usage."),
    help("memory|help", "4.0.0"),
    session("memory|doctor", 2, doctor)
        .tips(tips::REPORT_PER_SHARD)
        .about("4.0.0", "", "Reports memory problems, with advice."),
    session("memory|malloc-stats", 2, malloc_stats)
        .tips(tips::REPORT_PER_SHARD)
        .about("4.0.0", "", "Returns the allocator's own report."),
    session("memory|purge", 2, purge)
        .tips(tips::ALL_SHARDS)
        .about("4.0.0", "", "Makes the allocator release its unused pages now."),
    session("memory|stats", 2, stats)
        .tips(tips::REPORT_PER_SHARD)
        .about("4.0.0", "", "Returns a breakdown of memory usage."),
    data("memory|usage", -3, usage)
        .flags(&[ReadOnly])
        .keys(&[key(2, &[Ro])])
        .about(
            "4.0.0",
            "key [SAMPLES count]",
            "Estimates a key's memory usage in bytes. SAMPLES is 5 by default, and 0 for all.",
        ),
];

fn usage(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let mut samples = 5;
    while args.eat("SAMPLES") {
        samples = args.integer()?.try_into().or(Err(Error::SYNTAX))?;
    }
    args.end()?;
    match ctx.db.inspect(key) {
        // The table points to the entry.
        Some(entry) => ctx.reply.integer(entry.memory(samples) + size_of_val(entry)),
        None => ctx.reply.null(),
    }
    Ok(())
}

fn stats(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let report = Report::new(session.server);
    let per_key = report.used.saturating_sub(report.startup).checked_div(report.keys);
    let scripting = &session.server.scripting;
    let interpreters = scripting.engine_memory();
    let allocator = Allocator::new(session.server);
    let overheads = Vec::from_iter(allocator.overheads(report.resident));
    let sizes = [
        ("peak.allocated", report.peak),
        ("total.allocated", report.used),
        ("startup.allocated", report.startup),
        ("replication.backlog", report.backlog),
        ("clients.slaves", report.replica_clients),
        ("clients.normal", report.normal_clients),
        ("cluster.links", report.cluster_links),
        ("aof.buffer", report.aof_buffer),
        ("lua.caches", scripting.cache.memory()),
        ("functions.caches", scripting.functions.memory()),
        ("script.VMs", interpreters.iter().sum()),
        ("overhead.db.hashtable.lut", report.table_bytes()),
        ("overhead.total", report.overhead()),
        ("keys.count", report.keys),
        ("keys.bytes-per-key", per_key.unwrap_or(0)),
        ("dataset.bytes", report.dataset()),
    ];
    let pages = [
        ("allocator.allocated", allocator.allocated),
        ("allocator.active", allocator.active),
        ("allocator.resident", allocator.resident),
        ("allocator.muzzy", allocator.muzzy),
    ];
    let reply = session.reply();
    let fragmentation = report.fragmentation();
    let ratios = fragmentation.iter().len() + overheads.len();
    reply.map(sizes.len() + report.tables.len() + 2 + pages.len() + 2 * ratios);
    sizes.into_iter().for_each(|(name, size)| reply.field(name).integer(size));
    for (db, bytes) in &report.tables {
        reply.field(format!("db.{}", db.number())).map(2);
        reply.field("overhead.hashtable.main").integer(*bytes);
        // Expiry times are stored with their keys, not in a table of their own.
        reply.field("overhead.hashtable.expires").integer(0);
    }
    reply.field("dataset.percentage").double(format_double(report.dataset_percent()));
    reply.field("peak.percentage").double(format_double(report.peak_percent()));
    if let Some((ratio, bytes)) = fragmentation {
        reply.field("fragmentation").double(format_double(ratio));
        reply.field("fragmentation.bytes").integer(bytes);
    }
    pages.into_iter().for_each(|(name, size)| reply.field(name).integer(size));
    let names = ["allocator-fragmentation", "allocator-rss", "rss-overhead"];
    for (name, (ratio, bytes)) in names.into_iter().zip(overheads) {
        reply.field(format!("{name}.ratio")).double(format_double(ratio));
        reply.field(format!("{name}.bytes")).integer(bytes);
    }
    Ok(())
}

fn doctor(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let report = Report::new(session.server);
    let unused = report.resident.unwrap_or(0).saturating_sub(report.used);
    let findings = [
        (
            report.peak - report.used,
            "fewer are in use than at the peak. Leave the machine room for that peak.",
        ),
        (
            unused,
            "are resident but unused. After a mass delete most go back within seconds, or at once \
             with MEMORY PURGE. The rest lie between live keys, and new keys will use them.",
        ),
        (
            report.normal_clients,
            "are held for clients. CLIENT LIST shows each one's as tot-mem; \
             client-output-buffer-limit and maxmemory-clients bound them.",
        ),
        (report.replica_clients, "wait to be sent to replicas, which are not keeping up."),
        (report.aof_buffer, "wait to be written to the append-only file. Check the disk."),
    ];
    let mut text = String::new();
    for (bytes, finding) in findings {
        if bytes >= NOTABLE.max(report.used / 2) {
            text += &format!("{} MiB {finding}\n", bytes >> 20);
        }
    }
    session.reply().verbatim(b"txt", if text.is_empty() { "Nothing is amiss.\n" } else { &text });
    Ok(())
}

fn purge(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    if !memory::give_back(memory::Pages::AllUnused) {
        return Err(Error::new("ERR Error purging dirty pages"));
    }
    session.ok()
}

fn malloc_stats(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    session.reply().verbatim(b"txt", memory::allocator_report());
    Ok(())
}
