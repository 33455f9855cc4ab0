//! Redis's value types, their compact and large encodings, and the hash table under them.
//!
//! This crate knows nothing of keys, clocks or the protocol. Where a value has expiry times, they
//! are numbers that the caller compares with a time of its own.
//!
//! ```
//! use object::{Packed, Table};
//!
//! let mut table: Table<Packed> = Table::default();
//! table.insert(Packed::new(&[b"member"]));
//! assert!(table.get(b"member").is_some());
//! ```

pub mod defrag;
mod element;
mod encoding;
pub mod extension;
pub mod freeze;
mod hash;
pub mod hyperloglog;
mod list;
pub mod listpack;
pub mod lzf;
mod memory;
pub mod murmur;
pub mod number;
mod random;
mod raw;
mod set;
pub mod sorted_set;
pub mod stream;
mod string;
pub mod table;
mod value;
#[doc(hidden)]
pub mod work;

pub use element::{Element, Text};
pub use encoding::{Encoding, Thresholds};
pub use hash::{Field, Hash, Lifetime};
pub use list::{CompressedRun, End, List, Run, compress_lists_on_this_thread, list_compress_depth};
pub use raw::{Packed, allocation_size, pool_slack, with_pool_at_rest};
pub use set::Set;
pub use sorted_set::SortedSet;
pub use stream::Stream;
pub use string::SharedString;
pub use table::Table;
pub use value::{Collection, Type, Value, Variant};
