//! The `CLUSTER` commands that change the view. The error texts are Redis's.

use db::HashSlot;

pub use super::manual::Urgency;
use super::names::{Endpoint, NodeId, ShardId};
use super::node::{Node, Role};
use super::slots::SlotSet;
use super::view::{MYSELF, Member, Transit, View};
use super::{Cluster, Context};
use crate::spec::{Error, Outcome};

/// The actions of `CLUSTER SETSLOT`, with the node as the request names it.
#[derive(Clone, Copy)]
pub enum SlotChange<'a> {
    Migrating(&'a [u8]),
    Importing(&'a [u8]),
    Stable,
    Node(&'a [u8]),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reset {
    Soft,
    /// Also takes a new ID, and starts the epochs again.
    Hard,
}

fn refuse(text: std::fmt::Arguments<'_>) -> Outcome {
    Err(Error::format(format_args!("ERR {text}")))
}

/// Nodes.
impl Cluster {
    /// The node that a request names.
    pub fn named(&self, name: &[u8]) -> Result<Member, Error> {
        let member = NodeId::parse(name).and_then(|id| self.view.find(id));
        member.ok_or_else(|| Error::quoting("ERR Unknown node ", name, ""))
    }

    /// What a request has changed is on the disk before it is answered.
    fn commit(&mut self, context: &Context<'_>) -> Outcome {
        self.promise();
        self.conclude(context);
        Ok(())
    }

    pub fn meet(&mut self, context: &Context<'_>, endpoint: Endpoint) {
        self.shake_hands(context, endpoint, true);
    }

    pub fn forget(&mut self, context: &Context<'_>, name: &[u8]) -> Outcome {
        match self.named(name) {
            // Gossip has been quicker than the operator.
            Err(_) if NodeId::parse(name).is_some_and(|id| self.forgotten.contains_key(&id)) => {}
            Err(unknown) => return Err(unknown),
            Ok(MYSELF) => return refuse(format_args!("I tried hard but I can't forget myself...")),
            Ok(member) if self.view.primary_of(MYSELF) == Some(member) => {
                return refuse(format_args!("Can't forget my master!"));
            }
            Ok(member) => self.ban(member, context.now + context.settings().blacklist_ttl),
        }
        self.commit(context)
    }

    pub fn replicate(&mut self, context: &Context<'_>, name: &[u8], has_keys: bool) -> Outcome {
        let (primary, myself) = (self.named(name)?, self.view.myself());
        if primary == MYSELF {
            return refuse(format_args!("Can't replicate myself"));
        } else if !self.view[primary].is_primary() {
            return refuse(format_args!("I can only replicate a master, not a replica."));
        } else if myself.is_primary() && (myself.slot_count > 0 || has_keys) {
            return refuse(format_args!(
                "To set a master the node must be empty and without assigned slots."
            ));
        }
        self.become_replica(primary);
        self.tell(context, self.view.members());
        self.commit(context)
    }

    /// Makes this node a primary that knows no other. The caller sees to it that it has no keys.
    pub fn reset(&mut self, context: &Context<'_>, reset: Reset) -> Outcome {
        Vec::from_iter(self.links.keys().copied()).into_iter().for_each(|link| self.close(link));
        let (old, mut view) = (self.view.myself(), View::fresh(&mut self.rng));
        if reset == Reset::Soft {
            let shard = if old.is_primary() { old.shard } else { ShardId::random(&mut self.rng) };
            view = View::new(Node::new(old.id, shard, Role::Primary, old.endpoint));
            view[MYSELF].config_epoch = old.config_epoch;
            (view.current_epoch, view.last_vote_epoch) =
                (self.view.current_epoch, self.view.last_vote_epoch);
        } else {
            log!(Notice, "Node hard reset, now I'm {}", view.myself().id);
        }
        view[MYSELF].endpoint = old.endpoint;
        self.view = view;
        self.strays.clear();
        (self.election, self.manual, self.last_contact) = (None, None, None);
        self.forgotten.clear();
        self.announce(context);
        self.commit(context)
    }
}

/// Epochs.
impl Cluster {
    /// Returns whether the epoch has been raised.
    pub fn request_bump(&mut self, context: &Context<'_>) -> Result<bool, Error> {
        let is_raised = self.bump_epoch();
        self.commit(context).map(|()| is_raised)
    }

    pub fn set_config_epoch(&mut self, context: &Context<'_>, epoch: u64) -> Outcome {
        if self.view.nodes().len() > 1 {
            return refuse(format_args!(
                "The user can assign a config epoch only when the node does not know any other node."
            ));
        } else if self.view.myself().config_epoch != 0 {
            return refuse(format_args!("Node config epoch is already non-zero"));
        }
        self.view[MYSELF].config_epoch = epoch;
        self.raise_current_epoch(epoch);
        self.commit(context)
    }
}

/// Slots.
impl Cluster {
    /// `ADDSLOTS` with this node as the `owner`, and `DELSLOTS` with none.
    pub fn assign_slots(
        &mut self,
        context: &Context<'_>,
        slots: impl Iterator<Item = HashSlot>,
        owner: Option<Member>,
    ) -> Outcome {
        let mut named = SlotSet::default();
        for slot in slots {
            match (self.view.owner(slot), owner) {
                (Some(_), Some(_)) => return refuse(format_args!("Slot {slot} is already busy")),
                (None, None) => return refuse(format_args!("Slot {slot} is already unassigned")),
                _ if named.set(slot, true) => {
                    return refuse(format_args!("Slot {slot} specified multiple times"));
                }
                _ => {}
            }
        }
        if owner.is_some() && !self.view.myself().is_primary() {
            return refuse(format_args!("A replica cannot be given slots"));
        }
        for slot in named.iter() {
            self.view.transits.remove(&slot);
            self.assign(slot, owner);
        }
        self.commit(context)
    }

    /// A primary that gets its first slot is meant to have replicas if any other has some.
    fn assign(&mut self, slot: HashSlot, owner: Option<Member>) {
        if let Some(owner) = owner.filter(|&it| self.view[it].slot_count == 0) {
            self.view[owner].wants_replicas |= self.view.nodes().iter().any(Node::is_replica);
        }
        self.view.assign(slot, owner);
    }

    pub fn set_slot(
        &mut self,
        context: &Context<'_>,
        slot: HashSlot,
        change: SlotChange<'_>,
        has_keys: bool,
    ) -> Outcome {
        let is_mine = self.view.owner(slot) == Some(MYSELF);
        let partner = |name| {
            let unknown = |_| Error::quoting("ERR I don't know about node ", name, "");
            self.primary(self.named(name).map_err(unknown)?).map(|member| self.view[member].id)
        };
        match change {
            SlotChange::Migrating(_) if !is_mine => {
                return refuse(format_args!("I'm not the owner of hash slot {slot}"));
            }
            SlotChange::Importing(_) if is_mine => {
                return refuse(format_args!("I'm already the owner of hash slot {slot}"));
            }
            SlotChange::Migrating(name) => {
                _ = self.view.transits.insert(slot, Transit::Migrating(partner(name)?))
            }
            SlotChange::Importing(name) => {
                _ = self.view.transits.insert(slot, Transit::Importing(partner(name)?))
            }
            SlotChange::Stable => {
                self.view.is_rerouted |= self.view.transits.remove(&slot).is_some()
            }
            SlotChange::Node(name) => {
                let owner = self.primary(self.named(name)?)?;
                if is_mine && owner != MYSELF && has_keys {
                    return refuse(format_args!(
                        "Can't assign hashslot {slot} to a different node while I still hold keys for this hash slot."
                    ));
                }
                self.end_transit(context, slot, owner, has_keys);
            }
        }
        self.commit(context)
    }

    fn primary(&self, member: Member) -> Result<Member, Error> {
        Some(member)
            .filter(|&it| self.view[it].is_primary())
            .ok_or(Error::new("ERR Target node is not a master"))
    }

    fn end_transit(
        &mut self,
        context: &Context<'_>,
        slot: HashSlot,
        owner: Member,
        has_keys: bool,
    ) {
        let was_mine = self.view.owner(slot) == Some(MYSELF);
        self.assign(slot, Some(owner));
        match self.view.transits.get(&slot) {
            Some(Transit::Migrating(_)) if !has_keys => _ = self.view.transits.remove(&slot),
            // The new claim must beat the source's. A vote for each slot would be too slow.
            Some(Transit::Importing(_)) if owner == MYSELF => {
                self.view.transits.remove(&slot);
                self.bump_epoch();
                self.tell(context, self.view.members());
            }
            _ => {}
        }
        if was_mine
            && self.view.myself().slot_count == 0
            && context.settings().allow_replica_migration
        {
            log!(
                Notice,
                "The last slot has left. Reconfiguring myself as a replica of {}",
                self.view[owner]
            );
            self.become_replica(owner);
        }
    }

    /// After the data is loaded: takes each slot that has keys here and no owner, and marks one that
    /// another owns as being imported, so that `redis-cli --cluster fix` finds its keys.
    pub fn account_for(
        &mut self,
        context: &Context<'_>,
        slots_with_keys: impl Iterator<Item = HashSlot>,
    ) {
        for slot in slots_with_keys {
            match self.view.owner(slot) {
                _ if !self.view.myself().is_primary() || self.view.transits.contains_key(&slot) => {
                    continue;
                }
                Some(MYSELF) => continue,
                Some(_) if self.strays.contains(&slot) => continue,
                None => self.view.assign(slot, Some(MYSELF)),
                Some(owner) => {
                    log!(
                        Notice,
                        "I have keys for slot {slot}, but the slot is assigned to another node. Setting it to importing state."
                    );
                    self.view.transits.insert(slot, Transit::Importing(self.view[owner].id));
                }
            }
            self.promise();
        }
        self.conclude(context);
    }
}
