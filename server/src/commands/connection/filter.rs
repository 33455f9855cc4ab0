//! The filters of `CLIENT LIST` and `CLIENT KILL`: Redis's, and the further ones of Valkey.

use std::collections::BTreeSet;
use std::mem::discriminant;
use std::time::Duration;

use db::DbIndex;
use either::Either::{Left, Right};

use crate::client::{Client, ClientId, ClientKey, Redirects};
use crate::commands::prelude::*;
use crate::config::ClientClass;
use crate::server::Server;

pub const BAD_ID: Error = Error::new("ERR client-id should be greater than 0");
/// The letters that Valkey knows. No client here has those that `CLIENT LIST` never shows.
const FLAGS: &[u8] = b"AbcdeMNOPrSuUxtTRBIiE";
/// `r` is `redirect`.
const CAPABILITIES: &[u8] = b"r";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SkipMe {
    Yes,
    No,
}

enum Test<'a> {
    Ids(BTreeSet<ClientId>),
    Class(ClientClass),
    User(&'a [u8]),
    Address(&'a [u8]),
    LocalAddress(&'a [u8]),
    Ip(&'a [u8]),
    Name(&'a [u8]),
    LibraryName(&'a [u8]),
    LibraryVersion(&'a [u8]),
    Db(DbIndex),
    /// It has all of these letters.
    Flags(BTreeSet<u8>),
    Capabilities(BTreeSet<u8>),
    MinAge(Duration),
    MinIdle(Duration),
}

struct Condition<'a> {
    test: Test<'a>,
    /// By `NOT-` before its name.
    is_inverted: bool,
}

pub struct Filter<'a> {
    conditions: Vec<Condition<'a>>,
    skip_me: SkipMe,
}

impl<'a> Filter<'a> {
    pub fn by_address(address: &'a [u8]) -> Self {
        let condition = Condition { test: Test::Address(address), is_inverted: false };
        Self { conditions: vec![condition], skip_me: SkipMe::No }
    }

    /// Of a filter that comes twice, the last counts.
    pub fn parse(mut args: Args<'a>, skip_me: SkipMe, server: &Server) -> Result<Self, Error> {
        let mut filter = Self { conditions: Vec::new(), skip_me };
        while let Some(option) = args.option() {
            match &*option {
                b"SKIPME" if args.eat("YES") => filter.skip_me = SkipMe::Yes,
                b"SKIPME" if args.eat("NO") => filter.skip_me = SkipMe::No,
                b"NOT-MAXAGE" | b"NOT-IDLE" => return Err(Error::SYNTAX),
                name => {
                    let test = Test::parse(name, &mut args, server)?;
                    let new = Condition { test, is_inverted: name.starts_with(b"NOT-") };
                    let kind = |it: &Condition<'a>| (discriminant(&it.test), it.is_inverted);
                    filter.conditions.retain(|old| kind(old) != kind(&new));
                    filter.conditions.push(new);
                }
            }
        }
        Ok(filter)
    }

    /// The connections that meet every condition.
    pub fn select(&self, asker: ClientKey, server: &Server) -> Vec<ClientKey> {
        let now = server.clock.now();
        let matches = |&(key, client): &(ClientKey, &Client)| {
            (key != asker || self.skip_me == SkipMe::No)
                && client.connection.is_some()
                && self.conditions.iter().all(|it| it.test.holds(client, now) != it.is_inverted)
        };
        let clients = &server.clients;
        let named = self.conditions.iter().find_map(|condition| match condition {
            Condition { test: Test::Ids(ids), is_inverted: false } => Some(ids),
            _ => None,
        });
        let candidates = match named {
            Some(ids) => {
                Left(ids.iter().filter_map(|&id| clients.by_id(id)).map(|key| (key, &clients[key])))
            }
            None => Right(clients.iter()),
        };
        candidates.filter(matches).map(|(key, _)| key).collect()
    }
}

impl<'a> Test<'a> {
    /// Reads the value of the filter called `name`, which is in upper case.
    fn parse(name: &[u8], args: &mut Args<'a>, server: &Server) -> Result<Self, Error> {
        let value = args.bytes()?;
        Ok(match name.strip_prefix(b"NOT-").unwrap_or(name) {
            b"ID" => {
                let more = std::iter::from_fn(|| {
                    integer(args.clone().optional()?).ok().and_then(|_| args.optional())
                });
                let id = |digits| match integer(digits) {
                    Ok(id @ 1..) => Ok(ClientId(id as u64)),
                    _ => Err(BAD_ID),
                };
                Self::Ids([value].into_iter().chain(more).map(id).collect::<Result<_, _>>()?)
            }
            b"TYPE" => Self::Class(
                ClientClass::from_name(value)
                    .ok_or_else(|| Error::quoting("ERR Unknown client type '", value, "'"))?,
            ),
            b"USER" if server.acl.user(value).is_some() => Self::User(value),
            b"USER" => return Err(Error::quoting("ERR No such user '", value, "'")),
            b"ADDR" => Self::Address(value),
            b"LADDR" => Self::LocalAddress(value),
            b"IP" => Self::Ip(value),
            b"NAME" => Self::Name(value),
            b"LIB-NAME" => Self::LibraryName(value),
            b"LIB-VER" => Self::LibraryVersion(value),
            b"DB" => Self::Db(server.keyspace.index(number(name, value)?).ok_or_else(|| {
                let last = server.config.general.databases - 1;
                Error::quoting("ERR ", name, &format!(" number should be between 0 and {last}"))
            })?),
            b"FLAGS" => Self::Flags(letters("flags", FLAGS, value)?),
            b"CAPA" => Self::Capabilities(letters("capa", CAPABILITIES, value)?),
            b"MAXAGE" => Self::MinAge(seconds(b"maxage", value)?),
            b"IDLE" => Self::MinIdle(seconds(b"idle", value)?),
            _ => return Err(Error::SYNTAX),
        })
    }

    fn holds(&self, client: &Client, now: Duration) -> bool {
        let Some(connection) = &client.connection else { return false };
        // A client without a name does not have the empty one.
        let is_named = |name: &[u8], own: &[u8]| !own.is_empty() && name == own;
        match self {
            Self::Ids(ids) => ids.contains(&client.id),
            Self::Class(class) => *class == client.class(),
            Self::User(user) => client.login.user_name() == Some(user),
            Self::Address(address) => *address == connection.peer_address.as_bytes(),
            Self::LocalAddress(address) => *address == connection.local_address.as_bytes(),
            Self::Ip(ip) => connection.peer_host().is_some_and(|host| host.as_bytes() == *ip),
            Self::Name(name) => is_named(name, &client.name),
            Self::LibraryName(name) => is_named(name, &client.library_name),
            Self::LibraryVersion(version) => is_named(version, &client.library_version),
            Self::Db(db) => *db == client.db,
            Self::Flags(letters) => letters.is_subset(&client.flags().bytes().collect()),
            Self::Capabilities(letters) => {
                letters.is_empty() || client.redirects != Redirects::Never
            }
            Self::MinAge(age) => now.saturating_sub(client.created) >= *age,
            Self::MinIdle(idle) => now.saturating_sub(client.last_active) >= *idle,
        }
    }
}

fn number(name: &[u8], value: &[u8]) -> Result<i64, Error> {
    integer(value).map_err(|_| Error::quoting("ERR ", name, " is not an integer or out of range"))
}

fn seconds(name: &[u8], value: &[u8]) -> Result<Duration, Error> {
    match number(name, value)? {
        ..1 => Err(Error::quoting("ERR ", name, " should be greater than 0")),
        seconds => Ok(Duration::from_secs(seconds as u64)),
    }
}

fn letters(name: &str, known: &[u8], value: &[u8]) -> Result<BTreeSet<u8>, Error> {
    let mut letters = BTreeSet::new();
    for letter in value {
        if !known.contains(letter) {
            let before = format!("ERR Unknown {name} found in the provided filter: ");
            return Err(Error::quoting(&before, value, ""));
        }
        letters.insert(*letter);
    }
    Ok(letters)
}
