//! The incr file that is being written, and the AOF buffer. Commands stay in the buffer until they
//! are written, so a failed write can be retried.

use std::io;
use std::sync::Arc;

use super::annotation::{Annotations, Sum, push_timestamp};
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
    pending: Vec<u8>,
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
            pending: Vec::new(),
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

    /// The bytes that the buffer takes.
    pub fn memory(&self) -> usize {
        self.pending.capacity()
    }

    /// Whether all that has been written has been fsynced, or handed to another thread for that.
    pub fn is_synced(&self) -> bool {
        self.is_synced
    }

    /// Queues whole commands and transactions.
    pub fn append(&mut self, commands: &[u8], Annotations { checksum, timestamp }: Annotations) {
        if !std::mem::replace(&mut self.is_covered, checksum) && checksum {
            Sum::of(&[]).push_to(&mut self.pending);
        }
        let start = self.pending.len();
        if let Some(seconds) = timestamp.filter(|_| timestamp > self.last_timestamp) {
            push_timestamp(&mut self.pending, seconds);
            self.last_timestamp = timestamp;
        }
        self.pending.extend_from_slice(commands);
        if checksum {
            Sum::of(&self.pending[start..]).push_to(&mut self.pending);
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
        let result = self.sink.append(&self.pending).and_then(|()| finish(&*self.sink));
        self.has_debris = result.is_err() && self.sink.truncate(self.len).is_err();
        result?;
        self.len += self.pending.len() as u64;
        self.pending.clear();
        self.pending.shrink_to(KEPT_CAPACITY);
        Ok(())
    }
}
