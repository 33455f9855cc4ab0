//! `nodes.conf` and the reply to `CLUSTER NODES`: a line for each node, in Redis's form.
//!
//! ```text
//! ID IP:PORT@BUS-PORT[,HOSTNAME[,NAME=VALUE]...] FLAGS PRIMARY PING-SENT PONG-RECEIVED EPOCH LINK SLOT...
//! vars currentEpoch N lastVoteEpoch N
//! ```
//!
//! A slot is `7`, `7-9`, `[7->-ID]` while it migrates or `[7-<-ID]` while it is imported. Only the file
//! has the named values and the last line.

use std::fmt::Write;
use std::str::FromStr;
use std::time::Duration;

use db::HashSlot;
use fastrand::Rng;

use super::Context;
use super::names::{Endpoint, Host, NodeId, ShardId, Transport};
use super::node::{Health, Node, Role};
use super::slots::SlotRange;
use super::view::{MYSELF, Member, Transit, View};
use crate::config::{BUS_PORT_OFFSET, is_hostname, is_nodename};

/// Who reads a node's line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reader {
    File,
    /// It is shown the ports for its own transport.
    Client(Transport),
}

/// Writing. Adding to a string cannot fail.
impl View {
    pub fn to_file(&self, context: &Context<'_>) -> String {
        let Self { current_epoch, last_vote_epoch, .. } = self;
        let vars = format!("vars currentEpoch {current_epoch} lastVoteEpoch {last_vote_epoch}\n");
        let members = self.members().filter(|&member| self[member].handshake.is_none());
        let lines = self.describe(members, Reader::File, context);
        lines.iter().flat_map(|line| [line, "\n"]).chain([&*vars]).collect()
    }

    /// The lines of these nodes, without their ends.
    pub fn describe(
        &self,
        members: impl Iterator<Item = Member>,
        reader: Reader,
        context: &Context<'_>,
    ) -> Vec<String> {
        let ranges = self.ranges_by_owner();
        let slots = |member| ranges.get(&member).map_or(&[][..], |ranges| ranges);
        members.map(|member| self.line(member, slots(member), reader, context)).collect()
    }

    fn line(
        &self,
        member: Member,
        slots: &[SlotRange],
        reader: Reader,
        context: &Context<'_>,
    ) -> String {
        let (node, leader) = (&self[member], &self[self.leader_of(member)]);
        let Endpoint { host, bus_port, .. } = node.endpoint;
        let transport = if let Reader::Client(own) = reader { own } else { context.transport() };
        let mut line = format!("{} {host}:{}@{bus_port}", node.id, node.endpoint.port(transport));
        if reader == Reader::File || !node.hostname.is_empty() {
            let _ = write!(line, ",{}", node.hostname);
        }
        if reader == Reader::File {
            let name = if transport == Transport::Tls { "tcp-port" } else { "tls-port" };
            let _ = write!(line, ",{name}={}", node.endpoint.port(transport.other()));
            // Any other name would not be read back, here or by Redis. A ping will bring it again.
            let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._/".contains(&byte);
            if !node.nodename.is_empty() && node.nodename.bytes().all(is_plain) {
                let _ = write!(line, ",nodename={}", node.nodename);
            }
            let _ = write!(line, ",shard-id={}", leader.shard);
        }
        let primary = self.primary_of(member).map_or("-".into(), |it| self[it].id.to_string());
        let [ping, pong] = [node.ping_sent, node.pong_received]
            .map(|time| time.map_or(0, |time| context.unix_time(time).as_millis()));
        let link = if member == MYSELF || node.link().is_some() { "" } else { "dis" };
        let (flags, epoch) = (flags(node, member), leader.config_epoch);
        let _ = write!(line, " {flags} {primary} {ping} {pong} {epoch} {link}connected");
        slots.iter().for_each(|range| _ = write!(line, " {range}"));
        for (slot, transit) in self.transits.iter().filter(|_| member == MYSELF) {
            let _ = match transit {
                Transit::Migrating(target) => write!(line, " [{slot}->-{target}]"),
                Transit::Importing(source) => write!(line, " [{slot}-<-{source}]"),
            };
        }
        line
    }
}

fn flags(node: &Node, member: Member) -> String {
    let flags = [
        ("myself", member == MYSELF),
        ("master", node.is_primary()),
        ("slave", node.is_replica()),
        ("fail?", node.health == Health::Suspected),
        ("fail", node.has_failed()),
        ("handshake", node.handshake.is_some()),
        ("noaddr", node.has_lost_address),
        ("nofailover", node.never_fails_over),
    ];
    let names = Vec::from_iter(flags.iter().filter(|(_, is_set)| *is_set).map(|(name, _)| *name));
    if names.is_empty() { "noflags".into() } else { names.join(",") }
}

