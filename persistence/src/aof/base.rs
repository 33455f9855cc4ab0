//! Writing a base file as commands, for `aof-use-rdb-preamble no`.

use std::io::{self, Write};

use crc_fast::{CrcAlgorithm, Digest};
use db::snapshot::Record;
use db::{DbIndex, Entry, Keyspace, UnixMillis};
use object::extension::Claims;
use object::freeze::{Outline, Part};
use object::number::format_double;
use object::{Element, Run, Type, Value};
use resp::{OwnedArgv, encode_request};

use super::annotation::{Annotations, Sum, timestamp_line};
use crate::rdb::{GrowingPayload, Target};
use crate::snapshot::{Lane, Piece};

const ELEMENTS_PER_COMMAND: usize = 64;
/// A command ends with the element or the part of a string that takes it past this.
const BYTES_PER_COMMAND: usize = 1 << 20;
const CHUNK: usize = 64 * 1024;

/// Writes commands that load `libraries` and set every key, and calls `after_key` for each of
/// those. Like [`crate::rdb::save`], it may run in a forked child.
pub fn write_commands(
    keyspace: &Keyspace,
    libraries: &[Vec<u8>],
    annotations: Annotations,
    sink: &mut dyn Write,
    after_key: &mut dyn FnMut(),
) -> io::Result<()> {
    let mut writer = Writer::new(libraries, annotations);
    let mut body = Vec::new();
    let mut drain = |pieces: &mut Vec<Piece>| {
        pieces.drain(..).try_for_each(|piece| match piece {
            Piece::Chunk { lane: Lane::File, out, .. } => sink.write_all(&out.into_bytes()),
            Piece::Chunk { out, .. } => {
                body.push(out);
                Ok(())
            }
            _ => body.drain(..).try_for_each(|out| sink.write_all(&out.into_bytes())),
        })
    };
    for index in keyspace.indexes() {
        for entry in keyspace.database(index).table().iter() {
            let mut written = Ok(());
            writer.key(index, entry, |pieces| {
                written = std::mem::replace(&mut written, Ok(())).and_then(|()| drain(pieces));
            });
            written?;
            after_key();
        }
    }
    writer.finish();
    drain(&mut writer.file.pieces)
}

/// Turns the records of a snapshot into the pieces of a base file.
pub(crate) struct Writer {
    pub file: File,
    open: Option<Open>,
}

/// The commands so far.
pub(crate) struct File {
    has_checksums: bool,
    selected: Option<DbIndex>,
    chunk: Vec<u8>,
    /// The number of keys that end in `chunk`.
    keys: u64,
    /// For the caller to take.
    pub pieces: Vec<Piece>,
}

/// A key whose parts are coming.
struct Open {
    db: DbIndex,
    key: Box<[u8]>,
    expires_at: Option<UnixMillis>,
    pending: Pending,
}

/// The parts that are in no command yet.
enum Pending {
    /// For this command: `SET` at first, and then `APPEND`.
    Bytes(&'static str, Vec<u8>),
    Elements(Elements),
    /// Only `RESTORE` can recreate an extension's value, or a stream's pending entry whose message
    /// has been deleted. Its length comes first, so the payload waits in [`Lane::Body`]; the digest
    /// is of what is there.
    Payload(Box<(GrowingPayload, Digest)>),
}

#[derive(Default)]
struct Elements {
    command: &'static str,
    arguments: OwnedArgv,
    count: usize,
    bytes: usize,
    /// The names of the fields among them that have a TTL, with their expiry times.
    timed: Vec<(Vec<u8>, i64)>,
}

impl Writer {
    pub fn new(libraries: &[Vec<u8>], annotations: Annotations) -> Self {
        let mut file = File {
            has_checksums: annotations.checksum,
            selected: None,
            chunk: Vec::new(),
            keys: 0,
            pieces: Vec::new(),
        };
        if let Some(seconds) = annotations.timestamp {
            file.chunk.extend(timestamp_line(seconds));
        }
        libraries.iter().for_each(|source| file.push([b"FUNCTION", &b"LOAD"[..], source]));
        Self { file, open: None }
    }

    pub fn record(&mut self, record: Record<'_>) {
        match (record, &mut self.open) {
            (Record::Key(db, entry), _) => self.key(db, entry, |_| ()),
            (Record::Start(db, entry, outline), open) => {
                *open = Some(Open::new(db, entry, Pending::for_outline(outline)));
            }
            (Record::Part(part), Some(open)) => open.add(part, &mut self.file),
            (Record::End, open) => open.take().into_iter().for_each(|it| it.end(&mut self.file)),
            _ => unreachable!("a part belongs to the value that has been started"),
        }
    }

