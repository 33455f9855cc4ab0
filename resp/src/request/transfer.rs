//! Passing parsed requests from one buffer to another, so that one thread can parse what another
//! runs.

use super::{Boundary, RequestBuffer};

impl RequestBuffer {
    /// The bytes of the requests that are parsed and not yet popped.
    #[inline]
    pub fn parsed_len(&self) -> usize {
        self.input.len_between(self.consumed.byte..self.parsed_end().byte)
    }

    /// Copies the next `count` parsed requests behind those of `to`, and pops them here. They are
    /// not scanned again, but become pending there only through [`Self::parse`].
    ///
    /// # Panics
    ///
    /// If fewer are parsed, or if `to` has input that is not.
    #[inline]
    pub fn move_requests(&mut self, count: usize, to: &mut Self) {
        if to.is_empty() {
            to.rewind();
        }
        assert!(to.parsed_len() == to.len(), "a request would land inside another");
        let (start, ends) = (self.consumed, self.popped..self.popped + count);
        self.skip_requests(count);
        let end = self.consumed;

        let filled = to.filled + (end.byte - start.byte);
        if to.input.bytes.len() < filled {
            to.input.bytes.resize(filled, 0);
        }
        to.input.bytes[to.filled..filled].copy_from_slice(&self.input.bytes[start.byte..end.byte]);
        let (first_byte, first_span) = (to.filled, to.spans.len());
        let byte = |byte: usize| byte - start.byte + first_byte;
        // There are mostly two or three, for which `extend` takes longer to prepare than to copy.
        for span in &self.spans[start.span..end.span] {
            to.spans.push(span.moved(start.byte, first_byte));
        }
        if !self.input.long.is_empty() {
            for long in self.input.long_between(start.byte..end.byte) {
                to.input.insert_long(byte(long.at), long.string.clone());
            }
            self.input.drop_long_before(end.byte);
        }
        for end in &self.parsed[ends] {
            let span = end.span - start.span + first_span;
            to.parsed.push(Boundary { span, byte: byte(end.byte) });
        }
        to.filled = filled;
        to.cursor = filled;
    }

    /// Drops the next `count` parsed requests.
    ///
    /// # Panics
    ///
    /// If fewer are parsed.
    #[inline]
    pub fn skip_requests(&mut self, count: usize) {
        if let Some(&end) = self.parsed[self.popped..][..count].last() {
            self.consumed = end;
            self.popped += count;
            self.shown = self.shown.max(self.popped);
        }
    }

    /// Cuts off the input that follows the parsed requests, and returns it in a new buffer.
    pub fn split_off_unparsed(&mut self) -> Self {
        let end = self.parsed_end();
        let mut rest = Self::default();
        rest.extend(&self.input.bytes[end.byte..self.filled]);
        for long in self.input.long_between(end.byte..self.filled) {
            rest.input.insert_long(long.at - end.byte, long.string.clone());
        }
        self.input.drop_long_after(end.byte);
        rest.arriving = self.arriving.take();
        self.spans.truncate(end.span);
        (self.filled, self.cursor, self.searched) = (end.byte, end.byte, 0);
        (self.missing_args, self.awaited, self.error) = (0, 0, None);
        rest
    }

    #[inline]
    fn parsed_end(&self) -> Boundary {
        *self.parsed[self.popped..].last().unwrap_or(&self.consumed)
    }

    /// Makes a buffer whose input is all consumed start from its first byte again.
    #[inline]
    fn rewind(&mut self) {
        self.input.drop_long_after(0);
        self.spans.clear();
        self.parsed.clear();
        (self.filled, self.cursor, self.searched, self.awaited) = (0, 0, 0, 0);
        (self.shown, self.popped) = (0, 0);
        (self.consumed, self.last_popped) = Default::default();
    }
}
