//! The mathematics: from an element to a register, and from the registers to an estimate.

const INDEX_BITS: u32 = 14;
pub(super) const COUNT: usize = 1 << INDEX_BITS;
/// The rank of a hash whose remaining bits are all zero.
const TOP_RANK: usize = (u64::BITS - INDEX_BITS) as usize + 1;

/// How many registers have each rank that six bits can hold.
pub(super) type Histogram = [usize; 64];

/// The registers, a byte each. No rank is above 63.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Registers(pub(super) Vec<u8>);

impl Default for Registers {
    fn default() -> Self {
        Self(vec![0; COUNT])
    }
}

impl Registers {
    /// The rank in each register.
    pub fn ranks(&self) -> &[u8] {
        &self.0
    }

    /// About how many distinct elements the registers have seen.
    pub fn estimate(&self) -> u64 {
        // Neighbours often have the same rank, and would wait for each other at one counter.
        let mut lanes = [[0; 64]; 4];
        for ranks in self.0.as_chunks::<4>().0 {
            lanes.iter_mut().zip(ranks).for_each(|(lane, &rank)| lane[usize::from(rank & 63)] += 1);
        }
        estimate(&std::array::from_fn(|rank| lanes.iter().map(|lane| lane[rank]).sum()))
    }
}

/// The register of an element, and its rank.
pub(super) fn locate(element: &[u8]) -> (usize, u8) {
    let hash = crate::murmur::hash_64a(element, 0xadc8_3b19);
    let zeros = (hash >> INDEX_BITS).trailing_zeros().min(u64::BITS - INDEX_BITS);
    (hash as usize % COUNT, zeros as u8 + 1)
}

/// The improved raw estimator of Otmar Ertl, "New cardinality estimation algorithms for
/// HyperLogLog sketches" (2017). It stops at 2⁶³.
pub(super) fn estimate(histogram: &Histogram) -> u64 {
    let m = COUNT as f64;
    let saturated = m * tau(1.0 - histogram[TOP_RANK] as f64 / m);
    let middle = histogram[1..TOP_RANK].iter().rfold(saturated, |z, &n| (z + n as f64) / 2.0);
    let z = middle + m * sigma(histogram[0] as f64 / m);
    ((std::f64::consts::LOG2_E / 2.0 * m * m / z).round() as u64).min(1 << 63)
}

/// The correction for a share `x` of registers that are still zero.
fn sigma(x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let mut power = x;
    let mut weight = 0.5;
    converge(x, || {
        (power, weight) = (power * power, weight * 2.0);
        power * weight
    })
}

/// The correction for a share `1 - x` of registers that have the top rank.
fn tau(x: f64) -> f64 {
    if x == 0.0 {
        return 0.0;
    }
    let mut root = x;
    let mut weight = 1.0;
    let sum = converge(1.0 - x, || {
        (root, weight) = (root.sqrt(), weight / 2.0);
        -(1.0 - root).powi(2) * weight
    });
    sum / 3.0
}

/// Adds terms to `sum` until one makes no difference.
fn converge(mut sum: f64, mut term: impl FnMut() -> f64) -> f64 {
    loop {
        let before = sum;
        sum += term();
        if sum == before {
            return sum;
        }
    }
}
