//! Arrays and objects that are too big to be packed. Each knows the memory of all that is in it.

use std::ops::Range;

use object::defrag::Mover;

use super::index::{Index, NameHash};
use super::sequence::{Item, Sequence};
use super::{Json, Node};

#[derive(Clone, Default)]
pub struct BigArray {
    items: Sequence<Node>,
    /// The memory of the items.
    within: usize,
}

/// Members stay in the order in which they came, except that the last takes the place of one that
/// is removed, as in RedisJSON.
#[derive(Clone, Default)]
pub struct BigObject {
    members: Sequence<Member>,
    index: Index,
    /// The memory of the names and the values.
    within: usize,
}

#[derive(Clone)]
pub struct Member {
    name: Node,
    pub value: Node,
}

impl BigArray {
    #[inline]
    pub fn items(&self) -> &Sequence<Node> {
        &self.items
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + self.items.memory() + self.within
    }

    pub fn push(&mut self, item: Node) {
        self.within += item.memory();
        self.items.insert(self.items.len(), item);
    }

    pub fn splice(&mut self, range: Range<usize>, items: &[Node]) {
        for index in range.clone().rev() {
            self.within -= self.items.remove(index).memory();
        }
        for (index, item) in (range.start..).zip(items) {
            self.within += item.memory();
            self.items.insert(index, item.clone());
        }
    }

    pub fn update(&mut self, index: usize, change: impl FnOnce(&mut Node)) {
        update(self.items.get_mut(index), &mut self.within, change);
    }

    /// See [`Sequence::defragment`].
    pub fn defragment(&mut self, index: usize, mover: &mut Mover<'_>) -> Option<&mut Node> {
        self.items.defragment(index, mover)
    }
}

#[inline]
fn update(node: &mut Node, within: &mut usize, change: impl FnOnce(&mut Node)) {
    *within -= node.memory();
    change(node);
    *within += node.memory();
}

impl Member {
    #[inline]
    pub fn name(&self) -> &[u8] {
        let Json::String(name) = self.name.view() else { unreachable!("a name is a string") };
        name
    }
}

impl Item for Member {
    fn unshared_bytes(&self) -> usize {
        self.name.unshared_bytes() + self.value.unshared_bytes()
    }
}

impl BigObject {
    #[inline]
    pub fn members(&self) -> &Sequence<Member> {
        &self.members
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + self.members.memory() + self.index.memory() + self.within
    }

    /// The index and the value of a member.
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<(usize, &Node)> {
        self.find_by(NameHash::of(name), name)
    }

    #[inline]
    fn find_by(&self, hash: NameHash, name: &[u8]) -> Option<(usize, &Node)> {
        self.index.candidates(hash).find_map(|index| {
            Some((index, &self.members.get(index).filter(|it| it.name() == name)?.value))
        })
    }

    /// Adds a member, or gives the one of that name another value.
    pub fn set(&mut self, name: &[u8], value: Node) {
        let hash = NameHash::of(name);
        if let Some((index, _)) = self.find_by(hash, name) {
            return self.update(index, |old| *old = value);
        }
        let (index, name) = (self.members.len(), Node::string(name));
        self.index.push(hash, index);
        self.within += name.memory() + value.memory();
        self.members.insert(index, Member { name, value });
    }

    pub fn remove(&mut self, index: usize) {
        let last = self.members.len() - 1;
        let mut removed = self.members.remove(last);
        let mut moved = None;
        if index < last {
            moved = Some(NameHash::of(removed.name()));
            std::mem::swap(&mut removed, self.members.get_mut(index));
        }
        self.within -= removed.name.memory() + removed.value.memory();
        self.index.remove(NameHash::of(removed.name()), index);
        moved.into_iter().for_each(|hash| self.index.renumber(hash, last, index));
    }

    pub fn update(&mut self, index: usize, change: impl FnOnce(&mut Node)) {
        update(&mut self.members.get_mut(index).value, &mut self.within, change);
    }

    /// See [`Sequence::defragment`].
    pub fn defragment(&mut self, index: usize, mover: &mut Mover<'_>) -> Option<&mut Node> {
        let member = self.members.defragment(index, mover)?;
        member.name.defragment(0, mover);
        Some(&mut member.value)
    }
}
