//! Writing a snapshot of a keyspace that goes on changing, without a fork.
//!
//! ```text
//!  the keyspace's thread           the packer's thread             the caller's thread
//!  Feed::step ───── pieces ──────▶ compresses, orders ── bytes ──▶ Outlet::write_to ──▶ sink
//!  encodes a few keys                      └──▶ scratch file ──────────┘
//! ```
//!
//! The feed never waits. It stops its walk while the sink is behind, but always takes what writes
//! have [preserved](db::snapshot). Whatever the sink cannot take soon is spilled to a scratch file.

mod packer;
mod spill;

use std::io::{self, ErrorKind, Write};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};

use db::Keyspace;
use db::snapshot::{Lost, Progress, Scope};

use crate::Directory;
use crate::aof::{self, Annotations};
use crate::rdb::{self, Losses, Output, SaveOptions, Target};
use packer::{Packer, Parcel};

/// The walk waits while the packer has this much to do.
const PACKER_AHEAD: usize = 1 << 20;
/// It waits while this much is ready for the sink, unless the keyspace holds more than `URGENT` for it.
const SINK_AHEAD: usize = 2 << 20;
const URGENT: usize = 1 << 20;

/// The kind of file.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Form {
    /// An RDB file.
    Rdb(Target),
    /// The base of an AOF as commands. Of the [`SaveOptions`], it has a use only for the libraries.
    Commands(Annotations),
}

/// A step of the file on its way to the packer.
pub(crate) enum Piece {
    /// Bytes for the end of a lane, in which that many keys end.
    Chunk {
        lane: Lane,
        out: Output,
        keys: u64,
    },
    /// The next bytes of a string that is to be compressed, which has `of` bytes in all.
    Block {
        bytes: Vec<u8>,
        of: usize,
    },
    /// Moves what is in this lane to the end of the file.
    Release(Lane),
    End,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lane {
    File,
    /// The keys that come in the middle of a big value.
    Aside,
    /// A string whose length must be written before it, and is not known yet.
    Body,
}

impl Piece {
    fn memory(&self) -> usize {
        match self {
            Self::Chunk { out, .. } => out.memory(),
            Self::Block { bytes, .. } => bytes.capacity(),
            Self::Release(_) | Self::End => 0,
        }
    }
}

/// What the three threads know of each other. Sizes are in bytes.
struct Shared {
    /// In memory, on the way to the packer.
    unpacked: AtomicUsize,
    /// In memory beyond it, and in the scratch file.
    packed: AtomicUsize,
    spilled: AtomicU64,
    /// Of those two, what the sink could take now.
    ready: AtomicUsize,
    keys_written: AtomicU64,
    key_delay_micros: AtomicU64,
    spill_failure: OnceLock<io::Error>,
    is_cancelled: AtomicBool,
    is_feed_waiting: AtomicBool,
    wake_feed: Box<dyn Fn() + Send + Sync>,
}

impl Shared {
    /// Call it after any of the sizes has fallen.
    fn make_room(&self) {
        if self.is_feed_waiting.swap(false, SeqCst) {
            (self.wake_feed)();
        }
    }

    fn count_keys(&self, keys: u64) -> io::Result<()> {
        let delay = || Duration::from_micros(self.key_delay_micros.load(Relaxed));
        if delay().is_zero() {
            self.keys_written.fetch_add(keys, Relaxed);
            return self.check();
        }
        (0..keys).try_for_each(|_| {
            let started = Instant::now();
            while let Some(left) = delay().checked_sub(started.elapsed()) {
                self.check()?;
                std::thread::park_timeout(left);
            }
            self.keys_written.fetch_add(1, Relaxed);
            self.check()
        })
    }

