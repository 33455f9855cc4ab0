//! Insertions and lookups in a table too big for the cache, with and without prefetching.
#![allow(missing_docs, reason = "criterion's macros declare undocumented functions")]

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use object::{Packed, Table};

const KEYS: u64 = 2_000_000;
const BATCH: usize = 16;

fn key(number: u64) -> [u8; 14] {
    let mut key = *b"bench:00000000";
    key[6..].copy_from_slice(&number.to_le_bytes());
    key
}

fn fill() -> Table<Packed> {
    let mut table = Table::default();
    (0..KEYS).for_each(|number| drop(table.insert(Packed::new(&[&key(number)]))));
    table
}

fn table(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("table");
    let table = fill();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut batch = || -> [_; BATCH] { std::array::from_fn(|_| key(rng.u64(..KEYS))) };

    group.throughput(Throughput::Elements(BATCH as u64));
    group.bench_function("get", |bencher| {
        bencher.iter(|| batch().map(|key| black_box(table.get(&key))));
    });
    group.bench_function("get prefetched", |bencher| {
        bencher.iter(|| {
            let keys = batch().map(|key| (table.hash(&key), key));
            keys.iter().for_each(|&(hash, _)| table.prefetch_bucket(hash));
            keys.iter().for_each(|&(hash, _)| _ = table.prefetch_item(hash));
            keys.map(|(hash, key)| black_box(table.find(hash, &key)))
        });
    });
    group.throughput(Throughput::Elements(KEYS)).sample_size(10);
    group.bench_function("insert", |bencher| bencher.iter_with_large_drop(fill));
}

criterion_group!(benches, table);
criterion_main!(benches);
