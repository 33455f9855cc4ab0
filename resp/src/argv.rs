//! The arguments of one request, borrowed from a buffer or owned.

use std::fmt;
use std::ops::Index;
use std::sync::Arc;

use crate::output::push_header;
use crate::quoting::quote;
use crate::rope::{LONG, Rope};

/// Where one argument lies in a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    /// The long string at a position. This is no valid range, so the bounds check of a slice tells
    /// it apart, and other arguments need no further test.
    pub fn long(at: usize) -> Self {
        Self { start: at, end: 0 }
    }

    /// The span once the byte at `from` has moved to `to`.
    #[inline]
    pub fn moved(self, from: usize, to: usize) -> Self {
        let end = if self.end < self.start { 0 } else { self.end - from + to };
        Self { start: self.start - from + to, end }
    }

    #[inline]
    fn of(self, source: &Rope) -> &[u8] {
        match source.bytes.get(self.start..self.end) {
            Some(arg) => arg,
            None => self.of_long(source),
        }
    }

    #[cold]
    fn of_long(self, source: &Rope) -> &[u8] {
        source.long_at(self.start).expect("a span lies within its buffer")
    }
}

/// The arguments of one request, the command's name first, as slices of the buffer they arrived in.
#[derive(Clone, Copy)]
pub struct Argv<'a> {
    pub(crate) source: &'a Rope,
    pub(crate) spans: &'a [Span],
}

impl<'a> Argv<'a> {
    /// The number of arguments.
    #[inline]
    pub fn len(self) -> usize {
        self.spans.len()
    }

    /// Whether there are no arguments.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.spans.is_empty()
    }

    /// The argument at `index`.
    #[inline]
    pub fn get(self, index: usize) -> Option<&'a [u8]> {
        self.spans.get(index).map(|span| span.of(self.source))
    }

    /// The first `count` arguments and the rest, if there are that many.
    #[inline]
    pub fn split_at(self, count: usize) -> Option<(Self, Self)> {
        let (head, tail) = self.spans.split_at_checked(count)?;
        Some((Self { spans: head, ..self }, Self { spans: tail, ..self }))
    }

    /// The arguments in order.
    #[inline]
    pub fn iter(self) -> impl ExactSizeIterator<Item = &'a [u8]> + DoubleEndedIterator + Clone {
        self.spans.iter().map(move |span| span.of(self.source))
    }

    /// The arguments two at a time. An odd last argument is left out.
    #[inline]
    pub fn pairs(self) -> impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {
        let arg = move |span: Span| span.of(self.source);
        self.spans.chunks_exact(2).map(move |pair| (arg(pair[0]), arg(pair[1])))
    }

    /// If `arg` is one of the arguments and has an allocation of its own, a handle that keeps it
    /// without a copy. See [`crate::RequestBuffer::room_to_share`].
    #[inline]
    pub fn shared(self, arg: &[u8]) -> Option<&'a Arc<Vec<u8>>> {
        if arg.len() < LONG {
            return None;
        }
        let mut strings = self.source.long.iter().map(|long| &long.string);
        strings.find(|string| std::ptr::eq(string.as_slice(), arg))
    }

    /// The number of bytes that [`encode_request`] makes of the arguments.
    pub fn encoded_len(self) -> usize {
        let header = |number: usize| number.max(1).ilog10() as usize + 4;
        header(self.len()) + self.iter().map(|arg| header(arg.len()) + arg.len() + 2).sum::<usize>()
    }

    /// At least [`Self::encoded_len`], and often much more, without a look at any argument.
    #[inline]
    pub fn encoded_len_bound(self) -> usize {
        /// More than the longest header and a line end.
        const FRAMING: usize = 32;
        self.source.len() + (self.len() + 1) * FRAMING
    }
}

impl Index<usize> for Argv<'_> {
    type Output = [u8];

    #[inline]
    fn index(&self, index: usize) -> &[u8] {
        self.spans[index].of(self.source)
    }
}

