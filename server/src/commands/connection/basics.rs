//! The smallest commands of a connection.

use db::DbIndex;
use resp::Protocol;

use crate::admin;
use crate::client::{Asking, Redirects, ReplyMode};
use crate::commands::prelude::*;
use crate::data::generic::db_index;
use crate::spec::tips;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("ping", -1, ping)
        .flags(&[Fast, WhileSubscribed])
        .tips(tips::ALL_SHARDS)
        .about("1.0.0", "[message]", "Replies with PONG, or with the message."),
    data("echo", 2, echo)
        .flags(&[Loading, Stale, Fast])
        .about("1.0.0", "message", "Returns the message."),
    session("select", 2, select)
        .flags(&[Loading, Stale, Fast])
        .databases(Databases::Arguments)
        .about("1.0.0", "index", "Switches the connection to another database."),
    session("quit", -1, quit)
        .flags(&[NoScript, Loading, Stale, Fast, NoAuth])
        .flags(&[AllowBusy, NeverQueued, WhileSubscribed, Deprecated])
        .about("1.0.0", "", "Closes the connection once its replies are sent."),
    session("reset", 1, reset)
        .flags(&[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy, NeverQueued, WhileSubscribed])
        .about("6.2.0", "", "Resets the connection to the state of a new one."),
];

fn ping(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let message = args.optional();
    if !args.is_empty() {
        return Err(args.wrong_number());
    }
    match message {
        _ if session.caller().is_subscribed_in_resp2() => {
            session.reply().bulks([b"pong", message.unwrap_or_default()])
        }
        Some(message) => session.reply().bulk(message),
        None => session.reply().status("PONG"),
    }
    Ok(())
}

fn echo(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.bulk(args.bytes()?);
    Ok(())
}

fn select(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    session.caller().db = match db_index(&mut args, &session.server.keyspace) {
        Err(error) if error == Error::NO_SUCH_DB && session.server.cluster.is_some() => {
            return Err(Error::not_in_cluster("SELECT"));
        }
        index => index?,
    };
    session.ok()
}

fn quit(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    session.server.clients.close_after_reply(session.client);
    session.ok()
}

fn reset(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    admin::forget_client(session.server, session.client);
    session.server.clients[session.client].deauthenticate(&session.server.acl);
    let client = session.caller();
    client.db = DbIndex::FIRST;
    client.name = Vec::new();
    client.reply_mode = ReplyMode::On;
    client.no_evict = false;
    client.no_touch = false;
    client.asking = Asking::No;
    if client.redirects == Redirects::Writes {
        client.redirects = Redirects::ReadsAndWrites;
    }
    client.reply.set_protocol(Protocol::Resp2);
    client.reply.status("RESET");
    Ok(())
}
