//! The scripts that `EVALSHA` can name.
//!
//! Those from `SCRIPT LOAD` stay until a flush. Those that came with `EVAL` are bounded, because
//! some programs put their arguments into the source, and so never send the same script twice.
//! Nor may they fill `lua-memory-limit`, which would leave no room for running any.

use std::collections::HashMap;

use sha1::{Digest, Sha1};

use super::engine::{self, Kind, Program};
use super::{Freeing, Origin, flags};
use crate::dispatch::prelude::{Error, Session};
use crate::server::Server;

/// The most scripts kept for `EVAL`. The one unused for longest makes way.
const MAX_PASSING: usize = 500;
/// They may take one part in so many of `lua-memory-limit`.
const PASSING_SHARE: usize = 4;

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

/// A script that stays while it is used.
struct Passing {
    program: Program,
    /// The number of its last use.
    last_use: u64,
    /// About what it takes in the interpreter.
    bytes: usize,
}

#[derive(Default)]
pub struct Cache {
    loaded: HashMap<Sha, Program>,
    passing: HashMap<Sha, Passing>,
    passing_bytes: usize,
    uses: u64,
}

impl Cache {
    pub fn len(&self) -> usize {
        self.loaded.len() + self.passing.len()
    }

    /// The bytes of the index. The code is in the interpreter, and no source is kept.
    pub fn memory(&self) -> usize {
        self.loaded.capacity() * size_of::<(Sha, Program)>()
            + self.passing.capacity() * size_of::<(Sha, Passing)>()
    }

    /// Finds a script without counting that as a use.
    #[inline]
    pub fn peek(&self, name: &[u8]) -> Option<&Program> {
        let sha = parse_sha(name)?;
        self.loaded.get(&sha).or_else(|| self.passing.get(&sha).map(|it| &it.program))
    }

    #[inline]
    pub fn find(&mut self, sha: &Sha) -> Option<Program> {
        self.loaded.get(sha).copied().or_else(|| {
            let Passing { program, last_use, .. } = self.passing.get_mut(sha)?;
            self.uses += 1;
            *last_use = self.uses;
            Some(*program)
        })
    }

    fn remove_passing(&mut self, sha: &Sha) -> Option<Program> {
        let removed = self.passing.remove(sha)?;
        self.passing_bytes -= removed.bytes;
        Some(removed.program)
    }

    /// Removes a script if there are too many, or if they take more than `room`. The last stays.
    fn evict(&mut self, room: usize) -> Option<Program> {
        let count = self.passing.len();
        if count <= MAX_PASSING && (count == 1 || self.passing_bytes <= room) {
            return None;
        }
        let (&oldest, _) = self.passing.iter().min_by_key(|(_, it)| it.last_use)?;
        self.remove_passing(&oldest)
    }
}

/// Finds a script by its source, or compiles and keeps it.
pub fn load(
    session: &mut Session<'_>,
    source: &[u8],
    tenure: Tenure,
) -> Result<(Sha, Program), Error> {
    let (server, sha) = (&mut *session.server, sha(source));
    let program = match server.scripting.cache.find(&sha) {
        Some(program) => program,
        None => {
            let origin = Origin::of(server, session.key);
            let (program, bytes) = compile(server, source, origin)?;
            if tenure == Tenure::WhileUsed {
                add_passing(server, sha, program, bytes, origin);
            }
            program
        }
    };
    if tenure == Tenure::UntilFlush {
        server.scripting.cache.remove_passing(&sha);
        server.scripting.cache.loaded.insert(sha, program);
    }
    Ok((sha, program))
}

fn add_passing(server: &mut Server, sha: Sha, program: Program, bytes: usize, origin: Origin) {
    let room = origin.memory_limit(&server.config).map_or(usize::MAX, |it| it / PASSING_SHARE);
    let cache = &mut server.scripting.cache;
    cache.uses += 1;
    cache.passing_bytes += bytes;
    cache.passing.insert(sha, Passing { program, last_use: cache.uses, bytes });
    while let Some(evicted) = cache.evict(room) {
        server.scripting.engines.release(Kind::Eval, evicted);
        server.stats.evicted_scripts += 1;
    }
}

/// Also returns about how many bytes the code takes.
fn compile(server: &mut Server, source: &[u8], origin: Origin) -> Result<(Program, usize), Error> {
    let (flags, code) = flags::parse_shebang(source)?;
    engine::with_engine(server, Kind::Eval, origin, |engine, server| {
        let before = engine.vm.bytes();
        let mut lua = engine.vm.stack();
        if lua.compile(server, code, CHUNK_NAME).is_err() {
            return Err(engine::compile_error(&lua, "ERR Error compiling script (new function): "));
        }
        let program = Program { code: lua.keep(), flags };
        // The collector may have run meanwhile.
        Ok((program, engine.vm.bytes().saturating_sub(before).max(code.len())))
    })
}

/// Forgets every script.
pub fn flush(server: &mut Server, freeing: Freeing) {
    let cache = std::mem::take(&mut server.scripting.cache);
    engine::stop(server, Kind::Eval, freeing, cache.len(), cache);
}
