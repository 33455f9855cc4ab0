//! `BF.*`: Bloom filters, which tell for certain that an item has not been added.

mod filter;

use object::extension::Kind;
use object::number::{format_double, format_significant};
use resp::{Aggregate, Argv, Protocol};

use super::DataType;
use super::chunks::{self, Misfit};
use super::sketch::{self, CHANGED, EXISTS, NO_ROOM, NOT_FOUND, Room};
use super::sketch::{double_or, existing, integer_or};
use crate::config::{Module, ModuleSettings};
use crate::data::Source;
use crate::data::prelude::*;
use filter::{Filter, Plan, Refusal};

pub const TYPE: DataType = DataType {
    module: Module::Bloom,
    kind: Kind::of::<Filter>(),
    family: Family { group: Group::Bloom, category: Some(Category::Bloom), commands: &[COMMANDS] },
    errors_of_data: &["ERR not found", "ERR item exists", "ERR non scaling filter is full"],
};

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    data("bf.reserve", -4, reserve)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Insert])])
        .about(
            "8.0.0",
            "key error_rate capacity [EXPANSION expansion] [NONSCALING]",
            "Creates a Bloom filter.",
        ),
    data("bf.add", 3, add)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Insert])])
        .about("8.0.0", "key item", "Adds an item to a Bloom filter, and returns whether it is new."),
    data("bf.madd", -3, add_many)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Insert])])
        .about("8.0.0", "key item [item ...]", "Adds items to a Bloom filter."),
    data("bf.insert", -4, insert)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Insert])])
        .about(
            "8.0.0",
            "key [CAPACITY capacity] [ERROR error] [EXPANSION expansion] [NOCREATE] [NONSCALING] \
             ITEMS item [item ...]",
            "Adds items to a Bloom filter, and says what it is to be if it is new.",
        ),
    data("bf.exists", 3, exists)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key item", "Returns whether a Bloom filter may have an item."),
    data("bf.mexists", -3, exist_many)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key item [item ...]", "Returns which items a Bloom filter may have."),
    data("bf.card", 2, cardinality)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key", "Returns the number of items that were new to a Bloom filter."),
    data("bf.info", -2, info)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about(
            "8.0.0",
            "key [CAPACITY | SIZE | FILTERS | ITEMS | EXPANSION]",
            "Describes a Bloom filter.",
        ),
    data("bf.debug", 2, debug)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key", "Describes each sub-filter of a Bloom filter."),
    data("bf.scandump", 3, scan_dump)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key iterator", "Returns the next chunk of a Bloom filter."),
    data("bf.loadchunk", 4, load_chunk)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Update])])
        .about("8.0.0", "key iterator data", "Restores a chunk that BF.SCANDUMP has returned."),
];

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::new(match refusal {
            Refusal::Full => "ERR non scaling filter is full",
            Refusal::CannotGrow => "ERR problem inserting into filter: it would grow too big",
        })
    }
}

impl Plan {
    fn usual(settings: &ModuleSettings) -> Self {
        let expansion = settings.bloom_expansion;
        let (error_rate, capacity) = (settings.bloom_error_rate, settings.bloom_capacity);
        Self { error_rate, capacity, expansion, is_fixed: expansion == 0 }
    }

    /// Redis 8 takes 0 for `NONSCALING`, and RedisBloom 2 cuts a factor to 32 bits, so a replay does.
    fn expand_by(&mut self, factor: i64, source: Source) -> Option<()> {
        self.expansion = match source {
            Source::Client => factor.try_into().ok().filter(|&it| it > 0)?,
            _ => factor as u32,
        };
        self.is_fixed = self.expansion == 0;
        Some(())
    }
}

fn is_rate(number: f64) -> bool {
    number > 0.0 && number < 1.0
}

/// Creates a filter, and propagates all that it is, since the settings may differ elsewhere.
fn create(ctx: &mut Context<'_>, key: &[u8], plan: Plan) -> Outcome {
    if !plan.is_fixed && !is_rate(plan.error_rate / 2.0) {
        return Err(Error::new("ERR could not create filter"));
    }
    let filter = Filter::new(plan, Room::of(ctx)).ok_or(NO_ROOM)?;
    sketch::create(&mut ctx.db.place(key), filter);
    ctx.effects.rewrite(|argv| {
        argv.push("BF.RESERVE").push(key).push(format_double(plan.error_rate));
        argv.push_integer(plan.capacity);
        match plan.is_fixed {
            true => argv.push("NONSCALING"),
            false => argv.push("EXPANSION").push_integer(plan.expansion),
        }
    });
    Ok(())
}

