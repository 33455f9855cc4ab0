//! The script cache, for `EVALSHA`.
//!
//! Scripts from `SCRIPT LOAD` stay until a flush. Those that came with `EVAL` are evicted by LRU,
//! because some programs put their arguments into the source, and so never send the same script
//! twice. Nor may they fill `lua-memory-limit`, which would leave no room for running any.

use foldhash::HashMap;
use sha1::{Digest, Sha1};

use super::engine::Program;

/// The most scripts cached for `EVAL`. The least recently used is evicted.
const MAX_EVICTABLE: usize = 500;
/// They may take `lua-memory-limit` divided by this.
const EVICTABLE_SHARE: usize = 4;

/// What Lua calls the source of every script.
pub const CHUNK_NAME: &[u8] = b"@user_script";

/// A SHA-1 digest in lower-case hex.
pub type Sha = [u8; 40];

pub fn sha(source: &[u8]) -> Sha {
    let digest = Sha1::digest(source);
    std::array::from_fn(|at| {
        b"0123456789abcdef"[usize::from(digest[at / 2] >> (4 - at % 2 * 4) & 15)]
    })
}

/// Parses a SHA1 as a client sends it, in either letter case.
#[inline]
pub fn parse_sha(name: &[u8]) -> Option<Sha> {
    Sha::try_from(name).ok().map(|sha| sha.map(|digit| digit.to_ascii_lowercase()))
}

/// How long a script stays in the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Retention {
    UntilFlush,
    Evictable,
}

pub struct Script {
    pub program: Program,
    /// For `SCRIPT SHOW`.
    pub source: Box<[u8]>,
}

/// A script that came with `EVAL`, and can be evicted.
struct EvalScript {
    script: Script,
    /// The value of the use counter when it last ran.
    last_use: u64,
    /// About what its code and its source take.
    bytes: usize,
}

#[derive(Default)]
pub struct Cache {
    loaded: HashMap<Sha, Script>,
    evictable: HashMap<Sha, EvalScript>,
    evictable_bytes: usize,
    source_bytes: usize,
    uses: u64,
}

impl Cache {
    pub fn len(&self) -> usize {
        self.loaded.len() + self.evictable.len()
    }

    /// The bytes of the index and the sources. The code is in the interpreter.
    pub fn memory(&self) -> usize {
        self.loaded.capacity() * size_of::<(Sha, Script)>()
            + self.source_bytes
            + self.evictable.capacity() * size_of::<(Sha, EvalScript)>()
    }

    /// Finds a script without counting that as a use.
    #[inline]
    pub fn peek(&self, name: &[u8]) -> Option<&Script> {
        let sha = parse_sha(name)?;
        self.loaded.get(&sha).or_else(|| self.evictable.get(&sha).map(|it| &it.script))
    }

    #[inline]
    pub fn find(&mut self, sha: &Sha) -> Option<Program> {
        self.loaded.get(sha).map(|script| script.program).or_else(|| {
            let EvalScript { script, last_use, .. } = self.evictable.get_mut(sha)?;
            self.uses += 1;
            *last_use = self.uses;
            Some(script.program)
        })
    }

    /// Keeps a script until the next flush.
    pub fn keep(&mut self, sha: Sha, program: Program, source: &[u8]) {
        self.remove_evictable(&sha);
        self.loaded.entry(sha).or_insert_with(|| {
            self.source_bytes += source.len();
            Script { program, source: source.into() }
        });
    }

    /// Caches an evictable script whose code takes about `code_bytes`. Returns the scripts evicted
    /// for it, by number or under `memory_limit`, which the caller releases.
    pub fn add_evictable(
        &mut self,
        sha: Sha,
        script: Script,
        code_bytes: usize,
        memory_limit: Option<usize>,
    ) -> Vec<Program> {
        self.uses += 1;
        let bytes = code_bytes + script.source.len();
        self.source_bytes += script.source.len();
        self.evictable_bytes += bytes;
        self.evictable.insert(sha, EvalScript { script, last_use: self.uses, bytes });
        let room = memory_limit.map_or(usize::MAX, |limit| limit / EVICTABLE_SHARE);
        std::iter::from_fn(|| self.evict(room)).collect()
    }

    fn remove_evictable(&mut self, sha: &Sha) -> Option<Program> {
        let removed = self.evictable.remove(sha)?;
        self.evictable_bytes -= removed.bytes;
        self.source_bytes -= removed.script.source.len();
        Some(removed.script.program)
    }

    /// Evicts a script if there are too many, or if they take more than `room`. The last one always
    /// stays.
    fn evict(&mut self, room: usize) -> Option<Program> {
        let count = self.evictable.len();
        if count <= MAX_EVICTABLE && (count == 1 || self.evictable_bytes <= room) {
            return None;
        }
        let (&oldest, _) = self.evictable.iter().min_by_key(|(_, it)| it.last_use)?;
        self.remove_evictable(&oldest)
    }
}
