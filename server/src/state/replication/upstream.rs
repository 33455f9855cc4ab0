//! A replica's link to its primary: the state machine, and the connection at each stage.

use std::io::{self, Read, Write};
use std::time::Duration;

use super::incoming::{Download, SnapshotLoad, unless_blocked};
use super::own_keys::OwnKeys;
use crate::client::{ClientKey, Clients};
use crate::config::Address;
use crate::machine::replica::Follower;
use crate::net::{Dial, Socket};

/// No line of a handshake is nearly this long.
const MAX_LINE: usize = 4096;

pub struct Upstream {
    pub machine: Follower,
    pub channel: Channel,
    pub own_keys: OwnKeys,
}

#[derive(Default)]
pub enum Channel {
    #[default]
    None,
    Dialling(Dial),
    Lines(Box<Lines>),
    Downloading(Box<Download>),
    Loading(SnapshotLoad),
    Stream(Stream),
}

/// The socket during the handshake.
pub struct Lines {
    pub socket: Socket,
    /// What has yet to be sent.
    pub output: Vec<u8>,
    line: Vec<u8>,
}

/// The primary as a client, whose requests pass no gate and get no reply.
pub struct Stream {
    pub client: ClientKey,
    pub is_applying: bool,
    /// The bytes of a transaction that has yet to end.
    pub transaction: resp::Rope,
    /// The bytes that the connection had read at the last cron tick.
    pub bytes_read: u64,
}

impl Upstream {
    pub fn new(address: Address) -> Self {
        Self {
            machine: Follower::new(address),
            channel: Channel::None,
            own_keys: OwnKeys::default(),
        }
    }

    #[inline]
    pub fn stream(&self) -> Option<&Stream> {
        if let Channel::Stream(stream) = &self.channel { Some(stream) } else { None }
    }

    #[inline]
    pub fn stream_mut(&mut self) -> Option<&mut Stream> {
        if let Channel::Stream(stream) = &mut self.channel { Some(stream) } else { None }
    }

    #[inline]
    pub fn is_applying(&self) -> bool {
        self.stream().is_some_and(|stream| stream.is_applying)
    }

    pub fn serves_while_loading(&self) -> bool {
        matches!(&self.channel, Channel::Loading(load) if load.serves_old_data)
    }

    /// The bytes of a snapshot received so far, and its size if that is known.
    pub fn progress(&self) -> Option<(u64, Option<u64>)> {
        match &self.channel {
            Channel::Downloading(download) => {
                Some((download.payload.received(), download.payload.size()))
            }
            Channel::Loading(load) => Some(load.progress()),
            _ => self.machine.awaits_snapshot().then_some((0, None)),
        }
    }

    /// The bytes of the stream that have been read and not yet applied.
    pub fn unapplied(&self, clients: &Clients) -> usize {
        self.stream().map_or(0, |stream| {
            let input = clients[stream.client].connection.as_ref().and_then(|it| it.input.as_ref());
            stream.transaction.len() + input.map_or(0, |input| input.len())
        })
    }

    /// Whether the link can make progress without waiting.
    pub fn has_work(&self, now: Duration) -> bool {
        self.machine.is_due_to_dial(now)
            || matches!(&self.channel, Channel::Downloading(download) if !download.is_drained)
    }

    pub fn send(&mut self, bytes: &[u8], clients: &mut Clients) {
        match &mut self.channel {
            Channel::Lines(lines) => lines.output.extend_from_slice(bytes),
            Channel::Stream(stream) => clients.push(stream.client, |reply| reply.raw(bytes)),
            _ => {}
        }
    }

    pub fn close(&mut self, clients: &mut Clients) {
        match std::mem::take(&mut self.channel) {
            Channel::None | Channel::Dialling(_) | Channel::Lines(_) => {}
            Channel::Downloading(download) => download.file.remove(),
            Channel::Loading(load) => load.cancel(),
            Channel::Stream(stream) => clients.close(stream.client),
        }
    }

    /// Closes a forked child's copy of the socket. It is not deregistered: the epoll instance is
    /// shared.
    pub fn close_in_child(&mut self) {
        match &mut self.channel {
            Channel::Dialling(dial) => dial.close_in_child(),
            // Its socket belongs to a client, and is closed with those.
            Channel::Stream(_) => {}
            channel => *channel = Channel::None,
        }
    }
}

impl Lines {
    pub fn new(socket: Socket) -> Box<Self> {
        Box::new(Self { socket, output: Vec::new(), line: Vec::new() })
    }

    /// Sends what it can, and returns the next line once that is whole. It reads a byte at a time,
    /// so that what follows the last line stays in the socket.
    pub fn next(&mut self) -> io::Result<Option<Vec<u8>>> {
        loop {
            if !self.output.is_empty() {
                let sent = unless_blocked(self.socket.write(&self.output))?.unwrap_or(0);
                self.output.drain(..sent);
            }
            unless_blocked(self.socket.flush())?;
            let mut byte = [0];
            match (unless_blocked(self.socket.read(&mut byte))?, byte) {
                (None, _) => return Ok(None),
                (Some(0), _) => {
                    return Err(io::Error::other("the primary has closed the connection"));
                }
                (_, [b'\n']) => return Ok(Some(std::mem::take(&mut self.line))),
                _ if self.line.len() == MAX_LINE => {
                    return Err(io::Error::other("the reply is too long"));
                }
                _ => self.line.extend(byte),
            }
        }
    }
}
