//! Changing a list anywhere but at its ends.

use std::ops::ControlFlow;

use db::{Class, Event};
use object::{Element, End, List};

use super::{position, span};
use crate::data::prelude::*;

const LINSERT: Event = Event::new(Class::List, "linsert");
const LSET: Event = Event::new(Class::List, "lset");
const LREM: Event = Event::new(Class::List, "lrem");
const LTRIM: Event = Event::new(Class::List, "ltrim");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("linsert", 5, linsert)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Insert])])
        .about(
            "2.2.0",
            "key <BEFORE | AFTER> pivot element",
            "Inserts an element into a list, before or after a pivot.",
        ),
    data("lset", 4, lset)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Update])])
        .about("1.0.0", "key index element", "Sets the list element at an index."),
    data("lrem", 4, lrem)
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Delete])])
        .about(
            "1.0.0",
            "key count element",
            "Removes occurrences of an element: from the tail if the count is negative, all if it \
             is 0.",
        ),
    data("ltrim", 4, ltrim)
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Delete])])
        .about(
            "1.0.0",
            "key start stop",
            "Trims a list to an inclusive range of indexes.",
        ),
];

fn linsert(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    const NO_PIVOT: i64 = -1;
    let key = args.bytes()?;
    let side = match &*args.keyword()? {
        b"BEFORE" => End::Head,
        b"AFTER" => End::Tail,
        _ => return Err(Error::SYNTAX),
    };
    let pivot = Element::new(args.bytes()?);
    let element = args.bytes()?;
    let mut list = ctx.db.write_or_create::<List>(key)?;
    list.reserve(element, ctx.thresholds);
    let (mut index, mut is_found) = (0, false);
    list.read(End::Head, 0..usize::MAX, |held| {
        is_found = held == pivot;
        index += usize::from(!is_found);
        if is_found { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    if is_found {
        list.insert(index, side, element, ctx.thresholds);
        list.changed(LINSERT, 1);
        ctx.reply.integer(list.len());
    } else {
        ctx.reply.integer(if list.is_new() { 0 } else { NO_PIVOT });
    }
    Ok(())
}

fn lset(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut list = ctx.db.write::<List>(args.bytes()?)?.ok_or(Error::NO_SUCH_KEY)?;
    let index = args.integer()?;
    let element = args.bytes()?;
    list.reserve(element, ctx.thresholds);
    let index = position(index, list.len()).ok_or(Error::new("ERR index out of range"))?;
    list.replace(index, element, ctx.thresholds);
    list.changed(LSET, 1);
    ctx.reply.ok();
    Ok(())
}

fn lrem(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let (end, most) = match args.integer_in(-i64::MAX..=i64::MAX)? {
        0 => (End::Head, usize::MAX),
        count @ 1.. => (End::Head, count as usize),
        count => (End::Tail, count.unsigned_abs() as usize),
    };
    let mut list = ctx.db.write_or_create::<List>(key)?;
    let removed = list.remove(args.bytes()?, end, most, ctx.thresholds);
    list.changed(LREM, removed);
    ctx.reply.integer(removed);
    Ok(())
}

fn ltrim(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let start = args.integer()?;
    let stop = args.integer()?;
    if let Some(mut list) = ctx.db.write::<List>(key)? {
        let len = list.len();
        let kept = span(start, stop, list.len());
        list.count(len - kept.len());
        list.keep(kept, ctx.thresholds);
        // The event fires even if nothing was trimmed.
        list.announce(LTRIM);
    }
    ctx.reply.ok();
    Ok(())
}
