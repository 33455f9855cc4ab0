//! Atomic slot migration. This server takes no part in one, but it can be the replica of a Redis that
//! does, or load its AOF.

use db::DbIndex;

use super::slots::{read_range, read_slots};
use super::{CHANGES, is_recorded, machine};
use crate::cluster::delete_some;
use crate::commands::prelude::*;
use crate::spec::tips::VARIES;

const NOT_SUPPORTED: Error = Error::new(
    "ERR Atomic slot migration is not supported by this server. Move slots with CLUSTER SETSLOT and \
     MIGRATE, as redis-cli --cluster reshard does",
);
const REFUSED: &str = "Is refused: atomic slot migration is not supported.";

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("trimslots", -5, trim)
        .flags(&[Write])
        .acl(&[Category::Keyspace, Category::Dangerous])
        .about(
            "8.4.0",
            "RANGES numranges start-slot end-slot [start-slot end-slot ...]",
            "Deletes the keys of slots that have left. Only a primary or an AOF may send it.",
        ),
    session("cluster|migration", -4, refuse)
        .flags(CHANGES)
        .about("8.4.0", "subcommand argument [argument ...]", REFUSED),
    session("cluster|syncslots", -3, sync)
        .flags(CHANGES)
        .tips(VARIES)
        .about("8.4.0", "subcommand [argument ...]", REFUSED),
];

fn refuse(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    machine(session.server).and(Err(NOT_SUPPORTED))
}

/// With `CONF`, a primary tells its replicas how its migration stands. The keys come as commands.
fn sync(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if is_recorded(session)? && args.eat("CONF") { session.ok() } else { Err(NOT_SUPPORTED) }
}

fn trim(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if !is_recorded(session)? {
        return Err(NOT_SUPPORTED);
    }
    if !args.eat("RANGES") || usize::try_from(args.integer()?) != Ok(args.len() / 2) {
        return Err(Error::SYNTAX);
    }
    for slot in read_slots(args, read_range)? {
        while session.server.keyspace.database(DbIndex::FIRST).slot_len(slot) > 0 {
            delete_some(&mut session.server.keyspace, slot, |_| {});
        }
    }
    session.ok()
}
