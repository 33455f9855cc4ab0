//! The numbers of the format: its versions, and the byte that starts each record.

use crc_fast::{CrcAlgorithm, Digest};

use super::Fault;

/// A version up to 12 that can be written, ordered by what it holds. [`super::Target`] has them all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    /// That of Redis 7.0.
    V10,
    /// That of Redis 7.2 and Valkey 8. It adds the time of a stream consumer's last delivery.
    V11,
    /// Version 80, that of Valkey 9. It adds TTLs on hash fields, in a form of its own.
    Valkey,
    /// That of Redis 7.4 and 8. It adds TTLs on hash fields.
    #[default]
    V12,
}

impl Version {
    /// The number in a header or a payload.
    pub fn number(self) -> u16 {
        match self {
            Self::V10 => Format::V10,
            Self::V11 => Format::V11,
            Self::V12 => Format::V12,
            Self::Valkey => Format::Valkey,
        }
        .number()
    }
}

/// Each version that can be written, ordered by what it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Format {
    V10,
    V11,
    Valkey,
    V12,
    /// That of Redis 8.6. It adds the idempotent IDs of streams.
    V13,
}

impl Format {
    pub fn number(self) -> u16 {
        match self {
            Self::V10 => 10,
            Self::V11 => 11,
            Self::V12 => 12,
            Self::V13 => 13,
            Self::Valkey => FIRST_OF_VALKEY,
        }
    }

    pub fn header(self) -> String {
        match self {
            Self::Valkey => format!("VALKEY{:03}", self.number()),
            _ => format!("REDIS{:04}", self.number()),
        }
    }
}

/// Valkey counts its own versions from here, and leaves those below to Redis.
const FIRST_OF_VALKEY: u16 = 80;

/// Whose numbering of the types applies. The two agree up to version 11.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    Redis,
    Valkey,
}

impl Dialect {
    /// The dialect of a version that can be read, at least as far as its records are known.
    pub fn of(version: u16) -> Option<Self> {
        match version {
            1..FIRST_OF_VALKEY => Some(Self::Redis),
            FIRST_OF_VALKEY..1000 => Some(Self::Valkey),
            _ => None,
        }
    }

    /// What a record of a later version is, if that is known but this server cannot hold it.
    pub fn name_of_later_record(self, first_byte: u8) -> Option<&'static str> {
        Some(match (self, first_byte) {
            (Self::Redis, 28) => "an array",
            (Self::Redis, 29 | 31) => "a hash that carries its own template",
            (Self::Redis, 33) => "a Roaring bitmap",
            (Self::Redis, 34 | 35) => "a set whose members have TTLs",
            (Self::Redis, 36) => "a GCRA rate limiter",
            (Self::Redis, 241) => "the mark of a key that must not be evicted",
            (Self::Valkey, 23) => "a path hash",
            (Self::Valkey, 242) => "a replication command",
            _ => return None,
        })
    }
}

/// Whether a version may have records that are not known here.
pub(super) fn is_later(version: u16) -> bool {
    version > Format::V13.number() && version != FIRST_OF_VALKEY
}

/// The version that a file's first nine bytes name.
pub(super) fn parse_header(header: [u8; 9]) -> Result<(u16, Dialect), Fault> {
    let (dialect, digits) = match (header.strip_prefix(b"REDIS"), header.strip_prefix(b"VALKEY")) {
        (Some(digits), _) => (Dialect::Redis, digits),
        (_, Some(digits)) => (Dialect::Valkey, digits),
        _ => return Err(Fault::Signature),
    };
    let version = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
    match version.ok_or(Fault::Signature)? {
        version if Dialect::of(version) == Some(dialect) => Ok((version, dialect)),
        version => Err(Fault::Version(version)),
    }
}

/// The running CRC-64/Jones that ends a file and a payload.
pub(crate) fn checksum() -> Digest {
    Digest::new(CrcAlgorithm::Crc64Redis)
}

/// How a file of this version ends when it has no checksum.
pub(crate) fn unchecked_end(version: u16) -> &'static [u8] {
    const END: [u8; 9] = [opcode::END, 0, 0, 0, 0, 0, 0, 0, 0];
    if version < FIRST_WITH_CHECKSUM { &END[..1] } else { &END }
}

/// The first version whose files end in a checksum.
pub(super) const FIRST_WITH_CHECKSUM: u16 = 5;
/// The latest expiry time that Redis lets a hash field have.
pub(super) const MAX_FIELD_EXPIRY: i64 = (1 << 48) - 1;

/// The first bytes of the records that are not keys.
pub(super) mod opcode {
    /// No type of value has a number this high.
    pub const LOWEST: u8 = 240;
    /// In Redis's dialect.
    pub const HASH_TEMPLATE: u8 = 242;
    pub const KEY_METADATA: u8 = 243;
    /// In Valkey's dialect.
    pub const SLOT_IMPORT: u8 = 243;
    /// In both.
    pub const SLOT_SIZES: u8 = 244;
    pub const LIBRARY: u8 = 245;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const SIZES: u8 = 251;
    pub const EXPIRY_MILLIS: u8 = 252;
    pub const EXPIRY_SECONDS: u8 = 253;
    pub const SELECT: u8 = 254;
    pub const END: u8 = 255;
}

/// The bytes that give a value's type and form.
pub(super) mod tag {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const ZSET_TEXT_SCORES: u8 = 3;
    pub const HASH: u8 = 4;
    pub const ZSET: u8 = 5;
    pub const MODULE_DRAFT: u8 = 6;
    pub const MODULE: u8 = 7;
    pub const HASH_ZIPMAP: u8 = 9;
    pub const LIST_ZIPLIST: u8 = 10;
    pub const SET_INTSET: u8 = 11;
    pub const ZSET_ZIPLIST: u8 = 12;
    pub const HASH_ZIPLIST: u8 = 13;
    pub const LIST_OF_ZIPLISTS: u8 = 14;
    pub const STREAM_1: u8 = 15;
    pub const HASH_LISTPACK: u8 = 16;
    pub const ZSET_LISTPACK: u8 = 17;
    pub const LIST_OF_RUNS: u8 = 18;
    pub const STREAM_2: u8 = 19;
    pub const SET_LISTPACK: u8 = 20;
    pub const STREAM_3: u8 = 21;
    /// In Redis's dialect, from the release candidates of 7.4.
    pub const HASH_TTL_DRAFT: u8 = 22;
    pub const HASH_TTL_LISTPACK_DRAFT: u8 = 23;
    pub const HASH_TTL: u8 = 24;
    pub const HASH_TTL_LISTPACK: u8 = 25;
    pub const STREAM_4: u8 = 26;
    pub const STREAM_5: u8 = 27;
    pub const HASH_OF_TEMPLATE_LISTPACK: u8 = 30;
    pub const HASH_OF_TEMPLATE: u8 = 32;
    /// In Valkey's dialect.
    pub const HASH_TTL_VALKEY: u8 = 22;
}

/// The kinds of quicklist node in a [`tag::LIST_OF_RUNS`].
pub(super) mod run {
    pub const PLAIN: u64 = 1;
    pub const PACKED: u64 = 2;
}

/// The first bytes of lengths that take more than 14 bits, and of strings in a special form.
pub(super) mod prefix {
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    pub const INTEGER_8: u8 = 0xC0;
    pub const INTEGER_16: u8 = 0xC1;
    pub const INTEGER_32: u8 = 0xC2;
    pub const COMPRESSED: u8 = 0xC3;
}
