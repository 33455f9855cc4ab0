//! Freezing a stream. Each of its ordered maps gets a [`Past`], and they are read one after another.

use std::collections::VecDeque;

use super::past::{Past, Was};
use super::{Log, Part, Stream};
use crate::Collection;
use crate::freeze::{self, Claim, Freeze, Outline, Reading, Remains};

/// What is left to read.
pub(super) struct Frozen(VecDeque<Stage>);

enum Stage {
    Nodes,
    Groups,
    Producers,
    Fixed(Part<'static>),
}

impl Reading<'_> {
    pub(super) fn give_of_stream(&mut self, part: Part<'_>, bytes: usize) {
        // Each is found by a search of a tree.
        self.spend(2);
        self.give(freeze::Part::Stream(part), bytes);
    }
}

impl Log {
    fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        let Some(past) = &mut *self.past else { return true };
        while reading.goes_on() {
            let listpack = match past.read(&self.nodes) {
                None => return true,
                Some((master, _, Was::Other(node))) => Some((master, node.to_listpack())),
                Some((master, Some(node), Was::AsItIs)) => Some((master, node.to_listpack())),
                Some(_) => None,
            };
            reading.spend(1);
            if let Some((master, listpack)) = &listpack {
                // The conversion has touched each element.
                reading.spend(listpack.len() / 4);
                reading.give_of_stream(Part::Node { master: *master, listpack }, listpack.memory());
            }
        }
        false
    }
}

impl Freeze for Stream {
    #[inline]
    fn outline(&self) -> Option<Outline> {
        Some(Outline::Stream { nodes: self.log().node_count(), traits: self.traits() })
    }

    fn for_each_part(&self, mut visit: impl FnMut(freeze::Part<'_>)) {
        self.visit_parts(|part| visit(freeze::Part::Stream(part)));
    }

    fn freeze(&mut self, mut claim: Claim) {
        let mut stages =
            VecDeque::from([Stage::Nodes, Stage::Fixed(self.counters()), Stage::Groups]);
        let parts = &mut *self.0;
        parts.groups.freeze(claim.another());
        if let Some(idempotence) = &mut parts.idempotence {
            let [window, totals] = idempotence.frame().map(Stage::Fixed);
            stages.extend([window, Stage::Producers, totals]);
            idempotence.freeze(claim.another());
        }
        claim.hold(stages.capacity() * size_of::<Stage>());
        parts.log.past.set(Past::new(claim, parts.log.nodes.keys().next_back()));
        parts.frozen.set(Frozen(stages));
    }

    #[inline]
    fn claim(&self) -> Option<&Claim> {
        self.log().past.as_ref().map(|past| &past.claim)
    }

    fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        let parts = &mut *self.0;
        let Some(Frozen(stages)) = parts.frozen.as_deref_mut() else { return true };
        while let Some(stage) = stages.front() {
            let is_over = match stage {
                Stage::Nodes => parts.log.read_frozen(reading),
                Stage::Groups => parts.groups.read_frozen(reading),
                Stage::Producers => {
                    parts.idempotence.as_mut().is_none_or(|it| it.read_frozen(reading))
                }
                Stage::Fixed(_) => true,
            };
            if !is_over {
                return false;
            }
            if let Some(Stage::Fixed(part)) = stages.pop_front() {
                reading.give_of_stream(part, 0);
            }
        }
        true
    }

    fn thaw(&mut self) -> Remains {
        let parts = &mut *self.0;
        *parts.frozen = None;
        let mut remains = parts.groups.thaw();
        remains.add(Past::thaw(&mut parts.log.past));
        parts.idempotence.iter_mut().for_each(|it| remains.add(it.thaw()));
        remains
    }
}
