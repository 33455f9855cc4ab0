//! Who owns a slot. Each heartbeat claims its sender's slots under its config epoch, and of two claims
//! the greater epoch wins. A shard that loses its last slot follows the winner.

use super::names::NodeId;
use super::node::Role;
use super::packet::{Body, Header};
use super::slots::SlotSet;
use super::view::{MYSELF, Member, Transit};
use super::{Cluster, Context, LinkId};

/// Epochs.
impl Cluster {
    pub(super) fn raise_current_epoch(&mut self, epoch: u64) {
        if epoch > self.view.current_epoch {
            self.view.current_epoch = epoch;
            self.promise();
        }
    }

    pub(super) fn next_epoch(&mut self) -> u64 {
        self.raise_current_epoch(self.view.current_epoch.saturating_add(1));
        self.view.current_epoch
    }

    /// Makes this node's config epoch the greatest without a vote. Returns whether it was not.
    pub(super) fn bump_epoch(&mut self) -> bool {
        let own = self.view.myself().config_epoch;
        let is_needed = own == 0 || own != self.view.current_epoch;
        if is_needed {
            self.view[MYSELF].config_epoch = self.next_epoch();
            log!(Notice, "New configEpoch set to {}", self.view.current_epoch);
        }
        is_needed
    }

    /// Epochs that were taken without a vote can be equal. The node with the smaller ID moves on.
    fn resolve_collision(&mut self, sender: Member) {
        let (myself, other) = (self.view.myself(), &self.view[sender]);
        if myself.is_primary() && myself.config_epoch == other.config_epoch && myself.id < other.id
        {
            self.view[MYSELF].config_epoch = self.next_epoch();
            let (other, epoch) = (&self.view[sender], self.view.current_epoch);
            log!(Verbose, "configEpoch collision with node {other}. configEpoch set to {epoch}");
        }
    }
}

/// Claims.
impl Cluster {
    /// Takes the role and the slots that a heartbeat gives for its sender.
    pub(super) fn hear_claim(
        &mut self,
        context: &Context<'_>,
        link: LinkId,
        sender: Member,
        header: &Header,
    ) {
        if self.is_overtaken(sender, header) {
            return;
        }
        match header.primary {
            None => {
                self.accept_claim(context, sender, header.config_epoch, &header.slots);
                self.resolve_collision(sender);
            }
            Some(primary) => self.hear_replica(context, sender, primary, header),
        }
        self.correct(context, link, sender, header);
        self.leave_replica_of_replica();
    }

    /// A node's two links do not keep each other's order. So a packet from before its promotion can
    /// follow the news of that.
    fn is_overtaken(&self, sender: Member, header: &Header) -> bool {
        let node = &self.view[sender];
        let is_of_candidate = header.primary.is_some() && header.primary == node.predecessor;
        header.current_epoch < node.config_epoch
            || (is_of_candidate && node.has_vote() && header.config_epoch < node.config_epoch)
    }

    fn hear_replica(
        &mut self,
        context: &Context<'_>,
        sender: Member,
        primary: NodeId,
        header: &Header,
    ) {
        let role = Role::Replica(Some(primary));
        if self.view[sender].role == role {
            return;
        }
        // The loser of a failover may be heard before the winner. Its slots must not be left without
        // an owner meanwhile.
        if self.known(primary).is_some_and(|it| self.view.primary_of(it) == Some(sender)) {
            self.hear_update(context, primary, header.config_epoch, &header.slots);
        }
        self.view.set_role(sender, role);
        self.note_news();
    }

    pub(super) fn hear_update(
        &mut self,
        context: &Context<'_>,
        owner: NodeId,
        epoch: u64,
        slots: &SlotSet,
    ) {
        if let Some(owner) = self.known(owner).filter(|&it| self.view[it].config_epoch < epoch) {
            self.accept_claim(context, owner, epoch, slots);
        }
    }

