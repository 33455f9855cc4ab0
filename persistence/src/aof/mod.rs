//! The multi-part AOF: a directory with a base file, the incr files that follow it, and their
//! manifest.
//!
//! The manifest is replaced atomically, and names only files that are durable. So whenever the
//! machine stops, the files that it names hold every command that has been fsynced.

mod annotation;
mod base;
mod directory;
mod error;
mod incr;
mod manifest;
mod reader;
mod replay;

pub use annotation::Annotations;
pub(crate) use base::Writer as BaseWriter;
pub use base::write_commands;
pub use directory::{Aof, BaseFormat, Location, Rewrite};
pub use error::{Error, Fault};
pub use incr::Log;
pub(crate) use manifest::Manifest;
pub use reader::{Batch, Checksums};
pub use replay::{Replayer, Tear, replay, set_aside};
