//! The commands that put values at paths: `JSON.SET`, `JSON.MSET` and `JSON.MERGE`.

use std::collections::HashMap;

use db::{Event, Place};

use super::disputes::{Agreement, Paths, overlap};
use super::{Limits, event, keep_outermost, next_path, next_text, open};
use crate::data::prelude::*;
use crate::modules::json::path::{Ending, PathText};
use crate::modules::json::tree::{Document, Edit, Json, Node, Position};

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("json.set", -4, set)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Update])])
        .about("8.0.0", "key path value [NX | XX]", "Sets the JSON values at a path."),
    data("json.mset", -4, set_many)
        .flags(&[Write, DenyOom])
        .keys(&[keys(1, -1, 3, &[Rw, Update])])
        .about(
            "8.0.0",
            "key path value [key path value ...]",
            "Sets JSON values in several documents, all or none.",
        ),
    data("json.merge", -4, merge)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Update])])
        .about("8.0.0", "key path value", "Applies a JSON merge patch to the values at a path."),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Condition {
    Always,
    /// `NX`
    IfAbsent,
    /// `XX`
    IfPresent,
}

/// Where a value is to go.
#[derive(Clone, PartialEq)]
enum Plan {
    Nowhere,
    /// It is the whole document.
    Root,
    /// In place of these values, of which there are some.
    Over(Vec<Box<Position>>, Paths),
    /// Into the object at this position, under a new name.
    Member(Box<Position>, String),
}

fn plan(
    document: Option<&Document>,
    (text, value): (PathText<'_>, &Node),
    condition: Condition,
    limits: Limits,
) -> Result<Plan, Error> {
    let document = match (document, condition) {
        (None, Condition::IfPresent) => return Ok(Plan::Nowhere),
        (Some(_), Condition::IfAbsent) if text.is_root() => return Ok(Plan::Nowhere),
        _ if text.is_root() => return Ok(Plan::Root),
        _ => document.ok_or(Error::new("ERR new objects must be created at the root"))?,
    };
    let (path, budget) = (text.parse()?, &mut limits.budget());
    let selection = path.matches(document.view(), budget)?;
    let (agreement, matches) = (Agreement::of(&selection), selection.found);
    let (is_found, values) = (!matches.is_empty(), std::slice::from_ref(value));
    if is_found && condition != Condition::IfAbsent {
        let mut positions = Vec::from_iter(matches.into_iter().map(|it| it.position));
        // RedisJSON sets the outer value first, and then looks for the inner within the new one.
        let has_children = value.view().children().next().is_some();
        let agreement = agreement.unless(has_children && overlap(positions.iter().map(|it| &**it)));
        agreement.check(limits)?;
        keep_outermost(&mut positions);
        limits.check_growth(positions.iter().map(|position| position.len()), values)?;
        let paths = agreement.paths(document.view(), positions.iter().map(|it| &**it));
        return Ok(Plan::Over(positions, paths));
    }
    match path.ending() {
        _ if condition == Condition::IfPresent => Ok(Plan::Nowhere),
        None => Err(Error::new("Err wrong static path")),
        Some(_) if is_found => Ok(Plan::Nowhere),
        Some(Ending::Index) => Err(Error::new("ERR array index out of range")),
        Some(Ending::Name(name)) => match path.parents(document.view(), budget)?.pop() {
            Some(parent) if matches!(parent.value, Json::Object(_)) => {
                limits.check_growth([parent.position.len() + 1].into_iter(), values)?;
                Ok(Plan::Member(parent.position, name.into()))
            }
            _ => Ok(Plan::Nowhere),
        },
    }
}

impl Plan {
    fn take_paths(&mut self) -> Paths {
        if let Self::Over(_, paths) = self { std::mem::take(paths) } else { Paths::default() }
    }

    /// `put` is how a value takes the place of another.
    fn apply(self, document: &mut Document, value: Node, put: fn(&mut Document, &Position, Node)) {
        match self {
            Self::Nowhere => {}
            Self::Root => put(document, &[], value),
            Self::Over(positions, _) => {
                positions[1..].iter().for_each(|it| put(document, it, value.duplicate()));
                put(document, &positions[0], value);
            }
            Self::Member(parent, name) => document.edit(&parent, Edit::Add(name.as_bytes(), value)),
        }
    }

    /// Sets the value in a key. Returns whether that has changed anything.
    fn store(self, place: &mut Place<'_>, value: Node, event: Event) -> Result<bool, Error> {
        match (open(place)?, self) {
            (_, Self::Nowhere) => return Ok(false),
            // A big document is left to lazy free.
            (Some(document), plan) if !matches!(plan, Self::Root) || document.is_small() => {
                plan.apply(document, value, replace);
            }
            _ => place.set_body(Document::new(value)),
        }
        place.changed(event, 1);
        Ok(true)
    }
}

fn replace(document: &mut Document, position: &Position, value: Node) {
    document.edit(position, Edit::Replace(value));
}

/// Skips `FORMAT JSON`, which says what the value is anyway.
fn eat_format(args: &mut Args<'_>) -> Result<bool, Error> {
    let is_there = args.eat("FORMAT");
    if is_there && !matches!(next_text(args)?, "JSON" | "STRING") {
        return Err(Error::new("ERR wrong format"));
    }
    Ok(is_there)
}

fn set(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, path, json) = (args.bytes()?, next_path(&mut args)?, next_text(&mut args)?);
    let mut condition = Condition::Always;
    while !args.is_empty() {
        if !eat_format(&mut args)? {
            condition = match (&*args.keyword()?, condition) {
                (b"NX", Condition::Always) => Condition::IfAbsent,
                (b"XX", Condition::Always) => Condition::IfPresent,
                _ => return Err(Error::SYNTAX),
            };
        }
    }
    let limits = Limits::of(ctx);
    let mut place = ctx.db.place(key);
    let document = open(&mut place)?;
    let value = limits.parse(json, "")?;
    let mut plan = plan(document.as_deref(), (path, &value), condition, limits)?;
    plan.take_paths().propagate(ctx.effects, args.argv());
    if plan.store(&mut place, value, event("json.set"))? {
        ctx.reply.ok()
    } else {
        ctx.reply.null()
    }
    Ok(())
}

