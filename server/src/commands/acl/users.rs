//! The subcommands of `ACL` that change, show, load and save users.

use std::path::PathBuf;

use resp::Reply;

use super::subcommand;
use crate::acl::{self, Affected, BadRule, DEFAULT_USER, Selector, User, Vocabulary};
use crate::commands::prelude::*;
use crate::spec::{CommandTable, tips};

const NO_FILE: Error = Error::new(
    "ERR This Redis instance is not configured to use an ACL file. Set 'aclfile', or use CONFIG \
     REWRITE to keep the users in the configuration file.",
);
const NOT_SAVED: Error = Error::new(
    "ERR There was an error trying to save the ACLs. Please check the server logs for more information",
);

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    subcommand(session("acl|setuser", -3, set_user))
        .flags(&[Admin])
        .tips(tips::ALL_NODES)
        .about(
            "6.0.0",
            "username [rule [rule ...]]",
            "Creates or modifies an ACL user. Applies all of the rules or none.",
        ),
    subcommand(session("acl|deluser", -3, delete_users))
        .flags(&[Admin])
        .tips(tips::ALL_NODES)
        .about(
            "6.0.0",
            "username [username ...]",
            "Deletes ACL users and closes their connections.",
        ),
    subcommand(session("acl|getuser", 3, get_user))
        .flags(&[Admin])
        .about("6.0.0", "username", "Returns a user's flags, password hashes and permissions."),
    subcommand(session("acl|list", 2, list))
        .flags(&[Admin])
        .about("6.0.0", "", "Returns each user's rules, as lines of an ACL file."),
    subcommand(session("acl|users", 2, names))
        .flags(&[Admin])
        .about("6.0.0", "", "Lists the usernames."),
    subcommand(session("acl|load", 2, load))
        .flags(&[Admin])
        .about("6.0.0", "", "Replaces all users with those in the ACL file."),
    subcommand(session("acl|save", 2, save))
        .flags(&[Admin])
        .tips(tips::ALL_NODES)
        .about("6.0.0", "", "Writes the users to the ACL file."),
];

fn set_user(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    let name = args.bytes()?;
    let vocabulary = Vocabulary::new(&server.config, &server.commands);
    let old = server.acl.user(name).map(|user| User::clone(&user));
    let old = old.map_or_else(|| User::new(name, vocabulary), Ok);
    let new = old.and_then(|user| user.with(args.rest().iter(), vocabulary));
    let new = new.map_err(|bad| match bad {
        BadRule::Name => Error::new("ERR Usernames can't contain spaces or null characters"),
        BadRule::Unclosed(arg) => {
            Error::quoting("ERR Unmatched parenthesis in acl selector starting at '", &arg, "'.")
        }
        BadRule::Faulty(rule, fault) => {
            Error::quoting("ERR Error in ACL SETUSER modifier '", &rule, &format!("': {fault}"))
        }
    })?;
    server.clients.close_unauthorized(server.acl.set_user(new.into()));
    session.ok()
}

fn delete_users(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let names = args.rest();
    if names.iter().any(|name| name == DEFAULT_USER) {
        return Err(Error::new("ERR The 'default' user cannot be removed"));
    }
    let server = &mut *session.server;
    let removed = Vec::from_iter(names.iter().filter_map(|name| server.acl.remove_user(name)));
    server.clients.close_unauthorized(removed.iter().copied().max().unwrap_or(Affected::Nobody));
    session.reply().integer(removed.len());
    Ok(())
}

fn get_user(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    let reply = &mut server.clients[session.client].reply;
    let Some(user) = server.acl.user(args.bytes()?) else {
        reply.null();
        return Ok(());
    };
    reply.map(3 + field_count(&user.root));
    let flags = user.flags();
    reply.field("flags").set(flags.len());
    flags.iter().for_each(|flag| reply.bulk(flag));
    reply.field("passwords").bulks(user.digests());
    selector_fields(reply, &user.root, &server.commands);
    reply.field("selectors").array(user.others.len());
    for selector in &user.others {
        reply.map(field_count(selector));
        selector_fields(reply, selector, &server.commands);
    }
    Ok(())
}

/// Redis has no field `databases`, so it comes only with a rule that restricts them.
fn field_count(selector: &Selector) -> usize {
    3 + usize::from(selector.database_rule().is_some())
}

fn selector_fields(reply: &mut Reply, selector: &Selector, table: &CommandTable) {
    reply.field("commands").bulk(selector.command_rules(table).join(&b' '));
    reply.field("keys").bulk(selector.key_rules().join(&b' '));
    reply.field("channels").bulk(selector.channel_rules().join(&b' '));
    if let Some(rule) = selector.database_rule() {
        reply.field("databases").bulk(rule.strip_prefix(b"resetdbs").unwrap_or(&rule));
    }
}

fn list(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    let lines = server.acl.users().map(|user| user.declaration(&server.commands).join(&b' '));
    server.clients[session.client].reply.bulks(lines);
    Ok(())
}

fn names(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let names = session.server.acl.users().map(|user| user.name.clone());
    session.server.clients[session.client].reply.bulks(names);
    Ok(())
}

fn path(session: &mut Session<'_>) -> Result<PathBuf, Error> {
    session.server.persistence.track_directory(&mut session.server.config);
    acl::file::path(&session.server.config).ok_or(NO_FILE)
}

fn load(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let path = path(session)?;
    let server = &mut *session.server;
    let affected = server
        .acl
        .load(&path, &server.config, &server.commands)
        .map_err(|cause| Error::format(format_args!("ERR {cause}. The users are unchanged.")))?;
    server.clients.close_unauthorized(affected);
    session.ok()
}

fn save(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let path = path(session)?;
    let server = &*session.server;
    server
        .acl
        .save(&path, &server.config, &server.commands)
        .inspect_err(|cause| log!(Warning, "Saving the ACL file: {cause}"))
        .or(Err(NOT_SAVED))?;
    session.ok()
}
