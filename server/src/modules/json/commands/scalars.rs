//! The commands that change numbers, strings and booleans.

use std::collections::HashMap;

use resp::Protocol;

use super::disputes::Agreement;
use super::get::{reply_number, reply_text};
use super::{Limits, NO_KEY, change_each, event, next_path, next_text, no_such_path, open};
use super::{reply_each, reply_numbers, report, wrong_value};
use crate::data::prelude::*;
use crate::modules::json::path::PathText;
use crate::modules::json::text::{Printer, Style};
use crate::modules::json::tree::{Edit, Json, Node, Number};

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("json.numincrby", -4, |ctx, args| calculate(ctx, args, Operation::Add))
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Access, Update])])
        .about("8.0.0", "key path value", "Adds to the numbers at a path."),
    data("json.nummultby", -4, |ctx, args| calculate(ctx, args, Operation::Multiply))
        .flags(&[Write, Deprecated])
        .keys(&[key(1, &[Rw, Access, Update])])
        .about("8.0.0", "key path value", "Multiplies the numbers at a path."),
    data("json.numpowby", -4, |ctx, args| calculate(ctx, args, Operation::Raise))
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Access, Update])])
        .about("8.0.0", "key path value", "Raises the numbers at a path to a power."),
    data("json.strappend", -3, append)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Insert])])
        .about("8.0.0", "key [path] value", "Appends a JSON string to the strings at a path."),
    data("json.toggle", -3, toggle)
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Access, Update])])
        .about("8.0.0", "key path", "Inverts the booleans at a path."),
];

#[derive(Clone, Copy)]
enum Operation {
    Add,
    Multiply,
    Raise,
}

impl Operation {
    /// Two integers give an integer. In Redis up to 8.6 that wraps round, and so it must in a replay.
    fn apply(self, old: Number, operand: Number, limits: Limits) -> Result<Number, Error> {
        if let (Number::Integer(a), Number::Integer(b)) = (old, operand) {
            let (result, has_wrapped) = match self {
                Self::Add => a.overflowing_add(b),
                Self::Multiply => a.overflowing_mul(b),
                Self::Raise => {
                    let (result, has_wrapped) = a.overflowing_pow(b as u32);
                    (result, has_wrapped || u32::try_from(b).is_err())
                }
            };
            let overflow = Error::new("ERR numeric overflow");
            return if has_wrapped && !limits.is_replay() {
                Err(overflow)
            } else {
                Ok(Number::Integer(result))
            };
        }
        let (a, b) = (old.as_float(), operand.as_float());
        let result = match self {
            Self::Add => a + b,
            Self::Multiply => a * b,
            Self::Raise => a.powf(b),
        };
        result
            .is_finite()
            .then_some(Number::Float(result))
            .ok_or(Error::new("ERR result is not a number"))
    }
}

fn calculate(ctx: &mut Context<'_>, mut args: Args<'_>, operation: Operation) -> Outcome {
    let (key, path, json) = (args.bytes()?, next_path(&mut args)?, next_text(&mut args)?);
    let limits = Limits::of(ctx);
    let mut place = ctx.db.place(key);
    let document = open(&mut place)?.ok_or(NO_KEY)?;
    let selection = limits.matches(document, path)?;
    let (agreement, matches) = (Agreement::of(&selection), selection.found);
    // It is an error only if there is a number to work on.
    let operand = limits.parse(json, "ERR ").and_then(|operand| match operand.view() {
        Json::Number(number) => Ok(number),
        _ => Err(Error::new("bad input number")),
    });
    // A path may select a number several times.
    let mut latest = HashMap::new();
    let mut results = Vec::with_capacity(matches.len());
    for found in &matches {
        let Json::Number(stored) = found.value else {
            results.push(None);
            continue;
        };
        let old = latest.get(&found.position).copied().unwrap_or(stored);
        let new = operation.apply(old, operand.clone()?, limits)?;
        latest.extend((matches.len() > 1).then_some((&found.position, new)));
        results.push(Some(new));
    }
    agreement.check(limits)?;
    let changes = matches.into_iter().zip(&results);
    let changes = Vec::from_iter(changes.filter_map(|(it, &new)| Some((it.position, new?))));
    let paths = agreement.paths(document.view(), changes.iter().map(|it| &*it.0));
    for (position, number) in changes {
        document.edit(&position, Edit::Replace(Node::number(number)));
    }
    paths.propagate(ctx.effects, args.argv());
    report(&mut place, event(args.command()), &results);
    if ctx.reply.protocol() == Protocol::Resp3 {
        return reply_each(ctx.reply, results.into_iter(), |reply, number| {
            reply_number(reply, number);
            Ok(())
        });
    }
    reply_text(ctx.reply, Style::default(), usize::MAX, |printer| {
        if !path.is_legacy() {
            return printer.array(
                results.iter().map(|it| it.map_or(Json::Null, Json::Number)),
                Printer::value,
            );
        }
        let missing = || no_such_path(&path.in_full(), " or does not contains a number");
        printer.value(Json::Number(results.into_iter().flatten().next_back().ok_or_else(missing)?))
    })
}

fn append(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, limits) = (args.bytes()?, Limits::of(ctx));
    let path = if args.len() == 1 { PathText::ROOT } else { next_path(&mut args)? };
    let json = next_text(&mut args)?;
    let mut place = ctx.db.place(key);
    let document = open(&mut place)?.ok_or(NO_KEY)?;
    let selection = limits.targets(document, path, |value| matches!(value, Json::String(_)))?;
    let (agreement, targets) = (Agreement::of(&selection), selection.found);
    // It is an error only if there is a string to work on.
    let suffix = match targets.iter().any(Option::is_some) {
        true => limits.parse(json, "ERR ")?,
        false => Node::string(b""),
    };
    let Json::String(more) = suffix.view() else { return Err(wrong_value("string", json)) };
    limits.check_growth(targets.iter().flatten().map(|_| 0), std::slice::from_ref(&suffix))?;
    agreement.settle(limits, document.view(), &targets)?.propagate(ctx.effects, args.argv());
    let lengths = change_each(&targets, |position| {
        document.edit(position, Edit::Append(more));
        if let Json::String(string) = document.view().at(position) { string.len() } else { 0 }
    });
    report(&mut place, event("json.strappend"), &lengths);
    reply_numbers(ctx.reply, path, lengths, || no_such_path(&path.in_full(), " or not a string"))
}

fn toggle(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, path, limits) = (args.bytes()?, next_path(&mut args)?, Limits::of(ctx));
    let mut place = ctx.db.place(key);
    let document = open(&mut place)?.ok_or(NO_KEY)?;
    let selection = limits.targets(document, path, |value| matches!(value, Json::Bool(_)))?;
    let (agreement, targets) = (Agreement::of(&selection), selection.found);
    agreement.settle(limits, document.view(), &targets)?.propagate(ctx.effects, args.argv());
    let results = change_each(&targets, |position| {
        let new = matches!(document.view().at(position), Json::Bool(false));
        document.edit(position, Edit::Replace(Node::boolean(new)));
        new
    });
    report(&mut place, event("json.toggle"), &results);
    if !path.is_legacy() {
        return reply_each(ctx.reply, results.into_iter(), |reply, new| {
            reply.flag(new);
            Ok(())
        });
    }
    let last = results.into_iter().flatten().next_back();
    ctx.reply
        .bulk(last.ok_or_else(|| no_such_path(&path.in_full(), " or not a bool"))?.to_string());
    Ok(())
}