/// The paths of a key that comes several times are followed in turn, as if each had its own command.
fn set_many(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    if !args.len().is_multiple_of(3) {
        return Err(args.wrong_number());
    }
    let limits = Limits::of(ctx);
    let mut to_come = HashMap::<_, usize>::new();
    args.clone().rest().iter().step_by(3).for_each(|key| *to_come.entry(key).or_default() += 1);
    // Copies of the documents that come again, with the changes so far.
    let mut drafts = HashMap::<_, Document>::new();
    let mut steps = Vec::new();
    while let Some(key) = args.optional() {
        let mut place = ctx.db.place(key);
        let stored = open(&mut place)?;
        let (path, json) = (next_path(&mut args)?, next_text(&mut args)?);
        let document = drafts.get(key).or(stored.as_deref());
        // An error in the path comes before one in the value.
        let value = limits.parse(json, "");
        let step = plan(
            document,
            (path, value.as_ref().unwrap_or(&Node::EMPTY_ARRAY)),
            Condition::Always,
            limits,
        )?;
        let value = value?;
        // RedisJSON follows all the paths before it sets any value.
        if limits.is_replay() && drafts.contains_key(key) {
            let there = plan(stored.as_deref(), (path, &value), Condition::Always, limits);
            Agreement::Full.unless(there.ok().as_ref() != Some(&step)).check(limits)?;
        }
        if *to_come.entry(key).and_modify(|count| *count -= 1).or_default() > 0 {
            let draft = drafts.entry(key).or_insert_with(|| stored.cloned().unwrap_or_default());
            step.clone().apply(draft, value.clone(), replace);
        }
        steps.push((key, [path.0, json], step, value));
    }
    let is_disputed = |step: &Plan| matches!(step, Plan::Over(_, paths) if !paths.is_empty());
    // RedisJSON propagates this command even if it has changed nothing.
    Agreement::Full.unless(steps.iter().any(|it| is_disputed(&it.2))).check(limits)?;
    let is_split =
        !std::mem::take(&mut drafts).is_empty() || steps.iter().any(|it| is_disputed(&it.2));
    for (key, [path, json], mut step, value) in steps {
        let paths = step.take_paths();
        if step.store(&mut ctx.db.place(key), value, event("json.mset"))? && is_split {
            for path in paths.or(path.as_bytes()) {
                ctx.effects.rewrite(|argv| argv.push("JSON.SET").push(key).push(path).push(json));
            }
        }
    }
    ctx.reply.ok();
    Ok(())
}

/// Where there is no value yet, the patch itself is stored, with its nulls.
fn merge(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, path, json) = (args.bytes()?, next_path(&mut args)?, next_text(&mut args)?);
    while eat_format(&mut args)? {}
    args.end()?;
    let limits = Limits::of(ctx);
    let mut place = ctx.db.place(key);
    let document = open(&mut place)?;
    let patch = limits.parse(json, "")?;
    match (plan(document.as_deref(), (path, &patch), Condition::Always, limits)?, document) {
        (Plan::Nowhere, _) => {
            ctx.reply.null();
            return Ok(());
        }
        (mut plan, Some(document)) => {
            plan.take_paths().propagate(ctx.effects, args.argv());
            plan.apply(document, patch, apply_patch);
        }
        (_, None) => place.set_body(Document::new(patch)),
    }
    place.changed(event("json.merge"), 1);
    ctx.reply.ok();
    Ok(())
}

/// As RFC 7396 says.
fn apply_patch(document: &mut Document, position: &Position, patch: Node) {
    if !matches!(patch.view(), Json::Object(_)) {
        return replace(document, position, patch);
    }
    if !matches!(document.view().at(position), Json::Object(_)) {
        replace(document, position, Node::EMPTY_OBJECT);
    }
    for (name, value) in patch.members() {
        let Json::Object(object) = document.view().at(position) else { return };
        let index = match (object.find(name), value.view()) {
            (Some((index, _)), Json::Null) => {
                document.edit(position, Edit::Remove(index));
                continue;
            }
            (None, Json::Null) => continue,
            (Some((index, _)), _) => index,
            (None, _) => {
                let index = object.len();
                document.edit(position, Edit::Add(name, Node::default()));
                index
            }
        };
        apply_patch(document, &[position, &[index]].concat(), value);
    }
}
