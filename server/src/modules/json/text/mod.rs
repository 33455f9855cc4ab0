//! JSON as text, and as the CBOR in the files of Redis 8.8.

mod cbor;
mod parse;
mod print;

pub use cbor::from_cbor;
pub use parse::{Trailer, parse, parse_stored};
pub use print::{Printer, Style, compact, push_compact, push_escaped, push_string};
