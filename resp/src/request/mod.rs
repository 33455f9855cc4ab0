//! A connection's input: bytes go in, requests come out as slices of those bytes.
//!
//! The scanner resumes where it stopped, so a request costs time linear in its size however it is
//! cut up. Memory follows the bytes received, never a length that the peer announced.

mod long;
mod transfer;

use crate::argv::{Argv, Span};
use crate::quoting;
use crate::rope::{LONG, Piece, Rope};
use long::Arriving;

/// The longest inline command, and the longest `*` or `$` line.
const MAX_LINE: usize = 64 * 1024;
/// The least room offered to a read.
const READ_SIZE: usize = 16 * 1024;
const MAX_ARGS: i64 = i32::MAX as i64;
const MAX_ARGS_BEFORE_AUTH: i64 = 10;
const MAX_BULK_BEFORE_AUTH: usize = 16 * 1024;

/// How large a request may be.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The longest bulk string.
    pub max_bulk: usize,
    /// A peer that has yet to authenticate may send only 10 arguments of 16 KB each.
    pub authenticated: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_bulk: 512 << 20, authenticated: true }
    }
}

/// Why the input cannot be read any further. The texts are Redis's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each text says what its variant means")]
pub enum ProtocolError {
    #[error("too big inline request")]
    InlineTooBig,
    #[error("unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("too big mbulk count string")]
    CountLineTooBig,
    #[error("invalid multibulk length")]
    InvalidCount,
    #[error("unauthenticated multibulk length")]
    CountBeforeAuth,
    #[error("too big bulk count string")]
    LengthLineTooBig,
    #[error("expected '$', got '{}'", char::from(*.0))]
    ExpectedBulk(u8),
    #[error("invalid bulk length")]
    InvalidLength,
    #[error("unauthenticated bulk length")]
    LengthBeforeAuth,
}

/// Why the scanner stopped short of a whole request.
enum Stop {
    Incomplete,
    Invalid(ProtocolError),
}

impl From<ProtocolError> for Stop {
    fn from(error: ProtocolError) -> Self {
        Self::Invalid(error)
    }
}

/// Where a parsed request ends, among the spans and among the bytes.
#[derive(Clone, Copy, Default)]
struct Boundary {
    span: usize,
    byte: usize,
}

/// How a [`RequestBuffer`] is used, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct InputUsage {
    /// The bytes of the complete arguments of a request that is still arriving.
    pub words: usize,
    /// The rest of the input, without the lines that announce that request and its arguments.
    pub waiting: usize,
    /// The room for more.
    pub free: usize,
}

/// Buffers input and parses it ahead of its use, a batch at a time.
#[derive(Default)]
pub struct RequestBuffer {
    /// Input up to the position `filled`, then room for more.
    input: Rope,
    filled: usize,
    /// A long string that follows that input.
    arriving: Option<Box<Arriving>>,
    /// The first byte that the scanner has not accepted.
    cursor: usize,
    /// How far the search for the end of the line at `cursor` has come.
    searched: usize,
    /// The arguments that the array being scanned still lacks.
    missing_args: usize,
    /// The length of the string at `cursor`, if the last scan has found it incomplete.
    awaited: usize,
    spans: Vec<Span>,
    parsed: Vec<Boundary>,
    /// How many of `parsed` are pending or popped. Others were parsed elsewhere, and become pending
    /// a batch at a time.
    shown: usize,
    /// How many of `parsed` have been popped, and where the last of those ends.
    popped: usize,
    consumed: Boundary,
    /// Where the request popped last starts.
    last_popped: Boundary,
    error: Option<ProtocolError>,
}

impl RequestBuffer {
    /// Room for the next read. Report what was written with [`Self::commit`].
    pub fn room(&mut self) -> &mut [u8] {
        self.drop_consumed_bytes();
        if let Some(arriving) = &mut self.arriving {
            return arriving.room();
        }
        // The room grows with the input, so that a big request takes few reads.
        let mut wanted = self.filled + (self.filled / 2).max(READ_SIZE);
        let awaited = std::mem::take(&mut self.awaited);
        if awaited > self.filled / 2 {
            // The input is mostly one string. Its rest may come in big steps, but little beyond.
            wanted = wanted.max(self.filled + self.filled.min(128 * 1024) * 8);
            wanted = wanted.min(
                self.cursor.saturating_add(awaited).max(self.filled).saturating_add(READ_SIZE),
            );
        }
        if self.input.bytes.len() < self.filled + READ_SIZE / 2 {
            self.input.bytes.reserve_exact(wanted - self.input.bytes.len());
            self.input.bytes.resize(wanted, 0);
        }
        &mut self.input.bytes[self.filled..]
    }

