//! `CLUSTER SLOT-STATS`: the keys and the work of the slots that this node's shard has.

use std::cmp::Reverse;

use db::{DbIndex, HashSlot};

use super::{ALWAYS, machine, read_slot};
use crate::commands::prelude::*;
use crate::config::SlotMeasures;
use crate::server::Server;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("cluster|slot-stats", -4, slot_stats)
        .flags(ALWAYS)
        .tips(&["nondeterministic_output", "request_policy:all_shards"])
        .about(
            "8.2.0",
            "<SLOTSRANGE start-slot end-slot | ORDERBY metric [LIMIT limit] [ASC | DESC]>",
            "Returns the keys, CPU time and traffic of this shard's slots.",
        ),
];

/// Its name, the setting that it needs, and its value.
type Metric = (&'static str, SlotMeasures, fn(&Server, HashSlot) -> u64);

const METRICS: [Metric; 4] = [
    ("key-count", SlotMeasures::empty(), |it, slot| {
        it.keyspace.database(DbIndex::FIRST).slot_len(slot) as u64
    }),
    ("cpu-usec", SlotMeasures::CPU, |it, slot| it.observers.slots.of(slot).nanos / 1000),
    ("network-bytes-in", SlotMeasures::NET, |it, slot| it.observers.slots.of(slot).bytes_in),
    ("network-bytes-out", SlotMeasures::NET, |it, slot| it.observers.slots.of(slot).bytes_out),
];

fn slot_stats(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let server = &*session.server;
    let mut slots = Vec::from_iter(machine(server)?.view().served().iter());
    let metrics =
        Vec::from_iter(METRICS.iter().filter(|it| server.config.cluster.slot_stats.contains(it.1)));
    if args.len() == 3 && args.eat("SLOTSRANGE") {
        let (first, last) = (read_slot(&mut args)?, read_slot(&mut args)?);
        if first > last {
            return Err(Error::format(format_args!(
                "ERR Start slot number {first} is greater than end slot number {last}"
            )));
        }
        slots.retain(|slot| (first..=last).contains(slot));
    } else if args.eat("ORDERBY") {
        let metric = metrics.iter().find(|it| args.eat(it.0));
        let (_, _, measure) =
            metric.ok_or(Error::new("ERR Unrecognized sort metric for ORDERBY."))?;
        let (limit, is_ascending) = read_order(args)?;
        match is_ascending {
            true => slots.sort_by_cached_key(|&slot| measure(server, slot)),
            false => slots.sort_by_cached_key(|&slot| Reverse(measure(server, slot))),
        }
        slots.truncate(limit);
    } else {
        return Err(args.wrong_subcommand());
    }
    let values =
        slots.iter().flat_map(|&slot| metrics.iter().map(move |it| (it.0, it.2(server, slot))));
    let values = Vec::from_iter(values);
    let reply = session.reply();
    reply.array(slots.len());
    for (slot, values) in slots.iter().zip(values.chunks(metrics.len())) {
        reply.array(2);
        reply.integer(slot.number());
        reply.map(values.len());
        values.iter().for_each(|&(name, value)| reply.field(name).integer(value));
    }
    Ok(())
}

/// Returns the limit, and whether the order is ascending.
fn read_order(mut args: Args<'_>) -> Result<(usize, bool), Error> {
    const BAD_LIMIT: Error =
        Error::new("ERR Limit has to lie in between 1 and 16384 (maximum number of slots).");
    let (mut limit, mut is_ascending) = (None, None);
    while let Some(option) = args.option() {
        let is_repeated = match &*option {
            b"LIMIT" if !args.is_empty() => limit
                .replace(args.integer_or(1..=HashSlot::COUNT as i64, BAD_LIMIT)? as usize)
                .is_some(),
            b"ASC" => is_ascending.replace(true).is_some(),
            b"DESC" => is_ascending.replace(false).is_some(),
            _ => return Err(Error::SYNTAX),
        };
        if is_repeated {
            return Err(Error::new("ERR Multiple filters of the same type are disallowed."));
        }
    }
    Ok((limit.unwrap_or(16), is_ascending.unwrap_or(false)))
}
