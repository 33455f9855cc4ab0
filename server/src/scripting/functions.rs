//! Loading libraries of functions.

use super::register;
use crate::server::Server;
use crate::spec::{Error, Outcome};
use crate::state::scripts::functions::Policy;
use crate::state::scripts::{Origin, Scripting};

/// Loads one library, and returns its name.
pub fn load(
    server: &mut Server,
    source: &[u8],
    policy: Policy,
    origin: Origin,
) -> Result<Vec<u8>, Error> {
    let (name, _) = register::parse_header(source)?;
    if policy == Policy::Append && server.scripting.functions.has_library(&name) {
        return Err(Error::quoting("ERR Library '", &name, "' already exists"));
    }
    install(server, &[source], policy, origin).map(|()| name)
}

/// Loads all these libraries, or changes nothing.
pub fn install(
    server: &mut Server,
    sources: &[impl AsRef<[u8]>],
    policy: Policy,
    origin: Origin,
) -> Outcome {
    let mut new = Vec::new();
    let loaded = sources
        .iter()
        .try_for_each(|source| {
            register::load(server, source.as_ref(), origin).map(|it| new.push(it))
        })
        .and_then(|()| server.scripting.functions.check_names(&new, policy));
    let Scripting { functions, engines, .. } = &mut server.scripting;
    match loaded {
        Ok(()) => functions.add(new, policy, engines),
        Err(_) => new.into_iter().for_each(|library| library.release(engines)),
    }
    loaded
}
