//! Adding places, and reading them by name.

use object::SortedSet;
use resp::Reply;

use super::{Point, Unit, parse_point, reply_point};
use crate::data::prelude::*;
use crate::data::sorted_set::{AddOptions, Presence, READS};

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("geoadd", -5, geoadd)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Update])])
        .about(
            "3.2.0",
            "key [NX | XX] [CH] longitude latitude member [longitude latitude member ...]",
            "Puts members at these coordinates.",
        ),
    data("geopos", -2, geopos)
        .flags(&[ReadOnly])
        .keys(READS)
        .about("3.2.0", "key [member [member ...]]", "Returns the coordinates of members."),
    data("geohash", -2, geohash)
        .flags(&[ReadOnly])
        .keys(READS)
        .about(
            "3.2.0",
            "key [member [member ...]]",
            "Returns the places of members as standard geohashes.",
        ),
    data("geodist", -4, geodist)
        .flags(&[ReadOnly])
        .keys(READS)
        .about(
            "3.2.0",
            "key member1 member2 [M | KM | FT | MI]",
            "Measures how far apart two members are.",
        ),
];

fn geoadd(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let mut nx = false;
    let mut xx = false;
    let mut ch = false;
    let mut options = args;
    while let Some(option) = args.clone().option() {
        match &*option {
            b"NX" => nx = true,
            b"XX" => xx = true,
            b"CH" => ch = true,
            _ => break,
        }
        args.optional();
    }
    let options = options.take(options.len() - args.len())?;
    let fits = !args.is_empty() && args.len().is_multiple_of(3);
    let presence = Presence::of(nx, xx).filter(|_| fits).ok_or(Error::SYNTAX)?;
    let mut pairs = Vec::with_capacity(args.len() / 3);
    while !args.is_empty() {
        pairs.push((parse_point(&mut args)?.score(), args.bytes()?));
    }
    if AddOptions::new(presence, ch).apply(ctx, key, pairs.len(), pairs.iter().copied())? > 0 {
        ctx.effects.rewrite(|argv| {
            argv.push("ZADD").push(key).extend(options.iter());
            pairs
                .iter()
                .fold(argv, |argv, &(score, member)| argv.push_integer(score as u64).push(member))
        });
    }
    Ok(())
}

fn geopos(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    list_points(ctx, args, |reply, point| match point {
        Some(point) => reply_point(reply, point),
        None => reply.null_array(),
    })
}

fn geohash(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    list_points(ctx, args, |reply, point| reply.optional_bulk(point.map(Point::geohash)))
}

fn list_points(
    ctx: &mut Context<'_>,
    mut args: Args<'_>,
    show: fn(&mut Reply, Option<Point>),
) -> Outcome {
    let set = ctx.db.read::<SortedSet>(args.bytes()?)?;
    ctx.reply.array(args.len());
    for member in args.rest().iter() {
        show(ctx.reply, set.as_ref().and_then(|set| set.score(member)).map(Point::from_score));
    }
    Ok(())
}

fn geodist(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, from, to) = (args.bytes()?, args.bytes()?, args.bytes()?);
    let unit = if args.len() == 1 { Unit::parse(&mut args)? } else { Unit::METRE };
    args.end()?;
    match ctx.db.read::<SortedSet>(key)?.and_then(|set| set.score(from).zip(set.score(to))) {
        Some((from, to)) => {
            unit.reply(ctx.reply, Point::from_score(from).distance(Point::from_score(to)))
        }
        None => ctx.reply.null(),
    }
    Ok(())
}
