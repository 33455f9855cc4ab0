//! The table against a map, and its promises on scans, sampling, expiry times and size.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use fastrand::Rng;
use object::Table;
use object::freeze::{Meter, Ticket};
use object::table::{Item, seed_this_thread};

struct Timed(Box<([u8; 4], Option<i64>)>);

impl Timed {
    fn new(id: u32, due: Option<i64>) -> Self {
        Self(Box::new((id.to_le_bytes(), due)))
    }

    fn id(&self) -> u32 {
        u32::from_le_bytes(self.0.0)
    }
}

impl Item for Timed {
    fn key(&self) -> &[u8] {
        &self.0.0
    }

    fn prefetch(&self) {}

    fn due(&self) -> Option<i64> {
        self.0.1
    }
}

fn filled(ids: std::ops::Range<u32>) -> Table<Timed> {
    seed_this_thread(1);
    let mut table = Table::default();
    ids.for_each(|id| drop(table.insert(Timed::new(id, None))));
    table
}

#[test]
fn behaves_as_a_map_and_finds_exactly_the_expired_items() {
    let mut rng = Rng::with_seed(1);
    let mut table = filled(0..0);
    let mut model = BTreeMap::new();
    for (now, insertions) in (0..).step_by(10).zip([9, 9, 5, 1, 0, 0, 0, 0, 8, 2]) {
        for _ in 0..20_000 {
            let id = rng.u32(..15_000);
            if rng.u8(..10) < insertions {
                let due = rng.bool().then(|| now + rng.i64(0..60));
                let old = table.insert(Timed::new(id, due));
                assert_eq!(old.map(|old| old.due()), model.insert(id, due));
            } else {
                let old = table.remove(&id.to_le_bytes());
                assert_eq!(old.map(|old| old.due()), model.remove(&id));
            }
        }
        let mut due = BTreeSet::new();
        while !table.take_due(now, 50, |item| assert!(due.insert(item.id()))) {}
        let expected = model.extract_if(.., |_, due| due.is_some_and(|due| due <= now));
        assert_eq!(due, expected.map(|(id, _)| id).collect());
        due.iter().for_each(|id| drop(table.remove(&id.to_le_bytes())));

        assert!(table.take_due(now, usize::MAX, |_| panic!("nothing is due any more")));
        assert!(table.next_due().is_none_or(|next| next > now));
        assert_eq!(table.len(), model.len());
        assert_eq!(table.iter().map(|it| (it.id(), it.due())).collect::<BTreeMap<_, _>>(), model);
    }
}

#[test]
fn a_scan_returns_lasting_items_once_whatever_the_table_does() {
    let mut table = filled(0..2000);
    let mut cursor = 0;
    let mut seen = Vec::new();
    for step in 0.. {
        cursor = table.scan(cursor, 150, |item| seen.push(item.id()));
        assert!(cursor < 1 << 53);
        if cursor == 0 {
            break;
        }
        for id in 2000..if step % 8 < 2 { 20_000 } else { 0 } {
            if step % 8 == 0 {
                table.insert(Timed::new(id, None));
            } else {
                table.remove(&id.to_le_bytes());
            }
        }
    }
    seen.retain(|&id| id < 2000);
    seen.sort_unstable();
    assert!(seen.into_iter().eq(0..2000));
}

#[test]
fn sampling_is_fair_between_unequal_segments() {
    let mut table = filled(0..4000);
    let mut doomed = Vec::new();
    table.scan(0, 2000, |item| doomed.push(item.id()));
    doomed.iter().filter(|&id| id % 10 > 0).for_each(|id| drop(table.remove(&id.to_le_bytes())));

    let mut rng = Rng::with_seed(2);
    let mut counts = BTreeMap::new();
    for _ in 0..table.len() * 200 {
        *counts.entry(table.random(&mut rng).unwrap().id()).or_insert(0) += 1;
    }
    assert_eq!(counts.len(), table.len());
    assert!(counts.values().all(|count| (130..280).contains(count)));
}

