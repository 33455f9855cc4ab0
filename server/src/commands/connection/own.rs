//! The subcommands of `CLIENT` with which a client describes and tunes its own connection.

use super::handshake::client_name;
use super::subcommand;
use crate::client::{Redirects, ReplyMode};
use crate::commands::prelude::*;
use crate::spec::tips;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    container("client").about("2.4.0", "", "Inspects and manages client connections."),
    help("client|help", "5.0.0"),
    subcommand(session("client|id", 2, id)).about("5.0.0", "", "Returns the connection's ID."),
    subcommand(session("client|info", 2, info))
        .tips(tips::VARIES)
        .about("6.2.0", "", "Returns the connection's line of CLIENT LIST."),
    subcommand(session("client|getname", 2, get_name))
        .about("2.6.9", "", "Returns the connection's name."),
    subcommand(session("client|setname", 3, set_name))
        .tips(tips::ALL_NODES)
        .about("2.6.9", "connection-name", "Sets the connection's name."),
    subcommand(session("client|setinfo", 4, set_info))
        .tips(tips::ALL_NODES)
        .about(
            "7.2.0",
            "<LIB-NAME libname | LIB-VER libver>",
            "Sets the name or version of the connection's client library.",
        ),
    subcommand(session("client|capa", -3, capabilities))
        .flags(&[AllowBusy])
        .about(
            "8.0.0",
            "capability [capability ...]",
            "With REDIRECT, has a replica send the connection's commands to its primary. It is Valkey's.",
        ),
    subcommand(session("client|reply", 3, reply))
        .about("3.2.0", "<ON | OFF | SKIP>", "Turns replies on or off, or skips the next one."),
    subcommand(session("client|no-touch", 3, no_touch))
        .about(
            "7.2.0",
            "<ON | OFF>",
            "Stops the connection's commands from updating LRU and LFU data.",
        ),
    subcommand(session("client|no-evict", 3, no_evict))
        .flags(&[Admin])
        .about("7.0.0", "<ON | OFF>", "Exempts the connection from client eviction."),
];

fn id(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let client = session.caller();
    client.reply.integer(client.id.0);
    Ok(())
}

fn info(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let line = session.describe() + "\n";
    session.reply().verbatim(b"txt", line);
    Ok(())
}

fn get_name(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let client = session.caller();
    client.reply.optional_bulk(Some(&client.name).filter(|name| !name.is_empty()));
    Ok(())
}

fn set_name(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    session.caller().name = client_name(args.bytes()?)?;
    session.ok()
}

fn set_info(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let attribute = args.keyword()?;
    let field = match &*attribute {
        b"LIB-NAME" => &mut session.caller().library_name,
        b"LIB-VER" => &mut session.caller().library_version,
        _ => return Err(Error::quoting("ERR Unrecognized option '", attribute.arg, "'")),
    };
    let complaint = " cannot contain spaces, newlines or special characters.";
    *field =
        client_name(args.bytes()?).map_err(|_| Error::quoting("ERR ", attribute.arg, complaint))?;
    session.ok()
}

/// A capability that is not known is passed over, so that a client can announce all that it has.
fn capabilities(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let redirects = &mut session.caller().redirects;
    if *redirects == Redirects::Never
        && args.rest().iter().any(|it| it.eq_ignore_ascii_case(b"redirect"))
    {
        *redirects = Redirects::ReadsAndWrites;
    }
    session.ok()
}

fn reply(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let mode = &mut session.caller().reply_mode;
    *mode = match (&*args.keyword()?, *mode) {
        (b"ON", _) => ReplyMode::On,
        (b"OFF", _) | (b"SKIP", ReplyMode::Off) => ReplyMode::Off,
        (b"SKIP", _) => ReplyMode::SkipThisAndNext,
        _ => return Err(Error::SYNTAX),
    };
    session.ok()
}

fn no_touch(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    session.caller().no_touch = super::on_or_off(args.bytes()?)?;
    session.ok()
}

fn no_evict(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    session.caller().no_evict = super::on_or_off(args.bytes()?)?;
    session.ok()
}
