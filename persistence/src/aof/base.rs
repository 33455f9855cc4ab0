//! Writing a base file as commands, for `aof-use-rdb-preamble no`.

use std::io::{self, Write};

use db::{Entry, Keyspace};
use object::Value;
use object::number::format_double;
use resp::{OwnedArgv, encode_request};

use super::annotation::{Annotations, Sum, push_timestamp};
use crate::rdb::{self, Style, Target};

const ELEMENTS_PER_COMMAND: usize = 64;
const CHUNK: usize = 64 * 1024;

/// Writes commands that load `libraries` and set every key, and calls `after_key` for each of
/// those. Like [`rdb::save`], it may run in a forked child.
pub fn write_commands(
    keyspace: &Keyspace,
    libraries: &[Vec<u8>],
    annotations: Annotations,
    sink: &mut dyn Write,
    after_key: &mut dyn FnMut(),
) -> io::Result<()> {
    let mut base = Base { sink, checksum: annotations.checksum, chunk: Vec::new() };
    if let Some(seconds) = annotations.timestamp {
        push_timestamp(&mut base.chunk, seconds);
    }
    for source in libraries {
        base.command([b"FUNCTION", &b"LOAD"[..], source])?;
    }
    for index in keyspace.indexes().filter(|&index| !keyspace.database(index).is_empty()) {
        base.command(["SELECT", itoa::Buffer::new().format(index.number())])?;
        for entry in keyspace.database(index).table().iter() {
            base.key(entry)?;
            after_key();
        }
    }
    base.flush()
}

struct Base<'a> {
    sink: &'a mut dyn Write,
    checksum: bool,
    chunk: Vec<u8>,
}

impl Base<'_> {
    fn key(&mut self, entry: &Entry) -> io::Result<()> {
        match entry.string() {
            Ok(string) => self.command([b"SET", entry.key(), &string])?,
            Err(_) => self.collection(entry)?,
        }
        let Some(expires_at) = entry.deadline() else { return Ok(()) };
        self.command([
            b"PEXPIREAT",
            entry.key(),
            itoa::Buffer::new().format(expires_at.0).as_bytes(),
        ])
    }

    fn collection(&mut self, entry: &Entry) -> io::Result<()> {
        let key = entry.key();
        match &*entry.value() {
            Value::List(list) => {
                self.elements("RPUSH", key, list.iter(), |to, it| to.push(it.text()))
            }
            Value::Set(set) => self.elements("SADD", key, set.iter(), |to, it| to.push(it.text())),
            Value::SortedSet(set) => self.elements("ZADD", key, set.iter(), |argv, entry| {
                argv.push(&*format_double(entry.score())).push(entry.member())
            }),
            Value::Hash(hash) => {
                self.elements("HSET", key, hash.iter(), |argv, field| {
                    argv.push(field.name.text()).push(field.value.text())
                })?;
                let mut timed = hash.iter().filter_map(|field| Some((field.name, field.deadline?)));
                timed.try_for_each(|(name, expires_at)| {
                    let mut digits = itoa::Buffer::new();
                    let expires_at = digits.format(expires_at).as_bytes();
                    self.command([b"HPEXPIREAT", key, expires_at, b"FIELDS", b"1", &name.text()])
                })
            }
            // Only `RESTORE` can recreate a pending entry whose message has been deleted.
            value @ (Value::Stream(_) | Value::String(_)) => {
                let is_new = matches!(value, Value::Stream(it) if it.idempotence().is_some());
                let target = if is_new { Target::REDIS_8_6 } else { Target::REDIS_7_0 };
                let payload = rdb::dump_for(target, entry, &Style::default());
                self.command([b"RESTORE", key, b"0", &payload])
            }
        }
    }

    fn elements<T>(
        &mut self,
        name: &str,
        key: &[u8],
        elements: impl Iterator<Item = T>,
        push: fn(&mut OwnedArgv, T) -> &mut OwnedArgv,
    ) -> io::Result<()> {
        let mut argv = OwnedArgv::default();
        let mut elements = elements.peekable();
        while elements.peek().is_some() {
            argv.clear();
            elements.by_ref().take(ELEMENTS_PER_COMMAND).fold(argv.push(name).push(key), push);
            self.command(argv.argv().iter())?;
        }
        Ok(())
    }

    fn command<I>(&mut self, argv: I) -> io::Result<()>
    where
        I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    {
        encode_request(&mut self.chunk, argv);
        if self.chunk.len() >= CHUNK { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.checksum && !self.chunk.is_empty() {
            Sum::of(&self.chunk).push_to(&mut self.chunk);
        }
        self.sink.write_all(&self.chunk)?;
        self.chunk.clear();
        Ok(())
    }
}
