//! The reply writer. Callers speak of maps, sets, doubles and nulls; this module alone knows how
//! RESP2 and RESP3 spell them.

use std::io::{self, IoSlice, Write};

use bytes::Bytes;

use crate::output::{BLOCK, MAX_HEADER, Output, Position, push_header};

/// The version of the protocol that a connection speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Protocol {
    /// The version that every connection starts with.
    #[default]
    Resp2 = 2,
    /// The version with typed replies and pushes, chosen by `HELLO 3`.
    Resp3 = 3,
}

/// A reply that holds other replies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aggregate {
    /// Elements in order.
    Array,
    /// Elements in no order.
    Set,
    /// Keys and values in turn. Its length counts the pairs.
    Map,
    /// A message that answers no request.
    Push,
    /// A map of attributes of the reply that follows it. RESP2 has no such thing.
    Attribute,
}

/// A place in the output, for a header whose length is not yet known. Finish the latest first.
#[derive(Debug)]
#[must_use]
pub struct Deferred(Position);

/// A connection's unsent replies.
#[derive(Default)]
pub struct Reply {
    output: Output,
    protocol: Protocol,
}

/// Writing replies.
impl Reply {
    /// An empty writer that speaks `protocol`.
    pub fn new(protocol: Protocol) -> Self {
        Self { output: Output::default(), protocol }
    }

