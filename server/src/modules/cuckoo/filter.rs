//! A cuckoo filter (Fan and others, 2014), with RedisBloom's hashes and layout.
//!
//! An item is a fingerprint of one byte in either of two buckets. Each bucket follows from the other
//! and the fingerprint, so items can be moved to make room. When that fails, another layer is added.

use std::ops::Range;

use object::defrag::Mover;
use object::extension::{Body, Damage, Fields, Image};
use object::murmur;

use crate::modules::cells::Cells;
use crate::modules::sketch::{CONTRADICTS, Header, Room};

const FREE: u8 = 0;
/// RedisBloom counts the layers in 16 bits.
const MAX_LAYERS: usize = u16::MAX as usize;

/// What a filter is besides its items.
#[derive(Clone, Copy, Default)]
pub struct Shape {
    /// The number in the first layer: a power of two.
    pub buckets: u64,
    pub bucket_size: u16,
    pub max_iterations: u16,
    /// By how many times a layer is bigger than the one before. With 0 there is only one.
    pub expansion: u16,
}

#[derive(Clone, Default)]
pub struct Filter {
    pub shape: Shape,
    pub items: u64,
    /// Since the last compaction.
    pub deletions: u64,
    /// At least one, each with a power of two of buckets, and no fewer than the one before.
    layers: Vec<Cells>,
}

/// Why an item is not added.
pub enum Refusal {
    Full,
    CannotGrow,
}

/// A fingerprint, and a number whose low bits are one of its buckets.
#[derive(Clone, Copy)]
struct Probe {
    print: u8,
    hash: u64,
}

impl Probe {
    #[inline]
    fn of(item: &[u8]) -> Self {
        let hash = murmur::hash_64a(item, 0);
        Self { print: (hash % 255 + 1) as u8, hash }
    }

    /// The same in its other bucket.
    #[inline]
    fn other(self) -> Self {
        Self { hash: self.hash ^ (u64::from(self.print) * 0x5bd1_e995), ..self }
    }
}

impl Shape {
    /// Where the bucket of `probe` is in `layer`.
    #[inline]
    fn bucket(self, layer: &[u8], probe: Probe) -> Range<usize> {
        let size = usize::from(self.bucket_size);
        let start = (probe.hash as usize & (layer.len() / size - 1)) * size;
        start..start + size
    }

    /// The slots of both buckets.
    #[inline]
    fn slots(self, layer: &[u8], probe: Probe) -> impl Iterator<Item = usize> + use<> {
        self.bucket(layer, probe).chain(self.bucket(layer, probe.other()))
    }

    /// Replaces the first `old` in those slots, and returns whether there was one.
    #[inline]
    fn replace(self, layer: &Cells, probe: Probe, old: u8, new: u8) -> bool {
        let mut layer = layer.open();
        let slot = self.slots(&layer, probe).find(|&slot| layer[slot] == old);
        slot.map(|slot| layer.set(slot, new)).is_some()
    }

    /// The bytes of the layer with this index.
    fn layer_size(self, index: usize) -> Option<u64> {
        let growth = u64::from(self.expansion).checked_pow(index.try_into().ok()?)?;
        let buckets = self.buckets.checked_mul(growth).filter(|it| it.is_power_of_two())?;
        buckets.checked_mul(self.bucket_size.into()).filter(|_| index < MAX_LAYERS)
    }

    fn read(mut next: impl FnMut() -> Option<u64>, buckets: u64) -> Option<Self> {
        let mut short = || u16::try_from(next()?).ok();
        let (bucket_size, max_iterations, expansion) = (short()?, short()?, short()?);
        let shape = Self { buckets, bucket_size, max_iterations, expansion };
        (1..=255).contains(&bucket_size).then_some(shape)
    }
}

impl Filter {
    pub fn new(shape: Shape, mut room: Room) -> Option<Self> {
        let mut filter = Self { shape, ..Self::default() };
        filter.grow(&mut room).map(|()| filter)
    }

