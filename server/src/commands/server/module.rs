//! `MODULE`. This server loads no modules, but lists those that are built in.

use crate::commands::prelude::*;
use crate::spec::tips;

const REFUSES: &str = "Answers that modules cannot be loaded or unloaded.";

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    container("module").about("4.0.0", "", "Shows the modules that are built in."),
    help("module|help", "5.0.0"),
    data("module|list", 2, list)
        .flags(&[Admin, NoScript])
        .tips(tips::UNORDERED)
        .about("4.0.0", "", "Lists the modules that are built in."),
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
    crate::modules::list(ctx.reply);
    Ok(())
}

fn refuse(_: &mut Context<'_>, _: Args<'_>) -> Outcome {
    Err(Error::new(
        "ERR MODULE command not allowed. This server does not support modules other than those built in.",
    ))
}
