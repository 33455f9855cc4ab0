//! The keyspace against a map, and what its journal and its counters say.

use std::collections::BTreeMap;

use db::{
    Change, Class, Classes, Content, DbIndex, Event, Expiry, Keyspace, Ttl, UnixMillis, Usage,
};
use object::SharedString;

use crate::seeded_keyspace;

const DB: DbIndex = DbIndex::FIRST;
const SET: Event = Event::new(Class::String, "set");

fn set(keyspace: &mut Keyspace, key: &str, ttl: Ttl) {
    keyspace.db(DB).place(key.as_bytes()).put(Content::String(b"value"), ttl, SET);
}

fn take_events(keyspace: &mut Keyspace) -> Vec<String> {
    let events = keyspace.journal().iter().map(|change| match change {
        Change::Key { key, event, .. } => format!("{} {}", event.name, key.escape_ascii()),
        other => format!("{other:?}"),
    });
    let events = events.collect();
    keyspace.clear_journal();
    events
}

#[test]
fn behaves_as_a_map_with_ttls() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut keyspace = seeded_keyspace(1);
    let mut model = BTreeMap::<Vec<u8>, (Vec<u8>, Option<UnixMillis>)>::new();
    for now in (0..400).map(UnixMillis) {
        keyspace.set_now(now);
        model.retain(|_, (_, expires_at)| expires_at.is_none_or(|expires_at| expires_at >= now));
        for _ in 0..100 {
            let mut random_key = || vec![rng.u8(..); [0, 9, 254, 255, 300][rng.usize(..5)]];
            let key = random_key();
            let other = random_key();
            let value = vec![b'1'; [rng.usize(..40), rng.usize(..1500)][rng.usize(..2)]];
            let expires_at = rng.bool().then(|| UnixMillis(now.0 + rng.i64(0..50)));
            let mut db = keyspace.db(DB);
            match rng.u8(..6) {
                0 | 1 => {
                    let ttl = expires_at.map_or(Ttl::Forever, Ttl::Until);
                    db.place(&key).put(Content::String(&value), ttl, SET);
                    model.insert(key.clone(), (value, expires_at));
                }
                2 => {
                    let mut string = db.write_or_create::<SharedString>(&key).unwrap();
                    string.to_mut().extend(&value);
                    string.changed(SET, 1);
                    model.entry(key.clone()).or_default().0.extend(value);
                }
                3 => {
                    db.place(&key).set_deadline(expires_at, SET);
                    model.entry(key.clone()).and_modify(|known| known.1 = expires_at);
                }
                4 => assert_eq!(db.place(&key).remove(SET), model.remove(&key).is_some()),
                _ => {
                    if let Some(entry) = db.place(&other).take(SET) {
                        db.place(&key).adopt(entry, SET);
                        let moved = model.remove(&other).unwrap();
                        model.insert(key.clone(), moved);
                    }
                }
            }
            let found =
                db.get(&key).map(|entry| (entry.string().unwrap().to_vec(), entry.deadline()));
            assert_eq!(found.as_ref(), model.get(&key));
        }
        while !keyspace.reclaim_due(20) {}
        let volatile = model.values().filter(|(_, expires_at)| expires_at.is_some()).count();
        let database = keyspace.database(DB);
        assert_eq!((database.len(), database.volatile_len()), (model.len(), volatile));
        keyspace.clear_journal();
    }
}

#[test]
fn a_few_expired_keys_among_many_are_deleted_in_order() {
    let mut keyspace = seeded_keyspace(1);
    for number in 0..20_000 {
        set(&mut keyspace, &format!("late:{number}"), Ttl::Until(UnixMillis(1_000_000)));
    }
    for (key, expires_at) in [("b", 20), ("c", 30), ("a", 10), ("not yet", 31)] {
        set(&mut keyspace, key, Ttl::Until(UnixMillis(expires_at)));
    }
    keyspace.clear_journal();
    keyspace.set_now(UnixMillis(31));
    assert!(keyspace.reclaim_due(30));
    assert_eq!(take_events(&mut keyspace), ["expired a", "expired b", "expired c"]);
    assert_eq!(keyspace.stats.expired_keys, 3);
}

#[test]
fn expired_keys_can_be_hidden_or_ignored() {
    let mut keyspace = seeded_keyspace(1);
    set(&mut keyspace, "key", Ttl::Until(UnixMillis(5)));
    keyspace.set_now(UnixMillis(6));
    for (expiry, seen, kept) in
        [(Expiry::Ignore, true, 1), (Expiry::Hide, false, 1), (Expiry::Reclaim, false, 0)]
    {
        keyspace.expiry = expiry;
        assert_eq!(keyspace.db(DB).get(b"key").is_some(), seen);
        assert_eq!(keyspace.database(DB).len(), kept);
    }
    assert_eq!((keyspace.stats.hits, keyspace.stats.misses), (1, 2));
}

#[test]
fn notification_only_events_are_recorded_only_on_request() {
    let mut keyspace = seeded_keyspace(1);
    set(&mut keyspace, "a", Ttl::Forever);
    keyspace.record_remarks(Classes::default().with(Class::New).with(Class::Miss));
    set(&mut keyspace, "b", Ttl::Forever);
    keyspace.db(DB).get(b"c");
    drop(keyspace.db(DB).write_or_create::<SharedString>(b"unchanged"));
    assert_eq!(take_events(&mut keyspace), ["set a", "new b", "set b", "keymiss c"]);
    assert_eq!((keyspace.dirty(), keyspace.database(DB).len()), (2, 2));
}

#[test]
fn a_short_key_costs_six_bytes_and_eight_more_with_a_ttl() {
    let mut keyspace = seeded_keyspace(1);
    for (ttl, size) in [(Ttl::Forever, 24), (Ttl::Until(UnixMillis(9)), 32)] {
        set(&mut keyspace, "thirteen-byte", ttl);
        assert_eq!(keyspace.inspect(DB, b"thirteen-byte").unwrap().memory(0), size);
    }
}

#[test]
fn stamps_measure_idleness_or_frequency() {
    let mut keyspace = seeded_keyspace(1);
    set(&mut keyspace, "old", Ttl::Forever);
    keyspace.set_now(UnixMillis(7000));
    keyspace.db(DB).peek(b"old");
    assert_eq!(keyspace.idle_seconds(keyspace.inspect(DB, b"old").unwrap()), Some(7));

    keyspace.usage = Usage::Frequency { log_factor: 0, decay_minutes: 1 };
    (0..11).for_each(|_| set(&mut keyspace, "hot", Ttl::Forever));
    keyspace.set_now(UnixMillis(3 * 60_000));
    assert_eq!(keyspace.frequency(keyspace.inspect(DB, b"hot").unwrap()), Some(5 + 10 - 3));
}
