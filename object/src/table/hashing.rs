//! Hashing keys. Each table has a secret function of its own, so that keys chosen blindly do
//! not collide, and one table's order is no bad order for filling another.

use std::cell::Cell;
use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::LazyLock;

use fastrand::Rng;
use foldhash::SharedSeed;
use foldhash::quality::FoldHasher;

use super::Item;
use super::groups::GROUP_BITS;

thread_local! {
    /// Where this thread's tables get their seeds from, if not from the system.
    static SEEDS: Cell<Option<Rng>> = const { Cell::new(None) };
}

/// Makes the layout of every table that this thread creates from now on follow from `seed`, and
/// with it the order of scans and the outcome of sampling.
///
/// This is for tests and benchmarks. Whoever knows the seed can make keys collide.
pub fn seed_this_thread(seed: u64) {
    SEEDS.set(Some(Rng::with_seed(seed)));
}

/// The hash of a key. It has a meaning only in the table that computed it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyHash(pub(super) u64);

impl KeyHash {
    #[inline]
    pub(super) fn tag(self) -> u8 {
        (self.0 as u8).max(1)
    }

    /// The first `depth` bits, for a depth from 0 to 32.
    #[inline]
    pub(super) fn prefix(self, depth: u32) -> usize {
        (self.0 >> 32 >> (32 - depth)) as usize
    }
}

/// How often a table has changed its hash function because keys collided.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Generation {
    First,
    /// foldhash with a new seed. That is enough for keys that came back in the order of a scan.
    Reseeded,
    /// SipHash with a random key.
    Strong,
}

impl Generation {
    pub fn next(self) -> Option<Self> {
        match self {
            Self::First => Some(Self::Reseeded),
            Self::Reseeded => Some(Self::Strong),
            Self::Strong => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct HashFunction {
    seed: u64,
    /// That of the fast function. Without one, it is the strong function.
    secret: Option<&'static SharedSeed>,
    /// Whether the key's group takes the place of the first bits.
    is_grouped: bool,
}

impl HashFunction {
    /// One that no other table has.
    pub fn draw(generation: Generation) -> Self {
        let mut seeds = SEEDS.take();
        let (seed, secret) = match &mut seeds {
            Some(seeds) => (seeds.u64(..), SharedSeed::global_fixed()),
            None => (RandomState::new().hash_one(()), SharedSeed::global_random()),
        };
        SEEDS.set(seeds);
        let secret = match generation {
            Generation::First | Generation::Reseeded => Some(secret),
            Generation::Strong => None,
        };
        Self { seed, secret, is_grouped: false }
    }

    pub fn grouped(self) -> Self {
        Self { is_grouped: true, ..self }
    }

    #[inline(always)]
    pub fn of<T: Item>(&self, key: &[u8]) -> KeyHash {
        match self.secret {
            _ if self.is_grouped => grouped_hash::<T>(self.seed, self.secret, key),
            Some(secret) => fast_hash(self.seed, secret, key),
            None => strong_hash(self.seed, key),
        }
    }
}

#[inline(never)]
fn grouped_hash<T: Item>(seed: u64, secret: Option<&'static SharedSeed>, key: &[u8]) -> KeyHash {
    let hash = secret.map_or_else(|| strong_hash(seed, key), |it| fast_hash(seed, it, key));
    KeyHash((T::group(key) as u64) << (64 - GROUP_BITS) | hash.0 >> GROUP_BITS)
}

#[inline(always)]
fn fast_hash(seed: u64, secret: &'static SharedSeed, key: &[u8]) -> KeyHash {
    let mut hasher = FoldHasher::with_seed(seed, secret);
    hasher.write(key);
    KeyHash(hasher.finish())
}

#[cold]
#[inline(never)]
fn strong_hash(seed: u64, key: &[u8]) -> KeyHash {
    static SECRET: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    KeyHash(SECRET.hash_one((seed, key)))
}
