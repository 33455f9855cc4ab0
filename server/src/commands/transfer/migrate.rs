//! `MIGRATE`. A key is deleted here only once the target has confirmed it.

use std::io::ErrorKind;
use std::time::Duration;

use db::Event;
use resp::{Argv, OwnedArgv, encode_request};

use crate::commands::prelude::*;
use crate::config::Address;
use crate::data::generic::DANGEROUS;
use crate::net::migration::{Target, Targets};
use crate::net::{Source, Tls};
use crate::persistence::save;
use crate::spec::{Begin, Find, KeyFlag, KeySpec, tips};

const CANNOT_CONNECT: Error = Error::new("IOERR error or timeout connecting to the client");
const CANNOT_WRITE: Error = Error::new("IOERR error or timeout writing to target instance");
const CANNOT_READ: Error = Error::new("IOERR error or timeout reading to target instance");

const MOVED: &[KeyFlag] = &[Rw, Access, Delete];
const LISTED_KEYS: KeySpec = KeySpec {
    begin: Begin::Keyword { keyword: "KEYS", from: -2 },
    find: Find::Range { last: -1, step: 1, limit: 0 },
    flags: &[Rw, Access, Delete, Incomplete],
};
const KEY: usize = 3;
const FIRST_OPTION: usize = 6;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("migrate", -6, migrate)
        .flags(&[Write])
        .acl(DANGEROUS)
        .keys(&[key(KEY, MOVED), LISTED_KEYS])
        .find_keys_with(find_keys)
        .tips(tips::VARIES)
        .about(
            "2.6.0",
            "host port key destination-db timeout [COPY] [REPLACE] \
             [AUTH password | AUTH2 username password] [KEYS key [key ...]]",
            "Moves keys to another server, blocking all clients meanwhile.",
        ),
];

fn find_keys(argv: Argv<'_>) -> Vec<(usize, &'static [KeyFlag])> {
    let mut at = FIRST_OPTION;
    while let Some(option) = argv.get(at) {
        match &option.to_ascii_uppercase()[..] {
            b"KEYS" if argv[KEY].is_empty() => {
                return (at + 1..argv.len()).map(|at| (at, MOVED)).collect();
            }
            b"KEYS" => return Vec::new(),
            b"AUTH" => at += 2,
            b"AUTH2" => at += 3,
            _ => at += 1,
        }
    }
    vec![(KEY, MOVED)]
}

struct Request<'a> {
    /// Absent if the port is invalid.
    address: Option<Address>,
    keys: Vec<&'a [u8]>,
    database: i64,
    timeout: Duration,
    copies: bool,
    replaces: bool,
    credentials: Option<Argv<'a>>,
}

