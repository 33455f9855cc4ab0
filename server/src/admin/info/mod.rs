//! `INFO`. A field that Redis has is left out where it would mean nothing here.

mod activity;
mod cluster;
mod keys;
mod memory;
mod persistence;
mod process;
mod replication;
mod scripts;

use std::fmt::{Display, Write};

use crate::server::Server;
pub use cluster::report as cluster_report;

/// Whether a section is included when it is not asked for by name.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Shown {
    ByDefault,
    WithAll,
    Never,
}

type Section = (&'static str, Shown, fn(&Server, &mut Fields));

const SECTIONS: &[Section] = &[
    ("Server", Shown::ByDefault, process::server),
    ("Clients", Shown::ByDefault, activity::clients),
    ("Memory", Shown::ByDefault, memory::memory),
    ("Persistence", Shown::ByDefault, persistence::section),
    ("Threads", Shown::ByDefault, activity::threads),
    ("Stats", Shown::ByDefault, activity::stats),
    ("Replication", Shown::ByDefault, replication::section),
    ("CPU", Shown::ByDefault, |_, fields| process::cpu(fields)),
    ("Hotkeys", Shown::ByDefault, |server, fields| activity::hot_keys(&server.observers, fields)),
    ("Modules", Shown::ByDefault, |_, fields| process::modules(fields)),
    ("Commandstats", Shown::WithAll, |server, fields| {
        activity::commands(&server.stats, &server.commands, fields)
    }),
    ("Errorstats", Shown::ByDefault, |server, fields| activity::errors(&server.stats, fields)),
    ("Latencystats", Shown::WithAll, |server, fields| {
        activity::latencies(&server.stats, &server.commands, &server.config.observing, fields)
    }),
    ("Cluster", Shown::ByDefault, |server, fields| {
        fields.add("cluster_enabled", u8::from(server.cluster.is_some()))
    }),
    ("Keyspace", Shown::ByDefault, |server, fields| keys::counts(&server.keyspace, fields)),
    ("Keysizes", Shown::ByDefault, |server, fields| keys::sizes(&server.keyspace, fields)),
    ("Debug", Shown::Never, |server, fields| activity::debug(&server.stats, fields)),
];

/// The text of a report.
#[derive(Default)]
pub struct Fields(String);

impl Fields {
    pub fn add(&mut self, name: impl Display, value: impl Display) {
        // A value may come from a client or a peer. Writing to a string cannot fail.
        let _ = write!(self.0, "{name}:{}\r\n", crate::support::log::one_line(value));
    }

    /// Adds a size in bytes, and its `_human` form.
    fn add_size(&mut self, name: &str, bytes: usize) {
        self.add(name, bytes);
        let human = match bytes.max(1).ilog2() / 10 {
            0 => format!("{bytes}B"),
            power => format!(
                "{:.2}{}",
                bytes as f64 / 1024f64.powi(power as i32),
                &" KMGTPE"[power as usize..][..1]
            ),
        };
        self.add(format_args!("{name}_human"), human);
    }
}

/// The sections with these names, or the default ones if there are none.
pub fn report(server: &Server, names: &[&[u8]]) -> String {
    let is_named = |name: &str| names.iter().any(|it| it.eq_ignore_ascii_case(name.as_bytes()));
    let all = is_named("all") || is_named("everything");
    let defaults = names.is_empty() || is_named("default");
    let wanted = SECTIONS.iter().filter(|&&(title, shown, _)| {
        is_named(title) || (all && shown != Shown::Never) || (defaults && shown == Shown::ByDefault)
    });
    let sections = wanted.map(|(title, _, write)| {
        let mut fields = Fields(format!("# {title}\r\n"));
        write(server, &mut fields);
        fields.0
    });
    sections.collect::<Vec<_>>().join("\r\n")
}