impl fmt::Debug for Argv<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.iter().map(quote).collect::<Vec<_>>().join(" "))
    }
}

/// A request that outlives its buffer: a queued, blocked or generated one.
#[derive(Clone, Debug, Default)]
pub struct OwnedArgv {
    source: Rope,
    spans: Vec<Span>,
}

impl OwnedArgv {
    /// Appends an argument.
    #[inline]
    pub fn push(&mut self, arg: impl AsRef<[u8]>) -> &mut Self {
        let start = self.source.end();
        self.source.push(arg.as_ref());
        self.spans.push(Span { start, end: self.source.end() });
        self
    }

    /// Appends `arg`, one of the arguments of `argv`, without a copy if that is [`Argv::shared`].
    #[inline]
    pub fn push_from(&mut self, argv: Argv<'_>, arg: &[u8]) -> &mut Self {
        match argv.shared(arg) {
            Some(string) => self.push_shared(string.clone()),
            None => self.push(arg),
        }
    }

    /// Appends an argument without a copy.
    pub fn push_shared(&mut self, string: Arc<Vec<u8>>) -> &mut Self {
        // A byte of padding gives it a position of its own.
        self.source.push(b"$");
        self.source.insert_long(self.source.end(), string);
        self.spans.push(Span::long(self.source.end()));
        self
    }

    /// Appends a number as an argument.
    pub fn push_integer(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.push(itoa::Buffer::new().format(number))
    }

    /// Appends several arguments.
    pub fn push_all(&mut self, argv: impl IntoIterator<Item: AsRef<[u8]>>) -> &mut Self {
        self.extend(argv);
        self
    }

    /// Removes every argument and keeps the memory.
    pub fn clear(&mut self) {
        self.source.truncate(0);
        self.spans.clear();
    }

    /// The borrowed form.
    #[inline]
    pub fn argv(&self) -> Argv<'_> {
        Argv { source: &self.source, spans: &self.spans }
    }

    /// The bytes held on the heap.
    pub fn memory(&self) -> usize {
        self.source.memory() + self.spans.capacity() * size_of::<Span>()
    }
}

impl PartialEq for OwnedArgv {
    fn eq(&self, other: &Self) -> bool {
        self.argv().iter().eq(other.argv().iter())
    }
}

impl Eq for OwnedArgv {}

/// A copy with no room to spare, which shares the long arguments.
impl From<Argv<'_>> for OwnedArgv {
    fn from(argv: Argv<'_>) -> Self {
        let room = |arg: &[u8]| if argv.shared(arg).is_some() { 1 } else { arg.len() };
        let bytes = Vec::with_capacity(argv.iter().map(room).sum());
        let source = Rope { bytes, ..Rope::default() };
        let mut copy = Self { source, spans: Vec::with_capacity(argv.len()) };
        argv.iter().for_each(|arg| _ = copy.push_from(argv, arg));
        copy
    }
}

impl<W: AsRef<[u8]>> Extend<W> for OwnedArgv {
    fn extend<I: IntoIterator<Item = W>>(&mut self, argv: I) {
        for arg in argv {
            self.push(arg);
        }
    }
}

impl<W: AsRef<[u8]>> FromIterator<W> for OwnedArgv {
    fn from_iter<I: IntoIterator<Item = W>>(args: I) -> Self {
        let mut argv = Self::default();
        argv.extend(args);
        argv
    }
}

/// Appends `argv` to `out` as a request: an array of bulk strings.
pub fn encode_request<I>(out: &mut Vec<u8>, argv: I)
where
    I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
{
    let argv = argv.into_iter();
    push_header(out, b'*', argv.len());
    for arg in argv {
        let arg = arg.as_ref();
        push_header(out, b'$', arg.len());
        out.extend_from_slice(arg);
        out.extend_from_slice(b"\r\n");
    }
}