    /// The protocol in use.
    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Changes the protocol of the replies to come.
    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.protocol = protocol;
    }

    /// `+OK`.
    #[inline]
    pub fn ok(&mut self) {
        self.raw(b"+OK\r\n");
    }

    /// A status line. Line breaks in it become spaces.
    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.text_line(b'+', text.as_ref());
    }

    /// An error line, its code first. Line breaks in it become spaces.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.text_line(b'-', text.as_ref());
    }

    /// An integer.
    #[inline]
    pub fn integer(&mut self, number: impl itoa::Integer) {
        self.line(b':', itoa::Buffer::new().format(number).as_bytes());
    }

    /// The integer 1 or 0, in both protocols: how commands say yes and no.
    #[inline]
    pub fn flag(&mut self, yes: bool) {
        self.raw(if yes { b":1\r\n" } else { b":0\r\n" });
    }

    /// A boolean; 1 or 0 in RESP2.
    pub fn boolean(&mut self, yes: bool) {
        match self.protocol {
            Protocol::Resp2 => self.flag(yes),
            Protocol::Resp3 => self.raw(if yes { b"#t\r\n" } else { b"#f\r\n" }),
        }
    }

    /// A binary-safe string.
    #[inline(always)]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        let bytes = bytes.as_ref();
        let out = self.output.room(MAX_HEADER + bytes.len() + 2);
        push_header(out, b'$', bytes.len());
        out.extend_from_slice(bytes);
        out.extend_from_slice(b"\r\n");
    }

    /// A string that, if it is big, is sent from where it lies instead of being copied.
    pub fn shared_bulk<S>(&mut self, string: &S)
    where
        S: AsRef<[u8]> + Clone + Send + 'static,
    {
        let length = string.as_ref().len();
        if length < BLOCK {
            return self.bulk(string);
        }
        push_header(self.output.room(MAX_HEADER), b'$', length);
        self.output.share(Bytes::from_owner(string.clone()));
        self.raw(b"\r\n");
    }

    /// A string, or null.
    #[inline]
    pub fn optional_bulk(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        match bytes {
            Some(bytes) => self.bulk(bytes),
            None => self.null(),
        }
    }

    /// An array of strings.
    pub fn bulks<I>(&mut self, strings: I)
    where
        I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    {
        let strings = strings.into_iter();
        self.array(strings.len());
        strings.for_each(|string| self.bulk(string));
    }

    /// A floating-point number, already printed; a string in RESP2.
    #[inline]
    pub fn double(&mut self, digits: impl AsRef<[u8]>) {
        self.number(b',', digits.as_ref());
    }

    /// An integer of any size, already printed; a string in RESP2.
    pub fn big_number(&mut self, digits: impl AsRef<[u8]>) {
        self.number(b'(', digits.as_ref());
    }

    /// Text to be shown as it is, such as `txt`; a string in RESP2.
    pub fn verbatim(&mut self, format: &[u8; 3], text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if self.protocol == Protocol::Resp2 {
            return self.bulk(text);
        }
        push_header(self.output.room(MAX_HEADER), b'=', text.len() + 4);
        for part in [format, &b":"[..], text, b"\r\n"] {
            self.raw(part);
        }
    }

    /// The null that stands for a missing string.
    #[inline]
    pub fn null(&mut self) {
        self.raw(if self.protocol == Protocol::Resp2 { b"$-1\r\n" } else { b"_\r\n" });
    }

    /// The null that stands for a missing array.
    pub fn null_array(&mut self) {
        self.raw(if self.protocol == Protocol::Resp2 { b"*-1\r\n" } else { b"_\r\n" });
    }

    /// Opens an array; `length` replies must follow.
    #[inline]
    pub fn array(&mut self, length: usize) {
        self.open(Aggregate::Array, length);
    }

    /// Opens a set; `length` replies must follow.
    pub fn set(&mut self, length: usize) {
        self.open(Aggregate::Set, length);
    }

    /// Opens a map; a key and a value must follow for each of `pairs`.
    pub fn map(&mut self, pairs: usize) {
        self.open(Aggregate::Map, pairs);
    }

    /// Writes the key of a map's next pair, and returns the writer for its value.
    pub fn field(&mut self, key: impl AsRef<[u8]>) -> &mut Self {
        self.bulk(key);
        self
    }

    /// Opens a list of pairs, each to be opened with [`Self::pair`]: flat in RESP2, an array of
    /// two-element arrays in RESP3.
    pub fn pairs(&mut self, count: usize) {
        self.array(if self.protocol == Protocol::Resp2 { count.saturating_mul(2) } else { count });
    }

    /// Opens one pair of [`Self::pairs`].
    #[inline]
    pub fn pair(&mut self) {
        if self.protocol == Protocol::Resp3 {
            self.array(2);
        }
    }

    /// Opens a map that RESP2 nests instead of flattening; open each pair with
    /// [`Self::nested_map_entry`].
    pub fn nested_map(&mut self, pairs: usize) {
        self.open(self.nested_map_kind(), pairs);
    }

    /// Like [`Self::finish`], for a [`Self::nested_map`].
    pub fn finish_nested_map(&mut self, place: Deferred, pairs: usize) {
        self.finish(place, self.nested_map_kind(), pairs);
    }

    fn nested_map_kind(&self) -> Aggregate {
        if self.protocol == Protocol::Resp2 { Aggregate::Array } else { Aggregate::Map }
    }

    /// Opens one pair of [`Self::nested_map`].
    pub fn nested_map_entry(&mut self) {
        if self.protocol == Protocol::Resp2 {
            self.array(2);
        }
    }

    /// Opens any aggregate.
    #[inline]
    pub fn open(&mut self, aggregate: Aggregate, length: usize) {
        let (kind, length) = self.header(aggregate, length);
        push_header(self.output.room(MAX_HEADER), kind, length);
    }

    /// Marks the place of an aggregate whose length is known only after its elements are written.
    pub fn defer(&mut self) -> Deferred {
        Deferred(self.output.position())
    }

    /// Puts in the header that [`Self::defer`] left out.
    pub fn finish(&mut self, place: Deferred, aggregate: Aggregate, length: usize) {
        let (kind, length) = self.header(aggregate, length);
        let mut header = Vec::with_capacity(MAX_HEADER);
        push_header(&mut header, kind, length);
        self.output.insert(place.0, &header);
    }

    /// Takes back everything written since [`Self::defer`].
    pub fn cancel(&mut self, place: Deferred) {
        self.output.truncate(place.0);
    }

    /// Bytes that are already in the connection's protocol.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.output.room(bytes.len()).extend_from_slice(bytes);
    }

    #[inline]
    fn header(&self, aggregate: Aggregate, length: usize) -> (u8, usize) {
        match (self.protocol, aggregate) {
            (Protocol::Resp2, Aggregate::Map | Aggregate::Attribute) => (b'*', length * 2),
            (Protocol::Resp2, _) | (_, Aggregate::Array) => (b'*', length),
            (_, Aggregate::Set) => (b'~', length),
            (_, Aggregate::Map) => (b'%', length),
            (_, Aggregate::Push) => (b'>', length),
            (_, Aggregate::Attribute) => (b'|', length),
        }
    }

    #[inline]
    fn number(&mut self, kind: u8, digits: &[u8]) {
        match self.protocol {
            Protocol::Resp2 => self.bulk(digits),
            Protocol::Resp3 => self.line(kind, digits),
        }
    }

    #[inline]
    fn line(&mut self, kind: u8, text: &[u8]) {
        let out = self.output.room(text.len() + 3);
        out.push(kind);
        out.extend_from_slice(text);
        out.extend_from_slice(b"\r\n");
    }

    fn text_line(&mut self, kind: u8, text: &[u8]) {
        let out = self.output.room(text.len() + 3);
        out.push(kind);
        out.extend(
            text.iter().map(|&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }),
        );
        out.extend_from_slice(b"\r\n");
    }
}

