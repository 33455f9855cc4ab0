//! Reading the format's lengths, numbers and strings from any source.
//!
//! The source is read only when the buffer has too little, so nothing waits for bytes past the end
//! of a snapshot. Allocations follow the bytes received, never a declared length.

use std::borrow::Cow;
use std::io::{ErrorKind, Read};

use crc_fast::Digest;
use object::listpack::Listpack;

use super::format::{self, prefix};
use object::lzf;

use super::Fault;

/// A string of this many bytes in the file, or once it is decompressed, bypasses the buffer.
const LONG: usize = 256 * 1024;

const MALFORMED: Fault =
    Fault::Damaged("a compressed string that is malformed or longer than 2 GB");

/// How a string is stored.
enum Form {
    Integer(i32),
    Plain(usize),
    Compressed { packed: usize, len: usize },
}

pub(super) struct Input<'a> {
    source: &'a mut dyn Read,
    /// Consumed up to `start`, unread up to `end`, and then room.
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    /// The number and the checksum of the bytes that have left the buffer.
    dropped: u64,
    checksum: Digest,
    /// The last string that had to be decompressed or formatted from an integer.
    expanded: Vec<u8>,
}

impl<'a> Input<'a> {
    pub fn new(source: &'a mut dyn Read, buffer_size: usize) -> Self {
        let buffer = vec![0; buffer_size.max(1)];
        let checksum = format::checksum();
        Self { source, buffer, start: 0, end: 0, dropped: 0, checksum, expanded: Vec::new() }
    }

