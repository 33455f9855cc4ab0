//! `CF.*`: cuckoo filters, which are like Bloom filters but can count and delete items.

mod filter;

use object::extension::Kind;
use resp::{Argv, Protocol};

use super::sketch::{self, CHANGED, EXISTS, NO_ROOM, NOT_FOUND, Room, existing, integer_or};
use super::{DataType, chunks};
use crate::config::{Module, ModuleSettings};
use crate::data::Source;
use crate::data::prelude::*;
use filter::{Filter, Reach, Refusal, Shape};

pub const TYPE: DataType = DataType {
    module: Module::Bloom,
    kind: Kind::of::<Filter>(),
    family: Family {
        group: Group::Cuckoo,
        category: Some(Category::Cuckoo),
        commands: &[COMMANDS],
    },
    errors_of_data: &["ERR not found", "ERR item exists", "Not found", "Filter is full", "Cuckoo"],
};

const INSERT_SYNTAX: &str = "key [CAPACITY capacity] [NOCREATE] ITEMS item [item ...]";
const TOO_SMALL: Error = Error::new("Capacity must be at least (BucketSize * 2)");

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    data("cf.reserve", -3, reserve)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Insert])])
        .about(
            "8.0.0",
            "key capacity [BUCKETSIZE bucketsize] [MAXITERATIONS maxiterations] [EXPANSION expansion]",
            "Creates a cuckoo filter.",
        ),
    data("cf.add", 3, |ctx, args| add(ctx, args, Repeats::Added))
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Insert])])
        .about("8.0.0", "key item", "Adds an item to a cuckoo filter."),
    data("cf.addnx", 3, |ctx, args| add(ctx, args, Repeats::Skipped))
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Insert])])
        .about("8.0.0", "key item", "Adds an item to a cuckoo filter that does not seem to have it."),
    data("cf.insert", -4, |ctx, args| insert(ctx, args, Repeats::Added))
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Insert])])
        .about("8.0.0", INSERT_SYNTAX, "Adds items to a cuckoo filter."),
    data("cf.insertnx", -4, |ctx, args| insert(ctx, args, Repeats::Skipped))
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Insert])])
        .about("8.0.0", INSERT_SYNTAX, "Adds the items that a cuckoo filter does not seem to have."),
    data("cf.exists", 3, exists)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key item", "Returns whether a cuckoo filter may have an item."),
    data("cf.mexists", -3, exist_many)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key item [item ...]", "Returns which items a cuckoo filter may have."),
    data("cf.count", 3, count)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key item", "Returns at most how often a cuckoo filter has an item."),
    data("cf.del", 3, delete)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Access, Delete])])
        .about("8.0.0", "key item", "Deletes an item once from a cuckoo filter."),
    data("cf.compact", 2, compact)
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Update])])
        .about("8.0.0", "key", "Moves a cuckoo filter's items into as few sub-filters as it can."),
    data("cf.info", 2, info)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key", "Describes a cuckoo filter."),
    data("cf.debug", 2, debug)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key", "Describes a cuckoo filter in one line."),
    data("cf.scandump", 3, scan_dump)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key iterator", "Returns the next chunk of a cuckoo filter."),
    data("cf.loadchunk", 4, load_chunk)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Update])])
        .about("8.0.0", "key iterator data", "Restores a chunk that CF.SCANDUMP has returned."),
];

/// What becomes of an item that the filter seems to have.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Repeats {
    Added,
    Skipped,
}

/// What a new filter is to be.
#[derive(Clone, Copy)]
struct Plan {
    capacity: i64,
    bucket_size: u16,
    max_iterations: u16,
    expansion: u16,
}

impl Plan {
    fn usual(settings: &ModuleSettings) -> Self {
        Self {
            capacity: (settings.cuckoo_capacity as i64)
                .max((2 * settings.cuckoo_bucket_size).into()),
            bucket_size: settings.cuckoo_bucket_size,
            max_iterations: settings.cuckoo_max_iterations,
            expansion: settings.cuckoo_expansion,
        }
    }

    fn check(self) -> Outcome {
        if self.capacity < (2 * self.bucket_size).into() { Err(TOO_SMALL) } else { Ok(()) }
    }
}

