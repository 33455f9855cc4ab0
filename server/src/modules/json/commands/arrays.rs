//! The commands that change arrays.

use resp::Argv;

use super::disputes::{Agreement, Paths, overlap};
use super::get::Format;
use super::{Limits, NO_KEY, Target, change_each, event, next_integer, next_path, next_text};
use super::{no_such_path, open, optional_path, reply_each, reply_numbers, report};
use crate::data::prelude::*;
use crate::modules::json::path::{PathText, from_start};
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

/// Whether a change gives the items of an array other indexes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Items {
    Stay,
    Move,
}

/// The targets, and how to propagate their change. RedisJSON changes the outer of two arrays first,
/// and then looks for the inner where that was.
fn arrays(
    document: &Document,
    path: PathText<'_>,
    limits: Limits,
    items: Items,
) -> Result<(Vec<Target>, Paths), Error> {
    let selection = limits.targets(document, path, |value| matches!(value, Json::Array(_)))?;
    let is_disputed =
        items == Items::Move && overlap(selection.found.iter().flatten().map(|it| &**it));
    let agreement = Agreement::of(&selection).unless(is_disputed);
    let paths = agreement.settle(limits, document.view(), &selection.found)?;
    Ok((selection.found, paths))
}

fn len_at(document: &Document, position: &Position) -> usize {
    if let Json::Array(array) = document.view().at(position) { array.len() } else { 0 }
}

/// The remaining arguments, of which there must be one.
fn values(args: &mut Args<'_>, limits: Limits) -> Result<Vec<Node>, Error> {
    (0..args.len().max(1)).map(|_| limits.parse(next_text(args)?, "")).collect()
}

fn append(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (_key, path) = (args.bytes()?, next_path(&mut args)?);
    let values = values(&mut args, Limits::of(ctx))?;
    let lengths = add(ctx, (args.argv(), path), None, &values, "json.arrappend")?;
    reply_numbers(ctx.reply, path, lengths, || no_such_path(path.0, NOT_AN_ARRAY))
}

fn insert(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (_key, path, index) = (args.bytes()?, next_path(&mut args)?, next_integer(&mut args)?);
    let values = values(&mut args, Limits::of(ctx))?;
    let lengths = add(ctx, (args.argv(), path), Some(index), &values, "json.arrinsert")?;
    reply_numbers(ctx.reply, path, lengths, || no_such_path(&path.in_full(), NOT_AN_ARRAY))
}

/// Inserts before `index`, or else at the end. Returns the new lengths.
fn add(
    ctx: &mut Context<'_>,
    (argv, path): (Argv<'_>, PathText<'_>),
    index: Option<i64>,
    values: &[Node],
    name: &'static str,
) -> Result<Vec<Option<usize>>, Error> {
    let limits = Limits::of(ctx);
    let mut place = ctx.db.place(&argv[1]);
    let document = open(&mut place)?.ok_or(NO_KEY)?;
    let (targets, paths) =
        arrays(document, path, limits, index.map_or(Items::Stay, |_| Items::Move))?;
    limits.check_growth(targets.iter().flatten().map(|position| position.len() + 1), values)?;
    let start = |len| index.map_or(len as i64, |it| if it < 0 { it + len as i64 } else { it });
    let is_outside = |len| !(0..=len as i64).contains(&start(len));
    if index.is_some() && targets.iter().flatten().any(|it| is_outside(len_at(document, it))) {
        return Err(Error::new("ERR index out of bounds"));
    }
    let mut is_first = true;
    let lengths = change_each(&targets, |position| {
        let len = len_at(document, position);
        let start = start(len) as usize;
        let own = (!std::mem::take(&mut is_first))
            .then(|| Vec::from_iter(values.iter().map(Node::duplicate)));
        document.edit(position, Edit::Splice(start..start, own.as_deref().unwrap_or(values)));
        len + values.len()
    });
    paths.propagate(ctx.effects, argv);
    report(&mut place, event(name), &lengths);
    Ok(lengths)
}

/// An index outside the array stands for its nearest end.
fn pop(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, limits) = (args.bytes()?, Limits::of(ctx));
    let mut format = Format::Text;
    let has_format = args.len() > 1 && args.eat("FORMAT");
    if has_format {
        format = Format::named(next_text(&mut args)?.as_bytes(), "STRINGS")?;
        Format::check_protocol(ctx.reply)?;
    }
    let path = optional_path(&mut args)?;
    // RedisJSON takes the last item for an index that is no number, and so must a replay.
    let index = match args.is_empty() {
        true => -1,
        false => next_integer(&mut args)
            .or_else(|error| limits.is_replay().then_some(-1).ok_or(error))?,
    };
    if format != Format::Text && path.is_legacy() {
        return Err(Error::new("Legacy paths are supported only with FORMAT STRINGS"));
    }
    let mut place = ctx.db.place(key);
    let document = open(&mut place)?.ok_or(NO_KEY)?;
    let (targets, paths) = arrays(document, path, limits, Items::Move)?;
    let popped = change_each(&targets, |position| {
        let Json::Array(array) = document.view().at(position) else { return None };
        let len = array.len();
        let index = from_start(index, || len).min(len.checked_sub(1)?);
        let item = array.copy_of(index)?;
        document.edit(position, Edit::Splice(index..index + 1, &[]));
        Some(item)
    });
    let last = popped.iter().rposition(Option::is_some);
    let popped = Vec::from_iter(popped.into_iter().map(Option::flatten));
    report(&mut place, event("json.arrpop"), &popped);
    // Whoever replays it speaks RESP2, which has no formats.
    if has_format || !paths.is_empty() {
        for path in paths.or(path.0.as_bytes()) {
            ctx.effects
                .rewrite(|argv| argv.push("JSON.ARRPOP").push(key).push(path).push_integer(index));
        }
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
    let (targets, paths) = arrays(document, path, limits, Items::Move)?;
    paths.propagate(ctx.effects, args.argv());
    let lengths = change_each(&targets, |position| {
        let len = len_at(document, position);
        let start = from_start(first, || len).min(len);
        // An index before the start stands for the first item, also as the end of the range.
        let end = (from_start(last, || len) + 1).clamp(start, len);
        document.edit(position, Edit::Splice(end..len, &[]));
        document.edit(position, Edit::Splice(0..start, &[]));
        end - start
    });
    report(&mut place, event("json.arrtrim"), &lengths);
    reply_numbers(ctx.reply, path, lengths, || no_such_path(&path.in_full(), NOT_AN_ARRAY))
}