    /// The number of bytes consumed.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.dropped + self.start as u64
    }

    /// The checksum of the bytes consumed.
    pub fn checksum(&mut self) -> u64 {
        self.drop_consumed();
        self.checksum.finalize()
    }

    #[inline]
    pub fn take(&mut self, count: usize) -> Result<&[u8], Fault> {
        if self.end - self.start < count {
            self.refill(count)?;
        }
        self.start += count;
        Ok(&self.buffer[self.start - count..self.start])
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        self.take(N)?.first_chunk().copied().ok_or(Fault::Truncated)
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8, Fault> {
        self.array().map(|[byte]| byte)
    }

    /// A Unix time in milliseconds.
    pub fn time(&mut self) -> Result<i64, Fault> {
        self.array().map(i64::from_le_bytes)
    }

    /// A length, or any other unsigned number.
    #[inline]
    pub fn length(&mut self) -> Result<u64, Fault> {
        let first = self.byte()?;
        self.length_from(first)
    }

    #[inline]
    fn length_from(&mut self, first: u8) -> Result<u64, Fault> {
        match first {
            ..0x40 => Ok(first.into()),
            0x40..0x80 => Ok(u16::from_be_bytes([first & 0x3F, self.byte()?]).into()),
            prefix::LENGTH_32 => Ok(u32::from_be_bytes(self.array()?).into()),
            prefix::LENGTH_64 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(Fault::Damaged("a length has an unknown form")),
        }
    }

    /// A length, as a count of elements. It is untrusted: never allocate by it.
    #[inline]
    pub fn count(&mut self) -> Result<usize, Fault> {
        self.length().map(saturate)
    }

    #[inline]
    fn form(&mut self) -> Result<Form, Fault> {
        Ok(match self.byte()? {
            prefix::INTEGER_8 => Form::Integer(i8::from_le_bytes(self.array()?).into()),
            prefix::INTEGER_16 => Form::Integer(i16::from_le_bytes(self.array()?).into()),
            prefix::INTEGER_32 => Form::Integer(i32::from_le_bytes(self.array()?)),
            prefix::COMPRESSED => Form::Compressed { packed: self.count()?, len: self.count()? },
            first => Form::Plain(saturate(self.length_from(first)?)),
        })
    }

    #[inline]
    pub fn string(&mut self) -> Result<&[u8], Fault> {
        let form = self.form()?;
        self.string_in(form)
    }

    #[inline]
    fn string_in(&mut self, form: Form) -> Result<&[u8], Fault> {
        match form {
            Form::Plain(len) => return self.take(len),
            Form::Compressed { packed, len } => {
                self.expanded = lzf::decompress(self.take(packed)?, len).ok_or(MALFORMED)?;
            }
            Form::Integer(number) => {
                self.expanded.clear();
                self.expanded.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
            }
        }
        Ok(&self.expanded)
    }

    /// Like [`Self::string`], but a long one is owned, so that keeping it takes no second copy.
    #[inline]
    pub fn string_to_keep(&mut self) -> Result<Cow<'_, [u8]>, Fault> {
        match self.form()? {
            Form::Plain(len @ LONG..) => self.take_long(len).map(Cow::Owned),
            Form::Compressed { packed, len: len @ LONG.. } => {
                let packed = self.take_long(packed)?;
                lzf::decompress(&packed, len).map(Cow::Owned).ok_or(MALFORMED)
            }
            form => self.string_in(form).map(Cow::Borrowed),
        }
    }

    /// Checks a string in little memory, however long it is.
    pub fn skip_string(&mut self) -> Result<(), Fault> {
        match self.form()? {
            Form::Plain(len) => self.in_pieces(len, |_| ()),
            Form::Compressed { packed, len: len @ LONG.. } => {
                let mut check = lzf::Check::default();
                self.in_pieces(packed, |piece| check.feed(piece))?;
                check.stands_for(len).then_some(()).ok_or(MALFORMED)
            }
            form => self.string_in(form).map(drop),
        }
    }

    fn in_pieces(&mut self, mut count: usize, mut visit: impl FnMut(&[u8])) -> Result<(), Fault> {
        while count > 0 {
            let piece = self.take(count.min(LONG / 4))?;
            count -= piece.len();
            visit(piece);
        }
        Ok(())
    }

    /// The room grows towards `count` in steps, with the bytes that have come.
    fn take_long(&mut self, count: usize) -> Result<Vec<u8>, Fault> {
        let mut bytes = Vec::new();
        self.in_pieces(count, |piece| {
            let needed = bytes.len() + piece.len();
            resp::reserve_towards(&mut bytes, needed, count);
            bytes.extend_from_slice(piece);
        })?;
        Ok(bytes)
    }

    /// Reads a string into `place`, so that it outlasts the next read.
    #[inline]
    pub fn string_into(&mut self, place: &mut Vec<u8>) -> Result<(), Fault> {
        place.clear();
        place.extend_from_slice(self.string()?);
        Ok(())
    }

    /// A count, and that many things.
    pub fn counted<T>(
        &mut self,
        mut read: impl FnMut(&mut Self) -> Result<T, Fault>,
    ) -> Result<Vec<T>, Fault> {
        let mut things = Vec::new();
        for _ in 0..self.count()? {
            things.push(read(self)?);
        }
        Ok(things)
    }

    /// Like [`Self::counted`], but keeps none.
    pub fn skip_counted<T>(
        &mut self,
        mut read: impl FnMut(&mut Self) -> Result<T, Fault>,
    ) -> Result<(), Fault> {
        (0..self.count()?).try_for_each(|_| read(self).map(drop))
    }

    /// A string that holds a listpack.
    pub fn listpack(&mut self) -> Result<Listpack, Fault> {
        Listpack::from_bytes(self.string()?.to_vec()).ok_or(Fault::Damaged("a malformed listpack"))
    }

    #[cold]
    fn refill(&mut self, count: usize) -> Result<(), Fault> {
        self.drop_consumed();
        while self.end < count {
            if self.end == self.buffer.len() {
                self.buffer.resize(count.min(2 * self.end), 0);
            }
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => return Err(Fault::Truncated),
                Ok(read) => self.end += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    fn drop_consumed(&mut self) {
        self.checksum.update(&self.buffer[..self.start]);
        self.buffer.copy_within(self.start..self.end, 0);
        self.dropped += self.start as u64;
        self.end -= self.start;
        self.start = 0;
    }
}

#[inline]
fn saturate(length: u64) -> usize {
    length.try_into().unwrap_or(usize::MAX)
}
