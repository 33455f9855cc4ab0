//! Reading the commands of one file, and telling truncation from corruption.
//!
//! A crash leaves a prefix of what was written, perhaps followed by zeros. Anything else is
//! corruption. Unlike a client's input, a file must be exactly right: every line ends in CR LF.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use resp::{Argv, OwnedArgv, reserve_towards};

use super::Fault;
use super::annotation::{LONGEST_SUM_LINE, SUM_PREFIX, Sum};

const READ_SIZE: usize = 256 * 1024;
/// As many commands as have their keys prefetched together.
const BATCH: usize = db::PREFETCH_BATCH;

/// How far ahead a checksum line is sought.
const LOOKAHEAD: usize = 16 << 20;
const SELECT: &[u8] = b"*2\r\n$6\r\nSELECT\r\n";

/// What to do with the checksums in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checksums {
    /// Fail at one that is wrong.
    Verify,
    /// Skip them.
    Ignore,
}

/// Commands to replay. A transaction is never split, and comes without its `MULTI` and `EXEC`.
#[derive(Default)]
pub struct Batch {
    args: OwnedArgv,
    lengths: Vec<usize>,
    /// Where each command starts in its file.
    pub(super) offsets: Vec<u64>,
    /// Whether a checksum covers each command.
    covered: Vec<bool>,
}

impl Batch {
    /// The commands in their order. None is empty.
    #[inline]
    pub fn commands(&self) -> impl Iterator<Item = Argv<'_>> + Clone {
        self.lengths.iter().scan(self.args.argv(), |rest, &length| {
            let (command, after) = rest.split_at(length)?;
            *rest = after;
            Some(command)
        })
    }

    /// Whether a checksum covers a command, which is never so for one of Redis or Valkey. A file's
    /// very first commands may be missed if they fill more than one read.
    pub fn has_checksum(&self, nth: usize) -> bool {
        self.covered.get(nth) == Some(&true)
    }
}

/// Why scanning has stopped short of a whole command or line.
enum Stop {
    Incomplete,
    /// The byte at this index of the buffer cannot be there.
    Invalid(usize),
}

pub(super) struct Reader<'a> {
    source: &'a mut dyn Read,
    checksums: Checksums,
    /// Consumed up to `start`. Its first byte is at `buffer_offset` in the file.
    buffer: Vec<u8>,
    start: usize,
    buffer_offset: u64,
    /// The checksum of the file from `sum_offset` up to the index `summed` of the buffer.
    sum: crc64fast::Digest,
    sum_offset: u64,
    summed: usize,
    /// Whether a checksum line is to come for those bytes.
    is_covered: bool,
    /// Where the arguments of the last command lie in the buffer.
    args: Vec<Range<usize>>,
    /// How far beyond `start` the argument that is being scanned is said to end.
    announced: usize,
    batch: Batch,
    /// While a transaction is open, how many commands of the batch come before it.
    transaction: Option<usize>,
    /// Up to this offset the file is valid, and no transaction is open there.
    pub whole: u64,
}

impl<'a> Reader<'a> {
    /// A reader of a `source` that starts at `offset` in its file.
    pub fn new(source: &'a mut dyn Read, offset: u64, checksums: Checksums) -> Self {
        Self {
            source,
            checksums,
            buffer: Vec::new(),
            start: 0,
            buffer_offset: offset,
            sum: crc64fast::Digest::new(),
            sum_offset: offset,
            summed: 0,
            is_covered: false,
            args: Vec::new(),
            announced: 0,
            batch: Batch::default(),
            transaction: None,
            whole: offset,
        }
    }

    /// Hands each batch to `apply`, with the offset of its end. With [`Fault::Torn`], every command
    /// before [`Self::whole`] has been handed over.
    pub fn run(
        &mut self,
        mut apply: impl FnMut(&Batch, u64) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        self.is_covered = self.refill()? && self.holds_own_sum();
        let ending = loop {
            let scanned = match self.buffer.get(self.start) {
                Some(b'#') => self.scan_line().map(|end| self.take_line(end)),
                _ => self.scan_command().map(|end| self.take_command(end)),
            };
            match scanned {
                Ok(Err(Fault::Format(cause))) => break Err(self.judge(self.start, cause)?),
                Ok(taken) => taken?,
                Err(Stop::Incomplete) if self.refill()? => continue,
                Err(Stop::Incomplete) if self.whole == self.offset(self.buffer.len()) => {
                    break Ok(());
                }
                Err(Stop::Incomplete) => {
                    break Err(self.judge(self.buffer.len(), "a length is too large")?);
                }
                Err(Stop::Invalid(at)) => break Err(self.judge(at, "this is not a command")?),
            }
            if self.transaction.is_none() {
                self.whole = self.offset(self.start);
                // A long argument is let go at once: its key may be the next to change.
                let is_long = self.batch.args.argv().encoded_len_bound() > READ_SIZE;
                if self.batch.lengths.len() >= BATCH || is_long {
                    apply(&self.batch, self.whole)?;
                    self.batch.args.clear();
                    self.batch.lengths.clear();
                    self.batch.offsets.clear();
                    self.batch.covered.clear();
                }
            }
        };
        self.batch.lengths.truncate(self.transaction.unwrap_or(usize::MAX));
        apply(&self.batch, self.whole).and(ending)
    }

