//! A merging t-digest (Dunning and Ertl, 2019), with RedisBloom's parameters and layout.
//!
//! Observations wait in a buffer. When that is full, or an estimate is wanted, they are sorted in
//! among the centroids, and neighbours are merged: the nearer to the middle, the more of them.

use std::sync::{Mutex, MutexGuard};

use object::allocation_size;
use object::defrag::Mover;
use object::extension::{Body, Damage, Fields, Image};

use super::order;
use crate::modules::cells::lock;
use crate::modules::sketch::CONTRADICTS;

/// The most observations, as in RedisBloom. Beyond 2⁵³ their count is rounded.
const MAX_WEIGHT: f64 = i64::MAX as f64;

/// Some observations, by their mean and their number.
#[derive(Clone, Copy)]
pub struct Centroid {
    pub mean: f64,
    pub weight: f64,
}

/// The value of a key. As in Redis, a read merges the buffer, and that counts as no change.
#[derive(Default)]
pub struct Stored(Mutex<Digest>);

#[derive(Clone, Default)]
pub struct Digest {
    pub compression: u64,
    pub min: f64,
    pub max: f64,
    /// The merged ones in their order, and then the buffer.
    pub centroids: Vec<Centroid>,
    pub merged: usize,
    pub merged_weight: f64,
    pub buffered_weight: f64,
    /// How often the buffer has been merged.
    pub merges: u64,
}

/// It would have more observations than it can count.
pub struct Overflow;

impl Digest {
    pub fn new(compression: u64) -> Self {
        Self { compression, min: f64::MAX, max: -f64::MAX, ..Self::default() }
    }

    /// The most centroids that a digest of this compression holds, if that can be counted.
    pub fn capacity_for(compression: u64) -> Option<u64> {
        compression.checked_mul(6)?.checked_add(10)
    }

    pub fn capacity(&self) -> u64 {
        Self::capacity_for(self.compression).unwrap_or(u64::MAX)
    }

    /// The number of observations.
    pub fn weight(&self) -> f64 {
        self.merged_weight + self.buffered_weight
    }

    /// Fails unless there is room for `weight` more observations.
    pub fn check_room(&self, weight: f64) -> Result<(), Overflow> {
        if weight > MAX_WEIGHT - self.weight() { Err(Overflow) } else { Ok(()) }
    }

    pub fn add(&mut self, centroid: Centroid) {
        if self.centroids.len() as u64 >= self.capacity() - 1 {
            self.merge_buffer();
        }
        if centroid.mean < self.min {
            self.min = centroid.mean;
        }
        if centroid.mean > self.max {
            self.max = centroid.mean;
        }
        self.buffered_weight += centroid.weight;
        self.centroids.push(centroid);
    }

    /// Adds the centroids of a digest whose buffer is merged.
    pub fn absorb(&mut self, other: &Self) -> Result<(), Overflow> {
        self.check_room(other.weight())?;
        self.merge_buffer();
        other.centroids.iter().for_each(|&centroid| self.add(centroid));
        Ok(())
    }

    pub fn merge_buffer(&mut self) {
        if self.merged == self.centroids.len() {
            return;
        }
        order::sort(&mut self.centroids);
        let total = self.weight();
        let scale = self.compression as f64 / (2.0 * std::f64::consts::PI * total * total.ln());
        // The weight of the centroids before the one that is being filled.
        let mut before = 0.0;
        self.centroids.dedup_by(|next, open| {
            let weight = open.weight + next.weight;
            let allows = |share: f64| weight * scale <= share * (1.0 - share);
            let joins = allows(before / total) && allows((before + weight) / total);
            if joins {
                let mean = open.mean + (next.mean - open.mean) * next.weight / weight;
                // The difference of two huge means may overflow.
                *open = Centroid { mean: if mean.is_finite() { mean } else { open.mean }, weight };
            } else {
                before += open.weight;
            }
            joins
        });
        (self.merged, self.merged_weight, self.buffered_weight) =
            (self.centroids.len(), total, 0.0);
        self.merges = self.merges.saturating_add(1);
    }
}