    pub fn layers(&self) -> &[Cells] {
        &self.layers
    }

    fn grow(&mut self, room: &mut Room) -> Option<()> {
        self.layers.reserve_exact(1);
        self.layers.push(room.cells(&[self.shape.layer_size(self.layers.len())?])?);
        Some(())
    }

    /// The number of slots with the item's fingerprint. If its two buckets are one, that counts twice.
    pub fn count(&self, item: &[u8]) -> usize {
        let probe = Probe::of(item);
        let count = |layer: &[u8]| {
            self.shape.slots(layer, probe).filter(|&slot| layer[slot] == probe.print).count()
        };
        self.layers.iter().map(|layer| count(&layer.open())).sum()
    }

    pub fn add(&mut self, item: &[u8], room: &mut Room) -> Result<(), Refusal> {
        let (probe, shape) = (Probe::of(item), self.shape);
        let place = |layer| shape.replace(layer, probe, FREE, probe.print);
        if !self.layers.iter().rev().any(place) && !self.push_aside(probe) {
            if shape.expansion == 0 {
                return Err(Refusal::Full);
            }
            self.grow(room).ok_or(Refusal::CannotGrow)?;
            shape.replace(&self.layers[self.layers.len() - 1], probe, FREE, probe.print);
        }
        self.items = self.items.saturating_add(1);
        Ok(())
    }

    /// Takes a slot in the last layer, whose item takes one in its other bucket, and so on until one
    /// finds a free slot. If none does, all is put back.
    fn push_aside(&mut self, mut homeless: Probe) -> bool {
        let mut layer = self.layers[self.layers.len() - 1].open();
        let mut taken = Vec::new();
        for turn in 0..self.shape.max_iterations {
            let slot = self.shape.bucket(&layer, homeless).start
                + usize::from(turn % self.shape.bucket_size);
            let print = layer[slot];
            layer.set(slot, homeless.print);
            taken.push((slot, print));
            homeless = Probe { print, ..homeless }.other();
            if let Some(free) = self.shape.bucket(&layer, homeless).find(|&it| layer[it] == FREE) {
                layer.set(free, print);
                return true;
            }
        }
        taken.into_iter().rev().for_each(|(slot, print)| layer.set(slot, print));
        false
    }

    /// Returns whether it has found the item.
    pub fn remove(&mut self, item: &[u8]) -> bool {
        let (probe, shape) = (Probe::of(item), self.shape);
        if !self.layers.iter().rev().any(|layer| shape.replace(layer, probe, probe.print, FREE)) {
            return false;
        }
        self.items = self.items.saturating_sub(1);
        self.deletions = self.deletions.saturating_add(1);
        if self.layers.len() > 1 && self.deletions as f64 > self.items as f64 * 0.1 {
            self.compact(Reach::UntilStuck);
        }
        true
    }

    /// Moves items to the earliest layers that have room, and drops the last ones if they get empty.
    pub fn compact(&mut self, reach: Reach) {
        let shape = self.shape;
        for index in (1..self.layers.len()).rev() {
            let mut layer = self.layers[index].open();
            let mut is_empty = true;
            let mut next = 0;
            while let Some(gap) = layer[next..].iter().position(|&print| print != FREE) {
                let slot = next + gap;
                next = slot + 1;
                let hash = (slot / usize::from(shape.bucket_size)) as u64;
                let probe = Probe { print: layer[slot], hash };
                if self.layers[..index].iter().any(|it| shape.replace(it, probe, FREE, probe.print))
                {
                    layer.set(slot, FREE);
                } else {
                    is_empty = false;
                }
            }
            drop(layer);
            if is_empty && index == self.layers.len() - 1 {
                self.layers.pop();
            } else if !is_empty && reach == Reach::UntilStuck {
                break;
            }
        }
        self.deletions = 0;
    }

