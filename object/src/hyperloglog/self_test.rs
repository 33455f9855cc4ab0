//! A check of both forms against plain registers, which a running server can make.

use fastrand::Rng;

use super::registers::{COUNT, locate};
use super::{Fault, Registers, Sketch, SketchMut, dense, empty};
use crate::Thresholds;

/// The error allowed, as a share of the true count: seven standard deviations.
const TOLERANCE: f64 = 7.0 * 1.04 / 128.0;
/// The same for small counts, where one collision of registers is a large share.
const SLACK: f64 = 3.0;

/// Returns what went wrong, if anything did.
pub fn self_test(rng: &mut Rng) -> Result<(), String> {
    check_packing(rng)?;
    check_counting(rng.u64(..)).map_err(|fault| format!("a fresh string is {fault:?}"))?
}

fn check_packing(rng: &mut Rng) -> Result<(), String> {
    let (mut body, mut expected) = (vec![0; dense::SIZE], Registers::default());
    for _ in 0..4 * COUNT {
        let (index, rank) = (rng.usize(..COUNT), rng.u8(..64));
        dense::raise(&mut body, index, rank);
        expected.0[index] = expected.0[index].max(rank);
    }
    let mut unpacked = Registers::default();
    dense::merge_into(&body, &mut unpacked);
    let agrees = unpacked == expected && dense::pack(&expected).eq(body);
    agrees.then_some(()).ok_or_else(|| "the dense form loses ranks".into())
}

/// Counts distinct elements through the sparse form and on into the dense one.
fn check_counting(seed: u64) -> Result<Result<(), String>, Fault> {
    let mut string = empty().into();
    let mut expected = Registers::default();
    let max_sparse = Thresholds::default().hll_sparse_max_bytes;
    for count in 1..=1_u64 << 18 {
        let element = (seed ^ count).to_le_bytes();
        let (index, rank) = locate(&element);
        expected.0[index] = expected.0[index].max(rank);
        SketchMut::new(&mut string)?.add([&element[..]].into_iter(), max_sparse)?;
        if count.is_power_of_two() {
            let sketch = Sketch::new(&string)?;
            let estimate = sketch.estimate()?;
            if sketch.registers()? != expected || estimate != expected.estimate() {
                return Ok(Err(format!("wrong registers after {count} elements")));
            }
            if estimate.abs_diff(count) as f64 > SLACK + TOLERANCE * count as f64 {
                return Ok(Err(format!("{count} elements are estimated as {estimate}")));
            }
        }
    }
    Ok(Ok(()))
}
