//! The commands that delete values or empty them.

use db::{Class, Event};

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
    let mut positions =
        Vec::from_iter(limits.matches(document, path)?.into_iter().map(|it| it.position));
    keep_outermost(&mut positions);
    ctx.reply.integer(positions.len());
    // A filter on a document that is a scalar selects the root too.
    if positions.first().is_some_and(|position| position.is_empty()) {
        place.remove(DELETED);
    } else if !positions.is_empty() {
        remove_all(document, positions);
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
            None => {}
        }
    }
    Ok(())
}

/// None of the positions is the root, or lies within another.
fn remove_all(document: &mut Document, positions: Vec<Box<Position>>) {
    let mut children = Vec::from_iter(positions.iter().filter_map(|it| it.split_last()));
    // From the end backwards, so that no removal moves what is still to go.
    children.sort_unstable_by(|a, b| (b.1, b.0).cmp(&(a.1, a.0)));
    for siblings in children.chunk_by(|a, b| a.1 == b.1) {
        let parent = siblings[0].1;
        let Json::Object(object) = document.view().at(parent) else {
            for run in siblings.chunk_by(|a, b| *a.0 == b.0 + 1) {
                document.edit(parent, Edit::Splice(*run[run.len() - 1].0..run[0].0 + 1, &[]));
            }
            continue;
        };
        // The last member takes the place of each, so the order shows. RedisJSON goes by name.
        let names = siblings.iter().filter_map(|(index, _)| Some(object.get(**index)?.0.to_vec()));
        let mut names = Vec::from_iter(names);
        names.sort_unstable();
        for name in names {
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
    let mut positions =
        Vec::from_iter(limits.targets(document, path, has_contents)?.into_iter().flatten());
    keep_outermost(&mut positions);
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
