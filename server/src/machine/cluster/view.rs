//! This node's view of the cluster: the nodes, who owns each slot, and the epochs. It is what
//! `nodes.conf` holds.

use std::collections::{BTreeMap, HashMap};
use std::ops::{Index, IndexMut};

use db::HashSlot;
use fastrand::Rng;

use super::names::{Endpoint, NodeId, ShardId};
use super::node::{Node, Role};
use super::slots::{self, SlotRange, SlotSet};

/// A node's place in a [`View`]. It holds until a node is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Member(u32);

pub const MYSELF: Member = Member(0);
const NOBODY: Member = Member(u32::MAX);

/// A slot that is being resharded, with the node at the other end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transit {
    Migrating(NodeId),
    Importing(NodeId),
}

impl Transit {
    pub fn partner_mut(&mut self) -> &mut NodeId {
        let (Self::Migrating(partner) | Self::Importing(partner)) = self;
        partner
    }
}

pub struct View {
    /// This node comes first.
    nodes: Vec<Node>,
    places: HashMap<NodeId, Member>,
    owners: Box<[Member]>,
    /// The primary of this node's shard, which may be itself, and its slots.
    home: Member,
    served: SlotSet,
    /// The slots whose owner has stopped claiming them. Any other claim wins them.
    disclaimed: SlotSet,
    pub transits: BTreeMap<HashSlot, Transit>,
    /// The greatest epoch that this node has heard of.
    pub current_epoch: u64,
    pub last_vote_epoch: u64,
    /// Whether this node may have stopped serving something that a client waits on.
    pub is_rerouted: bool,
}

impl Index<Member> for View {
    type Output = Node;

    #[inline]
    fn index(&self, member: Member) -> &Node {
        &self.nodes[member.0 as usize]
    }
}

impl IndexMut<Member> for View {
    #[inline]
    fn index_mut(&mut self, member: Member) -> &mut Node {
        &mut self.nodes[member.0 as usize]
    }
}

/// The nodes.
impl View {
    /// That of a new node, which is a primary without slots.
    pub fn fresh(rng: &mut Rng) -> Self {
        let (id, shard) = (NodeId::random(rng), ShardId::random(rng));
        Self::new(Node::new(id, shard, Role::Primary, Endpoint::default()))
    }

    pub fn new(myself: Node) -> Self {
        Self {
            places: HashMap::from([(myself.id, MYSELF)]),
            home: if myself.is_primary() { MYSELF } else { NOBODY },
            nodes: vec![myself],
            owners: vec![NOBODY; HashSlot::COUNT].into(),
            served: SlotSet::default(),
            disclaimed: SlotSet::default(),
            transits: BTreeMap::new(),
            current_epoch: 0,
            last_vote_epoch: 0,
            is_rerouted: true,
        }
    }