fn reserve(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    if args.len() > 6 {
        return Err(args.wrong_number());
    }
    let key = args.bytes()?;
    let mut plan = Plan::usual(&ctx.config.modules);
    plan.error_rate = double_or(&mut args, "ERR bad error rate")?;
    if !is_rate(plan.error_rate) {
        return Err(Error::new("ERR (0 < error rate range < 1) "));
    }
    let capacity = u64::try_from(integer_or(&mut args, "ERR bad capacity")?)
        .ok()
        .filter(|&capacity| capacity > 0);
    plan.capacity = capacity.ok_or(Error::new("ERR (capacity should be larger than 0)"))?;
    let is_fixed = sketch::after(args, "NONSCALING").is_some();
    if let Some(mut rest) = sketch::after(args, "EXPANSION") {
        if rest.is_empty() {
            return Err(Error::new("ERR no expansion"));
        }
        if is_fixed && ctx.source == Source::Client {
            return Err(Error::new("Nonscaling filters cannot expand"));
        }
        let expanded = plan.expand_by(integer_or(&mut rest, "ERR bad expansion")?, ctx.source);
        expanded.ok_or(Error::new("ERR expansion should be greater or equal to 1"))?;
    }
    plan.is_fixed |= is_fixed;
    if ctx.db.place(key).body_mut::<Filter>()?.is_some() {
        return Err(EXISTS);
    }
    create(ctx, key, plan)?;
    ctx.reply.ok();
    Ok(())
}

fn add(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, item, mut room) = (args.bytes()?, args.bytes()?, Room::of(ctx));
    let mut place = ctx.db.place(key);
    if !place.exists() {
        create(ctx, key, Plan::usual(&ctx.config.modules))?;
        ctx.effects.rewrite(|argv| argv.push("BF.ADD").push(key).push(item));
        place = ctx.db.place(key);
    }
    let is_new = existing::<Filter>(&mut place, NOT_FOUND)?.add(item, &mut room)?;
    if is_new {
        place.changed(CHANGED, 1);
    }
    ctx.reply.boolean(is_new);
    Ok(())
}

fn add_many(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    add_all(ctx, args.bytes()?, args.rest(), Some(Plan::usual(&ctx.config.modules)))
}

fn insert(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    const BAD: Error = Error::new("Bad argument received");
    let key = args.bytes()?;
    let mut plan = Plan::usual(&ctx.config.modules);
    let (mut capacity, mut expansion, mut is_fixed, mut may_create) = (None, None, false, true);
    // RedisBloom tells these options by their first letters.
    loop {
        let option = args.option().ok_or_else(|| args.wrong_number())?;
        match option.arg.to_ascii_uppercase()[..] {
            [b'I' | b'E' | b'C', ..] if args.is_empty() => return Err(args.wrong_number()),
            [b'I', ..] => break,
            [b'E', b'R', ..] => plan.error_rate = double_or(&mut args, "Bad error rate")?,
            [b'E', ..] => expansion = Some(integer_or(&mut args, "Bad expansion")?),
            [b'C', ..] => capacity = Some(integer_or(&mut args, "Bad capacity")?),
            [b'N', _, b'C', ..] => may_create = false,
            [b'N', ..] => is_fixed = true,
            _ => return Err(Error::new("Unknown argument received")),
        }
    }
    if let Some(capacity) = capacity {
        plan.capacity = capacity.try_into().ok().filter(|&capacity| capacity > 0).ok_or(BAD)?;
    }
    let is_valid = expansion.is_none_or(|factor| plan.expand_by(factor, ctx.source).is_some());
    if !is_valid || !is_rate(plan.error_rate) {
        return Err(BAD);
    }
    plan.is_fixed |= is_fixed;
    add_all(ctx, key, args.rest(), may_create.then_some(plan))
}

/// The reply ends with the first item that is refused.
fn add_all(ctx: &mut Context<'_>, key: &[u8], items: Argv<'_>, plan: Option<Plan>) -> Outcome {
    let mut room = Room::of(ctx);
    let is_created = !ctx.db.place(key).exists();
    if is_created {
        create(ctx, key, plan.ok_or(NOT_FOUND)?)?;
    }
    let mut place = ctx.db.place(key);
    let filter = existing::<Filter>(&mut place, NOT_FOUND)?;
    let header = ctx.reply.defer();
    let (mut taken, mut added) = (0, 0);
    for item in items.iter() {
        match filter.add(item, &mut room) {
            Ok(is_new) => {
                ctx.reply.boolean(is_new);
                added += usize::from(is_new);
                taken += 1;
            }
            Err(refusal) => {
                ctx.reply.error(Error::from(refusal).text());
                break;
            }
        }
    }
    ctx.reply.finish(header, Aggregate::Array, items.len().min(taken + 1));
    if added > 0 {
        place.changed(CHANGED, added);
        if is_created || taken < items.len() {
            ctx.effects
                .rewrite(|argv| argv.push("BF.MADD").push(key).push_all(items.iter().take(taken)));
        }
    }
    Ok(())
}

