//! Finding the members in an area, to list or to store them.

use db::Event;
use object::SortedSet;
use resp::{Argv, Reply};

use super::area::Found;
use super::query::{Form, Query, Sort, StoredScore, Storing};
use super::{Point, reply_point};
use crate::data::prelude::*;
use crate::data::sorted_set::{COPIES, READS, event};
use crate::data::ties::{self, TieBreak, Ties};
use crate::spec::{Begin, KeyFlag, KeySpec};

const GEORADIUSSTORE: Event = event("georadiusstore");
const GEOSEARCHSTORE: Event = event("geosearchstore");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("geosearch", -7, |ctx, args| search(ctx, args, Form::Keywords, Storing::Never))
        .flags(&[ReadOnly])
        .keys(READS)
        .about(
            "6.2.0",
            "key [FROMMEMBER member | FROMLONLAT longitude latitude] \
             <BYRADIUS radius <M | KM | FT | MI> | BYBOX width height <M | KM | FT | MI> \
             | BYPOLYGON num-vertices longitude latitude [longitude latitude ...]> \
             [ASC | DESC] [COUNT count [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]",
            "Returns the members within a circle or a box around a point, or within a polygon.",
        ),
    data("geosearchstore", -8, |ctx, args| search(ctx, args, Form::Keywords, Storing::Always))
        .flags(&[Write, DenyOom])
        .keys(COPIES)
        .about(
            "6.2.0",
            "destination source [FROMMEMBER member | FROMLONLAT longitude latitude] \
             <BYRADIUS radius <M | KM | FT | MI> | BYBOX width height <M | KM | FT | MI> \
             | BYPOLYGON num-vertices longitude latitude [longitude latitude ...]> \
             [ASC | DESC] [COUNT count [ANY]] [STOREDIST]",
            "Stores the members within a circle or a box around a point, or within a polygon.",
        ),
    data("georadius", -6, |ctx, args| search(ctx, args, Form::AroundPoint, Storing::OnRequest))
        .flags(&[Write, DenyOom, Deprecated])
        .keys(&radius_specs(6))
        .find_keys_with(|argv| radius_keys(argv, 6))
        .about(
            "3.2.0",
            "key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
             [COUNT count [ANY]] [ASC | DESC] [STORE key | STOREDIST key]",
            "Returns or stores the members near a point.",
        ),
    data("georadius_ro", -6, |ctx, args| search(ctx, args, Form::AroundPoint, Storing::Never))
        .flags(&[ReadOnly, Deprecated])
        .keys(READS)
        .about(
            "3.2.10",
            "key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
             [COUNT count [ANY]] [ASC | DESC]",
            "Returns the members near a point.",
        ),
    data("georadiusbymember", -5, |ctx, args| {
        search(ctx, args, Form::AroundMember, Storing::OnRequest)
    })
    .flags(&[Write, DenyOom, Deprecated])
    .keys(&radius_specs(5))
    .find_keys_with(|argv| radius_keys(argv, 5))
    .about(
        "3.2.0",
        "key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
         [COUNT count [ANY]] [ASC | DESC] [STORE key | STOREDIST key]",
        "Returns or stores the members near another.",
    ),
    data("georadiusbymember_ro", -5, |ctx, args| {
        search(ctx, args, Form::AroundMember, Storing::Never)
    })
    .flags(&[ReadOnly, Deprecated])
    .keys(READS)
    .about(
        "3.2.10",
        "key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
         [COUNT count [ANY]] [ASC | DESC]",
        "Returns the members near another.",
    ),
];

/// The keys of a command whose options start at argument `start`.
const fn radius_specs(start: isize) -> [KeySpec; 3] {
    [READS[0], destination("STORE", start), destination("STOREDIST", start)]
}

const fn destination(keyword: &'static str, from: isize) -> KeySpec {
    KeySpec { begin: Begin::Keyword { keyword, from }, ..COPIES[0] }
}

