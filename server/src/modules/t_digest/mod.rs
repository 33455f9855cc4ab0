//! `TDIGEST.*`: t-digests, which estimate the quantiles of a stream of numbers.

mod digest;
mod estimate;
mod order;

use db::Event;
use object::extension::Kind;
use resp::Reply;

use super::DataType;
use super::sketch::{self, CHANGED, Room, double_or, existing, integer_or, reply_double};
use crate::config::Module;
use crate::data::prelude::*;
use crate::spec::KeySpec;
use digest::{Centroid, Digest, Overflow, Stored};

pub const TYPE: DataType = DataType {
    module: Module::Bloom,
    kind: Kind::of::<Stored>(),
    family: Family {
        group: Group::TDigest,
        category: Some(Category::TDigest),
        commands: &[COMMANDS],
    },
    errors_of_data: &["ERR T-Digest: key ", "ERR T-Digest: overflow"],
};

const MISSING: Error = Error::new("ERR T-Digest: key does not exist");
const WRONG_KEYWORD: Error = Error::new("ERR T-Digest: wrong keyword");
const USUAL_COMPRESSION: u64 = 100;
const CENTROID_BYTES: u64 = 16;

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    data("tdigest.create", -2, create)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Insert])])
        .about("8.0.0", "key [COMPRESSION compression]", "Creates a t-digest."),
    data("tdigest.reset", 2, reset)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Delete])])
        .about("8.0.0", "key", "Empties a t-digest."),
    data("tdigest.add", -3, add)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Insert])])
        .about("8.0.0", "key value [value ...]", "Adds observations to a t-digest."),
    data("tdigest.merge", -4, merge)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Update]), KeySpec::counted(2, &[Ro, Access])])
        .about(
            "8.0.0",
            "destination numkeys source [source ...] [COMPRESSION compression] [OVERRIDE]",
            "Merges t-digests into a destination key.",
        ),
    data("tdigest.min", 2, |ctx, args| extreme(ctx, args, |digest| digest.min))
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key", "Returns the least observation of a t-digest."),
    data("tdigest.max", 2, |ctx, args| extreme(ctx, args, |digest| digest.max))
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key", "Returns the greatest observation of a t-digest."),
    data("tdigest.quantile", -3, quantile)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key quantile [quantile ...]", "Estimates the values at quantiles."),
    data("tdigest.cdf", -3, cdf)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key value [value ...]", "Estimates the shares of observations below values."),
    data("tdigest.rank", -3, |ctx, args| rank(ctx, args, Direction::Up))
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key value [value ...]", "Estimates how many observations are below values."),
    data("tdigest.revrank", -3, |ctx, args| rank(ctx, args, Direction::Down))
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key value [value ...]", "Estimates how many observations are above values."),
    data("tdigest.byrank", -3, |ctx, args| by_rank(ctx, args, Direction::Up))
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key rank [rank ...]", "Estimates the values at ranks, from the least."),
    data("tdigest.byrevrank", -3, |ctx, args| by_rank(ctx, args, Direction::Down))
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key rank [rank ...]", "Estimates the values at ranks, from the greatest."),
    data("tdigest.trimmed_mean", 4, trimmed_mean)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about(
            "8.0.0",
            "key low_cut_quantile high_cut_quantile",
            "Estimates the mean of the observations between two quantiles.",
        ),
    data("tdigest.info", 2, info)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.0.0", "key", "Describes a t-digest."),
];

/// Which way ranks are counted.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Up,
    Down,
}

impl From<Overflow> for Error {
    fn from(_: Overflow) -> Self {
        Self::new("ERR T-Digest: overflow detected")
    }
}

fn compression(args: &mut Args<'_>, mut room: Room) -> Result<u64, Error> {
    let number = integer_or(args, "ERR T-Digest: error parsing compression parameter")?;
    let not_positive =
        Error::new("ERR T-Digest: compression parameter needs to be a positive integer");
    let compression = u64::try_from(number).ok().filter(|&it| it > 0).ok_or(not_positive)?;
    let bytes = Digest::capacity_for(compression).and_then(|it| room.take(&[it, CENTROID_BYTES]));
    bytes.map(|_| compression).ok_or(Error::new("ERR T-Digest: allocation failed"))
}

