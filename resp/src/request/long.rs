//! Receiving a long argument straight into the allocation that it will keep.

use std::sync::Arc;

use super::RequestBuffer;
use crate::rope::{LONG, reserve_towards};

/// The most room that is offered at once. It has to be zeroed, so it should fit the cache.
const STEP: usize = 512 * 1024;

/// The string that the input ends in, while it is incomplete.
pub(super) struct Arriving {
    /// The string up to `filled`, then room for more.
    bytes: Vec<u8>,
    pub filled: usize,
    pub announced: usize,
}

impl Arriving {
    pub fn room(&mut self) -> &mut [u8] {
        reserve_towards(&mut self.bytes, self.filled + 1, self.announced);
        let end = (self.filled + STEP).min(self.bytes.capacity()).min(self.announced);
        self.bytes.resize(end, 0);
        &mut self.bytes[self.filled..]
    }

    pub fn memory(&self) -> usize {
        self.bytes.capacity()
    }
}

impl RequestBuffer {
    /// Like [`Self::room`], but a long argument gets an allocation of its own, which
    /// [`crate::Argv::shared`] hands out. Only [`Self::last_popped_pieces`] then has its bytes.
    #[inline]
    pub fn room_to_share(&mut self) -> &mut [u8] {
        if self.awaited >= LONG {
            self.set_apart();
        }
        self.room()
    }

    /// Moves what has come of the awaited string out of the buffer.
    #[cold]
    fn set_apart(&mut self) {
        let announced = self.awaited;
        // The scanner has accepted its line: `$`, the digits, CR and LF.
        let start = self.cursor + announced.ilog10() as usize + 4;
        let come = &self.input.bytes[start..self.filled];
        if self.arriving.is_none() && come.len() < announced {
            let mut bytes = Vec::new();
            reserve_towards(&mut bytes, come.len() + 1, announced);
            bytes.extend_from_slice(come);
            self.arriving = Some(Box::new(Arriving { bytes, filled: come.len(), announced }));
            self.filled = start;
            // So its last byte adds nothing to the memory that the client is charged.
            self.input.long.reserve(1);
        }
    }

    /// [`Self::commit`] while a string is arriving.
    #[cold]
    pub(super) fn commit_apart(&mut self, count: usize) {
        let Some(mut arriving) = self.arriving.take() else { return };
        assert!(count <= arriving.bytes.len() - arriving.filled);
        arriving.filled += count;
        if arriving.filled < arriving.announced {
            self.arriving = Some(arriving);
        } else {
            self.input.insert_long(self.filled, Arc::new(arriving.bytes));
            self.awaited = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_byte_of_a_string_takes_no_memory() {
        let mut buffer = RequestBuffer::default();
        let start = format!("*2\r\n${LONG}\r\n");
        buffer.room()[..start.len()].copy_from_slice(start.as_bytes());
        buffer.commit(start.len());
        assert_eq!(buffer.parse(crate::request::Limits::default(), 1), 0);
        let (mut left, mut before) = (LONG, 0);
        while left > 0 {
            let count = buffer.room_to_share().len();
            before = buffer.memory();
            buffer.commit(count);
            left -= count;
        }
        assert_eq!(buffer.memory(), before);
    }
}
