//! `TOPK.*`: sketches that keep the k most frequent items.

mod keeper;

use object::extension::Kind;
use object::number::parse_integer;

use super::DataType;
use super::sketch::{self, CHANGED, MAX_DEPTH, Room, double_or, existing, positive_or};
use crate::config::Module;
use crate::data::Source;
use crate::data::prelude::*;
use keeper::{Keeper, Shape};

pub const TYPE: DataType = DataType {
    module: Module::Bloom,
    kind: Kind::of::<Keeper>(),
    family: Family { group: Group::TopK, category: Some(Category::TopK), commands: &[COMMANDS] },
    errors_of_data: &["TopK: key "],
};

const MISSING: Error = Error::new("TopK: key does not exist");
/// The most that a client may ask for. Adding a frequent item looks through all k.
const MAX_K: u64 = 1 << 20;
const MAX_INCREMENT: i64 = 100_000;
const BAD_INCREMENT: &str = concat!(
    "TopK: increment must be an integer greater or equal to 0",
    "                            and smaller or equal to 100,000"
);

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    data("topk.reserve", -3, reserve)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Insert])])
        .about("8.0.0", "key topk [width depth decay]", "Creates a top-k sketch."),
    data("topk.add", -3, add)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Update])])
        .about("8.0.0", "key item [item ...]", "Counts items, and returns those that they push out."),
    data("topk.incrby", -4, increment)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Update])])
        .about(
            "8.0.0",
            "key item increment [item increment ...]",
            "Counts items several times, and returns those that they push out.",
        ),
    data("topk.query", -3, query)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key item [item ...]", "Returns which items are among the top k."),
    data("topk.count", -3, count)
        .flags(&[ReadOnly, Deprecated])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key item [item ...]", "Estimates the counts of items, often too low."),
    data("topk.list", -2, list)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key [WITHCOUNT]", "Returns the top k items, the most frequent first."),
    data("topk.info", 2, info)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key", "Describes a top-k sketch."),
];

fn reserve(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    const BAD_DECAY: &str = "TopK: invalid decay value. must be '<= 1' & '> 0'";
    if !matches!(args.len(), 2 | 5) {
        return Err(args.wrong_number());
    }
    let (key, room) = (args.bytes()?, Room::of(ctx));
    let mut place = ctx.db.place(key);
    if place.exists() {
        return Err(Error::new("TopK: key already exists"));
    }
    let most =
        |for_clients| if ctx.source == Source::Client { for_clients } else { u32::MAX.into() };
    let k = positive_or(&mut args, most(MAX_K), "TopK: invalid k")?;
    let mut shape = Shape { k, width: 8, depth: 7, decay: 0.9 };
    if !args.is_empty() {
        shape.width = positive_or(&mut args, u32::MAX.into(), "TopK: invalid width")?;
        shape.depth = positive_or(&mut args, most(MAX_DEPTH), "TopK: invalid depth")?;
        let decay = Some(double_or(&mut args, BAD_DECAY)?).filter(|&it| it > 0.0 && it <= 1.0);
        shape.decay = decay.ok_or(Error::new(BAD_DECAY))?;
    }
    let no_room = Error::new("ERR Insufficient memory to create topk data structure");
    sketch::create(&mut place, Keeper::new(shape, room).ok_or(no_room)?);
    ctx.reply.ok();
    Ok(())
}

fn add(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut place = ctx.db.place(args.bytes()?);
    let keeper = existing::<Keeper>(&mut place, MISSING)?;
    ctx.reply.array(args.len());
    args.rest().iter().for_each(|item| ctx.reply.optional_bulk(keeper.add(item, 1)));
    place.changed(CHANGED, 1);
    Ok(())
}

/// The reply ends with the first increment that is refused.
fn increment(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, pairs) = (args.bytes()?, args.rest_in_pairs()?);
    let mut place = ctx.db.place(key);
    let keeper = existing::<Keeper>(&mut place, MISSING)?;
    let valid = |text| parse_integer(text).filter(|number| (0..=MAX_INCREMENT).contains(number));
    let increments = Vec::from_iter(pairs.iter().skip(1).step_by(2).map_while(valid));
    let is_cut_short = 2 * increments.len() < pairs.len();
    ctx.reply.array(increments.len() + usize::from(is_cut_short));
    for (item, &increment) in pairs.iter().step_by(2).zip(&increments) {
        ctx.reply.optional_bulk(keeper.add(item, increment as u32));
    }
    if is_cut_short {
        ctx.reply.error(BAD_INCREMENT);
    }
    if !increments.is_empty() {
        place.changed(CHANGED, 1);
        if is_cut_short {
            let applied = pairs.iter().take(2 * increments.len());
            ctx.effects.rewrite(|argv| argv.push("TOPK.INCRBY").push(key).push_all(applied));
        }
    }
    Ok(())
}

fn query(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let keeper = ctx.db.body::<Keeper>(args.bytes()?)?.ok_or(MISSING)?;
    ctx.reply.array(args.len());
    args.rest().iter().for_each(|item| ctx.reply.boolean(keeper.has(item)));
    Ok(())
}

fn count(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let keeper = ctx.db.body::<Keeper>(args.bytes()?)?.ok_or(MISSING)?;
    ctx.reply.array(args.len());
    args.rest().iter().for_each(|item| ctx.reply.integer(keeper.count(item)));
    Ok(())
}

fn list(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    if args.len() > 2 {
        return Err(args.wrong_number());
    }
    let (key, option) = (args.bytes()?, args.optional());
    // RedisBloom takes any beginning of the word.
    if option.is_some_and(|option| !b"WITHCOUNT".starts_with(&option.to_ascii_uppercase())) {
        return Err(Error::new("WITHCOUNT keyword expected"));
    }
    let list = ctx.db.body::<Keeper>(key)?.ok_or(MISSING)?.list();
    ctx.reply.array(list.len() * (1 + usize::from(option.is_some())));
    for (item, count) in list {
        ctx.reply.bulk(item);
        option.inspect(|_| ctx.reply.integer(count));
    }
    Ok(())
}

fn info(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let shape = ctx.db.body::<Keeper>(args.bytes()?)?.ok_or(MISSING)?.shape();
    ctx.reply.map(4);
    for (name, figure) in [("k", shape.k), ("width", shape.width), ("depth", shape.depth)] {
        ctx.reply.status(name);
        ctx.reply.integer(figure);
    }
    ctx.reply.status("decay");
    sketch::reply_double(ctx.reply, shape.decay);
    Ok(())
}