    /// Gives `claimant` those of `slots` to which no other has a claim that is as recent.
    fn accept_claim(
        &mut self,
        context: &Context<'_>,
        claimant: Member,
        epoch: u64,
        slots: &SlotSet,
    ) {
        if !self.view[claimant].is_primary() {
            self.view.set_role(claimant, Role::Primary);
            self.note_news();
        }
        if epoch > self.view[claimant].config_epoch {
            self.view[claimant].config_epoch = epoch;
            self.raise_current_epoch(epoch);
            self.promise();
        }
        let leader = self.view.leader_of(MYSELF);
        let predecessor = self.view[claimant].predecessor.and_then(|id| self.view.find(id));
        let (mut claimed, mut held, mut taken) = (0, 0, Vec::new());
        for slot in slots.iter() {
            claimed += 1;
            let owner = self.view.owner(slot);
            if owner == Some(claimant) {
                self.view.set_disclaimed(slot, false);
            } else if self.may_take(slot, epoch, predecessor) {
                self.view.assign(slot, Some(claimant));
                self.follow_transit(slot, claimant);
                taken.extend((owner == Some(leader)).then_some(slot));
                self.note_news();
            } else {
                continue;
            }
            held += 1;
        }
        if held < self.view[claimant].slot_count {
            // It has given these away. They stay with it until their new owner is heard.
            let given =
                Vec::from_iter(self.view.slots_of(claimant).filter(|&it| !slots.contains(it)));
            given.into_iter().for_each(|slot| self.view.set_disclaimed(slot, true));
        }
        if let Some(predecessor) = predecessor.filter(|_| claimed > 0) {
            self.redirect_transits(predecessor, claimant);
        }
        if taken.is_empty() {
            return;
        }
        self.promise();
        let is_failover = predecessor == Some(leader) || taken.len() == claimed;
        if self.view[leader].slot_count == 0
            && (is_failover || context.settings().allow_replica_migration)
        {
            log!(
                Notice,
                "Configuration change detected. Reconfiguring myself as a replica of {}",
                self.view[claimant]
            );
            let is_heir = predecessor == Some(leader) && taken.len() == claimed;
            let last_contact = self.last_contact.filter(|_| is_heir);
            self.become_replica(claimant);
            self.last_contact = last_contact;
        } else if leader == MYSELF {
            self.strays.extend(taken);
        }
    }

    /// A slot that is being imported changes hands only by `CLUSTER SETSLOT`, or by a failover.
    fn may_take(&self, slot: db::HashSlot, epoch: u64, predecessor: Option<Member>) -> bool {
        let is_imported = matches!(self.view.transits.get(&slot), Some(Transit::Importing(_)));
        let may_leave =
            self.view.owner(slot).is_none_or(|owner| !is_imported || Some(owner) == predecessor);
        may_leave
            && self.view.claimant(slot).is_none_or(|rival| self.view[rival].config_epoch < epoch)
    }

    /// A migration is over once its target claims the slot.
    fn follow_transit(&mut self, slot: db::HashSlot, owner: Member) {
        if self.view.transits.get(&slot) == Some(&Transit::Migrating(self.view[owner].id)) {
            self.view.transits.remove(&slot);
        }
    }

    /// After a failover at the other end of a resharding, clients must be sent to the successor.
    fn redirect_transits(&mut self, from: Member, to: Member) {
        let (old, new) = (&self.view[from], self.view[to].id);
        let Some(old) = Some(old.id).filter(|_| old.slot_count == 0) else { return };
        let partners = self.view.transits.values_mut().map(Transit::partner_mut);
        if partners.filter(|partner| **partner == old).map(|partner| *partner = new).count() > 0 {
            self.note_news();
        }
    }

    /// Sends an `UPDATE` if the sender claims a slot that another has under a greater epoch. The owner
    /// may be out of its reach.
    fn correct(&mut self, context: &Context<'_>, link: LinkId, sender: Member, header: &Header) {
        let (view, leader) = (&self.view, self.view.leader_of(sender));
        let mut rivals = header.slots.iter().filter_map(|slot| view.claimant(slot));
        let Some(owner) =
            rivals.find(|&it| it != leader && view[it].config_epoch > header.config_epoch)
        else {
            return;
        };
        let slots = view.slots_of(owner).filter(|&slot| view.claimant(slot).is_some()).collect();
        let update =
            Body::Update { owner: view[owner].id, config_epoch: view[owner].config_epoch, slots };
        self.send(context, &[link], update);
    }
}

/// This node's role.
impl Cluster {
    pub(super) fn become_replica(&mut self, primary: Member) {
        // It has the data of the primary that it has followed, and of no other.
        self.last_contact.take_if(|_| self.view.primary_of(MYSELF) != Some(primary));
        self.view.set_role(MYSELF, Role::Replica(Some(self.view[primary].id)));
        self.strays.clear();
        (self.election, self.manual) = (None, None);
        self.promise();
    }

    /// Takes over the primary's slots, under a config epoch that has been raised for it.
    pub(super) fn replace_primary(&mut self, context: &Context<'_>) {
        let Some(primary) = self.view.primary_of(MYSELF) else { return };
        self.view.set_role(MYSELF, Role::Primary);
        self.view.hand_over(primary, Some(MYSELF));
        (self.election, self.manual, self.last_contact) = (None, None, None);
        self.promise();
        self.judge_availability(context);
        self.tell(context, self.view.members());
    }

    /// A cluster has no chains of replicas.
    fn leave_replica_of_replica(&mut self) {
        let above = self.view.primary_of(MYSELF).and_then(|primary| self.view.primary_of(primary));
        if let Some(above) = above.filter(|&it| self.view[it].is_primary()) {
            log!(
                Notice,
                "My primary has become a replica. Reconfiguring myself as a replica of {}",
                self.view[above]
            );
            self.become_replica(above);
        }
    }
}
