//! The packets of the cluster bus, byte for byte as Redis has them. Numbers are big-endian.
//!
//! ```text
//! header   "RCmb" | length u32 | version u16 | port u16 | kind u16 | gossip count u16 | current epoch u64
//!          | config epoch u64 | offset u64 | sender 40 | slots 2048 | primary 40 | ip 46 | extensions u16
//!          | unused 30 | other port u16 | bus port u16 | flags u16 | state u8 | signals u8 | unused 2
//! gossip   ID 40 | ping sent u32 | pong received u32 | ip 46 | port u16 | bus port u16 | flags u16
//!          | other port u16 | unused 2
//! extension  length u32, a multiple of 8 | kind u16 | unused 2 | contents
//! ```
//!
//! The bus has no password, so nothing in a packet is trusted: each length and count is checked against
//! the bytes that are there.

use bytes::{Buf, BufMut, Bytes, TryGetError};

use super::names::{Endpoint, Host, NodeId, ShardId, Transport};
use super::slots::SlotSet;
use crate::config::{is_hostname, is_nodename};
use crate::spec::ChannelKind;

const SIGNATURE: &[u8; 4] = b"RCmb";
const VERSION: u16 = 1;
const HEADER: usize = 2256;
const GOSSIP: usize = 104;
const HOST: usize = 46;
const EXTENSION_HEADER: usize = 8;

/// The names of the kinds of packet, by their number.
pub const KINDS: [&str; 11] = [
    "ping",
    "pong",
    "meet",
    "fail",
    "publish",
    "auth-req",
    "auth-ack",
    "update",
    "mfstart",
    "module",
    "publishshard",
];

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadPacket {
    #[error("it does not start as a packet of the cluster bus does")]
    Foreign,
    #[error("its length does not fit its contents")]
    Length,
    #[error("it is longer than this link may carry")]
    TooLong,
    #[error("it has an invalid ID or address")]
    Name,
}

impl From<TryGetError> for BadPacket {
    fn from(_: TryGetError) -> Self {
        Self::Length
    }
}

type Parsed<T> = Result<T, BadPacket>;

bitflags::bitflags! {
    /// What a packet says of a node.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u16 {
        const PRIMARY = 1;
        const REPLICA = 1 << 1;
        const SUSPECTED = 1 << 2;
        const FAILED = 1 << 3;
        const MYSELF = 1 << 4;
        const NO_ADDRESS = 1 << 6;
        const NO_FAILOVER = 1 << 9;
    }

    /// What a packet says of itself: Redis's `mflags`.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Signals: u8 {
        /// Writes are paused for a manual failover, so the offset is final.
        const PAUSED = 1;
        /// A vote is asked for although the primary has not failed.
        const FORCE_VOTE = 1 << 1;
        /// The sender reads extensions, and may send some.
        const EXTENSIONS = 1 << 2;
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    pub sender: NodeId,
    /// The host is empty unless the sender announces one.
    pub endpoint: Endpoint,
    pub flags: Flags,
    pub primary: Option<NodeId>,
    pub current_epoch: u64,
    /// These two are its primary's, if the sender is a replica.
    pub config_epoch: u64,
    pub slots: SlotSet,
    pub offset: u64,
    pub is_down: bool,
    pub signals: Signals,
}