    /// Writes a key with its whole value, and lets `drain` take the pieces as they come.
    fn key(&mut self, db: DbIndex, entry: &Entry, mut drain: impl FnMut(&mut Vec<Piece>)) {
        let file = &mut self.file;
        if let Ok(string) = entry.string() {
            file.command(db, [b"SET", entry.key(), &string]);
            file.end_key(db, entry.key(), entry.deadline());
        } else if let Some(value) = entry.extension() {
            let image = value.image(Claims::default());
            let mut open = Open::new(db, entry, Pending::for_outline(image.outline()));
            image.read_all(|field| {
                open.add(Part::Extension(field), file);
                drain(&mut file.pieces);
            });
            open.end(file);
        } else {
            let value = entry.value();
            let mut open = Open::new(db, entry, Pending::for_value(&value));
            value.for_each_part(|part| {
                open.add(part, file);
                drain(&mut file.pieces);
            });
            open.end(file);
        }
        drain(&mut file.pieces);
    }

    pub fn finish(&mut self) {
        self.file.send();
    }
}

impl Pending {
    fn for_outline(outline: Outline) -> Self {
        match outline {
            Outline::String { .. } => Self::Bytes("SET", Vec::new()),
            Outline::List { .. } => Self::for_elements(Type::List),
            Outline::Set { .. } => Self::for_elements(Type::Set),
            Outline::SortedSet { .. } => Self::for_elements(Type::SortedSet),
            Outline::Hash { .. } => Self::for_elements(Type::Hash),
            Outline::Stream { traits, .. } if traits.has_idempotence => {
                Self::for_payload(Target::REDIS_8_6, outline)
            }
            _ => Self::for_payload(Target::REDIS_7_0, outline),
        }
    }

    fn for_payload(target: Target, outline: Outline) -> Self {
        Self::Payload(Box::new((GrowingPayload::new(target, outline), Digest::new(SUM))))
    }

    fn for_value(value: &Value) -> Self {
        value.outline().map_or_else(|| Self::for_elements(value.kind()), Self::for_outline)
    }

    fn for_elements(kind: Type) -> Self {
        let command = match kind {
            Type::List => "RPUSH",
            Type::Set => "SADD",
            Type::SortedSet => "ZADD",
            Type::Hash => "HSET",
            Type::String | Type::Stream => unreachable!("it has no elements"),
        };
        Self::Elements(Elements { command, ..Elements::default() })
    }
}

/// The algorithm of [`Sum`].
const SUM: CrcAlgorithm = CrcAlgorithm::Crc64Xz;

impl Open {
    fn new(db: DbIndex, entry: &Entry, pending: Pending) -> Self {
        Self { db, key: entry.key().into(), expires_at: entry.deadline(), pending }
    }

    fn add(&mut self, part: Part<'_>, file: &mut File) {
        match (&mut self.pending, part) {
            (Pending::Bytes(_, pending), Part::Bytes(bytes)) => {
                pending.extend_from_slice(bytes);
                if pending.len() >= BYTES_PER_COMMAND {
                    self.flush(file);
                }
            }
            (Pending::Payload(pending), part) => {
                let (payload, digest) = &mut **pending;
                if payload.add(part) >= CHUNK {
                    let bytes = payload.take();
                    digest.update(&bytes);
                    file.pieces.push(Piece::Chunk { lane: Lane::Body, out: bytes.into(), keys: 0 });
                }
            }
            (_, Part::Run(Run::Packed(run))) => run.iter().for_each(|it| self.element([it], file)),
            (_, Part::Run(Run::Plain(bytes))) => self.element([Element::Bytes(bytes)], file),
            (_, Part::CompressedRun(run)) => run.expand(|run| self.add(Part::Run(run), file)),
            (_, Part::Member(member)) => self.element([member], file),
            (_, Part::Scored(entry)) => {
                let score = format_double(entry.score());
                self.element([Element::Bytes(score.as_ref()), entry.element()], file);
            }
            (Pending::Elements(elements), Part::Field(field)) => {
                elements.timed.extend(field.deadline.map(|at| (field.name.text().to_vec(), at)));
                self.element([field.name, field.value], file);
            }
            _ => unreachable!("the parts of a value follow from its type"),
        }
    }

