//! `XTRIM`, and the options that it shares with `XADD`.

use db::{Class, Event, Expiry};
use object::Stream;
use object::stream::{Keep, Precision, References, Trim};
use resp::OwnedArgv;

use super::id;
use crate::data::prelude::*;
use crate::spec::tips;

pub const TRIMMED: Event = Event::new(Class::Stream, "xtrim");

const POLICIES: [(&str, References); 3] =
    [("KEEPREF", References::Keep), ("DELREF", References::Delete), ("ACKED", References::Respect)];

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("xtrim", -4, xtrim)
        .flags(&[Write])
        .keys(&[key(1, &[Rw, Delete])])
        .tips(tips::VARIES)
        .about(
            "5.0.0",
            "key <MAXLEN | MINID> [= | ~] threshold [LIMIT count] [KEEPREF | DELREF | ACKED]",
            "Trims a stream's oldest entries, and returns how many it deleted.",
        ),
];

fn xtrim(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    const NO_STRATEGY: Error =
        Error::new("ERR syntax error, XTRIM must be called with a trimming strategy");
    let key = args.bytes()?;
    let mut options = TrimOptions::default();
    while options.read(&mut args)? {}
    args.end()?;
    if options.keep.is_none() && options.limit.is_none_or(|limit| limit == 0) {
        return Err(NO_STRATEGY);
    }
    let trim = options.finish(ctx)?.ok_or(NO_STRATEGY)?;
    let mut removed = 0;
    if let Some(mut stream) = ctx.db.write::<Stream>(key)? {
        removed = stream.trim(trim);
        stream.changed(TRIMMED, removed);
        if removed > 0 {
            ctx.effects.rewrite(|argv| push_exact(argv.push("XTRIM").push(key), trim, &stream));
        }
    }
    ctx.reply.integer(removed);
    Ok(())
}

/// Reads `KEEPREF`, `DELREF` or `ACKED`, if that is next and `policy` is not yet set.
pub fn read_policy(args: &mut Args<'_>, policy: &mut Option<References>) -> bool {
    policy.is_none() && {
        *policy = POLICIES.iter().find(|(name, _)| args.eat(name)).map(|&(_, policy)| policy);
        policy.is_some()
    }
}

/// Writes options that make a trim exact, so that it propagates the same whatever the size of the
/// nodes.
pub fn push_exact<'a>(argv: &'a mut OwnedArgv, trim: Trim, stream: &Stream) -> &'a mut OwnedArgv {
    argv.push("MAXLEN").push("=").push_integer(stream.log().len());
    let named = POLICIES[1..].iter().filter(|(_, policy)| *policy == trim.references);
    argv.push_all(named.map(|(name, _)| name))
}

#[derive(Default)]
pub struct TrimOptions {
    keep: Option<Keep>,
    approximate: bool,
    limit: Option<usize>,
    policy: Option<References>,
}

impl TrimOptions {
    /// Reads the next option, and returns whether there was one.
    #[inline]
    pub fn read(&mut self, args: &mut Args<'_>) -> Result<bool, Error> {
        let has_value = args.len() > 1;
        if has_value && args.eat("MAXLEN") {
            self.read_precision(args)?;
            self.keep = Some(Keep::Count(not_negative(args, "MAXLEN")?));
        } else if has_value && args.eat("MINID") {
            self.read_precision(args)?;
            self.keep = Some(Keep::From(id::exact(args.bytes()?)?));
        } else if has_value && args.eat("LIMIT") {
            self.limit = Some(not_negative(args, "LIMIT")?);
        } else {
            return Ok(read_policy(args, &mut self.policy));
        }
        Ok(true)
    }

    /// The trim that the options ask for, if any.
    #[inline]
    pub fn finish(self, ctx: &Context<'_>) -> Result<Option<Trim>, Error> {
        let precision = match (self.approximate, self.limit) {
            (false, None) => Precision::Exact,
            // Redis makes a trim exact for its replicas and its AOF, but leaves the limit in.
            (false, Some(_)) if ctx.db.keyspace().expiry == Expiry::Ignore => Precision::Exact,
            (false, Some(1..)) if self.keep.is_none() => {
                return Err(Error::new(
                    "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy",
                ));
            }
            (false, Some(_)) => {
                return Err(Error::new(
                    "ERR syntax error, LIMIT cannot be used without the special ~ option",
                ));
            }
            (true, Some(0)) => Precision::Nodes { limit: usize::MAX },
            (true, Some(limit)) => Precision::Nodes { limit },
            // A hundred nodes, which keeps one command short.
            (true, None) => match ctx.thresholds.stream_node_max_entries {
                0 => Precision::Nodes { limit: 10_000 },
                entries => Precision::Nodes { limit: 100 * entries.min(10_000) },
            },
        };
        let references = self.policy.unwrap_or_default();
        Ok(self.keep.map(|keep| Trim { keep, precision, references }))
    }

    fn read_precision(&mut self, args: &mut Args<'_>) -> Outcome {
        if self.keep.is_some() {
            return Err(Error::new(
                "ERR syntax error, MAXLEN and MINID options at the same time are not compatible",
            ));
        }
        self.approximate = args.len() > 1 && !args.eat("=") && args.eat("~");
        Ok(())
    }
}

fn not_negative(args: &mut Args<'_>, option: &str) -> Result<usize, Error> {
    usize::try_from(args.integer()?)
        .map_err(|_| Error::format(format_args!("ERR The {option} argument must be >= 0.")))
}
