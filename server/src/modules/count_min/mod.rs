//! `CMS.*`: count-min sketches, which estimate how often each item has come.

mod table;

use object::extension::Kind;
use object::number::parse_integer;

use super::DataType;
use super::sketch::{self, CHANGED, MAX_DEPTH, Room, double_or, existing, integer_or, positive_or};
use crate::config::Module;
use crate::data::Source;
use crate::data::prelude::*;
use crate::spec::KeySpec;
use table::Table;

pub const TYPE: DataType = DataType {
    module: Module::Bloom,
    kind: Kind::of::<Table>(),
    family: Family {
        group: Group::CountMin,
        category: Some(Category::CountMin),
        commands: &[COMMANDS],
    },
    errors_of_data: &["CMS: key ", "CMS: width/depth", "CMS: MERGE overflow"],
};

const MISSING: Error = Error::new("CMS: key does not exist");

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    data("cms.initbydim", 4, |ctx, args| create(ctx, args, size_by_dimensions))
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Insert])])
        .about("8.0.0", "key width depth", "Creates a count-min sketch of a given size."),
    data("cms.initbyprob", 4, |ctx, args| create(ctx, args, size_by_probability))
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Insert])])
        .about("8.0.0", "key error probability", "Creates a count-min sketch of a given accuracy."),
    data("cms.incrby", -4, increment)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Update])])
        .about(
            "8.0.0",
            "key item increment [item increment ...]",
            "Adds to the counts of items in a count-min sketch.",
        ),
    data("cms.query", -3, query)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key item [item ...]", "Estimates the counts of items, never too low."),
    data("cms.merge", -4, merge)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Update]), KeySpec::counted(2, &[Ro, Access])])
        .about(
            "8.0.0",
            "destination numkeys source [source ...] [WEIGHTS weight [weight ...]]",
            "Replaces a count-min sketch with the weighted sum of some of its size.",
        ),
    data("cms.info", 2, info)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key", "Describes a count-min sketch."),
];

/// A width and a depth.
type Size = Result<(u64, u64), Error>;

fn size_by_dimensions(args: &mut Args<'_>) -> Size {
    let width = positive_or(args, u64::MAX, "CMS: invalid width")?;
    Ok((width, positive_or(args, u64::MAX, "CMS: invalid depth")?))
}

fn size_by_probability(args: &mut Args<'_>) -> Size {
    let mut fraction = |error| {
        Some(double_or(args, error)?).filter(|&it| it > 0.0 && it < 1.0).ok_or(Error::new(error))
    };
    let error = fraction("CMS: invalid overestimation value")?;
    let probability = fraction("CMS: invalid prob value")?;
    // RedisBloom works this out in single precision, which decides where it is near a whole number.
    let depth = ((probability as f32).log10() / 0.5_f32.log10()).ceil();
    Ok(((2.0 / error).ceil() as u64, depth as u64))
}

fn create(ctx: &mut Context<'_>, mut args: Args<'_>, size: fn(&mut Args<'_>) -> Size) -> Outcome {
    let (key, room) = (args.bytes()?, Room::of(ctx));
    let mut place = ctx.db.place(key);
    if place.exists() {
        return Err(Error::new("CMS: key already exists"));
    }
    let (width, depth) = size(&mut args)?;
    let is_absurd = depth > MAX_DEPTH && ctx.source == Source::Client;
    let table = (!is_absurd).then(|| Table::new(width, depth, room)).flatten();
    sketch::create(&mut place, table.ok_or(Error::new("CMS: invalid init arguments"))?);
    ctx.reply.ok();
    Ok(())
}

fn increment(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, pairs) = (args.bytes()?, args.rest_in_pairs()?);
    let mut place = ctx.db.place(key);
    let table = existing::<Table>(&mut place, MISSING)?;
    let increments = pairs.iter().skip(1).step_by(2).map(|text| {
        let number = parse_integer(text).ok_or(Error::new("CMS: Cannot parse number"))?;
        u64::try_from(number).or(Err(Error::new("CMS: Number cannot be negative")))
    });
    let increments = increments.collect::<Result<Vec<_>, _>>()?;
    ctx.reply.array(increments.len());
    for (item, increment) in pairs.iter().step_by(2).zip(increments) {
        match table.add(item, increment) {
            u32::MAX => ctx.reply.error("CMS: INCRBY overflow"),
            count => ctx.reply.integer(count),
        }
    }
    place.changed(CHANGED, 1);
    Ok(())
}

fn query(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let table = ctx.db.body::<Table>(args.bytes()?)?.ok_or(MISSING)?;
    ctx.reply.array(args.len());
    args.rest().iter().for_each(|item| ctx.reply.integer(table.count(item)));
    Ok(())
}

fn merge(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let size = existing::<Table>(&mut ctx.db.place(key), MISSING)?.size();
    let count = usize::try_from(integer_or(&mut args, "CMS: invalid numkeys")?).ok();
    let count =
        count.filter(|&it| it > 0).ok_or(Error::new("CMS: Number of keys must be positive"))?;
    let mut weights = sketch::after(args, "WEIGHTS");
    match weights.map(|weights| (args.len() - weights.len() - 1, weights.len())) {
        None if args.len() != count => return Err(Error::new("CMS: wrong number of keys")),
        Some(counts) if counts != (count, count) => {
            return Err(Error::new("CMS: wrong number of keys/weights"));
        }
        _ => {}
    }
    let mut terms = Vec::with_capacity(count);
    for source in ctx.db.get_many(args.take(count)?.iter()) {
        let weight = weights.as_mut().map(|it| integer_or(it, "CMS: invalid weight value"));
        let weight = weight.transpose()?.unwrap_or(1);
        let table = source.ok_or(MISSING)?.body::<Table>()?;
        if table.size() != size {
            return Err(Error::new("CMS: width/depth is not equal"));
        }
        terms.push((table, weight));
    }
    let sum = terms[0].0.sum_of(&terms).ok_or(Error::new("CMS: MERGE overflow"))?;
    sketch::create(&mut ctx.db.place(key), sum);
    ctx.reply.ok();
    Ok(())
}

fn info(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let table = ctx.db.body::<Table>(args.bytes()?)?.ok_or(MISSING)?;
    let (width, depth) = table.size();
    sketch::reply_figures(
        ctx.reply,
        &[("width", width), ("depth", depth), ("count", table.total())],
    );
    Ok(())
}
