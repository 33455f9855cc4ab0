//! Adding, removing, testing and listing the members of a set.

use db::{Class, Event};
use object::{Element, Set};

use crate::data::prelude::*;
use crate::data::scan::{self, ScanOptions, Scanned};
use crate::spec::tips;

const SADD: Event = Event::new(Class::Set, "sadd");
const SREM: Event = Event::new(Class::Set, "srem");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("sadd", -3, sadd)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Insert])])
        .about(
            "1.0.0",
            "key member [member ...]",
            "Adds members to a set, and returns how many are new.",
        ),
    data("srem", -3, srem)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Delete])])
        .about(
            "1.0.0",
            "key member [member ...]",
            "Removes members from a set, and returns how many existed.",
        ),
    data("smove", 4, smove)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Rw, Insert])])
        .about(
            "1.0.0",
            "source destination member",
            "Moves a member between two sets.",
        ),
    data("scard", 2, scard)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro])])
        .about("1.0.0", "key", "Returns a set's cardinality."),
    data("sismember", 3, sismember)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro])])
        .about("1.0.0", "key member", "Checks whether a member is in a set."),
    data("smismember", -3, smismember)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about(
            "6.2.0",
            "key member [member ...]",
            "Checks for each of several members whether it is in a set.",
        ),
    data("smembers", 2, smembers)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .tips(tips::UNORDERED)
        .about("1.0.0", "key", "Returns every member of a set."),
    data("sscan", -3, sscan)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .tips(tips::VARIES)
        .about(
            "2.8.0",
            "key cursor [MATCH pattern] [COUNT count]",
            "Iterates over a set's members with a cursor.",
        ),
];

fn sadd(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut guard = ctx.db.write_or_create::<Set>(args.bytes()?)?;
    let set = &mut *guard;
    let members = args.rest();
    set.reserve(&members[0], members.len(), ctx.thresholds);
    let added = members.iter().filter(|member| set.insert(member, ctx.thresholds)).count();
    guard.changed(SADD, added);
    ctx.reply.integer(added);
    Ok(())
}

fn srem(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut set = ctx.db.write_or_create::<Set>(args.bytes()?)?;
    let removed = args.rest().iter().filter(|member| set.remove(member)).count();
    set.changed(SREM, removed);
    ctx.reply.integer(removed);
    Ok(())
}

fn smove(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let source = args.bytes()?;
    let destination = args.bytes()?;
    let member = args.bytes()?;
    let found = ctx.db.write::<Set>(source)?.map(|set| set.contains(Element::Bytes(member)));
    if found.is_some() {
        // The destination's type is checked before the source loses anything.
        ctx.db.write::<Set>(destination)?;
    }
    if found == Some(true) && source != destination {
        let mut set = ctx.db.write_or_create::<Set>(source)?;
        set.remove(member);
        set.changed(SREM, 1);
        drop(set);
        let mut set = ctx.db.write_or_create::<Set>(destination)?;
        let is_new = set.insert(member, ctx.thresholds);
        set.changed(SADD, is_new.into());
    }
    ctx.reply.flag(found == Some(true));
    Ok(())
}

fn scard(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.integer(ctx.db.read::<Set>(args.bytes()?)?.map_or(0, |set| set.len()));
    Ok(())
}

fn sismember(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let set = ctx.db.read::<Set>(args.bytes()?)?;
    let member = Element::Bytes(args.bytes()?);
    ctx.reply.flag(set.is_some_and(|set| set.contains(member)));
    Ok(())
}

fn smismember(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let set = ctx.db.read::<Set>(args.bytes()?)?.unwrap_or_default();
    ctx.reply.array(args.len());
    args.rest().iter().for_each(|member| ctx.reply.flag(set.contains(Element::Bytes(member))));
    Ok(())
}

fn smembers(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let set = ctx.db.read::<Set>(args.bytes()?)?.unwrap_or_default();
    super::reply_set(ctx.reply, &set);
    Ok(())
}

fn sscan(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let cursor = scan::cursor(&mut args)?;
    let mut found = Vec::new();
    let mut next = 0;
    let set = ctx.db.read::<Set>(key)?;
    if let Some(set) = &set {
        let options = ScanOptions::parse(args, Scanned::Members)?;
        next = set.scan(cursor, options.count, |member| {
            found.extend(Some(member.text()).filter(|member| options.matches(member)));
        });
    }
    scan::reply_cursor(ctx.reply, next);
    ctx.reply.bulks(found);
    Ok(())
}