    /// Accepts the first `count` bytes of [`Self::room`] as input.
    pub fn commit(&mut self, count: usize) {
        if self.arriving.is_some() {
            return self.commit_apart(count);
        }
        assert!(count <= self.input.bytes.len() - self.filled);
        self.filled += count;
    }

    /// Appends a copy of `input`.
    pub fn extend(&mut self, mut input: &[u8]) {
        while !input.is_empty() {
            let room = self.room();
            let (now, later) = input.split_at(room.len().min(input.len()));
            room[..now.len()].copy_from_slice(now);
            self.commit(now.len());
            input = later;
        }
    }

    /// Parses until `batch` requests are pending or the input runs out, and returns their number.
    pub fn parse(&mut self, limits: Limits, batch: usize) -> usize {
        self.parse_each(limits, batch, |_| {})
    }

    /// Like [`Self::parse`], and shows each request to `preview` as soon as it is parsed.
    #[inline]
    pub fn parse_each(
        &mut self,
        limits: Limits,
        batch: usize,
        mut preview: impl FnMut(Argv<'_>),
    ) -> usize {
        if self.popped == self.parsed.len() {
            self.drop_popped_requests();
        }
        while self.shown - self.popped < batch {
            if self.shown < self.parsed.len() || self.scan_another(limits) {
                let start = self.parsed[self.popped..self.shown].last().unwrap_or(&self.consumed);
                let spans = &self.spans[start.span..self.parsed[self.shown].span];
                preview(Argv { source: &self.input, spans });
                self.shown += 1;
            } else {
                break;
            }
        }
        self.shown - self.popped
    }

    /// Takes the oldest pending request. It has at least one argument.
    #[inline]
    pub fn pop(&mut self) -> Option<Argv<'_>> {
        let end = *self.parsed.get(self.popped).filter(|_| self.popped < self.shown)?;
        let start = std::mem::replace(&mut self.consumed, end);
        self.last_popped = start;
        self.popped += 1;
        Some(Argv { source: &self.input, spans: &self.spans[start.span..end.span] })
    }

