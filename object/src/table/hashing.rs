//! Hashing keys. Each table has a secret function of its own, so that clients cannot choose keys
//! that collide, and one table's order is no bad order for filling another.

use std::cell::Cell;
use std::hash::{BuildHasher, Hasher, RandomState};

use fastrand::Rng;
use foldhash::SharedSeed;
use foldhash::quality::FoldHasher;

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

#[derive(Clone, Copy)]
pub(super) struct HashFunction {
    seed: u64,
    secret: &'static SharedSeed,
}

impl HashFunction {
    /// One that no other table has.
    pub fn draw() -> Self {
        let Some(mut seeds) = SEEDS.take() else {
            let seed = RandomState::new().hash_one(());
            return Self { seed, secret: SharedSeed::global_random() };
        };
        let seed = seeds.u64(..);
        SEEDS.set(Some(seeds));
        Self { seed, secret: SharedSeed::global_fixed() }
    }

    #[inline(always)]
    pub fn of(self, key: &[u8]) -> KeyHash {
        let mut hasher = FoldHasher::with_seed(self.seed, self.secret);
        hasher.write(key);
        KeyHash(hasher.finish())
    }
}
