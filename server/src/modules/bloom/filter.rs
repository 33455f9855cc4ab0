//! A scalable Bloom filter (Almeida and others, 2007), with RedisBloom's hashes and layout.
//!
//! When a layer is full, a bigger one with half its error rate follows. The rates add up to less
//! than twice the first, which is therefore half of what was asked for.

use object::defrag::Mover;
use object::extension::{self, Body, Damage, Fields, Image};
use object::murmur;

use crate::modules::cells::Cells;
use crate::modules::sketch::{CONTRADICTS, Header, Room};

/// The square of ln 2, to as many digits as RedisBloom has. They decide the size of a layer.
const LN_2_SQUARED: f64 = 0.480_453_013_918_201;
/// More than the smallest error rate needs.
const MAX_HASHES: u64 = 2048;

bitflags::bitflags! {
    #[derive(Clone, Copy, Default)]
    struct Options: u32 {
        /// The layers' sizes are not rounded up to powers of two.
        const EXACT_SIZE = 1;
        /// Otherwise the hashes have 32 bits, as in filters from before RedisBloom 2.2.
        const WIDE_HASHES = 4;
        const FIXED = 8;
    }
}

/// What a new filter is to be.
#[derive(Clone, Copy)]
pub struct Plan {
    pub error_rate: f64,
    pub capacity: u64,
    pub expansion: u32,
    pub is_fixed: bool,
}

#[derive(Clone, Default)]
pub struct Filter {
    items: u64,
    options: Options,
    expansion: u32,
    /// At least one. Items go into the last.
    layers: Vec<Layer>,
}

#[derive(Clone, Default)]
pub struct Layer {
    pub capacity: u64,
    pub items: u64,
    pub error_rate: f64,
    bits_per_item: f64,
    pub hashes: u64,
    pub bits: u64,
    /// If it is not 0, two to this power is the number of bits that are used.
    power: u64,
    pub cells: Cells,
}

/// Why an item is not added.
pub enum Refusal {
    Full,
    CannotGrow,
}

/// An item's two hashes. Its bits are at the first plus the multiples of the second.
#[derive(Clone, Copy)]
struct Probe(u64, u64);

impl Layer {
    fn new(capacity: u64, error_rate: f64, room: &mut Room) -> Option<Self> {
        let bits_per_item = -(error_rate.ln() / LN_2_SQUARED);
        let bits =
            ((capacity as f64 * bits_per_item) as u64).max(1).checked_next_multiple_of(64)?;
        let hashes = (std::f64::consts::LN_2 * bits_per_item).ceil() as u64;
        let cells = room.cells(&[bits / 8])?;
        Some(Self { capacity, items: 0, error_rate, bits_per_item, hashes, bits, power: 0, cells })
    }

    /// The byte and the mask of each of an item's bits.
    #[inline]
    fn places(&self, Probe(first, step): Probe) -> impl Iterator<Item = (usize, u8)> + use<> {
        let bits = if self.power == 0 { self.bits } else { 1 << self.power };
        let places =
            (0..self.hashes).map(move |nth| first.wrapping_add(nth.wrapping_mul(step)) % bits);
        places.map(|bit| ((bit / 8) as usize, 1 << (bit % 8)))
    }

    #[inline]
    fn has(&self, probe: Probe) -> bool {
        let cells = self.cells.open();
        self.places(probe).all(|(byte, mask)| cells[byte] & mask != 0)
    }

    /// Returns whether the item is new. It takes no branch on a bit, so the cache misses overlap.
    #[inline]
    fn add(&mut self, probe: Probe) -> bool {
        let places = self.places(probe);
        let mut cells = self.cells.open();
        let missing = places.fold(0, |missing, (byte, mask)| {
            let old = cells[byte];
            cells.set(byte, old | mask);
            missing | (!old & mask)
        });
        self.items += u64::from(missing != 0);
        missing != 0
    }

    fn is_sound(&self) -> bool {
        let room = self.cells.len() as u64 * 8;
        self.capacity > 0
            && (self.error_rate > 0.0 && self.error_rate < 1.0)
            && (1..=MAX_HASHES).contains(&self.hashes)
            && (1..=room).contains(&self.bits)
            && (self.power < 64 && 1 << self.power <= room)
    }
}

