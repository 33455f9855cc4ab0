//! The incr file that is being written, and the AOF buffer. Commands stay in the buffer until they
//! are written, so a failed write can be retried.

use std::io;
use std::sync::Arc;

use resp::{Piece, Rope};

use super::annotation::{Annotations, Sum, timestamp_line};
use crate::Sink;

/// A buffer that has grown past this is freed once it is written.
const KEPT_CAPACITY: usize = 1 << 20;

/// The AOF's open incr file.
pub struct Log {
    sink: Arc<dyn Sink>,
    /// The size of the file, without anything that a failed write has left.
    len: u64,
    has_debris: bool,
    is_synced: bool,
    pending: Rope,
    /// Whether the next checksum will cover all that follows the last one.
    is_covered: bool,
    last_timestamp: Option<u64>,
}

impl Log {
    pub(super) fn new(sink: Arc<dyn Sink>, len: u64) -> Self {
        Self {
            sink,
            len,
            has_debris: false,
            is_synced: true,
            pending: Rope::default(),
            is_covered: len == 0,
            last_timestamp: None,
        }
    }

    /// The size of the file.
    pub fn written(&self) -> u64 {
        self.len
    }

    /// The number of bytes that wait to be written.
    #[inline]
    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    /// The bytes that the buffer takes, without the long strings that keys share.
    pub fn memory(&self) -> usize {
        self.pending.own_memory()
    }

    /// Whether all that has been written has been fsynced, or handed to another thread for that.
    pub fn is_synced(&self) -> bool {
        self.is_synced
    }

    /// Queues whole commands and transactions.
    pub fn append(&mut self, commands: &[u8], annotations: Annotations) {
        self.append_pieces([commands.into()], annotations);
    }

    /// Like [`Self::append`], without a copy of the long strings.
    pub fn append_pieces<'a>(
        &mut self,
        commands: impl IntoIterator<Item = Piece<'a>>,
        Annotations { checksum, timestamp }: Annotations,
    ) {
        if !std::mem::replace(&mut self.is_covered, checksum) && checksum {
            self.pending.push(&Sum::NONE.line());
        }
        let start = self.pending.end();
        if let Some(seconds) = timestamp.filter(|_| timestamp > self.last_timestamp) {
            self.pending.push(&timestamp_line(seconds));
            self.last_timestamp = timestamp;
        }
        self.pending.extend(commands);
        if checksum {
            let sum = Sum::of(self.pending.between(start..self.pending.end()));
            self.pending.push(&sum.line());
        }
    }

    /// Writes the buffer without an fsync: it then survives a crash of the process, but not of the
    /// machine.
    pub fn write(&mut self) -> io::Result<()> {
        self.is_synced &= self.pending.is_empty();
        self.write_then(|_| Ok(()))
    }

    /// Writes the buffer, and fsyncs the file.
    pub fn sync(&mut self) -> io::Result<()> {
        self.write_then(|sink| sink.sync())?;
        self.is_synced = true;
        Ok(())
    }

    /// The file, for another thread to fsync, if it has been written to since the last fsync.
    pub fn take_unsynced(&mut self) -> Option<Arc<dyn Sink>> {
        (!std::mem::replace(&mut self.is_synced, true)).then(|| self.sink.clone())
    }

    /// A failed fsync may leave bytes that can be read back and yet never reach the disk. So after
    /// any failure the file is truncated, and the same bytes are written again.
    fn write_then(&mut self, finish: fn(&dyn Sink) -> io::Result<()>) -> io::Result<()> {
        if self.has_debris {
            self.sink.truncate(self.len)?;
        }
        let written = self.pending.pieces().try_for_each(|piece| self.sink.append(piece.bytes));
        let result = written.and_then(|()| finish(&*self.sink));
        self.has_debris = result.is_err() && self.sink.truncate(self.len).is_err();
        result?;
        self.len += self.pending.len() as u64;
        self.pending.truncate(0);
        self.pending.shrink_to(KEPT_CAPACITY);
        Ok(())
    }
}
