//! Which snapshots a replica can read, as far as its handshake tells.

use ::persistence::rdb::Target;

/// A replica that has given up this often is taken not to know the version. Once may be a lost link.
const REFUSALS_BY_VERSION: u32 = 2;

/// What a replica is. If it gives several signs, the last variant counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Product {
    /// It gives no sign, like Redis 7.
    #[default]
    Unnamed,
    /// It has `capa rdb-channel-repl`. Nothing tells 8.6, which reads RDB 13, from 8.0 to 8.4, or
    /// from 8.8.
    Redis8,
    /// It has given its version.
    Valkey { major: u32, minor: u32 },
    /// It has `capa rdb-13`, as this server has.
    Own,
}

impl Product {
    /// The Valkey that says `REPLCONF version 9.1.2`.
    pub fn of_version(text: &[u8]) -> Option<Self> {
        let mut numbers = str::from_utf8(text).ok()?.split('.').map(str::parse);
        Some(Self::Valkey { major: numbers.next()?.ok()?, minor: numbers.next()?.ok()? })
    }

    /// What to write for it, given `rdb-max-version`, and how many snapshots in a row it has
    /// given up on.
    pub(super) fn target(self, configured: Target, refusals: u32) -> Target {
        let readable = match self {
            Self::Own => return configured,
            Self::Redis8 | Self::Unnamed if configured == Target::REDIS_8_8 => return configured,
            Self::Unnamed => Target::ANY_REDIS_7,
            Self::Redis8 if refusals >= REFUSALS_BY_VERSION => Target::REDIS_7_4,
            Self::Redis8 => Target::REDIS_8_6,
            Self::Valkey { major: ..9, .. } => Target::REDIS_7_2,
            Self::Valkey { major: 9, minor: 0 } => Target::VALKEY_9_0,
            Self::Valkey { .. } => Target::VALKEY_9_1,
        };
        readable.capped(configured)
    }
}