/// Parses each of the remaining arguments.
fn each<T>(
    mut args: Args<'_>,
    parse: impl Fn(&mut Args<'_>) -> Result<T, Error>,
) -> Result<Vec<T>, Error> {
    (0..args.len()).map(|_| parse(&mut args)).collect()
}

fn create(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    if !matches!(args.len(), 1 | 3) {
        return Err(args.wrong_number());
    }
    let (key, room) = (args.bytes()?, Room::of(ctx));
    let mut place = ctx.db.place(key);
    if place.body_mut::<Stored>()?.is_some() {
        return Err(Error::new("ERR T-Digest: key already exists"));
    }
    let compression = match sketch::after(args, "COMPRESSION") {
        Some(mut rest) => compression(&mut rest, room)?,
        None if args.is_empty() => USUAL_COMPRESSION,
        None => return Err(WRONG_KEYWORD),
    };
    sketch::create(&mut place, Stored::from(Digest::new(compression)));
    ctx.reply.ok();
    Ok(())
}

fn reset(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut place = ctx.db.place(args.bytes()?);
    let compression = existing::<Stored>(&mut place, MISSING)?.open().compression;
    sketch::create(&mut place, Stored::from(Digest::new(compression)));
    ctx.reply.ok();
    Ok(())
}

fn add(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut place = ctx.db.place(args.bytes()?);
    let mut digest = existing::<Stored>(&mut place, MISSING)?.open();
    let values = each(args, |args| {
        let value = Some(double_or(args, "ERR T-Digest: error parsing val parameter")?);
        let infinite = Error::new("ERR T-Digest: val parameter needs to be a finite number");
        value.filter(|value| value.is_finite()).ok_or(infinite)
    })?;
    digest.check_room(values.len() as f64)?;
    values.into_iter().for_each(|mean| digest.add(Centroid { mean, weight: 1.0 }));
    drop(digest);
    place.changed(CHANGED, 1);
    ctx.reply.ok();
    Ok(())
}

fn merge(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, room) = (args.bytes()?, Room::of(ctx));
    let own = ctx.db.place(key).body_mut::<Stored>()?.map(|stored| stored.open().compression);
    let count = usize::try_from(integer_or(&mut args, "ERR T-Digest: error parsing numkeys")?).ok();
    let not_positive = Error::new("ERR T-Digest: numkeys needs to be a positive integer");
    let sources = args.take(count.filter(|&it| it > 0).ok_or(not_positive)?);
    let sources = sources.map_err(|_| args.wrong_number())?;
    let overrides = sketch::after(args, "OVERRIDE").is_some();
    let wanted = match sketch::after(args, "COMPRESSION") {
        Some(rest) if rest.is_empty() => return Err(args.wrong_number()),
        Some(mut rest) => Some(compression(&mut rest, room)?),
        None if args.is_empty() || overrides => own.filter(|_| !overrides),
        None => return Err(WRONG_KEYWORD),
    };
    let keys = (own.is_some() && !overrides).then_some(key).into_iter().chain(sources.iter());
    let parts =
        ctx.db.get_many(keys).into_iter().map(|it| Ok(it.ok_or(MISSING)?.body::<Stored>()?));
    let parts = parts.collect::<Result<Vec<_>, Error>>()?;
    let highest = || parts.iter().map(|part| part.open().compression).max();
    let mut merged = Digest::new(wanted.or_else(highest).unwrap_or(USUAL_COMPRESSION));
    parts.iter().try_for_each(|part| merged.absorb(&part.merged()))?;
    let mut place = ctx.db.place(key);
    if place.entry().is_some_and(|entry| entry.deadline().is_some()) {
        place.set_deadline(None, Event::remark(CHANGED.class, CHANGED.name));
    }
    sketch::create(&mut place, Stored::from(merged));
    ctx.reply.ok();
    Ok(())
}

fn extreme(ctx: &mut Context<'_>, mut args: Args<'_>, which: fn(&Digest) -> f64) -> Outcome {
    let digest = ctx.db.body::<Stored>(args.bytes()?)?.ok_or(MISSING)?.open();
    reply_double(ctx.reply, if digest.centroids.is_empty() { f64::NAN } else { which(&digest) });
    Ok(())
}

