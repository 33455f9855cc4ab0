//! Sets of hash slots.

use std::fmt;

use db::HashSlot;

/// As the bus has it: slot 0 is the lowest bit of the first byte.
#[derive(Clone, PartialEq, Eq)]
pub struct SlotSet(Box<[u8; Self::BYTES]>);

impl Default for SlotSet {
    fn default() -> Self {
        Self(Box::new([0; _]))
    }
}

impl SlotSet {
    pub const BYTES: usize = HashSlot::COUNT / 8;

    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        Self(Box::new(*bytes))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &*self.0
    }

    #[inline]
    pub fn contains(&self, slot: HashSlot) -> bool {
        self.0[slot.number() / 8] >> (slot.number() % 8) & 1 == 1
    }

    /// Returns whether it was a member before.
    #[inline]
    pub fn set(&mut self, slot: HashSlot, is_member: bool) -> bool {
        let was_member = self.contains(slot);
        self.0[slot.number() / 8] ^= u8::from(was_member != is_member) << (slot.number() % 8);
        was_member
    }

    pub fn iter(&self) -> impl Iterator<Item = HashSlot> {
        let words = self.0.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
        words.enumerate().filter(|&(_, word)| word != 0).flat_map(|(index, mut word)| {
            std::iter::from_fn(move || {
                let bit = (word != 0).then(|| word.trailing_zeros() as usize)?;
                word &= word - 1;
                HashSlot::new(index * 64 + bit)
            })
        })
    }
}

impl FromIterator<HashSlot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = HashSlot>>(slots: I) -> Self {
        let mut set = Self::default();
        slots.into_iter().for_each(|slot| _ = set.set(slot, true));
        set
    }
}

impl fmt::Debug for SlotSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ranges = ranges(self.iter().map(|slot| (slot, ())));
        f.debug_list().entries(ranges.iter().map(|(range, ())| range.to_string())).finish()
    }
}

/// Slots in a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SlotRange {
    pub first: HashSlot,
    pub last: HashSlot,
}

impl fmt::Display for SlotRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { first, last } = self;
        if first == last { write!(f, "{first}") } else { write!(f, "{first}-{last}") }
    }
}

/// Joins the neighbours that have the same label, among slots in rising order.
pub fn ranges<T: PartialEq>(slots: impl Iterator<Item = (HashSlot, T)>) -> Vec<(SlotRange, T)> {
    let mut ranges = Vec::<(SlotRange, T)>::new();
    for (slot, label) in slots {
        match ranges.last_mut() {
            Some((range, last)) if *last == label && range.last.number() + 1 == slot.number() => {
                range.last = slot;
            }
            _ => ranges.push((SlotRange { first: slot, last: slot }, label)),
        }
    }
    ranges
}