/// Creates a filter, and propagates all that it is, since the settings may differ elsewhere.
fn create(ctx: &mut Context<'_>, key: &[u8], plan: Plan) -> Outcome {
    let Plan { capacity, bucket_size, max_iterations, expansion } = plan;
    let shape = Shape {
        buckets: (capacity as u64 / u64::from(bucket_size)).next_power_of_two(),
        bucket_size,
        max_iterations,
        expansion: if expansion == 0 { 0 } else { expansion.next_power_of_two() },
    };
    let filter = Filter::new(shape, Room::of(ctx)).ok_or(NO_ROOM)?;
    sketch::create(&mut ctx.db.place(key), filter);
    ctx.effects.rewrite(|argv| {
        argv.push("CF.RESERVE").push(key).push_integer(capacity);
        argv.push("BUCKETSIZE").push_integer(bucket_size);
        argv.push("MAXITERATIONS").push_integer(max_iterations);
        argv.push("EXPANSION").push_integer(expansion)
    });
    Ok(())
}

fn reserve(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    if !args.len().is_multiple_of(2) {
        return Err(args.wrong_number());
    }
    let key = args.bytes()?;
    let mut plan = Plan::usual(&ctx.config.modules);
    plan.capacity = integer_or(&mut args, "Bad capacity")?;
    for (name, value, least, most) in [
        ("MAXITERATIONS", &mut plan.max_iterations, 1, 65535),
        ("BUCKETSIZE", &mut plan.bucket_size, 1, 255),
        ("EXPANSION", &mut plan.expansion, 0, 32768),
    ] {
        let Some(mut rest) = sketch::after(args, name) else { continue };
        let number =
            rest.integer().map_err(|_| Error::format(format_args!("Couldn't parse {name}")))?;
        *value =
            number.try_into().ok().filter(|it| (least..=most).contains(it)).ok_or_else(|| {
                Error::format(format_args!(
                    "{name}: value must be an integer between {least} and {most}, inclusive."
                ))
            })?;
    }
    plan.check()?;
    if ctx.db.place(key).body_mut::<Filter>()?.is_some() {
        return Err(EXISTS);
    }
    create(ctx, key, plan)?;
    ctx.reply.ok();
    Ok(())
}

fn add(ctx: &mut Context<'_>, mut args: Args<'_>, repeats: Repeats) -> Outcome {
    let (key, plan) = (args.bytes()?, Plan::usual(&ctx.config.modules));
    match add_all(ctx, key, args.rest(), Some(plan), repeats)?[0] {
        Ok(is_added) => ctx.reply.boolean(is_added),
        Err(Refusal::Full) => return Err(Error::new("Filter is full")),
        Err(Refusal::CannotGrow) => return Err(Error::new("ERR the filter would grow too big")),
    }
    Ok(())
}

fn insert(ctx: &mut Context<'_>, mut args: Args<'_>, repeats: Repeats) -> Outcome {
    let key = args.bytes()?;
    let (mut plan, mut may_create) = (Plan::usual(&ctx.config.modules), true);
    // RedisBloom tells these options by their first letters.
    loop {
        match args
            .optional()
            .ok_or_else(|| args.wrong_number())?
            .first()
            .map(u8::to_ascii_uppercase)
        {
            Some(b'I' | b'C') if args.is_empty() => return Err(args.wrong_number()),
            Some(b'I') => break,
            Some(b'C') => {
                plan.capacity = integer_or(&mut args, "Bad capacity")?;
                plan.check()?;
            }
            Some(b'N') => may_create = false,
            _ => return Err(Error::new("Unknown argument received")),
        }
    }
    let outcomes = add_all(ctx, key, args.rest(), may_create.then_some(plan), repeats)?;
    ctx.reply.array(outcomes.len());
    for outcome in outcomes {
        if repeats == Repeats::Added && ctx.reply.protocol() == Protocol::Resp3 {
            ctx.reply.boolean(outcome.is_ok());
        } else {
            ctx.reply.integer(outcome.map_or(-1, i8::from));
        }
    }
    Ok(())
}

/// Returns for each item whether it has been added.
fn add_all(
    ctx: &mut Context<'_>,
    key: &[u8],
    items: Argv<'_>,
    plan: Option<Plan>,
    repeats: Repeats,
) -> Result<Vec<Result<bool, Refusal>>, Error> {
    let mut room = Room::of(ctx);
    let is_created = !ctx.db.place(key).exists();
    if is_created {
        create(ctx, key, plan.ok_or(NOT_FOUND)?)?;
    }
    let mut place = ctx.db.place(key);
    let filter = existing::<Filter>(&mut place, NOT_FOUND)?;
    let is_at_limit = filter.layers().len() >= ctx.config.modules.cuckoo_max_layers;
    if is_at_limit && !is_created && ctx.source == Source::Client {
        return Err(Error::new("Maximum expansions reached"));
    }
    let outcomes = Vec::from_iter(items.iter().map(|item| match repeats {
        Repeats::Skipped if filter.count(item) > 0 => Ok(false),
        _ => filter.add(item, &mut room).map(|()| true),
    }));
    let added = || items.iter().zip(&outcomes).filter(|it| matches!(it.1, Ok(true))).map(|it| it.0);
    if let count @ 1.. = added().count() {
        place.changed(CHANGED, count);
        if is_created || outcomes.iter().any(Result::is_err) {
            ctx.effects
                .rewrite(|argv| argv.push("CF.INSERT").push(key).push("ITEMS").push_all(added()));
        }
    }
    Ok(outcomes)
}

