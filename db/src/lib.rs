//! The numbered databases: keys, their TTLs and access times, and the journal of changes.
//!
//! Every change goes through a [`Place`] or a [`Guard`], which count it, drop an emptied
//! collection and write it to the [`Journal`]. Whoever cares about changes reads the journal. This
//! crate knows nothing of clients or files, and never reads a clock: the caller sets the time.
//!
//! In this API a *deadline* is an expiry time, *due* means expired, and to *reclaim* is to delete
//! what has expired.
//!
//! ```
//! use db::{Class, Content, DbIndex, Event, Keyspace, Ttl, UnixMillis};
//!
//! let mut keyspace = Keyspace::new(16, 0);
//! let value = Content::String(b"value");
//! let ttl = Ttl::Until(UnixMillis(100));
//! keyspace.db(DbIndex::FIRST).place(b"key").put(value, ttl, Event::new(Class::String, "set"));
//! assert!(keyspace.db(DbIndex::FIRST).get(b"key").is_some());
//!
//! keyspace.set_now(UnixMillis(101));
//! assert!(keyspace.db(DbIndex::FIRST).get(b"key").is_none());
//! ```

mod access;
mod bulk;
mod census;
mod content;
mod database;
mod defrag;
mod entry;
mod estimate;
mod event;
mod eviction;
mod expiry;
mod extension;
mod fields;
mod guard;
mod journal;
mod keyspace;
mod lookup;
mod place;
mod slot;
pub mod snapshot;
mod time;

pub use access::{Recency, Usage};
pub use bulk::{History, Stamper};
pub use census::Feature;
pub use content::{AnyContent, Content, Stored, Str, WrongType};
pub use database::Database;
pub use defrag::Walk;
pub use entry::Entry;
pub use event::{Class, Classes, Event};
pub use eviction::{Among, Eviction, Order, Policy};
pub use expiry::Expiry;
pub use fields::LiveHash;
pub use guard::Guard;
pub use journal::{Change, Journal};
pub use keyspace::{DbIndex, Garbage, Keyspace, Stats};
pub use lookup::{Db, PREFETCH_BATCH};
pub use place::{Place, Ttl};
pub use slot::HashSlot;
pub use time::UnixMillis;
