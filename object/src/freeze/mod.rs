//! Reading a big value as it was at one moment, a few parts at a time, while it goes on changing.
//!
//! [`Value::freeze`] copies nothing. From then on the value *owes* its reader every part that it had.
//! A change to a part that is still owed first *keeps* the old one, which is freed once it has been
//! read. So a write costs one more copy of what it changes, whatever the size of the value.
//!
//! | type | a part is | it tells what it owes by |
//! | --- | --- | --- |
//! | string | 4 KB | an offset |
//! | hash, set | an element | a bit for each slot of its table |
//! | sorted set | a member | a place in the order, and the names that have changed |
//! | list | a node | the stretches of nodes that are unchanged |
//! | stream | a node, a pending entry, a consumer, a producer | a key of each map, and the keys that have changed |

mod claim;
mod parts;

pub(crate) use claim::Aside;
pub use claim::{Claim, Leftover, Meter, Remains, Ticket};
pub(crate) use parts::Reading;
pub use parts::{Outline, Part, effort_for};

use crate::Value;
use crate::value::each_type;

/// A type whose large encoding can be frozen.
pub(crate) trait Freeze {
    /// Absent if the value is in one piece.
    fn outline(&self) -> Option<Outline>;

    fn for_each_part(&self, visit: impl FnMut(Part<'_>));

    /// For a value that has an outline.
    fn freeze(&mut self, claim: Claim);

    fn claim(&self) -> Option<&Claim>;

    /// Returns whether nothing more is owed.
    fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool;

    fn thaw(&mut self) -> Remains;
}

impl Value {
    /// What comes before the parts. A value in one piece has none: a listpack, an intset, or a
    /// string of up to 64 KB.
    #[inline]
    pub fn outline(&self) -> Option<Outline> {
        each_type!(self, inner => inner.outline())
    }

    /// Visits the parts that the value has now, in the order of an RDB file.
    pub fn for_each_part(&self, visit: impl FnMut(Part<'_>)) {
        each_type!(self, inner => inner.for_each_part(visit));
    }

    /// Freezes the value, unless it is in one piece. That ends an earlier freeze. A clone of the
    /// value is not frozen.
    pub fn freeze(&mut self, claim: Claim) -> Option<Outline> {
        let outline = self.outline()?;
        self.thaw();
        each_type!(self, inner => inner.freeze(claim));
        Some(outline)
    }

    /// The ticket of the claim that the value is frozen for.
    #[inline]
    pub fn ticket(&self) -> Option<Ticket> {
        each_type!(self, inner => inner.claim()).map(Claim::ticket)
    }

    /// Visits the next parts that the value had when it was frozen, until `effort` is used up: see
    /// [`effort_for`]. Returns whether it has visited all, and has thawed the value. The elements of
    /// a hash, a set or a sorted set come in any order.
    pub fn read_frozen(
        &mut self,
        effort: &mut usize,
        remains: &mut Remains,
        visit: &mut dyn FnMut(Part<'_>),
    ) -> bool {
        let reading = &mut Reading::new(effort, remains, visit);
        let is_over = each_type!(self, inner => inner.read_frozen(reading));
        if is_over {
            remains.add(self.thaw());
        }
        is_over
    }

    /// Ends the freeze before all has been read.
    pub fn thaw(&mut self) -> Remains {
        each_type!(self, inner => inner.thaw())
    }
}
