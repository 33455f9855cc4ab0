//! Adding members and changing their scores.

use db::Event;
use object::SortedSet;
use object::number::parse_double;

use super::{event, reply_score};
use crate::data::prelude::*;

const ZADD: Event = event("zadd");
const ZINCR: Event = event("zincr");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("zadd", -4, |ctx, args| add(ctx, args, AddOptions::default()))
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Update])])
        .about(
            "1.2.0",
            "key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]",
            "Adds members to a sorted set, or updates their scores.",
        ),
    data("zincrby", 4, |ctx, args| {
        add(ctx, args, AddOptions { increments: true, ..AddOptions::default() })
    })
    .flags(&[Write, DenyOom, Fast])
    .keys(&[key(1, &[Rw, Access, Update])])
    .about(
        "1.2.0",
        "key increment member",
        "Increments a member's score. A new member starts from 0.",
    ),
];

/// Which members a command may touch: `NX` and `XX`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Presence {
    #[default]
    Any,
    New,
    Existing,
}

/// Which way a score may move: `GT` and `LT`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Trend {
    #[default]
    Any,
    Up,
    Down,
}

#[derive(Clone, Copy, Default)]
pub struct AddOptions {
    presence: Presence,
    trend: Trend,
    /// `CH`: the reply counts updated members as well as new ones.
    counts_updates: bool,
    /// `INCR`: the score is added to the old one, and the reply is the sum.
    increments: bool,
}

fn add(ctx: &mut Context<'_>, mut args: Args<'_>, mut options: AddOptions) -> Outcome {
    let key = args.bytes()?;
    options.parse(&mut args)?;
    let pairs = args.rest().pairs().map(|(score, member)| Some((parse_double(score)?, member)));
    if pairs.clone().any(|pair| pair.is_none()) {
        return Err(Error::NOT_FLOAT);
    }
    options.apply(ctx, key, pairs.len(), pairs.flatten()).map(drop)
}

impl AddOptions {
    pub fn new(presence: Presence, counts_updates: bool) -> Self {
        Self { presence, counts_updates, ..Self::default() }
    }

    /// Reads the options, and checks that a fitting number of arguments follows.
    #[inline]
    fn parse(&mut self, args: &mut Args<'_>) -> Outcome {
        let mut nx = false;
        let mut xx = false;
        let mut gt = false;
        let mut lt = false;
        while let Some(option) = args.clone().option() {
            *match &*option {
                b"NX" => &mut nx,
                b"XX" => &mut xx,
                b"GT" => &mut gt,
                b"LT" => &mut lt,
                b"CH" => &mut self.counts_updates,
                b"INCR" => &mut self.increments,
                _ => break,
            } = true;
            args.optional();
        }
        if args.is_empty() || !args.len().is_multiple_of(2) {
            return Err(Error::SYNTAX);
        }
        self.presence = Presence::of(nx, xx)
            .ok_or(Error::new("ERR XX and NX options at the same time are not compatible"))?;
        self.trend = match (gt, lt, nx) {
            (false, false, _) => Trend::Any,
            (true, false, false) => Trend::Up,
            (false, true, false) => Trend::Down,
            _ => {
                return Err(Error::new(
                    "ERR GT, LT, and/or NX options at the same time are not compatible",
                ));
            }
        };
        if self.increments && args.len() > 2 {
            return Err(Error::new("ERR INCR option supports a single increment-element pair"));
        }
        Ok(())
    }

    /// Adds `count` scores and members, and replies. Returns how many members changed.
    pub fn apply<'a>(
        self,
        ctx: &mut Context<'_>,
        key: &[u8],
        count: usize,
        pairs: impl Iterator<Item = (f64, &'a [u8])>,
    ) -> Result<usize, Error> {
        let mut set = ctx.db.write_or_create::<SortedSet>(key)?;
        set.expect(count, ctx.thresholds);
        let mut added = 0;
        let mut updated = 0;
        let mut last = Ok(None);
        for (score, member) in pairs {
            set.update(member, ctx.thresholds, |old| {
                last = self.decide(old, score);
                let new = *last.as_ref().ok()?.as_ref()?;
                added += usize::from(old.is_none());
                updated += usize::from(old.is_some_and(|old| old != new));
                Some(new)
            });
        }
        set.changed(if self.increments { ZINCR } else { ZADD }, added + updated);
        if self.increments {
            reply_score(ctx.reply, last?);
        } else {
            ctx.reply.integer(if self.counts_updates { added + updated } else { added });
        }
        Ok(added + updated)
    }

    /// The score that a member is to have, unless the options rule the change out.
    #[inline]
    fn decide(self, old: Option<f64>, given: f64) -> Result<Option<f64>, Error> {
        let old = match (old, self.presence) {
            (None, Presence::Existing) | (Some(_), Presence::New) => return Ok(None),
            (None, _) => return Ok(Some(given)),
            (Some(old), _) => old,
        };
        let new = if self.increments { old + given } else { given };
        match self.trend {
            _ if new.is_nan() => Err(Error::new("ERR resulting score is not a number (NaN)")),
            Trend::Up if new <= old => Ok(None),
            Trend::Down if new >= old => Ok(None),
            _ => Ok(Some(new)),
        }
    }
}

impl Presence {
    /// What `NX` and `XX` ask for, unless they contradict each other.
    pub fn of(nx: bool, xx: bool) -> Option<Self> {
        match (nx, xx) {
            (false, false) => Some(Self::Any),
            (true, false) => Some(Self::New),
            (false, true) => Some(Self::Existing),
            (true, true) => None,
        }
    }
}