    /// The requests that [`Self::pop`] will give.
    pub fn pending(&self) -> impl Iterator<Item = Argv<'_>> {
        self.parsed[self.popped..self.shown].iter().scan(self.consumed.span, |start, end| {
            let spans = &self.spans[std::mem::replace(start, end.span)..end.span];
            Some(Argv { source: &self.input, spans })
        })
    }

    /// The bytes of the request that was popped by the call just before this one.
    #[inline]
    pub fn last_popped(&self) -> &[u8] {
        &self.input.bytes[self.last_popped.byte..self.consumed.byte]
    }

    /// The same, with the long arguments of [`Self::room_to_share`].
    #[inline]
    pub fn last_popped_pieces(&self) -> impl Iterator<Item = Piece<'_>> {
        self.input.between(self.last_popped.byte..self.consumed.byte)
    }

    /// Puts back the request that was popped by the call just before this one.
    pub fn unpop(&mut self) {
        self.popped -= 1;
        self.consumed = self.last_popped;
    }

    /// The fault in the input, once every request before it has been popped.
    pub fn error(&self) -> Option<ProtocolError> {
        self.error.filter(|_| self.popped == self.parsed.len())
    }

    /// The bytes received that belong to no popped request.
    #[inline]
    pub fn len(&self) -> usize {
        let arriving = self.arriving.as_ref().map_or(0, |it| it.filled);
        self.input.len_between(self.consumed.byte..self.filled) + arriving
    }

    /// Whether every byte received has been consumed.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.filled == self.consumed.byte
    }

    /// The bytes held on the heap.
    pub fn memory(&self) -> usize {
        let arriving = self.arriving.as_ref().map_or(0, |it| it.memory());
        self.input.memory() + arriving + self.spans.capacity() * size_of::<Span>()
    }

    /// The length of the string at which the last parse has stopped for lack of input, or 0.
    pub fn awaited(&self) -> usize {
        self.awaited
    }

    /// The input that has not been popped, and the room for more.
    pub fn usage(&self) -> InputUsage {
        let all = self.rough_usage();
        if self.missing_args == 0 {
            return all;
        }
        let start = self.parsed[self.popped..].last().unwrap_or(&self.consumed);
        let unscanned = &self.input.bytes[self.cursor..self.filled.min(self.cursor + MAX_LINE)];
        let length_line = memchr::memchr(b'\n', unscanned).map_or(0, |end| end + 1);
        let complete = Argv { source: &self.input, spans: &self.spans[start.span..] };
        let words = complete.iter().map(<[u8]>::len).sum();
        let scanned = self.input.len_between(start.byte..self.cursor);
        InputUsage { words, waiting: all.waiting - scanned - length_line, ..all }
    }

    /// Like [`Self::usage`] in constant time: all input counts as waiting.
    #[inline]
    pub fn rough_usage(&self) -> InputUsage {
        let free = match &self.arriving {
            Some(arriving) => arriving.memory() - arriving.filled,
            None => self.input.bytes.len() - self.filled,
        };
        InputUsage { words: 0, waiting: self.len(), free }
    }

    /// Shrinks a buffer of more than `kept` bytes that is mostly unused. That costs less than the
    /// room took to fill, so it may follow every batch of requests.
    #[inline]
    pub fn trim(&mut self, kept: usize) {
        self.drop_popped_strings();
        if self.memory() > kept
            && (self.len().max(self.awaited).max(READ_SIZE) < self.input.bytes.capacity() / 4
                || (self.spans.len() - self.consumed.span).max(1024) < self.spans.capacity() / 4)
        {
            self.shrink();
        }
    }

    /// Gives back the room that a big request left behind.
    pub fn shrink(&mut self) {
        self.move_to_front();
        self.input.bytes.truncate(self.filled);
        self.input.bytes.shrink_to_fit();
        self.spans.shrink_to_fit();
    }

    /// Their keys may hold them too, and would have to copy them for a change.
    #[inline]
    fn drop_popped_strings(&mut self) {
        if !self.input.long.is_empty() {
            self.input.drop_long_before(self.consumed.byte);
        }
    }

    fn drop_popped_requests(&mut self) {
        self.drop_popped_strings();
        self.spans.drain(..self.consumed.span);
        self.parsed.drain(..self.popped);
        self.parsed.iter_mut().for_each(|end| end.span -= self.consumed.span);
        self.shown -= self.popped;
        self.popped = 0;
        self.consumed.span = 0;
    }

    /// Moves the unconsumed input to the front, unless that costs more than it frees.
    fn drop_consumed_bytes(&mut self) {
        let shift = self.consumed.byte;
        if shift >= self.filled - shift && self.popped == self.parsed.len() {
            self.move_to_front();
        }
    }

    fn move_to_front(&mut self) {
        let shift = self.consumed.byte;
        if shift == 0 {
            return;
        }
        self.drop_popped_requests();
        self.parsed.iter_mut().for_each(|end| end.byte -= shift);
        self.input.bytes.copy_within(shift..self.filled, 0);
        self.input.long.iter_mut().for_each(|long| long.at -= shift);
        self.spans.iter_mut().for_each(|span| *span = span.moved(shift, 0));
        self.filled -= shift;
        self.cursor -= shift;
        self.searched = self.searched.saturating_sub(shift);
        self.consumed.byte = 0;
        self.last_popped = self.consumed;
    }

    /// Adds a request to `parsed`, if the input has one. One without arguments is skipped, as in
    /// Redis.
    #[inline(always)]
    fn scan_another(&mut self, limits: Limits) -> bool {
        while self.error.is_none() {
            match self.scan_request(limits) {
                Ok(()) => {}
                Err(Stop::Incomplete) => break,
                Err(Stop::Invalid(error)) => {
                    self.error = Some(error);
                    break;
                }
            }
            let end = Boundary { span: self.spans.len(), byte: self.cursor };
            let previous = self.parsed[self.popped..].last_mut().unwrap_or(&mut self.consumed);
            if previous.span != end.span {
                self.parsed.push(end);
                return true;
            }
            *previous = end;
        }
        false
    }

    #[inline(always)]
    fn scan_request(&mut self, limits: Limits) -> Result<(), Stop> {
        if self.missing_args == 0 {
            match self.input.bytes[..self.filled].get(self.cursor) {
                None => return Err(Stop::Incomplete),
                Some(b'*') => self.scan_count(limits)?,
                Some(_) => return self.scan_inline(),
            }
        }
        loop {
            self.scan_short_bulks(limits);
            if self.missing_args == 0 {
                return Ok(());
            }
            self.scan_bulk(limits)?;
            self.missing_args -= 1;
        }
    }

    /// Takes the arguments that are whole, well formed and under 100 bytes, as nearly all are.
    #[inline(always)]
    fn scan_short_bulks(&mut self, limits: Limits) {
        let input = &self.input.bytes[..self.filled];
        let mut cursor = self.cursor;
        let mut missing = self.missing_args;
        while missing > 0
            && let Some((length, line)) = short_number_line(b'$', &input[cursor..])
            && length <= limits.max_bulk
            && cursor + line + length + 2 <= input.len()
        {
            self.spans.push(Span { start: cursor + line, end: cursor + line + length });
            cursor = cursor + line + length + 2;
            missing -= 1;
        }
        self.cursor = cursor;
        self.missing_args = missing;
    }

    #[inline(always)]
    fn scan_count(&mut self, limits: Limits) -> Result<(), Stop> {
        let (count, next) =
            match short_number_line(b'*', &self.input.bytes[self.cursor..self.filled]) {
                Some((count, line)) => (Some(count as i64), self.cursor + line),
                None => self.number_line(ProtocolError::CountLineTooBig)?,
            };
        let count = count.filter(|&n| n <= MAX_ARGS).ok_or(ProtocolError::InvalidCount)?;
        if count > MAX_ARGS_BEFORE_AUTH && !limits.authenticated {
            return Err(ProtocolError::CountBeforeAuth.into());
        }
        self.missing_args = count.max(0) as usize;
        self.cursor = next;
        Ok(())
    }

    fn scan_bulk(&mut self, limits: Limits) -> Result<(), Stop> {
        let (length, start) = self.number_line(ProtocolError::LengthLineTooBig)?;
        if self.input.bytes[self.cursor] != b'$' {
            return Err(ProtocolError::ExpectedBulk(self.input.bytes[self.cursor]).into());
        }
        let length = length.and_then(|n| usize::try_from(n).ok()).filter(|&n| n <= limits.max_bulk);
        let length = length.ok_or(ProtocolError::InvalidLength)?;
        if length > MAX_BULK_BEFORE_AUTH && !limits.authenticated {
            return Err(ProtocolError::LengthBeforeAuth.into());
        }
        let is_apart = length >= LONG && self.input.long_at(start).is_some();
        let length = if is_apart { 0 } else { length };
        if self.filled - start < length + 2 {
            self.awaited = length;
            return Err(Stop::Incomplete);
        }
        self.spans.push(if is_apart {
            Span::long(start)
        } else {
            Span { start, end: start + length }
        });
        // Redis skips the two bytes that follow without looking at them.
        self.cursor = start + length + 2;
        Ok(())
    }

    /// Reads the line at the cursor: its number after the first byte, and where the next starts.
    fn number_line(&mut self, too_big: ProtocolError) -> Result<(Option<i64>, usize), Stop> {
        let end = self.find(b'\r', too_big)?;
        if end + 2 > self.filled {
            return Err(Stop::Incomplete);
        }
        Ok((self.input.bytes.get(self.cursor + 1..end).and_then(strict_integer), end + 2))
    }

    #[cold]
    fn scan_inline(&mut self) -> Result<(), Stop> {
        let end = self.find(b'\n', ProtocolError::InlineTooBig)?;
        let words = quoting::split(&self.input.bytes[self.cursor..end])
            .map_err(|_| ProtocolError::UnbalancedQuotes)?;
        // Unquoting never lengthens a line, so the arguments fit where the line was.
        let mut start = self.cursor;
        for arg in words {
            let span = Span { start, end: start + arg.len() };
            self.input.bytes[span.start..span.end].copy_from_slice(&arg);
            self.spans.push(span);
            start = span.end;
        }
        self.cursor = end + 1;
        Ok(())
    }

    /// Finds the byte that ends the line at the cursor.
    fn find(&mut self, terminator: u8, too_big: ProtocolError) -> Result<usize, Stop> {
        let from = self.searched.max(self.cursor);
        let found =
            memchr::memchr(terminator, &self.input.bytes[from..self.filled]).map(|at| from + at);
        self.searched = found.unwrap_or(self.filled);
        if self.searched - self.cursor > MAX_LINE {
            return Err(too_big.into());
        }
        found.ok_or(Stop::Incomplete)
    }
}

/// The number and the size of a line that is `kind` and one or two digits.
#[inline(always)]
fn short_number_line(kind: u8, input: &[u8]) -> Option<(usize, usize)> {
    let digit = |byte: u8| usize::from(byte - b'0');
    match *input.first_chunk().filter(|line| line[0] == kind)? {
        [_, ones @ b'0'..=b'9', b'\r', _, _] => Some((digit(ones), 4)),
        [_, tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', _] => {
            Some((digit(tens) * 10 + digit(ones), 5))
        }
        _ => None,
    }
}

/// A decimal integer with no plus sign and no leading zero.
fn strict_integer(text: &[u8]) -> Option<i64> {
    match text {
        [b'0'] | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] => {
            str::from_utf8(text).ok()?.parse().ok()
        }
        _ => None,
    }
}
