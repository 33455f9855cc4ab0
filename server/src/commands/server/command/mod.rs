//! `COMMAND`: the command table, as clients read it.

mod docs;
mod info;
#[cfg(test)]
mod reference;
mod syntax;

use resp::Reply;

use crate::commands::prelude::*;
use crate::modules;
use crate::spec::{Command, CommandId, CommandTable, KeyFlag, tips};
use crate::support::glob;

const fn row(command: Row) -> Row {
    command.flags(&[Loading, Stale]).acl(&[Category::Connection])
}

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    row(session("command", -1, info))
        .tips(tips::UNORDERED)
        .about("2.8.13", "", "Returns the details of every command."),
    row(help("command|help", "5.0.0")),
    row(session("command|count", 2, count)).about("2.8.13", "", "Returns the number of commands."),
    row(session("command|info", -2, info))
        .tips(tips::UNORDERED)
        .about(
            "2.8.13",
            "[command-name [command-name ...]]",
            "Returns the arity, flags and key positions of commands.",
        ),
    row(session("command|docs", -2, documentation))
        .tips(tips::UNORDERED)
        .about(
            "7.0.0",
            "[command-name [command-name ...]]",
            "Returns the summary and arguments of commands.",
        ),
    row(session("command|list", -2, list))
        .tips(tips::UNORDERED)
        .about(
            "7.0.0",
            "[FILTERBY <MODULE module-name | ACLCAT category | PATTERN pattern>]",
            "Lists the names of commands.",
        ),
    row(session("command|getkeys", -3, |session, args| find_keys(session, args, key_alone)))
        .about("2.8.13", "command [arg [arg ...]]", "Returns the keys in a command's arguments."),
    row(session("command|getkeysandflags", -3, |session, args| find_keys(session, args, flagged)))
        .about(
            "7.0.0",
            "command [arg [arg ...]]",
            "Returns the keys in a command's arguments, with their access flags.",
        ),
];

fn table_and_reply<'a>(session: &'a mut Session<'_>) -> (&'a CommandTable, &'a mut Reply) {
    (&session.server.commands, &mut session.server.clients[session.client].reply)
}

/// The commands that the arguments name, or all if there are none.
fn chosen(table: &CommandTable, mut args: Args<'_>) -> Vec<Option<CommandId>> {
    if args.is_empty() {
        return table.top_level().map(Some).collect();
    }
    args.rest().iter().map(|name| table.by_full_name(name)).collect()
}

fn count(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let (table, reply) = table_and_reply(session);
    reply.integer(table.top_level().count());
    Ok(())
}

fn info(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let (table, reply) = table_and_reply(session);
    let commands = chosen(table, args);
    reply.array(commands.len());
    for command in commands {
        match command {
            Some(id) => info::describe(reply, table, id),
            None => reply.null(),
        }
    }
    Ok(())
}

fn documentation(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let (table, reply) = table_and_reply(session);
    docs::describe_all(
        reply,
        table,
        &chosen(table, args).into_iter().flatten().collect::<Vec<_>>(),
    );
    Ok(())
}

fn list(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let (table, reply) = table_and_reply(session);
    let mut commands: Vec<&Command> = table.ids().map(|id| &table[id]).collect();
    if args.eat("FILTERBY") {
        let filter = args.keyword()?;
        let value = args.bytes()?;
        match &*filter {
            b"MODULE" => commands.retain(|command| {
                modules::type_of(command).is_some_and(|it| it.module.name().as_bytes() == value)
            }),
            b"ACLCAT" => commands
                .retain(|command| Category::from_name(value).is_some_and(|it| command.is_in(it))),
            b"PATTERN" => commands.retain(|command| glob::matches_name(value, command.name)),
            _ => return Err(Error::SYNTAX),
        }
    }
    args.end()?;
    reply.bulks(commands.iter().map(|command| command.name));
    Ok(())
}

fn find_keys(
    session: &mut Session<'_>,
    mut args: Args<'_>,
    write: fn(&mut Reply, &[u8], &[KeyFlag]),
) -> Outcome {
    let (table, reply) = table_and_reply(session);
    let argv = args.rest();
    let command = &table[table.find(argv).ok_or(Error::new("ERR Invalid command specified"))?];
    if command.key_specs.iter().all(|spec| spec.flags.contains(&NotKey)) {
        return Err(Error::new("ERR The command has no key arguments"));
    }
    if !command.accepts(argv.len()) {
        return Err(Error::new("ERR Invalid number of arguments specified for command"));
    }
    let keys = match command.find_keys(argv) {
        found if command.has(NoMandatoryKeys) => found.unwrap_or_default(),
        Ok(keys) if !keys.is_empty() => keys,
        _ => return Err(Error::INVALID_KEY_ARGUMENTS),
    };
    reply.array(keys.len());
    keys.into_iter().for_each(|(position, flags)| write(reply, &argv[position], flags));
    Ok(())
}

fn key_alone(reply: &mut Reply, key: &[u8], _: &[KeyFlag]) {
    reply.bulk(key);
}

fn flagged(reply: &mut Reply, key: &[u8], flags: &[KeyFlag]) {
    reply.array(2);
    reply.bulk(key);
    status_set(reply, flags.iter().map(|flag| flag.name()));
}

fn status_set(reply: &mut Reply, names: impl Iterator<Item = impl AsRef<[u8]>>) {
    let names: Vec<_> = names.collect();
    reply.set(names.len());
    names.iter().for_each(|name| reply.status(name));
}
