//! Sending snapshots to replicas: from the RDB file once it is saved, or relayed through a pipe as a
//! diskless one is written. Only a little of one is in memory at a time, so the slowest replica sets
//! the pace.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read};
use std::time::Duration;

use bytes::Bytes;
use mio::Registry;

use super::Replication;
use crate::client::{ClientKey, Clients};
use crate::machine::framing::{Framing, Payload};
use crate::machine::primary::{Event, Stage};
use crate::state::persistence::RdbFile;

/// The most of a snapshot that is read in one turn.
const CHUNK: usize = 256 * 1024;

#[derive(Default)]
pub struct Snapshots {
    /// For each replica at [`Stage::SendingFile`].
    pub(super) uploads: BTreeMap<ClientKey, Upload>,
    pub relay: Option<Relay>,
}

/// The transfer of the RDB file to one replica.
pub(super) struct Upload {
    file: Box<dyn Read + Send>,
    payload: Payload,
}

/// The transfer of a diskless snapshot to all the replicas at [`Stage::Relaying`].
pub struct Relay {
    pipe: mio::net::UnixStream,
    payload: Payload,
    /// Whether the last read would have blocked, so that an event will report more.
    is_drained: bool,
}

impl Relay {
    pub fn new(pipe: mio::net::UnixStream, framing: Framing) -> Self {
        Self { pipe, payload: Payload::new(framing), is_drained: false }
    }
}

fn read_chunk(payload: &mut Payload, source: &mut impl Read) -> io::Result<Bytes> {
    let mut chunk = vec![0; CHUNK];
    let count = payload.read(source, &mut chunk)?;
    chunk.truncate(count);
    Ok(chunk.into())
}

impl Replication {
    /// Handles the end of a `BGSAVE`. The RDB file is opened at once, before anything can replace
    /// it. Returns whether a replica has been waiting for it.
    pub fn offer_file(&mut self, now: Duration, saved: Option<&RdbFile>) -> bool {
        let waiting = self.clients_at(|stage| matches!(stage, Stage::AwaitingFile(_)));
        for &client in &waiting {
            let opened =
                saved.ok_or(io::Error::other("the snapshot was not saved")).and_then(RdbFile::open);
            let event = match opened {
                Ok((size, file)) => {
                    self.snapshots.uploads.insert(
                        client,
                        Upload { file, payload: Payload::new(Framing::Size(size)) },
                    );
                    Event::FileReady { client, size }
                }
                Err(error) => Event::SyncFailed(client, error.to_string()),
            };
            self.primary.handle(now, event);
        }
        !waiting.is_empty()
    }

    /// Whether a transfer can make progress without waiting.
    pub fn can_send_snapshot(&self, clients: &Clients) -> bool {
        self.snapshots
            .relay
            .as_ref()
            .is_some_and(|relay| !relay.is_drained && self.can_relay(clients))
            || self.snapshots.uploads.keys().any(|&client| clients[client].reply.is_empty())
    }

    /// Whether a snapshot is being written that no replica waits for any more.
    pub fn is_relay_unwanted(&self) -> bool {
        self.snapshots.relay.is_some()
            && self.clients_at(|stage| stage == Stage::Relaying).is_empty()
    }

    /// Queues the next chunk for the replicas that have taken the last. Returns the bytes queued.
    pub fn send_snapshots(
        &mut self,
        now: Duration,
        clients: &mut Clients,
        files: &Registry,
    ) -> u64 {
        let mut queued = self.relay(now, clients, files);
        self.snapshots.uploads.retain(|&client, Upload { file, payload }| {
            if !clients[client].is_open() || !clients[client].reply.is_empty() {
                return clients[client].is_open();
            }
            let ending = match read_chunk(payload, file) {
                Ok(chunk) if chunk.is_empty() => Event::SnapshotSent(client),
                Ok(chunk) => {
                    queued += chunk.len() as u64;
                    clients.push(client, |reply| reply.share(chunk));
                    return true;
                }
                Err(error) => Event::SyncFailed(client, error.to_string()),
            };
            self.primary.handle(now, ending);
            false
        });
        queued
    }

    pub fn end_relay(&mut self, files: &Registry) {
        if let Some(mut relay) = self.snapshots.relay.take() {
            // A child may share this descriptor, so closing it would not remove it from epoll.
            let _ = files.deregister(&mut relay.pipe);
        }
    }

    fn relay(&mut self, now: Duration, clients: &mut Clients, files: &Registry) -> u64 {
        let can_relay = self.can_relay(clients);
        let Some(Relay { pipe, payload, is_drained }) =
            self.snapshots.relay.as_mut().filter(|_| can_relay)
        else {
            return 0;
        };
        let chunk = read_chunk(payload, pipe);
        *is_drained = chunk.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        if *is_drained {
            return 0;
        }
        let is_complete = payload.is_complete();
        let receivers = self.clients_at(|stage| stage == Stage::Relaying);
        for &client in &receivers {
            match &chunk {
                Ok(chunk) => clients.push(client, |reply| reply.share(chunk.clone())),
                Err(error) => {
                    self.primary.handle(now, Event::SyncFailed(client, error.to_string()))
                }
            }
            if is_complete {
                self.primary.handle(now, Event::SnapshotSent(client));
            }
        }
        if is_complete || chunk.is_err() {
            let count = receivers.len();
            log!(
                Notice,
                "Diskless rdb transfer, done reading from pipe, {count} replicas still up."
            );
            self.end_relay(files);
        }
        chunk.map_or(0, |chunk| (chunk.len() * receivers.len()) as u64)
    }

    fn can_relay(&self, clients: &Clients) -> bool {
        let mut relaying =
            self.replicas(clients).filter(|replica| replica.stage() == Stage::Relaying);
        relaying.all(|replica| clients[replica.client].reply.is_empty())
    }

    fn clients_at(&self, is_meant: fn(Stage) -> bool) -> Vec<ClientKey> {
        let replicas = self.primary.replicas().iter();
        replicas.filter(|replica| is_meant(replica.stage())).map(|replica| replica.client).collect()
    }
}