fn parse(mut args: Args<'_>) -> Result<Request<'_>, Error> {
    let host = args.bytes()?;
    let port = args.bytes()?;
    let key = args.bytes()?;
    let database = args.bytes()?;
    let timeout = args.bytes()?;
    let mut keys = vec![key];
    let mut copies = false;
    let mut replaces = false;
    let mut credentials = None;
    while let Some(option) = args.option() {
        match &*option {
            b"COPY" => copies = true,
            b"REPLACE" => replaces = true,
            b"AUTH" => credentials = Some(args.take(1)?),
            b"AUTH2" => credentials = Some(args.take(2)?),
            b"KEYS" if key.is_empty() => keys = args.rest().iter().collect(),
            b"KEYS" => {
                return Err(Error::new(
                    "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string",
                ));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let timeout = match integer(timeout)? {
        ..=0 => Duration::from_secs(1),
        millis => Duration::from_millis(millis.min(i32::MAX.into()) as u64),
    };
    let port = integer(port).ok().and_then(|port| port.try_into().ok());
    let address = port.map(|port| Address::new(host, port));
    Ok(Request {
        address,
        keys,
        database: integer(database)?,
        timeout,
        copies,
        replaces,
        credentials,
    })
}

fn migrate(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let mut request = parse(args)?;
    if session.server.debug_copies.is_inside {
        return Err(Error::new("ERR MIGRATE cannot be rolled back, so it needs SCRIPT DEBUG SYNC"));
    }
    let index = session.caller().db;
    let server = &mut *session.server;
    let mut db = server.keyspace.db(index);
    let mut restores = Vec::new();
    let restore: &[u8] = if server.cluster.is_some() { b"RESTORE-ASKING" } else { b"RESTORE" };
    let now = db.now();
    let mut mentions = std::collections::HashMap::new();
    request.keys.retain(|key| {
        let Some(entry) = db.get(key) else { return false };
        // The target refuses or repeats a key's second payload. A third would only take memory.
        if *mentions.entry(*key).and_modify(|count| *count += 1).or_insert(1usize) > 2 {
            return false;
        }
        let ttl = entry.deadline().map_or(0, |expires_at| expires_at.since(now).max(1)).to_string();
        let argv = [restore, *key, ttl.as_bytes(), &save::dump(&server.config, entry), b"REPLACE"];
        encode_request(&mut restores, &argv[..4 + usize::from(request.replaces)]);
        true
    });
    if request.keys.is_empty() {
        session.reply().status("NOKEY");
        return Ok(());
    }
    let source = Source::of(&server.config.network);
    let mut target = reach(&mut server.migration_targets, &request, &source, &server.network.tls)?;
    target.send(&restores, request.timeout).or(Err(CANNOT_WRITE))?;
    let mut outcome = Ok(());
    let mut removed = OwnedArgv::from_iter(["DEL"]);
    let is_in_step = request.keys.iter().all(|key| {
        match target.receive() {
            Ok(Ok(())) if !request.copies && db.place(key).remove(Event::DEL) => {
                _ = removed.push(key)
            }
            Ok(Ok(())) => {}
            Ok(Err(text)) => outcome = outcome.clone().and(Err(refusal(&text))),
            Err(_) => {
                outcome = outcome.clone().and(Err(CANNOT_READ));
                return false;
            }
        }
        true
    });
    if is_in_step {
        server.migration_targets.keep(target, server.clock.now());
    }
    if removed.argv().len() > 1 {
        server.effects.rewrite(|argv| argv.push_all(removed.argv().iter()));
    }
    outcome.and_then(|()| session.ok())
}

/// Returns a connection that is authenticated and has selected the database. No key is sent before
/// both have succeeded, so none can land in the wrong database.
fn reach(
    targets: &mut Targets,
    request: &Request<'_>,
    source: &Source,
    tls: &Tls,
) -> Result<Target, Error> {
    let address = request.address.as_ref().ok_or(CANNOT_CONNECT)?;
    let mut greeting = Vec::new();
    if let Some(credentials) = request.credentials {
        encode_request(
            &mut greeting,
            [&b"AUTH"[..]].into_iter().chain(credentials.iter()).collect::<Vec<_>>(),
        );
    }
    encode_request(&mut greeting, ["SELECT", &request.database.to_string()]);
    let greet = |target: &mut Target| {
        target.send(&greeting, request.timeout)?;
        let authenticated = if request.credentials.is_some() { target.receive()? } else { Ok(()) };
        std::io::Result::Ok(authenticated.and(target.receive()?))
    };
    let mut kept = targets.take(address);
    loop {
        let is_new = kept.is_none();
        let connect =
            || Target::connect(address, source, request.timeout, tls).or(Err(CANNOT_CONNECT));
        let mut target = kept.take().map_or_else(connect, Ok)?;
        match greet(&mut target) {
            Ok(answer) => return answer.map(|()| target).map_err(|text| refusal(&text)),
            Err(error) if is_new || error.kind() == ErrorKind::WouldBlock => {
                return Err(CANNOT_READ);
            }
            // The target has closed the connection since its last use.
            Err(_) => {}
        }
    }
}

fn refusal(text: &[u8]) -> Error {
    Error::quoting("ERR Target instance replied with error: ", text, "")
}
