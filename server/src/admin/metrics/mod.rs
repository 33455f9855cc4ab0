//! The metrics page, in Prometheus's text format. It holds counts and sizes, never a key or a
//! value.

mod rows;

use std::collections::{BTreeMap, HashMap};
use std::fmt::{Display, Write};

use db::{Database, Keyspace, UnixMillis};

use crate::machine::primary::Replica;
use crate::server::Server;
use crate::spec::CommandTable;
use crate::state::observe::Observers;
use crate::state::observe::command_log::Measure;
use crate::state::observe::stats::{CommandStats, Stats};
use rows::{LINK_ROWS, ROWS};

/// The fields of `INFO` that label `redis_instance_info`.
const IDENTITY: &[&str] =
    &["redis_version", "redis_mode", "role", "os", "run_id", "tcp_port", "maxmemory_policy"];

/// Those that label [`LINK_ROWS`].
const PRIMARY: &[&str] = &["master_host", "master_port"];

#[derive(Default)]
struct Page(String);

/// Writing to a string cannot fail.
impl Page {
    fn heading(&mut self, name: &str, kind: &str, about: &str) {
        let _ = writeln!(self.0, "# HELP redis_{name} {about}\n# TYPE redis_{name} {kind}");
    }

    /// `labels` is empty, or has its braces.
    fn sample(&mut self, name: &str, labels: impl Display, value: impl Display) {
        let _ = writeln!(self.0, "redis_{name}{labels} {value}");
    }

    /// A counter or a gauge, with a value for each set of labels.
    fn family(&mut self, name: &str, about: &str, samples: impl Iterator<Item = (String, f64)>) {
        self.heading(name, if name.ends_with("_total") { "counter" } else { "gauge" }, about);
        samples.for_each(|(labels, value)| self.sample(name, labels, value));
    }

    fn single(&mut self, name: &str, about: &str, value: f64) {
        self.family(name, about, [(String::new(), value)].into_iter());
    }
}

pub fn page(server: &Server) -> String {
    let mut page = Page::default();
    page.single("up", "Always 1: a server that is down has no page.", 1.0);
    from_info(&mut page, server);
    replicas(&mut page, server);
    databases(&mut page, &server.keyspace, server.clock.unix_millis());
    commands(&mut page, &server.stats, &server.commands);
    histograms(&mut page, &server.stats, &server.commands);
    slow_work(&mut page, &server.observers);
    page.0
}

fn from_info(page: &mut Page, server: &Server) {
    let info = super::info::report(server, &[]) + &super::info::cluster_report(server);
    let fields: HashMap<_, _> = info.lines().filter_map(|line| line.split_once(':')).collect();
    let labelled =
        |names: &[&str]| labels(names.iter().filter_map(|&it| Some((it, fields.get(it)?))));
    let identity = [(labelled(IDENTITY), 1.0)];
    page.family("instance_info", "The server's identity, as labels.", identity.into_iter());
    for (rows, labels) in [(ROWS, String::new()), (LINK_ROWS, labelled(PRIMARY))] {
        for (field, name, about) in rows {
            let value = fields.get(field).and_then(|&text| match text {
                "ok" | "up" => Some(1.0),
                "err" | "down" | "fail" => Some(0.0),
                number => number.parse().ok(),
            });
            value.inspect(|&value| page.family(name, about, [(labels.clone(), value)].into_iter()));
        }
    }
    let started = server.clock.unix().saturating_sub(server.clock.now() - server.process.started);
    page.single("start_time_seconds", "When the server started.", started.as_secs() as f64);
    let fork = server.snapshotter.last_fork.as_secs_f64();
    page.single("latest_fork_seconds", "How long the last fork took.", fork);
}

/// Labels with their braces. What would end a value becomes `_`.
fn labels<'a>(pairs: impl IntoIterator<Item = (&'a str, impl Display)>) -> String {
    let label = |(name, value): (_, _)| {
        format!("{name}=\"{}\"", format!("{value}").replace(['"', '\\', '\n'], "_"))
    };
    format!("{{{}}}", Vec::from_iter(pairs.into_iter().map(label)).join(","))
}

