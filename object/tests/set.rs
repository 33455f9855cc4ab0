//! The set against a model, against known bytes, and the fairness of its random choices.

use std::collections::{BTreeMap, BTreeSet};

use object::{Collection, Element, Encoding, Set, Thresholds};

fn set_of(members: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Set {
    let mut set = Set::default();
    for member in members {
        assert!(set.insert(member.as_ref(), &Thresholds::default()));
    }
    set
}

fn texts<'a>(members: impl IntoIterator<Item = Element<'a>>) -> BTreeSet<Vec<u8>> {
    members.into_iter().map(|member| member.text().to_vec()).collect()
}

#[test]
fn intset_bytes_are_those_of_an_rdb_file() {
    assert_eq!(set_of(["5", "-1"]).compact().unwrap(), b"\x02\0\0\0\x02\0\0\0\xff\xff\x05\0");
    let wider = b"\x04\0\0\0\x02\0\0\0\xff\xff\xff\xff\x70\x11\x01\0";
    assert_eq!(set_of(["-1", "70000"]).compact().unwrap(), wider);
}

#[test]
fn changes_encoding_at_the_thresholds() {
    let numbers = |count: usize| (0..count).map(|number| number.to_string());
    let with_word = |count| set_of(numbers(count).chain(["word".to_owned()])).encoding();
    assert_eq!(set_of(numbers(512)).encoding(), Encoding::Intset);
    assert_eq!(set_of(numbers(513)).encoding(), Encoding::Hashtable);
    assert_eq!((with_word(127), with_word(128)), (Encoding::Listpack, Encoding::Hashtable));
    assert_eq!(set_of([[b'x'; 64]]).encoding(), Encoding::Listpack);
    assert_eq!(set_of([[b'x'; 65]]).encoding(), Encoding::Hashtable);
}

#[test]
fn behaves_as_a_set() {
    for seed in 0..30 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let thresholds = Thresholds { set_max_listpack_entries: 30, ..Thresholds::default() };
        let mut set = Set::default();
        let mut model = BTreeSet::new();
        for step in 0..400 {
            let number = rng.i64(-9..9) << [0, 14, 30, 59][rng.usize(..=step / 100)];
            let prefix = if rng.u64(..1000) < seed { "0" } else { "" };
            let member = format!("{prefix}{number}").into_bytes();
            assert_eq!(set.contains(Element::Bytes(&member)), model.contains(&member));
            if rng.u8(..3) == 0 {
                assert_eq!(set.remove(&member), model.remove(&member));
            } else {
                assert_eq!(set.insert(&member, &thresholds), model.insert(member));
            }
            if let Some(bytes) = set.compact() {
                set = Set::from_compact(set.encoding(), bytes.to_vec());
            }
            assert_eq!((set.len(), &texts(set.iter())), (model.len(), &model));
        }
    }
}

#[test]
fn random_choices_are_fair_in_every_encoding() {
    object::table::seed_this_thread(1);
    let mut rng = fastrand::Rng::with_seed(3);
    for prefix in ["", "a", &"long".repeat(20)] {
        let set = set_of((0..20).map(|number| format!("{prefix}{number}")));
        assert_eq!(set.sample(usize::MAX, &mut rng).len(), 20);
        let mut ways = vec![set.draws(&mut rng).take(8000).collect::<Vec<_>>()];
        ways.push((0..8000).filter_map(|_| set.random(&mut rng)).collect());
        for count in [2, 10] {
            let samples = (0..8000 / count).map(|_| set.sample(count, &mut rng));
            let checked = samples.inspect(|sample| assert_eq!(texts(sample.clone()).len(), count));
            ways.push(checked.flatten().collect());
        }
        for chosen in ways {
            let mut times = BTreeMap::new();
            chosen.iter().for_each(|it| *times.entry(it.text().to_vec()).or_insert(0) += 1);
            assert_eq!(times.len(), 20);
            assert!(times.values().all(|times| (270..530).contains(times)), "{times:?}");
        }
    }
}
