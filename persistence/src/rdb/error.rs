//! Why a snapshot cannot be read.

use std::io;

use super::format::Dialect;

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
    #[error("The data belongs to the module '{0}', which this server does not have")]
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

    /// Whether the snapshot may well be sound, but holds what this server cannot read.
    pub fn is_unsupported(&self) -> bool {
        match self {
            Self::Signature | Self::Version(_) | Self::Module(_) => true,
            Self::Io(error) => error.get_ref().is_some_and(|cause| cause.is::<LaterVersion>()),
            _ => false,
        }
    }

    /// What this fault means in a snapshot of a later version than is known. What looks like damage
    /// may be a new form there, which cutting the file would throw away.
    pub(super) fn in_later_version(self, version: u16, dialect: Dialect) -> Self {
        let cause = match self {
            Self::UnknownType(first_byte) => {
                let name = dialect.name_of_later_record(first_byte).unwrap_or("an unknown record");
                format!("it holds {name} (type {first_byte}), which this server does not have")
            }
            _ if self.is_local_damage() => format!("a record is damaged or of a new form ({self})"),
            _ => return self,
        };
        // The variants are released, so this one travels as an I/O error.
        io::Error::new(io::ErrorKind::Unsupported, LaterVersion { version, cause }).into()
    }
}

#[derive(Debug, thiserror::Error)]
#[error("Can't read this snapshot of RDB version {version}: {cause}")]
struct LaterVersion {
    version: u16,
    cause: String,
}

/// Fails with [`Fault::Damaged`] unless `condition` holds.
#[inline]
pub(super) fn ensure(condition: bool, otherwise: &'static str) -> Result<(), Fault> {
    if condition { Ok(()) } else { Err(Fault::Damaged(otherwise)) }
}
