//! Deleting entries by ID.

use db::{Class, Event};
use object::Stream;
use object::stream::{Id, References};
use resp::{Argv, Reply};

use super::trim::read_policy;
use super::{id, open_to_read};
use crate::data::prelude::*;

pub const DELETED: Event = Event::new(Class::Stream, "xdel");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("xdel", -3, xdel)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Delete])])
        .about(
            "5.0.0",
            "key id [id ...]",
            "Deletes entries from a stream, and returns how many existed.",
        ),
    data("xdelex", -5, xdelex)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Delete])])
        .about(
            "8.2.0",
            "key [KEEPREF | DELREF | ACKED] IDS numids id [id ...]",
            "Deletes stream entries, with a policy for the groups' references to them.",
        ),
    data("xackdel", -6, xackdel)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Update, Delete])])
        .about(
            "8.2.0",
            "key group [KEEPREF | DELREF | ACKED] IDS numids id [id ...]",
            "Acknowledges entries for a group, then deletes them as XDELEX does.",
        ),
];

/// The reply's status code for one ID.
#[derive(Clone, Copy)]
enum Status {
    Unknown = -1,
    Deleted = 1,
    StillNeeded = 2,
}

fn xdel(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut deleted = 0;
    if let Some(mut stream) = ctx.db.write::<Stream>(args.bytes()?)? {
        let ids = id::all(args.rest())?;
        deleted = ids.into_iter().filter(|&id| stream.log_mut().remove(id)).count();
        stream.changed(DELETED, deleted);
    }
    ctx.reply.integer(deleted);
    Ok(())
}

fn xdelex(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let stream = ctx.db.write::<Stream>(args.bytes()?)?;
    let (policy, argv) = options(args)?;
    let Some(mut stream) = stream else { return reply_unknown(ctx.reply, argv) };
    let before = stream.log().len();
    let mut forgotten = 0;
    reply_statuses(ctx.reply, argv, |id| {
        let was_pending = policy == References::Delete && stream.groups_mut().forget(id);
        if !stream.groups_mut().release(id, policy) {
            Status::StillNeeded
        } else if stream.log_mut().remove(id) {
            Status::Deleted
        } else {
            forgotten += usize::from(was_pending);
            Status::Unknown
        }
    })?;
    let deleted = before - stream.log().len();
    stream.changed(DELETED, deleted);
    stream.count(forgotten);
    Ok(())
}

fn xackdel(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let stream = open_to_read(&mut ctx.db, args.bytes()?)?;
    let group = args.bytes()?;
    let (policy, argv) = options(args)?;
    let Some(mut stream) = stream.filter(|stream| stream.groups().get(group).is_some()) else {
        return reply_unknown(ctx.reply, argv);
    };
    let before = stream.log().len();
    reply_statuses(ctx.reply, argv, |id| {
        if !stream.groups_mut().get_mut(group).is_some_and(|group| group.acknowledge(id)) {
            return Status::Unknown;
        }
        stream.count(1);
        if !stream.groups_mut().release(id, policy) {
            return Status::StillNeeded;
        }
        stream.log_mut().remove(id);
        Status::Deleted
    })?;
    if stream.log().len() < before {
        stream.announce(DELETED);
    }
    Ok(())
}

/// The policy, and the arguments that should be IDs.
fn options(mut args: Args<'_>) -> Result<(References, Argv<'_>), Error> {
    const NOT_POSITIVE: Error = Error::new("ERR Number of IDs must be a positive integer");
    const TOO_FEW: Error =
        Error::new("ERR The `numids` parameter must match the number of arguments");
    let mut policy = None;
    let mut ids = None;
    while !args.is_empty() {
        if args.eat("IDS") {
            let count = args.integer_or(1..=i64::MAX, NOT_POSITIVE)?;
            ids = Some(args.take(count as usize).or(Err(TOO_FEW))?);
        } else if !read_policy(&mut args, &mut policy) {
            return Err(Error::SYNTAX);
        }
    }
    Ok((policy.unwrap_or_default(), ids.ok_or(Error::SYNTAX)?))
}

/// Calls `decide` for each ID, once all of them have proved well formed.
fn reply_statuses(reply: &mut Reply, argv: Argv<'_>, decide: impl FnMut(Id) -> Status) -> Outcome {
    reply.array(argv.len());
    id::all(argv)?.into_iter().map(decide).for_each(|status| reply.integer(status as i8));
    Ok(())
}

fn reply_unknown(reply: &mut Reply, argv: Argv<'_>) -> Outcome {
    reply.array(argv.len());
    argv.iter().for_each(|_| reply.integer(Status::Unknown as i8));
    Ok(())
}
