//! The list against a deque, and the sizes at which it changes encoding.

use std::collections::VecDeque;

use object::listpack::Listpack;
use object::{Collection, Element, Encoding, End, List, Run, Thresholds};

fn limited_to(list_max_listpack_size: i64) -> Thresholds {
    Thresholds { list_max_listpack_size, ..Thresholds::default() }
}

fn random_value(rng: &mut fastrand::Rng) -> Vec<u8> {
    match rng.u8(..40) {
        0 => vec![b'x'; 9000],
        1..8 => vec![b'y'; 700 * rng.usize(1..4)],
        8..20 => rng.i8(-3..3).to_string().into_bytes(),
        _ => vec![b'z'; rng.usize(..3)],
    }
}

#[test]
fn behaves_as_a_deque() {
    let plain = [0, 1, 4, 128, -1, -2, i64::MIN].map(|limit| (limit, 0));
    for (limit, depth) in plain.into_iter().chain([(1, 1), (4, 2), (-1, 1)]) {
        object::compress_lists_on_this_thread(depth);
        let mut rng = fastrand::Rng::with_seed(1);
        let thresholds = limited_to(limit);
        let mut list = List::default();
        let mut model = VecDeque::<Vec<u8>>::new();
        for _ in 0..2000 {
            let end = if rng.bool() { End::Head } else { End::Tail };
            let value = random_value(&mut rng);
            let index = rng.usize(..=model.len());
            let count = rng.usize(..4);
            match rng.u8(..40) {
                0..14 => {
                    list.push(end, std::iter::repeat_n(&value[..], count), &thresholds);
                    let at = if end == End::Head { 0 } else { model.len() };
                    (0..count).for_each(|_| model.insert(at, value.clone()));
                }
                14..22 if index < model.len() => {
                    list.insert(index, end, &value, &thresholds);
                    model.insert(index + usize::from(end == End::Tail), value);
                }
                22..28 if index < model.len() => {
                    list.replace(index, &value, &thresholds);
                    model[index] = value;
                }
                28..33 => {
                    let mut found: Vec<_> =
                        (0..model.len()).filter(|&i| model[i] == value).collect();
                    let kept = found.len().saturating_sub(count);
                    drop(if end == End::Head {
                        found.drain(found.len() - kept..)
                    } else {
                        found.drain(..kept)
                    });
                    assert_eq!(list.remove(&value, end, count, &thresholds), found.len());
                    found.into_iter().rev().for_each(|at| drop(model.remove(at)));
                }
                33 => {
                    list.keep(count.min(index)..index, &thresholds);
                    model = model.drain(count.min(index)..index).collect();
                }
                _ => {
                    list.pop(end, count, &thresholds);
                    for _ in 0..count {
                        drop(if end == End::Head { model.pop_front() } else { model.pop_back() });
                    }
                }
            }
            let text = |element: object::Element<'_>| element.text().to_vec();
            assert_eq!(list.len(), model.len());
            let mut read = Vec::new();
            list.for_each(end, index..index + 9 * count, |element| read.push(text(element)));
            let steps = (index..model.len()).take(9 * count);
            let at = |step| if end == End::Head { step } else { model.len() - 1 - step };
            assert!(read.iter().eq(steps.map(|step| &model[at(step)])));
            let list = list.for_iterating();
            assert!(list.walk(End::Tail).map(text).eq(model.iter().rev().cloned()));
            assert!(list.iter_from(index).map(text).eq(model.iter().skip(index).cloned()));
        }
    }
}

#[test]
fn grows_past_the_limit_and_shrinks_at_half_of_it() {
    let mut list = List::default();
    let thresholds = limited_to(4);
    list.push(End::Tail, std::iter::repeat_n(&b"a"[..], 4), &thresholds);
    assert_eq!(list.encoding(), Encoding::Listpack);
    list.push(End::Tail, std::iter::once(&b"b"[..]), &thresholds);
    list.pop(End::Tail, 2, &thresholds);
    assert_eq!(list.encoding(), Encoding::Quicklist);
    list.pop(End::Tail, 1, &thresholds);
    assert_eq!(list.encoding(), Encoding::Listpack);
}

#[test]
fn a_huge_element_stays_out_of_listpacks() {
    let mut list = List::default();
    let thresholds = limited_to(100);
    list.push(End::Tail, [&[b'x'; 9000][..], b"a"].into_iter(), &thresholds);
    list.pop(End::Tail, 1, &thresholds);
    assert_eq!(list.encoding(), Encoding::Quicklist);
}

#[test]
fn a_long_list_costs_little_more_than_its_entries() {
    let mut list = List::default();
    list.push(End::Head, std::iter::repeat_n(&[b'x'; 18][..], 50_000), &Thresholds::default());
    assert!(list.memory(0) < 50_000 * 20 * 102 / 100);
}

#[test]
fn a_stack_does_not_move_its_head_at_each_push_and_pop() {
    let thresholds = Thresholds::default();
    for size in [20, 100, 300, 1000] {
        let (value, mut list) = (vec![b'x'; size], List::default());
        let push = |list: &mut List| list.push(End::Head, [&value[..]].into_iter(), &thresholds);
        for _ in 0..200_000 / size {
            push(&mut list);
            // A head of a few elements costs no more to move than they do.
            let head_is_long = list.runs().next().is_some_and(|run| match run {
                Run::Packed(listpack) => listpack.len() > 3,
                _ => false,
            });
            let pushed = list.memory(0);
            list.pop(End::Head, 1, &thresholds);
            assert!(!head_is_long || list.memory(0) == pushed, "{} of {size}", list.len());
            push(&mut list);
        }
    }
}

#[test]
fn no_listpack_grows_so_long_that_changing_it_takes_quadratic_time() {
    let thresholds = Thresholds::default();
    let mut pushed = List::default();
    let mut loaded = List::default();
    pushed.push(End::Tail, std::iter::repeat_n(&b""[..], 70_000), &thresholds);
    let mut run = Listpack::default();
    run.push(&vec![Element::Bytes(b""); 70_000]);
    loaded.push_run(run, &thresholds);
    for list in [pushed, loaded] {
        let is_short = |run| matches!(run, Run::Packed(it) if it.as_bytes().len() < 9000);
        assert!(list.runs().all(is_short));
        assert_eq!(list.iter().filter(|element| element.text().is_empty()).count(), 70_000);
    }
}

#[test]
fn the_interior_stays_compressed_whatever_is_done() {
    object::compress_lists_on_this_thread(1);
    let (mut rng, thresholds) = (fastrand::Rng::with_seed(1), limited_to(4));
    let mut list = List::default();
    for _ in 0..3000 {
        let end = if rng.bool() { End::Head } else { End::Tail };
        let value = vec![rng.u8(b'a'..=b'z'); if rng.u8(..20) == 0 { 9000 } else { 1500 }];
        let index = rng.usize(..list.len().max(1));
        match rng.u8(..8) {
            3 | 4 if !list.is_empty() => list.insert(index, end, &value, &thresholds),
            5 if !list.is_empty() => list.replace(index, &value, &thresholds),
            6 => _ = list.remove(&value, end, 1, &thresholds),
            7 => list.pop(end, 2, &thresholds),
            _ => list.push(end, [&value[..]].into_iter(), &thresholds),
        }
        list.for_each(end, index..index + 10, |_| ());
        // The two ends, and then a slot and a hundredth of its bytes for each node.
        assert!(list.memory(0) < 2 * 9000 + 500 + list.runs().len() * 250);
    }
    assert!(list.len() > 500);
}
