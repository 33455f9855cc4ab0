//! The commands that say something about values: their types, their lengths, their keys.
//!
//! RedisJSON answers each a little differently when there is nothing to say, and clients expect that.

use object::extension::Body;
use resp::{Protocol, Reply};

use super::get::reply_limit;
use super::{Limits, NO_KEY, next_integer, next_path, next_text, no_such_path, optional_path};
use super::{read, reply_each, wrong_value};
use crate::data::prelude::*;
use crate::modules::json::path::{PathText, from_start};
use crate::modules::json::tree::Json;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("json.type", -2, type_of)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key [path]", "Returns the types of the values at a path."),
    data("json.strlen", -2, string_len)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key [path]", "Returns the numbers of bytes in the strings at a path."),
    data("json.arrlen", -2, array_len)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key [path]", "Returns the lengths of the arrays at a path."),
    data("json.arrindex", -4, array_index)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key path value [start [stop]]", "Finds a value in the arrays at a path."),
    data("json.objlen", -2, object_len)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key [path]", "Returns the numbers of keys in the objects at a path."),
    data("json.objkeys", -2, object_keys)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key [path]", "Returns the keys of the objects at a path."),
    data("json.debug", -2, debug)
        .flags(&[ReadOnly])
        .keys(&[key(2, &[Ro, Access])])
        .find_keys_with(|argv| Vec::from_iter((argv.len() > 2).then_some((2, &[Ro, Access][..]))))
        .about(
            "8.0.0",
            "<MEMORY key [path] | HELP>",
            "Returns the bytes that the values at a path take.",
        ),
];

/// Why a path has no result.
enum Lack<'a> {
    Key,
    /// A legacy path selects nothing.
    Value,
    /// The first value that a legacy path selects is this, of the wrong type.
    Type(Json<'a>),
}

