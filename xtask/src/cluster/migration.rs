//! Moving slots without a tool of Redis's.

use std::ops::Range;

use anyhow::Result;

use super::nodes::{Node, settle};
use crate::connection::{Command, Connection, command};
use crate::frames::strings;

/// The way from one primary to another.
pub struct Migration<'a> {
    source: &'a Node<'a>,
    target: &'a Node<'a>,
    from: Connection,
    to: Connection,
}

impl<'a> Migration<'a> {
    pub fn new(source: &'a Node<'a>, target: &'a Node<'a>) -> Result<Self> {
        Ok(Self { source, target, from: source.server.connect()?, to: target.server.connect()? })
    }

    /// From now on the source answers `ASK` for the keys of `slot` that it lacks.
    pub fn open(&mut self, slot: u16) -> Result<()> {
        self.to.run(&set_slot(slot, "IMPORTING", self.source))?;
        self.from.run(&set_slot(slot, "MIGRATING", self.target))
    }

    /// Moves the keys of an open slot, and then the slot. Only these two nodes know of that at once.
    pub fn finish(&mut self, slot: u16) -> Result<()> {
        let list = [command(&format!("CLUSTER GETKEYSINSLOT {slot} 10"))];
        while let keys = strings(&self.from.ask(&list)?[0])
            && !keys.is_empty()
        {
            self.from.run(&[self.target.server.migration(0, keys)])?;
        }
        self.to.run(&set_slot(slot, "NODE", self.target))?;
        self.from.run(&set_slot(slot, "NODE", self.target))
    }
}

fn set_slot(slot: u16, state: &str, node: &Node<'_>) -> [Command; 1] {
    [command(&format!("CLUSTER SETSLOT {slot} {state} {}", node.id))]
}

/// Moves one slot after another, and waits until all nodes know.
pub fn move_slots(nodes: &[Node<'_>], from: usize, to: usize, slots: Range<u16>) -> Result<()> {
    let mut migration = Migration::new(&nodes[from], &nodes[to])?;
    for slot in slots {
        migration.open(slot)?;
        migration.finish(slot)?;
    }
    settle(nodes)
}
