//! The consumer groups of a stream.

use std::collections::BTreeMap;
use std::fmt;

use super::group_index::{FEW_GROUPS, GroupIndex};
use super::past::{Past, Was};
use super::{Group, Id, Name};
use crate::freeze::{Aside, Claim, Reading, Remains};

/// The groups of a stream, in the order of their names.
#[derive(Clone, Default)]
pub struct Groups(Option<Box<Inner>>);

#[derive(Clone, Default)]
struct Inner {
    map: BTreeMap<Name, Group>,
    /// The group that was last handed out for changes.
    open: Option<Name>,
    /// How many of the others have an idle consumer.
    with_idle: usize,
    /// It keeps the groups that are removed. One that is changed is frozen where it is.
    past: Aside<Past<Name, Group>>,
    index: Aside<GroupIndex>,
}

/// Reading.
impl Groups {
    #[inline]
    fn map(&self) -> &BTreeMap<Name, Group> {
        static NONE: BTreeMap<Name, Group> = BTreeMap::new();
        self.0.as_ref().map_or(&NONE, |inner| &inner.map)
    }

    /// Each group with its name.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], &Group)> {
        self.map().iter().map(|(name, group)| (&**name, group))
    }

    /// The group of that name.
    pub fn get(&self, name: &[u8]) -> Option<&Group> {
        self.map().get(name)
    }

    /// Whether any group has yet to read or to acknowledge the entry.
    pub fn need(&self, id: Id) -> bool {
        let needs = |it: &Group| id > it.cursor.last_id || it.pending().contains_key(&id);
        let Some(Inner { map, open, .. }) = self.0.as_deref() else { return false };
        let Some(index) = self.whole_index() else { return map.values().any(needs) };
        index.slowest().is_some_and(|last| id > last)
            || index.holders(id).any(|name| Some(name) != open.as_ref())
            || open.as_ref().and_then(|name| map.get(name)).is_some_and(needs)
    }

    fn whole_index(&self) -> Option<&GroupIndex> {
        self.0.as_ref()?.index.as_deref().filter(|index| index.is_whole())
    }

    pub(super) fn index_memory(&self) -> usize {
        self.0.as_ref().and_then(|inner| inner.index.as_ref()).map_or(0, |index| index.memory())
    }

    #[inline]
    pub(super) fn has_idle_consumer(&self) -> bool {
        self.0.as_ref().is_some_and(|inner| inner.with_idle > 0 || inner.is_open_idle())
    }
}

/// Changing.
impl Groups {
    /// The group of that name, to change.
    pub fn get_mut(&mut self, name: &[u8]) -> Option<&mut Group> {
        let inner = self.0.as_deref_mut()?;
        // An index takes in the last changes each time, or they would pile up.
        if inner.open.as_deref() != Some(name) || inner.index.is_some() {
            inner.close();
            let (name, group) = inner.map.get_key_value(name)?;
            inner.with_idle -= usize::from(group.has_idle_consumer());
            inner.open = Some(name.clone());
        }
        let group = inner.map.get_mut(name)?;
        if let (Some(index), Some(name)) = (&mut *inner.index, &inner.open) {
            index.open(name, group);
        }
        prepare(&inner.past, name, group);
        Some(group)
    }

    /// Adds a group, and returns whether the name was free.
    pub fn add(&mut self, name: &[u8], group: Group) -> bool {
        let inner = self.0.get_or_insert_default();
        let is_free = !inner.map.contains_key(name);
        if is_free {
            let name = Name::from(name);
            inner.past.iter_mut().for_each(|past| past.keep(&name, || None));
            inner.with_idle += usize::from(group.has_idle_consumer());
            inner.index.iter_mut().for_each(|index| index.add(&name, &group));
            inner.map.insert(name, group);
        }
        is_free
    }

