//! Keyspace events: what happened to a key, as notifications name it.

/// The kinds of event that a subscriber can choose between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "these are the classes of `notify-keyspace-events`")]
pub enum Class {
    Generic,
    String,
    List,
    Set,
    Hash,
    SortedSet,
    Stream,
    Module,
    Expired,
    Evicted,
    Miss,
    New,
    Overwritten,
    TypeChanged,
    /// Never published as a notification: only `WATCH` and client-side caching see it.
    Silent,
}

/// A set of [`Class`]es.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Classes(u16);

impl Classes {
    /// This set and `class`.
    pub fn with(self, class: Class) -> Self {
        Self(self.0 | 1 << class as u16)
    }

    /// Whether `class` is in the set.
    #[inline]
    pub fn contains(self, class: Class) -> bool {
        self.0 >> class as u16 & 1 == 1
    }
}

/// Something that happened to a key. Each command family declares its own as constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// The name that subscribers see.
    pub name: &'static str,
    /// The class that `notify-keyspace-events` must include.
    pub class: Class,
    /// Whether the key counts as modified: for `WATCH`, and for clients that cache it.
    pub modifies: bool,
}

impl Event {
    /// The key was removed by a command.
    pub const DEL: Self = Self::new(Class::Generic, "del");
    /// The key has expired.
    pub(crate) const EXPIRED: Self = Self::new(Class::Expired, "expired");
    pub(crate) const EVICTED: Self = Self::new(Class::Evicted, "evicted");
    pub(crate) const MISS: Self = Self::remark(Class::Miss, "keymiss");
    pub(crate) const NEW: Self = Self::remark(Class::New, "new");
    pub(crate) const OVERWRITTEN: Self = Self::remark(Class::Overwritten, "overwritten");
    pub(crate) const TYPE_CHANGED: Self = Self::remark(Class::TypeChanged, "type_changed");

    /// An event that modifies its key.
    pub const fn new(class: Class, name: &'static str) -> Self {
        Self { name, class, modifies: true }
    }

    /// A notification-only event: it is published, but dirties no `WATCH` and invalidates no cached
    /// key.
    pub const fn remark(class: Class, name: &'static str) -> Self {
        Self { name, class, modifies: false }
    }
}
