//! Moving an element from one list to another, blocking or not.

use object::{End, List, Type};

use super::{end, popped, pushed};
use crate::data::Wait;
use crate::data::prelude::*;

const fn mover(command: Row) -> Row {
    let keys = const { &[key(1, &[Rw, Access, Delete]), key(2, &[Rw, Insert])] };
    command.flags(&[Write, DenyOom]).keys(keys)
}

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    mover(data("lmove", 5, |ctx, mut args| Move::parse(&mut args, Ends::Given)?.run(ctx)))
        .about(
            "6.2.0",
            "source destination <LEFT | RIGHT> <LEFT | RIGHT>",
            "Pops an element from one list and pushes it onto another.",
        ),
    mover(data("rpoplpush", 3, |ctx, mut args| Move::parse(&mut args, Ends::TailToHead)?.run(ctx)))
        .flags(&[Deprecated])
        .about(
            "1.2.0",
            "source destination",
            "Pops the tail of one list and pushes it onto the head of another.",
        ),
    mover(data("blmove", 6, |ctx, args| blocking_move(ctx, args, Ends::Given)))
        .flags(&[Blocks])
        .about(
            "6.2.0",
            "source destination <LEFT | RIGHT> <LEFT | RIGHT> timeout",
            "Like LMOVE, but blocks while the source is empty.",
        ),
    mover(data("brpoplpush", 4, |ctx, args| blocking_move(ctx, args, Ends::TailToHead)))
        .flags(&[Blocks, Deprecated])
        .about(
            "2.2.0",
            "source destination timeout",
            "Like RPOPLPUSH, but blocks while the source is empty.",
        ),
];

/// Whether a command names the ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ends {
    Given,
    TailToHead,
}

struct Move<'a> {
    source: &'a [u8],
    destination: &'a [u8],
    from: End,
    to: End,
}

impl<'a> Move<'a> {
    fn parse(args: &mut Args<'a>, ends: Ends) -> Result<Self, Error> {
        let (source, destination) = (args.bytes()?, args.bytes()?);
        let (from, to) = match ends {
            Ends::Given => (end(args)?, end(args)?),
            Ends::TailToHead => (End::Tail, End::Head),
        };
        Ok(Self { source, destination, from, to })
    }

    fn run(&self, ctx: &mut Context<'_>) -> Outcome {
        if !self.serve(ctx)? {
            ctx.reply.null();
        }
        Ok(())
    }

    /// Moves the element and replies with it, unless the source does not exist.
    fn serve(&self, ctx: &mut Context<'_>) -> Result<bool, Error> {
        let Some(mut source) = ctx.db.write::<List>(self.source)? else { return Ok(false) };
        let mut first = None;
        source.for_each(self.from, 0..1, |element| first = Some(element.text().to_vec()));
        let Some(element) = first else { return Ok(false) };
        ctx.reply.bulk(&element);
        if self.source == self.destination {
            source.pop_and_push(self.from, self.to, &element, ctx.thresholds);
            source.changed(pushed(self.to), 1);
            source.announce(popped(self.from));
            return Ok(true);
        }
        drop(source);
        // The destination is opened first, so that nothing is lost if it has another type.
        let mut destination = ctx.db.write_or_create::<List>(self.destination)?;
        destination.push(self.to, [&element[..]].into_iter(), ctx.thresholds);
        destination.changed(pushed(self.to), 1);
        drop(destination);
        let mut source = ctx.db.write_or_create::<List>(self.source)?;
        source.pop(self.from, 1, ctx.thresholds);
        source.announce(popped(self.from));
        Ok(true)
    }
}

fn blocking_move(ctx: &mut Context<'_>, mut args: Args<'_>, ends: Ends) -> Outcome {
    let without_timeout = args.clone().take(args.len() - 1)?;
    let request = Move::parse(&mut args, ends)?;
    let deadline = args.timeout_in_seconds(ctx.db.now())?;
    if request.serve(ctx)? {
        ctx.effects.rewrite(|argv| {
            argv.push(if ends == Ends::Given { "LMOVE" } else { "RPOPLPUSH" });
            argv.push_all(without_timeout.iter())
        });
    } else if !ctx.block(Wait::new([request.source], Type::List, deadline)) {
        ctx.reply.null();
    }
    Ok(())
}
