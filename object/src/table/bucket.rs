//! One cache line of the table: seven items, and a byte of each one's hash.

pub(super) const SLOTS: usize = 7;
/// The byte after the tags counts the items that found this bucket full and went on.
const PASSED: usize = SLOTS;
const EMPTY: u8 = 0;

#[derive(Clone)]
#[repr(C, align(64))]
pub(super) struct Bucket<T> {
    tags: [u8; SLOTS + 1],
    pub items: [Option<T>; SLOTS],
}

impl<T> Bucket<T> {
    pub fn new() -> Self {
        const { assert!(size_of::<Self>() == 64, "an item must be one thin pointer") };
        Self { tags: [EMPTY; SLOTS + 1], items: [const { None }; SLOTS] }
    }

    /// The slots whose tag is `tag`, and rarely another after the first.
    #[inline]
    pub fn matches(&self, tag: u8) -> impl Iterator<Item = usize> + use<T> {
        const ONES: u64 = u64::from_le_bytes([1, 1, 1, 1, 1, 1, 1, 0]);
        let difference = u64::from_le_bytes(self.tags) ^ (ONES * u64::from(tag));
        let mut zeros = difference.wrapping_sub(ONES) & !difference & (ONES << 7);
        std::iter::from_fn(move || {
            let slot = (zeros != 0).then(|| zeros.trailing_zeros() as usize / 8);
            zeros &= zeros.wrapping_sub(1);
            slot
        })
    }

    #[inline]
    pub fn vacancy(&self) -> Option<usize> {
        self.matches(EMPTY).next()
    }

    #[inline]
    pub fn put(&mut self, slot: usize, tag: u8, item: T) {
        self.tags[slot] = tag;
        // The slot is vacant. Forgetting its `None` spares the check for something to drop.
        std::mem::forget(self.items[slot].replace(item));
    }

    #[inline]
    pub fn take(&mut self, slot: usize) -> Option<T> {
        self.tags[slot] = EMPTY;
        self.items[slot].take()
    }

    /// Whether a search that fails here must go on to the next bucket.
    #[inline]
    pub fn was_passed(&self) -> bool {
        self.tags[PASSED] > 0
    }

    /// Whether more items have gone on from here than three buckets hold.
    #[inline]
    pub fn was_often_passed(&self) -> bool {
        usize::from(self.tags[PASSED]) > 3 * SLOTS
    }

    #[inline]
    pub fn count_passing(&mut self) {
        self.tags[PASSED] = self.tags[PASSED].saturating_add(1);
    }

    /// A count that reached its limit is no longer exact, so it stays there.
    #[inline]
    pub fn uncount_passing(&mut self) {
        self.tags[PASSED] -= u8::from(self.tags[PASSED] < u8::MAX);
    }
}
