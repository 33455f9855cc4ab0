//! Choosing the keys to evict.
//!
//! No order of all keys is kept. Each eviction samples a few keys, and keeps the best candidates in
//! an eviction pool, which comes close to the exact order with no cost per key.

use object::table::{KeyHash, Run};

use crate::{Database, DbIndex, Entry, Event, Keyspace, UnixMillis, Usage};

/// The size of the eviction pool.
const CANDIDATES: usize = 16;
/// The databases are counted anew after one draw for every this many of them.
const DATABASES_PER_DRAW: usize = 32;

/// Which keys may be evicted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Among {
    /// Any key.
    AllKeys,
    /// Those with a TTL.
    Volatile,
}

/// Which of them are evicted first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// The least recently used. [`Keyspace::usage`] must measure recency.
    Recency,
    /// The least frequently used. [`Keyspace::usage`] must measure frequency.
    Frequency,
    /// Those with the nearest expiry time: `volatile-ttl`.
    Deadline,
    /// Any.
    Random,
}

/// A `maxmemory-policy`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy(pub Among, pub Order);

/// What came of an attempt to evict a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Eviction {
    /// A key was evicted.
    Done,
    /// None was found within the bounded effort of one attempt. Try again.
    NotYet,
    /// The policy allows none.
    Impossible,
}

/// A key is remembered by its hash, so that a candidate holds no memory.
#[derive(Clone, Copy)]
struct Candidate {
    worth: i64,
    db: DbIndex,
    hash: KeyHash,
}

/// The eviction pool: the best candidates sampled so far, the very best last.
#[derive(Default)]
pub(crate) struct Candidates {
    policy: Option<Policy>,
    list: Vec<Candidate>,
    /// The databases that had keys to evict, each with the number in it and in those before it.
    shares: Vec<(DbIndex, usize)>,
    draws_left: usize,
}

impl Candidates {
    fn wants(&self, worth: i64) -> bool {
        self.list.len() < CANDIDATES || worth < self.list[0].worth
    }

    fn add(&mut self, new: Candidate) {
        self.list.retain(|old| (old.db, old.hash) != (new.db, new.hash));
        if self.list.len() == CANDIDATES {
            self.list.remove(0);
        }
        self.list.insert(self.list.partition_point(|old| old.worth > new.worth), new);
    }
}

impl Among {
    fn count(self, database: &Database) -> usize {
        if self == Self::AllKeys { database.len() } else { database.volatile_len() }
    }
}

/// The eviction score of `entry`, lowest first, unless it may not be evicted at all. An access
/// never lowers it.
fn worth(entry: &Entry, policy: Policy, usage: Usage, now: UnixMillis) -> Option<i64> {
    let Policy(among, order) = policy;
    let expires_at = entry.deadline();
    (among == Among::AllKeys || expires_at.is_some()).then(|| match (order, usage) {
        (Order::Random, _) => 0,
        (Order::Deadline, _) => expires_at.map_or(i64::MAX, |expires_at| expires_at.0),
        (_, Usage::Recency) => now.0 / 1000 - i64::from(entry.stamp().idle_seconds(now)),
        (_, Usage::Frequency { decay_minutes, .. }) => {
            entry.stamp().count(now, decay_minutes).into()
        }
    })
}

impl Keyspace {
    /// Evicts one key, after sampling `samples` or a few more. A big value is left for lazy free.
    pub fn evict(&mut self, policy: Policy, samples: usize) -> Eviction {
        if self.candidates.policy.replace(policy) != Some(policy) || policy.1 == Order::Random {
            self.candidates.list.clear();
        }
        let Some(db) = self.draw_database(policy.0) else { return Eviction::Impossible };
        self.find_candidates(db, policy, samples);
        while let Some(Candidate { worth: seen, db, hash }) = self.candidates.list.pop() {
            let table = self.database(db).table();
            // Since it was sampled, the key may have been deleted, accessed or made persistent.
            let is_still_fit = |&slot: &_| {
                worth(table.at(slot), policy, self.usage, self.now).is_some_and(|now| now <= seen)
            };
            if let Some(slot) = table.find_by_hash(hash).filter(is_still_fit) {
                self.preserve(db, slot);
                let entry = self.databases[db.number()].remove(slot);
                self.stats.evicted_keys += 1;
                self.journal.event(db, entry.key(), Event::EVICTED);
                self.discard(entry.into_attached());
                return Eviction::Done;
            }
        }
        Eviction::NotYet
    }

    /// A random database, weighted by its share of the keys that may be evicted.
    fn draw_database(&mut self, among: Among) -> Option<DbIndex> {
        let Self { databases, rng, candidates: Candidates { shares, draws_left, .. }, .. } = self;
        loop {
            if *draws_left == 0 || shares.is_empty() {
                *draws_left = databases.len().div_ceil(DATABASES_PER_DRAW);
                shares.clear();
                let mut total = 0;
                for (number, count) in (0..).zip(databases.iter().map(|it| among.count(it))) {
                    total += count;
                    shares.extend((count > 0).then_some((DbIndex(number), total)));
                }
            }
            *draws_left -= 1;
            let drawn = rng.usize(..=shares.last()?.1 - 1);
            let (db, _) = shares[shares.partition_point(|&(_, passed)| passed <= drawn)];
            if among.count(&databases[db.number()]) > 0 {
                return Some(db);
            }
        }
    }

    fn find_candidates(&mut self, db: DbIndex, policy: Policy, samples: usize) {
        let Self { databases, candidates, rng, usage, now, .. } = self;
        let table = &mut databases[db.number()].table;
        // A bucket holds its keys roughly by age, so the random policy needs a random score for
        // each.
        let mut lots = (policy.1 == Order::Random).then(|| rng.fork());
        let mut consider = |entry: &Entry, hash: &dyn Fn() -> KeyHash| {
            let Some(worth) = worth(entry, policy, *usage, *now) else { return false };
            let worth = lots.as_mut().map_or(worth, |lots| lots.i64(worth..));
            if candidates.wants(worth) {
                candidates.add(Candidate { worth, db, hash: hash() });
            }
            true
        };
        match policy {
            Policy(Among::AllKeys, Order::Random) => {
                if let Some(entry) = table.random(rng) {
                    consider(entry, &|| table.hash(entry.key()));
                }
            }
            Policy(among, order) => {
                let count = if order == Order::Random { 1 } else { samples };
                match among {
                    Among::AllKeys => table.sample_run(Run::All, count, rng, consider),
                    // A key that is timed only for its fields may not be evicted.
                    Among::Volatile => table.sample_wanted(count, rng, consider),
                }
            }
        }
    }
}
