//! The condition of `NX` and `XX` on a key, and of `FNX` and `FXX` on the fields of a hash.

/// What a write needs in order to go ahead.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    Missing,
    Existing,
}

impl Presence {
    #[inline]
    pub fn holds(self, exists: bool) -> bool {
        exists == (self == Self::Existing)
    }
}
