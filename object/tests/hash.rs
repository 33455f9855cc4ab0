//! The hash, with its expiry times, against a map.

use std::collections::BTreeMap;

use object::listpack::Listpack;
use object::{Collection, Encoding, Field, Hash, Lifetime, Thresholds};

type Model = BTreeMap<Vec<u8>, (Vec<u8>, Option<i64>)>;

fn content(field: Field<'_>) -> (Vec<u8>, Option<i64>) {
    (field.value.text().to_vec(), field.deadline)
}

fn expire(hash: &mut Hash, model: &mut Model, now: i64) {
    while hash.next_due().is_some_and(|due| due <= now) {
        hash.remove_due(now, 3, |name| {
            assert!(matches!(model.remove(name), Some((_, Some(expires_at))) if expires_at <= now));
        });
    }
    assert!(model.values().filter_map(|field| field.1).all(|expires_at| expires_at > now));
}

#[test]
fn behaves_as_a_map() {
    object::table::seed_this_thread(1);
    for hash_max_listpack_entries in [0, 20, 512] {
        let thresholds = Thresholds {
            hash_max_listpack_entries,
            hash_max_listpack_value: 20_000,
            ..Thresholds::default()
        };
        let mut rng = fastrand::Rng::with_seed(1);
        let mut hash = Hash::default();
        let mut model = Model::new();
        for now in 0..2000 {
            let name = match rng.usize(..40) {
                0 => vec![b'n'; [0, 127, 128, 16_384][rng.usize(..4)]],
                number @ 1..10 => format!("shared:{number}").into_bytes(),
                // These look like the numbers of shared names.
                number @ 10..15 => format!("-{}", number - 9).into_bytes(),
                number => number.to_string().into_bytes(),
            };
            let value = vec![b'7'; rng.usize(..30)];
            let expires_at = (now > 200 && rng.bool()).then(|| now + rng.i64(1..100));
            let old = model.get(&name).cloned();
            assert_eq!(hash.get(&name).map(content), old);
            match rng.u8(..10) {
                0 => assert_eq!(hash.remove(&name), model.remove(&name).is_some()),
                1 => expire(&mut hash, &mut model, now),
                2 | 3 => {
                    hash.set_deadline(&name, expires_at);
                    model.entry(name).and_modify(|field| field.1 = expires_at);
                }
                choice => {
                    let (lifetime, expires_at) = match choice {
                        4 => (Lifetime::Unchanged, old.as_ref().and_then(|field| field.1)),
                        _ => (expires_at.map_or(Lifetime::Endless, Lifetime::Until), expires_at),
                    };
                    assert_eq!(hash.set(&name, &value, lifetime, &thresholds), old.is_none());
                    model.insert(name, (value, expires_at));
                }
            }
            let held = hash.iter().map(|field| (field.name.text().to_vec(), content(field)));
            assert_eq!((hash.len(), &held.collect::<Model>()), (model.len(), &model));
            if hash.encoding() == Encoding::ListpackEx {
                assert!(hash.iter().map(|field| field.deadline.unwrap_or(i64::MAX)).is_sorted());
            } else if let Some(stored) = hash.to_listpack() {
                let checked = Listpack::from_bytes(stored.into_bytes()).expect("a sound listpack");
                assert!(checked.iter().eq(hash.iter().flat_map(|it| [it.name, it.value])));
                assert!(Hash::from_listpack(&checked).iter().eq(hash.iter()));
                assert_eq!(Hash::from_listpack(&checked).to_listpack(), Some(checked));
            }
        }
    }
}

#[test]
fn changes_encoding_at_the_thresholds() {
    let thresholds = Thresholds { hash_max_listpack_entries: 2, ..Thresholds::default() };
    let encoding_after = |hash: &mut Hash, name: &[u8], lifetime| {
        hash.set(name, b"value", lifetime, &thresholds);
        hash.encoding()
    };
    let mut hash = Hash::default();
    assert_eq!(encoding_after(&mut hash, &[b'a'; 64], Lifetime::Endless), Encoding::Listpack);
    assert_eq!(encoding_after(&mut hash, b"b", Lifetime::Until(5)), Encoding::ListpackEx);
    assert_eq!(encoding_after(&mut hash, b"c", Lifetime::Endless), Encoding::Hashtable);
    assert_eq!(hash.next_due(), Some(5));
    let long = encoding_after(&mut Hash::default(), &[b'a'; 65], Lifetime::Endless);
    assert_eq!(long, Encoding::Hashtable);
}

#[test]
fn a_name_that_repeats_takes_two_bytes_and_is_saved_as_it_is() {
    let make = |_| {
        let mut hash = Hash::default();
        hash.set(b"a name that repeats", b"1", Lifetime::Endless, &Thresholds::default());
        hash.set(b"-1", b"2", Lifetime::Endless, &Thresholds::default());
        hash
    };
    let hashes = Vec::from_iter((0..200).map(make));
    let [first, last] = [&hashes[0], &hashes[199]];
    let size = |hash: &Hash| hash.compact().unwrap().len();
    assert_eq!(size(first) - size(last), 18);
    let saved = last.to_listpack().unwrap();
    assert_eq!(
        saved.as_bytes(),
        b"\x23\0\0\0\x04\0\x93a name that repeats\x14\x01\x01\xdf\xff\x02\x02\x01\xff"
    );
    assert_eq!(first.to_listpack().as_ref(), Some(&saved));
    assert_eq!(size(&Hash::from_listpack(&saved)), size(last));
}
