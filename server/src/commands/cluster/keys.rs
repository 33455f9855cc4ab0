//! The keys of a slot.

use db::HashSlot;

use super::{ASKS, DISABLED};
use crate::commands::prelude::*;
use crate::spec::tips::VARIES;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("cluster|keyslot", 3, key_slot)
        .flags(ASKS)
        .about("3.0.0", "key", "Returns a key's hash slot."),
    data("cluster|countkeysinslot", 3, count_keys)
        .flags(ASKS)
        .about("3.0.0", "slot", "Returns the number of this node's keys in a slot."),
    data("cluster|getkeysinslot", 4, get_keys)
        .flags(ASKS)
        .tips(VARIES)
        .about("3.0.0", "slot count", "Returns some of this node's keys in a slot."),
];

fn require_cluster(ctx: &Context<'_>) -> Outcome {
    ctx.db.database().has_slots().then_some(()).ok_or(DISABLED)
}

fn key_slot(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    require_cluster(ctx)?;
    ctx.reply.integer(HashSlot::of(args.bytes()?).number());
    Ok(())
}

fn count_keys(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    require_cluster(ctx)?;
    let slot = HashSlot::new(args.integer()?).ok_or(Error::new("ERR Invalid slot"))?;
    ctx.reply.integer(ctx.db.database().slot_len(slot));
    Ok(())
}

fn get_keys(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    require_cluster(ctx)?;
    let (slot, count) = HashSlot::new(args.integer()?)
        .zip(usize::try_from(args.integer()?).ok())
        .ok_or(Error::new("ERR Invalid slot or number of keys"))?;
    ctx.reply.bulks(ctx.db.database().slot_keys(slot, count));
    Ok(())
}
