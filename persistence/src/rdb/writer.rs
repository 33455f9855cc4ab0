//! Turning the records of a snapshot into the pieces of an RDB file.
//!
//! A value is one run of bytes in the file. So the keys that come in the middle of a big one go to a
//! lane of their own, which follows it.

use std::collections::BTreeMap;

use db::snapshot::Record;
use db::{DbIndex, Entry, History, Keyspace, Stamper, UnixMillis};
use object::extension::Field;
use object::freeze::{Outline, Part};

use super::encode::{Encoder, Shape};
use super::format::{Format, opcode, tag};
use super::output::Output;
use super::target::Trailers;
use super::{Losses, SaveOptions, Target, modules};
use crate::snapshot::{Lane, Piece};

/// A chunk ends with the first key or part that takes it past this. It stays in the processor's
/// cache.
const CHUNK: usize = 128 * 1024;

pub(crate) struct Writer {
    format: Format,
    trailers: Trailers,
    compress: bool,
    with_history: bool,
    drop_due: Option<UnixMillis>,
    /// For the keys' LRU and LFU data. It must not be older than the last command.
    pub stamper: Stamper,
    /// The numbers of keys, and of those with a TTL, of each database that has not been selected yet.
    sizes: BTreeMap<DbIndex, [usize; 2]>,
    selected: Option<DbIndex>,
    /// The chunks that are being filled, for [`Lane::File`] and for [`Lane::Aside`].
    chunks: [Chunk; 2],
    open: Option<Open>,
    /// A long string of the open value that is to be compressed: its length, and its next block.
    blocks: Option<(usize, Vec<u8>)>,
    /// Whether any key has come in the middle of the open value.
    has_aside: bool,
    pub losses: Losses,
    /// For the caller to take.
    pub pieces: Vec<Piece>,
}

struct Chunk {
    out: Output,
    keys: u64,
}

/// The big value that has been started.
enum Open {
    Collection(Shape),
    String,
    /// It has expired, and is left out.
    Dropped,
}

impl Writer {
    /// Starts a file for the data that `keyspace` has now.
    pub fn new(keyspace: &Keyspace, target: Target, options: &SaveOptions) -> Self {
        let databases = keyspace.indexes().map(|index| (index, keyspace.database(index)));
        let sizes = databases.filter(|(_, database)| !database.is_empty());
        let compress = options.style.compress;
        let mut writer = Self {
            format: target.format_of_all(keyspace),
            trailers: target.trailers,
            compress,
            with_history: options.with_history,
            drop_due: options.drop_due,
            stamper: keyspace.stamper(),
            sizes: sizes.map(|(index, it)| (index, [it.len(), it.volatile_len()])).collect(),
            selected: None,
            chunks: [(); 2].map(|()| Chunk { out: Output::new(compress, 0), keys: 0 }),
            open: None,
            blocks: None,
            has_aside: false,
            losses: Losses::default(),
            pieces: Vec::new(),
        };
        let out = &mut writer.chunks[Lane::File as usize].out;
        out.raw(writer.format.header().as_bytes());
        for (name, value) in &options.extras.aux {
            out.byte(opcode::AUX);
            out.string(name);
            out.string(value);
        }
        for source in &options.extras.libraries {
            out.byte(opcode::LIBRARY);
            out.string(source);
        }
        writer
    }

    #[inline]
    pub fn record(&mut self, record: Record<'_>) {
        match record {
            Record::Key(db, entry) => _ = self.key(db, entry),
            Record::Start(db, entry, outline) => self.start(db, entry, outline),
            Record::Part(part) => self.part(part),
            Record::End => self.end(),
            _ => unreachable!("a snapshot has no other record"),
        }
    }

    /// Writes a key with its whole value, of whatever size. Returns false if it is left out.
    #[inline]
    pub fn key(&mut self, db: DbIndex, entry: &Entry) -> bool {
        let lane = if self.open.is_some() { Lane::Aside } else { Lane::File };
        let is_kept = self.head(lane, db, entry);
        if is_kept {
            self.has_aside |= lane == Lane::Aside;
            self.encoder(lane, Some(entry.key())).entry(entry);
            self.chunks[lane as usize].keys += 1;
            self.send_if_full(lane);
        }
        is_kept
    }

    /// Ends the file, but for its checksum.
    pub fn finish(&mut self) {
        self.chunks[Lane::File as usize].out.byte(opcode::END);
        self.send(Lane::File, 0);
    }

