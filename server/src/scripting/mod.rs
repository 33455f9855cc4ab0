//! Running Lua scripts and functions.
//!
//! [`eval`] and [`functions`] compile code, in an [`engine`]. A [`run`](mod@run) calls commands
//! through the [`bridge`], as a client without a socket, and [`busy`] watches its time, unless the
//! [`debugger`] does.

mod api;
mod bridge;
mod busy;
pub mod debugger;
mod engine;
pub mod eval;
pub mod functions;
mod register;
mod run;
mod to_reply;

pub use run::{Call, run};
