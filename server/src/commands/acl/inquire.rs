//! The subcommands of `ACL` that change no user.

use super::subcommand;
use crate::acl::Request;
use crate::commands::prelude::*;
use crate::spec::Listed;

const BAD_BITS: Error = Error::new(
    "ERR ACL GENPASS argument must be the number of bits for the output password, a positive \
     number up to 4096",
);

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    subcommand(session("acl|whoami", 2, who_am_i))
        .about("6.0.0", "", "Returns the username that the connection is authenticated as."),
    subcommand(session("acl|cat", -2, categories))
        .about("6.0.0", "[category]", "Lists the ACL categories, or the commands in one of them."),
    subcommand(session("acl|genpass", -2, generate_password))
        .about("6.0.0", "[bits]", "Generates a random password, of 256 bits by default."),
    subcommand(session("acl|dryrun", -4, dry_run))
        .flags(&[Admin])
        .about(
            "7.0.0",
            "username command [arg [arg ...]]",
            "Checks whether a user may run a command, without running it.",
        ),
    subcommand(session("acl|log", -2, log))
        .flags(&[Admin])
        .about(
            "6.0.0",
            "[count | RESET]",
            "Returns the latest failed authentications and denied commands, or resets that log.",
        ),
];

/// The one argument that a subcommand may have.
fn lone_argument(mut args: Args<'_>) -> Result<Option<&[u8]>, Error> {
    if args.len() > 1 { Err(args.wrong_subcommand()) } else { Ok(args.optional()) }
}

fn who_am_i(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let client = session.caller();
    client.reply.optional_bulk(client.login.user_name());
    Ok(())
}

fn categories(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let names: Vec<_> = match lone_argument(args)? {
        None => Category::ALL.iter().map(|category| category.name()).collect(),
        Some(name) => {
            let unknown = || Error::quoting("ERR Unknown category '", excerpt(name, 128), "'");
            let category = Category::from_name(name).ok_or_else(unknown)?;
            let table = &session.server.commands;
            table.ids().filter(|&id| table[id].is_in(category)).map(|id| table[id].name).collect()
        }
    };
    session.reply().bulks(names);
    Ok(())
}

fn generate_password(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let bits @ 1..=4096 = lone_argument(args)?.map_or(Ok(256), integer)? else {
        return Err(BAD_BITS);
    };
    let mut digits = vec![0; (bits as usize).div_ceil(4)];
    // The server's own generator is predictable, so this uses the system's.
    getrandom::fill(&mut digits)
        .map_err(|error| Error::format(format_args!("ERR no random numbers: {error}")))?;
    digits.iter_mut().for_each(|digit| *digit = b"0123456789abcdef"[usize::from(*digit & 15)]);
    session.reply().bulk(digits);
    Ok(())
}

fn dry_run(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let server = &*session.server;
    let name = args.bytes()?;
    let argv = args.rest();
    let user = server.acl.user(name);
    let user = user.ok_or_else(|| Error::quoting("ERR User '", name, "' not found"))?;
    let id = server.commands.find(argv);
    let id = id.ok_or_else(|| Error::quoting("ERR Command '", &argv[0], "' not found"))?;
    if !server.commands[id].accepts(argv.len()) {
        return Err(Error::arity(server.commands[id].name));
    }
    let request =
        Request::new(&server.commands, id, argv, server.clients[session.client].db.number());
    match user.check(request).map_err(|denial| denial.explain(name, request)) {
        Ok(()) => session.reply().ok(),
        Err(explanation) => session.reply().bulk(explanation),
    }
    Ok(())
}

fn log(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let entries = &mut session.server.acl.log.entries;
    let now = session.server.clock.unix_millis();
    let count = match lone_argument(args)? {
        Some(arg) if arg.eq_ignore_ascii_case(b"RESET") => {
            entries.clear();
            return session.ok();
        }
        Some(arg) => usize::try_from(integer(arg)?).unwrap_or(0),
        None => 10,
    };
    let reply = &mut session.server.clients[session.client].reply;
    reply.array(count.min(entries.len()));
    for entry in entries.iter().take(count) {
        reply.map(10);
        reply.field("count").integer(entry.count);
        reply.field("reason").bulk(entry.refusal.reason.name());
        reply.field("context").bulk(entry.refusal.context.name());
        reply.field("object").bulk(&entry.refusal.object);
        reply.field("username").bulk(&entry.refusal.user);
        reply.field("age-seconds").double((now.since(entry.updated) as f64 / 1000.0).to_string());
        reply.field("client-info").bulk(&entry.client);
        reply.field("entry-id").integer(entry.id);
        reply.field("timestamp-created").integer(entry.created.0);
        reply.field("timestamp-last-updated").integer(entry.updated.0);
    }
    Ok(())
}