impl Header {
    /// Where the sender listens: at the host that it announces, or else where it has been `seen`.
    pub(super) fn endpoint_or(&self, seen: Host) -> Endpoint {
        let host = if self.endpoint.host.is_empty() { seen } else { self.endpoint.host };
        Endpoint { host, ..self.endpoint }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body<'a> {
    Heartbeat(Heartbeat),
    /// A majority cannot reach this node.
    Fail(NodeId),
    Publish {
        kind: ChannelKind,
        channel: &'a [u8],
        message: &'a [u8],
    },
    /// `FAILOVER_AUTH_REQUEST`.
    VoteRequest,
    /// `FAILOVER_AUTH_ACK`.
    Vote,
    /// Tells a node with an outdated claim who has its slots now.
    Update {
        owner: NodeId,
        config_epoch: u64,
        slots: SlotSet,
    },
    /// `MFSTART`: a replica asks its primary to pause for a manual failover.
    PauseRequest,
    /// A module's message, or one of a later Redis, by its kind.
    Other(u16),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Beat {
    Ping,
    Pong,
    /// A ping that also makes its receiver add the sender.
    Meet,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Heartbeat {
    pub beat: Beat,
    pub gossip: Vec<Gossip>,
    pub extensions: Vec<Extension>,
}

/// What the sender knows of a third node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gossip {
    pub id: NodeId,
    pub endpoint: Endpoint,
    pub flags: Flags,
    /// Unix times in seconds, or 0.
    pub ping_sent: u32,
    pub pong_received: u32,
}

/// Others are skipped. Kind 4 is Redis 8's internal secret, but Valkey's client address, so it is never
/// sent, kept or shown.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Extension {
    Hostname(String),
    Nodename(String),
    Forgotten { id: NodeId, seconds: u64 },
    Shard(ShardId),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub header: Header,
    pub body: Body<'a>,
}

impl Body<'_> {
    /// The index in [`KINDS`], if it has one.
    pub fn kind(&self) -> u16 {
        match self {
            Self::Heartbeat(heartbeat) => heartbeat.beat as u16,
            Self::Fail(_) => 3,
            Self::Publish { kind: ChannelKind::Shard, .. } => 10,
            Self::Publish { .. } => 4,
            Self::VoteRequest => 5,
            Self::Vote => 6,
            Self::Update { .. } => 7,
            Self::PauseRequest => 8,
            Self::Other(kind) => *kind,
        }
    }
}

/// The length of the packet that `input` starts with, once that shows.
pub fn announced_len(input: &[u8], most: usize) -> Parsed<Option<usize>> {
    if input.iter().zip(SIGNATURE).any(|(found, wanted)| found != wanted) {
        return Err(BadPacket::Foreign);
    }
    match input
        .get(SIGNATURE.len()..)
        .and_then(|mut rest| rest.try_get_u32().ok())
        .map(|len| len as usize)
    {
        Some(..HEADER) => Err(BadPacket::Length),
        Some(len) if len > most => Err(BadPacket::TooLong),
        len => Ok(len),
    }
}

fn take<'a>(input: &mut &'a [u8], count: usize) -> Parsed<&'a [u8]> {
    input.split_off(..count).ok_or(BadPacket::Length)
}

fn node_id(input: &mut &[u8]) -> Parsed<NodeId> {
    NodeId::parse(take(input, 40)?).ok_or(BadPacket::Name)
}

fn up_to_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

fn host(input: &mut &[u8]) -> Parsed<Host> {
    Host::parse(up_to_nul(&take(input, HOST)?[..HOST - 1])).ok_or(BadPacket::Name)
}

fn slots(input: &mut &[u8]) -> Parsed<SlotSet> {
    take(input, SlotSet::BYTES)?.first_chunk().map(SlotSet::from_bytes).ok_or(BadPacket::Length)
}

