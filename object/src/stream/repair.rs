//! Building a [`Log`] from what a file says of it.
//!
//! Old versions of Redis wrote streams whose counters are wrong, and Redis still loads them. All
//! that can be worked out from the entries is corrected. The entries themselves must be sound.

use super::node::Node;
use super::{Damage, History, Id, Log};
use crate::Thresholds;
use crate::listpack::Listpack;

impl Log {
    /// Checks and joins what a file says of a stream's entries: the nodes in their order, each
    /// with its master ID, and the number of live entries.
    pub fn from_parts(
        nodes: impl IntoIterator<Item = (Id, Listpack)>,
        len: u64,
        history: History,
    ) -> Result<Self, Damage> {
        let (log, corrected) = Self::repair(nodes, len, history)?;
        corrected.map_or(Ok(log), Err)
    }

    /// Like [`Self::from_parts`], but corrects what it can, and returns the worst that it has
    /// corrected.
    pub fn repair(
        nodes: impl IntoIterator<Item = (Id, Listpack)>,
        len: u64,
        history: History,
    ) -> Result<(Self, Option<Damage>), Damage> {
        let mut corrected = None;
        let mut in_use = Vec::new();
        for (master, listpack) in nodes {
            let (node, was_miscounted) =
                Node::from_listpack(master, &listpack).ok_or(Damage::Node)?;
            corrected = corrected.or(was_miscounted.then_some(Damage::Node));
            // Redis up to 8.8 can leave a node whose entries are all deleted. Later ones refuse it.
            in_use.extend((node.counts().0 > 0).then_some((master, node)));
        }
        let mut log = if are_in_order(&in_use) {
            let len = in_use.iter().map(|(_, node)| node.counts().0).sum();
            Self { nodes: in_use.into_iter().collect(), len, ..Self::default() }
        } else {
            corrected = corrected.or(Some(Damage::Order));
            sorted(&in_use)?
        };
        log.find_first_id();
        log.history = History {
            last_id: log.last().map_or(history.last_id, |last| last.id.max(history.last_id)),
            entries_added: history.entries_added.max(log.len as u64),
            ..history
        };
        let agrees = log.len as u64 == len && log.history == history;
        Ok((log, corrected.or((!agrees).then_some(Damage::Counters))))
    }
}

/// Whether the entries rise, and each master ID lies between the entries before it and its own.
fn are_in_order(nodes: &[(Id, Node)]) -> bool {
    let mut top = None;
    nodes.iter().all(|(master, node)| {
        top < Some(*master)
            && node
                .entries(*master)
                .all(|entry| entry.id >= *master && top.replace(entry.id) < Some(entry.id))
    })
}

/// The same entries in new nodes. Fails if two have the same ID.
fn sorted(nodes: &[(Id, Node)]) -> Result<Log, Damage> {
    let mut entries: Vec<_> =
        nodes.iter().flat_map(|(master, node)| node.entries(*master)).collect();
    entries.sort_by_key(|entry| entry.id);
    let mut log = Log::default();
    for entry in entries {
        let texts: Vec<_> =
            entry.pairs().map(|(field, value)| (field.text(), value.text())).collect();
        let pairs = texts.iter().map(|(field, value)| (&**field, &**value));
        log.append(entry.id, pairs, &Thresholds::default()).or(Err(Damage::Order))?;
    }
    Ok(log)
}
