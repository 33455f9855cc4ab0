//! Writing a snapshot of a keyspace to any sink.
//!
//! The calling thread walks the keys and fills chunks. A second thread, if one is allowed,
//! compresses and writes them; whenever it falls behind, the first compresses its own chunk.
//! Nothing here allocates or frees a [`object::Packed`], so it may run in a forked child.

use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc;

use crc_fast::Digest;
use db::{Entry, History, Keyspace, UnixMillis};

use super::encode::Encoder;
use super::format::{self, Format, opcode};
use super::output::Output;
use super::{Extras, Losses, Target, Version};

/// A chunk ends with the first key that takes it past this. It stays in the processor's cache.
const CHUNK: usize = 128 * 1024;
/// The most chunks that wait for the second thread.
const QUEUE: usize = 8;

/// How values are written.
#[derive(Clone, Copy, Debug)]
pub struct Style {
    /// The newest version allowed. An older one is used if it holds the data.
    pub newest: Version,
    /// Whether strings are compressed.
    pub compress: bool,
}

impl Default for Style {
    fn default() -> Self {
        Self { newest: Version::default(), compress: true }
    }
}

/// How many threads a save may keep busy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Threads {
    /// For a save in the background, beside a server that needs its core.
    #[default]
    One,
    /// For a foreground save, which blocks all clients.
    Two,
}

/// How a snapshot is written.
#[derive(Clone, Debug, Default)]
pub struct SaveOptions {
    /// How its values are.
    pub style: Style,
    /// Whether to write zeros in place of the checksum.
    pub omit_checksum: bool,
    /// Whether each key's idle time or frequency is written. Only eviction has a use for them.
    pub with_history: bool,
    /// Keys that have expired by this time are left out.
    pub drop_due: Option<UnixMillis>,
    /// How many threads work on it.
    pub threads: Threads,
    /// What it holds besides keys.
    pub extras: Extras,
}

/// Writes a snapshot to `sink`, and calls `after_key` for each key in it.
pub fn save(
    keyspace: &Keyspace,
    options: &SaveOptions,
    sink: &mut (dyn Write + Send),
    after_key: &mut dyn FnMut(),
) -> io::Result<Losses> {
    save_for(options.style.newest.into(), keyspace, options, sink, after_key)
}

/// Like [`save`], with `target` in place of [`Style::newest`].
pub fn save_for(
    target: Target,
    keyspace: &Keyspace,
    options: &SaveOptions,
    sink: &mut (dyn Write + Send),
    after_key: &mut dyn FnMut(),
) -> io::Result<Losses> {
    let mut file = File { sink, checksum: format::checksum() };
    let mut walk = |emit: &mut dyn FnMut(Output) -> io::Result<()>| {
        Walk { keyspace, options, target, losses: Losses::default() }.run(emit, after_key)
    };
    let losses = match options.threads {
        Threads::One => walk(&mut |chunk| file.write(&chunk.pack()))?,
        Threads::Two => with_helper(&mut file, walk)?,
    };
    let checksum = if options.omit_checksum { 0 } else { file.checksum.finalize() };
    file.sink.write_all(&checksum.to_le_bytes())?;
    Ok(losses)
}

struct File<'a> {
    sink: &'a mut (dyn Write + Send),
    checksum: Digest,
}

impl File<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checksum.update(bytes);
        self.sink.write_all(bytes)
    }
}

enum Chunk {
    Loose(Output),
    Packed(Vec<u8>),
}

/// Runs `walk`, while another thread puts the chunks that it emits into `file`.
fn with_helper(
    file: &mut File<'_>,
    walk: impl FnOnce(&mut dyn FnMut(Output) -> io::Result<()>) -> io::Result<Losses>,
) -> io::Result<Losses> {
    let (sender, receiver) = mpsc::sync_channel(QUEUE);
    let waiting = &AtomicUsize::new(0);
    std::thread::scope(|scope| {
        let helper = std::thread::Builder::new().name("save".into()).spawn_scoped(scope, || {
            receiver.into_iter().try_for_each(|chunk| {
                waiting.fetch_sub(1, Relaxed);
                match chunk {
                    Chunk::Loose(output) => file.write(&output.pack()),
                    Chunk::Packed(bytes) => file.write(&bytes),
                }
            })
        })?;
        let walked = walk(&mut |output| {
            let is_behind = waiting.fetch_add(1, Relaxed) >= QUEUE / 2;
            let chunk = if is_behind { Chunk::Packed(output.pack()) } else { Chunk::Loose(output) };
            sender.send(chunk).or(Err(io::ErrorKind::BrokenPipe.into()))
        });
        drop(sender);
        // If the second thread has failed, its error is the root cause of the first's.
        helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        walked
    })
}

struct Walk<'a> {
    keyspace: &'a Keyspace,
    options: &'a SaveOptions,
    target: Target,
    losses: Losses,
}

impl Walk<'_> {
    fn run(
        mut self,
        emit: &mut dyn FnMut(Output) -> io::Result<()>,
        after_key: &mut dyn FnMut(),
    ) -> io::Result<Losses> {
        let Self { keyspace, options, target, .. } = self;
        let new_chunk = || Output::new(options.style.compress, CHUNK + CHUNK / 8);
        let databases = || keyspace.indexes().map(|index| (index, keyspace.database(index)));
        let is_kept = |entry: &&Entry| {
            entry.deadline().is_none_or(|expires_at| Some(expires_at) >= options.drop_due)
        };
        let entries = databases().flat_map(|(_, database)| database.table().iter());
        let formats = entries.filter(is_kept).map(|entry| target.format_of(entry));
        let format = formats.max().unwrap_or(Format::V10);

        let mut out = new_chunk();
        out.raw(format.header().as_bytes());
        write_extras(&mut out, &options.extras);
        for (index, database) in databases().filter(|(_, database)| !database.is_empty()) {
            out.byte(opcode::SELECT);
            out.count(index.number());
            out.byte(opcode::SIZES);
            out.count(database.len());
            out.count(database.volatile_len());
            database.table().iter().filter(is_kept).try_for_each(|entry| {
                self.write_key(&mut out, entry, format);
                after_key();
                if out.len() >= CHUNK {
                    emit(std::mem::replace(&mut out, new_chunk()))?;
                }
                io::Result::Ok(())
            })?;
        }
        out.byte(opcode::END);
        emit(out)?;
        Ok(self.losses)
    }

    #[inline]
    fn write_key(&mut self, out: &mut Output, entry: &Entry, format: Format) {
        if let Some(expires_at) = entry.deadline() {
            out.byte(opcode::EXPIRY_MILLIS);
            out.time(expires_at.0);
        }
        if self.options.with_history {
            let History { idle_seconds, frequency } = self.keyspace.stamper().history(entry);
            if let Some(seconds) = idle_seconds {
                out.byte(opcode::IDLE);
                out.length(seconds);
            }
            if let Some(count) = frequency {
                out.raw(&[opcode::FREQUENCY, count]);
            }
        }
        let trailers = self.target.trailers;
        Encoder { out, key: Some(entry.key()), format, trailers, losses: &mut self.losses }
            .entry(entry);
    }
}

fn write_extras(out: &mut Output, extras: &Extras) {
    for (name, value) in &extras.aux {
        out.byte(opcode::AUX);
        out.string(name);
        out.string(value);
    }
    for source in &extras.libraries {
        out.byte(opcode::LIBRARY);
        out.string(source);
    }
}
