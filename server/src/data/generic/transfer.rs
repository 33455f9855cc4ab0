//! Removing, renaming, moving and copying keys.

use ::persistence::rdb;
use db::{Class, DbIndex, Entry, Event};

use super::db_index;
use crate::data::prelude::*;
use crate::effects::Effects;
use crate::spec::tips;

const RENAME_FROM: Event = Event::new(Class::Generic, "rename_from");
const RENAME_TO: Event = Event::new(Class::Generic, "rename_to");
const MOVE_FROM: Event = Event::new(Class::Generic, "move_from");
const MOVE_TO: Event = Event::new(Class::Generic, "move_to");
const COPY_TO: Event = Event::new(Class::Generic, "copy_to");

const SAME_OBJECT: Error = Error::new("ERR source and destination objects are the same");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("del", -2, del)
        .flags(&[Write])
        .keys(&[keys(1, -1, 1, &[Rm, Delete])])
        .tips(tips::SUM_OVER_KEYS)
        .about("1.0.0", "key [key ...]", "Deletes keys. Big values are freed in the background."),
    data("unlink", -2, del)
        .flags(&[Write, Fast])
        .keys(&[keys(1, -1, 1, &[Rm, Delete])])
        .tips(tips::SUM_OVER_KEYS)
        .about("4.0.0", "key [key ...]", "Deletes keys, just as DEL does."),
    data("rename", 3, rename)
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Ow, Update])])
        .about("1.0.0", "key newkey", "Renames a key, overwriting any key with the new name."),
    data("renamenx", 3, renamenx)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Ow, Insert])])
        .about("1.0.0", "key newkey", "Renames a key, unless the new name exists."),
    data("move", 3, move_key)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Access, Update])])
        .databases(Databases::AlsoLast)
        .about("1.0.0", "key db", "Moves a key to another database, unless it exists there."),
    data("copy", -3, copy)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Ro, Access]), key(2, &[Ow, Update])])
        .databases(Databases::AlsoOption)
        .about(
            "6.2.0",
            "source destination [DB destination-db] [REPLACE]",
            "Copies a key's value and TTL to another key.",
        ),
];

fn del(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut removed = 0;
    for keys in args.batches(1) {
        ctx.db.prefetch(keys.iter().skip(1));
        removed += keys.iter().filter(|key| ctx.db.place(key).remove(Event::DEL)).count();
    }
    ctx.reply.integer(removed);
    Ok(())
}

fn rename(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    rename_unless(ctx, args.bytes()?, args.bytes()?, |_| false)?;
    ctx.reply.ok();
    Ok(())
}

fn renamenx(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let renamed = rename_unless(ctx, args.bytes()?, args.bytes()?, |target| target.exists())?;
    ctx.reply.flag(renamed);
    Ok(())
}

fn rename_unless(
    ctx: &mut Context<'_>,
    from: &[u8],
    to: &[u8],
    is_taken: fn(&db::Place<'_>) -> bool,
) -> Result<bool, Error> {
    if !ctx.db.place(from).exists() {
        return Err(Error::NO_SUCH_KEY);
    }
    if from == to || is_taken(&ctx.db.place(to)) {
        return Ok(false);
    }
    if let Some(entry) = ctx.db.place(from).take(RENAME_FROM) {
        ctx.db.place(to).adopt(entry, RENAME_TO);
    }
    Ok(true)
}

fn move_key(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    if ctx.db.database().has_slots() {
        return Err(Error::not_in_cluster("MOVE"));
    }
    let key = args.bytes()?;
    let target = db_index(&mut args, ctx.db.keyspace())?;
    if target == ctx.db.index() {
        return Err(SAME_OBJECT);
    }
    let may_move = ctx.db.place(key).exists() && !ctx.db.other(target).place(key).exists();
    if may_move && let Some(entry) = ctx.db.place(key).take(MOVE_FROM) {
        ctx.db.other(target).place(key).adopt(entry, MOVE_TO);
    }
    ctx.reply.flag(may_move);
    Ok(())
}

fn copy(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (from, to) = (args.bytes()?, args.bytes()?);
    let mut target = ctx.db.index();
    let mut replace = false;
    while let Some(option) = args.option() {
        match &*option {
            b"REPLACE" => replace = true,
            b"DB" => target = db_index(&mut args, ctx.db.keyspace())?,
            _ => return Err(Error::SYNTAX),
        }
    }
    if (target, to) == (ctx.db.index(), from) {
        return Err(SAME_OBJECT);
    }
    let may_copy =
        ctx.db.get(from).is_some() && (replace || !ctx.db.other(target).place(to).exists());
    if may_copy && let Some(entry) = ctx.db.inspect(from).cloned() {
        if entry.extension().is_some() && ctx.effects.is_wanted() {
            propagate_as_restore(ctx, &entry, (target, to));
        }
        ctx.db.other(target).place(to).adopt(entry, COPY_TO);
    }
    ctx.reply.flag(may_copy);
    Ok(())
}

/// Most of Redis's modules cannot copy their values.
#[cold]
fn propagate_as_restore(ctx: &mut Context<'_>, entry: &Entry, (target, key): (DbIndex, &[u8])) {
    let own = ctx.db.index();
    let select = |effects: &mut Effects, db: DbIndex| {
        if target != own {
            effects.rewrite(|argv| argv.push("SELECT").push_integer(db.number()));
        }
    };
    select(ctx.effects, target);
    ctx.effects.rewrite(|argv| {
        argv.push("RESTORE").push(key).push_integer(entry.deadline().map_or(0, |time| time.0));
        argv.push(rdb::dump(entry, &rdb::Style::default())).push("REPLACE").push("ABSTTL")
    });
    select(ctx.effects, own);
}
