//! The commands that read a server's whole data set.

use anyhow::{Result, bail};
use resp::Frame;

use super::modules;
use crate::connection::{Command, Connection, command};
use crate::frames::{elements, strings};

const DATABASES: usize = 16;

/// Asks `peer` what it holds, and returns the commands that would show all of it.
pub fn commands(peer: &mut Connection) -> Result<Vec<Command>> {
    let select = |database| command(&format!("SELECT {database}"));
    let listing: Vec<_> = (0..DATABASES).flat_map(|db| [select(db), command("KEYS *")]).collect();
    let mut dump = listing.clone();
    for (database, replies) in peer.ask(&listing)?.chunks(2).enumerate() {
        let keys = strings(&replies[1]);
        if keys.is_empty() {
            continue;
        }
        let mut questions = vec![select(database)];
        questions.extend(keys.iter().map(|key| about(key, "TYPE _")));
        let types = peer.ask(&questions)?;
        dump.extend(questions);
        for (key, kind) in keys.iter().zip(&types[1..]) {
            let Frame::Status(kind) = kind else { bail!("wrong reply to TYPE: {kind:?}") };
            let readers: &[&str] = match &kind[..] {
                b"string" => &["GET _"],
                b"list" => &["LRANGE _ 0 -1"],
                b"hash" => &["HGETALL _"],
                b"set" => &["SMEMBERS _"],
                b"zset" => &["ZRANGE _ 0 -1 WITHSCORES"],
                other => modules::readers(other).unwrap_or(&["XINFO STREAM _ FULL COUNT 0"]),
            };
            let readers = readers.iter().chain(&["PEXPIRETIME _", "OBJECT ENCODING _"]);
            dump.extend(readers.map(|reader| about(key, reader)));
            if kind == b"hash" {
                dump.extend(field_deadlines(peer, key)?);
            }
        }
    }
    Ok(dump)
}

/// The same without the encodings, which may differ between two copies of the data.
pub fn contents(peer: &mut Connection) -> Result<Vec<Command>> {
    Ok(commands(peer)?.into_iter().filter(|argv| argv[0] != b"OBJECT").collect())
}

/// The command that reads the TTLs of a hash's fields, if any has one.
fn field_deadlines(peer: &mut Connection, key: &[u8]) -> Result<Option<Command>> {
    let fields = strings(&peer.ask(&[about(key, "HKEYS _")])?[0]);
    let mut reader = about(key, &format!("HPEXPIRETIME _ FIELDS {}", fields.len()));
    reader.extend(fields);
    // A peer that has no TTLs for fields gives an error.
    let reply = peer.pipeline(std::slice::from_ref(&reader))?;
    let deadlines = elements(&reply[0]).unwrap_or_default();
    Ok(deadlines.iter().any(|time| matches!(time, Frame::Integer(0..))).then_some(reader))
}

/// `template` with `key` in place of `_`.
pub fn about(key: &[u8], template: &str) -> Command {
    command(template)
        .into_iter()
        .map(|word| if word == b"_" { key.to_vec() } else { word })
        .collect()
}
