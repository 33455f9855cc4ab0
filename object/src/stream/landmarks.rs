//! Places at which the reading of a long stream node can start.
//!
//! A node is only read forwards, which is cheap for the hundred entries that it has by default. One that
//! `stream-node-max-entries` lets grow further is cut into stretches here.

use super::Id;

/// The entries of a stretch, deleted or not.
pub(super) const STRETCH: usize = 128;

/// For each stretch but the first, the ID of its first entry and how far that lies from the node's first.
/// They follow from the node, so they do not count in comparisons.
#[derive(Clone, Debug, Default)]
#[allow(clippy::box_collection, reason = "most nodes have none")]
pub(super) struct Landmarks(Option<Box<Vec<(Id, usize)>>>);

impl Landmarks {
    #[inline]
    fn all(&self) -> &[(Id, usize)] {
        self.0.as_deref().map_or(&[], Vec::as_slice)
    }

    /// Call it for each entry in turn, with the number of those before it.
    #[inline]
    pub fn note(&mut self, index: usize, id: Id, distance: impl FnOnce() -> usize) {
        if index > 0 && index.is_multiple_of(STRETCH) {
            self.0.get_or_insert_default().push((id, distance()));
        }
    }

    /// The number of the stretch in which `id` would lie.
    #[inline]
    pub fn stretch_of(&self, id: Id) -> usize {
        self.all().partition_point(|&(first, _)| first <= id)
    }

    /// How far a stretch starts from the first, if there is one of that number.
    #[inline]
    pub fn start(&self, stretch: usize) -> Option<usize> {
        stretch.checked_sub(1).map_or(Some(0), |at| Some(self.all().get(at)?.1))
    }

    pub fn memory(&self) -> usize {
        self.0.as_ref().map_or(0, |all| all.capacity() * size_of::<(Id, usize)>())
    }
}

impl PartialEq for Landmarks {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Landmarks {}

#[cfg(test)]
mod tests {
    use super::super::Log;
    use super::*;
    use crate::{Thresholds, work};

    #[test]
    fn any_part_of_a_huge_node_is_reached_without_reading_the_rest() {
        let thresholds = Thresholds {
            stream_node_max_entries: 0,
            stream_node_max_bytes: 0,
            ..Thresholds::default()
        };
        let (mut log, id) = (Log::default(), |ms| Id { ms, seq: 0 });
        for ms in 1..=5000 {
            let pairs = [(&b"field"[..], &b"value"[..])].into_iter();
            assert_eq!(log.append(id(ms), pairs, &thresholds), Ok(()));
        }
        // This makes the counts in front of the entries change their sizes.
        let is_deleted = |ms: &u64| (1000..2000).contains(ms) || ms.is_multiple_of(7);
        (1..=5000).filter(is_deleted).for_each(|ms| assert!(log.remove(id(ms))));
        let loaded = Log::from_parts(log.nodes(), log.len() as u64, log.history()).expect("sound");
        for log in [log, loaded] {
            let kept = || (1..=5000).filter(|ms| !is_deleted(ms)).map(id);
            assert!(log.range_rev(Id::MIN..=Id::MAX).map(|it| it.id).eq(kept().rev()));
            for ms in (1..=5000).filter(|ms| !is_deleted(ms)) {
                let steps = work::of(|| {
                    assert_eq!(log.get(id(ms)).map(|it| it.id), Some(id(ms)));
                    assert_eq!(
                        log.range_rev(Id::MIN..=id(ms)).next().map(|it| it.id),
                        Some(id(ms))
                    );
                });
                // A stretch is read twice, at six steps for an entry.
                assert!(steps <= 13 * STRETCH, "{steps} for {ms}");
            }
        }
    }
}
