//! Assigning slots, and moving them.

use db::{DbIndex, HashSlot};

use super::{CHANGES, change, has_keys, is_recorded, machine, read_slot};
use crate::commands::prelude::*;
use crate::machine::cluster::requests::SlotChange;
use crate::machine::cluster::slots::SlotRange;
use crate::machine::cluster::view::{MYSELF, Member};

const SLOTS: &str = "slot [slot ...]";
const RANGES: &str = "start-slot end-slot [start-slot end-slot ...]";

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("cluster|addslots", -3, |session, args| assign(session, args, one_slot, Some(MYSELF)))
        .flags(CHANGES)
        .about("3.0.0", SLOTS, "Gives this node slots that have no owner."),
    session("cluster|addslotsrange", -4, |session, args| assign(session, args, read_range, Some(MYSELF)))
        .flags(CHANGES)
        .about("7.0.0", RANGES, "Gives this node ranges of slots that have no owner."),
    session("cluster|delslots", -3, |session, args| assign(session, args, one_slot, None))
        .flags(CHANGES)
        .about("3.0.0", SLOTS, "Makes this node forget who owns slots."),
    session("cluster|delslotsrange", -4, |session, args| assign(session, args, read_range, None))
        .flags(CHANGES)
        .about("7.0.0", RANGES, "Makes this node forget who owns ranges of slots."),
    session("cluster|flushslots", 2, flush)
        .flags(CHANGES)
        .about("3.0.0", "", "Makes a node without keys give up all its slots."),
    session("cluster|setslot", -4, set)
        .flags(CHANGES)
        .about(
            "3.0.0",
            "slot <IMPORTING node-id | MIGRATING node-id | NODE node-id | STABLE>",
            "Starts, ends or calls off the move of a slot.",
        ),
];

fn one_slot(args: &mut Args<'_>) -> Result<SlotRange, Error> {
    read_slot(args).map(|slot| SlotRange { first: slot, last: slot })
}

pub fn read_range(args: &mut Args<'_>) -> Result<SlotRange, Error> {
    if !args.len().is_multiple_of(2) {
        return Err(args.wrong_number());
    }
    match (read_slot(args)?, read_slot(args)?) {
        (first, last) if first <= last => Ok(SlotRange { first, last }),
        (first, last) => Err(Error::format(format_args!(
            "ERR start slot number {first} is greater than end slot number {last}"
        ))),
    }
}

/// The slots of all remaining arguments, once each has been found valid.
pub fn read_slots(
    mut args: Args<'_>,
    read: fn(&mut Args<'_>) -> Result<SlotRange, Error>,
) -> Result<impl Iterator<Item = HashSlot> + use<>, Error> {
    let ranges = std::iter::from_fn(|| (!args.is_empty()).then(|| read(&mut args)));
    let ranges: Vec<_> = ranges.collect::<Result<_, _>>()?;
    Ok(ranges.into_iter().flat_map(|it| it.first.through(it.last)))
}

fn assign(
    session: &mut Session<'_>,
    args: Args<'_>,
    read: fn(&mut Args<'_>) -> Result<SlotRange, Error>,
    owner: Option<Member>,
) -> Outcome {
    change(session.server, |cluster, context| {
        cluster.assign_slots(context, read_slots(args, read)?, owner)
    })?;
    session.ok()
}

fn flush(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let own: Vec<HashSlot> = machine(session.server)?.view().slots_of(MYSELF).collect();
    if has_keys(session) {
        return Err(Error::new("ERR DB must be empty to perform CLUSTER FLUSHSLOTS."));
    }
    change(session.server, |cluster, context| {
        cluster.assign_slots(context, own.into_iter(), None)
    })?;
    session.ok()
}

fn set(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    const INVALID: Error =
        Error::new("ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP");
    // Valkey sends it to its replicas too. Here they learn the outcome on the bus, as Redis's do.
    if is_recorded(session)? {
        return session.ok();
    }
    if !machine(session.server)?.view().myself().is_primary() {
        return Err(Error::new("ERR Please use SETSLOT only with masters."));
    }
    let slot = read_slot(&mut args)?;
    let action = match (&*args.keyword()?, args.len()) {
        (b"MIGRATING", 1) => SlotChange::Migrating(args.bytes()?),
        (b"IMPORTING", 1) => SlotChange::Importing(args.bytes()?),
        (b"NODE", 1) => SlotChange::Node(args.bytes()?),
        (b"STABLE", 0) => SlotChange::Stable,
        _ => return Err(INVALID),
    };
    let has_keys = session.server.keyspace.database(DbIndex::FIRST).slot_len(slot) > 0;
    change(session.server, |cluster, context| cluster.set_slot(context, slot, action, has_keys))?;
    session.ok()
}
