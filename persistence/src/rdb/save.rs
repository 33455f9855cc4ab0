//! Writing a snapshot of a keyspace that stands still, to any sink.
//!
//! The calling thread walks the keys and fills chunks. A second thread, if one is allowed,
//! compresses and writes them; whenever it falls behind, the first compresses its own chunk.
//! Nothing here allocates or frees a [`object::Packed`], so it may run in a forked child.

use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc;

use crc_fast::Digest;
use db::{Keyspace, UnixMillis};

use super::format;
use super::output::Output;
use super::{Extras, Losses, Target, Version, Writer};
use crate::snapshot::Piece;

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
    let mut run = |emit: &mut dyn FnMut(Output) -> io::Result<()>| {
        walk(keyspace, Writer::new(keyspace, target, options), emit, after_key)
    };
    let losses = match options.threads {
        Threads::One => run(&mut |chunk| file.write(&chunk.pack()))?,
        Threads::Two => with_helper(&mut file, run)?,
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

fn walk(
    keyspace: &Keyspace,
    mut writer: Writer,
    emit: &mut dyn FnMut(Output) -> io::Result<()>,
    after_key: &mut dyn FnMut(),
) -> io::Result<Losses> {
    let mut drain = |writer: &mut Writer| {
        writer.pieces.drain(..).try_for_each(|piece| match piece {
            Piece::Chunk { out, .. } => emit(out),
            _ => unreachable!("whole keys make only chunks"),
        })
    };
    for index in keyspace.indexes() {
        keyspace.database(index).table().iter().try_for_each(|entry| {
            if writer.key(index, entry) {
                after_key();
            }
            if writer.pieces.is_empty() { Ok(()) } else { drain(&mut writer) }
        })?;
    }
    writer.finish();
    drain(&mut writer).map(|()| writer.losses)
}
