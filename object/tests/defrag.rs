//! Defragmentation: values keep their contents while their blocks move, and sparse pages go.

use std::collections::BTreeSet;

use object::defrag::{Block, Cursor, Mover, Tally};
use object::{End, Hash, Lifetime, List, Packed, Set, SortedSet, Table, Thresholds, Value};

fn member(number: u32) -> Vec<u8> {
    let padding = if number.is_multiple_of(50) { 600 } else { number as usize % 40 };
    format!("m{number:06}{}", "x".repeat(padding)).into()
}

/// Adds or removes the member with this number. A list is not searched, so it has no model.
fn change(value: &mut Value, number: u32, is_added: bool) {
    let (name, thresholds) = (&member(number), &Thresholds::default());
    match (value, is_added) {
        (Value::Set(set), true) => _ = set.insert(name, thresholds),
        (Value::Set(set), false) => _ = set.remove(name),
        (Value::Hash(hash), true) => _ = hash.set(name, name, Lifetime::Until(1), thresholds),
        (Value::Hash(hash), false) => _ = hash.remove(name),
        (Value::SortedSet(set), true) => set.insert(name, number.into(), thresholds),
        (Value::SortedSet(set), false) => _ = set.remove(name),
        _ => unreachable!("no other type is changed"),
    }
}

fn members(value: &Value) -> Vec<Vec<u8>> {
    let mut members: Vec<_> = match value {
        Value::Set(set) => set.iter().map(|it| it.text().to_vec()).collect(),
        Value::Hash(hash) => hash.iter().map(|it| it.value.text().to_vec()).collect(),
        Value::SortedSet(set) => return set.iter().map(|it| it.member().to_vec()).collect(),
        Value::List(list) => return list.iter().map(|it| it.text().to_vec()).collect(),
        _ => unreachable!("no other type is made"),
    };
    members.sort();
    members
}

/// Moves every block, in steps. Returns the most that one step has visited, and all that have moved.
fn walk(value: &mut Value, effort: usize) -> (u64, u64) {
    let (mut cursor, mut tally, mut most) = (Cursor::default(), Tally::default(), 0);
    loop {
        let before = tally.hits + tally.misses;
        value.defragment(&mut cursor, &mut Mover::new(effort, &mut tally, &mut |_| true));
        most = most.max(tally.hits + tally.misses - before);
        if cursor.is_at_start() {
            return (most, tally.hits);
        }
    }
}

#[test]
fn a_value_behaves_as_its_model_while_its_blocks_move() {
    object::table::seed_this_thread(1);
    let mut rng = fastrand::Rng::with_seed(1);
    // One cursor for all, as when a key gets another value between two steps.
    let (mut cursor, mut tally) = (Cursor::default(), Tally::default());
    for mut value in [Set::default().into(), Hash::default().into(), SortedSet::default().into()] {
        let mut model = BTreeSet::new();
        for step in 0..12_000 {
            let (number, is_added) = (rng.u32(..3000), rng.u32(..12_000) > step);
            change(&mut value, number, is_added);
            _ = if is_added { model.insert(number) } else { model.remove(&number) };
            if rng.u8(..20) == 0 {
                let effort = rng.usize(1..100);
                let should_move = &mut |_: Block<'_>| rng.bool();
                value.defragment(&mut cursor, &mut Mover::new(effort, &mut tally, should_move));
            }
        }
        assert_eq!(members(&value), Vec::from_iter(model.iter().copied().map(member)));
        let (most, moved) = walk(&mut value, 10);
        assert!(most < 150 && moved >= model.len() as u64, "{most} at once, {moved} in all");
        model.iter().for_each(|&number| change(&mut value, number, false));
        assert!(value.is_void(), "the index leads to the moved members");
    }
}

#[test]
fn a_list_moves_a_few_nodes_at_a_time() {
    let thresholds = Thresholds { list_max_listpack_size: 4, ..Thresholds::default() };
    let mut list = List::default();
    (0..4000)
        .for_each(|number| list.push(End::Tail, [&member(number)[..]].into_iter(), &thresholds));
    let mut value = list.into();
    let (most, moved) = walk(&mut value, 10);
    assert!(most <= 12 && moved >= 1000, "{most} at once, {moved} in all");
    assert_eq!(members(&value), Vec::from_iter((0..4000).map(member)));
}

#[test]
fn one_walk_gathers_the_survivors_in_few_pages() {
    // No other test here has blocks of this size, so none shares their pages.
    let key = |number: u32| format!("{number:0300}").into_bytes();
    let pages = |table: &Table<Packed>| {
        BTreeSet::from_iter(table.iter().map(|it| it.bytes().as_ptr().addr() >> 14)).len()
    };
    let mut table = Table::default();
    (0..20_000).for_each(|number| drop(table.insert(Packed::new(&[&key(number)]))));
    (0..20_000).filter(|it| it % 10 > 0).for_each(|number| drop(table.remove(&key(number))));
    let before = pages(&table);
    let (cursor, tally) = (&mut Cursor::default(), &mut Tally::default());
    let should_move = &mut |block: Block<'_>| matches!(block, Block::Stranded);
    let mover = &mut Mover::new(usize::MAX, tally, should_move);
    assert_eq!(table.defragment(cursor, mover, |item, mover| mover.packed(item)), None);
    assert!(pages(&table) <= before / 10 + 2, "{} of {before}", pages(&table));
    assert!((0..20_000).step_by(10).all(|number| table.get(&key(number)).is_some()));
}
