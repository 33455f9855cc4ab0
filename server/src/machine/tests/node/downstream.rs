//! A node as a primary.

use resp::{Decoder, Frame, Reply};

use super::{Node, state};
use crate::client::ClientKey;
use crate::config::Address;
use crate::machine::framing::Framing;
use crate::machine::history::{Id, Position};
use crate::machine::primary::{
    Action, Event, Product, ReplConf, Replica, Route, Stage, SyncRequest, Tick, Traffic,
};
use crate::machine::tests::disk::{Child, Job};
use crate::machine::tests::wire::{End, Packet, Wire};

const MARK: [u8; 40] = [b'm'; 40];

/// A connection that another node has made.
pub(super) struct Peer {
    end: End,
    requests: Decoder,
    conf: ReplConf,
    traffic: Traffic,
    /// A snapshot that waits for room in the socket.
    unsent: Option<Vec<u8>>,
}

/// The next whole request, as text.
pub(super) fn next_request(decoder: &mut Decoder) -> Option<Vec<String>> {
    let Frame::Array(frames) = decoder.next_frame().expect("it is RESP")? else {
        panic!("no request")
    };
    let text = |frame| match frame {
        Frame::Bulk(bytes) => String::from_utf8(bytes).expect("it is text"),
        _ => panic!("no argument"),
    };
    Some(frames.into_iter().map(text).collect())
}

impl Node {
    pub(super) fn serve_peers(&mut self, wire: &mut Wire) {
        while let Some(end) = wire.accept(self.number) {
            let peer = Peer {
                end,
                requests: Decoder::default(),
                conf: ReplConf::default(),
                traffic: Traffic::default(),
                unsent: None,
            };
            self.peers.insert(ClientKey::imagined(end.connection as u32), peer);
        }
        for client in Vec::from_iter(self.peers.keys().copied()) {
            while let Some(peer) = self.peers.get_mut(&client) {
                if let Some(request) = next_request(&mut peer.requests) {
                    self.obey(client, &Vec::from_iter(request.iter().map(String::as_str)), wire);
                    continue;
                }
                match wire.receive(peer.end) {
                    None => break,
                    Some(Packet::Bytes(bytes)) => {
                        peer.traffic.read += bytes.len() as u64;
                        peer.requests.extend(&bytes);
                    }
                    Some(Packet::Closed) => self.close(client, wire),
                }
            }
        }
    }

    pub(super) fn start_full_sync(&mut self, wire: &mut Wire) {
        let can_start_snapshot = self.disk.child.is_none();
        self.primary.handle(
            self.now,
            Event::Turn {
                settings: &self.config.replication,
                configured: self.config.snapshots.target,
                can_start_snapshot,
            },
        );
        self.drive_primary(wire);
    }

    /// The cron's part, after a child has perhaps `ended`.
    pub(super) fn tick_peers(&mut self, ended: Option<(Child, bool)>, wire: &mut Wire) {
        if let Some((child, has_succeeded)) = ended {
            let bytes: Vec<_> = child.data.iter().flat_map(|value| value.to_le_bytes()).collect();
            let stages =
                Vec::from_iter(self.primary.replicas().iter().map(|it| (it.client, it.stage())));
            for (client, stage) in stages {
                let peer = self.peers.get_mut(&client).expect("a replica is connected");
                match (child.job, stage) {
                    (Job::Transfer, Stage::Relaying) => {
                        peer.unsent = Some([&bytes[..], &MARK].concat())
                    }
                    (Job::Save, Stage::AwaitingFile(_)) if has_succeeded => {
                        peer.unsent = Some(bytes.clone());
                        self.primary.handle(
                            self.now,
                            Event::FileReady { client, size: bytes.len() as u64 },
                        );
                    }
                    (Job::Save, Stage::AwaitingFile(_)) => {
                        self.primary.handle(self.now, Event::SyncFailed(client, "not saved".into()))
                    }
                    _ => {}
                }
            }
        }
        let traffic = |client| {
            let peer = &self.peers[&client];
            Traffic { is_stuck: wire.is_cut(peer.end), ..peer.traffic }
        };
        let tick = Tick {
            settings: &self.config.replication,
            is_replica: self.follower.is_some(),
            is_paused: self.pauses.contains(&true),
            has_backlog: self.history.is_kept,
            traffic: &traffic,
        };
        self.primary.handle(self.now, Event::Tick(tick));
        self.drive_primary(wire);
    }

