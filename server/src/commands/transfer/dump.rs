//! `DUMP` and `RESTORE`.

use ::persistence::rdb::{self, BadPayload};
use db::{Class, Event, History, UnixMillis};

use crate::commands::prelude::*;
use crate::data::generic::DANGEROUS;
use crate::effects::Removal;
use crate::persistence::save;
use crate::spec::tips;

const RESTORE: Event = Event::new(Class::Generic, "restore");

const RESTORE_SYNTAX: &str =
    "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]";

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("dump", 2, dump)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .tips(tips::VARIES)
        .about("2.6.0", "key", "Serializes a key's value for RESTORE."),
    data("restore", -4, restore)
        .flags(&[Write, DenyOom])
        .acl(DANGEROUS)
        .keys(&[key(1, &[Ow, Update])])
        .about("2.6.0", RESTORE_SYNTAX, "Creates a key from a DUMP payload."),
    data("restore-asking", -4, restore)
        .flags(&[Write, DenyOom, Asking])
        .acl(DANGEROUS)
        .keys(&[key(1, &[Ow, Update])])
        .about("3.0.0", RESTORE_SYNTAX, "Does what RESTORE does. The nodes of a cluster send it."),
];

fn dump(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    let key = args.bytes()?;
    let client = &mut server.clients[session.client];
    server.keyspace.touching = !client.no_touch;
    let mut db = server.keyspace.db(client.db);
    client.reply.optional_bulk(db.get(key).map(|entry| save::dump(&server.config, entry)));
    Ok(())
}

#[derive(Default)]
struct Options {
    replaces: bool,
    is_absolute: bool,
    history: History,
}

fn options(args: &mut Args<'_>) -> Result<Options, Error> {
    let mut options = Options::default();
    while let Some(option) = args.option() {
        let history = &mut options.history;
        match &*option {
            b"REPLACE" => options.replaces = true,
            b"ABSTTL" => options.is_absolute = true,
            b"IDLETIME" if history.frequency.is_none() => {
                let invalid = Error::new("ERR Invalid IDLETIME value, must be >= 0");
                history.idle_seconds = Some(args.integer()?.try_into().or(Err(invalid))?);
            }
            b"FREQ" if history.idle_seconds.is_none() => {
                let invalid = Error::new("ERR Invalid FREQ value, must be >= 0 and <= 255");
                history.frequency = Some(args.integer()?.try_into().or(Err(invalid))?);
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(options)
}

fn restore(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let ttl = args.bytes()?;
    let payload = args.bytes()?;
    let option_args = args.clone().rest();
    let Options { replaces, is_absolute, history } = options(&mut args)?;
    if !replaces && ctx.db.place(key).exists() {
        return Err(Error::new("BUSYKEY Target key name already exists."));
    }
    let expires_at = match integer(ttl)? {
        ..0 => return Err(Error::new("ERR Invalid TTL value, must be >= 0")),
        0 => None,
        time if is_absolute => Some(UnixMillis(time)),
        ttl => Some(UnixMillis(ctx.db.now().0.saturating_add(ttl))),
    };
    let stamper = ctx.db.keyspace().stamper();
    let restored = rdb::restore_any(payload, ctx.thresholds, |it| {
        stamper.any_entry(key, it, expires_at, history)
    });
    let entry = restored.map_err(|fault| match fault {
        BadPayload::Footer => Error::BAD_PAYLOAD_FOOTER,
        BadPayload::Value => Error::new("ERR Bad data format"),
    })?;
    if expires_at.is_some_and(|expires_at| ctx.db.has_passed(expires_at)) {
        if ctx.db.place(key).remove(Event::DEL) {
            ctx.effects.rewrite_as_removal(key, Removal::Implied);
        }
    } else {
        ctx.db.place(key).restore(entry, RESTORE);
        if let Some(expires_at) = expires_at.filter(|_| !is_absolute) {
            ctx.effects.rewrite(|argv| {
                argv.push("RESTORE").push(key).push_integer(expires_at.0).push(payload);
                argv.push_all(option_args.iter()).push("ABSTTL")
            });
        }
    }
    ctx.reply.ok();
    Ok(())
}
