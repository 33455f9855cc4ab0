//! The commands that return values: as text, or as the protocol's own types.

use std::collections::HashSet;

use bytes::Bytes;
use object::number::format_double;
use resp::{Protocol, Reply};

use super::{Limits, next_path, next_text, no_such_path, optional_path, read};
use crate::data::prelude::*;
use crate::modules::json::path::{Budget, PathText};
use crate::modules::json::text::{Printer, Style};
use crate::modules::json::tree::{Json, Number};

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("json.get", -2, get)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about(
            "8.0.0",
            "key [INDENT indent] [NEWLINE newline] [SPACE space] [path [path ...]]",
            "Returns the values at paths, as JSON.",
        ),
    data("json.mget", -3, get_many)
        .flags(&[ReadOnly])
        .keys(&[keys(1, -2, 1, &[Ro, Access])])
        .about("8.0.0", "key [key ...] path", "Returns the values at a path in several documents."),
    data("json.resp", -2, resp)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key [path]", "Returns the values at a path, as nested arrays."),
];

/// The `FORMAT` option, which only RESP3 has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    /// Numbers, booleans and null as the protocol's types, and all else as text.
    ScalarsExpanded,
    Expanded,
}

impl Format {
    /// `text` is this command's name for the usual format.
    pub fn named(name: &[u8], text: &str) -> Result<Self, Error> {
        match name {
            b"EXPAND1" => Ok(Self::ScalarsExpanded),
            b"EXPAND" => Ok(Self::Expanded),
            _ if name == text.as_bytes() => Ok(Self::Text),
            _ => Err(Error::new("ERR wrong reply format")),
        }
    }

    pub fn check_protocol(reply: &Reply) -> Outcome {
        let refusal = Error::new("ERR FORMAT argument is not supported on RESP2");
        if reply.protocol() == Protocol::Resp2 { Err(refusal) } else { Ok(()) }
    }

    pub fn reply(
        self,
        reply: &mut Reply,
        value: Json<'_>,
        style: Style<'_>,
        limit: usize,
    ) -> Outcome {
        Error::check_reply(reply, limit)?;
        match (self, value) {
            (Self::Text, _)
            | (Self::ScalarsExpanded, Json::String(_) | Json::Array(_) | Json::Object(_)) => {
                return reply_text(reply, style, limit, |printer| printer.value(value));
            }
            (_, Json::Null) => reply.null(),
            (_, Json::Bool(value)) => reply.boolean(value),
            (_, Json::Number(number)) => reply_number(reply, number),
            (_, Json::String(string)) => reply.bulk(string),
            (_, Json::Array(array)) => {
                reply.array(array.len());
                array.iter().try_for_each(|item| self.reply(reply, item, style, limit))?;
            }
            (_, Json::Object(object)) => {
                reply.map(object.len());
                object
                    .iter()
                    .try_for_each(|it| self.reply(reply.field(it.0), it.1, style, limit))?;
            }
        }
        Ok(())
    }
}

pub fn reply_number(reply: &mut Reply, number: Number) {
    match number {
        Number::Integer(number) => reply.integer(number),
        _ => reply.double(format_double(number.as_float())),
    }
}

pub fn reply_text(
    reply: &mut Reply,
    style: Style<'_>,
    limit: usize,
    print: impl FnOnce(&mut Printer<'_>) -> Outcome,
) -> Outcome {
    /// From here on, handing the text over is cheaper than copying it.
    const LONG: usize = 64 * 1024;
    let mut printer = Printer::new(style, limit);
    print(&mut printer)?;
    match printer.out.len() {
        ..LONG => reply.bulk(printer.out),
        _ => reply.shared_bulk(&Bytes::from(printer.out)),
    }
    Ok(())
}

/// The bytes that the replies to come may take. One whole document may always be read.
pub fn reply_limit(limits: Limits, root: Json<'_>) -> usize {
    /// A byte of a string may need an escape of six.
    const MOST_TEXT: usize = 6;
    limits.bytes.saturating_add(root.memory().saturating_mul(MOST_TEXT))
}

fn get(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, limits) = (args.bytes()?, Limits::of(ctx));
    let (mut style, mut format, mut texts) = (Style::default(), Format::Text, Vec::new());
    while !args.is_empty() {
        if args.eat("INDENT") {
            style.indent = next_text(&mut args)?.as_bytes();
        } else if args.eat("NEWLINE") {
            style.newline = next_text(&mut args)?.as_bytes();
        } else if args.eat("SPACE") {
            style.space = next_text(&mut args)?.as_bytes();
        } else if args.eat("FORMAT") {
            // After the first path, RedisJSON ignores a format that the protocol does not have.
            if texts.is_empty() {
                Format::check_protocol(ctx.reply)?;
            }
            let named = Format::named(next_text(&mut args)?.as_bytes(), "STRING")?;
            format = Format::check_protocol(ctx.reply).map_or(Format::Text, |()| named);
        } else if !args.eat("NOESCAPE") {
            texts.push(next_path(&mut args)?);
        }
    }
    let Some(document) = read(&mut ctx.db, key)? else {
        ctx.reply.null();
        return Ok(());
    };
    let (root, budget) = (document.view(), &mut limits.budget());
    let limit = reply_limit(limits, root);
    match (format, &texts[..]) {
        (Format::Text, []) => reply_text(ctx.reply, style, limit, |printer| printer.value(root)),
        (Format::Text, &[text]) => {
            let values = text.parse()?.values(root, budget)?;
            if text.is_legacy() && values.is_empty() {
                return Err(no_such_path(&text.in_full(), ""));
            }
            reply_text(ctx.reply, style, limit, |it| print_selected(it, &values, text.is_legacy()))
        }
        (Format::Text, _) => reply_text(ctx.reply, style, limit, |printer| {
            print_several(printer, root, texts, budget)
        }),
        _ => {
            texts.extend(texts.is_empty().then_some(PathText::ROOT));
            let limit = limit.saturating_add(ctx.reply.len());
            ctx.reply.array(texts.len());
            for text in texts {
                let values = text.parse()?.values(root, budget)?;
                ctx.reply.array(values.len());
                values.into_iter().try_for_each(|it| format.reply(ctx.reply, it, style, limit))?;
            }
            Ok(())
        }
    }
}

