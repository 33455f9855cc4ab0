//! A count-min sketch (Cormode and Muthukrishnan, 2005), with RedisBloom's hashes and layout.
//!
//! An item has one counter in each row. Other items can only add to those, so the least is the best
//! estimate.

use object::defrag::Mover;
use object::extension::{Body, Damage, Fields, Image};
use object::murmur;

use crate::modules::cells::Cells;
use crate::modules::sketch::{CONTRADICTS, Room};

const COUNTER_BYTES: u64 = 4;

#[derive(Clone, Default)]
pub struct Table {
    width: u64,
    depth: u64,
    /// The sum of all increments.
    total: u64,
    /// Row by row.
    counters: Cells,
}

impl Table {
    pub fn new(width: u64, depth: u64, mut room: Room) -> Option<Self> {
        let counters = room.cells(&[width, depth, COUNTER_BYTES]).filter(|it| it.len() > 0)?;
        Some(Self { width, depth, total: 0, counters })
    }

    /// The width and the depth.
    pub fn size(&self) -> (u64, u64) {
        (self.width, self.depth)
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    fn places(&self, item: &[u8]) -> impl Iterator<Item = usize> {
        let column = |row| u64::from(murmur::hash_32(item, row as u32)) % self.width;
        (0..self.depth).map(move |row| (row * self.width + column(row)) as usize)
    }

    pub fn count(&self, item: &[u8]) -> u32 {
        let counters = self.counters.open();
        self.places(item).map(|place| counters.counter(place)).min().unwrap_or_default()
    }

    /// Returns the item's new count. A counter stops at its highest value.
    pub fn add(&mut self, item: &[u8], increment: u64) -> u32 {
        self.total = self.total.wrapping_add(increment);
        let increment = u32::try_from(increment).unwrap_or(u32::MAX);
        let mut counters = self.counters.open();
        self.places(item).fold(u32::MAX, |least, place| {
            let count = counters.counter(place).saturating_add(increment);
            counters.set_counter(place, count);
            least.min(count)
        })
    }

    /// The weighted sum of tables of this one's size, unless a counter would leave its range.
    pub fn sum_of(&self, terms: &[(&Self, i64)]) -> Option<Self> {
        /// So many counters are summed at a time, which keeps the wide sums in the cache.
        const RUN: usize = 1024;
        let total = terms.iter().try_fold(0, |sum: i64, (table, weight)| {
            sum.checked_add(weight.checked_mul(table.total as i64)?)
        });
        let counters = Cells::zeroed(self.counters.len())?;
        let count = (self.width * self.depth) as usize;
        for start in (0..count).step_by(RUN) {
            let mut sums = [0_i64; RUN];
            let sums = &mut sums[..RUN.min(count - start)];
            for (table, weight) in terms {
                let own = table.counters.open();
                for (sum, place) in sums.iter_mut().zip(start..) {
                    *sum = sum.checked_add(weight.checked_mul(own.counter(place).into())?)?;
                }
            }
            let mut counters = counters.open();
            for (&sum, place) in sums.iter().zip(start..) {
                counters.set_counter(place, sum.try_into().ok()?);
            }
        }
        Some(Self { total: total?.try_into().ok()?, counters, ..*self })
    }
}

impl Body for Table {
    const NAME: &str = "CMSk-TYPE";
    const VERSION: u16 = 0;

    fn load(fields: &mut dyn Fields, _: u16) -> Result<Self, Damage> {
        let (width, depth, total) = (fields.unsigned()?, fields.unsigned()?, fields.unsigned()?);
        let bytes = fields.string()?;
        let size = Room(usize::MAX).take(&[width, depth, COUNTER_BYTES]);
        CONTRADICTS.unless(size == Some(bytes.len()) && !bytes.is_empty())?;
        Ok(Self { width, depth, total, counters: bytes.into() })
    }

    fn save(&self, image: &mut Image) {
        [self.width, self.depth, self.total].into_iter().for_each(|it| image.unsigned(it));
        self.counters.save(image);
    }

    fn memory(&self) -> usize {
        self.counters.memory()
    }

    fn defragment(&mut self, _: usize, mover: &mut Mover<'_>) -> Option<usize> {
        self.counters.defragment(mover);
        None
    }
}
