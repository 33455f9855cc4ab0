//! `LOLWUT`: a small picture, and the version.

use crate::commands::prelude::*;
use crate::{NAME, REDIS_VERSION, VERSION};

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("lolwut", -1, lolwut)
        .flags(&[ReadOnly, Fast])
        .about("5.0.0", "[VERSION version]", "Draws a random maze, and prints the version."),
];

fn lolwut(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    if args.len() >= 2 && args.eat("VERSION") {
        args.integer()?;
    }
    let mut text = String::new();
    for _ in 0..8 {
        text.extend((0..48).map(|_| if ctx.rng.bool() { '╱' } else { '╲' }));
        text.push('\n');
    }
    ctx.reply.verbatim(
        b"txt",
        format!("{text}\n{NAME} {VERSION}, compatible with Redis ver. {REDIS_VERSION}\n"),
    );
    Ok(())
}
