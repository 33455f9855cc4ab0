//! The data set on disk: [`rdb`] snapshots and `DUMP` payloads, the [`aof`] (append-only file), and
//! the [`check`] of both. A [`snapshot`] can be written while the data changes.
//!
//! This crate knows nothing of sockets or of what a command does. Whatever it reads is validated
//! in depth, and whatever it writes goes through a [`Storage`], so that tests can fail each step.
//!
//! ```
//! use db::{Content, History, Stamper};
//! use persistence::rdb;
//!
//! let entry = Stamper::default().entry(b"key", Content::String(b"value"), None, History::default());
//! let payload = rdb::dump(&entry, &rdb::Style::default());
//! let restored = rdb::restore(&payload, &Default::default(), |content| {
//!     matches!(content, Content::String(b"value"))
//! });
//! assert_eq!(restored, Ok(true));
//! ```

pub mod aof;
pub mod check;
mod disk;
mod licence;
pub mod rdb;
pub mod snapshot;
mod storage;

pub use disk::{Directory, Disk};
pub use licence::Licence;
pub use storage::{Sink, Storage, replace_file};