    /// The first chunk of `CF.SCANDUMP`: all but the buckets.
    pub fn header(&self) -> Vec<u8> {
        let Shape { buckets, bucket_size, max_iterations, expansion } = self.shape;
        let long =
            [self.items, buckets, self.deletions, self.layers.len() as u64].map(|it| (it, 8));
        let short = [bucket_size, max_iterations, expansion].map(|it| (it.into(), 2));
        Header::write(long.into_iter().chain(short))
    }

    /// The filter with that header, and free slots.
    pub fn from_header(bytes: &[u8], mut room: Room) -> Option<Self> {
        let mut header = Header(bytes);
        let (items, buckets) = (header.number(8)?, header.number(8)?);
        let (deletions, layers) = (header.number(8)?, header.number(8)?);
        let shape = Shape::read(|| header.number(2), buckets)?;
        let mut filter = Self { shape, items, deletions, layers: Vec::new() };
        (0..layers).try_for_each(|_| filter.grow(&mut room))?;
        (layers > 0 && header.0.is_empty()).then_some(filter)
    }
}

/// How far a compaction goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// To the last layer that does not get empty.
    UntilStuck,
    AllLayers,
}

impl Body for Filter {
    const NAME: &str = "MBbloomCF";
    const VERSION: u16 = 4;

    fn load(fields: &mut dyn Fields, _: u16) -> Result<Self, Damage> {
        let (count, buckets) = (fields.unsigned()?, fields.unsigned()?);
        let (items, deletions) = (fields.unsigned()?, fields.unsigned()?);
        let shape = Shape::read(|| fields.unsigned().ok(), buckets).ok_or(CONTRADICTS)?;
        let mut layers = Vec::new();
        for _ in 0..count {
            let (buckets, bytes) = (fields.unsigned()?, fields.string()?);
            let sizes =
                [shape.layer_size(layers.len()), buckets.checked_mul(shape.bucket_size.into())];
            CONTRADICTS.unless(sizes == [Some(bytes.len() as u64); 2])?;
            layers.push(bytes.into());
        }
        CONTRADICTS.unless(count > 0).map(|()| Self { shape, items, deletions, layers })
    }

    fn save(&self, image: &mut Image) {
        let Shape { buckets, bucket_size, max_iterations, expansion } = self.shape;
        let long = [self.layers.len() as u64, buckets, self.items, self.deletions];
        let short = [bucket_size, max_iterations, expansion].map(u64::from);
        long.into_iter().chain(short).for_each(|number| image.unsigned(number));
        for layer in &self.layers {
            image.unsigned(layer.len() as u64 / u64::from(bucket_size));
            layer.save(image);
        }
    }

    fn memory(&self) -> usize {
        self.layers.capacity() * size_of::<Cells>()
            + self.layers.iter().map(Cells::memory).sum::<usize>()
    }

    fn allocations(&self) -> usize {
        self.layers.len()
    }

    fn defragment(&mut self, _: usize, mover: &mut Mover<'_>) -> Option<usize> {
        mover.vec(&mut self.layers);
        self.layers.iter_mut().for_each(|layer| layer.defragment(mover));
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_item_is_lost_by_growth_deletion_or_compaction() {
        for seed in 0..40 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (bucket_size, expansion) = (rng.u16(1..5), rng.u16(..3));
            let shape = Shape { buckets: 16, bucket_size, max_iterations: 10, expansion };
            let mut room = Room(1 << 20);
            let mut filter = Filter::new(shape, room).unwrap();
            let mut items = Vec::new();
            for _ in 0..600 {
                let item = rng.u32(..).to_le_bytes();
                if rng.u8(..3) == 0 && !items.is_empty() {
                    let item: [u8; 4] = items.swap_remove(rng.usize(..items.len()));
                    assert!(filter.remove(&item));
                } else if filter.add(&item, &mut room).is_ok() {
                    items.push(item);
                }
            }
            filter.compact(Reach::AllLayers);
            assert_eq!(filter.items, items.len() as u64);
            assert!(items.iter().all(|item| filter.count(item) > 0), "seed {seed}");
        }
    }
}
