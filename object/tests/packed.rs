//! The model test of the unsafe code: packed strings, and the pool under them.

use std::sync::Arc;

use object::defrag::{Mover, Tally};
use object::{Packed, allocation_size, pool_slack};

fn random_bytes(rng: &mut fastrand::Rng) -> Vec<u8> {
    let longest = if rng.u8(..200) == 0 { 70_000 } else { [4, 40, 600][rng.usize(..3)] };
    vec![rng.u8(..); rng.usize(..longest)]
}

/// Returns its survivors, for another thread to free.
fn churn(seed: u64, token: &Arc<u64>) -> Vec<Packed<Arc<u64>>> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut live: Vec<(Packed<Arc<u64>>, Vec<u8>, bool)> = Vec::new();
    for _ in 0..40_000 {
        let bytes = random_bytes(&mut rng);
        if live.is_empty() || rng.u8(..3) == 0 {
            let attached = rng.u8(..4) == 0;
            let (head, tail) = bytes.split_at(rng.usize(..=bytes.len()));
            let packed = Packed::with_attachment(&[head, tail], attached.then(|| token.clone()));
            live.push((packed.clone(), bytes, attached));
            continue;
        }
        let (mut packed, mut model, attached) = live.swap_remove(rng.usize(..live.len()));
        let start = rng.usize(..=model.len());
        let range = start..rng.usize(start..=model.len());
        packed.splice(range.clone(), &bytes);
        model.splice(range, bytes);
        if rng.bool() {
            let before = packed.bytes().as_ptr();
            let tally = &mut Tally::default();
            Mover::new(1, tally, &mut |_| true).packed(&mut packed);
            assert_eq!(packed.bytes().as_ptr() != before, tally.hits == 1);
        }
        assert_eq!(packed.bytes(), model);
        assert_eq!(packed.attachment_mut().map(|token| **token), attached.then_some(7));
        if rng.u8(..5) == 0 {
            assert_eq!(packed.into_attachment().is_some(), attached);
        } else {
            live.push((packed, model, attached));
        }
    }
    assert!(live.iter().all(|(packed, model, _)| packed.bytes() == model));
    live.into_iter().map(|(packed, ..)| packed).collect()
}

#[test]
fn behaves_as_a_vector_and_gives_everything_back() {
    let token = &Arc::new(7);
    std::thread::scope(|scope| {
        for thread in [1, 2].map(|seed| scope.spawn(move || churn(seed, token))) {
            drop(thread.join().unwrap());
        }
    });
    assert_eq!(Arc::strong_count(token), 1);
    assert!(pool_slack() <= 64 * 16 * 1024, "at most one empty page of each size stays");
}

#[test]
fn sizes_round_as_jemalloc_rounds_them() {
    let sizes = [1, 9, 17, 65, 128, 129, 257, 4097, 20_000].map(allocation_size);
    assert_eq!(sizes, [8, 16, 32, 80, 128, 160, 320, 5120, 20_480]);
}
