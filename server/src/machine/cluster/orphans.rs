//! Replica migration: a primary that has lost all its replicas is given one by the shard that has most.
//! Every replica works out the same choice, so they need not agree on it.

use std::time::Duration;

use super::node::Health;
use super::view::{MYSELF, Member};
use super::{Cluster, Context};

/// After a failover, the other replicas need a moment to follow the winner.
const DELAY: Duration = Duration::from_secs(5);

impl Cluster {
    pub(super) fn adopt_orphan(&mut self, context: &Context<'_>) {
        let settings = context.settings();
        let Some(primary) =
            self.view.primary_of(MYSELF).filter(|_| settings.allow_replica_migration)
        else {
            return;
        };
        let mut replicas = self.view.replicas();
        for replicas in replicas.values_mut() {
            replicas.retain(|&replica| !self.view[replica].has_failed());
        }
        let count = |member: Member| replicas.get(&member).map_or(0, Vec::len);
        for member in self.view.members() {
            let node = &mut self.view[member];
            let is_orphan =
                node.has_vote() && node.wants_replicas && !node.has_failed() && count(member) == 0;
            node.orphaned_since = is_orphan.then(|| node.orphaned_since.unwrap_or(context.now));
        }
        let view = &self.view;
        let is_due =
            |it: &Member| view[*it].orphaned_since.is_some_and(|it| context.since(it) > DELAY);
        let Some(orphan) = view.members().filter(is_due).min_by_key(|&it| view[it].id) else {
            return;
        };
        let is_sound = |it: &&Member| view[**it].health == Health::Sound;
        let spare = replicas.get(&primary).map_or(0, |own| own.iter().filter(is_sound).count());
        let most = view.members().filter(|&it| view[it].is_primary()).map(count).max();
        let fullest = replicas
            .iter()
            .filter(|&(&it, replicas)| view[it].is_primary() && Some(replicas.len()) == most);
        let chosen = fullest.flat_map(|(_, replicas)| replicas).min_by_key(|&&it| view[it].id);
        if self.is_up() && spare > settings.migration_barrier && chosen == Some(&MYSELF) {
            log!(Notice, "Migrating to orphaned master {}", view[orphan]);
            self.become_replica(orphan);
            self.tell(context, self.view.members());
        }
    }
}
