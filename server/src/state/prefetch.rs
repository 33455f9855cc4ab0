//! Prefetching what a batch of requests will read, so that its cache misses overlap.
//!
//! A lookup in a big data set has two cache misses: the bucket, then the entry. A member of a big
//! collection costs two more. Here each of these steps is taken for the whole batch before the
//! next. Each has a short loop to itself: a prefetch that misses the TLB holds up the processor, which
//! overlaps only as many of them as fit into the few hundred instructions that it looks ahead. All
//! of it is speculative, and a wrong guess wastes one load.

use db::{DbIndex, Keyspace};
use object::Value;
use object::table::{Fetch, KeyHash};
use resp::Argv;

/// Enough requests to spread the wait for the first loads, and few enough for all that is fetched
/// to stay in the first-level cache.
pub const BATCH: usize = 64;
/// Hashing a longer argument an extra time costs more than a cache miss.
const LONGEST_ARG: usize = 256;

#[derive(Default)]
pub struct Prefetcher {
    /// The keys of the batch.
    keys: Vec<(DbIndex, KeyHash)>,
    /// The most arguments in any of their requests.
    most_args: usize,
}

impl Prefetcher {
    /// The number of keys that have been added.
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    /// Adds a request's key, which nearly every command but a script has first.
    #[inline(always)]
    pub fn add(&mut self, keyspace: &Keyspace, db: DbIndex, argv: Argv<'_>) {
        let position = if argv.len() > 3 && runs_script(&argv[0]) { 3 } else { 1 };
        if let Some(key) = argv.get(position).filter(|key| key.len() <= LONGEST_ARG) {
            let wanted = (db, keyspace.database(db).table().hash(key));
            // A pipeline often stays with one key, as when it fills a list.
            if self.keys.last() != Some(&wanted) {
                self.keys.push(wanted);
            }
            self.most_args = self.most_args.max(argv.len());
        }
    }

    /// Loads the keys' buckets, and starts loading their entries. Returns whether [`members`] has
    /// work to do.
    pub fn entries(&mut self, keyspace: &Keyspace) -> bool {
        for &(db, hash) in &self.keys {
            keyspace.database(db).table().prefetch_bucket(hash);
        }
        // Requests that name only a key are not worth waiting for their entries here.
        if std::mem::take(&mut self.most_args) <= 2 {
            for (db, hash) in self.keys.drain(..) {
                keyspace.database(db).table().prefetch_item(hash);
            }
            return false;
        }
        let mut any_table = false;
        for keys in self.keys.chunks(BATCH) {
            let mut entries = [None; BATCH];
            for (entry, &(db, hash)) in entries.iter_mut().zip(keys) {
                *entry = keyspace.database(db).table().prefetch_item(hash);
            }
            for entry in entries[..keys.len()].iter().flatten() {
                entry.prefetch_rest();
                any_table |= entry.attached().map_or(entry.extension().is_some(), Value::has_table);
            }
        }
        self.keys.clear();
        any_table
    }
}

/// `EVAL`, `FCALL` and their variants.
#[inline(always)]
fn runs_script(command: &[u8]) -> bool {
    command.first_chunk().is_some_and(|start: &[u8; 4]| {
        matches!(&start.map(|letter| letter | 0x20), b"eval" | b"fcal")
    })
}

/// Starts loading the members that `requests` name in big collections and in filters.
pub fn members<'a>(keyspace: &Keyspace, requests: impl Iterator<Item = (DbIndex, Argv<'a>)>) {
    let mut wanted = Vec::with_capacity(BATCH);
    for (db, argv) in requests.filter(|(_, argv)| argv.len() > 2 && argv[1].len() <= LONGEST_ARG) {
        let Some(entry) = keyspace.database(db).table().get(&argv[1]) else { continue };
        let value = entry.attached();
        // A member follows its key, but in a sorted set it may follow a score.
        let member = &argv[if let Some(Value::SortedSet(_)) = value { argv.len() - 1 } else { 2 }];
        if member.len() > LONGEST_ARG {
            continue;
        }
        if let Some(value) = value
            && let Some(hash) = value.hash_member(member)
        {
            wanted.push((value, hash));
        } else if let Some(value) = entry.extension() {
            value.prefetch(member);
        }
    }
    for step in [Fetch::Bucket, Fetch::Item] {
        wanted.iter().for_each(|&(value, hash)| value.prefetch_hashed(hash, step));
    }
}