/// For a legacy path, there must be a value.
fn print_selected(printer: &mut Printer<'_>, values: &[Json<'_>], is_legacy: bool) -> Outcome {
    if is_legacy {
        printer.value(values[0])
    } else {
        printer.array(values.iter().copied(), Printer::value)
    }
}

/// Writes an object with a member for each path. They count as legacy ones only if all are.
fn print_several(
    printer: &mut Printer<'_>,
    root: Json<'_>,
    mut texts: Vec<PathText<'_>>,
    budget: &mut Budget,
) -> Outcome {
    let is_legacy = texts.iter().all(|text| text.is_legacy());
    let mut seen = HashSet::new();
    texts.retain(|text| seen.insert(text.0));
    let select = |text: &PathText<'_>| Ok(text.parse()?.values(root, budget)?);
    let selected = texts.iter().map(select).collect::<Result<Vec<_>, Error>>()?;
    if let Some(missing) = selected.iter().rposition(|values| is_legacy && values.is_empty()) {
        return Err(no_such_path(texts[missing].0, ""));
    }
    let members = texts.iter().map(|text| text.0.as_bytes()).zip(&selected);
    printer.object(members, |printer, values| print_selected(printer, values, is_legacy))
}

/// A key of another type counts as missing.
fn get_many(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (keys, limits) = (args.take(args.len() - 1)?, Limits::of(ctx));
    let text = next_path(&mut args)?;
    let (path, budget) = (text.parse()?, &mut limits.budget());
    ctx.reply.array(keys.len());
    for key in keys.iter() {
        let Ok(Some(document)) = read(&mut ctx.db, key) else {
            ctx.reply.null();
            continue;
        };
        budget.next_document();
        let values = path.values(document.view(), budget)?;
        if text.is_legacy() && values.is_empty() {
            ctx.reply.null();
            continue;
        }
        let (style, limit) = (Style::default(), reply_limit(limits, document.view()));
        reply_text(ctx.reply, style, limit, |it| print_selected(it, &values, text.is_legacy()))?;
        Error::check_reply(ctx.reply, usize::MAX)?;
    }
    Ok(())
}

fn resp(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, path, limits) = (args.bytes()?, optional_path(&mut args)?, Limits::of(ctx));
    let Some(document) = read(&mut ctx.db, key)? else {
        ctx.reply.null();
        return Ok(());
    };
    let mut values = limits.values(document, path)?;
    if path.is_legacy() {
        values = vec![*values.first().ok_or_else(|| no_such_path(&path.in_full(), ""))?];
    } else {
        ctx.reply.array(values.len());
    }
    let limit = reply_limit(limits, document.view()).saturating_add(ctx.reply.len());
    values.into_iter().try_for_each(|value| {
        Error::check_reply(ctx.reply, limit).map(|()| reply_nested(ctx.reply, value))
    })
}

/// An array or an object is an array that starts with its opening bracket.
fn reply_nested(reply: &mut Reply, value: Json<'_>) {
    match value {
        Json::Null => reply.null(),
        Json::Bool(value) => reply.status(if value { "true" } else { "false" }),
        Json::Number(number) => reply_number(reply, number),
        Json::String(string) => reply.bulk(string),
        Json::Array(array) => {
            reply.array(1 + array.len());
            reply.status("[");
            array.iter().for_each(|item| reply_nested(reply, item));
        }
        Json::Object(object) => {
            reply.array(1 + 2 * object.len());
            reply.status("{");
            object.iter().for_each(|(name, value)| reply_nested(reply.field(name), value));
        }
    }
}
