//! The thread between the feed and the sink. It compresses the pieces, puts them in the order of the
//! file, and spills those that have to wait. It never waits for the sink.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{Receiver, SendError, Sender};

use super::spill::{Spill, Stored};
use super::{Lane, Piece, Shared};
use crate::Directory;
use crate::rdb::{Compressor, LONGEST_STRING, Output};

/// What waits beyond this many bytes is spilled.
pub(super) const KEPT_IN_MEMORY: usize = 4 << 20;
/// With this many bytes still to do, the packer leaves out the compression to catch up.
const BEHIND: usize = 4 << 20;

/// Bytes of the file, in which that many keys end.
pub(super) struct Parcel {
    pub stored: Stored,
    pub keys: u64,
}

/// An error means that the outlet has stopped.
type Sent = Result<(), SendError<Option<Parcel>>>;

pub(super) struct Packer {
    shared: Arc<Shared>,
    sender: Sender<Option<Parcel>>,
    spill: Spill,
    aside: Vec<Parcel>,
    body: Vec<Parcel>,
    string: Option<LongString>,
    compressor: Compressor,
}

/// A string that comes in blocks.
struct LongString {
    left: usize,
    /// The bytes of its compressed form so far, unless it goes in as it is.
    packed: Option<usize>,
}

impl Packer {
    pub fn new(
        shared: Arc<Shared>,
        sender: Sender<Option<Parcel>>,
        scratch: Option<Arc<Directory>>,
    ) -> Self {
        let (aside, body, compressor) = Default::default();
        Self {
            shared,
            sender,
            spill: scratch.map_or(Spill::Off, Spill::Unopened),
            aside,
            body,
            string: None,
            compressor,
        }
    }

    pub fn run(mut self, pieces: Receiver<Piece>) {
        for piece in pieces {
            let (memory, is_last) = (piece.memory(), matches!(piece, Piece::End));
            if self.shared.check().is_err() || self.take(piece).is_err() || is_last {
                return;
            }
            self.shared.unpacked.fetch_sub(memory, SeqCst);
            self.shared.make_room();
        }
    }

    fn is_behind(&self) -> bool {
        self.shared.unpacked.load(SeqCst) > BEHIND
    }

    fn take(&mut self, piece: Piece) -> Sent {
        match piece {
            Piece::Chunk { lane, out, keys } => {
                // A chunk with one huge element is no sign of haste.
                let is_hasty = self.shared.unpacked.load(SeqCst) > BEHIND + out.memory();
                self.add(lane, if is_hasty { out.into_bytes() } else { out.pack() }, keys)
            }
            Piece::Block { bytes, of } => self.add_block(bytes, of),
            Piece::Release(lane) => self.release(lane),
            Piece::End => self.sender.send(None),
        }
    }

    /// The first block decides whether the string is compressed.
    fn add_block(&mut self, block: Vec<u8>, len: usize) -> Sent {
        let mut string = match self.string.take() {
            Some(string) => string,
            None if len < LONGEST_STRING
                && !self.is_behind()
                && self.compressor.compress(&block).is_some() =>
            {
                LongString { left: len, packed: Some(0) }
            }
            None => {
                let mut head = Output::new(false, 0);
                head.count(len);
                self.add(Lane::File, head.into_bytes(), 0)?;
                LongString { left: len, packed: None }
            }
        };
        string.left -= block.len();
        if let Some(packed) = &mut string.packed {
            let block = self.compressor.compress_block(&block).to_vec();
            *packed += block.len();
            self.add(Lane::Body, block, 0)?;
        } else {
            self.add(Lane::File, block, 0)?;
        }
        match string {
            LongString { left: 1.., .. } => self.string = Some(string),
            LongString { packed: None, .. } => {}
            LongString { packed: Some(packed), .. } => {
                self.add(Lane::File, Output::compressed_head(packed, len), 0)?;
                self.release(Lane::Body)?;
            }
        }
        Ok(())
    }

    fn add(&mut self, lane: Lane, bytes: Vec<u8>, keys: u64) -> Sent {
        let must_spill = self.shared.packed.load(SeqCst) > KEPT_IN_MEMORY;
        let spilled = must_spill.then(|| self.spill.store(&bytes, &self.shared)).flatten();
        let stored = spilled.unwrap_or_else(|| Stored::in_memory(bytes, &self.shared));
        let parcel = Parcel { stored, keys };
        match lane {
            Lane::File => return self.send(parcel),
            Lane::Aside => self.aside.push(parcel),
            Lane::Body => self.body.push(parcel),
        }
        Ok(())
    }

    fn release(&mut self, lane: Lane) -> Sent {
        let lane = if lane == Lane::Aside { &mut self.aside } else { &mut self.body };
        std::mem::take(lane).into_iter().try_for_each(|parcel| self.send(parcel))
    }

    fn send(&self, parcel: Parcel) -> Sent {
        self.shared.ready.fetch_add(parcel.stored.len(), SeqCst);
        self.sender.send(Some(parcel))
    }
}
