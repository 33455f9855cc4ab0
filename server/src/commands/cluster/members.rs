//! Joining and leaving a cluster, and a node's role and epoch in it.

use std::net::IpAddr;

use db::DbIndex;

use super::{CHANGES, change, has_keys, machine};
use crate::commands::prelude::*;
use crate::config::BUS_PORT_OFFSET;
use crate::machine::cluster::names::Endpoint;
use crate::machine::cluster::requests::{Reset, Urgency};
use crate::spec::tips::VARIES;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("cluster|meet", -4, meet)
        .flags(CHANGES)
        .about("3.0.0", "ip port [cluster-bus-port]", "Joins this node's cluster with another node's."),
    session("cluster|forget", 3, forget)
        .flags(CHANGES)
        .about("3.0.0", "node-id", "Removes a node from the cluster."),
    session("cluster|replicate", 3, replicate)
        .flags(CHANGES)
        .about("3.0.0", "node-id", "Makes this node a replica of a primary."),
    session("cluster|failover", -2, fail_over)
        .flags(CHANGES)
        .about("3.0.0", "[FORCE | TAKEOVER]", "Promotes this replica in place of its primary."),
    session("cluster|reset", -2, reset)
        .flags(&[Admin, NoScript, Stale])
        .about("3.0.0", "[HARD | SOFT]", "Makes this node an empty primary that knows no other."),
    session("cluster|bumpepoch", 2, bump_epoch)
        .flags(CHANGES)
        .tips(VARIES)
        .about("3.0.0", "", "Makes this node's config epoch the greatest, without a vote."),
    session("cluster|set-config-epoch", 3, set_config_epoch)
        .flags(CHANGES)
        .about("3.0.0", "config-epoch", "Sets the config epoch of a new node."),
    session("cluster|saveconfig", 2, save)
        .flags(CHANGES)
        .about("3.0.0", "", "Writes the cluster config file."),
];

/// The one option that a subcommand may have, among `choices`.
fn choice<T: Copy>(mut args: Args<'_>, default: T, choices: &[(&str, T)]) -> Result<T, Error> {
    match args.len() {
        0 => Ok(default),
        1 => {
            choices.iter().find(|(name, _)| args.eat(name)).map(|&(_, it)| it).ok_or(Error::SYNTAX)
        }
        _ => Err(args.wrong_subcommand()),
    }
}

fn meet(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    change(session.server, |cluster, context| {
        let (host, port, bus_port) = (args.bytes()?, args.bytes()?, args.optional());
        args.end().map_err(|_| args.wrong_subcommand())?;
        let number = |arg, what| integer(arg).map_err(|_| Error::quoting(what, arg, ""));
        let base = number(port, "ERR Invalid base port specified: ")?;
        let bus = bus_port.map(|it| number(it, "ERR Invalid bus port specified: ")).transpose()?;
        let ports = [base, bus.unwrap_or(base.saturating_add(BUS_PORT_OFFSET.into()))];
        let ip = str::from_utf8(host).ok().and_then(|it| it.parse::<IpAddr>().ok());
        let (Some(ip), [Ok(port @ 1..), Ok(bus_port @ 1..)]) = (ip, ports.map(u16::try_from))
        else {
            return Err(Error::quoting(
                "ERR Invalid node address specified: ",
                &[host, port].join(&b':'),
                "",
            ));
        };
        cluster.meet(context, Endpoint::new(ip.into(), [port, 0], bus_port, context.transport()));
        Ok(())
    })?;
    session.ok()
}

fn forget(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    change(session.server, |cluster, context| cluster.forget(context, args.bytes()?))?;
    session.ok()
}

fn replicate(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let has_keys = has_keys(session);
    change(session.server, |cluster, context| cluster.replicate(context, args.bytes()?, has_keys))?;
    session.ok()
}

fn fail_over(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let options = [("FORCE", Urgency::Force), ("TAKEOVER", Urgency::Takeover)];
    change(session.server, |cluster, context| {
        cluster.fail_over(context, choice(args, Urgency::Orderly, &options)?)
    })?;
    session.ok()
}

fn reset(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let is_primary = machine(session.server)?.view().myself().is_primary();
    let reset = choice(args, Reset::Soft, &[("SOFT", Reset::Soft), ("HARD", Reset::Hard)])?;
    if is_primary && has_keys(session) {
        return Err(Error::new(
            "ERR CLUSTER RESET can't be called with master nodes containing keys",
        ));
    }
    let outcome = change(session.server, |cluster, context| cluster.reset(context, reset));
    if has_keys(session) {
        let server = &mut *session.server;
        server.lazy_free.free(server.keyspace.flush(DbIndex::FIRST));
        // Else the AOF would bring the keys back.
        server.effects.rewrite(|argv| argv.push("FLUSHALL"));
        crate::persistence::save::after_flushall(server);
    }
    outcome.and_then(|()| session.ok())
}

fn bump_epoch(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let is_raised = change(session.server, |cluster, context| cluster.request_bump(context))?;
    let epoch = machine(session.server)?.view().myself().config_epoch;
    session.reply().status(format!("{} {epoch}", if is_raised { "BUMPED" } else { "STILL" }));
    Ok(())
}

fn set_config_epoch(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    change(session.server, |cluster, context| match args.integer()? {
        epoch @ ..0 => {
            Err(Error::format(format_args!("ERR Invalid config epoch specified: {epoch}")))
        }
        epoch => cluster.set_config_epoch(context, epoch as u64),
    })?;
    session.ok()
}

fn save(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    change(session.server, |cluster, _| {
        cluster.save_now();
        Ok(())
    })?;
    session.ok()
}