    pub(super) fn supply(&mut self, wire: &mut Wire) {
        self.drive_primary(wire);
        for client in Vec::from_iter(self.peers.keys().copied()) {
            let peer = self.peers.get_mut(&client).expect("it has just been listed");
            if let Some(snapshot) = peer.unsent.take_if(|_| !wire.is_cut(peer.end)) {
                self.send(client, snapshot, wire);
                self.primary.handle(self.now, Event::SnapshotSent(client));
            }
        }
        let backlog = &mut self.history.backlog;
        let mut needed = backlog.start_of_last(self.config.replication.backlog_size);
        for replica in self.primary.replicas_mut() {
            let mut out = Reply::default();
            if replica.feed(backlog, &mut out, false) > 0 {
                wire.send(self.peers[&replica.client].end, Packet::Bytes(out.take_bytes()));
            }
            needed = needed.min(replica.needs_from(0).unwrap_or(needed));
        }
        backlog.trim(needed);
    }

    pub(super) fn drive_primary(&mut self, wire: &mut Wire) {
        while let Some(action) = self.primary.poll() {
            match action {
                Action::Send(client, bytes) => self.send(client, bytes, wire),
                Action::Close(client) | Action::CloseAfterSending(client) => {
                    self.close(client, wire)
                }
                Action::Ping => self.effects.signal_replicas(&["PING"]),
                Action::CreateBacklog | Action::FreeBacklog => {
                    self.drain();
                    self.history.set_kept(
                        action == Action::CreateBacklog,
                        Id::random(&mut self.rng),
                        &self.effects,
                    );
                    self.choose_source();
                }
                Action::StartSnapshot(route) => {
                    self.drain();
                    let job = if route == Route::File { Job::Save } else { Job::Transfer };
                    self.disk.start_child(job, state!(self));
                    let framing = (route != Route::File).then_some(Framing::Mark(MARK));
                    self.primary
                        .handle(self.now, Event::SnapshotStarted(self.history.position(), framing));
                }
            }
        }
    }

    fn obey(&mut self, client: ClientKey, request: &[&str], wire: &mut Wire) {
        let number = |text: &str| text.parse::<u64>().expect("it is a number");
        let conf = &mut self.peers.get_mut(&client).expect("it has sent this").conf;
        match *request {
            ["REPLCONF", "ACK", applied, ref rest @ ..] => {
                let durable = rest.get(1).copied().map(number);
                let ack =
                    Event::Ack { client, applied: number(applied), durable, offset: self.offset() };
                return self.primary.handle(self.now, ack);
            }
            ["PSYNC", id, next, ref rest @ ..] => {
                let position =
                    Id::parse(id.as_bytes()).map(|id| Position { id, offset: number(next) - 1 });
                if let Err(error) = self.admit(client, position, !rest.is_empty(), wire) {
                    self.send(client, format!("-{error}\r\n").into(), wire);
                }
                return;
            }
            ["REPLCONF", "listening-port", port] => conf.port = number(port) as u16,
            ["REPLCONF", "capa", "eof", "capa", "psync2", "capa", "rdb-13"] => {
                conf.product = Product::Own;
                conf.capa_eof = true;
                conf.capa_psync2 = true;
            }
            _ => {}
        }
        self.send(client, b"+OK\r\n".into(), wire);
    }

    fn admit(
        &mut self,
        client: ClientKey,
        position: Option<Position>,
        is_failover: bool,
        wire: &mut Wire,
    ) -> Result<(), &'static str> {
        if is_failover {
            if self.follower.is_none() {
                return Err("ERR PSYNC FAILOVER can't be sent to a master.");
            }
            if position.is_none_or(|position| position.id != self.history.id) {
                return Err("ERR PSYNC FAILOVER replid must match my replid.");
            }
            self.promote(wire);
        }
        if self.failover.is_under_way() || (self.follower.is_some() && !self.is_linked()) {
            return Err("NOMASTERLINK");
        }
        self.drain();
        let conf = std::mem::take(&mut self.peers.get_mut(&client).expect("it has asked").conf);
        let replica = Replica::new(
            client,
            Address::new(b"node", conf.port),
            conf,
            SyncRequest::Psync(position),
        );
        self.resyncs.push(self.primary.admit(self.now, replica, &self.history));
        self.drive_primary(wire);
        Ok(())
    }

    fn send(&mut self, client: ClientKey, bytes: Vec<u8>, wire: &mut Wire) {
        if let Some(peer) = self.peers.get_mut(&client) {
            peer.traffic.written += bytes.len() as u64;
            wire.send(peer.end, Packet::Bytes(bytes));
        }
    }

    fn close(&mut self, client: ClientKey, wire: &mut Wire) {
        if let Some(peer) = self.peers.remove(&client) {
            wire.send(peer.end, Packet::Closed);
            self.primary.handle(self.now, Event::Gone(client));
        }
    }
}
