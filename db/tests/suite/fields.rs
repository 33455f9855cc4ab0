//! The expiry of hash fields: in bounded steps on a primary, and not at all elsewhere.

use db::{Change, Class, DbIndex, Event, Expiry, Keyspace, UnixMillis};
use object::{Hash, Lifetime, Thresholds};

use crate::seeded_keyspace;

const FIRST: DbIndex = DbIndex::FIRST;

/// A keyspace in which all `count` fields of the hash `h` have expired.
fn with_expired_fields(count: usize) -> Keyspace {
    let mut keyspace = seeded_keyspace(1);
    for name in 0..count {
        let mut db = keyspace.db(FIRST);
        let Ok(mut hash) = db.write_or_create::<Hash>(b"h") else { unreachable!() };
        hash.set(name.to_string().as_bytes(), b"", Lifetime::Until(10), &Thresholds::default());
        hash.changed(Event::new(Class::Hash, "hset"), 1);
    }
    keyspace.set_now(UnixMillis(11));
    keyspace
}

#[test]
fn a_big_hash_expires_in_steps() {
    let mut keyspace = with_expired_fields(2000);
    assert_eq!(keyspace.database(FIRST).timed_hashes(), 1);
    let mut before = 0;
    while !keyspace.reclaim_due(70) {
        assert!(keyspace.stats.expired_fields - before <= 70);
        before = keyspace.stats.expired_fields;
    }
    assert_eq!(keyspace.stats.expired_fields, 2000);
    assert!(keyspace.database(FIRST).is_empty());
    assert_eq!(keyspace.database(FIRST).timed_hashes(), 0);
}

#[test]
fn a_replica_hides_an_expired_field_and_a_replay_sees_it() {
    for (expiry, seen) in [(Expiry::Hide, false), (Expiry::Ignore, true)] {
        let mut keyspace = with_expired_fields(1);
        keyspace.expiry = expiry;
        keyspace.reclaim_due(100);
        let mut db = keyspace.db(FIRST);
        let hash = db.read_hash(b"h", [&b"0"[..]]).unwrap().unwrap();
        assert_eq!((hash.get(b"0").is_some(), hash.fields().0), (seen, seen.into()));
        assert_eq!(keyspace.stats.expired_fields, 0);
    }
}

#[test]
fn the_journal_keeps_the_key_of_many_expired_fields_once() {
    let mut keyspace = with_expired_fields(100);
    keyspace.clear_journal();
    assert!(keyspace.reclaim_due(1000));
    let mut copies = Vec::from_iter(keyspace.journal().iter().filter_map(|change| match change {
        Change::FieldExpired { key, .. } => Some((key, key.as_ptr())),
        _ => None,
    }));
    assert_eq!(copies.len(), 100);
    copies.dedup();
    assert!(matches!(copies[..], [(b"h", _)]));
}