    fn check(&self) -> io::Result<()> {
        if self.is_cancelled.load(Relaxed) { Err(ErrorKind::Interrupted.into()) } else { Ok(()) }
    }
}

enum Writer {
    Rdb(rdb::Writer),
    Commands(aof::BaseWriter),
}

/// The half of a snapshot that reads the keyspace. Dropping it stops the [`Outlet`].
#[non_exhaustive]
pub struct Feed {
    writer: Writer,
    sender: mpsc::Sender<Piece>,
    shared: Arc<Shared>,
    has_read_all: bool,
}

/// The half of a snapshot that writes the file.
#[non_exhaustive]
pub struct Outlet {
    receiver: mpsc::Receiver<Piece>,
    shared: Arc<Shared>,
    ending: Ending,
}

/// What follows the last piece.
#[derive(Clone, Copy)]
enum Ending {
    Checksum,
    Zeros,
    Nothing,
}

/// Begins a snapshot of the data that `keyspace` has now. `wake` is called, on another thread, when
/// the feed may have work again.
pub fn begin(
    keyspace: &mut Keyspace,
    form: Form,
    options: &SaveOptions,
    wake: impl Fn() + Send + Sync + 'static,
) -> (Feed, Outlet) {
    keyspace.begin_snapshot();
    let (writer, ending) = match form {
        Form::Rdb(target) => (
            Writer::Rdb(rdb::Writer::new(keyspace, target, options)),
            if options.omit_checksum { Ending::Zeros } else { Ending::Checksum },
        ),
        Form::Commands(annotations) => (
            Writer::Commands(aof::BaseWriter::new(&options.extras.libraries, annotations)),
            Ending::Nothing,
        ),
    };
    let shared = Arc::new(Shared {
        unpacked: 0.into(),
        packed: 0.into(),
        spilled: 0.into(),
        ready: 0.into(),
        keys_written: 0.into(),
        key_delay_micros: 0.into(),
        spill_failure: OnceLock::new(),
        is_cancelled: false.into(),
        is_feed_waiting: false.into(),
        wake_feed: Box::new(wake),
    });
    let (sender, receiver) = mpsc::channel();
    let feed = Feed { writer, sender, shared: shared.clone(), has_read_all: false };
    (feed, Outlet { receiver, shared, ending })
}

impl Feed {
    /// See [`Keyspace::read_snapshot`]. The keyspace's time must be that of the last command or later.
    pub fn step(
        &mut self,
        keyspace: &mut Keyspace,
        scope: Scope,
        effort: usize,
    ) -> Result<Progress, Lost> {
        if self.has_read_all {
            return Ok(Progress::Done);
        }
        let progress = match &mut self.writer {
            Writer::Rdb(writer) => {
                writer.stamper = keyspace.stamper();
                keyspace.read_snapshot(scope, effort, |record| writer.record(record))?
            }
            Writer::Commands(writer) => {
                keyspace.read_snapshot(scope, effort, |record| writer.record(record))?
            }
        };
        self.has_read_all = scope == Scope::All && progress == Progress::Done;
        let pieces = match &mut self.writer {
            Writer::Rdb(writer) => {
                self.has_read_all.then(|| writer.finish());
                &mut writer.pieces
            }
            Writer::Commands(writer) => {
                self.has_read_all.then(|| writer.finish());
                &mut writer.file.pieces
            }
        };
        for piece in pieces.drain(..).chain(self.has_read_all.then_some(Piece::End)) {
            self.shared.unpacked.fetch_add(piece.memory(), SeqCst);
            // If the outlet has failed, its caller knows.
            let _ = self.sender.send(piece);
        }
        Ok(progress)
    }

    /// Makes the outlet wait this long for each key. A wait that has begun notices a change, or the
    /// end of the feed, once its thread is unparked.
    pub fn set_key_delay(&self, delay: Duration) {
        self.shared.key_delay_micros.store(delay.as_micros() as u64, Relaxed);
    }

    /// Whether the keyspace has been read to the end.
    pub fn has_read_all(&self) -> bool {
        self.has_read_all
    }

    /// Whether there is room for a step with [`Scope::All`]. If not, `wake` is called when there may
    /// be. A step with [`Scope::Copies`] frees as much as it adds, so there is always room for that.
    pub fn has_room(&self, keyspace: &Keyspace) -> bool {
        let Shared { unpacked, packed, ready, is_feed_waiting, .. } = &*self.shared;
        let is_urgent = keyspace.snapshot_memory() > URGENT;
        let has_room = || {
            unpacked.load(SeqCst) < PACKER_AHEAD
                && (ready.load(SeqCst) < SINK_AHEAD
                    || (is_urgent && packed.load(SeqCst) < 2 * packer::KEPT_IN_MEMORY))
        };
        has_room() || {
            is_feed_waiting.store(true, SeqCst);
            has_room()
        }
    }

    /// The bytes that wait in memory between the keyspace and the sink.
    pub fn memory(&self) -> usize {
        self.shared.unpacked.load(Relaxed) + self.shared.packed.load(Relaxed)
    }

    /// The bytes that wait in the scratch file.
    pub fn spilled(&self) -> u64 {
        self.shared.spilled.load(Relaxed)
    }

    /// Why nothing more is spilled, if that has failed. What waits then stays in memory.
    pub fn spill_failure(&self) -> Option<&io::Error> {
        self.shared.spill_failure.get()
    }

    /// The number of keys that have reached the sink.
    pub fn keys_written(&self) -> u64 {
        self.shared.keys_written.load(Relaxed)
    }

    /// What the file's version could not hold so far.
    pub fn losses(&self) -> Losses {
        if let Writer::Rdb(writer) = &self.writer { writer.losses } else { Losses::default() }
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.shared.is_cancelled.store(true, Relaxed);
    }
}

impl Outlet {
    /// Writes the file, as fast as the feed and `sink` allow. It spills to a file in `scratch`, if any.
    /// The error is [`ErrorKind::Interrupted`] once the feed has been dropped.
    pub fn write_to(self, sink: &mut dyn Write, scratch: Option<Arc<Directory>>) -> io::Result<()> {
        let Self { receiver, shared, ending } = self;
        let (sender, parcels) = mpsc::channel();
        let packer = Packer::new(shared.clone(), sender, scratch);
        std::thread::Builder::new().name("snapshot-pack".into()).spawn(|| packer.run(receiver))?;
        let mut checksum = rdb::checksum();
        // The packer ends the file with a `None`, unless it has been stopped.
        while let Some(Parcel { stored, keys }) = parcels.recv().or(Err(ErrorKind::Interrupted))? {
            shared.count_keys(keys)?;
            let len = stored.len();
            stored.consume(&shared, |bytes| {
                checksum.update(bytes);
                sink.write_all(bytes)
            })?;
            shared.ready.fetch_sub(len, SeqCst);
            shared.make_room();
        }
        match ending {
            Ending::Checksum => sink.write_all(&checksum.finalize().to_le_bytes()),
            Ending::Zeros => sink.write_all(&[0; 8]),
            Ending::Nothing => Ok(()),
        }
    }
}
