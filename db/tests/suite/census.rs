//! The counts of values, against a walk over the keys.

use std::collections::BTreeMap;

use db::{Class, Content, Database, DbIndex, Event, Ttl, UnixMillis};
use object::{End, Hash, Lifetime, List, Set, Thresholds, Type, Value};

use crate::seeded_keyspace;

const EVENT: Event = Event::new(Class::Generic, "change");

fn assert_counted(database: &Database) {
    let values = || database.table().iter().map(|entry| entry.value());
    for kind in Type::ALL {
        let mut walked = BTreeMap::new();
        for size in values().filter(|value| value.kind() == kind).map(|value| value.size()) {
            *walked.entry(size.checked_ilog2().map_or(0, |power| 1 << power)).or_default() += 1;
        }
        assert_eq!(database.sizes(kind).collect::<BTreeMap<_, _>>(), walked, "{kind:?}");
    }
    let is_timed = |value: &Value| matches!(value, Value::Hash(it) if it.iter().any(|it| it.deadline.is_some()));
    assert_eq!(database.timed_hashes(), values().filter(|value| is_timed(value)).count());
}

#[test]
fn the_counts_follow_every_kind_of_change() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut keyspace = seeded_keyspace(1);
    let thresholds = Thresholds::default();
    for now in 0..3000 {
        keyspace.set_now(UnixMillis(now));
        let (key, other) = ([rng.u8(..12)], [rng.u8(..12)]);
        let width = [1, 3, 70][rng.usize(..3)];
        let members: Vec<_> =
            (0..rng.usize(1..40)).map(|_| format!("{:0width$}", rng.u8(..))).collect();
        let members = members.iter().map(String::as_bytes);
        let mut db = keyspace.db(DbIndex::FIRST);
        match rng.u8(..12) {
            0 => {
                let ttl = Ttl::Until(UnixMillis(now + rng.i64(0..20)));
                db.place(&key).put(Content::String(&vec![0; rng.usize(..2000)]), ttl, EVENT);
            }
            1 => {
                if let Some(entry) = db.place(&other).take(EVENT) {
                    db.place(&key).adopt(entry, EVENT);
                }
            }
            2..5 => {
                if let Ok(mut set) = db.write_or_create::<Set>(&key) {
                    for member in members {
                        _ = set.remove(member) || set.insert(member, &thresholds);
                    }
                    set.changed(EVENT, 1);
                }
            }
            5..8 => {
                if let Ok(mut list) = db.write_or_create::<List>(&key) {
                    list.push(End::Tail, members, &thresholds);
                    list.changed(EVENT, 1);
                }
            }
            _ => {
                if let Ok(mut hash) = db.write_hash(&key, []) {
                    let lifetime = [Lifetime::Endless, Lifetime::Until(now + 9)][rng.usize(..2)];
                    members.for_each(|name| {
                        _ = Hash::set(&mut hash, name, b"", lifetime, &thresholds)
                    });
                    hash.changed(EVENT, 1);
                }
            }
        }
        keyspace.reclaim_due(rng.usize(..30));
        keyspace.clear_journal();
        assert_counted(keyspace.database(DbIndex::FIRST));
    }
}
