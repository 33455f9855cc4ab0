//! Containers, such as `CONFIG`, and their `HELP`, which is written from the rows of the
//! subcommands.

use resp::Reply;

use super::Context;
use crate::spec::{Args, Error, Flag, Outcome, Row};

pub const fn container_row<H: Copy>(name: &'static str, handler: H) -> Row<H> {
    Row::new(name, -2, handler).acl(&[])
}

pub const fn help_row<H: Copy>(name: &'static str, since: &'static str, handler: H) -> Row<H> {
    let row = Row::new(name, 2, handler).flags(&[Flag::Loading, Flag::Stale]);
    row.about(since, "", "Lists the subcommands.")
}

/// A container's own handler. A lookup finds a subcommand or nothing, and the name alone fails the
/// arity check.
pub fn no_subcommand(_: &mut Context<'_>, args: Args<'_>) -> Outcome {
    Err(args.wrong_subcommand())
}

pub fn help(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    let table = ctx.commands;
    let container = table.by_name(&args.argv()[0]).ok_or(Error::SYNTAX)?;
    let name = table[container].name.to_uppercase();
    let entries = table.subcommands(container).iter().map(|&id| {
        let subcommand = &table[id];
        (
            format!("{} {}", subcommand.name[name.len() + 1..].to_uppercase(), subcommand.syntax),
            subcommand.summary,
        )
    });
    let entries = entries.collect();
    reply_help(ctx.reply, &name, entries);
    Ok(())
}

/// Writes the usage and the summary of each subcommand.
pub fn reply_help(reply: &mut Reply, container: &str, entries: Vec<(String, &str)>) {
    reply.array(1 + 2 * entries.len());
    reply.status(format!("{container} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
    for (usage, summary) in entries {
        reply.status(usage.trim_end());
        reply.status(format!("    {summary}"));
    }
}
