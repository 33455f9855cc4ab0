//! Sorting centroids by their means.
//!
//! Where equal means have different weights, their order decides which are merged. RedisBloom's is
//! that of a quicksort with the middle element as the pivot and Lomuto's partition. It takes
//! quadratic time for many equal means, so it is used only where the order matters and there are few.

use super::digest::Centroid;

/// More than a digest of compression 200 holds.
const FEW: usize = 1250;

pub fn sort(centroids: &mut [Centroid]) {
    let unsorted = (centroids.len() <= FEW).then(|| centroids.to_vec());
    centroids.sort_by(|a, b| (a.mean + 0.0).total_cmp(&(b.mean + 0.0)));
    let matters = |[a, b]: &[Centroid; 2]| {
        a.mean == b.mean && (a.weight != b.weight || a.mean.to_bits() != b.mean.to_bits())
    };
    if let Some(unsorted) = unsorted.filter(|_| centroids.array_windows().any(matters)) {
        centroids.copy_from_slice(&unsorted);
        quicksort(centroids);
    }
}

fn quicksort(mut items: &mut [Centroid]) {
    while items.len() > 2 {
        let last = items.len() - 1;
        items.swap(last / 2, last);
        let mut lower = 0;
        for index in 0..last {
            if items[index].mean < items[last].mean {
                items.swap(lower, index);
                lower += 1;
            }
        }
        items.swap(lower, last);
        let (below, rest) = items.split_at_mut(lower);
        quicksort(below);
        items = &mut rest[1..];
    }
    if let [first, second] = items
        && first.mean > second.mean
    {
        std::mem::swap(first, second);
    }
}