/// A key of another type counts as an empty filter here.
fn exists(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let filter = ctx.db.body::<Filter>(args.bytes()?).unwrap_or_default();
    for item in args.rest().iter() {
        ctx.reply.boolean(filter.is_some_and(|filter| filter.count(item) > 0));
    }
    Ok(())
}

fn exist_many(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    ctx.reply.array(args.len() - 1);
    exists(ctx, args)
}

fn count(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (filter, item) = (ctx.db.body::<Filter>(args.bytes()?).unwrap_or_default(), args.bytes()?);
    match filter {
        Some(filter) => ctx.reply.integer(filter.count(item)),
        None => ctx.reply.integer(0),
    }
    Ok(())
}

fn delete(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut place = ctx.db.place(args.bytes()?);
    let filter = place.body_mut::<Filter>().unwrap_or_default().ok_or(Error::new("Not found"))?;
    let is_found = filter.remove(args.bytes()?);
    if is_found {
        place.changed(CHANGED, 1);
    }
    ctx.reply.boolean(is_found);
    Ok(())
}

fn compact(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut place = ctx.db.place(args.bytes()?);
    let filter = place.body_mut::<Filter>().unwrap_or_default();
    filter.ok_or(Error::new("Cuckoo filter was not found"))?.compact(Reach::AllLayers);
    place.changed(CHANGED, 1);
    ctx.reply.ok();
    Ok(())
}

fn info(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let filter = ctx.db.body::<Filter>(args.bytes()?)?.ok_or(NOT_FOUND)?;
    // The size is the one that RedisBloom gives, with the bytes of its own structures.
    let size = 40 + filter.layers().iter().map(|cells| 16 + cells.len() as u64).sum::<u64>();
    let figures = [
        ("Size", size),
        ("Number of buckets", filter.shape.buckets),
        ("Number of filters", filter.layers().len() as u64),
        ("Number of items inserted", filter.items),
        ("Number of items deleted", filter.deletions),
        ("Bucket size", filter.shape.bucket_size.into()),
        ("Expansion rate", filter.shape.expansion.into()),
        ("Max iterations", filter.shape.max_iterations.into()),
    ];
    sketch::reply_figures(ctx.reply, &figures);
    Ok(())
}

fn debug(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let filter = ctx.db.body::<Filter>(args.bytes()?)?.ok_or(NOT_FOUND)?;
    let Shape { buckets, bucket_size, max_iterations, expansion } = filter.shape;
    let (items, deletions, layers) = (filter.items, filter.deletions, filter.layers().len());
    ctx.reply.bulk(format!(
        "bktsize:{bucket_size} buckets:{buckets} items:{items} deletes:{deletions} filters:{layers} \
         max_iterations:{max_iterations} expansion:{expansion}"
    ));
    Ok(())
}

fn scan_dump(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let iterator = args.integer_or(0..=i64::MAX, Error::new("Invalid position"))?;
    let filter = ctx.db.body::<Filter>(key)?.ok_or(NOT_FOUND)?;
    ctx.reply.array(2);
    // An empty filter has no chunks at all.
    if filter.items > 0 && iterator == 0 {
        ctx.reply.integer(1);
        ctx.reply.bulk(filter.header());
    } else if filter.items == 0 || !chunks::reply(ctx.reply, filter.layers(), iterator) {
        ctx.reply.integer(0);
        ctx.reply.null();
    }
    Ok(())
}

fn load_chunk(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, room) = (args.bytes()?, Room::of(ctx));
    let iterator =
        args.integer().ok().filter(|&it| it != 0).ok_or(Error::new("Invalid position"))?;
    let chunk = args.bytes()?;
    let mut place = ctx.db.place(key);
    match (place.body_mut::<Filter>()?, iterator) {
        (Some(_), 1) => return Err(EXISTS),
        (None, 1) => {
            place.set_body(Filter::from_header(chunk, room).ok_or(Error::new("Invalid header"))?)
        }
        (None, _) => return Err(NOT_FOUND),
        (Some(filter), _) => {
            if chunk.is_empty() || chunks::load(filter.layers(), iterator, chunk).is_err() {
                return Err(Error::new("Couldn't load chunk!"));
            }
        }
    }
    place.changed(CHANGED, 1);
    ctx.reply.ok();
    Ok(())
}