/// Names every destination. The specifications find the first, but it is the last that is written.
fn radius_keys(argv: Argv<'_>, start: usize) -> Vec<(usize, &'static [KeyFlag])> {
    let mut found = vec![(1, READS[0].flags)];
    let mut args = argv.iter().enumerate().skip(start);
    while let Some((_, arg)) = args.next() {
        if arg.eq_ignore_ascii_case(b"STORE") || arg.eq_ignore_ascii_case(b"STOREDIST") {
            found.extend(args.next().map(|(position, _)| (position, COPIES[0].flags)));
        }
    }
    found
}

fn search(ctx: &mut Context<'_>, mut args: Args<'_>, form: Form, storing: Storing) -> Outcome {
    args.take(usize::from(storing == Storing::Always))?;
    let tie_break = TieBreak::of(ctx);
    let set = ctx.db.read::<SortedSet>(args.bytes()?)?;
    let query = Query::parse(args, form, storing, set.as_deref())?;
    let (found, ties) = set
        .as_ref()
        .and_then(|set| find(set, &query, tie_break))
        .unwrap_or((Vec::new(), Ties::None));
    let Some(destination) = query.destination else {
        ctx.reply.array(found.len());
        found.iter().for_each(|found| reply_found(ctx.reply, found, &query));
        return Ok(());
    };
    let pairs = found.iter().map(|found| match query.stored_score {
        StoredScore::Place => (found.entry.element(), found.entry.score()),
        StoredScore::Distance => (found.entry.element(), query.unit().measure(found.distance)),
    });
    let result = SortedSet::from_pairs(pairs, ctx.thresholds);
    let len = found.len();
    let event = if form == Form::Keywords { GEOSEARCHSTORE } else { GEORADIUSSTORE };
    ties.check_before_storing(ctx)?;
    // Which members a count keeps depends on their order, and the last digits of a distance on the
    // system's trigonometry. Redis knows no polygons.
    let stores_distances = matches!(query.stored_score, StoredScore::Distance);
    if len > 0 && (query.count == Some(len) || stores_distances || query.is_polygon()) {
        ties::propagate_sorted_set(ctx.effects, destination, &result);
    } else if query.is_polygon() && ctx.db.inspect(destination).is_some() {
        ctx.effects.rewrite(|argv| argv.push("DEL").push(destination));
    }
    ctx.db.store_counting(destination, result, event, len);
    ctx.reply.integer(len);
    Ok(())
}

fn find<'s>(
    set: &'s SortedSet,
    query: &Query<'_>,
    tie_break: TieBreak,
) -> Option<(Vec<Found<'s>>, Ties)> {
    let count = query.count.unwrap_or(usize::MAX);
    let area = query.area()?;
    // Valkey misses members of a polygon whose centre is too near a pole.
    let least = if area.centre.is_on_the_map() { Ties::None } else { Ties::Unmatched };
    let Some(sort) = query.sort else {
        return Some((area.search(set).take(count).collect(), least));
    };
    let found: Vec<_> = area.search(set).take(if query.any { count } else { usize::MAX }).collect();
    let compare = |a: &Found<'_>, b: &Found<'_>| match sort {
        Sort::NearestFirst => a.distance.total_cmp(&b.distance),
        Sort::FarthestFirst => b.distance.total_cmp(&a.distance),
    };
    let keeps_order = tie_break == TieBreak::LikeFirstRelease;
    let (order, ties) = ties::sort(&found, 0..count.min(found.len()), compare, |_, _| keeps_order);
    Some((order.into_iter().map(|at| found[at]).collect(), ties.max(least)))
}

fn reply_found(reply: &mut Reply, found: &Found<'_>, query: &Query<'_>) {
    let details = query.details;
    if details.count() > 0 {
        reply.array(1 + details.count());
    }
    reply.bulk(found.entry.member());
    if details.distance {
        query.unit().reply(reply, found.distance);
    }
    if details.hash {
        reply.integer(found.entry.score() as i64);
    }
    if details.coordinates {
        reply_point(reply, Point::from_score(found.entry.score()));
    }
}
