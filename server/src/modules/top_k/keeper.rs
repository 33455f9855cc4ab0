//! HeavyKeeper (Gong and others, 2018), with RedisBloom's hashes and layout.
//!
//! An item has one bucket in each row, which counts for one fingerprint. Any other item wears that
//! count down, the less likely the higher it is, and takes the bucket at zero. A heap has the items
//! with the highest counts.

use fastrand::Rng;
use object::defrag::Mover;
use object::extension::{Body, Damage, Fields, Image};
use object::{allocation_size, murmur};

use crate::modules::cells::Cells;
use crate::modules::sketch::{CONTRADICTS, Header, Room};

/// A fingerprint and a count.
const BUCKET_BYTES: u64 = 8;
/// A stored leader: a fingerprint, the item's length, a pointer, a count, and padding.
const LEADER_BYTES: usize = 24;
const FINGERPRINT_SEED: u32 = 1919;

#[derive(Clone, Copy, Default)]
pub struct Shape {
    pub k: u64,
    pub width: u64,
    pub depth: u64,
    /// A count is worn down with the chance of this to the power of the count.
    pub decay: f64,
}

#[derive(Clone, Default)]
pub struct Keeper {
    shape: Shape,
    /// Row by row.
    buckets: Cells,
    /// `k` places, as a heap with the least count first.
    leaders: Vec<Leader>,
    /// The sum of the lengths of their items.
    item_bytes: usize,
    /// The state of the dice. It is part of the value, so that replicas and replays throw the same.
    /// A file has it in the place of the first leader's pointer, which no loader uses.
    luck: u64,
}

#[derive(Clone, Default)]
struct Leader {
    fingerprint: u32,
    count: u32,
    item: Option<Box<[u8]>>,
}

impl Leader {
    fn len(&self) -> usize {
        self.item.as_ref().map_or(0, |item| item.len())
    }
}

impl Keeper {
    pub fn new(shape: Shape, mut room: Room) -> Option<Self> {
        room.take(&[shape.k, size_of::<Leader>() as u64])?;
        let buckets = room.cells(&[shape.width, shape.depth, BUCKET_BYTES])?;
        let leaders = vec![Leader::default(); shape.k as usize];
        Some(Self { shape, buckets, leaders, item_bytes: 0, luck: 0 })
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The index of the fingerprint in each of an item's buckets. Its count comes next.
    fn places<'a>(&self, item: &'a [u8]) -> impl Iterator<Item = usize> + use<'a> {
        let Shape { width, depth, .. } = self.shape;
        let column = move |row| u64::from(murmur::hash_32(item, row as u32)) % width;
        (0..depth).map(move |row| 2 * (row * width + column(row)) as usize)
    }

    fn find(&self, item: &[u8], fingerprint: u32) -> Option<usize> {
        let is_it = |it: &Leader| it.fingerprint == fingerprint && it.item.as_deref() == Some(item);
        self.leaders.iter().rposition(is_it)
    }

    /// Whether the item is among the top k.
    pub fn has(&self, item: &[u8]) -> bool {
        self.find(item, murmur::hash_32(item, FINGERPRINT_SEED)).is_some()
    }

    pub fn count(&self, item: &[u8]) -> u32 {
        let fingerprint = murmur::hash_32(item, FINGERPRINT_SEED);
        let least = self.find(item, fingerprint).map_or(0, |_| self.leaders[0].count);
        let buckets = self.buckets.open();
        let own = self.places(item).filter(|&place| buckets.counter(place) == fingerprint);
        own.map(|place| buckets.counter(place + 1)).filter(|&it| it >= least).max().unwrap_or(0)
    }

    /// The top items with their counts, the highest first.
    pub fn list(&self) -> Vec<(&[u8], u32)> {
        let counted = self.leaders.iter().filter(|leader| leader.count > 0);
        let mut list =
            Vec::from_iter(counted.filter_map(|it| Some((it.item.as_deref()?, it.count))));
        list.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        list
    }

    /// Returns the item that has lost its place among the top k, if any has.
    pub fn add(&mut self, item: &[u8], increment: u32) -> Option<Box<[u8]>> {
        let fingerprint = murmur::hash_32(item, FINGERPRINT_SEED);
        let count = self.count_in_buckets(item, fingerprint, increment);
        if count < self.leaders[0].count {
            return None;
        }
        if let Some(place) = self.find(item, fingerprint) {
            self.leaders[place].count = count;
            self.sink(place);
            return None;
        }
        let new = Leader { fingerprint, count, item: Some(item.into()) };
        let old = std::mem::replace(&mut self.leaders[0], new);
        self.item_bytes = self.item_bytes + item.len() - old.len();
        self.sink(0);
        old.item
    }

    /// Returns the highest count of the buckets that are the item's afterwards.
    fn count_in_buckets(&mut self, item: &[u8], fingerprint: u32, increment: u32) -> u32 {
        let mut dice = Rng::with_seed(self.luck);
        let mut buckets = self.buckets.open();
        let mut highest = 0;
        for place in self.places(item) {
            let (mut count, mut left) = (buckets.counter(place + 1), increment);
            if buckets.counter(place) != fingerprint {
                let mut chance = self.shape.decay.powf(count.into());
                // The try that wears a count down to zero also counts for the new owner.
                while count > 0 && left > 0 && chance > 0.0 {
                    if dice.f64() < chance {
                        count -= 1;
                        chance = self.shape.decay.powf(count.into());
                    }
                    left -= u32::from(count > 0);
                }
                if count > 0 {
                    buckets.set_counter(place + 1, count);
                    continue;
                }
                buckets.set_counter(place, fingerprint);
            }
            count = count.saturating_add(left);
            buckets.set_counter(place + 1, count);
            highest = highest.max(count);
        }
        self.luck = dice.get_seed();
        highest
    }

    /// Moves a leader down the heap. Its first step passes an equal count too, which decides who of
    /// several equals is the next to go.
    fn sink(&mut self, start: usize) {
        let leaders = &mut self.leaders;
        let mut place = start;
        while let Some(child) =
            (2 * place + 1..leaders.len()).take(2).min_by_key(|&it| leaders[it].count)
        {
            let (own, lower) = (leaders[place].count, leaders[child].count);
            if lower > own || (lower == own && place != start) {
                break;
            }
            leaders.swap(place, child);
            place = child;
        }
    }
}

