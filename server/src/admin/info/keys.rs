//! The Keyspace and Keysizes sections of `INFO`.

use db::Keyspace;
use object::Type;

use super::Fields;

pub fn counts(keyspace: &Keyspace, fields: &mut Fields) {
    for index in keyspace.indexes() {
        let database = keyspace.database(index);
        if !database.is_empty() {
            let hashes = database.timed_hashes();
            let keys = database.len();
            let expires = database.volatile_len();
            let ttl = database.average_ttl(keyspace.now());
            fields.add(
                format_args!("db{}", index.number()),
                format_args!("keys={keys},expires={expires},avg_ttl={ttl},subexpiry={hashes}"),
            );
        }
    }
}

pub fn sizes(keyspace: &Keyspace, fields: &mut Fields) {
    const HISTOGRAMS: [(Type, &str); 5] = [
        (Type::String, "strings_sizes"),
        (Type::List, "lists_items"),
        (Type::Set, "sets_items"),
        (Type::SortedSet, "zsets_items"),
        (Type::Hash, "hashes_items"),
    ];
    for index in keyspace.indexes().filter(|&index| !keyspace.database(index).is_empty()) {
        for (kind, name) in HISTOGRAMS {
            let bins = keyspace.database(index).sizes(kind);
            let bins: Vec<_> = bins.map(|(size, keys)| format!("{}={keys}", label(size))).collect();
            if !bins.is_empty() {
                fields.add(format_args!("db{}_distrib_{name}", index.number()), bins.join(","));
            }
        }
    }
}

/// 0 or a power of two, as `512` or `4K`.
fn label(size: usize) -> String {
    let thousands = size.max(1).ilog2() / 10;
    let unit = ["", "K", "M", "G", "T", "P", "E"][thousands as usize];
    format!("{}{unit}", size >> (10 * thousands))
}
