//! A Redis server. The library exists for the program and its tests, and is no stable interface.
//!
//! The modules are layers, and each uses only those before it:
//!
//! | part | modules, in their order |
//! | --- | --- |
//! | knows no client | `support`, `config`, `spec`, `acl`, `effects`, `data`, `modules`, `net`, `lua` |
//! | state | `client`, `machine`, `state`, and `server`, which owns it all |
//! | drivers | `bus`, `dispatch`, `scripting`, `persistence`, `replication`, `cluster`, `admin`, `commands`, `runtime` |
//!
//! `docs/architecture.md` says what each may know.
//!
//! A test runs a whole server in its own thread, on a clock that it moves:
//!
//! ```
//! use std::io::{Read, Write};
//! use std::time::Duration;
//!
//! use redis_server_rs::simulation::Simulation;
//!
//! let dir = tempfile::tempdir()?;
//! let mut server = Simulation::start(&["--dir".into(), dir.path().into()], 0, 1)?;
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
mod admin;
mod bus;
mod client;
mod cluster;
mod commands;
mod config;
mod data;
mod dispatch;
mod effects;
mod lua;
mod machine;
mod modules;
mod net;
mod persistence;
mod replication;
mod runtime;
mod scripting;
mod server;
mod spec;
mod state;

#[doc(hidden)]
pub use runtime::simulation;
#[doc(hidden)]
pub use runtime::startup::main;

/// This server's own name and version.
const NAME: &str = env!("CARGO_PKG_NAME");
const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The version of Redis whose behaviour the server offers. Clients switch features on it.
const REDIS_VERSION: &str = "8.6.0";