/// A key of another type counts as an empty filter here.
fn exists(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let filter = ctx.db.body::<Filter>(args.bytes()?).unwrap_or_default();
    for item in args.rest().iter() {
        ctx.reply.boolean(filter.is_some_and(|filter| filter.has(item)));
    }
    Ok(())
}

fn exist_many(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    ctx.reply.array(args.len() - 1);
    exists(ctx, args)
}

fn cardinality(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.integer(ctx.db.body(args.bytes()?)?.map_or(0, Filter::items) as i64);
    Ok(())
}

fn info(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    if args.len() > 2 {
        return Err(args.wrong_number());
    }
    let filter = ctx.db.body::<Filter>(args.bytes()?)?.ok_or(NOT_FOUND)?;
    let layers = filter.layers();
    // The size is the one that RedisBloom gives, with the bytes of its own structures.
    let size = 32 + filter.arrays().map(|cells| 64 + cells.len() as u64).sum::<u64>();
    let capacity = layers.iter().fold(0, |sum: u64, layer| sum.saturating_add(layer.capacity));
    let mut figures = vec![
        ("CAPACITY", "Capacity", Some(capacity)),
        ("SIZE", "Size", Some(size)),
        ("FILTERS", "Number of filters", Some(layers.len() as u64)),
        ("ITEMS", "Number of items inserted", Some(filter.items())),
        ("EXPANSION", "Expansion rate", filter.expansion().map(u64::from)),
    ];
    if let Some(wanted) = args.option() {
        figures.retain(|(option, ..)| option.as_bytes() == &*wanted);
    }
    let is_bare = figures.len() == 1 && ctx.reply.protocol() == Protocol::Resp2;
    match figures.len() {
        0 => return Err(Error::new("Invalid information value")),
        _ if is_bare => ctx.reply.array(1),
        count => ctx.reply.map(count),
    }
    for (_, name, figure) in figures {
        if !is_bare {
            ctx.reply.status(name);
        }
        match figure {
            Some(figure) => ctx.reply.integer(figure as i64),
            None => ctx.reply.null(),
        }
    }
    Ok(())
}

fn debug(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let filter = ctx.db.body::<Filter>(args.bytes()?)?.ok_or(NOT_FOUND)?;
    ctx.reply.array(1 + filter.layers().len());
    ctx.reply.bulk(format!("size:{}", filter.items()));
    for layer in filter.layers() {
        ctx.reply.bulk(format!(
            "bytes:{} bits:{} hashes:{} hashwidth:{} capacity:{} size:{} ratio:{}",
            layer.cells.len(),
            layer.bits,
            layer.hashes,
            filter.hash_bits(),
            layer.capacity,
            layer.items,
            format_significant(layer.error_rate, 6).as_ref().escape_ascii(),
        ));
    }
    Ok(())
}

fn scan_dump(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let filter = ctx.db.body::<Filter>(args.bytes()?)?.ok_or(NOT_FOUND)?;
    let iterator = integer_or(&mut args, "Second argument must be numeric")?;
    ctx.reply.array(2);
    if iterator == 0 {
        ctx.reply.integer(1);
        ctx.reply.bulk(filter.header());
    } else if !chunks::reply(ctx.reply, filter.arrays(), iterator) {
        ctx.reply.integer(0);
        ctx.reply.bulk("");
    }
    Ok(())
}

fn load_chunk(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    const BAD_DATA: Error = Error::new("ERR received bad data");
    let (key, room) = (args.bytes()?, Room::of(ctx));
    let iterator = integer_or(&mut args, "ERR Second argument must be numeric")?;
    let chunk = args.bytes()?;
    let mut place = ctx.db.place(key);
    if iterator == 1 && !place.exists() {
        place.set_body(Filter::from_header(chunk, room).ok_or(BAD_DATA)?);
    } else {
        let filter = existing::<Filter>(&mut place, NOT_FOUND)?;
        chunks::load(filter.arrays(), iterator, chunk).map_err(|misfit| match misfit {
            Misfit::BeforeStart => BAD_DATA,
            Misfit::Outside => Error::new("ERR invalid offset - no link found"),
            Misfit::TooLong => Error::new("ERR invalid chunk - Too big for current filter"),
        })?;
    }
    place.changed(CHANGED, 1);
    ctx.reply.ok();
    Ok(())
}
