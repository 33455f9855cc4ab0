//! The sorted set against a sorted vector, in both encodings, and its promise on size.

use fastrand::Rng;
use object::sorted_set::{Cut, Entry};
use object::{Collection, Encoding, SortedSet, Thresholds};

type Pair = (f64, Vec<u8>);

fn pair(entry: Entry<'_>) -> Pair {
    (entry.score(), entry.member().to_vec())
}

fn member(id: u32) -> Vec<u8> {
    if id.is_multiple_of(2) { format!("{id}") } else { format!("m{id}") }.into_bytes()
}

fn score(rng: &mut Rng) -> f64 {
    match rng.u8(..20) {
        0 => f64::INFINITY,
        1 => f64::NEG_INFINITY,
        2..10 => rng.i8(-3..3).into(),
        _ => rng.f64() * 10.0 - 5.0,
    }
}

fn filled(members: impl Iterator<Item = Pair>) -> SortedSet {
    object::table::seed_this_thread(1);
    let mut set = SortedSet::default();
    members.for_each(|(score, member)| set.insert(&member, score, &Thresholds::default()));
    set
}

/// Grows a set of up to `ids` members and empties it, twice.
fn follow_model(ids: u32, encoding: Encoding) {
    object::table::seed_this_thread(1);
    let mut rng = Rng::with_seed(ids.into());
    let thresholds = Thresholds::default();
    let mut set = SortedSet::default();
    let mut model = Vec::<Pair>::new();
    let mut scores = vec![None; ids as usize];
    for insertions in [9, 9, 5, 0, 0, 8, 1] {
        for _ in 0..ids.max(1000) {
            let id = rng.u32(..ids);
            let member = member(id);
            let known = &mut scores[id as usize];
            let place =
                |model: &[Pair], score| model.partition_point(|(s, m)| (*s, m) < (score, &member));
            let found = known.take().map(|score| (place(&model, score), score));
            let found =
                found.filter(|&(rank, _)| model.get(rank).is_some_and(|pair| pair.1 == member));
            assert_eq!(set.rank(&member), found);
            assert_eq!(set.score(&member), found.map(|(rank, _)| model.remove(rank).0));
            if rng.u8(..10) < insertions {
                let score = *known.insert(score(&mut rng));
                set.insert(&member, score, &thresholds);
                model.insert(place(&model, score), (score, member));
            } else {
                assert_eq!(set.remove(&member), found.is_some());
            }
        }
        for _ in 0..100 {
            let (low, high) = (score(&mut rng), score(&mut rng));
            let start = model.partition_point(|pair| pair.0 < low);
            let end = model.partition_point(|pair| pair.0 <= high).max(start);
            assert_eq!(set.between(Cut::BeforeScore(low), Cut::AfterScore(high)), start..end);
            let ranks = start..end.min(start + 200);
            assert!(
                set.range(ranks.clone()).rev().map(pair).eq(model[ranks].iter().rev().cloned())
            );
            let by_member =
                set.between(Cut::AfterMember(b"3"), Cut::BeforeMember(&member(rng.u32(..ids))));
            assert_eq!(set.range(by_member.clone()).len(), by_member.len());
        }
        let start = rng.usize(..=model.len());
        let end = rng.usize(start..=model.len().min(start + ids as usize / 4));
        set.remove_range(start..end);
        model.drain(start..end);
        assert_eq!(set.iter().map(pair).collect::<Vec<_>>(), model);
        assert_eq!((set.len(), set.encoding()), (model.len(), encoding));
    }
    set.remove_range(0..usize::MAX);
    assert!(set.is_void() && set.iter().next().is_none());
}

#[test]
fn a_listpack_behaves_as_a_sorted_vector() {
    follow_model(100, Encoding::Listpack);
}

#[test]
fn a_tree_of_two_levels_behaves_as_a_sorted_vector() {
    follow_model(400, Encoding::Skiplist);
}

#[test]
fn a_tree_of_three_levels_behaves_as_a_sorted_vector() {
    follow_model(15_000, Encoding::Skiplist);
}

#[test]
fn members_of_one_score_are_ranged_by_their_bytes() {
    for len in [50, 5000] {
        let set = filled((0..len).rev().map(|id| (0.0, format!("{id:04}").into_bytes())));
        assert_eq!(set.between(Cut::BeforeMember(b"0010"), Cut::AfterMember(b"0020")), 10..21);
        assert_eq!(set.between(Cut::AfterMember(b"0010"), Cut::BeforeMember(b"0020")), 11..20);
        assert_eq!(set.between(Cut::Start, Cut::End), 0..len);
        assert!(set.between(Cut::End, Cut::Start).is_empty());
    }
}

#[test]
fn the_listpack_is_the_one_that_rdb_stores() {
    let set = filled([(1.5, b"a".to_vec()), (-0.0, b"7".to_vec())].into_iter());
    assert_eq!(set.compact().unwrap(), b"\x13\0\0\0\x04\0\x07\x01\0\x01\x81a\x02\x831.5\x04\xff");
}

#[test]
fn the_thresholds_decide_the_encoding() {
    let many = |len| filled((0..len).map(|id| (1.0, member(id)))).encoding();
    let long = |len| filled([(1.0, vec![b'x'; len])].into_iter()).encoding();
    assert_eq!([many(128), long(64)], [Encoding::Listpack; 2]);
    assert_eq!([many(129), long(65)], [Encoding::Skiplist; 2]);
}

#[test]
fn a_copy_keeps_its_own_scores() {
    let mut set = filled((0..300).map(|id| (id.into(), member(id))));
    let copy = set.clone();
    set.insert(b"0", 1e9, &Thresholds::default());
    assert_eq!((set.rank(b"0"), copy.rank(b"0")), (Some((299, 1e9)), Some((0, 0.0))));
}

#[test]
fn a_member_of_14_bytes_takes_less_than_50_in_any_order_of_insertion() {
    const LEN: u32 = 30_000;
    let orders: [fn(u32) -> u32; 3] = [|id| id, |id| LEN - id, |id| id.wrapping_mul(0x9E37_79B9)];
    for order in orders {
        let set =
            filled((0..LEN).map(|id| (order(id).into(), format!("member:{id:07}").into_bytes())));
        assert!(set.memory(0) < 50 * LEN as usize, "{}", set.memory(0));
    }
}