    #[inline]
    fn offset(&self, index: usize) -> u64 {
        self.buffer_offset + index as u64
    }

    /// Finds the arguments of the next command, and returns its end.
    #[inline]
    fn scan_command(&mut self) -> Result<usize, Stop> {
        self.args.clear();
        let (count, mut at) = self.scan_number(b'*', self.start)?;
        for _ in 0..count {
            let (len, start) = self.scan_number(b'$', at)?;
            let end = start.saturating_add(len);
            self.announced = end - self.start;
            at = self.expect(b'\n', self.expect(b'\r', end)?)?;
            self.args.push(start..end);
        }
        self.announced = 0;
        Ok(at)
    }

    /// Reads `mark`, digits and the end of the line. Returns the number, and what follows.
    #[inline]
    fn scan_number(&self, mark: u8, at: usize) -> Result<(usize, usize), Stop> {
        let first = self.expect(mark, at)?;
        let mut number = 0_usize;
        let mut at = first;
        loop {
            match *self.buffer.get(at).ok_or(Stop::Incomplete)? {
                digit @ b'0'..=b'9' => {
                    let next =
                        number.checked_mul(10).and_then(|it| it.checked_add((digit - b'0').into()));
                    number = next.ok_or(Stop::Invalid(at))?;
                    at += 1;
                }
                b'\r' if at > first => return Ok((number, self.expect(b'\n', at + 1)?)),
                _ => return Err(Stop::Invalid(at)),
            }
        }
    }

    #[inline]
    fn expect(&self, wanted: u8, at: usize) -> Result<usize, Stop> {
        match self.buffer.get(at) {
            Some(&byte) if byte == wanted => Ok(at + 1),
            Some(_) => Err(Stop::Invalid(at)),
            None => Err(Stop::Incomplete),
        }
    }

    fn scan_line(&self) -> Result<usize, Stop> {
        let found = memchr::memchr2(b'\n', 0, &self.buffer[self.start..]);
        self.expect(b'\n', self.start + found.ok_or(Stop::Incomplete)?)
    }

    #[inline]
    fn take_command(&mut self, end: usize) -> Result<(), Fault> {
        let name = self.args.first().ok_or(Fault::Format("a command has no arguments"))?;
        let is = |wanted: &[u8]| self.buffer[name.clone()].eq_ignore_ascii_case(wanted);
        if is(b"MULTI") {
            if self.transaction.replace(self.batch.lengths.len()).is_some() {
                return Err(Fault::Format("a transaction starts within another"));
            }
        } else if is(b"EXEC") {
            self.transaction.take().ok_or(Fault::Format("a transaction ends without a start"))?;
        } else {
            self.batch.lengths.push(self.args.len());
            self.batch.offsets.push(self.offset(self.start));
            self.batch.covered.push(self.is_covered);
            if end - self.start > READ_SIZE.max(self.buffer.len() / 2) {
                self.take_long_command(end);
                return Ok(());
            }
            self.batch.args.extend(self.args.iter().map(|arg| &self.buffer[arg.clone()]));
        }
        self.start = end;
        Ok(())
    }

    /// Takes a command that is most of the buffer, without holding it twice. Its long arguments are cut
    /// off from the last one on, and the first gets the buffer itself. The unread rest gets a new one.
    #[cold]
    fn take_long_command(&mut self, end: usize) {
        self.sum.write(&self.buffer[self.summed..end]);
        let rest = self.buffer.split_off(end);
        let mut bytes = std::mem::replace(&mut self.buffer, rest);
        (self.buffer_offset, self.start, self.summed) = (self.offset(end), 0, 0);

        let copy = |bytes: &[u8], args: &[Range<usize>]| {
            OwnedArgv::from_iter(args.iter().map(|arg| &bytes[arg.clone()]))
        };
        let is_long = |arg: &Range<usize>| arg.len() >= READ_SIZE;
        let first = self.args.iter().position(is_long).unwrap_or(self.args.len());
        let (head, mut args) = self.args.split_at(first);
        self.batch.args.extend(head.iter().map(|arg| &bytes[arg.clone()]));
        let mut cut = Vec::new();
        while let Some(at) = args.iter().rposition(is_long) {
            let later = copy(&bytes, &args[at + 1..]);
            bytes.truncate(args[at].end);
            let mut long =
                if at > 0 { bytes.split_off(args[at].start) } else { std::mem::take(&mut bytes) };
            long.drain(..long.len() - args[at].len());
            [&mut long, &mut bytes].into_iter().for_each(Vec::shrink_to_fit);
            cut.push((long, later));
            args = &args[..at];
        }
        for (long, later) in cut.into_iter().rev() {
            self.batch.args.push_shared(Arc::new(long)).push_all(later.argv().iter());
        }
    }