impl Body for Keeper {
    const NAME: &str = "TopK-TYPE";
    const VERSION: u16 = 0;

    fn load(fields: &mut dyn Fields, _: u16) -> Result<Self, Damage> {
        let (k, width, depth) = (fields.unsigned()?, fields.unsigned()?, fields.unsigned()?);
        let shape = Shape { k, width, depth, decay: fields.double()? };
        let (buckets, heap) = (fields.string()?, fields.string()?);
        let fits = |bytes: &[u8], factors: &[u64]| {
            !bytes.is_empty() && Room(usize::MAX).take(factors) == Some(bytes.len())
        };
        CONTRADICTS.unless(fits(&buckets, &[width, depth, BUCKET_BYTES]))?;
        CONTRADICTS.unless(fits(&heap, &[k, LEADER_BYTES as u64]))?;
        CONTRADICTS.unless(shape.decay > 0.0 && shape.decay <= 1.0)?;
        let number = |bytes, size| Header(bytes).number(size).ok_or(CONTRADICTS);
        let mut leaders = Vec::with_capacity(heap.len() / LEADER_BYTES);
        for stored in heap.chunks(LEADER_BYTES) {
            let (fingerprint, count) =
                (number(stored, 4)? as u32, number(&stored[16..], 4)? as u32);
            let mut item = fields.string()?;
            CONTRADICTS.unless(item.pop() == Some(0))?;
            let is_taken = !item.is_empty() || fingerprint != 0;
            leaders.push(Leader { fingerprint, count, item: is_taken.then(|| item.into()) });
        }
        let item_bytes = leaders.iter().map(Leader::len).sum();
        Ok(Self {
            shape,
            buckets: buckets.into(),
            leaders,
            item_bytes,
            luck: number(&heap[8..], 8)?,
        })
    }

    fn save(&self, image: &mut Image) {
        let Shape { k, width, depth, decay } = self.shape;
        [k, width, depth].into_iter().for_each(|number| image.unsigned(number));
        image.double(decay);
        self.buckets.save(image);
        let pointers = std::iter::once(self.luck).chain(std::iter::repeat(0));
        image.string(Header::write(self.leaders.iter().zip(pointers).flat_map(|(it, pointer)| {
            [(it.fingerprint.into(), 4), (it.len() as u64, 4), (pointer, 8), (it.count.into(), 8)]
        })));
        for leader in &self.leaders {
            image.string([leader.item.as_deref().unwrap_or_default(), b"\0"].concat());
        }
    }

    fn memory(&self) -> usize {
        self.buckets.memory() + allocation_size(size_of_val(&*self.leaders)) + self.item_bytes
    }

    fn allocations(&self) -> usize {
        self.leaders.len()
    }

    fn defragment(&mut self, from: usize, mover: &mut Mover<'_>) -> Option<usize> {
        if from == 0 {
            self.buckets.defragment(mover);
            mover.vec(&mut self.leaders);
        }
        for (place, leader) in self.leaders.iter_mut().enumerate().skip(from) {
            if place > from && mover.is_spent() {
                return Some(place);
            }
            mover.slice(leader.item.as_mut().unwrap_or(&mut Box::default()));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_frequent_items_stand_out_of_much_noise() {
        let shape = Shape { k: 5, width: 200, depth: 4, decay: 0.9 };
        let mut keeper = Keeper::new(shape, Room(1 << 20)).unwrap();
        let mut rng = Rng::with_seed(1);
        for _ in 0..50_000 {
            let item = if rng.u8(..10) == 0 { rng.u32(..5) } else { rng.u32(5..) };
            keeper.add(&item.to_le_bytes(), 1);
        }
        for item in (0..5_u32).map(u32::to_le_bytes) {
            assert!(keeper.has(&item) && (850..1150).contains(&keeper.count(&item)));
        }
    }
}
