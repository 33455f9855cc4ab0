//! Which groups of a stream still need an entry, without asking each of them.
//!
//! Only a stream that has many groups, and is asked with `ACKED` or `DELREF`, pays for this index. It is
//! built a slice at a time, and the groups are asked until it is whole.

use std::collections::{BTreeMap, BTreeSet};

use super::{Group, Id, Name, tree_memory};

/// Up to this many groups are simply asked.
pub(super) const FEW_GROUPS: usize = 16;

pub(super) struct GroupIndex {
    /// The last delivered ID of each group, but for the one that is open for changes.
    cursors: BTreeSet<(Id, Name)>,
    /// Each pending entry of each group. Those of the open one may be out of date.
    pending: BTreeSet<(Id, Name)>,
    /// From this group and ID on, the index may lack cursors and pending entries.
    unread: Option<(Name, Id)>,
}

impl GroupIndex {
    /// An index that has yet to read the groups.
    pub fn new() -> Self {
        let unread = Some((Name::default(), Id::MIN));
        Self { cursors: BTreeSet::new(), pending: BTreeSet::new(), unread }
    }

    pub fn is_whole(&self) -> bool {
        self.unread.is_none()
    }

    /// Reads on by one pending entry for each group, which costs about as much as asking each.
    /// No group may be open.
    pub fn build(&mut self, groups: &BTreeMap<Name, Group>) {
        let Some((first, first_id)) = self.unread.take() else { return };
        let mut budget = groups.len();
        for (name, group) in groups.range::<Name, _>(&first..) {
            self.cursors.insert((group.cursor.last_id, name.clone()));
            let from = if *name == first { first_id } else { Id::MIN };
            for (&id, _) in group.pending().range(from..) {
                if budget == 0 {
                    self.unread = Some((name.clone(), id));
                    return;
                }
                budget -= 1;
                crate::work::step();
                self.pending.insert((id, name.clone()));
            }
        }
    }

    pub fn add(&mut self, name: &Name, group: &Group) {
        self.cursors.insert((group.cursor.last_id, name.clone()));
        self.pending.extend(group.pending().keys().map(|&id| (id, name.clone())));
    }

    pub fn remove(&mut self, name: &Name, group: &Group) {
        self.cursors.remove(&(group.cursor.last_id, name.clone()));
        group.pending().keys().for_each(|&id| _ = self.pending.remove(&(id, name.clone())));
    }

    /// Call it before a group is changed.
    pub fn open(&mut self, name: &Name, group: &mut Group) {
        self.cursors.remove(&(group.cursor.last_id, name.clone()));
        group.touched.set(Vec::new());
    }

    /// Takes in the changes since [`Self::open`]. Returns false if they are unknown, because the whole
    /// group has been replaced.
    #[must_use]
    pub fn close(&mut self, name: &Name, group: &mut Group) -> bool {
        self.cursors.insert((group.cursor.last_id, name.clone()));
        let Some(touched) = group.touched.take() else { return false };
        for id in *touched {
            match group.pending().contains_key(&id) {
                true => self.pending.insert((id, name.clone())),
                false => self.pending.remove(&(id, name.clone())),
            };
        }
        true
    }

    /// The least last delivered ID.
    pub fn slowest(&self) -> Option<Id> {
        self.cursors.first().map(|&(id, _)| id)
    }

    /// The groups in which the entry is pending.
    pub fn holders(&self, id: Id) -> impl Iterator<Item = &Name> {
        let from_id = self.pending.range((id, Name::default())..);
        from_id.map_while(move |(pending, name)| (*pending == id).then_some(name))
    }

    pub fn memory(&self) -> usize {
        tree_memory::<(Id, Name)>(self.cursors.len() + self.pending.len())
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Activity, Cursor, Delivery, Groups, References};
    use super::*;
    use crate::work;

    fn id(ms: u64) -> Id {
        Id { ms, seq: 0 }
    }

    fn group(last: u64) -> Group {
        let mut group = Group::new(Cursor { last_id: id(last), entries_read: None });
        group.add_consumer(b"c", Activity { seen: 0, active: None });
        group
    }

    #[test]
    fn the_index_answers_as_the_groups_would_and_reads_few_of_them() {
        let (mut rng, mut groups) = (fastrand::Rng::with_seed(1), Groups::default());
        (0..100).for_each(|name| _ = groups.add(&[name], group(900)));
        assert!(groups.release(id(1), References::Respect));
        let mut steps = 0;
        for _ in 0..20_000 {
            let (name, entry) = ([rng.u8(..100)], id(rng.u64(850..1000)));
            let holders = groups.iter().filter(|(_, it)| it.pending().contains_key(&entry)).count();
            let is_needed = holders > 0 || groups.iter().any(|(_, it)| it.cursor.last_id < entry);
            assert_eq!(groups.need(entry), is_needed);
            match (rng.u8(..8), groups.get_mut(&name)) {
                (_, None) => assert!(groups.add(&name, group(950))),
                (0, Some(group)) => group.assign(entry, b"c", Delivery { time: 0, count: 1 }),
                (1, Some(group)) => _ = group.acknowledge(entry),
                (2, Some(group)) => group.cursor.last_id = id(rng.u64(930..1000)),
                (3, Some(group)) if rng.u8(..20) == 0 => {
                    group.remove_consumer(b"c");
                    group.add_consumer(b"c", Activity { seen: 0, active: None });
                }
                (4, _) if rng.u8(..20) == 0 => assert!(groups.remove(&name)),
                (5, _) => steps += work::of(|| assert_eq!(groups.forget(entry), holders > 0)),
                _ => {
                    steps += work::of(|| {
                        assert_eq!(groups.release(entry, References::Respect), !is_needed)
                    })
                }
            }
        }
        assert!(steps < 20_000, "{steps}");
    }

    #[test]
    fn the_index_is_built_in_slices_while_the_groups_change() {
        let (mut rng, mut groups) = (fastrand::Rng::with_seed(1), Groups::default());
        let delivery = Delivery { time: 0, count: 1 };
        for name in 0..20 {
            let mut group = group(99_999);
            (0..1000).for_each(|_| group.assign(id(rng.u64(..30_000)), b"c", delivery));
            groups.add(&[name], group);
        }
        for _ in 0..2000 {
            let (name, entry) = ([rng.u8(..20)], id(rng.u64(..30_000)));
            match (rng.u8(..40), groups.get_mut(&name)) {
                (_, None) => assert!(groups.add(&name, group(99_999))),
                (0, _) => assert!(groups.remove(&name)),
                (1..15, Some(group)) => group.assign(entry, b"c", delivery),
                (15..30, Some(group)) => {
                    group.acknowledge(group.pending().keys().next().copied().unwrap_or(entry));
                }
                _ => {}
            }
            let is_needed = groups.iter().any(|(_, it)| it.pending().contains_key(&entry));
            let ask = || assert_eq!(groups.release(entry, References::Respect), !is_needed);
            assert!(work::of(ask) <= 4 * 20);
        }
    }
}