/// Answers each argument after the key.
fn estimate<T>(
    ctx: &mut Context<'_>,
    mut args: Args<'_>,
    parse: impl Fn(&mut Args<'_>) -> Result<T, Error>,
    answer: impl Fn(&mut Reply, &mut Digest, T),
) -> Outcome {
    let mut digest = ctx.db.body::<Stored>(args.bytes()?)?.ok_or(MISSING)?.open();
    let questions = each(args, parse)?;
    ctx.reply.array(questions.len());
    questions.into_iter().for_each(|question| answer(ctx.reply, &mut digest, question));
    Ok(())
}

fn quantile(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    let parse = |args: &mut Args<'_>| {
        let share = Some(double_or(args, "ERR T-Digest: error parsing quantile")?);
        let outside = Error::new("ERR T-Digest: quantile should be in [0,1]");
        share.filter(|share| (0.0..=1.0).contains(share)).ok_or(outside)
    };
    estimate(ctx, args, parse, |reply, digest, share| {
        digest.merge_buffer();
        reply_double(reply, digest.quantile(share));
    })
}

fn cdf(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    let parse = |args: &mut Args<'_>| double_or(args, "ERR T-Digest: error parsing cdf");
    estimate(ctx, args, parse, |reply, digest, value| {
        digest.merge_buffer();
        reply_double(reply, digest.share_below(value));
    })
}

/// The rank is -1 for a value beyond the first observation, and -2 if there is none.
fn rank(ctx: &mut Context<'_>, args: Args<'_>, direction: Direction) -> Outcome {
    let parse = |args: &mut Args<'_>| double_or(args, "ERR T-Digest: error parsing value");
    estimate(ctx, args, parse, |reply, digest, value| {
        let total = digest.weight();
        let rank = match (direction, value < digest.min, value > digest.max) {
            _ if total == 0.0 => -2.0,
            (Direction::Up, true, _) | (Direction::Down, _, true) => -1.0,
            (_, true, _) | (_, _, true) => total,
            _ => {
                digest.merge_buffer();
                let below = digest.share_below(value) * total;
                match direction {
                    Direction::Up => below.trunc() + f64::from(below.fract() > 0.5),
                    Direction::Down => total - below.round(),
                }
            }
        };
        reply.integer(rank as i64);
    })
}

fn by_rank(ctx: &mut Context<'_>, args: Args<'_>, direction: Direction) -> Outcome {
    let parse = |args: &mut Args<'_>| {
        let rank = u64::try_from(integer_or(args, "ERR T-Digest: error parsing rank")?);
        rank.map(|rank| rank as f64)
            .or(Err(Error::new("ERR T-Digest: rank needs to be non negative")))
    };
    estimate(ctx, args, parse, |reply, digest, rank| {
        let total = digest.weight();
        let (first, beyond, below) = match direction {
            Direction::Up => (digest.min, f64::INFINITY, rank),
            Direction::Down => (digest.max, f64::NEG_INFINITY, total - rank - 1.0),
        };
        let value = match rank {
            _ if total == 0.0 => f64::NAN,
            0.0 => first,
            _ if rank >= total => beyond,
            _ => {
                digest.merge_buffer();
                digest.quantile(below / total)
            }
        };
        reply_double(reply, value);
    })
}

fn trimmed_mean(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let stored = ctx.db.body::<Stored>(args.bytes()?)?.ok_or(MISSING)?;
    let low = double_or(&mut args, "ERR T-Digest: error parsing low_cut_percentile")?;
    let high = double_or(&mut args, "ERR T-Digest: error parsing high_cut_percentile")?;
    if ![low, high].iter().all(|share| (0.0..=1.0).contains(share)) {
        return Err(Error::new(
            "ERR T-Digest: low_cut_percentile and high_cut_percentile should be in [0,1]",
        ));
    }
    if low >= high {
        return Err(Error::new(
            "ERR T-Digest: low_cut_percentile should be lower than high_cut_percentile",
        ));
    }
    reply_double(ctx.reply, stored.merged().trimmed_mean(low, high));
    Ok(())
}

fn info(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let digest = ctx.db.body::<Stored>(args.bytes()?)?.ok_or(MISSING)?.open();
    let figures = [
        ("Compression", digest.compression),
        ("Capacity", digest.capacity()),
        ("Merged nodes", digest.merged as u64),
        ("Unmerged nodes", (digest.centroids.len() - digest.merged) as u64),
        ("Merged weight", digest.merged_weight as u64),
        ("Unmerged weight", digest.buffered_weight as u64),
        ("Observations", digest.weight() as u64),
        ("Total compressions", digest.merges),
        // As RedisBloom gives it: what the digest takes when it is full.
        ("Memory usage", digest.capacity().saturating_mul(CENTROID_BYTES).saturating_add(8)),
    ];
    sketch::reply_figures(ctx.reply, &figures);
    Ok(())
}
