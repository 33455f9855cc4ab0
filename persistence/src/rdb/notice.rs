//! What a load has skipped or corrected without failing, for the server's log.

use std::fmt;

use object::stream::Damage;
use resp::quoting::quote;

/// The most notices that are kept of one snapshot.
const KEPT: usize = 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Notice {
    LaterVersion { version: u16, has_checksum: bool },
    ModuleData(String),
    KeyMetadata(String),
    SlotImport,
    Stream(Vec<u8>, Repair),
}

/// How a stream differs from what its record says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Repair {
    /// The damage that was corrected, the length that the record gave, and the true one.
    Corrected { damage: Damage, stored_len: u64, len: usize },
    /// This many pending entries had no consumer, as after `XNACK`, and have been given one.
    Released(usize),
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LaterVersion { version, has_checksum } => write!(
                f,
                "RDB version {version} is newer than this server knows. All of its records were understood, and {}.",
                if *has_checksum { "its checksum is right" } else { "it has no checksum" }
            ),
            Self::ModuleData(name) => write!(
                f,
                "Skipped the auxiliary data of the module '{name}', such as its index definitions: this server does not have that module."
            ),
            Self::KeyMetadata(name) => {
                write!(f, "Skipped the module metadata '{name}' of keys, which may be ignored.")
            }
            Self::SlotImport => f.write_str(
                "The snapshot was taken while cluster slots were being imported, so it may hold only some of their keys.",
            ),
            Self::Stream(key, Repair::Corrected { damage, stored_len, len }) => write!(
                f,
                "Corrected the stream {}: {damage}. Its stored length is {stored_len}, and it holds {len} entries.",
                quote(key)
            ),
            Self::Stream(key, Repair::Released(count)) => write!(
                f,
                "The stream {} has {count} pending entries without a consumer. They now belong to one with an empty name, from which any other can claim them.",
                quote(key)
            ),
        }
    }
}

/// What a user should be told of a snapshot that has loaded.
#[derive(Clone, Debug, Default)]
pub struct Notices {
    kept: Vec<Notice>,
    more: u64,
}

impl Notices {
    /// A sentence for each of the first few, and one that counts the rest.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        let more =
            (self.more > 0).then(|| format!("{} more such notices are left out.", self.more));
        self.kept.iter().map(Notice::to_string).chain(more)
    }

    pub(super) fn add(&mut self, notice: Notice) {
        if self.kept.contains(&notice) {
            return;
        }
        if self.kept.len() < KEPT || matches!(notice, Notice::LaterVersion { .. }) {
            self.kept.push(notice);
        } else {
            self.more += 1;
        }
    }
}