/// Reading.
impl<'a> Packet<'a> {
    /// Reads one whole packet that has come over a bus with this transport.
    pub fn parse(bytes: &'a [u8], bus: Transport) -> Parsed<Self> {
        if announced_len(bytes, usize::MAX)? != Some(bytes.len()) {
            return Err(BadPacket::Length);
        }
        let input = &mut &bytes[8..];
        if input.try_get_u16()? != VERSION {
            return Err(BadPacket::Foreign);
        }
        let [port, kind, gossip_count] = [(); 3].map(|()| input.get_u16());
        let [current_epoch, config_epoch, offset] = [(); 3].map(|()| input.get_u64());
        let (sender, slots) = (node_id(input)?, slots(input)?);
        let primary = match take(input, 40)? {
            [0, ..] => None,
            mut id => Some(node_id(&mut id)?).filter(|&id| id != sender),
        };
        let (host, extension_count) = (host(input)?, input.try_get_u16()?);
        take(input, 30)?;
        let [other_port, bus_port, flags] = [(); 3].map(|()| input.get_u16());
        let [state, signals, _, _] = input.try_get_u32()?.to_be_bytes();
        let header = Header {
            sender,
            endpoint: Endpoint::new(host, [port, other_port], bus_port, bus),
            flags: Flags::from_bits_truncate(flags),
            primary,
            current_epoch,
            config_epoch,
            slots,
            offset,
            is_down: state != 0,
            signals: Signals::from_bits_truncate(signals),
        };
        let extension_count =
            if header.signals.contains(Signals::EXTENSIONS) { extension_count } else { 0 };
        let body = match kind {
            0..=2 => {
                let beat = [Beat::Ping, Beat::Pong, Beat::Meet][usize::from(kind)];
                Body::Heartbeat(heartbeat(input, beat, [gossip_count, extension_count], bus)?)
            }
            _ => body(input, kind)?,
        };
        if input.is_empty() { Ok(Self { header, body }) } else { Err(BadPacket::Length) }
    }
}

fn body<'a>(input: &mut &'a [u8], kind: u16) -> Parsed<Body<'a>> {
    Ok(match kind {
        3 => Body::Fail(node_id(input)?),
        4 | 10 => {
            let (channel, message) = (input.try_get_u32()? as usize, input.try_get_u32()? as usize);
            let kind = if kind == 4 { ChannelKind::Channel } else { ChannelKind::Shard };
            Body::Publish { kind, channel: take(input, channel)?, message: take(input, message)? }
        }
        5 => Body::VoteRequest,
        6 => Body::Vote,
        7 => {
            let config_epoch = input.try_get_u64()?;
            Body::Update { config_epoch, owner: node_id(input)?, slots: slots(input)? }
        }
        8 => Body::PauseRequest,
        _ => {
            *input = &[];
            Body::Other(kind)
        }
    })
}

fn heartbeat(input: &mut &[u8], beat: Beat, counts: [u16; 2], bus: Transport) -> Parsed<Heartbeat> {
    let entries = take(input, usize::from(counts[0]) * GOSSIP)?.chunks(GOSSIP);
    let mut heartbeat =
        Heartbeat { beat, gossip: Vec::with_capacity(entries.len()), extensions: Vec::new() };
    for mut entry in entries {
        let id = node_id(&mut entry)?;
        let (ping_sent, pong_received) = (entry.get_u32(), entry.get_u32());
        let host = host(&mut entry)?;
        let [port, bus_port, flags, other_port] = [(); 4].map(|()| entry.get_u16());
        let endpoint = Endpoint::new(host, [port, other_port], bus_port, bus);
        let flags = Flags::from_bits_truncate(flags);
        heartbeat.gossip.push(Gossip { id, endpoint, flags, ping_sent, pong_received });
    }
    for _ in 0..counts[1] {
        let (len, kind, _) =
            (input.try_get_u32()? as usize, input.try_get_u16()?, input.try_get_u16()?);
        let len = len.checked_sub(EXTENSION_HEADER).filter(|len| len % 8 == 0);
        heartbeat.extensions.extend(extension(take(input, len.ok_or(BadPacket::Length)?)?, kind)?);
    }
    Ok(heartbeat)
}

fn extension(mut contents: &[u8], kind: u16) -> Parsed<Option<Extension>> {
    // A node does without a name that could break a line of `nodes.conf` or of the log.
    let name = |is_valid: fn(&[u8]) -> bool| {
        Some(up_to_nul(contents))
            .filter(|name| is_valid(name))
            .map(|it| String::from_utf8_lossy(it).into())
    };
    Ok(match kind {
        0 => name(is_hostname).map(Extension::Hostname),
        1 => name(is_nodename).map(Extension::Nodename),
        2 => Some(Extension::Forgotten {
            id: node_id(&mut contents)?,
            seconds: contents.try_get_u64()?,
        }),
        3 => {
            Some(Extension::Shard(ShardId::parse(take(&mut contents, 40)?).ok_or(BadPacket::Name)?))
        }
        _ => None,
    })
}

