//! Sockets of every kind, TLS, and the I/O threads. Nothing here knows what a client is.

pub mod bus;
mod connection;
mod descriptors;
mod dial;
mod listener;
pub mod metrics;
pub mod migration;
mod socket;
mod source;
mod spare;
pub mod threads;
mod tls;
mod token;
mod wire;

pub use connection::{Carrier, Connection};
pub use descriptors::{fit_maxclients, make_room_for};
pub use dial::Dial;
pub use listener::Listeners;
pub use socket::{Kind as SocketKind, Socket};
pub use source::Source;
pub use spare::{SPARE_BUFFERS, SpareBuffers};
pub use tls::{Certificate, Purpose as TlsPurpose, Tls};
pub use token::Watched;
pub use wire::{Received, Watch, Wire};

/// The most connections that a listener lets in a turn, so that those already there are not starved.
pub const ACCEPTS_PER_TURN: usize = 128;
/// After this many requests in one turn, a client waits for the others.
pub const REQUESTS_PER_TURN: usize = 1024;
/// A query buffer up to this size is left for the cron to trim, since the next request may need it.
pub const KEPT_WHILE_BUSY: usize = 4 << 20;