impl Filter {
    pub fn new(plan: Plan, mut room: Room) -> Option<Self> {
        let mut options = Options::EXACT_SIZE | Options::WIDE_HASHES;
        options.set(Options::FIXED, plan.is_fixed);
        let error_rate = if plan.is_fixed { plan.error_rate } else { plan.error_rate / 2.0 };
        let layers = vec![Layer::new(plan.capacity, error_rate, &mut room)?];
        Some(Self { items: 0, options, expansion: plan.expansion, layers })
    }

    pub fn items(&self) -> u64 {
        self.items
    }

    /// By how many times it grows, if it does.
    pub fn expansion(&self) -> Option<u32> {
        (!self.options.contains(Options::FIXED)).then_some(self.expansion)
    }

    pub fn hash_bits(&self) -> u32 {
        if self.options.contains(Options::WIDE_HASHES) { 64 } else { 32 }
    }

    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    pub fn arrays(&self) -> impl Iterator<Item = &Cells> {
        self.layers.iter().map(|layer| &layer.cells)
    }

    #[inline]
    fn probe(&self, item: &[u8]) -> Probe {
        if self.options.contains(Options::WIDE_HASHES) {
            let first = murmur::hash_64a(item, 0xc6a4_a793_5bd1_e995);
            Probe(first, murmur::hash_64a(item, first))
        } else {
            let first = murmur::hash_32(item, 0x9747_b28c);
            Probe(first.into(), murmur::hash_32(item, first).into())
        }
    }

    #[inline]
    pub fn has(&self, item: &[u8]) -> bool {
        let probe = self.probe(item);
        self.layers.iter().rev().any(|layer| layer.has(probe))
    }

    /// Returns whether the item is new.
    #[inline]
    pub fn add(&mut self, item: &[u8], room: &mut Room) -> Result<bool, Refusal> {
        let (probe, expansion) = (self.probe(item), self.expansion());
        let (last, older) = self.layers.split_last_mut().expect("a filter has a layer");
        if older.iter().rev().any(|layer| layer.has(probe)) {
            return Ok(false);
        }
        let is_new = if last.items < last.capacity {
            last.add(probe)
        } else if last.has(probe) {
            false
        } else {
            let capacity = last.capacity.checked_mul(expansion.ok_or(Refusal::Full)?.into());
            let next = capacity.filter(|&capacity| capacity > 0);
            let next = next.and_then(|capacity| Layer::new(capacity, last.error_rate / 2.0, room));
            self.layers.push_mut(next.ok_or(Refusal::CannotGrow)?).add(probe)
        };
        self.items = self.items.saturating_add(is_new.into());
        Ok(is_new)
    }

    /// The first chunk of `BF.SCANDUMP`: all but the bits.
    pub fn header(&self) -> Vec<u8> {
        let count = self.layers.len() as u64;
        let own = [
            (self.items, 8),
            (count, 4),
            (self.options.bits().into(), 4),
            (self.expansion.into(), 4),
        ];
        Header::write(own.into_iter().chain(self.layers.iter().flat_map(|layer| {
            [
                (layer.cells.len() as u64, 8),
                (layer.bits, 8),
                (layer.items, 8),
                (layer.error_rate.to_bits(), 8),
                (layer.bits_per_item.to_bits(), 8),
                (layer.hashes, 4),
                (layer.capacity, 8),
                (layer.power, 1),
            ]
        })))
    }

    /// The filter with that header, and no bit set.
    pub fn from_header(bytes: &[u8], mut room: Room) -> Option<Self> {
        let mut header = Header(bytes);
        let (items, count) = (header.number(8)?, header.number(4)?);
        let mut filter = Self::without_layers(items, header.number(4)?, header.number(4)?)?;
        for _ in 0..count {
            filter.layers.push(Layer {
                cells: room.cells(&[header.number(8)?])?,
                bits: header.number(8)?,
                items: header.number(8)?,
                error_rate: f64::from_bits(header.number(8)?),
                bits_per_item: f64::from_bits(header.number(8)?),
                hashes: header.number(4)?,
                capacity: header.number(8)?,
                power: header.number(1)?,
            });
        }
        (header.0.is_empty() && filter.is_sound()).then_some(filter)
    }

    fn without_layers(items: u64, options: u64, expansion: u64) -> Option<Self> {
        let options = Options::from_bits(options.try_into().ok()?)?;
        Some(Self { items, options, expansion: expansion.try_into().ok()?, layers: Vec::new() })
    }

