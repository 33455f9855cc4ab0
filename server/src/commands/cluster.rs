//! The commands of cluster mode, which this server does not have. Clients probe with them.

use super::prelude::*;
use crate::client::Redirects;
use crate::spec::Flag;
use crate::spec::tips::VARIES;

pub const FAMILY: Family =
    Family { group: Group::Cluster, category: None, commands: &[COMMANDS, SUBCOMMANDS] };

const DISABLED: Error = Error::new("ERR This instance has cluster support disabled");
const SUMMARY: &str = "Answers that cluster support is disabled.";

const fn row(
    name: &'static str,
    arity: i32,
    flags: &[Flag],
    since: &'static str,
    syntax: &'static str,
) -> Row {
    data(name, arity, disabled).flags(flags).about(since, syntax, SUMMARY)
}

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    container("cluster").about("3.0.0", "", SUMMARY),
    row("asking", 1, &[Fast], "3.0.0", "").acl(&[Category::Connection]),
    row("trimslots", -5, &[Write], "8.4.0", "RANGES numranges start-slot end-slot [start-slot end-slot ...]")
        .acl(&[Category::Keyspace, Category::Dangerous]),
    session("readonly", 1, |session, _| set_redirects(session, Redirects::Writes))
        .flags(&[Loading, Stale, Fast])
        .acl(&[Category::Connection])
        .about("3.0.0", "", "After CLIENT CAPA REDIRECT, lets the connection read from a replica."),
    session("readwrite", 1, |session, _| set_redirects(session, Redirects::ReadsAndWrites))
        .flags(&[Loading, Stale, Fast])
        .acl(&[Category::Connection])
        .about("3.0.0", "", "Undoes READONLY."),
];

const ALWAYS: &[Flag] = &[Loading, Stale];
const ASKS: &[Flag] = &[Stale];
const INSPECTS: &[Flag] = &[Admin, Stale];
const CHANGES: &[Flag] = &[Admin, Stale, NoAsyncLoading];

const SLOTS: &str = "slot [slot ...]";
const RANGES: &str = "start-slot end-slot [start-slot end-slot ...]";
const SLOT_STATE: &str = "slot <IMPORTING node-id | MIGRATING node-id | NODE node-id | STABLE>";
const SLOT_FILTER: &str =
    "<SLOTSRANGE start-slot end-slot | ORDERBY metric [LIMIT limit] [ASC | DESC]>";

/// They have rows so that access rules can name them, and errors are those of Redis.
const SUBCOMMANDS: &[Row] = &[
    row("cluster|addslots", -3, CHANGES, "3.0.0", SLOTS),
    row("cluster|addslotsrange", -4, CHANGES, "7.0.0", RANGES),
    row("cluster|bumpepoch", 2, CHANGES, "3.0.0", "").tips(VARIES),
    row("cluster|count-failure-reports", 3, INSPECTS, "3.0.0", "node-id").tips(VARIES),
    row("cluster|countkeysinslot", 3, ASKS, "3.0.0", "slot"),
    row("cluster|delslots", -3, CHANGES, "3.0.0", SLOTS),
    row("cluster|delslotsrange", -4, CHANGES, "7.0.0", RANGES),
    row("cluster|failover", -2, CHANGES, "3.0.0", "[FORCE | TAKEOVER]"),
    row("cluster|flushslots", 2, CHANGES, "3.0.0", ""),
    row("cluster|forget", 3, CHANGES, "3.0.0", "node-id"),
    row("cluster|getkeysinslot", 4, ASKS, "3.0.0", "slot count").tips(VARIES),
    row("cluster|help", 2, ALWAYS, "5.0.0", ""),
    row("cluster|info", 2, ASKS, "3.0.0", "").tips(VARIES),
    row("cluster|keyslot", 3, ASKS, "3.0.0", "key"),
    row("cluster|links", 2, ASKS, "7.0.0", "").tips(VARIES),
    row("cluster|meet", -4, CHANGES, "3.0.0", "ip port [cluster-bus-port]"),
    row("cluster|migration", -4, CHANGES, "8.4.0", "subcommand argument [argument ...]"),
    row("cluster|myid", 2, ASKS, "3.0.0", ""),
    row("cluster|myshardid", 2, ASKS, "7.2.0", "").tips(VARIES),
    row("cluster|nodes", 2, ASKS, "3.0.0", "").tips(VARIES),
    row("cluster|replicas", 3, INSPECTS, "5.0.0", "node-id").tips(VARIES),
    row("cluster|replicate", 3, CHANGES, "3.0.0", "node-id"),
    row("cluster|reset", -2, &[Admin, NoScript, Stale], "3.0.0", "[HARD | SOFT]"),
    row("cluster|saveconfig", 2, CHANGES, "3.0.0", ""),
    row("cluster|set-config-epoch", 3, CHANGES, "3.0.0", "config-epoch"),
    row("cluster|setslot", -4, CHANGES, "3.0.0", SLOT_STATE),
    row("cluster|shards", 2, ALWAYS, "7.0.0", "").tips(VARIES),
    row("cluster|slaves", 3, INSPECTS, "3.0.0", "node-id").flags(&[Deprecated]).tips(VARIES),
    row("cluster|slot-stats", -4, ALWAYS, "8.2.0", SLOT_FILTER)
        .tips(&["nondeterministic_output", "request_policy:all_shards"]),
    row("cluster|slots", 2, ALWAYS, "3.0.0", "").flags(&[Deprecated]).tips(VARIES),
    row("cluster|syncslots", -3, CHANGES, "8.4.0", "subcommand [argument ...]").tips(VARIES),
];

fn disabled(_: &mut Context<'_>, _: Args<'_>) -> Outcome {
    Err(DISABLED)
}

/// Only a client that has announced Valkey's capability gets other than Redis's error.
fn set_redirects(session: &mut Session<'_>, redirects: Redirects) -> Outcome {
    if session.caller().redirects == Redirects::Never {
        return Err(DISABLED);
    }
    session.caller().redirects = redirects;
    session.ok()
}
