//! Whom a snapshot or a payload is written for, and so which version it gets.

use db::{Entry, Feature, Keyspace, Stored};
use object::stream::Traits;
use object::{Collection, Value};

use super::format::Format;
use super::{Version, stream};

/// What a reader can load. Within that, the oldest version that holds the data is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    newest: Format,
    /// The newest version that is worth writing for the sake of a stream.
    newest_for_streams: Format,
    pub(super) trailers: Trailers,
}

/// The form of listpacks: see [`object::listpack::with_short_trailers`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Trailers {
    Long,
    Short,
}

impl Target {
    /// Redis 7.0: version 10.
    pub const REDIS_7_0: Self = Self::up_to(Format::V10);
    /// Redis 7.2, and Valkey up to 8: version 11.
    pub const REDIS_7_2: Self = Self::up_to(Format::V11);
    /// Redis 7.4 to 8.4: version 12.
    pub const REDIS_7_4: Self = Self::up_to(Format::V12);
    /// Redis 8.6, and this crate: version 13, which holds everything.
    pub const REDIS_8_6: Self = Self::up_to(Format::V13);
    /// Redis 8.8 and 8.10: version 13, with the form of listpacks that Valkey 9.1 has.
    pub const REDIS_8_8: Self = Self { trailers: Trailers::Short, ..Self::REDIS_8_6 };
    /// Any Redis 7 that knows the data's commands: version 10, unless hash fields have TTLs.
    pub const ANY_REDIS_7: Self = Self { newest_for_streams: Format::V10, ..Self::REDIS_7_4 };
    /// Valkey 9.0: version 80.
    pub const VALKEY_9_0: Self = Self { newest: Format::Valkey, ..Self::REDIS_7_2 };
    /// Valkey from 9.1 on: version 80, with its own form of listpacks.
    pub const VALKEY_9_1: Self = Self { trailers: Trailers::Short, ..Self::VALKEY_9_0 };

    const fn up_to(newest: Format) -> Self {
        Self { newest, newest_for_streams: newest, trailers: Trailers::Long }
    }

    /// The same reader, given no version above that of `cap`. Valkey's version is no cap, since it
    /// is not among Redis's.
    pub fn capped(self, cap: Self) -> Self {
        if cap.newest == Format::Valkey {
            return self;
        }
        Self {
            newest: self.newest.min(cap.newest),
            newest_for_streams: self.newest_for_streams.min(cap.newest_for_streams),
            ..self
        }
    }

    /// The oldest version that holds all of a value that the reader can take.
    #[inline]
    pub(super) fn format_of(self, entry: &Entry) -> Format {
        match entry.stored() {
            Stored::Attached(Value::Hash(hash)) if hash.has_deadlines() => self.format_for_ttls(),
            Stored::Attached(Value::Stream(stream)) => self.format_for_stream(stream.traits()),
            _ => Format::V10,
        }
    }

    /// The same for all values together, without reading any.
    pub(super) fn format_of_all(self, keyspace: &Keyspace) -> Format {
        let has = |it| keyspace.indexes().any(|index| keyspace.database(index).count_with(it) > 0);
        let mut traits = Traits::default();
        traits.has_idle_consumer = has(Feature::IdleConsumer);
        traits.has_idempotence = has(Feature::Idempotence);
        let for_hashes = if has(Feature::FieldTtls) { self.format_for_ttls() } else { Format::V10 };
        for_hashes.max(self.format_for_stream(traits))
    }

    fn format_for_ttls(self) -> Format {
        self.newest.min(Format::V12)
    }

    pub(super) fn format_for_stream(self, traits: Traits) -> Format {
        stream::format(traits, self.newest_for_streams)
    }
}

impl Default for Target {
    fn default() -> Self {
        Self::REDIS_8_6
    }
}

impl From<Version> for Target {
    fn from(version: Version) -> Self {
        match version {
            Version::V10 => Self::REDIS_7_0,
            Version::V11 => Self::REDIS_7_2,
            Version::Valkey => Self::VALKEY_9_1,
            Version::V12 => Self::REDIS_7_4,
        }
    }
}
