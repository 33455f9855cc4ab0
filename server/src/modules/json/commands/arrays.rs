//! The commands that change arrays.

use super::get::Format;
use super::{Limits, NO_KEY, Target, change_each, event, next_integer, next_path, next_text};
use super::{no_such_path, open, optional_path, reply_each, reply_numbers, report};
use crate::data::prelude::*;
use crate::modules::json::path::PathText;
use crate::modules::json::text::Style;
use crate::modules::json::tree::{Document, Edit, Json, Node, Position};

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("json.arrappend", -4, append)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Insert])])
        .about("8.0.0", "key path value [value ...]", "Appends values to the arrays at a path."),
    data("json.arrinsert", -4, insert)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Insert])])
        .about(
            "8.0.0",
            "key path index value [value ...]",
            "Inserts values before an index of the arrays at a path.",
        ),
    data("json.arrpop", -2, pop)
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Access, Delete])])
        .about(
            "8.0.0",
            "key [path [index]]",
            "Removes and returns an item of the arrays at a path, by default the last.",
        ),
    data("json.arrtrim", -4, trim)
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Delete])])
        .about("8.0.0", "key path start stop", "Cuts the arrays at a path down to a range."),
];

const NOT_AN_ARRAY: &str = " or not an array";

fn arrays(document: &Document, path: PathText<'_>, limits: Limits) -> Result<Vec<Target>, Error> {
    limits.targets(document, path, |value| matches!(value, Json::Array(_)))
}

fn len_at(document: &Document, position: &Position) -> usize {
    if let Json::Array(array) = document.view().at(position) { array.len() } else { 0 }
}

/// An index from the start, which may be outside the array.
fn from_start(index: i64, len: usize) -> i64 {
    if index < 0 { index + len as i64 } else { index }
}

/// The remaining arguments, of which there must be one.
fn values(args: &mut Args<'_>, limits: Limits) -> Result<Vec<Node>, Error> {
    (0..args.len().max(1)).map(|_| limits.parse(next_text(args)?, "")).collect()
}

fn append(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, path) = (args.bytes()?, next_path(&mut args)?);
    let values = values(&mut args, Limits::of(ctx))?;
    let lengths = add(ctx, (key, path), None, &values, "json.arrappend")?;
    reply_numbers(ctx.reply, path, lengths, || no_such_path(path.0, NOT_AN_ARRAY))
}

fn insert(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, path, index) = (args.bytes()?, next_path(&mut args)?, next_integer(&mut args)?);
    let values = values(&mut args, Limits::of(ctx))?;
    let lengths = add(ctx, (key, path), Some(index), &values, "json.arrinsert")?;
    reply_numbers(ctx.reply, path, lengths, || no_such_path(&path.in_full(), NOT_AN_ARRAY))
}

/// Inserts before `index`, or else at the end. Returns the new lengths.
fn add(
    ctx: &mut Context<'_>,
    (key, path): (&[u8], PathText<'_>),
    index: Option<i64>,
    values: &[Node],
    name: &'static str,
) -> Result<Vec<Option<usize>>, Error> {
    let limits = Limits::of(ctx);
    let mut place = ctx.db.place(key);
    let document = open(&mut place)?.ok_or(NO_KEY)?;
    let targets = arrays(document, path, limits)?;
    limits.check_growth(targets.iter().flatten().map(|position| position.len() + 1), values)?;
    let start = |len| index.map_or(len as i64, |index| from_start(index, len));
    let is_outside = |len| !(0..=len as i64).contains(&start(len));
    if index.is_some() && targets.iter().flatten().any(|it| is_outside(len_at(document, it))) {
        return Err(Error::new("ERR index out of bounds"));
    }
    let lengths = change_each(&targets, |position| {
        let len = len_at(document, position);
        let start = start(len) as usize;
        document.edit(position, Edit::Splice(start..start, values));
        len + values.len()
    });
    report(&mut place, event(name), &lengths);
    Ok(lengths)
}

/// An index outside the array stands for its nearest end.
fn pop(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, limits) = (args.bytes()?, Limits::of(ctx));
    let mut format = Format::Text;
    if args.len() > 1 && args.eat("FORMAT") {
        format = Format::named(next_text(&mut args)?.as_bytes(), "STRINGS")?;
        Format::check_protocol(ctx.reply)?;
    }
    let path = optional_path(&mut args)?;
    // RedisJSON takes the last item for an index that is no number, and so must a replay.
    let index = match args.is_empty() {
        true => -1,
        false => {
            next_integer(&mut args).or_else(|error| limits.is_replay.then_some(-1).ok_or(error))?
        }
    };
    if format != Format::Text && path.is_legacy() {
        return Err(Error::new("Legacy paths are supported only with FORMAT STRINGS"));
    }
    let mut place = ctx.db.place(key);
    let document = open(&mut place)?.ok_or(NO_KEY)?;
    let targets = arrays(document, path, limits)?;
    let popped = change_each(&targets, |position| {
        let Json::Array(array) = document.view().at(position) else { return None };
        let len = array.len();
        let index = from_start(index, len).clamp(0, len.checked_sub(1)? as i64) as usize;
        let item = array.copy_of(index)?;
        document.edit(position, Edit::Splice(index..index + 1, &[]));
        Some(item)
    });
    let last = popped.iter().rposition(Option::is_some);
    let popped = Vec::from_iter(popped.into_iter().map(Option::flatten));
    report(&mut place, event("json.arrpop"), &popped);
    if args.argv().len() > 3 && args.argv()[2].eq_ignore_ascii_case(b"FORMAT") {
        // Whoever replays it speaks RESP2.
        ctx.effects
            .rewrite(|argv| argv.push("JSON.ARRPOP").push(key).push(path.0).push_integer(index));
    }
    let write =
        |reply: &mut _, item: &Node| format.reply(reply, item.view(), Style::default(), usize::MAX);
    if !path.is_legacy() {
        return reply_each(ctx.reply, popped.iter().map(Option::as_ref), write);
    }
    match &popped[last.ok_or_else(|| no_such_path(&path.in_full(), NOT_AN_ARRAY))?] {
        Some(item) => write(ctx.reply, item)?,
        None => ctx.reply.null(),
    }
    Ok(())
}

fn trim(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, path, limits) = (args.bytes()?, next_path(&mut args)?, Limits::of(ctx));
    let (first, last) = (next_integer(&mut args)?, next_integer(&mut args)?);
    let mut place = ctx.db.place(key);
    let document = open(&mut place)?.ok_or(NO_KEY)?;
    let lengths = change_each(&arrays(document, path, limits)?, |position| {
        let len = len_at(document, position);
        let start = (from_start(first, len).max(0) as usize).min(len);
        // An index before the start stands for the first item, also as the end of the range.
        let end = (from_start(last, len).max(0) as usize + 1).clamp(start, len);
        document.edit(position, Edit::Splice(end..len, &[]));
        document.edit(position, Edit::Splice(0..start, &[]));
        end - start
    });
    report(&mut place, event("json.arrtrim"), &lengths);
    reply_numbers(ctx.reply, path, lengths, || no_such_path(&path.in_full(), NOT_AN_ARRAY))
}
