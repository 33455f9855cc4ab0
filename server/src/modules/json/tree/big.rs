//! Arrays and objects that are too big to be packed. Each knows the memory of all that is in it.

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use hashbrown::HashTable;
use object::defrag::Mover;

use super::sequence::{Item, Sequence, unshare};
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
    index: Arc<HashTable<Slot>>,
    /// The memory of the names and the values.
    within: usize,
}

#[derive(Clone)]
pub struct Member {
    name: Node,
    pub value: Node,
}

/// A member's place, with some bits of its name's hash so that the table can grow by itself.
#[derive(Clone, Copy)]
struct Slot {
    hash: NameHash,
    member: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct NameHash(u32);

impl NameHash {
    #[inline]
    fn of(name: &[u8]) -> Self {
        static SECRET: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        Self(SECRET.hash_one(name) as u32)
    }

    /// The table uses both the lowest bits and the highest.
    #[inline]
    fn wide(self) -> u64 {
        u64::from(self.0).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    }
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
        size_of::<Self>() + self.members.memory() + self.index.allocation_size() + self.within
    }

    /// The index and the value of a member.
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<(usize, &Node)> {
        self.find_by(NameHash::of(name), name)
    }

    #[inline]
    fn find_by(&self, hash: NameHash, name: &[u8]) -> Option<(usize, &Node)> {
        self.index.iter_hash(hash.wide()).filter(|slot| slot.hash == hash).find_map(|slot| {
            let member = self.members.get(slot.member as usize).filter(|it| it.name() == name)?;
            Some((slot.member as usize, &member.value))
        })
    }

    fn index_mut(&mut self) -> &mut HashTable<Slot> {
        unshare(&mut self.index, HashTable::allocation_size)
    }

    /// Adds a member, or gives the one of that name another value.
    pub fn set(&mut self, name: &[u8], value: Node) {
        let hash = NameHash::of(name);
        if let Some((index, _)) = self.find_by(hash, name) {
            return self.update(index, |old| *old = value);
        }
        let (index, name) = (self.members.len(), Node::string(name));
        let member = index.try_into().expect("so many members would take over 100 GB");
        self.index_mut().insert_unique(hash.wide(), Slot { hash, member }, |it| it.hash.wide());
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
        let table = self.index_mut();
        let is_at = |index| move |slot: &Slot| slot.member as usize == index;
        if let Ok(slot) = table.find_entry(NameHash::of(removed.name()).wide(), is_at(index)) {
            slot.remove();
        }
        if let Some(slot) = moved.and_then(|hash| table.find_mut(hash.wide(), is_at(last))) {
            slot.member = index as u32;
        }
        if table.len() * 8 < table.capacity() {
            table.shrink_to(2 * table.len(), |slot| slot.hash.wide());
        }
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
