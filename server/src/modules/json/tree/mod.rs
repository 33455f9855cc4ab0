//! A document in memory.
//!
//! A value of up to a few KB is one run of bytes, as a small hash is a listpack: see [`packed`]. A
//! bigger array or object is a [`sequence`] of such values. So a change costs a search at each level
//! of its path and the rewriting of one run, and a copy of a document shares all that is big.

mod big;
mod document;
mod image;
mod index;
mod node;
pub mod packed;
mod sequence;
#[cfg(test)]
mod tests;
mod view;

pub use big::{BigArray, BigObject};
pub use document::{Document, MAX_DEPTH};
pub use node::{Edit, Node};
pub use view::{Json, Number};

/// Where a value is: at each level, the index of an item or of a member.
pub type Position = [usize];
