//! The lines between commands, which start with `#`. Redis and Valkey skip them.
//!
//! ```text
//! #TS:1700000000                  the commands that follow ran in this second
//! #CRC64:58:9f0c5a3de1b27c44      the CRC-64/XZ of the 58 bytes since the last such line
//! #CRC64:0:0000000000000000       nothing is known of the bytes since the last such line
//! ```

use std::io::Write;

use resp::Piece;

pub(super) const SUM_PREFIX: &[u8] = b"#CRC64:";
pub(super) const LONGEST_SUM_LINE: usize = 64;

/// Which lines go with a batch of commands.
#[derive(Clone, Copy, Debug, Default)]
pub struct Annotations {
    /// Whether a checksum follows it.
    pub checksum: bool,
    /// The Unix time in seconds, if that is to precede it.
    pub timestamp: Option<u64>,
}

/// What a checksum line says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Sum {
    pub len: u64,
    pub crc: u64,
}

impl Sum {
    /// That of no bytes.
    pub const NONE: Self = Self { len: 0, crc: 0 };

    pub fn of<'a>(pieces: impl IntoIterator<Item = Piece<'a>>) -> Self {
        let (mut digest, mut len) = (crc64fast::Digest::new(), 0);
        for piece in pieces {
            digest.write(piece.bytes);
            len += piece.bytes.len() as u64;
        }
        Self { len, crc: digest.sum64() }
    }

    /// Parses what follows [`SUM_PREFIX`], to the end of the line.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let (len, crc) = str::from_utf8(text).ok()?.strip_suffix("\r\n")?.split_once(':')?;
        Some(Self { len: len.parse().ok()?, crc: u64::from_str_radix(crc, 16).ok()? })
    }

    pub fn line(self) -> Vec<u8> {
        let mut line = Vec::with_capacity(LONGEST_SUM_LINE);
        line.extend_from_slice(SUM_PREFIX);
        write!(line, "{}:{:016x}\r\n", self.len, self.crc).expect("a vector takes any bytes");
        line
    }
}

pub(super) fn timestamp_line(seconds: u64) -> Vec<u8> {
    format!("#TS:{seconds}\r\n").into()
}
