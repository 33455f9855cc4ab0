//! `FUNCTION`: libraries of functions.

use ::persistence::rdb::{self, BadPayload};
use resp::Reply;

use crate::commands::prelude::*;
use crate::persistence::save;
use crate::scripting::functions;
use crate::spec::tips;
use crate::state::scripts::functions::{Library, Policy};
use crate::state::scripts::{Kind, Origin, Scripting};
use crate::support::glob;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    container("function").about("7.0.0", "", "Manages libraries of Lua functions."),
    help("function|help", "7.0.0"),
    session("function|load", -3, load)
        .flags(&[Write, DenyOom, NoScript])
        .tips(tips::ALL_SHARDS)
        .about("7.0.0", "[REPLACE] function-code", "Loads a library, and returns its name."),
    session("function|delete", 3, delete)
        .flags(&[Write, NoScript])
        .tips(tips::ALL_SHARDS)
        .about("7.0.0", "library-name", "Deletes a library with all its functions."),
    session("function|flush", -2, flush)
        .flags(&[Write, NoScript])
        .tips(tips::ALL_SHARDS)
        .about("7.0.0", "[ASYNC | SYNC]", "Deletes all libraries."),
    session("function|dump", 2, dump)
        .flags(&[NoScript])
        .about("7.0.0", "", "Serializes all libraries for FUNCTION RESTORE."),
    session("function|restore", -3, restore)
        .flags(&[Write, DenyOom, NoScript])
        .tips(tips::ALL_SHARDS)
        .about(
            "7.0.0",
            "serialized-value [FLUSH | APPEND | REPLACE]",
            "Restores the libraries in a FUNCTION DUMP payload: all or none.",
        ),
    session("function|list", -2, list)
        .flags(&[NoScript])
        .tips(tips::UNORDERED)
        .about(
            "7.0.0",
            "[LIBRARYNAME library-name-pattern] [WITHCODE]",
            "Lists the libraries and their functions.",
        ),
    session("function|stats", 2, stats)
        .flags(&[NoScript, AllowBusy])
        .tips(tips::REPORT_PER_SHARD)
        .about("7.0.0", "", "Returns the running function, and the library and function counts."),
    session("function|kill", 2, kill)
        .flags(&[NoScript, AllowBusy])
        .tips(tips::ANY_SHARD)
        .about("7.0.0", "", "Kills the running function, unless it has written."),
];

fn load(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let mut policy = Policy::Append;
    while args.len() > 1 {
        if !args.eat("REPLACE") {
            return Err(Error::quoting("ERR Unknown option given: ", args.bytes()?, ""));
        }
        policy = Policy::Replace;
    }
    let origin = Origin::of(session.caller());
    let name = functions::load(session.server, args.bytes()?, policy, origin)?;
    session.server.keyspace.count_change();
    session.reply().bulk(name);
    Ok(())
}

fn delete(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let Scripting { functions, engines, .. } = &mut session.server.scripting;
    if !functions.delete(args.bytes()?, engines) {
        return Err(Error::new("ERR Library not found"));
    }
    changed(session)
}

fn flush(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    if args.len() > 1 {
        return Err(args.wrong_subcommand());
    }
    let freeing = super::flush_mode(session, args)
        .ok_or(Error::new("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"))?;
    session.server.scripting.flush(Kind::Function, freeing, &mut session.server.lazy_free);
    changed(session)
}

fn dump(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let sources = session.server.scripting.functions.sources();
    let payload = rdb::dump_libraries(&sources, &save::style(&session.server.config));
    session.reply().bulk(payload);
    Ok(())
}

fn restore(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    const BAD_POLICY: Error = Error::new(
        "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.",
    );
    if args.len() > 2 {
        return Err(args.wrong_subcommand());
    }
    let payload = args.bytes()?;
    let policy = match args.option().as_deref() {
        None | Some(b"APPEND") => Policy::Append,
        Some(b"REPLACE") => Policy::Replace,
        Some(b"FLUSH") => Policy::Flush,
        Some(_) => return Err(BAD_POLICY),
    };
    let sources = rdb::restore_libraries(payload).map_err(|fault| match fault {
        BadPayload::Footer => Error::BAD_PAYLOAD_FOOTER,
        BadPayload::Value => Error::new("ERR given type is not a function"),
    })?;
    let origin = Origin::of(session.caller());
    functions::install(session.server, &sources, policy, origin)?;
    changed(session)
}

/// Ends a command that has changed the libraries, so that it counts as dirty and is propagated.
fn changed(session: &mut Session<'_>) -> Outcome {
    session.server.keyspace.count_change();
    session.ok()
}

fn list(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let mut pattern = None;
    let mut with_code = false;
    while let Some(option) = args.option() {
        match &*option {
            b"WITHCODE" if !with_code => with_code = true,
            b"LIBRARYNAME" if pattern.is_none() => {
                let missing = Error::new("ERR library name argument was not given");
                pattern = Some(args.optional().ok_or(missing)?);
            }
            _ => return Err(Error::quoting("ERR Unknown argument ", option.arg, "")),
        }
    }
    let is_wanted = |library: &&Library| {
        pattern.is_none_or(|it| glob::matches_name(it, &String::from_utf8_lossy(&library.name)))
    };
    let server = &mut *session.server;
    let libraries: Vec<_> = server.scripting.functions.libraries().filter(is_wanted).collect();
    let reply = &mut server.clients[session.client].reply;
    reply.array(libraries.len());
    libraries.iter().for_each(|library| describe(reply, library, with_code));
    Ok(())
}

fn describe(reply: &mut Reply, library: &Library, with_code: bool) {
    reply.map(3 + usize::from(with_code));
    reply.field("library_name").bulk(&library.name);
    reply.field("engine").bulk("LUA");
    reply.field("functions").array(library.functions.len());
    for function in &library.functions {
        let flags = function.program.flags.unwrap_or_default().names();
        reply.map(3);
        reply.field("name").bulk(function.name());
        reply.field("description").optional_bulk(function.description.as_ref());
        reply.field("flags").set(flags.len());
        flags.iter().for_each(|flag| reply.status(flag));
    }
    if with_code {
        reply.field("library_code").bulk(&library.source);
    }
}

fn stats(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    let scripting = &server.scripting;
    let reply = &mut server.clients[session.client].reply;
    if scripting.running().is_some_and(|run| run.kind == Kind::Eval) {
        return Err(Kind::Eval.busy_error());
    }
    reply.map(2);
    match scripting.running_function() {
        None => reply.field("running_script").null(),
        Some((request, started)) => {
            reply.field("running_script").map(3);
            reply.field("name").optional_bulk(request.argv().get(1));
            reply.field("command").bulks(request.argv().iter());
            reply.field("duration_ms").integer((server.clock.now() - started).as_millis());
        }
    }
    reply.field("engines").map(1);
    reply.field("LUA").map(2);
    reply.field("libraries_count").integer(scripting.functions.libraries().len());
    reply.field("functions_count").integer(scripting.functions.len());
    Ok(())
}

fn kill(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    session.server.scripting.kill(Kind::Function)?;
    session.ok()
}
