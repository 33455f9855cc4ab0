//! `XCLAIM` and `XAUTOCLAIM`.

use db::UnixMillis;
use object::stream::{Delivery, Entry, Id};
use resp::Reply;

use super::consumer::{ActiveConsumer, Names, with_consumer};
use super::{id, open_to_read, reply_each, reply_entry};
use crate::data::prelude::*;
use crate::spec::tips;

/// How many pending entries `XAUTOCLAIM` looks at for each that it may claim.
const LOOKS_PER_CLAIM: usize = 10;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("xclaim", -6, xclaim)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Update])])
        .tips(tips::VARIES)
        .about(
            "5.0.0",
            "key group consumer min-idle-time id [id ...] [IDLE ms] [TIME unix-time-milliseconds] \
             [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID lastid]",
            "Claims pending entries for a consumer, if they have been idle long enough.",
        ),
    data("xautoclaim", -6, xautoclaim)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Delete])])
        .tips(tips::VARIES)
        .about(
            "6.2.0",
            "key group consumer min-idle-time start [COUNT count] [JUSTID]",
            "Scans the pending entries, and claims those that have been idle long enough.",
        ),
];

/// The options of a claim.
#[derive(Default)]
struct Terms {
    min_idle: i64,
    /// The time of delivery to record, if not the present.
    time: Option<i64>,
    /// The count of deliveries to record, if not one more.
    count: Option<u64>,
    /// Also claim an entry that is not pending.
    force: bool,
    /// Reply with IDs alone, which does not count as a delivery.
    just_id: bool,
}

enum Claim<'a> {
    Granted(Entry<'a>),
    Refused,
    /// The entry was pending, but the stream no longer has it.
    Gone,
}

impl Terms {
    fn claim<'a>(&self, consumer: &mut ActiveConsumer<'a>, id: Id) -> Claim<'a> {
        let now = consumer.now;
        let before = consumer.group.pending().get(&id).map(|entry| entry.delivery);
        let (entry, count) = match (consumer.log.get(id), before) {
            (None, Some(before)) => {
                consumer.drop_deleted(id, before);
                consumer.changes += 1;
                return Claim::Gone;
            }
            (Some(entry), Some(before)) if now.since(UnixMillis(before.time)) >= self.min_idle => {
                (entry, before.count)
            }
            (Some(entry), None) if self.force => (entry, 1),
            _ => return Claim::Refused,
        };
        // A client's clock may run ahead, so an impossible time is no error.
        let time = self.time.filter(|time| (0..=now.0).contains(time)).unwrap_or(now.0);
        let count = self.count.unwrap_or(count.saturating_add(u64::from(!self.just_id)));
        consumer.assign(id, Delivery { time, count: count.min(i64::MAX as u64) });
        consumer.changes += 1;
        Claim::Granted(entry)
    }

    fn reply<'a>(&self, reply: &mut Reply, entries: impl Iterator<Item = Entry<'a>>) {
        reply_each(reply, entries, |reply, entry| {
            if self.just_id { reply.bulk(entry.id.text()) } else { reply_entry(reply, &entry) }
        });
    }
}

fn names<'a>(args: &mut Args<'a>) -> Result<Names<'a>, Error> {
    Ok(Names { key: args.bytes()?, group: args.bytes()?, consumer: args.bytes()? })
}

/// The next argument as an integer, with an error that says `what` it was meant for.
fn number(args: &mut Args<'_>, what: &str) -> Result<i64, Error> {
    args.integer().map_err(|_| {
        let command = args.command().to_uppercase();
        Error::format(format_args!("ERR Invalid {what} argument for {command}"))
    })
}

fn xclaim(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let names = names(&mut args)?;
    let now = ctx.db.now();
    let mut stream = names.check(open_to_read(&mut ctx.db, names.key)?)?;
    let mut terms = Terms { min_idle: number(&mut args, "min-idle-time")?, ..Terms::default() };
    let ids: Vec<Id> = args.clone().rest().iter().map_while(|arg| id::exact(arg).ok()).collect();
    args.take(ids.len())?;
    let mut last_id = Id::MIN;
    while let Some(option) = args.option() {
        match (&*option, args.len()) {
            (b"FORCE", _) => terms.force = true,
            (b"JUSTID", _) => terms.just_id = true,
            (b"IDLE", 1..) => terms.time = now.0.checked_sub(number(&mut args, "IDLE option")?),
            (b"TIME", 1..) => terms.time = Some(number(&mut args, "TIME option")?),
            (b"RETRYCOUNT", 1..) => {
                terms.count = number(&mut args, "RETRYCOUNT option")?.try_into().ok();
            }
            (b"LASTID", 1..) => last_id = id::exact(args.bytes()?)?,
            _ => return Err(Error::quoting("ERR Unrecognized XCLAIM option '", option.arg, "'")),
        }
    }
    with_consumer(&mut stream, ctx.effects, names, now, |consumer| {
        let moves = last_id > consumer.group.cursor.last_id;
        if moves {
            consumer.group.cursor.last_id = last_id;
        }
        let granted = ids.into_iter().filter_map(|id| match terms.claim(consumer, id) {
            Claim::Granted(entry) => Some(entry),
            Claim::Refused | Claim::Gone => None,
        });
        terms.reply(ctx.reply, granted);
        consumer.changes = consumer.changes.max(moves.into());
    });
    Ok(())
}

fn xautoclaim(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    const BAD_COUNT: Error = Error::new("ERR COUNT must be > 0");
    let names = names(&mut args)?;
    let now = ctx.db.now();
    let mut terms = Terms { min_idle: number(&mut args, "min-idle-time")?, ..Terms::default() };
    let start = id::start(args.bytes()?)?;
    let mut count = 100;
    while let Some(option) = args.option() {
        match &*option {
            b"COUNT" => count = args.integer_or(1..=i64::MAX / 16, BAD_COUNT)? as usize,
            b"JUSTID" => terms.just_id = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    let mut stream = names.check(open_to_read(&mut ctx.db, names.key)?)?;
    with_consumer(&mut stream, ctx.effects, names, now, |consumer| {
        let first_in = |consumer: &ActiveConsumer<'_>, ids| {
            Some(consumer.group.pending_in(ids, None).next()?.0)
        };
        let mut granted = Vec::new();
        let mut gone = Vec::new();
        let mut next = first_in(consumer, start..=Id::MAX);
        for _ in 0..count * LOOKS_PER_CLAIM {
            let Some(id) = next.filter(|_| granted.len() + gone.len() < count) else { break };
            match terms.claim(consumer, id) {
                Claim::Granted(entry) => granted.push(entry),
                Claim::Gone => gone.push(id),
                Claim::Refused => {}
            }
            next = first_in(consumer, id::above(id));
        }
        ctx.reply.array(3);
        ctx.reply.bulk(next.unwrap_or_default().text());
        terms.reply(ctx.reply, granted.into_iter());
        ctx.reply.bulks(gone.into_iter().map(Id::text));
    });
    Ok(())
}
