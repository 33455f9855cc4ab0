//! The libraries, and the functions that they have registered. Unlike cached scripts they are part
//! of the data set: saved, logged and replicated.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};

pub use super::Origin;
use super::engine::{self, Kind, Program};
use super::{Freeing, register};
use crate::dispatch::prelude::{Error, Outcome};
use crate::server::Server;

pub struct Function {
    pub name: Vec<u8>,
    pub description: Option<Vec<u8>>,
    pub program: Program,
}

impl Function {
    /// The bytes of its record, and of its name in the index.
    pub(super) fn memory(&self) -> usize {
        size_of::<Self>() + 2 * self.name.len() + self.description.as_ref().map_or(0, Vec::len)
    }
}

pub struct Library {
    pub name: Vec<u8>,
    pub source: Vec<u8>,
    pub functions: Vec<Function>,
}

impl Library {
    pub(super) fn release(self, server: &mut Server) {
        for function in self.functions {
            server.scripting.engines.release(Kind::Function, function.program);
        }
    }

    /// The names under which its functions are found.
    fn keys(&self) -> impl Iterator<Item = Vec<u8>> {
        self.functions.iter().map(|function| function.name.to_ascii_lowercase())
    }
}

/// What becomes of the libraries that are there when others come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    /// They stay, and a name that is taken is an error.
    Append,
    /// Those with the same names go.
    Replace,
    /// They all go.
    Flush,
}

#[derive(Default)]
pub struct Functions {
    libraries: BTreeMap<Vec<u8>, Library>,
    /// By name in lower case.
    programs: HashMap<Vec<u8>, Program>,
}

impl Functions {
    /// In the order of their names.
    pub fn libraries(&self) -> impl ExactSizeIterator<Item = &Library> {
        self.libraries.values()
    }

    pub fn sources(&self) -> Vec<Vec<u8>> {
        self.libraries().map(|library| library.source.clone()).collect()
    }

    /// The number of functions.
    pub fn len(&self) -> usize {
        self.programs.len()
    }

    /// The bytes of the sources and the records. The code is in the interpreter.
    pub fn memory(&self) -> usize {
        let sources: usize = self.libraries().map(|library| library.source.len()).sum();
        let functions = self.libraries().flat_map(|library| &library.functions);
        sources
            + self.libraries.len() * size_of::<Library>()
            + functions.map(Function::memory).sum::<usize>()
    }

    /// A function, by its name in whatever letter case.
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<Program> {
        let has_upper_case = name.iter().any(u8::is_ascii_uppercase);
        let key = if has_upper_case { Cow::Owned(name.to_ascii_lowercase()) } else { name.into() };
        self.programs.get(&*key).copied()
    }

    /// Fails if a name of the `new` libraries would be taken twice.
    fn check_names(&self, new: &[Library], policy: Policy) -> Outcome {
        let replaced = new.iter().filter_map(|library| self.libraries.get(&library.name));
        let freed: HashSet<_> = replaced.flat_map(Library::keys).collect();
        let (mut library_names, mut keys) = (HashSet::new(), HashSet::new());
        for library in new {
            if !library_names.insert(&library.name)
                || (policy == Policy::Append && self.libraries.contains_key(&library.name))
            {
                return Err(Error::quoting("ERR Library ", &library.name, " already exists"));
            }
            for (function, key) in library.functions.iter().zip(library.keys()) {
                let stays = policy != Policy::Flush && !freed.contains(&key);
                if (stays && self.programs.contains_key(&key)) || !keys.insert(key) {
                    return Err(Error::quoting("ERR Function ", &function.name, " already exists"));
                }
            }
        }
        Ok(())
    }
}

/// Loads one library, and returns its name.
pub fn load(
    server: &mut Server,
    source: &[u8],
    policy: Policy,
    origin: Origin,
) -> Result<Vec<u8>, Error> {
    let (name, _) = register::parse_header(source)?;
    if policy == Policy::Append && server.scripting.functions.libraries.contains_key(&name) {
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
    if loaded.is_err() {
        new.into_iter().for_each(|library| library.release(server));
        return loaded;
    }
    let outgoing: Vec<_> = match policy {
        Policy::Flush => server.scripting.functions.libraries.keys().cloned().collect(),
        _ => new.iter().map(|library| library.name.clone()).collect(),
    };
    for name in outgoing {
        delete(server, &name);
    }
    let functions = &mut server.scripting.functions;
    for library in new {
        functions
            .programs
            .extend(library.keys().zip(library.functions.iter().map(|it| it.program)));
        functions.libraries.insert(library.name.clone(), library);
    }
    Ok(())
}

/// Removes a library. Returns whether there was one.
pub fn delete(server: &mut Server, name: &[u8]) -> bool {
    let functions = &mut server.scripting.functions;
    let Some(library) = functions.libraries.remove(name) else { return false };
    for key in library.keys() {
        functions.programs.remove(&key);
    }
    if functions.programs.len() < functions.programs.capacity() / 4 {
        functions.programs.shrink_to_fit();
    }
    library.release(server);
    true
}

/// Removes every library.
pub fn flush(server: &mut Server, freeing: Freeing) {
    let functions = std::mem::take(&mut server.scripting.functions);
    engine::stop(server, Kind::Function, freeing, functions.len(), functions);
}
