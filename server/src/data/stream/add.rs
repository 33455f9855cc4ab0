//! `XADD` and `XSETID`.

use db::{Class, Event};
use object::Stream;
use object::stream::{History, Id, Precision, Refusal};

use super::id::{self, NewId};
use super::idempotence::IdmpOption;
use super::trim::{TRIMMED, TrimOptions, push_exact};
use crate::data::Source;
use crate::data::prelude::*;
use crate::spec::tips;

const ADDED: Event = Event::new(Class::Stream, "xadd");
const ID_SET: Event = Event::remark(Class::Stream, "xsetid");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("xadd", -5, xadd)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Update])])
        .tips(tips::VARIES)
        .about(
            "5.0.0",
            "key [NOMKSTREAM] [KEEPREF | DELREF | ACKED] \
             [IDMPAUTO producer-id | IDMP producer-id idempotent-id] \
             [<MAXLEN | MINID> [= | ~] threshold [LIMIT count]] <* | id> field value \
             [field value ...]",
            "Appends an entry to a stream, and returns its ID.",
        ),
    data("xsetid", -3, xsetid)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Update])])
        .about(
            "5.0.0",
            "key last-id [ENTRIESADDED entries-added] [MAXDELETEDID max-deleted-id]",
            "Sets the last ID and the counters of a stream, as when restoring it.",
        ),
];

fn xadd(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let mut options = TrimOptions::default();
    let mut create = true;
    let mut idmp = None;
    let wanted = loop {
        if args.eat("*") {
            break Some(NewId::Now);
        } else if args.eat("NOMKSTREAM") {
            create = false;
        } else if !options.read(&mut args)? && !IdmpOption::read(&mut args, &mut idmp)? {
            break args.optional().map(NewId::parse).transpose()?;
        }
    };
    if idmp.is_some() && ctx.source == Source::Client && wanted.is_some_and(|it| it != NewId::Now) {
        return Err(Error::new(
            "ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs",
        ));
    }
    let trim = options.finish(ctx)?;
    let wanted = wanted.filter(|_| !args.is_empty()).ok_or_else(|| args.wrong_number())?;
    let fields = args.rest_in_pairs()?;
    if wanted == NewId::Exact(Id::MIN) {
        return Err(Error::new("ERR The ID specified in XADD must be greater than 0-0"));
    }

    let now = ctx.db.now().0;
    let mut stream = ctx.db.write_or_create::<Stream>(key)?;
    if stream.is_new() && !create {
        ctx.reply.null();
        return Ok(());
    }
    let message = idmp.map(|idmp| idmp.message(fields));
    if let Some(id) = message.as_ref().and_then(|it| it.original(&stream, wanted, ctx.source, now))
    {
        let idempotence = stream.idempotence_or(ctx.config.streams.window());
        idempotence.duplicates = idempotence.duplicates.saturating_add(1);
        // It is not propagated: a replica that has forgotten the message would add it again.
        ctx.reply.bulk(id.text());
        return Ok(());
    }
    let log = stream.log_mut();
    let last = log.history().last_id;
    if last == Id::MAX {
        return Err(Error::new(
            "ERR The stream has exhausted the last possible ID, unable to add more items",
        ));
    }
    let id = wanted.resolve(last, now as u64);
    log.append(id, fields.pairs(), ctx.thresholds).map_err(|refusal| match refusal {
        Refusal::IdTooLow => Error::new(
            "ERR The ID specified in XADD is equal or smaller than the target stream top item",
        ),
        Refusal::TooLarge => Error::new("ERR Elements are too large to be stored"),
    })?;
    if let Some(message) = message {
        message.record(&mut stream, id, ctx.config.streams.window(), now);
    }
    stream.changed(ADDED, 1);
    if trim.is_some_and(|trim| stream.trim(trim) > 0) {
        stream.announce(TRIMMED);
    }

    let text = id.text();
    ctx.reply.bulk(text);
    if wanted != NewId::Exact(id) || trim.is_some_and(|trim| trim.precision != Precision::Exact) {
        ctx.effects.rewrite(|argv| {
            argv.push("XADD").push(key);
            idmp.into_iter().for_each(|idmp| idmp.push_to(argv));
            if let Some(trim) = trim {
                push_exact(argv, trim, &stream);
            }
            argv.push(text).push_all(fields.iter())
        });
    }
    Ok(())
}

fn xsetid(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let too_low = |than| {
        Err(Error::format(format_args!("ERR The ID specified in XSETID is smaller than {than}")))
    };
    let key = args.bytes()?;
    let last_id = id::exact(args.bytes()?)?;
    let mut entries_added = None;
    let mut max_deleted_id = Id::MIN;
    while let Some(option) = args.option() {
        match &*option {
            b"ENTRIESADDED" => {
                let count = u64::try_from(args.integer()?);
                entries_added =
                    Some(count.or(Err(Error::new("ERR entries_added must be positive")))?);
            }
            b"MAXDELETEDID" => {
                max_deleted_id = id::exact(args.bytes()?)?;
                if last_id < max_deleted_id {
                    return too_low("the provided max_deleted_entry_id");
                }
            }
            _ => return Err(Error::SYNTAX),
        }
    }

    let mut stream = ctx.db.write::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let old = stream.log().history();
    if last_id < old.max_deleted_id {
        return too_low("current max_deleted_entry_id");
    }
    if stream.log().last().is_some_and(|last| last_id < last.id) {
        return too_low("the target stream top item");
    }
    let history = History {
        last_id,
        max_deleted_id: if max_deleted_id == Id::MIN { old.max_deleted_id } else { max_deleted_id },
        entries_added: entries_added.unwrap_or(old.entries_added),
    };
    if !stream.log_mut().set_history(history) {
        return Err(Error::new(
            "ERR The entries_added specified in XSETID is smaller than the target stream length",
        ));
    }
    if history.entries_added < old.entries_added {
        stream.cap_entries_read();
    }
    stream.changed(ID_SET, 1);
    ctx.reply.ok();
    Ok(())
}
