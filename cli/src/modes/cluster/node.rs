//! A connection to a node, and what its `CLUSTER NODES` says.

use std::collections::BTreeMap;
use std::time::Duration;

use resp::Frame;

use crate::connection::{Connection, Interrupt};
use crate::endpoint::{Address, Endpoint};
use crate::error::{Error, Result};
use crate::reply::Reply;

pub const SLOTS: usize = 16384;
const PATIENCE: Duration = Duration::from_secs(15);

/// The first slot and the last.
pub type SlotRange = (usize, usize);

/// A line of `CLUSTER NODES`.
pub struct Line {
    pub id: String,
    pub address: Address,
    pub bus_port: String,
    flags: String,
    pub primary: Option<String>,
    pub slots: Vec<SlotRange>,
    /// The slots that it is migrating or importing, as it writes them.
    pub open_slots: Vec<String>,
}

impl Line {
    /// A node that does not know its own host is at `asked`.
    fn parse(line: &str, asked: &str) -> Option<Self> {
        let words = Vec::from_iter(line.split_whitespace());
        let [id, address, flags, primary, _, _, _, _, slots @ ..] = &words[..] else { return None };
        let (address, bus_port) = address.split(',').next()?.split_once('@')?;
        let (open, owned): (Vec<&str>, _) = slots.iter().partition(|word| word.starts_with('['));
        let range = |word: &str| {
            let (first, last) = word.split_once('-').unwrap_or((word, word));
            Some((first.parse().ok()?, last.parse().ok()?)).filter(|&(a, b)| a <= b && b < SLOTS)
        };
        Some(Self {
            id: id.to_string(),
            address: Address::parse(address, asked)?,
            bus_port: bus_port.into(),
            flags: flags.to_string(),
            primary: (*primary != "-").then(|| primary.to_string()),
            slots: owned.into_iter().map(range).collect::<Option<_>>()?,
            open_slots: open.into_iter().map(String::from).collect(),
        })
    }

    pub fn is(&self, flag: &str) -> bool {
        self.flags.split(',').any(|it| it == flag)
    }

    pub fn slot_count(&self) -> usize {
        self.slots.iter().map(|(first, last)| last - first + 1).sum()
    }
}

pub struct Node {
    pub address: Address,
    connection: Connection,
    /// Its own line comes first. Nodes in their handshake are left out.
    pub view: Vec<Line>,
}

impl Node {
    pub fn open(address: &Address, endpoint: &Endpoint) -> Result<Self> {
        let connection = Connection::open_at(address, endpoint, Interrupt::default())?;
        let mut node = Self { address: address.clone(), connection, view: Vec::new() };
        node.refresh()?;
        Ok(node)
    }

    pub fn refresh(&mut self) -> Result<()> {
        let text = self.ask("CLUSTER NODES")?.text();
        let lines = text.lines().map(|line| Line::parse(line, self.address.host()));
        let view =
            lines.collect::<Option<Vec<_>>>().filter(|it| it.iter().any(|it| it.is("myself")));
        self.view = view.ok_or(Error::Unexpected("CLUSTER NODES"))?;
        self.view.retain(|line| line.is("myself") || !line.is("handshake"));
        self.view.sort_by_key(|line| !line.is("myself"));
        Ok(())
    }

    /// Sends the words of `line`. An error reply names the node.
    pub fn ask(&mut self, line: &str) -> Result<Frame> {
        self.connection.send(&Vec::from_iter(line.split(' ')))?;
        self.connection.receive_within(PATIENCE)?.accepted(&format!("{line} on {}", self.address))
    }

    pub fn myself(&self) -> &Line {
        &self.view[0]
    }

    pub fn key_count(&mut self) -> Result<i64> {
        match self.ask("DBSIZE")? {
            Frame::Integer(count) => Ok(count),
            _ => Err(Error::Unexpected("DBSIZE")),
        }
    }

    /// Who has which slots, in its view.
    pub fn owners(&self) -> BTreeMap<&str, &[SlotRange]> {
        let owners = self.view.iter().filter(|line| !line.slots.is_empty());
        owners.map(|line| (&*line.id, &*line.slots)).collect()
    }
}

pub fn show_slots(ranges: &[SlotRange]) -> String {
    let show = |&(first, last): &SlotRange| match first == last {
        true => first.to_string(),
        false => format!("{first}-{last}"),
    };
    Vec::from_iter(ranges.iter().map(show)).join(",")
}
