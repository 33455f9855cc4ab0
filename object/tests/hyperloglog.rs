//! The HyperLogLog's own check under fixed seeds, and its handling of damaged strings.

use fastrand::Rng;
use object::SharedString;
use object::hyperloglog::{Sketch, SketchMut, empty, self_test};

#[test]
fn passes_its_self_test() {
    assert_eq!(self_test(&mut Rng::with_seed(1)), Ok(()));
}

#[test]
fn a_failed_change_leaves_the_string_alone() {
    let mut rng = Rng::with_seed(2);
    let mut failures = 0;
    let elements: Vec<_> = (0..40_u32).map(u32::to_le_bytes).collect();
    let add = |string: &mut SharedString, elements: &[[u8; 4]], max_sparse| {
        SketchMut::new(string)?.add(elements.iter().map(|element| &element[..]), max_sparse)
    };
    for _ in 0..300 {
        let mut string = SharedString::from(empty());
        add(&mut string, &elements[..20], 3000).expect("a fresh string");
        let bytes = string.to_mut();
        let at = rng.usize(..bytes.len());
        bytes.splice(at..at + rng.usize(..2), [rng.u8(..)].into_iter().take(rng.usize(..2)));
        let before = string.clone();
        let was_sound = Sketch::new(&before).and_then(Sketch::registers).is_ok();
        if add(&mut string, &elements[20..], rng.usize(..200)).is_err() {
            assert!(!was_sound);
            assert_eq!(string, before);
            failures += 1;
        }
        assert_eq!(SketchMut::new(&mut string).and_then(|mut s| s.refresh()).is_ok(), was_sound);
    }
    assert!(failures > 50);
}
