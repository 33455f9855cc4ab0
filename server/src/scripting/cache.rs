//! The scripts that `EVALSHA` can name.
//!
//! Those from `SCRIPT LOAD` stay until a flush. Those that came with `EVAL` are bounded, because
//! some programs put their arguments into the source, and so never send the same script twice.

use std::collections::HashMap;

use sha1::{Digest, Sha1};

use super::engine::{self, Kind, Program};
use super::{Freeing, flags};
use crate::dispatch::Error;
use crate::server::Server;

/// The most scripts kept for `EVAL`. The one unused for longest makes way.
const MAX_PASSING: usize = 500;

/// What Lua calls the source of every script.
pub(super) const CHUNK_NAME: &[u8] = b"@user_script";

/// A SHA-1 digest in lower-case hex.
pub type Sha = [u8; 40];

pub fn sha(source: &[u8]) -> Sha {
    let digest = Sha1::digest(source);
    std::array::from_fn(|at| {
        b"0123456789abcdef"[usize::from(digest[at / 2] >> (4 - at % 2 * 4) & 15)]
    })
}

/// A client's name for a script, in whatever letter case.
#[inline]
pub fn parse_sha(name: &[u8]) -> Option<Sha> {
    Sha::try_from(name).ok().map(|sha| sha.map(|digit| digit.to_ascii_lowercase()))
}

/// How long a script is kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tenure {
    UntilFlush,
    WhileUsed,
}

#[derive(Default)]
pub struct Cache {
    loaded: HashMap<Sha, Program>,
    /// Each with the number of its last use.
    passing: HashMap<Sha, (Program, u64)>,
    uses: u64,
}

impl Cache {
    pub fn len(&self) -> usize {
        self.loaded.len() + self.passing.len()
    }

    /// The bytes of the index. The code is in the interpreter, and no source is kept.
    pub fn memory(&self) -> usize {
        self.loaded.capacity() * size_of::<(Sha, Program)>()
            + self.passing.capacity() * size_of::<(Sha, (Program, u64))>()
    }

    /// Finds a script without counting that as a use.
    #[inline]
    pub fn peek(&self, name: &[u8]) -> Option<&Program> {
        let sha = parse_sha(name)?;
        self.loaded.get(&sha).or_else(|| self.passing.get(&sha).map(|(program, _)| program))
    }

    #[inline]
    pub fn find(&mut self, sha: &Sha) -> Option<Program> {
        self.loaded.get(sha).copied().or_else(|| {
            let (program, last_use) = self.passing.get_mut(sha)?;
            self.uses += 1;
            *last_use = self.uses;
            Some(*program)
        })
    }

    fn evict(&mut self) -> Option<Program> {
        let (&oldest, _) = self.passing.iter().min_by_key(|(_, (_, last_use))| last_use)?;
        self.passing.remove(&oldest).map(|(program, _)| program)
    }
}

/// Finds a script by its source, or compiles and keeps it.
pub fn load(server: &mut Server, source: &[u8], tenure: Tenure) -> Result<(Sha, Program), Error> {
    let sha = sha(source);
    let known = server.scripting.cache.find(&sha);
    let program = known.map_or_else(|| compile(server, source), Ok)?;
    let cache = &mut server.scripting.cache;
    if tenure == Tenure::UntilFlush {
        cache.passing.remove(&sha);
        cache.loaded.insert(sha, program);
    } else if known.is_none() {
        cache.uses += 1;
        cache.passing.insert(sha, (program, cache.uses));
        if let Some(evicted) = (cache.passing.len() > MAX_PASSING).then(|| cache.evict()).flatten()
        {
            server.scripting.engines.release(Kind::Eval, evicted);
            server.stats.evicted_scripts += 1;
        }
    }
    Ok((sha, program))
}

fn compile(server: &mut Server, source: &[u8]) -> Result<Program, Error> {
    let (flags, code) = flags::parse_shebang(source)?;
    engine::with_engine(server, Kind::Eval, |engine, server| {
        let mut lua = engine.vm.stack();
        match lua.compile(server, code, CHUNK_NAME) {
            Ok(_) => Ok(Program { code: lua.keep(), flags }),
            Err(_) => {
                Err(engine::compile_error(&lua, "ERR Error compiling script (new function): "))
            }
        }
    })
}

/// Forgets every script.
pub fn flush(server: &mut Server, freeing: Freeing) {
    let cache = std::mem::take(&mut server.scripting.cache);
    engine::stop(server, Kind::Eval, freeing, cache.len(), cache);
}
