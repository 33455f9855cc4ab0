//! Numbers as text, parsed and printed as Redis does.

mod double;
mod grisu;
mod integer;
mod literal;
mod long_double;
mod powers_of_ten;

pub(crate) use double::as_integer;
pub use double::{
    DoubleText, format_double, format_double_in_full, format_significant, parse_double,
    parse_lax_double,
};
pub use integer::parse_integer;
pub use long_double::LongDouble;