    /// Writes what comes before the type of a key, unless the key is left out.
    #[inline]
    fn head(&mut self, lane: Lane, db: DbIndex, entry: &Entry) -> bool {
        let expires_at = entry.deadline();
        if expires_at.is_some_and(|expires_at| Some(expires_at) < self.drop_due) {
            return false;
        }
        let out = &mut self.chunks[lane as usize].out;
        if self.selected.replace(db) != Some(db) {
            out.byte(opcode::SELECT);
            out.count(db.number());
            if let Some(sizes) = self.sizes.remove(&db) {
                out.byte(opcode::SIZES);
                sizes.into_iter().for_each(|size| out.count(size));
            }
        }
        if let Some(expires_at) = expires_at {
            out.byte(opcode::EXPIRY_MILLIS);
            out.time(expires_at.0);
        }
        if self.with_history {
            let History { idle_seconds, frequency } = self.stamper.history(entry);
            if let Some(seconds) = idle_seconds {
                out.byte(opcode::IDLE);
                out.length(seconds);
            }
            if let Some(count) = frequency {
                out.raw(&[opcode::FREQUENCY, count]);
            }
        }
        true
    }

    #[inline]
    fn encoder<'a>(&'a mut self, lane: Lane, key: Option<&'a [u8]>) -> Encoder<'a> {
        let Self { format, trailers, .. } = *self;
        Encoder {
            out: &mut self.chunks[lane as usize].out,
            key,
            format,
            trailers,
            losses: &mut self.losses,
        }
    }

    fn start(&mut self, db: DbIndex, entry: &Entry, outline: Outline) {
        if !self.head(Lane::File, db, entry) {
            return self.open = Some(Open::Dropped);
        }
        let mut encoder = self.encoder(Lane::File, Some(entry.key()));
        let Outline::String { len } = outline else {
            return self.open = Some(Open::Collection(encoder.outline(outline)));
        };
        encoder.start(tag::STRING);
        self.open = Some(Open::String);
        self.start_long(len);
    }

    #[inline]
    fn part(&mut self, part: Part<'_>) {
        match (&self.open, part) {
            (Some(Open::Dropped), _) => {}
            (_, Part::Bytes(bytes) | Part::Extension(Field::Piece(bytes))) => self.piece(bytes),
            (_, Part::Extension(Field::Long(len))) => {
                self.chunks[Lane::File as usize].out.length(modules::STRING);
                self.start_long(len);
            }
            (_, Part::Extension(Field::LongEnd)) => self.end_long(),
            (&Some(Open::Collection(shape)), part) => {
                self.encoder(Lane::File, None).part(shape, part);
            }
            _ => unreachable!("a part belongs to the value that has been started"),
        }
        self.send_if_full(Lane::File);
    }

    /// Starts a string that comes in pieces.
    fn start_long(&mut self, len: usize) {
        if self.compress {
            self.send(Lane::File, 0);
            self.blocks = Some((len, Vec::with_capacity(len.min(CHUNK))));
        } else {
            self.chunks[Lane::File as usize].out.count(len);
        }
    }

    fn piece(&mut self, bytes: &[u8]) {
        let Some((of, block)) = &mut self.blocks else {
            return self.chunks[Lane::File as usize].out.raw(bytes);
        };
        block.extend_from_slice(bytes);
        if block.len() >= CHUNK {
            let bytes = std::mem::replace(block, Vec::with_capacity(CHUNK));
            self.pieces.push(Piece::Block { bytes, of: *of });
        }
    }

    fn end_long(&mut self) {
        if let Some((of, bytes)) = self.blocks.take() {
            self.pieces.extend((!bytes.is_empty()).then_some(Piece::Block { bytes, of }));
        }
    }

    fn end(&mut self) {
        let open = self.open.take();
        self.chunks[Lane::File as usize].keys += u64::from(!matches!(open, Some(Open::Dropped)));
        self.end_long();
        if let Some(Open::Collection(shape)) = open {
            self.encoder(Lane::File, None).end(shape);
        }
        if std::mem::take(&mut self.has_aside) {
            self.send(Lane::File, 0);
            self.pieces.push(Piece::Release(Lane::Aside));
            self.chunks.swap(0, 1);
        }
    }

    #[inline]
    fn send_if_full(&mut self, lane: Lane) {
        if self.chunks[lane as usize].out.len() >= CHUNK {
            self.send(lane, CHUNK + CHUNK / 8);
        }
    }

    fn send(&mut self, lane: Lane, next_capacity: usize) {
        let next = Chunk { out: Output::new(self.compress, next_capacity), keys: 0 };
        let Chunk { out, keys } = std::mem::replace(&mut self.chunks[lane as usize], next);
        self.pieces.push(Piece::Chunk { lane, out, keys });
    }
}