/// What is wrong with a file.
#[derive(Debug, thiserror::Error)]
pub enum Damage {
    #[error("line {number} has {what}: {text}")]
    Line { number: usize, what: &'static str, text: String },
    #[error("no line is marked myself")]
    NoMyself,
    #[error("it ends before its vars line")]
    Truncated,
}

/// What a line has that it should not.
type Parsed<T> = Result<T, &'static str>;

struct Line {
    node: Node,
    is_myself: bool,
    slots: Vec<SlotRange>,
    transits: Vec<(HashSlot, Transit)>,
}

impl View {
    /// Reads the lines of a file. An empty one has no view, as that of a new node.
    pub fn from_file(
        lines: &[Vec<u8>],
        bus: Transport,
        now: Duration,
        rng: &mut Rng,
    ) -> Result<Option<Self>, Damage> {
        let damaged = |number: usize| {
            move |what| {
                let text = String::from_utf8_lossy(&lines[number - 1]).chars().take(300).collect();
                Damage::Line { number, what, text }
            }
        };
        let (mut nodes, mut epochs) = (Vec::new(), None);
        for (line, number) in lines.iter().zip(1..) {
            let line =
                str::from_utf8(line).or(Err("bytes that are not text")).map_err(damaged(number))?;
            match &Vec::from_iter(line.split_ascii_whitespace())[..] {
                [] => {}
                ["vars", vars @ ..] => epochs = Some(parse_vars(vars).map_err(damaged(number))?),
                words => {
                    nodes.push((parse_line(words, bus, now, rng).map_err(damaged(number))?, number))
                }
            }
        }
        if nodes.is_empty() && epochs.is_none() {
            return Ok(None);
        }
        let own = nodes.iter().position(|(line, _)| line.is_myself).ok_or(Damage::NoMyself)?;
        let (Line { node, slots, transits, .. }, own_number) = nodes.remove(own);
        let mut view = Self::new(node);
        view.take_slots(MYSELF, &slots).map_err(damaged(own_number))?;
        for (Line { node, slots, is_myself, .. }, number) in nodes {
            if is_myself || view.find(node.id).is_some() {
                return Err(damaged(number)("a node that another line has too"));
            }
            let member = view.add(node);
            view.take_slots(member, &slots).map_err(damaged(number))?;
        }
        view.transits.extend(transits);
        view.complete(epochs.ok_or(Damage::Truncated)?).map_err(damaged(own_number))?;
        Ok(Some(view))
    }

    fn take_slots(&mut self, member: Member, ranges: &[SlotRange]) -> Parsed<()> {
        for slot in ranges.iter().flat_map(|range| range.first.through(range.last)) {
            if self.owner(slot).is_some_and(|owner| owner != member) {
                return Err("a slot that another node has too");
            }
            // Redis lets a replica be given slots by mistake, and goes on.
            self.assign(slot, Some(member).filter(|_| self[member].is_primary()));
        }
        Ok(())
    }