    #[inline]
    pub fn myself(&self) -> &Node {
        &self[MYSELF]
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn members(&self) -> impl DoubleEndedIterator<Item = Member> + Clone + use<> {
        (0..self.nodes.len() as u32).map(Member)
    }

    /// All but this node, from a random one on.
    pub fn others_from_random(&self, rng: &mut Rng) -> impl Iterator<Item = Member> + use<> {
        let count = self.nodes.len() as u32;
        let first = rng.u32(1..count.max(2)).min(count);
        (first..count).chain(1..first).map(Member)
    }

    #[inline]
    pub fn find(&self, id: NodeId) -> Option<Member> {
        self.places.get(&id).copied()
    }

    pub fn primary_of(&self, member: Member) -> Option<Member> {
        self.find(self[member].primary_id()?)
    }

    pub fn replicas_of(&self, primary: Member) -> impl Iterator<Item = Member> {
        let role = Role::Replica(Some(self[primary].id));
        self.members().filter(move |&member| self[member].role == role)
    }

    /// The replicas of each primary that has any.
    pub fn replicas(&self) -> BTreeMap<Member, Vec<Member>> {
        let mut replicas = BTreeMap::<_, Vec<_>>::new();
        for member in self.members() {
            self.primary_of(member)
                .into_iter()
                .for_each(|it| replicas.entry(it).or_default().push(member));
        }
        replicas
    }

    /// The node that has the slots, the epoch and the shard ID that count for `member`.
    pub fn leader_of(&self, member: Member) -> Member {
        self.primary_of(member).unwrap_or(member)
    }

    /// The number of primaries with slots: Redis's cluster size.
    pub fn size(&self) -> usize {
        self.nodes.iter().filter(|node| node.has_vote()).count()
    }

    pub fn quorum(&self) -> usize {
        self.size() / 2 + 1
    }

    /// Adds a node whose ID is new.
    pub fn add(&mut self, node: Node) -> Member {
        let member = Member(self.nodes.len() as u32);
        self.places.insert(node.id, member);
        self.nodes.push(node);
        self.find_home();
        member
    }

    /// Gives a node an ID that is new.
    pub fn rename(&mut self, member: Member, id: NodeId) {
        self.places.remove(&self.nodes[member.0 as usize].id);
        self.places.insert(id, member);
        self[member].id = id;
        self.find_home();
    }

    /// Removes another node. Its slots are left without an owner.
    pub fn remove(&mut self, member: Member) -> Node {
        self.hand_over(member, None);
        let last = Member(self.nodes.len() as u32 - 1);
        let node = self.nodes.swap_remove(member.0 as usize);
        self.places.remove(&node.id);
        if member != last {
            self.places.insert(self[member].id, member);
            if self[member].slot_count > 0 {
                self.owners.iter_mut().filter(|owner| **owner == last).for_each(|it| *it = member);
            }
        }
        self.transits.retain(|_, transit| *transit.partner_mut() != node.id);
        self.home = if self.home == last && member != last {
            member
        } else if self.home == member {
            NOBODY
        } else {
            self.home
        };
        node
    }

    /// A replica has no slots, and a primary that gets one is meant to have replicas.
    pub fn set_role(&mut self, member: Member, role: Role) {
        let predecessor = self[member].primary_id().filter(|_| role == Role::Primary);
        let node = &mut self[member];
        node.wants_replicas = node.is_replica() && role == Role::Primary;
        (node.role, node.predecessor, node.voted) = (role, predecessor, None);
        if role != Role::Primary {
            self.hand_over(member, None);
        }
        if let Some(primary) = self.primary_of(member) {
            self[primary].wants_replicas = true;
            self[member].shard = self[primary].shard;
        }
        if member == MYSELF {
            self.transits.clear();
            self.is_rerouted = true;
            self.find_home();
        }
    }

    fn find_home(&mut self) {
        let home = if self.myself().is_primary() { Some(MYSELF) } else { self.primary_of(MYSELF) };
        if std::mem::replace(&mut self.home, home.unwrap_or(NOBODY)) != self.home {
            self.served = home.map(|home| self.slots_of(home).collect()).unwrap_or_default();
            self.is_rerouted = true;
        }
    }
}

/// The slots.
impl View {
    #[inline]
    pub fn owner(&self, slot: HashSlot) -> Option<Member> {
        Some(self.owners[slot.number()]).filter(|&owner| owner != NOBODY)
    }

    /// The owner, unless it has stopped claiming the slot.
    #[inline]
    pub fn claimant(&self, slot: HashSlot) -> Option<Member> {
        self.owner(slot).filter(|_| !self.disclaimed.contains(slot))
    }

    pub fn set_disclaimed(&mut self, slot: HashSlot, is_disclaimed: bool) {
        self.disclaimed.set(slot, is_disclaimed);
    }

    /// The slots of this node's shard.
    #[inline]
    pub fn served(&self) -> &SlotSet {
        &self.served
    }

    pub fn slots_of(&self, member: Member) -> impl Iterator<Item = HashSlot> {
        let slots = HashSlot::all().filter(move |slot| self.owners[slot.number()] == member);
        slots.take(self[member].slot_count)
    }

    /// The slots that have an owner.
    pub fn ranges(&self) -> Vec<(SlotRange, Member)> {
        slots::ranges(HashSlot::all().filter_map(|slot| Some((slot, self.owner(slot)?))))
    }

    /// Those of each owner.
    pub fn ranges_by_owner(&self) -> BTreeMap<Member, Vec<SlotRange>> {
        let mut by_owner = BTreeMap::<_, Vec<_>>::new();
        self.ranges()
            .into_iter()
            .for_each(|(range, owner)| by_owner.entry(owner).or_default().push(range));
        by_owner
    }

    pub fn assign(&mut self, slot: HashSlot, owner: Option<Member>) {
        if let Some(old) = self.owner(slot) {
            self[old].slot_count -= 1;
        }
        if let Some(new) = owner {
            self[new].slot_count += 1;
        }
        self.owners[slot.number()] = owner.unwrap_or(NOBODY);
        self.disclaimed.set(slot, false);
        let is_served = owner == Some(self.home);
        self.is_rerouted |= self.served.set(slot, is_served) && !is_served;
    }

    /// Gives all of a node's slots to another.
    pub fn hand_over(&mut self, from: Member, to: Option<Member>) {
        Vec::from_iter(self.slots_of(from)).into_iter().for_each(|slot| self.assign(slot, to));
    }
}
