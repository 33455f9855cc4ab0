//! How a connection starts: its protocol, its password and its name.

use resp::Protocol;

use crate::REDIS_VERSION;
use crate::acl::DEFAULT_USER;
use crate::commands::prelude::*;
use crate::dispatch::access;

const WRONG_PASSWORD: Error =
    Error::new("WRONGPASS invalid username-password pair or user is disabled.");
const NO_PASSWORD: Error = Error::new(
    "ERR AUTH <password> called without any password configured for the default user. Are you \
     sure your configuration is correct?",
);
const HELLO_NEEDS_AUTH: Error = Error::new(
    "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO \
     <proto> AUTH <user> <pass> option can be used to authenticate the client and select the RESP \
     protocol version at the same time",
);
const BAD_VERSION: Error = Error::new("ERR Protocol version is not an integer or out of range");
const BAD_NAME: Error =
    Error::new("ERR Client names cannot contain spaces, newlines or special characters.");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("auth", -2, auth)
        .flags(&[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy])
        .about(
            "1.0.0",
            "[username] password",
            "Authenticates with a password, or a username and a password.",
        ),
    session("hello", -1, hello)
        .flags(&[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy])
        .about(
            "6.0.0",
            "[protover [AUTH username password] [SETNAME clientname]]",
            "Selects RESP2 or RESP3, can authenticate, and returns the server's properties.",
        ),
];

fn auth(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let first = args.bytes()?;
    let second = args.optional();
    args.end()?;
    match second {
        Some(password) => authenticate(session, args, first, password)?,
        None if session.server.acl.default_user().takes_any_password() => return Err(NO_PASSWORD),
        None => authenticate(session, args, DEFAULT_USER, first)?,
    }
    session.ok()
}

fn authenticate(
    session: &mut Session<'_>,
    args: Args<'_>,
    user: &[u8],
    password: &[u8],
) -> Outcome {
    let is_right =
        access::authenticate(session.server, session.client, &args.argv()[0], user, password);
    if is_right { Ok(()) } else { Err(WRONG_PASSWORD) }
}

fn hello(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let protocol =
        match args.optional().map(|version| integer(version).or(Err(BAD_VERSION))).transpose()? {
            None => session.reply().protocol(),
            Some(2) => Protocol::Resp2,
            Some(3) => Protocol::Resp3,
            Some(_) => return Err(Error::new("NOPROTO unsupported protocol version")),
        };
    let mut credentials = None;
    let mut name = None;
    while let Some(option) = args.option() {
        match (&*option, args.len()) {
            (b"AUTH", 2..) => credentials = Some((args.bytes()?, args.bytes()?)),
            (b"SETNAME", 1..) => name = Some(client_name(args.bytes()?)?),
            _ => {
                return Err(Error::quoting("ERR Syntax error in HELLO option '", option.arg, "'"));
            }
        }
    }
    if let Some((user, password)) = credentials {
        authenticate(session, args, user, password)?;
    }
    if !session.server.clients[session.client].is_authenticated(&session.server.acl) {
        return Err(HELLO_NEEDS_AUTH);
    }
    let zone = session.server.config.general.zone.clone();
    let role = if session.server.replication.is_replica() { "replica" } else { "master" };
    let mode = session.server.config.mode();
    let client = session.caller();
    if let Some(name) = name {
        client.name = name;
    }
    let reply = &mut client.reply;
    reply.set_protocol(protocol);
    reply.map(7 + usize::from(!zone.is_empty()));
    reply.field("server").bulk("redis");
    reply.field("version").bulk(REDIS_VERSION);
    reply.field("proto").integer(protocol as u8);
    reply.field("id").integer(client.id.0);
    reply.field("mode").bulk(mode);
    reply.field("role").bulk(role);
    crate::modules::list(reply.field("modules"));
    if !zone.is_empty() {
        reply.field("availability_zone").bulk(zone);
    }
    Ok(())
}

/// Checks that a name cannot break up a line of `CLIENT LIST`.
pub(super) fn client_name(name: &[u8]) -> Result<Vec<u8>, Error> {
    name.iter().all(u8::is_ascii_graphic).then(|| name.to_vec()).ok_or(BAD_NAME)
}