    fn element<const N: usize>(&mut self, arguments: [Element<'_>; N], file: &mut File) {
        let Pending::Elements(elements) = &mut self.pending else { return };
        if elements.count == 0 {
            elements.arguments.push(elements.command).push(&self.key);
        }
        for text in arguments.map(Element::text) {
            elements.bytes += text.len();
            elements.arguments.push(text);
        }
        elements.count += 1;
        if elements.count == ELEMENTS_PER_COMMAND || elements.bytes >= BYTES_PER_COMMAND {
            self.flush(file);
        }
    }

    fn flush(&mut self, file: &mut File) {
        let (db, key) = (self.db, &*self.key);
        match &mut self.pending {
            Pending::Bytes(command, bytes) if !bytes.is_empty() => {
                file.command(db, [std::mem::replace(command, "APPEND").as_bytes(), key, bytes]);
                bytes.clear();
            }
            Pending::Elements(elements) if elements.count > 0 => {
                file.command(db, elements.arguments.argv().iter());
                for (name, expires_at) in elements.timed.drain(..) {
                    let mut digits = itoa::Buffer::new();
                    let expires_at = digits.format(expires_at).as_bytes();
                    file.command(db, [b"HPEXPIREAT", key, expires_at, b"FIELDS", b"1", &name]);
                }
                elements.arguments.clear();
                (elements.count, elements.bytes) = (0, 0);
            }
            _ => {}
        }
    }

    fn end(mut self, file: &mut File) {
        self.flush(file);
        if let Pending::Payload(pending) = self.pending {
            let (payload, body) = *pending;
            file.restore(self.db, &self.key, &body, payload.finish());
        }
        file.end_key(self.db, &self.key, self.expires_at);
    }
}

impl File {
    fn select(&mut self, db: DbIndex) {
        if self.selected.replace(db) != Some(db) {
            self.push(["SELECT", itoa::Buffer::new().format(db.number())]);
        }
    }

    fn command<I>(&mut self, db: DbIndex, argv: I)
    where
        I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    {
        self.select(db);
        self.push(argv);
    }

    fn push<I>(&mut self, argv: I)
    where
        I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    {
        encode_request(&mut self.chunk, argv);
        if self.chunk.len() >= CHUNK {
            self.send();
        }
    }

    fn end_key(&mut self, db: DbIndex, key: &[u8], expires_at: Option<UnixMillis>) {
        self.keys += 1;
        if let Some(UnixMillis(time)) = expires_at {
            self.command(db, [b"PEXPIREAT", key, itoa::Buffer::new().format(time).as_bytes()]);
        }
    }

    /// Writes the `RESTORE` whose payload is the bytes in [`Lane::Body`], and then `rest`.
    fn restore(&mut self, db: DbIndex, key: &[u8], body: &Digest, mut rest: Vec<u8>) {
        if body.get_amount() == 0 {
            return self.command(db, [b"RESTORE", key, b"0", &rest]);
        }
        self.select(db);
        let mut head = std::mem::take(&mut self.chunk);
        head.extend(format!("*4\r\n$7\r\nRESTORE\r\n${}\r\n", key.len()).bytes());
        head.extend(key);
        let len = body.get_amount() + rest.len() as u64;
        head.extend(format!("\r\n$1\r\n0\r\n${len}\r\n").bytes());
        rest.extend(b"\r\n");
        if self.has_checksums {
            let mut digest = Digest::new(SUM);
            digest.update(&head);
            digest.combine(body);
            digest.update(&rest);
            rest.extend(Sum { len: digest.get_amount(), crc: digest.finalize() }.line());
        }
        let chunk = |bytes: Vec<u8>| Piece::Chunk { lane: Lane::File, out: bytes.into(), keys: 0 };
        self.pieces.extend([chunk(head), Piece::Release(Lane::Body), chunk(rest)]);
    }

    fn send(&mut self) {
        let mut chunk = std::mem::replace(&mut self.chunk, Vec::with_capacity(CHUNK + CHUNK / 8));
        if self.has_checksums && !chunk.is_empty() {
            chunk.extend(Sum::of([chunk[..].into()]).line());
        }
        let keys = std::mem::take(&mut self.keys);
        self.pieces.push(Piece::Chunk { lane: Lane::File, out: chunk.into(), keys });
    }
}
