//! `XREAD` and `XREADGROUP`, blocking or not.

use db::UnixMillis;
use object::stream::{Delivery, Entry, Id, Log};
use object::{Stream, Type};
use resp::{Argv, OwnedArgv, Reply};

use super::consumer::{ActiveConsumer, Names, with_consumer};
use super::{
    id, limit, no_key_or_group, reply_each, reply_entries, reply_entry, reply_id_and_fields,
};
use crate::data::Wait;
use crate::data::prelude::*;
use crate::spec::{Begin, Find, KeyFlag, KeySpec};

const READS: &[KeyFlag] = &[Ro, Access];

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("xread", -4, xread)
        .flags(&[ReadOnly, Blocks])
        .keys(&[streams_from(1)])
        .find_keys_with(find_keys)
        .about(
            "5.0.0",
            "[COUNT count] [BLOCK milliseconds] STREAMS key [key ...] id [id ...]",
            "Reads the entries after an ID from each stream, and can block for new ones.",
        ),
    data("xreadgroup", -7, xreadgroup)
        .flags(&[Write, Blocks])
        .keys(&[streams_from(4)])
        .find_keys_with(find_keys)
        .about(
            "5.0.0",
            "GROUP group consumer [COUNT count] [BLOCK milliseconds] [CLAIM min-idle-time] \
             [NOACK] STREAMS key [key ...] id [id ...]",
            "Reads new or pending entries as a consumer of a group, and can block for new ones.",
        ),
];

const fn streams_from(from: isize) -> KeySpec {
    let begin = Begin::Keyword { keyword: "STREAMS", from };
    KeySpec { begin, find: Find::Range { last: -1, step: 1, limit: 2 }, flags: READS }
}

/// A group or a consumer may be called `STREAMS`, so the options have to be walked.
fn find_keys(argv: Argv<'_>) -> Vec<(usize, &'static [KeyFlag])> {
    let mut next = 1;
    while let Some(option) = argv.get(next) {
        next += match &option.to_ascii_uppercase()[..] {
            b"NOACK" => 1,
            b"COUNT" | b"BLOCK" | b"CLAIM" => 2,
            b"GROUP" => 3,
            b"STREAMS" if (argv.len() - next) % 2 == 1 => {
                return (next + 1..).take((argv.len() - next) / 2).map(|at| (at, READS)).collect();
            }
            _ => break,
        };
    }
    Vec::new()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reader {
    Alone,
    InGroup,
}

struct Request<'a> {
    /// The group and the consumer.
    member: Option<(&'a [u8], &'a [u8])>,
    count: usize,
    /// `BLOCK`: whether to block, and until when.
    block: Option<Option<UnixMillis>>,
    no_ack: bool,
    /// `CLAIM`: pending entries that have been idle this long come before the new ones.
    min_idle: Option<i64>,
    keys: Argv<'a>,
    ids: Argv<'a>,
}

