//! Sockets of every kind, and TLS. Nothing here knows what a client is.

mod connection;
mod descriptors;
mod dial;
mod listener;
pub mod metrics;
pub mod migration;
mod socket;
mod tls;
mod token;

pub use connection::{Connection, Unread};
pub use descriptors::{fit_maxclients, make_room_for};
pub use dial::Dial;
pub use listener::Listeners;
pub use socket::Socket;
pub use tls::Tls;
pub use token::Watched;
