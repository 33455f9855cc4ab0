//! RDB: a snapshot of the data set, and the `DUMP` payload, which is one value in the same form.
//!
//! ```text
//! "REDIS0010" | aux fields | libraries | (select, sizes, keys...)... | FF | CRC-64
//! key = [expiry time] [idle time | frequency] [module metadata] type name value
//! ```

mod decode;
mod encode;
mod error;
mod format;
mod input;
mod legacy;
mod load;
mod modules;
mod notice;
mod output;
mod payload;
mod records;
mod room;
mod save;
mod stream;
mod target;
mod templates;
mod verify;
mod writer;

pub use encode::Losses;
pub use error::{Error, Fault};
pub use format::Version;
pub(crate) use format::{checksum, unchecked_end};
pub use load::{Duplicates, LoadOptions, Loaded, Progress, load, load_with_notices};
pub use notice::Notices;
pub(crate) use object::lzf::{Compressor, LONGEST_STRING};
pub(crate) use output::Output;
pub(crate) use payload::GrowingPayload;
pub use payload::{
    BadPayload, dump, dump_for, dump_libraries, restore, restore_any, restore_libraries,
};
pub(crate) use records::Records;
pub use save::{SaveOptions, Style, Threads, save, save_for};
pub use target::Target;
pub use verify::verify;
pub(crate) use writer::Writer;

/// What a snapshot holds besides keys.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Extras {
    /// Names and values, such as `ctime` and `repl-id`.
    pub aux: Vec<(Vec<u8>, Vec<u8>)>,
    /// The source of each function library.
    pub libraries: Vec<Vec<u8>>,
}

impl Extras {
    /// The value of an aux field.
    pub fn aux(&self, name: &str) -> Option<&[u8]> {
        self.aux.iter().find(|(known, _)| known == name.as_bytes()).map(|(_, value)| &value[..])
    }

    /// Adds an aux field.
    pub fn add_aux(&mut self, name: &str, value: impl ToString) {
        self.aux.push((name.into(), value.to_string().into()));
    }
}

/// Whether a file that starts with these bytes is an RDB file.
pub(crate) fn has_signature(start: &[u8]) -> bool {
    start.starts_with(b"REDIS") || start.starts_with(b"VALKEY")
}