    /// Removes a group, and returns whether it existed.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        let Some(inner) = &mut self.0 else { return false };
        inner.close();
        let Some((name, group)) = inner.map.remove_entry(name) else { return false };
        inner.with_idle -= usize::from(group.has_idle_consumer());
        inner.index.iter_mut().for_each(|index| index.remove(&name, &group));
        if let Some(past) = &mut *inner.past {
            let bytes = group.memory(5);
            past.keep(&name, || Some((group, bytes)));
        }
        true
    }

    /// Acknowledges the entry in every group, and returns whether it was pending in any.
    pub fn forget(&mut self, id: Id) -> bool {
        self.refresh_index();
        let holders = match self.whole_index() {
            Some(index) => Vec::from_iter(index.holders(id).cloned()),
            None => {
                let holders = self.map().iter().filter(|(_, it)| it.pending().contains_key(&id));
                holders.map(|(name, _)| name.clone()).collect()
            }
        };
        for name in &holders {
            self.get_mut(name).into_iter().for_each(|group| _ = group.acknowledge(id));
        }
        !holders.is_empty()
    }

    /// The last ID that has been delivered to every group, if there is any group.
    pub(super) fn read_by_all(&mut self) -> Option<Id> {
        self.refresh_index();
        match self.whole_index() {
            Some(index) => index.slowest(),
            None => self.map().values().map(|group| group.cursor.last_id).min(),
        }
    }

    /// Brings the index up to date, and starts one if there are many groups.
    pub(super) fn refresh_index(&mut self) {
        let Some(inner) = self.0.as_deref_mut() else { return };
        inner.close();
        if inner.index.is_none() && inner.map.len() > FEW_GROUPS {
            inner.index.set(GroupIndex::new());
        }
        inner.index.iter_mut().for_each(|index| index.build(&inner.map));
    }

    /// Changes the groups that are `meant`, but not their IDs, their pending entries or the activity of
    /// their consumers.
    pub(super) fn change_each(
        &mut self,
        meant: impl Fn(&Group) -> bool,
        mut change: impl FnMut(&mut Group),
    ) {
        let Some(inner) = self.0.as_deref_mut() else { return };
        for (name, group) in inner.map.iter_mut().filter(|(_, group)| meant(group)) {
            prepare(&inner.past, name, group);
            change(group);
        }
    }
}

impl Inner {
    #[inline]
    fn is_open_idle(&self) -> bool {
        self.open.as_ref().and_then(|name| self.map.get(name)).is_some_and(Group::has_idle_consumer)
    }

    fn close(&mut self) {
        self.with_idle += usize::from(self.is_open_idle());
        if let (Some(name), Some(index)) = (self.open.take(), &mut *self.index)
            && self.map.get_mut(&name).is_some_and(|group| !index.close(&name, group))
        {
            *self.index = None;
        }
    }
}

/// Call it before a group is changed.
#[inline]
fn prepare(past: &Aside<Past<Name, Group>>, name: &[u8], group: &mut Group) {
    if let Some(past) = past.as_ref().filter(|past| past.relies_on(name)) {
        group.freeze(&past.claim);
    }
}

/// See [`crate::freeze::Freeze`].
impl Groups {
    pub(super) fn freeze(&mut self, claim: Claim) {
        if let Some(inner) = self.0.as_deref_mut() {
            inner.past.set(Past::new(claim, inner.map.keys().next_back()));
        }
    }

    pub(super) fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        let Some(Inner { map, past, .. }) = self.0.as_deref_mut() else { return true };
        let Some(past) = &mut **past else { return true };
        while reading.goes_on() {
            let live = map.range::<Name, _>(past.unread()).next();
            let Some(name) = past.next(live.map(|(name, _)| name)) else { return true };
            reading.spend(1);
            let claim = past.claim.another();
            let group =
                if past.relies_on(&name) { map.get_mut(&name) } else { past.kept_mut(&name) };
            if let Some(group) = group {
                group.freeze(&claim);
                if !group.read_frozen(&name, reading) {
                    return false;
                }
                // All that it had kept has been read.
                group.thaw();
            }
            if let Was::Other(removed) = past.pass(name) {
                let allocations = removed.pending().len() + removed.consumers().len();
                reading.leave(Remains::of(Box::new(removed), allocations));
            }
        }
        false
    }

    pub(super) fn thaw(&mut self) -> Remains {
        let Some(inner) = self.0.as_deref_mut() else { return Remains::default() };
        let mut remains = Remains::default();
        if let Some(past) = &*inner.past {
            let unread = inner.map.range_mut::<Name, _>(past.unread());
            unread.for_each(|(_, group)| remains.add(group.thaw()));
        }
        remains.add(Past::thaw(&mut inner.past));
        remains
    }
}

impl PartialEq for Groups {
    fn eq(&self, other: &Self) -> bool {
        self.map() == other.map()
    }
}

impl Eq for Groups {}

impl fmt::Debug for Groups {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Groups").field(self.map()).finish()
    }
}