    fn complete(&mut self, [current, last_vote]: [u64; 2]) -> Parsed<()> {
        let greatest = self.nodes().iter().map(|node| node.config_epoch).max().unwrap_or(0);
        (self.current_epoch, self.last_vote_epoch) = (current.max(greatest), last_vote);
        for (primary, replicas) in self.replicas() {
            self[primary].wants_replicas = true;
            replicas.into_iter().for_each(|replica| self[replica].shard = self[primary].shard);
        }
        if !self.myself().is_primary() && self.primary_of(MYSELF).is_none_or(|it| it == MYSELF) {
            return Err("a primary that the file does not list");
        }
        let is_known = |mut transit: Transit| self.find(*transit.partner_mut()).is_some();
        self.transits
            .values()
            .copied()
            .all(is_known)
            .then_some(())
            .ok_or("a slot in transit to or from an unknown node")
    }
}

fn number<T: FromStr>(word: &str, what: &'static str) -> Parsed<T> {
    word.parse().or(Err(what))
}

fn node_id(word: &str) -> Parsed<NodeId> {
    NodeId::parse(word.as_bytes()).ok_or("an invalid node ID")
}

fn slot(word: &str) -> Parsed<HashSlot> {
    word.parse::<u16>().ok().and_then(HashSlot::new).ok_or("an invalid slot")
}

/// Returns the current epoch and that of the last vote.
fn parse_vars(words: &[&str]) -> Parsed<[u64; 2]> {
    let value = |name| {
        let pair = words.chunks_exact(2).find(|pair| pair[0].eq_ignore_ascii_case(name));
        number(pair.ok_or("an epoch missing")?[1], "an invalid epoch")
    };
    Ok([value("currentEpoch")?, value("lastVoteEpoch")?])
}

fn parse_line(words: &[&str], bus: Transport, now: Duration, rng: &mut Rng) -> Parsed<Line> {
    let [id, address, flags, primary, ping, pong, epoch, _link, slots @ ..] = words else {
        return Err("too few fields");
    };
    let node = Node::new(node_id(id)?, ShardId::random(rng), Role::Unknown, Endpoint::default());
    let mut line = Line { node, is_myself: false, slots: Vec::new(), transits: Vec::new() };
    let node = &mut line.node;
    parse_address(node, address, bus)?;
    let primary = (*primary != "-").then(|| node_id(primary)).transpose()?;
    for flag in flags.split(',') {
        match flag {
            "myself" => line.is_myself = true,
            "master" => node.role = Role::Primary,
            "slave" => node.role = Role::Replica(primary),
            "fail?" => node.health = Health::Suspected,
            "fail" => node.health = Health::Failed(now),
            "noaddr" => node.has_lost_address = true,
            "nofailover" => node.never_fails_over = true,
            "handshake" | "noflags" => {}
            _ => return Err("an unknown flag"),
        }
    }
    if line.is_myself {
        (node.health, node.has_lost_address) = (Health::Sound, false);
    }
    // The times are of the last run, and say nothing of this one.
    [ping, pong]
        .into_iter()
        .try_for_each(|time| number::<i64>(time, "an invalid time").map(drop))?;
    // A replica's line shows its primary's epoch.
    let epoch = number(epoch, "an invalid epoch")?;
    node.config_epoch = if node.is_replica() { 0 } else { epoch };
    for word in slots {
        if let Some(transit) = word.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            let (number, transit) = match (transit.split_once("->-"), transit.split_once("-<-")) {
                (Some((number, target)), _) => (number, Transit::Migrating(node_id(target)?)),
                (_, Some((number, source))) => (number, Transit::Importing(node_id(source)?)),
                _ => return Err("an invalid slot"),
            };
            line.transits.push((slot(number)?, transit));
        } else {
            let (first, last) = word.split_once('-').unwrap_or((word, word));
            let range = SlotRange { first: slot(first)?, last: slot(last)? };
            line.slots.push(Some(range).filter(|it| it.first <= it.last).ok_or("an invalid slot")?);
        }
    }
    Ok(line)
}

fn parse_address(node: &mut Node, address: &str, bus: Transport) -> Parsed<()> {
    const INVALID: &str = "an invalid address";
    let mut parts = address.split(',');
    let (host, ports) = parts.next().and_then(|it| it.rsplit_once(':')).ok_or(INVALID)?;
    let host = Host::parse(host.as_bytes()).ok_or(INVALID)?;
    let (port, bus_port) = match ports.split_once('@') {
        Some((port, bus_port)) => (number(port, INVALID)?, number(bus_port, INVALID)?),
        None => {
            number(ports, INVALID).map(|port: u16| (port, port.saturating_add(BUS_PORT_OFFSET)))?
        }
    };
    node.endpoint = Endpoint::new(host, [port, 0], bus_port, bus);
    node.hostname = parts.next().filter(|it| is_hostname(it.as_bytes())).unwrap_or_default().into();
    for part in parts {
        // The port that is named is the other one, whatever `tls-cluster` is now.
        let with_other = |other, first| {
            Ok(Endpoint::new(host, [port, number(other, INVALID)?], bus_port, first))
        };
        match part.split_once('=').ok_or(INVALID)? {
            ("tls-port", other) => node.endpoint = with_other(other, Transport::Plain)?,
            ("tcp-port", other) => node.endpoint = with_other(other, Transport::Tls)?,
            ("shard-id", id) => {
                node.shard = ShardId::parse(id.as_bytes()).ok_or("an invalid shard ID")?
            }
            ("nodename", name) if is_nodename(name.as_bytes()) => node.nodename = name.into(),
            // Valkey has further ones, which only tell its clients where to connect.
            _ => {}
        }
    }
    Ok(())
}
