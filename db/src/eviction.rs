//! Choosing the keys to give up when memory is short.
//!
//! No order of all keys is kept. Each choice looks at a few keys, and remembers the worst of those
//! it has seen so far, which comes close to the exact order at no cost for each key.

use object::table::{KeyHash, Run};

use crate::{Database, DbIndex, Entry, Event, Keyspace, UnixMillis, Usage};

/// How many candidates are remembered between choices.
const CANDIDATES: usize = 16;

/// Which keys may be evicted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Among {
    /// Any key.
    AllKeys,
    /// Those with a deadline.
    Volatile,
}

/// Which of them go first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// The least recently used. [`Keyspace::usage`] must measure recency.
    Recency,
    /// The least frequently used. [`Keyspace::usage`] must measure frequency.
    Frequency,
    /// Those with the nearest deadline.
    Deadline,
    /// Any.
    Random,
}

/// How victims are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy(pub Among, pub Order);

/// What came of an attempt to evict a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Eviction {
    /// One is gone.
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

/// The least worthy keys seen so far, the very least last.
#[derive(Default)]
pub(crate) struct Candidates {
    policy: Option<Policy>,
    list: Vec<Candidate>,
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

/// How much `entry` deserves to stay, unless it may not be evicted at all. A use never lowers it.
fn worth(entry: &Entry, policy: Policy, usage: Usage, now: UnixMillis) -> Option<i64> {
    let Policy(among, order) = policy;
    let deadline = entry.deadline();
    (among == Among::AllKeys || deadline.is_some()).then(|| match (order, usage) {
        (Order::Random, _) => 0,
        (Order::Deadline, _) => deadline.map_or(i64::MAX, |deadline| deadline.0),
        (_, Usage::Recency) => now.0 / 1000 - i64::from(entry.stamp().idle_seconds(now)),
        (_, Usage::Frequency { decay_minutes, .. }) => {
            entry.stamp().count(now, decay_minutes).into()
        }
    })
}

impl Keyspace {
    /// Evicts one key, after looking at `samples` or a few more. A big value becomes garbage.
    pub fn evict(&mut self, policy: Policy, samples: usize) -> Eviction {
        if self.candidates.policy.replace(policy) != Some(policy) || policy.1 == Order::Random {
            self.candidates.list.clear();
        }
        let Some(db) = self.draw_database(policy.0) else { return Eviction::Impossible };
        self.find_candidates(db, policy, samples);
        while let Some(Candidate { worth: seen, db, hash }) = self.candidates.list.pop() {
            let table = self.database(db).table();
            // Since it was seen, the key may have gone, been used, or lost its deadline.
            let is_still_fit = |&slot: &_| {
                worth(table.at(slot), policy, self.usage, self.now).is_some_and(|now| now <= seen)
            };
            if let Some(slot) = table.find_by_hash(hash).filter(is_still_fit) {
                let entry = self.databases[db.number()].remove(slot);
                self.stats.evicted_keys += 1;
                self.journal.event(db, entry.key(), Event::EVICTED);
                self.discard(entry.into_attached());
                return Eviction::Done;
            }
        }
        Eviction::NotYet
    }

    /// A database, with odds that follow its share of the keys that may be evicted.
    fn draw_database(&mut self, among: Among) -> Option<DbIndex> {
        let total: usize = self.databases.iter().map(|database| among.count(database)).sum();
        let drawn = self.rng.usize(..=total.checked_sub(1)?);
        let mut passed = 0;
        self.indexes().find(|&db| {
            passed += among.count(self.database(db));
            drawn < passed
        })
    }

    fn find_candidates(&mut self, db: DbIndex, policy: Policy, samples: usize) {
        let Self { databases, candidates, rng, usage, now, .. } = self;
        let table = &mut databases[db.number()].table;
        // A bucket holds its keys roughly by age, so a random choice within it draws lots.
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
                let run = if among == Among::Volatile { Run::Timed } else { Run::All };
                table.sample_run(run, count, rng, consider);
            }
        }
    }
}
