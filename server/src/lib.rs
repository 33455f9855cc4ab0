//! A Redis server. The library exists for the program and its tests, and is no stable interface.
//!
//! A request passes through the modules in this order: `network` reads it for a `client`,
//! `dispatch` looks it up, takes it through the gates and calls one of the `commands`, and then
//! tells the subsystems what has changed. `server` owns them all and turns the event loop.
//!
//! | job | the other modules |
//! | --- | --- |
//! | serve clients across requests | `transaction`, `blocking`, `pubsub`, `tracking`, `scripting` |
//! | refuse requests or hold them back | `acl`, `memory`, `pause` |
//! | keep the data elsewhere | `effects`, `persistence`, `replication`, `child`, `migration` |
//! | run and watch the process | `lifecycle`, `config`, `observe`, `metrics` |
//! | help the rest | `support`, `testing` |
//!
//! A test runs a whole server in its own thread, on a clock that it moves:
//!
//! ```
//! use std::io::{Read, Write};
//! use std::time::Duration;
//!
//! use redis_server_rs::simulation::Simulation;
//!
//! let folder = tempfile::tempdir()?;
//! let mut server = Simulation::start(&["--dir".into(), folder.path().into()], 0, 1)?;
//! let mut client = server.connect()?;
//! client.write_all(b"SET key value EX 60\r\n")?;
//! server.settle()?;
//!
//! server.advance(Duration::from_secs(45));
//! client.write_all(b"TTL key\r\n")?;
//! server.settle()?;
//!
//! let mut replies = [0; 10];
//! client.read_exact(&mut replies)?;
//! assert_eq!(&replies, b"+OK\r\n:15\r\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[macro_use]
mod support;

mod acl;
mod blocking;
mod child;
mod client;
mod commands;
mod config;
mod dispatch;
mod effects;
mod lifecycle;
mod memory;
mod metrics;
mod migration;
mod network;
mod observe;
mod pause;
mod persistence;
mod pubsub;
mod replication;
mod scripting;
mod server;
mod testing;
mod tracking;
mod transaction;

#[doc(hidden)]
pub use lifecycle::startup::main;
#[doc(hidden)]
pub use testing::simulation;

/// This server's own name and version.
const NAME: &str = env!("CARGO_PKG_NAME");
const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The version of Redis whose behaviour the server offers. Clients switch features on it.
const REDIS_VERSION: &str = "8.2.0";
