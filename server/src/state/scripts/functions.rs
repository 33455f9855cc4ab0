//! The libraries, and the functions that they have registered. Unlike cached scripts they are part
//! of the data set: saved, written to the AOF and replicated.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use super::engine::{Engines, Kind, Program};
use crate::spec::{Error, Outcome};

pub struct Function {
    name: Vec<u8>,
    pub description: Option<Vec<u8>>,
    pub program: Program,
}

impl Function {
    pub fn new(name: Vec<u8>, description: Option<Vec<u8>>, program: Program) -> Self {
        Self { name, description, program }
    }

    pub fn name(&self) -> &[u8] {
        object::work::step();
        &self.name
    }

    /// The bytes of its record, and of its name in the index.
    pub fn memory(&self) -> usize {
        size_of::<Self>() + 2 * self.name().len() + self.description.as_ref().map_or(0, Vec::len)
    }
}

pub struct Library {
    pub name: Vec<u8>,
    pub source: Vec<u8>,
    pub functions: Vec<Function>,
}

impl Library {
    pub fn release(self, engines: &mut Engines) {
        for function in self.functions {
            engines.release(Kind::Function, function.program);
        }
    }

    fn memory(&self) -> usize {
        size_of::<Self>()
            + self.source.len()
            + self.functions.iter().map(Function::memory).sum::<usize>()
    }

    /// The names under which its functions are found.
    fn keys(&self) -> impl Iterator<Item = Vec<u8>> {
        self.functions.iter().map(|function| function.name().to_ascii_lowercase())
    }
}

/// A library whose code is running.
pub struct Registration {
    /// When the load times out, if ever.
    pub deadline: Option<Duration>,
    pub functions: Vec<Function>,
    /// Their names in lower case.
    pub names: HashSet<Vec<u8>>,
    /// What their records take.
    pub bytes: usize,
}

/// What happens to the existing libraries when others are loaded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    /// They stay, and a name that is taken is an error.
    Append,
    /// Those with the same names are replaced.
    Replace,
    /// They are all deleted.
    Flush,
}

#[derive(Default)]
pub struct Functions {
    libraries: BTreeMap<Vec<u8>, Library>,
    /// By name in lower case.
    programs: HashMap<Vec<u8>, Program>,
    memory: usize,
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
        self.memory
    }

    /// A function, by its name ignoring case.
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<Program> {
        let has_upper_case = name.iter().any(u8::is_ascii_uppercase);
        let key = if has_upper_case { Cow::Owned(name.to_ascii_lowercase()) } else { name.into() };
        self.programs.get(&*key).copied()
    }

    pub fn has_library(&self, name: &[u8]) -> bool {
        self.libraries.contains_key(name)
    }

    /// Removes a library. Returns whether there was one.
    pub fn delete(&mut self, name: &[u8], engines: &mut Engines) -> bool {
        let Some(library) = self.libraries.remove(name) else { return false };
        for key in library.keys() {
            self.programs.remove(&key);
        }
        if self.programs.len() < self.programs.capacity() / 4 {
            self.programs.shrink_to_fit();
        }
        self.memory -= library.memory();
        library.release(engines);
        true
    }

    /// Adds libraries that have passed [`Self::check_names`].
    pub fn add(&mut self, new: Vec<Library>, policy: Policy, engines: &mut Engines) {
        let outgoing: Vec<_> = match policy {
            Policy::Flush => self.libraries.keys().cloned().collect(),
            _ => new.iter().map(|library| library.name.clone()).collect(),
        };
        for name in outgoing {
            self.delete(&name, engines);
        }
        for library in new {
            self.programs.extend(library.keys().zip(library.functions.iter().map(|it| it.program)));
            self.memory += library.memory();
            self.libraries.insert(library.name.clone(), library);
        }
    }

    /// Fails if a name of the `new` libraries would be taken twice.
    pub fn check_names(&self, new: &[Library], policy: Policy) -> Outcome {
        let replaced = new.iter().filter_map(|library| self.libraries.get(&library.name));
        let freed: HashSet<_> = replaced.flat_map(Library::keys).collect();
        let mut library_names = HashSet::new();
        let mut keys = HashSet::new();
        for library in new {
            if !library_names.insert(&library.name)
                || (policy == Policy::Append && self.libraries.contains_key(&library.name))
            {
                return Err(Error::quoting("ERR Library ", &library.name, " already exists"));
            }
            for (function, key) in library.functions.iter().zip(library.keys()) {
                let stays = policy != Policy::Flush && !freed.contains(&key);
                if (stays && self.programs.contains_key(&key)) || !keys.insert(key) {
                    return Err(Error::quoting(
                        "ERR Function ",
                        function.name(),
                        " already exists",
                    ));
                }
            }
        }
        Ok(())
    }
}