impl Stored {
    pub fn open(&self) -> MutexGuard<'_, Digest> {
        lock(&self.0)
    }

    /// Opens it for estimates.
    pub fn merged(&self) -> MutexGuard<'_, Digest> {
        let mut digest = self.open();
        digest.merge_buffer();
        digest
    }
}

impl From<Digest> for Stored {
    fn from(digest: Digest) -> Self {
        Self(Mutex::new(digest))
    }
}

impl Clone for Stored {
    fn clone(&self) -> Self {
        self.open().clone().into()
    }
}

impl Body for Stored {
    const NAME: &str = "TDIS-TYPE";
    const VERSION: u16 = 0;

    fn load(fields: &mut dyn Fields, _: u16) -> Result<Self, Damage> {
        let (compression, min, max) = (fields.double()?, fields.double()?, fields.double()?);
        let (capacity, count, buffered) =
            (fields.unsigned()?, fields.unsigned()?, fields.unsigned()?);
        let (merges, _total, buffered_weight) =
            (fields.unsigned()?, fields.double()?, fields.double()?);
        let mut digest = Digest { min, max, merges, ..Digest::new(compression as u64) };
        CONTRADICTS.unless(
            compression >= 1.0 && Digest::capacity_for(digest.compression) == Some(capacity),
        )?;
        CONTRADICTS.unless(count <= capacity && buffered <= capacity)?;
        let centroids = &mut digest.centroids;
        for _ in 0..count {
            centroids.push(Centroid { mean: fields.double()?, weight: 0.0 });
        }
        for centroid in &mut *centroids {
            centroid.weight = fields.double()?;
        }
        // RedisBloom leaves a lone observation out of its file, but for the least value. If it
        // loads that file, it has a centroid without weight from then on.
        if count == 0 && buffered > 0 && buffered_weight >= 1.0 {
            centroids.push(Centroid { mean: min, weight: buffered_weight });
        }
        centroids.retain(|centroid| centroid.weight != 0.0);
        // Its means overflow among huge observations. Each such takes that of its neighbour.
        centroids.iter_mut().fold(min, |earlier, centroid| {
            if !centroid.mean.is_finite() {
                centroid.mean = if centroid.mean > 0.0 { max } else { earlier };
            }
            centroid.mean
        });
        digest.merged = digest.centroids.len();
        digest.merged_weight = digest.centroids.iter().fold(0.0, |sum, it| sum + it.weight);
        let is_sound =
            |it: &Centroid| it.mean.is_finite() && it.weight >= 1.0 && it.weight.fract() == 0.0;
        let is_sound = digest.centroids.iter().all(is_sound)
            && (min.is_finite() && max.is_finite() && (digest.merged == 0 || min <= max))
            && digest.merged_weight <= MAX_WEIGHT;
        Damage::new("the centroids of a t-digest do not fit together").unless(is_sound)?;
        Ok(digest.into())
    }

    /// A file has no place for the buffer, so it gets a copy in which that is merged.
    fn save(&self, image: &mut Image) {
        let mut digest = self.open().clone();
        digest.merge_buffer();
        [digest.compression as f64, digest.min, digest.max]
            .into_iter()
            .for_each(|it| image.double(it));
        for number in [digest.capacity(), digest.merged as u64, 0, digest.merges] {
            image.unsigned(number);
        }
        let means = digest.centroids.iter().map(|centroid| centroid.mean);
        let weights = digest.centroids.iter().map(|centroid| centroid.weight);
        [digest.merged_weight, 0.0]
            .into_iter()
            .chain(means)
            .chain(weights)
            .for_each(|it| image.double(it));
    }

    /// The centroids depend on when the buffer was merged, and so on the reads that a server has had.
    fn digest(&self, image: &mut Image) {
        let digest = self.open();
        image.unsigned(digest.compression);
        [digest.weight(), digest.min, digest.max].into_iter().for_each(|it| image.double(it));
    }

    fn memory(&self) -> usize {
        allocation_size(self.open().centroids.capacity() * size_of::<Centroid>())
    }

    fn defragment(&mut self, _: usize, mover: &mut Mover<'_>) -> Option<usize> {
        mover.vec(&mut self.open().centroids);
        None
    }
}
