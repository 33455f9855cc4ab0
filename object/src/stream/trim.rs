//! Removing the oldest entries of a stream.

use super::log;
use super::node::Node;
use super::{Groups, Id, Stream};

/// What a trimmed stream keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    /// That many entries.
    Count(usize),
    /// The entries from this ID on.
    From(Id),
}

/// What deleting an entry does about the groups that refer to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum References {
    /// It stays pending where it is.
    #[default]
    Keep,
    /// It ceases to be pending anywhere.
    Delete,
    /// It is not deleted until every group has read and acknowledged it.
    Respect,
}

/// How closely a trim meets its aim.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// To the entry.
    Exact,
    /// Under [`References::Keep`], only as far as nodes can be dropped without reading them. The
    /// others read each node anyway, and go to the entry.
    Nodes {
        /// The most entries to remove.
        limit: usize,
    },
}

/// A request to trim.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields are named after their types")]
pub struct Trim {
    pub keep: Keep,
    pub precision: Precision,
    pub references: References,
}

impl Keep {
    /// Whether every entry of `node` is in excess, in a stream of `len` entries.
    fn excludes(self, node: &Node, len: usize) -> bool {
        match self {
            Self::Count(count) => len - node.counts().0 >= count,
            Self::From(id) => node.last_id() < id,
        }
    }

    /// Whether an entry stays, in a stream of `len` entries.
    fn includes(self, id: Id, len: usize) -> bool {
        match self {
            Self::Count(count) => len <= count,
            Self::From(first) => id >= first,
        }
    }
}

impl Groups {
    /// Prepares for the deletion of an entry, and returns whether it may go ahead.
    pub fn release(&mut self, id: Id, references: References) -> bool {
        match references {
            References::Keep => {}
            References::Delete => _ = self.forget(id),
            References::Respect => self.refresh_index(),
        }
        references != References::Respect || !self.need(id)
    }
}

impl Stream {
    /// Removes entries from the start, and returns how many.
    pub fn trim(&mut self, Trim { keep, precision, references }: Trim) -> usize {
        let (log, groups) = self.parts_mut();
        let before = log.len;
        let mut next = Some(Id::MIN);
        let mut marks = Vec::new();
        // What some group has yet to read stays, so a slow group must not cost a walk to the end.
        let read_by_all =
            (references == References::Respect).then(|| groups.read_by_all()).flatten();
        while let Some((&master, node)) = next.and_then(|id| log.nodes.range_mut(id..).next()) {
            if matches!(keep, Keep::Count(count) if log.len <= count)
                || read_by_all.is_some_and(|read| master > read)
            {
                break;
            }
            let live = node.counts().0;
            let whole = keep.excludes(node, log.len);
            let droppable = whole && references == References::Keep;
            if let Precision::Nodes { limit } = precision
                && (before - log.len + live > limit || (references == References::Keep && !whole))
            {
                break;
            }
            next = master.next().filter(|_| whole);
            if droppable {
                log.len -= live;
                if let (Some(node), Some(past)) = (log.nodes.remove(&master), &mut *log.past) {
                    let bytes = node.memory();
                    past.keep(&master, || Some((node, bytes)));
                }
                continue;
            }
            log::keep(&mut log.past, master, Some(node));
            marks.clear();
            for entry in node.entries_from(master, log.first_id) {
                if keep.includes(entry.id, log.len) {
                    break;
                }
                if groups.release(entry.id, references) {
                    marks.push(entry.mark);
                    log.len -= 1;
                }
            }
            if marks.len() == live {
                log.nodes.remove(&master);
            } else {
                node.delete(&marks);
            }
        }
        if log.len < before {
            log.find_first_id();
        }
        before - log.len
    }
}
