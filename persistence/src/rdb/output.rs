//! Writing the format's lengths, numbers and strings into a chunk of a snapshot.
//!
//! Strings go in uncompressed, with a note of where they are. Compressing them takes most of the
//! time of a save, and needs nothing but the chunk, so any thread can do it afterwards.

use object::Element;
use object::number::parse_integer;

use super::Compressor;
use super::format::prefix;

/// A string no longer than this is not worth compressing.
const SHORT: usize = 20;

pub(crate) struct Output {
    bytes: Vec<u8>,
    /// The strings to compress. Absent if none is to be.
    loose: Option<Vec<Loose>>,
}

/// Where a string's length starts, where its bytes start, and where they end.
struct Loose {
    head: usize,
    start: usize,
    end: usize,
}

impl Output {
    pub fn new(compress: bool, capacity: usize) -> Self {
        Self { bytes: Vec::with_capacity(capacity), loose: compress.then(Vec::new) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// The bytes held on the heap.
    pub fn memory(&self) -> usize {
        self.bytes.capacity()
            + self.loose.as_ref().map_or(0, |it| it.capacity() * size_of::<Loose>())
    }

    #[inline]
    pub fn byte(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// A Unix time in milliseconds.
    #[inline]
    pub fn time(&mut self, millis: i64) {
        self.raw(&millis.to_le_bytes());
    }

    /// A length, or any other unsigned number.
    #[inline]
    pub fn length(&mut self, length: u64) {
        push_length(&mut self.bytes, length);
    }

    #[inline]
    pub fn count(&mut self, count: usize) {
        self.length(count as u64);
    }

    #[inline]
    pub fn string(&mut self, bytes: &[u8]) {
        if let Some(number) = parse_integer(bytes).and_then(|number| number.try_into().ok()) {
            return self.integer(number);
        }
        self.count(bytes.len());
        self.raw(bytes);
        self.may_compress(self.len() - bytes.len(), bytes.len());
    }

    pub fn compresses(&self) -> bool {
        self.loose.is_some()
    }

    /// A string of `len` bytes that is in LZF already.
    pub fn compressed(&mut self, pieces: [&[u8]; 2], len: usize) {
        push_compressed_head(&mut self.bytes, pieces.iter().map(|it| it.len()).sum(), len);
        pieces.iter().for_each(|piece| self.raw(piece));
    }

    /// Notes the string of `len` bytes that lies at `start`, after its length.
    #[inline]
    pub fn may_compress(&mut self, start: usize, len: usize) {
        if let Some(loose) = self.loose.as_mut().filter(|_| len > SHORT) {
            let head = match len as u64 {
                ..0x40 => 1,
                0x40..0x4000 => 2,
                0x4000..=0xFFFF_FFFF => 5,
                _ => 9,
            };
            loose.push(Loose { head: start - head, start, end: start + len });
        }
    }

    #[inline]
    pub fn element(&mut self, element: Element<'_>) {
        self.string(&element.text());
    }

    fn integer(&mut self, number: i32) {
        let (first, width) = match number {
            -0x80..0x80 => (prefix::INTEGER_8, 1),
            -0x8000..0x8000 => (prefix::INTEGER_16, 2),
            _ => (prefix::INTEGER_32, 4),
        };
        self.byte(first);
        self.raw(&number.to_le_bytes()[..width]);
    }

    /// What comes before a string of `len` bytes that has been compressed to `packed`.
    pub fn compressed_head(packed: usize, len: usize) -> Vec<u8> {
        let mut head = Vec::new();
        push_compressed_head(&mut head, packed, len);
        head
    }

    /// The chunk as it goes into a file, if there is no time to compress it.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// The chunk as it goes into a file.
    pub fn pack(self) -> Vec<u8> {
        let Some(loose) = self.loose.filter(|loose| !loose.is_empty()) else { return self.bytes };
        let mut compressor = Compressor::default();
        let mut packed = Vec::new();
        let mut copied = 0;
        for Loose { head, start, end } in loose {
            if let Some(compressed) = compressor.compress(&self.bytes[start..end]) {
                packed.reserve(self.bytes.len() - copied);
                packed.extend_from_slice(&self.bytes[copied..head]);
                push_compressed_head(&mut packed, compressed.len(), end - start);
                packed.extend_from_slice(compressed);
                copied = end;
            }
        }
        if copied == 0 {
            return self.bytes;
        }
        packed.extend_from_slice(&self.bytes[copied..]);
        packed
    }
}

impl From<Vec<u8>> for Output {
    /// A chunk that is finished.
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, loose: None }
    }
}

#[inline]
fn push_compressed_head(bytes: &mut Vec<u8>, packed: usize, len: usize) {
    bytes.push(prefix::COMPRESSED);
    push_length(bytes, packed as u64);
    push_length(bytes, len as u64);
}

#[inline]
fn push_length(bytes: &mut Vec<u8>, length: u64) {
    match length {
        ..0x40 => bytes.push(length as u8),
        0x40..0x4000 => bytes.extend((length as u16 | 0x4000).to_be_bytes()),
        0x4000..=0xFFFF_FFFF => {
            bytes.push(prefix::LENGTH_32);
            bytes.extend((length as u32).to_be_bytes());
        }
        _ => {
            bytes.push(prefix::LENGTH_64);
            bytes.extend(length.to_be_bytes());
        }
    }
}
