//! The one place where function libraries pass from the files into the server.

use crate::scripting::functions;
use crate::server::Server;
use crate::state::scripts::Origin;
use crate::state::scripts::functions::Policy;

/// Loads the libraries with these sources. `policy` says what becomes of those that are there.
pub fn install(server: &mut Server, sources: &[Vec<u8>], policy: Policy) -> Result<(), String> {
    functions::install(server, sources, policy, Origin::Record).map_err(|error| {
        format!("a library does not load: {}", String::from_utf8_lossy(error.text()))
    })
}