/// Answers with what `write` makes of each value that is `fit`. Where `lack` has no error, the
/// answer is null.
fn answer(
    ctx: &mut Context<'_>,
    (key, path): (&[u8], PathText<'_>),
    is_fit: fn(&Json<'_>) -> bool,
    mut write: impl FnMut(&mut Reply, Json<'_>) -> Outcome,
    lack: impl FnOnce(Lack<'_>) -> Option<Error>,
) -> Outcome {
    let limits = Limits::of(ctx);
    let error = match read(&mut ctx.db, key)? {
        None => lack(Lack::Key),
        Some(document) => match limits.values(document, path)?[..] {
            ref values if !path.is_legacy() => {
                let limit = reply_limit(limits, document.view()).saturating_add(ctx.reply.len());
                let fit = values.iter().map(|&value| Some(value).filter(is_fit));
                return reply_each(ctx.reply, fit, |reply, value| {
                    Error::check_reply(reply, limit).and_then(|()| write(reply, value))
                });
            }
            [] => lack(Lack::Value),
            [first, ..] if is_fit(&first) => return write(ctx.reply, first),
            [first, ..] => lack(Lack::Type(first)),
        },
    };
    error.map_or(Ok(()), Err).map(|()| ctx.reply.null())
}

fn key_and_path<'a>(args: &mut Args<'a>) -> Result<(&'a [u8], PathText<'a>), Error> {
    Ok((args.bytes()?, optional_path(args)?))
}

fn reply_len(reply: &mut Reply, value: Json<'_>) -> Outcome {
    reply.integer(match value {
        Json::String(string) => string.len(),
        Json::Array(array) => array.len(),
        Json::Object(object) => object.len(),
        _ => 0,
    });
    Ok(())
}

fn type_of(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    if ctx.reply.protocol() == Protocol::Resp3 {
        ctx.reply.array(1);
    }
    let write = |reply: &mut Reply, value: Json<'_>| {
        reply.bulk(value.type_name());
        Ok(())
    };
    answer(ctx, key_and_path(&mut args)?, |_| true, write, |_| None)
}

fn string_len(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let request @ (_, path) = key_and_path(&mut args)?;
    answer(
        ctx,
        request,
        |it| matches!(it, Json::String(_)),
        reply_len,
        |lack| match lack {
            Lack::Key => (!path.is_legacy()).then_some(NO_KEY),
            Lack::Value => Some(no_such_path(&path.in_full(), "")),
            Lack::Type(found) => Some(wrong_value("string", found.type_name())),
        },
    )
}

fn array_len(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let request @ (_, path) = key_and_path(&mut args)?;
    answer(
        ctx,
        request,
        |it| matches!(it, Json::Array(_)),
        reply_len,
        |lack| match lack {
            Lack::Key => (!path.is_legacy()).then_some(NO_KEY),
            Lack::Value => Some(no_such_path(path.0, "")),
            Lack::Type(_) => Some(no_such_path(path.0, " or not an array")),
        },
    )
}

fn object_len(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let request @ (_, path) = key_and_path(&mut args)?;
    answer(
        ctx,
        request,
        |it| matches!(it, Json::Object(_)),
        reply_len,
        |lack| match lack {
            Lack::Key => (!path.is_legacy()).then(|| no_such_path(path.0, " or not an object")),
            Lack::Value => None,
            Lack::Type(found) => Some(wrong_value("object", found.type_name())),
        },
    )
}

fn object_keys(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let request @ (_, path) = key_and_path(&mut args)?;
    let write = |reply: &mut Reply, value: Json<'_>| {
        if let Json::Object(object) = value {
            reply.array(object.len());
            object.iter().for_each(|(name, _)| reply.bulk(name));
        }
        Ok(())
    };
    answer(
        ctx,
        request,
        |it| matches!(it, Json::Object(_)),
        write,
        |lack| match lack {
            Lack::Key => (!path.is_legacy()).then_some(NO_KEY),
            Lack::Value => None,
            Lack::Type(_) => Some(no_such_path(&path.in_full(), " or not an object")),
        },
    )
}

/// The search starts at the last item at the latest. It stops before `stop`, unless that is 0.
fn array_index(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, path, limits) = (args.bytes()?, next_path(&mut args)?, Limits::of(ctx));
    let json = next_text(&mut args)?;
    let mut bound = || if args.is_empty() { Ok(0) } else { next_integer(&mut args) };
    let (start, stop) = (bound()?, bound()?);
    if !args.is_empty() {
        return Err(args.wrong_number());
    }
    let wanted = limits.parse(json, "ERR ")?;
    // A path may select one long array many times.
    let bytes = ctx.db.inspect(key).and_then(|it| it.extension()).map_or(0, |it| it.memory());
    let mut budget = limits.budget().plus(8 * bytes);
    let write = |reply: &mut Reply, value: Json<'_>| {
        let Json::Array(array) = value else { return Ok(()) };
        let len = array.len();
        budget.spend(len + wanted.memory())?;
        let start = from_start(start, || len).min(len.saturating_sub(1));
        let stop = if stop == 0 { len } else { from_start(stop, || len) };
        let mut items = (start..stop).zip(array.iter_from(start));
        reply.integer(items.find(|(_, item)| *item == wanted.view()).map_or(-1, |it| it.0 as i64));
        Ok(())
    };
    answer(
        ctx,
        (key, path),
        |it| matches!(it, Json::Array(_)),
        write,
        |lack| match lack {
            Lack::Key => Some(no_such_path(path.0, "")),
            Lack::Value => Some(no_such_path(&path.in_full(), "")),
            Lack::Type(found) => Some(wrong_value("array", found.type_name())),
        },
    )
}

fn debug(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    if args.eat("HELP") {
        ctx.reply.bulks([
            "MEMORY <key> [path] - reports memory usage",
            "HELP                - this message",
        ]);
        return Ok(());
    }
    if !args.eat("MEMORY") {
        return Err(Error::new("ERR unknown subcommand - try `JSON.DEBUG HELP`"));
    }
    let key = args.optional().ok_or_else(|| args.wrong_number())?;
    let (path, limits) = (optional_path(&mut args)?, Limits::of(ctx));
    let sizes = match read(&mut ctx.db, key)? {
        None => Vec::from_iter(path.is_legacy().then_some(0)),
        Some(document) if path.is_root() => vec![size_of_val(document) + document.memory()],
        Some(document) => limits.values(document, path)?.into_iter().map(Json::memory).collect(),
    };
    if path.is_legacy() {
        ctx.reply.integer(*sizes.first().ok_or_else(|| no_such_path(&path.in_full(), ""))?);
    } else {
        ctx.reply.array(sizes.len());
        sizes.into_iter().for_each(|size| ctx.reply.integer(size));
    }
    Ok(())
}