/// Appends `bytes`, and zeros up to `len`.
fn put_padded(out: &mut Vec<u8>, bytes: impl AsRef<[u8]>, len: usize) {
    out.put_slice(bytes.as_ref());
    out.put_bytes(0, len - bytes.as_ref().len());
}

/// Writing.
impl Packet<'_> {
    /// The most that a message and its channel may have together.
    pub const MAX_PUBLISHED: usize = u32::MAX as usize - HEADER - 8;

    pub fn encode(&self, bus: Transport) -> Bytes {
        let Self { header, body } = self;
        let (gossip, extensions) = match body {
            Body::Heartbeat(heartbeat) => (&heartbeat.gossip[..], &heartbeat.extensions[..]),
            _ => (&[][..], &[][..]),
        };
        let mut out = Vec::with_capacity(HEADER + gossip.len() * GOSSIP + extensions.len() * 64);
        put_padded(&mut out, SIGNATURE, 8);
        let endpoint = &header.endpoint;
        [VERSION, endpoint.port(bus), body.kind(), gossip.len() as u16]
            .into_iter()
            .for_each(|it| out.put_u16(it));
        [header.current_epoch, header.config_epoch, header.offset]
            .into_iter()
            .for_each(|it| out.put_u64(it));
        out.put_slice(header.sender.as_ref());
        out.put_slice(header.slots.as_bytes());
        put_padded(&mut out, header.primary.as_ref().map_or(&[][..], NodeId::as_ref), 40);
        put_padded(&mut out, endpoint.host, HOST);
        put_padded(&mut out, (extensions.len() as u16).to_be_bytes(), 32);
        [endpoint.port(bus.other()), endpoint.bus_port, header.flags.bits()]
            .into_iter()
            .for_each(|it| out.put_u16(it));
        out.put_slice(&[header.is_down.into(), header.signals.bits(), 0, 0]);
        gossip.iter().for_each(|entry| put_gossip(&mut out, entry, bus));
        extensions.iter().for_each(|extension| put_extension(&mut out, extension));
        match body {
            Body::Fail(id) => out.put_slice(id.as_ref()),
            Body::Publish { channel, message, .. } => {
                out.reserve_exact(8 + channel.len() + message.len());
                [channel, message].into_iter().for_each(|part| out.put_u32(part.len() as u32));
                [channel, message].into_iter().for_each(|part| out.put_slice(part));
            }
            Body::Update { owner, config_epoch, slots } => {
                out.put_u64(*config_epoch);
                out.put_slice(owner.as_ref());
                out.put_slice(slots.as_bytes());
            }
            _ => {}
        }
        let len = out.len() as u32;
        out[SIGNATURE.len()..][..4].copy_from_slice(&len.to_be_bytes());
        out.into()
    }
}

fn put_gossip(
    out: &mut Vec<u8>,
    Gossip { id, endpoint, flags, ping_sent, pong_received }: &Gossip,
    bus: Transport,
) {
    out.put_slice(id.as_ref());
    out.put_u32(*ping_sent);
    out.put_u32(*pong_received);
    put_padded(out, endpoint.host, HOST);
    for number in
        [endpoint.port(bus), endpoint.bus_port, flags.bits(), endpoint.port(bus.other()), 0]
    {
        out.put_u16(number);
    }
}

fn put_extension(out: &mut Vec<u8>, extension: &Extension) {
    let (kind, contents) = match extension {
        Extension::Hostname(name) => (0, [name.as_bytes(), &[0]].concat()),
        Extension::Nodename(name) => (1, [name.as_bytes(), &[0]].concat()),
        Extension::Forgotten { id, seconds } => (2, [id.as_ref(), &seconds.to_be_bytes()].concat()),
        Extension::Shard(id) => (3, id.as_ref().to_vec()),
    };
    let len = contents.len().next_multiple_of(8);
    out.put_u32((EXTENSION_HEADER + len) as u32);
    put_padded(out, u16::to_be_bytes(kind), 4);
    put_padded(out, contents, len);
}
