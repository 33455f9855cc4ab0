//! Why a snapshot cannot be read.

use std::io;

/// What is wrong with a snapshot, and where.
#[derive(Debug, thiserror::Error)]
#[error("{fault} (at offset {offset})")]
pub struct Error {
    /// The start of the first record that is not whole. All before it is well formed.
    pub offset: u64,
    /// What is wrong.
    pub fault: Fault,
}

/// What is wrong with a snapshot.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each text says what its variant means")]
pub enum Fault {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("Wrong signature: this is not an RDB file")]
    Signature,
    #[error("Can't handle RDB format version {0}")]
    Version(u16),
    #[error("The data ends too early")]
    Truncated,
    #[error("RDB CRC error: the data has changed since it was written")]
    Checksum,
    #[error("The data belongs to the module '{0}', and this server has no modules")]
    Module(String),
    #[error("Unknown type of record or value: {0}")]
    UnknownType(u8),
    #[error("Damaged data: {0}")]
    Damaged(&'static str),
    #[error("Damaged data: {0}")]
    Stream(#[from] object::stream::Damage),
    #[error("The key {} occurs twice", resp::quoting::quote(.0))]
    DuplicateKey(Vec<u8>),
    #[error("The data uses database {0}, which the 'databases' setting does not allow")]
    Database(u64),
    #[error("Loading was stopped")]
    Stopped,
}

impl Fault {
    /// Whether this is corruption within one record, so that the records before it can be
    /// recovered.
    pub fn is_local_damage(&self) -> bool {
        use Fault::*;
        matches!(self, Truncated | UnknownType(_) | Damaged(_) | Stream(_) | DuplicateKey(_))
    }

    /// The error for a module's data. Its `id` holds nine letters of six bits, then a version.
    pub(super) fn module(id: u64) -> Self {
        const LETTERS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
        let letter = |nth: u32| char::from(LETTERS[(id >> (58 - 6 * nth) & 63) as usize]);
        Self::Module((0..9).map(letter).collect())
    }
}

/// Fails with [`Fault::Damaged`] unless `condition` holds.
#[inline]
pub(super) fn ensure(condition: bool, otherwise: &'static str) -> Result<(), Fault> {
    if condition { Ok(()) } else { Err(Fault::Damaged(otherwise)) }
}
