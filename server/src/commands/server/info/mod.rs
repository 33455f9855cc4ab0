//! `INFO`. A field that Redis has is left out where it would mean nothing here.

mod activity;
mod memory;
mod process;
mod scripts;

use std::fmt::{Display, Write};

use crate::commands::tips;
use crate::dispatch::prelude::*;
use crate::server::Server;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    session("info", -1, info)
        .flags(&[Loading, Stale])
        .acl(&[Category::Dangerous])
        .tips(tips::REPORT_PER_SHARD)
        .about("1.0.0", "[section [section ...]]", "Reports on the server, in sections."),
];

/// When a section is given without being named.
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
    ("Persistence", Shown::ByDefault, crate::persistence::info),
    ("Stats", Shown::ByDefault, activity::stats),
    ("Replication", Shown::ByDefault, crate::replication::info::section),
    ("CPU", Shown::ByDefault, process::cpu),
    ("Modules", Shown::ByDefault, |_, _| {}),
    ("Commandstats", Shown::WithAll, activity::commands),
    ("Errorstats", Shown::ByDefault, activity::errors),
    ("Latencystats", Shown::WithAll, activity::latencies),
    ("Cluster", Shown::ByDefault, |_, fields| fields.add("cluster_enabled", 0)),
    ("Keyspace", Shown::ByDefault, activity::keyspace),
    ("Debug", Shown::Never, activity::debug),
];

/// The text of a report.
#[derive(Default)]
pub struct Fields(String);

impl Fields {
    pub fn add(&mut self, name: impl Display, value: impl Display) {
        // A value may come from a client or a peer. Writing to a string cannot fail.
        let _ = write!(self.0, "{name}:{}\r\n", crate::support::log::one_line(value));
    }

    /// A size in bytes, and the same for people to read.
    pub fn add_size(&mut self, name: &str, bytes: usize) {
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

fn info(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    server.stats.observe_memory(crate::memory::used(), server.clock.unix());
    let names = args.rest();
    let is_named = |name: &str| names.iter().any(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    let (all, defaults) =
        (is_named("all") || is_named("everything"), names.is_empty() || is_named("default"));
    let text = report(server, |title, shown| {
        is_named(title) || (all && shown != Shown::Never) || (defaults && shown == Shown::ByDefault)
    });
    session.reply().verbatim(b"txt", text);
    Ok(())
}

/// What `INFO` says when it is given no section.
pub fn default_info(server: &Server) -> String {
    report(server, |_, shown| shown == Shown::ByDefault)
}

fn report(server: &Server, is_wanted: impl Fn(&str, Shown) -> bool) -> String {
    let wanted = SECTIONS.iter().filter(|&&(title, shown, _)| is_wanted(title, shown));
    let sections = wanted.map(|(title, _, write)| {
        let mut fields = Fields(format!("# {title}\r\n"));
        write(server, &mut fields);
        fields.0
    });
    sections.collect::<Vec<_>>().join("\r\n")
}