#[test]
fn memory_follows_the_number_of_items() {
    let mut table = filled(0..5000);
    for id in 5000..40_000 {
        table.insert(Timed::new(id, None));
        assert!(table.memory() <= 16 * table.len());
    }
    (0..40_000u32).for_each(|id| drop(table.remove(&id.to_le_bytes())));
    assert_eq!(table.memory(), filled(0..0).memory());
}

#[test]
fn a_resized_table_keeps_its_items_and_takes_the_rest_without_growing() {
    let item = |number: u32| object::Packed::new(&[&number.to_le_bytes()]);
    seed_this_thread(1);
    let mut table: Table<object::Packed> = Table::default();
    (0..3000).for_each(|number| drop(table.insert(item(number))));
    table.resize_for(40_000);
    let memory = table.memory();
    (3000..40_000).for_each(|number| drop(table.insert(item(number))));
    assert!(table.memory() <= memory + memory / 50 && memory < 16 * 40_000);
    table.resize_for(0);
    assert_eq!((table.len(), table.iter().count()), (40_000, 40_000));
    assert!((0..40_000u32).all(|number| table.get(&number.to_le_bytes()).is_some()));
}

#[test]
fn each_table_has_its_own_hash_function_and_only_a_seed_repeats_them() {
    let hashes = |seed: Option<u64>| {
        let on_a_new_thread = std::thread::spawn(move || {
            seed.into_iter().for_each(seed_this_thread);
            [(); 2].map(|()| Table::<Timed>::default().hash(b"key"))
        });
        let [first, second] = on_a_new_thread.join().unwrap();
        assert_ne!(first, second);
        [first, second]
    };
    assert_eq!(hashes(Some(1)), hashes(Some(1)));
    assert_ne!(hashes(Some(1)), hashes(Some(2)));
    assert_ne!(hashes(None), hashes(None));
}

#[test]
fn a_frozen_table_owes_each_of_its_items_once_whatever_happens_to_it() {
    seed_this_thread(1);
    let mut rng = Rng::with_seed(1);
    let mut table = filled(0..6000);
    for round in 0..12 {
        let mut owed = BTreeSet::from_iter(table.iter().map(Timed::id));
        table.freeze(Meter::default().claim(Ticket::default()));
        while !owed.is_empty() {
            // Rounds of growth and of decline, so that segments split and merge.
            for _ in 0..rng.usize(..1500) {
                let item = Timed::new(rng.u32(..12_000), None);
                match table.find(table.hash(item.key()), item.key()) {
                    Some(slot) if round % 2 == 1 || rng.u8(..8) == 0 => {
                        assert_eq!(table.settle(slot), owed.remove(&item.id()));
                        table.remove_at(slot);
                    }
                    None if round % 2 == 0 || rng.u8(..30) == 0 => drop(table.insert(item)),
                    _ => {}
                }
            }
            if rng.u8(..20) == 0 {
                table.resize_for(rng.usize(..20_000));
            }
            let mut left = rng.usize(1..200);
            table.read_owed(|item| {
                assert!(owed.remove(&item.id()), "{} was not owed", item.id());
                left -= 1;
                if left == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            assert_eq!(table.owed(), owed.len());
        }
        table.thaw();
    }
}

#[test]
fn reading_a_frozen_table_counts_what_it_passes_over() {
    let mut table = filled(0..100_000);
    table.freeze(Meter::default().claim(Ticket::default()));
    for id in (0..100_000).filter(|id| id % 20_000 > 0) {
        let item = Timed::new(id, None);
        table.settle(table.find(table.hash(item.key()), item.key()).unwrap());
    }
    let read = || (table.owed() > 0).then(|| table.read_owed(|_| ControlFlow::Continue(())));
    let efforts = Vec::from_iter(std::iter::from_fn(read));
    assert!(efforts.len() > 50 && efforts.iter().all(|effort| (1..100).contains(effort)));
}
