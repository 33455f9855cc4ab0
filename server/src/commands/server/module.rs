//! `MODULE`. This server loads no modules.

use crate::commands::prelude::*;
use crate::spec::tips;

const REFUSES: &str = "Answers that modules are not supported.";

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    container("module").about("4.0.0", "", "Shows that no modules are loaded."),
    help("module|help", "5.0.0"),
    data("module|list", 2, list)
        .flags(&[Admin, NoScript])
        .tips(tips::UNORDERED)
        .about("4.0.0", "", "Lists the loaded modules: none."),
    data("module|load", -3, refuse)
        .flags(&[Admin, NoScript, NoAsyncLoading])
        .about("4.0.0", "path [arg [arg ...]]", REFUSES),
    data("module|loadex", -3, refuse)
        .flags(&[Admin, NoScript, NoAsyncLoading])
        .about("7.0.0", "path [arg [arg ...]]", REFUSES),
    data("module|unload", 3, refuse)
        .flags(&[Admin, NoScript, NoAsyncLoading])
        .about("4.0.0", "name", REFUSES),
];

fn list(ctx: &mut Context<'_>, _: Args<'_>) -> Outcome {
    ctx.reply.array(0);
    Ok(())
}

fn refuse(_: &mut Context<'_>, _: Args<'_>) -> Outcome {
    Err(Error::new("ERR MODULE command not allowed. This server does not support modules."))
}
