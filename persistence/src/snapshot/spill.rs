//! Bytes that wait for the sink: in memory, or in a scratch file.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::Shared;
use crate::Directory;

/// Spilling stops when the disk has no more than this left, which the AOF may need.
const SPARED: u64 = 256 << 20;

pub(super) enum Stored {
    InMemory(Vec<u8>),
    Spilled { file: Arc<File>, offset: u64, len: usize },
}

impl Stored {
    pub fn in_memory(mut bytes: Vec<u8>, shared: &Shared) -> Self {
        if bytes.len() < bytes.capacity() / 4 * 3 {
            bytes.shrink_to_fit();
        }
        shared.packed.fetch_add(bytes.capacity(), SeqCst);
        Self::InMemory(bytes)
    }

    pub fn len(&self) -> usize {
        match self {
            Self::InMemory(bytes) => bytes.len(),
            Self::Spilled { len, .. } => *len,
        }
    }

    /// Hands the bytes to `write`, and frees their place.
    pub fn consume(
        self,
        shared: &Shared,
        write: impl FnOnce(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        match self {
            Self::InMemory(bytes) => {
                write(&bytes)?;
                shared.packed.fetch_sub(bytes.capacity(), SeqCst);
            }
            Self::Spilled { file, offset, len } => {
                let mut bytes = vec![0; len];
                file.read_exact_at(&mut bytes, offset)?;
                write(&bytes)?;
                free_blocks(&file, offset, len as u64);
                shared.spilled.fetch_sub(len as u64, Relaxed);
            }
        }
        Ok(())
    }
}

/// Where the file system cannot do this, the blocks are freed with the file.
fn free_blocks(file: &File, offset: u64, len: u64) {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{FallocateFlags, fallocate};
        let _ =
            fallocate(file, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, offset, len);
    }
    let _ = (file, offset, len);
}

pub(super) enum Spill {
    Unopened(Arc<Directory>),
    Open { file: Arc<File>, len: u64 },
    Off,
}

impl Spill {
    /// Returns nothing if the bytes must stay in memory. After one failure all do.
    pub fn store(&mut self, bytes: &[u8], shared: &Shared) -> Option<Stored> {
        let opened = match std::mem::replace(self, Self::Off) {
            Self::Unopened(directory) => directory.scratch_file().map(|file| (Arc::new(file), 0)),
            Self::Open { file, len } => Ok((file, len)),
            Self::Off => return None,
        };
        let written =
            opened.and_then(|(file, len)| append(&file, len, bytes).map(|()| (file, len)));
        let (file, offset) = written.map_err(|error| shared.spill_failure.set(error)).ok()?;
        shared.spilled.fetch_add(bytes.len() as u64, Relaxed);
        *self = Self::Open { file: file.clone(), len: offset + bytes.len() as u64 };
        Some(Stored::Spilled { file, offset, len: bytes.len() })
    }
}

fn append(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    // Some file systems give no size at all.
    let is_nearly_full = rustix::fs::fstatvfs(file).is_ok_and(|disk| {
        disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < SPARED
    });
    if is_nearly_full {
        return Err(io::Error::new(io::ErrorKind::StorageFull, "the disk is nearly full"));
    }
    file.write_all_at(bytes, offset)
}
