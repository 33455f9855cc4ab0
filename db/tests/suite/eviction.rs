//! Which keys each policy gives up.

use db::{
    Among, Class, Content, DbIndex, Event, Eviction, Keyspace, Order, Policy, Ttl, UnixMillis,
    Usage,
};

use crate::seeded_keyspace;

const DB: DbIndex = DbIndex::FIRST;
const KEYS: i64 = 4000;

fn set(keyspace: &mut Keyspace, db: DbIndex, key: i64, ttl: Ttl) {
    let event = Event::new(Class::String, "set");
    keyspace.db(db).place(&key.to_le_bytes()).put(Content::String(b"value"), ttl, event);
}

fn evict(keyspace: &mut Keyspace, policy: Policy) -> bool {
    loop {
        match keyspace.evict(policy, 5) {
            Eviction::NotYet => {}
            outcome => return outcome == Eviction::Done,
        }
    }
}

/// Evicts a quarter of the keys, and returns the percentage of those that were of the upper half.
fn upper_share_evicted(keyspace: &mut Keyspace, policy: Policy) -> i64 {
    (0..KEYS / 4).for_each(|_| assert!(evict(keyspace, policy)));
    let gone = (KEYS / 2..KEYS).filter(|key| keyspace.inspect(DB, &key.to_le_bytes()).is_none());
    gone.count() as i64 * 100 / (KEYS / 4)
}

#[test]
fn each_order_spares_the_keys_that_it_values() {
    for among in [Among::AllKeys, Among::Volatile] {
        for order in [Order::Recency, Order::Frequency, Order::Deadline, Order::Random] {
            let mut keyspace = seeded_keyspace(1);
            if order == Order::Frequency {
                keyspace.usage = Usage::Frequency { log_factor: 10, decay_minutes: 0 };
            }
            for key in 0..KEYS {
                keyspace.set_now(UnixMillis(key * 1000));
                set(&mut keyspace, DB, key, Ttl::Until(UnixMillis((KEYS + key) * 1000)));
                if key >= KEYS / 2 {
                    keyspace.db(DB).get(&key.to_le_bytes());
                }
            }
            let share = upper_share_evicted(&mut keyspace, Policy(among, order));
            let expected = if order == Order::Random { 40..60 } else { 0..5 };
            assert!(expected.contains(&share), "{among:?} {order:?}: {share}%");
        }
    }
}

#[test]
fn a_few_volatile_keys_are_found_among_many_that_were_or_never_were() {
    for order in [Order::Recency, Order::Deadline, Order::Random] {
        let mut keyspace = seeded_keyspace(2);
        let other = keyspace.index(1).unwrap();
        let timed = Ttl::Until(UnixMillis(1000));
        for key in 0..5 * KEYS {
            set(&mut keyspace, DB, key, if key % 2 == 0 { timed } else { Ttl::Forever });
            set(&mut keyspace, DB, key, if key < 3 { timed } else { Ttl::Forever });
        }
        set(&mut keyspace, other, 0, timed);
        while evict(&mut keyspace, Policy(Among::Volatile, order)) {}
        assert_eq!(keyspace.stats.evicted_keys, 4);
        assert_eq!(keyspace.database(DB).len() as i64, 5 * KEYS - 3);
    }
}

#[test]
fn a_candidate_that_has_lost_its_ttl_stays() {
    let mut keyspace = seeded_keyspace(1);
    let policy = Policy(Among::Volatile, Order::Deadline);
    (0..3).for_each(|key| set(&mut keyspace, DB, key, Ttl::Until(UnixMillis(100 + key))));
    assert!(evict(&mut keyspace, policy));
    set(&mut keyspace, DB, 1, Ttl::Forever);
    assert!(evict(&mut keyspace, policy) && !evict(&mut keyspace, policy));
    assert!(keyspace.inspect(DB, &1i64.to_le_bytes()).is_some());
}

#[test]
fn the_same_seed_gives_the_same_victims() {
    let survivors = || {
        let mut keyspace = seeded_keyspace(1);
        (0..KEYS).for_each(|key| set(&mut keyspace, DB, key, Ttl::Forever));
        upper_share_evicted(&mut keyspace, Policy(Among::AllKeys, Order::Random));
        Vec::from_iter(keyspace.db(DB).entries().map(|entry| entry.key().to_vec()))
    };
    assert!(survivors() == survivors());
}
