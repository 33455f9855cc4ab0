//! The commands that delete values or empty them.

use db::{Class, Event};

use super::disputes::{Agreement, look_nested};
use super::{Limits, NO_KEY, event, keep_outermost, open, optional_path};
use crate::data::prelude::*;
use crate::effects::Removal;
use crate::modules::json::text;
use crate::modules::json::tree::{Document, Edit, Json, Node, Number, Position};

const DELETED: Event = event("json.del");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("json.del", -2, delete)
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Delete])])
        .about("8.0.0", "key [path]", "Deletes the values at a path, and returns their number."),
    data("json.forget", -2, delete)
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Delete])])
        .about("8.0.0", "key [path]", "Does what JSON.DEL does."),
    data("json.clear", -2, clear)
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Delete])])
        .about(
            "8.0.0",
            "key [path]",
            "Empties the arrays and objects at a path, and sets its numbers to 0.",
        ),
];

fn delete(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, path, limits) = (args.bytes()?, optional_path(&mut args)?, Limits::of(ctx));
    let mut place = ctx.db.place(key);
    let Some(document) = open(&mut place)? else {
        ctx.reply.integer(0);
        return Ok(());
    };
    let selection = limits.matches(document, path)?;
    let agreement = Agreement::of(&selection);
    let mut positions = Vec::from_iter(selection.found.into_iter().map(|it| it.position));
    positions.sort_unstable();
    // RedisJSON deletes at an index as often as the path selects that.
    let has_repeats = positions.windows(2).any(|pair| pair[0] == pair[1]);
    keep_outermost(&mut positions);
    let agreement = agreement.unless(has_repeats || look_nested(document.view(), &positions));
    agreement.check(limits)?;
    ctx.reply.integer(positions.len());
    // A filter on a document that is a scalar selects the root too.
    if positions.first().is_some_and(|position| position.is_empty()) {
        place.remove(DELETED);
    } else if !positions.is_empty() {
        sort_for_removal(document.view(), &mut positions);
        let paths = agreement.paths(document.view(), positions.iter().map(|it| &**it));
        remove_all(document, &positions);
        let emptied =
            document.view().children().next().is_none().then(|| text::compact(document.view()));
        place.changed(DELETED, 1);
        // Servers differ in what becomes of an emptied document, so that is propagated outright.
        match emptied {
            Some(_) if ctx.config.modules.removes_empty_documents => {
                place.remove(Event::new(Class::Silent, DELETED.name));
                ctx.effects.rewrite_as_removal(key, Removal::Implied);
            }
            Some(empty) => {
                ctx.effects.rewrite(|argv| argv.push("JSON.SET").push(key).push("$").push(empty))
            }
            None => paths.propagate(ctx.effects, args.argv()),
        }
    }
    Ok(())
}

fn parent_of(position: &Position) -> &Position {
    &position[..position.len() - 1]
}

/// Puts them from the end backwards, so that no removal moves what is still to go. In an object the
/// last member takes the place of each, so the order shows, and RedisJSON goes by name.
///
/// None of the positions is the root, or lies within another.
fn sort_for_removal(root: Json<'_>, positions: &mut [Box<Position>]) {
    positions.sort_unstable_by(|a, b| (parent_of(b), b).cmp(&(parent_of(a), a)));
    for siblings in positions.chunk_by_mut(|a, b| parent_of(a) == parent_of(b)) {
        if let Json::Object(object) = root.at(parent_of(&siblings[0])) {
            siblings.sort_by_cached_key(|it| object.get(it[it.len() - 1]).map(|(name, _)| name));
        }
    }
}

/// The positions come from [`sort_for_removal`].
fn remove_all(document: &mut Document, positions: &[Box<Position>]) {
    for siblings in positions.chunk_by(|a, b| parent_of(a) == parent_of(b)) {
        let parent = parent_of(&siblings[0]);
        let indexes = Vec::from_iter(siblings.iter().map(|it| it[parent.len()]));
        let Json::Object(object) = document.view().at(parent) else {
            for run in indexes.chunk_by(|&a, &b| a == b + 1) {
                document.edit(parent, Edit::Splice(run[run.len() - 1]..run[0] + 1, &[]));
            }
            continue;
        };
        let names = indexes.iter().filter_map(|&index| Some(object.get(index)?.0.to_vec()));
        for name in Vec::from_iter(names) {
            if let Json::Object(object) = document.view().at(parent)
                && let Some((index, _)) = object.find(&name)
            {
                document.edit(parent, Edit::Remove(index));
            }
        }
    }
}

fn clear(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, path, limits) = (args.bytes()?, optional_path(&mut args)?, Limits::of(ctx));
    let mut place = ctx.db.place(key);
    let document = open(&mut place)?.ok_or(NO_KEY)?;
    let has_contents = |value: &Json<'_>| match value {
        Json::Number(number) => number.as_float() != 0.0,
        _ => value.children().next().is_some(),
    };
    let selection = limits.targets(document, path, has_contents)?;
    let agreement = Agreement::of(&selection);
    let mut positions = Vec::from_iter(selection.found.into_iter().flatten());
    agreement.check(limits)?;
    keep_outermost(&mut positions);
    let paths = agreement.paths(document.view(), positions.iter().map(|it| &**it));
    paths.propagate(ctx.effects, args.argv());
    if positions.first().is_some_and(|position| position.is_empty()) {
        // This leaves a big document to lazy free.
        let empty = Document::new(cleared(document.view()));
        place.set_body(empty);
    } else {
        for position in &positions {
            document.edit(position, Edit::Replace(cleared(document.view().at(position))));
        }
    }
    if !positions.is_empty() {
        place.changed(event("json.clear"), 1);
    }
    ctx.reply.integer(positions.len());
    Ok(())
}

fn cleared(value: Json<'_>) -> Node {
    match value {
        Json::Array(_) => Node::EMPTY_ARRAY,
        Json::Object(_) => Node::EMPTY_OBJECT,
        _ => Node::number(Number::Integer(0)),
    }
}
