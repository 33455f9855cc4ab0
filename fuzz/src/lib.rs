//! What the fuzz targets in `src/bin` share. `docs/tasks.md` says how to run them.

pub mod confinement;
#[path = "../../xtask/src/compat/grammar.rs"]
pub mod grammar;
pub mod mutation;
mod server;
pub mod values;

pub use server::{Client, Server};

/// The name under which [`grammar`] knows a command.
mod connection {
    pub type Command = Vec<Vec<u8>>;
}

/// The words of a line in the notation of inline commands. One with an open quote has none.
pub fn words(line: impl AsRef<[u8]>) -> Vec<Vec<u8>> {
    resp::quoting::split(line.as_ref()).unwrap_or_default()
}

pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == b'\n').filter(|line| !line.is_empty())
}

/// The node must be able to start again from its `nodes.conf`.
pub fn assert_restarts(node: &redis_server_rs::simulation::LoneNode) {
    if let Err(damage) = redis_server_rs::simulation::LoneNode::start(node.file().as_bytes()) {
        panic!("{damage}\n{}", node.file());
    }
}