    fn take_line(&mut self, end: usize) -> Result<(), Fault> {
        let Some(text) = self.buffer[self.start..end].strip_prefix(SUM_PREFIX) else {
            self.start = end;
            return Ok(());
        };
        if self.checksums == Checksums::Verify {
            self.sum.write(&self.buffer[self.summed..self.start]);
            let found =
                Sum { len: self.offset(self.start) - self.sum_offset, crc: self.sum.sum64() };
            if !Sum::parse(text).is_some_and(|stated| stated == found || stated == Sum::NONE) {
                self.whole = self.whole.min(self.sum_offset);
                return Err(Fault::Checksum);
            }
        }
        self.sum = crc64fast::Digest::new();
        self.sum_offset = self.offset(end);
        self.summed = end;
        self.start = end;
        // Another server that appends to the file starts with a timestamp or a `SELECT`.
        let rest = &self.buffer[end..];
        let may_be_foreign = rest.starts_with(b"#") || rest.iter().zip(SELECT).all(|(a, b)| a == b);
        self.is_covered = !may_be_foreign || self.finds_own_sum()?;
        Ok(())
    }

    /// Whether the next checksum line, if one comes soon enough, is that of the unread commands.
    fn finds_own_sum(&mut self) -> Result<bool, Fault> {
        loop {
            if let Some(is_own) = self.sum_lines().next() {
                return Ok(is_own);
            }
            if self.buffer.len() - self.start > LOOKAHEAD || !self.refill()? {
                return Ok(false);
            }
        }
    }

    /// Reads more, and returns whether there was any. The amount grows with the incomplete command,
    /// so rescanning that costs linear time in all.
    #[cold]
    fn refill(&mut self) -> Result<bool, Fault> {
        self.sum.write(&self.buffer[self.summed..self.start]);
        self.buffer.drain(..self.start);
        self.buffer_offset = self.offset(self.start);
        self.start = 0;
        self.summed = 0;
        let held = self.buffer.len();
        let mut wanted = held.max(READ_SIZE);
        if self.announced > held + wanted {
            // Room for a long argument and for shorter ones after it, so that it is not moved.
            let end = self.announced.saturating_add(READ_SIZE);
            reserve_towards(&mut self.buffer, held + wanted, end.saturating_add(end / 8));
            wanted = self.buffer.capacity().min(end) - held;
        } else if let room @ READ_SIZE.. = self.buffer.capacity() - held {
            wanted = wanted.min(room);
        }
        self.buffer.reserve(wanted);
        Ok(self.source.take(wanted as u64).read_to_end(&mut self.buffer)? > 0)
    }

    /// Decides whether the file is truncated or corrupt from the index `at` on, by reading the rest
    /// of it.
    #[cold]
    fn judge(&mut self, mut at: usize, cause: &'static str) -> Result<Fault, Fault> {
        let mut is_torn = true;
        self.announced = 0;
        loop {
            // A batch that has its checksum line was written whole, so this is corruption, even if
            // a wrong length has swallowed the rest of the file. No part of that batch can be
            // trusted.
            if self.holds_own_sum() {
                self.whole = self.whole.min(self.sum_offset);
                return Ok(Fault::Format(cause));
            }
            is_torn &= self.buffer[at..].iter().all(|&byte| byte == 0);
            self.start = self.start.max(self.buffer.len().saturating_sub(LONGEST_SUM_LINE));
            at = self.buffer.len() - self.start;
            if !self.refill()? {
                return Ok(if is_torn { Fault::Torn } else { Fault::Format(cause) });
            }
        }
    }

    /// Whether the unread part of the buffer has the checksum line of the batch that is being read.
    fn holds_own_sum(&self) -> bool {
        self.sum_lines().any(|is_own| is_own)
    }

    /// For each checksum line in the unread part of the buffer, whether it is that of the batch.
    fn sum_lines(&self) -> impl Iterator<Item = bool> {
        let unread = &self.buffer[self.start..];
        memchr::memmem::find_iter(unread, SUM_PREFIX).filter_map(move |found| {
            let mut lines = unread[found + SUM_PREFIX.len()..].split_inclusive(|&it| it == b'\n');
            let len = self.offset(self.start + found) - self.sum_offset;
            lines.next().and_then(Sum::parse).map(|sum| sum.len == len)
        })
    }
}