fn replicas(page: &mut Page, Server { replication, clients, clock, .. }: &Server) {
    // Two replicas may announce one address, and Prometheus refuses a page with a sample twice.
    let replicas = BTreeMap::from_iter(replication.replicas(clients).map(|replica| {
        let (host, port) = (replica.address.host.clone(), replica.address.port.to_string());
        let state = replica.state().to_string();
        (labels([("slave_ip", host), ("slave_port", port), ("slave_state", state)]), replica)
    }));
    let mut family = |name, about, figure: &dyn Fn(&Replica) -> u64| {
        page.family(
            name,
            about,
            replicas.iter().map(|(it, replica)| (it.clone(), figure(replica) as f64)),
        );
    };
    family(
        "connected_slave_offset_bytes",
        "The offset that each replica has acknowledged.",
        &|it| it.applied.unwrap_or(0),
    );
    family("connected_slave_lag_seconds", "Seconds since its last acknowledgement.", &|it| {
        if it.is_online() { it.lag(clock.now()) } else { 0 }
    });
}

fn databases(page: &mut Page, keyspace: &Keyspace, now: UnixMillis) {
    let mut family = |name, about, figure: &dyn Fn(&Database) -> f64| {
        // The usual databases are listed even when empty, so that a graph falls to 0.
        let shown =
            keyspace.indexes().filter(|&db| db.number() < 16 || !keyspace.database(db).is_empty());
        let sample = |db: db::DbIndex| {
            (format!("{{db=\"db{}\"}}", db.number()), figure(keyspace.database(db)))
        };
        page.family(name, about, shown.map(sample));
    };
    family("db_keys", "Keys in each database.", &|database| database.len() as f64);
    family("db_keys_expiring", "Keys with a TTL.", &|database| database.volatile_len() as f64);
    family("db_avg_ttl_seconds", "The average TTL of the keys that have one.", &|database| {
        database.average_ttl(now) as f64 / 1000.0
    });
}

fn commands(page: &mut Page, stats: &Stats, commands: &CommandTable) {
    let mut family = |name, about, figure: fn(CommandStats) -> f64| {
        let samples = commands.ids().filter_map(|id| {
            let stats = stats.per_command[id.index()];
            let labels = || format!("{{cmd=\"{}\"}}", commands[id].name);
            (stats != CommandStats::default()).then(|| (labels(), figure(stats)))
        });
        page.family(name, about, samples);
    };
    family("commands_total", "Calls of each command.", |stats| stats.calls as f64);
    family("commands_duration_seconds_total", "Total time spent in each command.", |stats| {
        stats.nanos as f64 / 1e9
    });
    family("commands_rejected_calls_total", "Calls rejected before they ran.", |stats| {
        stats.rejected as f64
    });
    family("commands_failed_calls_total", "Calls that ended in an error.", |stats| {
        stats.failed as f64
    });
    // A script can return any error code. Only those that look like a real one are exported.
    let codes = stats.error_codes.iter();
    let codes = codes.filter(|(code, _)| code.iter().all(u8::is_ascii_uppercase));
    let samples =
        codes.map(|(code, &count)| (format!("{{err=\"{}\"}}", code.escape_ascii()), count as f64));
    page.family("errors_total", "Error replies, by their code.", samples);
}

fn histograms(page: &mut Page, stats: &Stats, commands: &CommandTable) {
    page.heading("commands_latencies_usec", "histogram", "The latency of each command.");
    for id in commands.ids() {
        let Some(histogram) = stats.histogram(id) else { continue };
        let cmd = commands[id].name;
        let calls = histogram.calls();
        let steps = histogram.doublings().map(|(micros, calls)| (micros.to_string(), calls));
        // The last bucket also holds all longer calls.
        let mut steps: Vec<_> = steps.collect();
        steps.pop();
        for (bound, calls) in steps.into_iter().chain([("+Inf".into(), calls)]) {
            let labels = format!("{{cmd=\"{cmd}\",le=\"{bound}\"}}");
            page.sample("commands_latencies_usec_bucket", labels, calls);
        }
        let labels = format!("{{cmd=\"{cmd}\"}}");
        let nanos = stats.per_command[id.index()].nanos;
        page.sample("commands_latencies_usec_sum", &labels, nanos / 1000);
        page.sample("commands_latencies_usec_count", &labels, calls);
    }
}

fn slow_work(page: &mut Page, observers: &Observers) {
    let mut entries = observers.logs.entries(Measure::Micros);
    page.single("slowlog_length", "Entries in the slow log.", entries.len() as f64);
    if let Some(last) = entries.next() {
        page.single("slowlog_last_id", "The ID of the latest slow command.", last.id as f64);
        let about = "The duration of the latest slow command.";
        page.single("last_slow_execution_duration_seconds", about, last.amount as f64 / 1e6);
    }
    let spikes = observers.latency.iter().filter_map(|(event, history)| {
        let seconds = history.spikes.back()?.millis as f64 / 1000.0;
        Some((format!("{{event_name=\"{}\"}}", event.name()), seconds))
    });
    page.family("latency_spike_duration_seconds", "The latest spike of each event.", spikes);
}