    fn is_sound(&self) -> bool {
        !self.layers.is_empty() && self.layers.iter().all(Layer::is_sound)
    }
}

impl Body for Filter {
    const NAME: &str = "MBbloom--";
    const VERSION: u16 = 4;

    fn load(fields: &mut dyn Fields, _: u16) -> Result<Self, Damage> {
        let (items, count) = (fields.unsigned()?, fields.unsigned()?);
        let filter = Self::without_layers(items, fields.unsigned()?, fields.unsigned()?);
        let mut filter = filter.ok_or(CONTRADICTS)?;
        for _ in 0..count {
            filter.layers.push(Layer {
                capacity: fields.unsigned()?,
                error_rate: fields.double()?,
                hashes: fields.unsigned()?,
                bits_per_item: fields.double()?,
                bits: fields.unsigned()?,
                power: fields.unsigned()?,
                cells: fields.string()?.into(),
                items: fields.unsigned()?,
            });
        }
        filter.layers.shrink_to_fit();
        CONTRADICTS.unless(filter.is_sound()).map(|()| filter)
    }

    fn save(&self, image: &mut Image) {
        let count = self.layers.len() as u64;
        for number in [self.items, count, self.options.bits().into(), self.expansion.into()] {
            image.unsigned(number);
        }
        for layer in &self.layers {
            image.unsigned(layer.capacity);
            image.double(layer.error_rate);
            image.unsigned(layer.hashes);
            image.double(layer.bits_per_item);
            image.unsigned(layer.bits);
            image.unsigned(layer.power);
            layer.cells.save(image);
            image.unsigned(layer.items);
        }
    }

    /// A filter that cannot grow has an expansion too, which `NONSCALING` does not propagate.
    fn digest(&self, image: &mut Image) {
        [self.items, self.expansion().unwrap_or(0).into()]
            .into_iter()
            .for_each(|it| image.unsigned(it));
        for layer in &self.layers {
            [layer.capacity, layer.items, layer.hashes]
                .into_iter()
                .for_each(|it| image.unsigned(it));
            layer.cells.save(image);
        }
    }

    fn prefetch(&self, item: &[u8]) {
        /// A smaller layer is likely to be in the cache, and the earlier ones are smaller still.
        const BIG_BITS: u64 = 8 << 18;
        /// The processor loads only so many lines at a time.
        const MOST_LINES: usize = 10;
        if let Some(last) = self.layers.last().filter(|layer| layer.bits >= BIG_BITS) {
            let cells = last.cells.open();
            last.places(self.probe(item))
                .take(MOST_LINES)
                .for_each(|(byte, _)| extension::prefetch(&cells[byte]));
        }
    }

    fn memory(&self) -> usize {
        self.layers.capacity() * size_of::<Layer>()
            + self.arrays().map(Cells::memory).sum::<usize>()
    }

    fn defragment(&mut self, _: usize, mover: &mut Mover<'_>) -> Option<usize> {
        mover.vec(&mut self.layers);
        self.layers.iter_mut().for_each(|layer| layer.cells.defragment(mover));
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn false_positives_keep_to_the_rate_that_was_asked_for() {
        const TRIES: u64 = 200_000;
        // A filter that is just full, and one that has grown to fifteen times its capacity.
        for (is_fixed, capacity, items) in [(true, 20_000, 20_000), (false, 2000, 30_000)] {
            for error_rate in [0.1, 0.01, 0.001] {
                let plan = Plan { error_rate, capacity, expansion: 2, is_fixed };
                let mut room = Room(1 << 20);
                let mut filter = Filter::new(plan, room).unwrap();
                for item in (0..items).map(|number| format!("in:{number}")) {
                    assert!(filter.add(item.as_bytes(), &mut room).is_ok());
                    assert!(filter.has(item.as_bytes()));
                }
                let hits =
                    (0..TRIES).filter(|it| filter.has(format!("out:{it}").as_bytes())).count();
                let expected = error_rate * TRIES as f64;
                // Three standard deviations of the count, and the rounding of the number of hashes.
                let most = 1.03 * expected + 3.0 * expected.sqrt();
                assert!((expected / 2.0..most).contains(&(hits as f64)), "{error_rate}: {hits}");
            }
        }
    }
}
