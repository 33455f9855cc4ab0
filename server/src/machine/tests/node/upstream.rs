//! A node as a replica.

use db::DbIndex;
use resp::{Decoder, encode_request};

use super::downstream::next_request;
use super::{Node, state};
use crate::machine::framing::Framing;
use crate::machine::history::{History, Milestone, Position};
use crate::machine::replica::{Action, Agreement, Event, Failure, Handshake, Progress};
use crate::machine::tests::address;
use crate::machine::tests::wire::{End, Packet, Wire};
use crate::machine::{failover, primary};

/// The connection to the primary.
pub(super) struct Channel {
    end: End,
    input: Vec<u8>,
    stage: Stage,
}

enum Stage {
    Dialling,
    Lines,
    Snapshot(Position, Framing),
    Stream(Decoder),
}

impl Node {
    pub(super) fn disconnect(&mut self, wire: &mut Wire) {
        if let Some(channel) = self.channel.take() {
            wire.send(channel.end, Packet::Closed);
        }
    }

    pub(super) fn advance_link(&mut self, wire: &mut Wire) {
        self.tell(Event::Turn, wire);
        while self.take_input(wire) || self.receive(wire) {}
    }

    pub(super) fn tick_link(&mut self, wire: &mut Wire) {
        if self.is_deferring {
            self.tell(Event::Heard, wire);
        }
        self.tell(Event::Tick(self.config.replication.timeout), wire);
    }

    pub(super) fn acknowledge(&mut self, wire: &mut Wire) {
        let end = Milestone { effects: self.effects.offset(), stream: self.history.backlog.end() };
        self.tell(Event::Applied(Progress { end, synced: self.disk.durable() }), wire);
    }

    /// Gives the machine an event, and carries out its actions.
    fn tell(&mut self, event: Event<'_>, wire: &mut Wire) {
        let Some(follower) = &mut self.follower else { return };
        follower.handle(self.now, event);
        while let Some(follower) = &mut self.follower
            && let Some(action) = follower.poll()
        {
            match action {
                Action::Dial => {
                    let end =
                        wire.dial(self.number, (follower.address.port - address(0).port).into());
                    self.channel = Some(Channel { end, input: Vec::new(), stage: Stage::Dialling });
                }
                Action::Send(bytes) => wire.send(self.channel().end, Packet::Bytes(bytes)),
                Action::Disconnect => self.disconnect(wire),
                Action::Report(answer) => {
                    self.failover.handle(self.now, failover::Event::Answer(answer));
                    self.drive_failover(wire);
                }
                Action::Synchronize(Agreement::Snapshot(position, framing)) => {
                    self.channel().stage = Stage::Snapshot(position.expect("it has PSYNC"), framing)
                }
                Action::Synchronize(Agreement::Continue(id)) => {
                    if let Some(id) = id.filter(|&id| id != self.history.id) {
                        self.history.branch(id);
                        self.primary.handle(self.now, primary::Event::HistoryChanged);
                    }
                    self.begin_stream(wire);
                }
            }
        }
    }

    fn channel(&mut self) -> &mut Channel {
        self.channel.as_mut().expect("the machine has dialled")
    }

    fn begin_stream(&mut self, wire: &mut Wire) {
        self.channel().stage = Stage::Stream(Decoder::default());
        self.tell(Event::Synchronized, wire);
    }

    /// Returns whether bytes have come.
    fn receive(&mut self, wire: &mut Wire) -> bool {
        let Some(channel) = self.channel.as_mut().filter(|_| !self.is_deferring) else {
            return false;
        };
        match (wire.receive(channel.end), &channel.stage) {
            (None, _) => return false,
            (Some(Packet::Bytes(bytes)), Stage::Dialling | Stage::Lines) => {
                channel.input.extend(bytes)
            }
            (Some(Packet::Bytes(bytes)), _) => {
                channel.input.extend(bytes);
                self.tell(Event::Heard, wire);
            }
            (Some(Packet::Closed), Stage::Stream(_)) => {
                self.disconnect(wire);
                self.tell(Event::Lost, wire);
            }
            (Some(Packet::Closed), _) => {
                self.tell(Event::Failed(Failure::Transient("closed".into())), wire)
            }
        }
        true
    }

    /// Takes one step with what has come. Returns whether there was one to take.
    fn take_input(&mut self, wire: &mut Wire) -> bool {
        let Some(Channel { end, input, stage }) = &mut self.channel else { return false };
        match stage {
            Stage::Dialling if wire.is_accepted(*end) => {
                *stage = Stage::Lines;
                let known = self.history.is_kept.then(|| self.history.position());
                let port = address(self.number).port;
                let handshake = Handshake::new(
                    &self.config.replication,
                    port,
                    known,
                    self.failover.is_under_way(),
                );
                self.tell(Event::Connected(Box::new(handshake)), wire);
            }
            Stage::Dialling => return false,
            Stage::Lines => {
                let Some(length) = input.iter().position(|&byte| byte == b'\n') else {
                    return false;
                };
                let line = Vec::from_iter(input.drain(..=length));
                self.tell(Event::Line(line.trim_ascii_end()), wire);
            }
            &mut Stage::Snapshot(position, framing) => {
                let (size, mark) = match framing {
                    Framing::Size(size) if input.len() >= size as usize => (size as usize, 0),
                    Framing::Mark(mark) if input.ends_with(&mark) => {
                        (input.len() - mark.len(), mark.len())
                    }
                    _ => return false,
                };
                self.data =
                    input[..size].as_chunks().0.iter().copied().map(u64::from_le_bytes).collect();
                input.drain(..size + mark);
                self.primary.handle(self.now, primary::Event::HistoryChanged);
                self.history = History::of_snapshot(position, DbIndex::FIRST);
                self.disk.replace(state!(self));
                self.choose_source();
                self.begin_stream(wire);
            }
            Stage::Stream(decoder) => {
                decoder.extend(&std::mem::take(input));
                let Some(request) = next_request(decoder) else { return false };
                self.obey_primary(&request, wire);
            }
        }
        true
    }

    fn obey_primary(&mut self, request: &[String], wire: &mut Wire) {
        match &*request[0] {
            "ADD" => self.apply(request[1].parse().expect("it is a number")),
            "PING" => self.pings_received += 1,
            "REPLCONF" => self.tell(Event::GetAck, wire),
            name => assert_eq!(name, "SELECT"),
        }
        let mut bytes = Vec::new();
        encode_request(&mut bytes, request);
        self.history.backlog.append(&bytes);
    }

    /// The primary has sent a command that this node does not understand.
    pub fn break_off(&mut self, wire: &mut Wire) {
        self.history.disown(crate::machine::history::Id::random(&mut self.rng));
        self.tell(Event::Failed(Failure::Command("not understood".into())), wire);
    }
}
