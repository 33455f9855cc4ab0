//! How a snapshot travels: after its size, or between two copies of a random mark if the size is
//! not known in advance.

use std::io::{self, ErrorKind, Read};

use object::number::parse_integer;

const MARK: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Size(u64),
    Mark([u8; MARK]),
}

impl Framing {
    /// Reads the line that precedes a snapshot.
    pub fn parse(line: &[u8]) -> Option<Self> {
        match line.strip_prefix(b"$EOF:") {
            Some(mark) => mark.try_into().ok().map(Self::Mark),
            None => parse_integer(line.strip_prefix(b"$")?)?.try_into().ok().map(Self::Size),
        }
    }

    pub fn header(self) -> Vec<u8> {
        match self {
            Self::Size(size) => format!("${size}\r\n").into(),
            Self::Mark(mark) => [b"$EOF:", &mark[..], b"\r\n"].concat(),
        }
    }
}

/// Finds the end of a snapshot while it is read.
pub struct Payload {
    framing: Framing,
    received: u64,
    /// The last bytes received.
    tail: [u8; MARK],
}

impl Payload {
    pub fn new(framing: Framing) -> Self {
        Self { framing, received: 0, tail: [0; MARK] }
    }

    pub fn received(&self) -> u64 {
        self.received
    }

    /// The size of the snapshot itself, once that is known.
    pub fn size(&self) -> Option<u64> {
        match self.framing {
            Framing::Size(size) => Some(size),
            Framing::Mark(mark) => {
                self.received.checked_sub(MARK as u64).filter(|_| self.tail == mark)
            }
        }
    }

    pub fn is_complete(&self) -> bool {
        self.size().is_some_and(|size| self.received >= size)
    }

    /// Reads more of the snapshot and its closing mark, and returns 0 only after both. Nothing
    /// follows a mark until the replica has acknowledged it, so it is always the end of a read.
    pub fn read(&mut self, source: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
        if self.is_complete() {
            return Ok(0);
        }
        let left = self.size().map_or(u64::MAX, |size| size - self.received);
        let wanted = left.min(buffer.len() as u64) as usize;
        let count = source.read(&mut buffer[..wanted])?;
        if count == 0 {
            return Err(io::Error::new(ErrorKind::UnexpectedEof, "the snapshot was cut short"));
        }
        self.received += count as u64;
        let fresh = count.min(MARK);
        self.tail.rotate_left(fresh);
        self.tail[MARK - fresh..].copy_from_slice(&buffer[count - fresh..count]);
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn size_of_payload(framing: Framing, mut source: &[u8], step: usize) -> Option<u64> {
        let mut payload = Payload::new(framing);
        while payload.read(&mut source, &mut vec![0; step]).ok()? > 0 {}
        payload.size()
    }

    #[test]
    fn the_end_is_found_however_the_bytes_are_split() {
        let mark = std::array::from_fn(|index| b'A' + index as u8);
        let bytes = [&[7; 100][..], &mark].concat();
        for step in 1..150 {
            assert_eq!(size_of_payload(Framing::Mark(mark), &bytes, step), Some(100));
            assert_eq!(size_of_payload(Framing::Mark(mark), &bytes[..139], step), None);
            assert_eq!(size_of_payload(Framing::Size(100), &bytes, step), Some(100));
            assert_eq!(size_of_payload(Framing::Size(141), &bytes, step), None);
        }
    }

    #[test]
    fn only_a_well_formed_header_is_read() {
        for framing in [Framing::Size(12), Framing::Mark([b'x'; MARK])] {
            assert_eq!(Framing::parse(framing.header().trim_ascii_end()), Some(framing));
        }
        for line in ["", "$", "$-1", "$EOF:short", "+OK", "$99999999999999999999"] {
            assert_eq!(Framing::parse(line.as_bytes()), None);
        }
    }
}
