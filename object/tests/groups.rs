//! A grouped table behaves as a map, and finds each group's items, however those are spread.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use object::table::{GROUPS, Item, Run};
use object::{Packed, Table};

/// Its first two bytes are its group.
struct Member(Packed);

impl Item for Member {
    fn key(&self) -> &[u8] {
        self.0.bytes()
    }

    fn prefetch(&self) {}

    fn group(key: &[u8]) -> usize {
        u16::from_be_bytes([key[0], key[1]]).into()
    }
}

type Key = [u8; 6];

/// All in one group, spread over all, a third of them, and a few big ones among many small ones.
const SPREADS: [fn(&mut Rng) -> usize; 4] = [
    |_| 12182,
    |rng| rng.usize(..GROUPS),
    |rng| rng.usize(5461..10923),
    |rng| [0, 1, 9000, GROUPS - 1, rng.usize(..GROUPS), rng.usize(..40)][rng.usize(..6)],
];

fn key(group: usize, number: u32) -> Key {
    let ([a, b], [c, d, e, f]) = ((group as u16).to_be_bytes(), number.to_be_bytes());
    [a, b, c, d, e, f]
}

fn add(table: &mut Table<Member>, key: Key) {
    table.insert(Member(Packed::new(&[&key])));
}

fn owned(member: &Member) -> Key {
    member.key().try_into().expect("a key of this test")
}

fn assert_groups(table: &Table<Member>, model: &BTreeSet<Key>) {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    model.iter().for_each(|key| groups.entry(Member::group(key)).or_default().push(*key));
    assert!((0..GROUPS).all(|it| table.group_len(it) == groups.get(&it).map_or(0, Vec::len)));
    for (&group, keys) in groups.iter().step_by(groups.len() / 100 + 1) {
        let (mut found, mut cursor) = (Vec::new(), None);
        while cursor != Some(0) {
            let from = cursor.unwrap_or(0);
            cursor = Some(table.scan_group(group, from, 7, |member| found.push(owned(member))));
        }
        found.sort();
        assert_eq!(&found, keys);
    }
}

#[test]
fn groups_are_counted_and_listed_while_the_table_grows_and_shrinks() {
    for (seed, spread) in (1..).zip(SPREADS) {
        object::table::seed_this_thread(seed);
        let (mut rng, mut table, mut model) =
            (Rng::with_seed(seed), Table::grouped(), BTreeSet::new());
        let mut keys = Vec::from_iter((0..30_000).map(|number| key(spread(&mut rng), number)));
        keys.iter().for_each(|&key| add(&mut table, key));
        model.extend(&keys);
        assert_groups(&table, &model);
        let mut visits = 0;
        assert_eq!(table.scan(0, usize::MAX, |_| visits += 1), 0);
        assert_eq!(visits, keys.len());
        rng.shuffle(&mut keys);
        for part in keys.chunks(14_000) {
            assert!(part.iter().all(|key| table.remove(key).is_some() && model.remove(key)));
            assert_groups(&table, &model);
        }
        assert!(table.is_empty() && table.memory() < 500_000, "{} bytes", table.memory());
    }
}

#[test]
fn no_spread_takes_much_more_memory_than_an_ordinary_table() {
    object::table::seed_this_thread(1);
    let memory = |mut table: Table<Member>, spread: fn(&mut Rng) -> usize| {
        let mut rng = Rng::with_seed(1);
        (0..150_000).for_each(|number| add(&mut table, key(spread(&mut rng), number)));
        table.memory()
    };
    let ordinary = memory(Table::default(), SPREADS[1]);
    for spread in SPREADS {
        let grouped = memory(Table::grouped(), spread);
        assert!(grouped < ordinary + ordinary / 8 + 500_000, "{grouped} against {ordinary}");
    }
}

#[test]
fn a_scan_misses_nothing_while_segments_split_and_merge() {
    for (seed, spread) in (1..13).zip(SPREADS.into_iter().cycle()) {
        object::table::seed_this_thread(seed);
        let (mut rng, mut table) = (Rng::with_seed(seed), Table::grouped());
        let lasting = BTreeSet::from_iter((0..600).map(|number| key(spread(&mut rng), number)));
        lasting.iter().for_each(|&key| add(&mut table, key));
        let (mut seen, mut passing, mut cursor) = (BTreeSet::new(), Vec::new(), None);
        while cursor != Some(0) {
            let next = table.scan(cursor.unwrap_or(0), 30, |member| _ = seen.insert(owned(member)));
            assert!(next < 1 << 53);
            cursor = Some(next);
            if rng.u8(..3) == 0 {
                passing.drain(..).for_each(|key: Key| drop(table.remove(&key)));
            } else if passing.len() < 3000 {
                passing.extend((0..1500).map(|_| key(spread(&mut rng), rng.u32(600..))));
                passing.iter().for_each(|&key| add(&mut table, key));
            }
        }
        assert!(seen.is_superset(&lasting), "seed {seed}");
        // Any cursor is safe.
        (0..2000).for_each(|_| _ = table.scan(rng.u64(..), 1, |_| ()));
        (0..2000).for_each(|_| _ = table.scan_group(spread(&mut rng), rng.u64(..), 1, |_| ()));
    }
}

#[test]
fn a_sample_does_not_favour_the_small_groups_beside_a_big_one() {
    object::table::seed_this_thread(1);
    let (mut table, mut rng) = (Table::grouped(), Rng::with_seed(1));
    (0..20_000).for_each(|number| add(&mut table, key(3300, number)));
    (0..200).for_each(|number| add(&mut table, key(rng.usize(..GROUPS), number + 20_000)));
    let (mut small, mut all) = (0, 0);
    for _ in 0..2000 {
        table.sample_run(Run::All, 5, &mut rng, |member, _| {
            small += usize::from(Member::group(member.key()) != 3300);
            all += 1;
            true
        });
    }
    assert!((all / 300..all / 30).contains(&small), "{small} of {all}");
}
