//! Commands on whole databases.

use db::DbIndex;

use crate::commands::prelude::*;
use crate::config::ClientClass;
use crate::data::generic::DANGEROUS;
use crate::server::Blocking;
use crate::spec::tips;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("dbsize", 1, dbsize)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Keyspace])
        .tips(&["request_policy:all_shards", "response_policy:agg_sum"])
        .about("1.0.0", "", "Returns the number of keys in the selected database."),
    session("flushdb", -1, flushdb)
        .flags(&[Write])
        .acl(DANGEROUS)
        .tips(tips::ALL_SHARDS)
        .about("1.0.0", "[ASYNC | SYNC]", "Deletes every key in the selected database."),
    session("flushall", -1, flushall)
        .flags(&[Write])
        .acl(DANGEROUS)
        .tips(tips::ALL_SHARDS)
        .databases(Databases::All)
        .about("1.0.0", "[ASYNC | SYNC]", "Deletes every key in every database."),
    session("swapdb", 3, swapdb)
        .flags(&[Write, Fast])
        .acl(DANGEROUS)
        .databases(Databases::Arguments)
        .about("4.0.0", "index1 index2", "Swaps the contents of two databases."),
];

fn dbsize(ctx: &mut Context<'_>, _: Args<'_>) -> Outcome {
    ctx.reply.integer(ctx.db.database().len());
    Ok(())
}

fn flushdb(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let db = session.caller().db;
    flush(session, args, std::iter::once(db))
}

fn flushall(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    flush(session, args, session.server.keyspace.indexes())?;
    crate::persistence::save::after_flushall(session.server);
    Ok(())
}

fn flush(
    session: &mut Session<'_>,
    mut args: Args<'_>,
    indexes: impl Iterator<Item = DbIndex>,
) -> Outcome {
    let in_background = match args.option().as_deref() {
        Some(b"ASYNC") => true,
        Some(b"SYNC") => false,
        None => session.server.config.memory.lazy_flush,
        Some(_) => return Err(Error::SYNTAX),
    };
    args.end()?;
    let server = &mut *session.server;
    // The primary's link must never block.
    let is_primary = server.clients[session.client].class() == ClientClass::Primary;
    let may_wait = session.blocking == Blocking::Allowed && !is_primary;
    let mut was_sent = false;
    for index in indexes {
        let has_keys = !server.keyspace.database(index).is_empty();
        let garbage = server.keyspace.flush(index);
        if has_keys && (in_background || may_wait) {
            server.lazy_free.free(garbage);
            was_sent = true;
        }
    }
    if was_sent && !in_background {
        server.flush_waits.hold(session.client, &mut server.clients, &server.lazy_free);
    }
    // Propagated even if nothing was deleted: a writable replica may hold keys of its own.
    server.effects.rewrite(|argv| argv.push_all(args.argv().iter()));
    session.ok()
}

fn swapdb(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if session.server.cluster.is_some() {
        return Err(Error::not_in_cluster("SWAPDB"));
    }
    let mut number = |error| args.integer_or(i32::MIN.into()..=i32::MAX.into(), Error::new(error));
    let numbers = [number("ERR invalid first DB index")?, number("ERR invalid second DB index")?];
    let keyspace = &mut session.server.keyspace;
    let [Some(first), Some(second)] = numbers.map(|number| keyspace.index(number)) else {
        return Err(Error::NO_SUCH_DB);
    };
    keyspace.swap(first, second);
    session.ok()
}
