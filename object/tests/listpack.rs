//! The listpack against a vector, against known bytes, and against damage.

use std::collections::VecDeque;

use object::Element;
use object::listpack::Listpack;

fn texts<'a>(elements: impl Iterator<Item = Element<'a>>) -> Vec<Vec<u8>> {
    elements.map(|element| element.text().to_vec()).collect()
}

fn random_text(rng: &mut fastrand::Rng) -> Vec<u8> {
    match rng.u8(..20) {
        0 => vec![b'x'; [60, 122, 4092, 16_374][rng.usize(..4)] + rng.usize(..8)],
        1..10 => (rng.i64(..) >> rng.u8(..64)).to_string().into_bytes(),
        _ => vec![rng.u8(..); rng.usize(..12)],
    }
}

#[test]
fn bytes_are_those_of_an_rdb_file() {
    let mut listpack = Listpack::default();
    listpack.push(&[&b"a"[..], b"5", b"-1", b"70000"].map(Element::new));
    let expected = b"\x14\0\0\0\x04\0\x81a\x02\x05\x01\xdf\xff\x02\xf2\x70\x11\x01\x04\xff";
    assert_eq!(listpack.as_bytes(), expected);
}

#[test]
fn behaves_as_a_vector() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut listpack = Listpack::default();
    let mut model = Vec::<Vec<u8>>::new();
    for _ in 0..3000 {
        let at = rng.usize(..=model.len());
        let count = rng.usize(..4);
        let added: Vec<_> = (0..rng.usize(..4)).map(|_| random_text(&mut rng)).collect();
        let elements: Vec<_> = added.iter().map(|text| Element::new(text)).collect();
        listpack.splice(listpack.offset_of(at), count, &elements);
        model.splice(at..(at + count).min(model.len()), added);

        let tail = listpack.split_off(listpack.offset_of(at));
        assert_eq!((listpack.len(), tail.len()), (at, model.len() - at));
        listpack.append(&tail);
        assert_eq!(texts(listpack.iter()), model);
        assert!(texts(listpack.iter().rev()).iter().eq(model.iter().rev()));
        assert!(Listpack::from_bytes(listpack.as_bytes().to_vec()).is_some());
        if let Some(wanted) = model.get(at) {
            let index = model.iter().step_by(2).position(|text| text == wanted);
            let found = listpack.find(wanted, 2).map(|(offset, _)| offset);
            assert_eq!(found, index.map(|index| listpack.offset_of(index * 2)));
        }
    }
}

#[test]
fn counts_past_the_header_limit() {
    let mut listpack = Listpack::default();
    listpack.push(&vec![Element::Integer(1); 70_000]);
    assert_eq!(listpack.len(), 70_000);
    listpack.splice(listpack.start(), 10_000, &[]);
    assert_eq!(listpack.as_bytes()[4..6], 60_000u16.to_le_bytes());
}

#[test]
fn what_passes_the_check_reads_alike_from_both_ends() {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut sound = Listpack::default();
    sound.push(&[&b"abc"[..], b"300", b"-70000", b"", &[b'x'; 130]].map(Element::new));
    for _ in 0..20_000 {
        let mut bytes = sound.as_bytes().to_vec();
        bytes[rng.usize(..30)] = rng.u8(..);
        if let Some(listpack) = Listpack::from_bytes(bytes) {
            assert_eq!(listpack.iter().count(), listpack.len());
            assert!(texts(listpack.iter().rev()).iter().rev().eq(&texts(listpack.iter())));
        }
    }
}

#[test]
fn behaves_as_a_deque_in_bounded_memory() {
    let mut rng = fastrand::Rng::with_seed(3);
    let mut listpack = Listpack::default();
    let mut model = VecDeque::new();
    // The chances, in ten, of the head for a push and for a pop: two queues, a stack, and a mix.
    for (pushes, pops) in [(10, 0), (0, 10), (10, 10), (5, 5)] {
        for _ in 0..2000 {
            if model.len() < rng.usize(1..150) {
                let text = vec![rng.alphabetic() as u8; rng.usize(..40)];
                let at = if rng.u8(..10) < pushes { 0 } else { model.len() };
                listpack.splice(listpack.offset_of(at), 0, &[Element::new(&text)]);
                model.insert(at, text);
            } else {
                let at = if rng.u8(..10) < pops { 0 } else { model.len() - 1 };
                listpack.splice(listpack.offset_of(at), 1, &[]);
                model.remove(at);
            }
            assert_eq!(model, texts(listpack.iter()));
            assert!(listpack.memory() <= 2 * listpack.as_bytes().len() + 160);
        }
        assert_eq!(Listpack::from_bytes(listpack.clone().into_bytes()).as_ref(), Some(&listpack));
    }
}

#[test]
fn only_a_removal_has_an_uncounted_listpack_counted() {
    let mut listpack = Listpack::from_bytes(b"\x09\0\0\0\xff\xff\x01\x01\xff".into()).unwrap();
    listpack.splice(listpack.start(), 1, &[Element::Integer(2)]);
    assert_eq!((listpack.len(), &listpack.as_bytes()[4..6]), (1, &[0xff, 0xff][..]));
    listpack.splice(listpack.start(), 1, &[]);
    assert_eq!(listpack, Listpack::default());
}

#[test]
fn a_huge_listpack_grows_in_few_steps_at_either_end() {
    for at in [Listpack::start, Listpack::end] {
        let mut listpack = Listpack::default();
        let mut sizes = Vec::new();
        for _ in 0..2000 {
            listpack.splice(at(&listpack), 0, &[Element::Bytes(&[b'x'; 2000])]);
            sizes.push(listpack.memory());
        }
        sizes.dedup();
        assert!(sizes.len() < 100, "{} steps", sizes.len());
    }
}