/// Sending what was written.
impl Reply {
    /// The number of unsent bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.output.len()
    }

    /// Whether everything has been sent.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Like [`Self::raw`], without copying.
    pub fn share(&mut self, bytes: Bytes) {
        self.output.share(bytes);
    }

    /// The number of unsent bytes, or 0 while they fit the buffer.
    #[inline]
    pub fn backlog(&self) -> usize {
        if self.len() > BLOCK { self.len() } else { 0 }
    }

    /// The most [`Self::backlog`] that is allowed.
    pub fn limit(&self) -> Option<usize> {
        self.output.limit
    }

    /// Sets [`Self::limit`]. A reply that outgrows it takes no further memory, and loses bytes.
    pub fn set_limit(&mut self, limit: Option<usize>) {
        self.output.limit = limit.map(|limit| limit.max(BLOCK));
    }

    /// Whether the limit has been passed. Then nothing more may be sent.
    #[inline]
    pub fn is_over_limit(&self) -> bool {
        self.output.overflowed || self.limit().is_some_and(|limit| self.len() > limit)
    }

    /// The bytes used in the buffer, and its size.
    pub fn buffer_usage(&self) -> (usize, usize) {
        (self.output.buffer().len(), self.output.buffer().capacity())
    }

    /// The number of blocks that outgrew the buffer, and the bytes in them.
    pub fn block_usage(&self) -> (usize, usize) {
        self.output.blocks()
    }

    /// The bytes that the list of blocks takes, without the blocks.
    pub fn list_memory(&self) -> usize {
        self.output.list_memory()
    }

    /// Offers the oldest bytes to `sink` in one call. Returns how many it took, and how many were
    /// offered: taking fewer means that the sink is full.
    pub fn send(&mut self, sink: &mut impl Write) -> io::Result<(usize, usize)> {
        const MAX_SLICES: usize = 256;
        let (taken, offered) = if self.output.blocks().0 == 0 {
            (sink.write(self.output.buffer())?, self.len())
        } else {
            let slices: Vec<IoSlice<'_>> = self.output.slices().take(MAX_SLICES).collect();
            (sink.write_vectored(&slices)?, slices.iter().map(|slice| slice.len()).sum())
        };
        self.output.consume(taken);
        Ok((taken, offered))
    }

    /// Removes the unsent bytes and returns them.
    pub fn take_bytes(&mut self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.len());
        self.drain_into(&mut bytes);
        bytes
    }

    /// Moves the unsent bytes to the end of `bytes`.
    #[inline]
    pub fn drain_into(&mut self, bytes: &mut Vec<u8>) {
        if self.output.blocks().0 == 0 {
            bytes.extend_from_slice(self.output.buffer());
        } else {
            self.output.slices().for_each(|slice| bytes.extend_from_slice(&slice));
        }
        self.clear();
    }

    /// Removes up to `count` of the oldest bytes, without copying them, for another writer to
    /// [`Self::share`].
    pub fn take_blocks(&mut self, count: usize) -> Vec<Bytes> {
        self.output.take_blocks(count)
    }

    /// Drops the unsent bytes.
    pub fn clear(&mut self) {
        self.output.consume(self.len());
    }

    /// Gives back the memory that holds no unsent bytes.
    pub fn shrink(&mut self) {
        self.output.shrink();
    }
}