impl<'a> Request<'a> {
    fn parse(mut args: Args<'a>, reader: Reader, now: UnixMillis) -> Result<Self, Error> {
        let mut member = None;
        let mut count = usize::MAX;
        let mut block = None;
        let mut no_ack = false;
        let mut min_idle = None;
        loop {
            let option = args.keyword()?;
            match (&*option, args.len(), reader) {
                (b"BLOCK", ..) => block = Some(args.timeout_in_millis(now)?),
                (b"COUNT", ..) => count = limit(&mut args)?,
                (b"STREAMS", 1.., _) => break,
                (b"GROUP", 2.., Reader::InGroup) => member = Some((args.bytes()?, args.bytes()?)),
                (b"NOACK", _, Reader::InGroup) => no_ack = true,
                (b"CLAIM", 1.., Reader::InGroup) => min_idle = Some(read_min_idle(&mut args)?),
                (b"GROUP", 2.., _) | (b"NOACK", ..) | (b"CLAIM", 1.., _) => {
                    let after =
                        " option is only supported by XREADGROUP. You called XREAD instead.";
                    return Err(Error::quoting("ERR The ", &option, after));
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        if args.len() % 2 == 1 {
            let ids = if reader == Reader::Alone { "ID, '+', or '$'" } else { "ID or '>'" };
            return Err(Error::format(format_args!(
                "ERR Unbalanced '{}' list of streams: for each stream key an {ids} must be specified.",
                args.command()
            )));
        }
        Ok(Self {
            member,
            count,
            block,
            no_ack,
            min_idle,
            keys: args.take(args.len() / 2)?,
            ids: args.rest(),
        })
    }

    /// Blocks if that is asked for and allowed, and otherwise replies with null.
    fn wait(&self, ctx: &mut Context<'_>, adjust: impl FnOnce(Wait) -> Wait) {
        let wait = self.block.map(|deadline| Wait::new(self.keys.iter(), Type::Stream, deadline));
        if !wait.is_some_and(|wait| ctx.block(adjust(wait))) {
            ctx.reply.null_array();
        }
    }
}

fn read_min_idle(args: &mut Args<'_>) -> Result<i64, Error> {
    const NOT_INTEGER: Error = Error::new("ERR min-idle-time is not an integer or out of range");
    match args.integer().or(Err(NOT_INTEGER))? {
        ..0 => Err(Error::new("ERR min-idle-time must be a positive integer")),
        millis => Ok(millis),
    }
}

/// Whether there is an entry above `id`.
fn has_entries_after(log: &Log, id: Id) -> bool {
    id < log.history().last_id && log.last().is_some_and(|last| last.id > id)
}

fn xread(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    let request = Request::parse(args, Reader::Alone, ctx.db.now())?;
    let mut starts = Vec::with_capacity(request.keys.len());
    let mut ready = Vec::new();
    for (key, arg) in request.keys.iter().zip(request.ids.iter()) {
        let stream = ctx.db.read::<Stream>(key)?;
        let log = stream.as_deref().map(Stream::log);
        let after = match arg {
            b"$" => log.map(|log| log.history().last_id).unwrap_or_default(),
            b"+" => log.and_then(|log| log.last()?.id.previous()).unwrap_or_default(),
            b">" => {
                return Err(Error::new(
                    "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.",
                ));
            }
            _ => id::exact(arg)?,
        };
        starts.push(after);
        ready.extend(log.is_some_and(|log| has_entries_after(log, after)).then_some((key, after)));
    }
    if ready.is_empty() {
        request.wait(ctx, |wait| Wait { retry_as: Some(pin(args.argv(), &starts)), ..wait });
        return Ok(());
    }
    ctx.reply.nested_map(ready.len());
    for (key, after) in ready {
        let stream = ctx.db.inspect(key).ok_or(Error::NO_SUCH_KEY)?.get::<Stream>()?;
        ctx.reply.nested_map_entry();
        ctx.reply.bulk(key);
        reply_entries(ctx.reply, stream.log().range(id::above(after)).take(request.count));
    }
    Ok(())
}

/// The request with each `$` replaced by the ID that it means now.
fn pin(argv: Argv<'_>, starts: &[Id]) -> OwnedArgv {
    let mut args = argv.iter();
    let mut pinned: OwnedArgv = args.by_ref().take(argv.len() - starts.len()).collect();
    for (arg, start) in args.zip(starts) {
        if arg == b"$" {
            pinned.push(start.text())
        } else {
            pinned.push(arg)
        };
    }
    pinned
}

fn xreadgroup(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    let now = ctx.db.now();
    let request = Request::parse(args, Reader::InGroup, now)?;
    let (group, consumer) =
        request.member.ok_or(Error::new("ERR Missing GROUP option for XREADGROUP"))?;
    // Nothing is delivered unless the whole request is valid.
    for (key, arg) in request.keys.iter().zip(request.ids.iter()) {
        if ctx.db.read::<Stream>(key)?.is_none_or(|stream| stream.groups().get(group).is_none()) {
            let error = no_key_or_group(key, group);
            return Err(Error::join(&[error.text(), b" in XREADGROUP with GROUP option"]));
        }
        history_start(arg)?;
    }

    let header = ctx.reply.defer();
    let mut served = 0;
    let mut claimable_at = Vec::new();
    for (key, arg) in request.keys.iter().zip(request.ids.iter()) {
        let names = Names { key, group, consumer };
        let history = history_start(arg)?;
        let mut stream = names.check(ctx.db.write(key)?)?;
        with_consumer(&mut stream, ctx.effects, names, now, |reader| {
            let idle = request.min_idle.filter(|_| history.is_none()).map(|min_idle| {
                let idle = reader.group.idle_entries(reader.log, now.0 - min_idle, request.count);
                let earliest = reader.group.earliest_delivery();
                claimable_at
                    .extend(earliest.and_then(|time| UnixMillis(time).checked_add(min_idle)));
                idle
            });
            if history.is_none()
                && idle.as_ref().is_none_or(Vec::is_empty)
                && !has_entries_after(reader.log, reader.group.cursor.last_id)
            {
                return;
            }
            served += 1;
            ctx.reply.nested_map_entry();
            ctx.reply.bulk(key);
            match (history, idle) {
                (Some(after), _) => deliver_again(reader, ctx.reply, after, request.count),
                (None, Some(idle)) => deliver_claimed(reader, ctx.reply, &request, idle),
                (None, None) => {
                    let entries = deliver_new(reader, request.count, request.no_ack);
                    reply_entries(ctx.reply, entries);
                }
            }
        });
    }
    if served == 0 {
        let retry_at = claimable_at.into_iter().min();
        request.wait(ctx, |wait| Wait { wake_on_removal: true, retry_at, ..wait });
    } else {
        ctx.reply.finish_nested_map(header, served);
    }
    Ok(())
}

/// The ID above which a consumer wants its pending entries, or nothing if it wants new ones.
fn history_start(arg: &[u8]) -> Result<Option<Id>, Error> {
    match arg {
        b">" => Ok(None),
        &[sign @ (b'$' | b'+')] => Err(Error::format(format_args!(
            "ERR The {0} ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by specifying a proper ID, or use the > ID to get new messages. The {0} ID would just return an empty result set.",
            char::from(sign)
        ))),
        // Redis keeps the highest ID to stand for `>`.
        _ => id::exact(arg).map(|id| Some(id).filter(|&id| id != Id::MAX)),
    }
}

/// The entries that are new to the group. Each is delivered as it is taken.
fn deliver_new<'a>(
    consumer: &mut ActiveConsumer<'a>,
    count: usize,
    no_ack: bool,
) -> impl Iterator<Item = Entry<'a>> {
    consumer.changes += 1;
    let entries = consumer.log.range(id::above(consumer.group.cursor.last_id)).take(count);
    entries.inspect(move |entry| {
        consumer.log.advance(&mut consumer.group.cursor, entry.id);
        if !no_ack {
            consumer.assign(entry.id, Delivery { time: consumer.now.0, count: 1 });
        }
    })
}

/// Delivers the `idle` entries and then new ones, each with its idle time and its count of earlier
/// deliveries.
fn deliver_claimed(
    consumer: &mut ActiveConsumer<'_>,
    reply: &mut Reply,
    request: &Request<'_>,
    idle: Vec<(Id, Delivery)>,
) {
    let (log, now) = (consumer.log, consumer.now);
    for &(id, before) in &idle {
        let count = before.count.saturating_add(1).min(i64::MAX as u64);
        consumer.assign(id, Delivery { time: now.0, count });
    }
    consumer.record_batch();
    let new = deliver_new(consumer, request.count - idle.len(), request.no_ack);
    let claimed = idle.iter().filter_map(|&(id, before)| Some((log.get(id)?, before)));
    let all = claimed.chain(new.map(|entry| (entry, Delivery { time: now.0, count: 0 })));
    reply_each(reply, all, |reply, (entry, before)| {
        reply.array(4);
        reply_id_and_fields(reply, &entry);
        reply.integer(now.since(UnixMillis(before.time)));
        reply.integer(before.count as i64);
    });
}

fn deliver_again(
    consumer: &mut ActiveConsumer<'_>,
    reply: &mut Reply,
    mut after: Id,
    count: usize,
) {
    let entries = std::iter::from_fn(|| {
        let (id, delivery) = consumer.next_own(after)?;
        after = id;
        Some((id, consumer.log.get(id).inspect(|_| consumer.repeat(id, delivery))))
    });
    reply_each(reply, entries.take(count), |reply, (id, entry)| match entry {
        Some(entry) => reply_entry(reply, &entry),
        None => {
            reply.array(2);
            reply.bulk(id.text());
            reply.null_array();
        }
    });
}
