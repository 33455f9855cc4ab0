//! Judging the memory of a whole database without walking it.

use std::collections::HashMap;

use object::Type;

use crate::keyspace::SAMPLES;
use crate::{Database, Stored};

const SAMPLED_KEYS: usize = 256;
/// What a key, and an element of a collection, are taken to cost if the sample has none to go by.
const USUAL_BYTES: usize = 64;

/// Some keys: how many, their sizes as the census has them, and their bytes.
#[derive(Clone, Copy, Default)]
struct Sample {
    keys: usize,
    size: usize,
    bytes: usize,
}

impl Database {
    /// About the bytes that it takes. The census says how many values there are of each type and
    /// size, so a few big ones are neither missed by the sample nor taken for the rule.
    pub(crate) fn estimate_memory(&self) -> usize {
        let mut by_class = HashMap::<_, Sample>::new();
        let mut by_type = [Sample::default(); Type::ALL.len()];
        let mut extensions = Sample::default();
        for entry in self.table.iter().take(SAMPLED_KEYS) {
            if entry.extension().is_some() {
                extensions.keys += 1;
                extensions.bytes += entry.memory(SAMPLES);
                continue;
            }
            let size = match entry.stored() {
                Stored::Inline(kind, encoding, bytes) => {
                    object::Value::compact_size(kind, encoding, bytes)
                }
                Stored::Attached(value) => value.size(),
            };
            let least = size.checked_ilog2().map_or(0, |power| 1 << power);
            let bytes = entry.memory(SAMPLES);
            let class = by_class.entry((entry.kind(), least)).or_default();
            for sample in [class, &mut by_type[entry.kind() as usize]] {
                *sample = Sample {
                    keys: sample.keys + 1,
                    size: sample.size + size,
                    bytes: sample.bytes + bytes,
                };
            }
        }
        let mean = |kind: Type, least: usize| {
            if let Some(Sample { keys, bytes, .. }) = by_class.get(&(kind, least)) {
                return bytes / keys;
            }
            let Sample { size, bytes, .. } = by_type[kind as usize];
            let unit = if kind == Type::String {
                1
            } else {
                bytes.checked_div(size).unwrap_or(USUAL_BYTES)
            };
            USUAL_BYTES + (least + least / 2).saturating_mul(unit)
        };
        let classes = Type::ALL.into_iter().flat_map(|kind| {
            self.sizes(kind).map(move |(least, keys)| mean(kind, least).saturating_mul(keys))
        });
        let extension = extensions.bytes.checked_div(extensions.keys).unwrap_or(USUAL_BYTES);
        let extensions = extension.saturating_mul(self.census.extensions());
        classes.chain([extensions]).fold(self.table.memory(), usize::saturating_add)
    }
}

#[cfg(test)]
mod tests {
    use crate::{Content, DbIndex, Event, Keyspace, Ttl};

    #[test]
    fn a_few_big_values_among_many_small_ones_are_weighed_rightly() {
        for seed in 0..20 {
            object::table::seed_this_thread(seed);
            let mut keyspace = Keyspace::new(1, seed);
            let mut db = keyspace.db(DbIndex::FIRST);
            for number in 0..3000_u32 {
                let value = vec![b'v'; if number < 4 { 3 << 20 } else { 20 }];
                db.place(&number.to_le_bytes()).put(
                    Content::String(&value),
                    Ttl::Forever,
                    Event::DEL,
                );
            }
            let database = keyspace.database(DbIndex::FIRST);
            let exact: usize = database.table.iter().map(|entry| entry.memory(0)).sum();
            assert!(database.estimate_memory().abs_diff(exact) < exact / 10);
        }
    }
}
