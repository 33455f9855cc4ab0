//! The arguments of one request, borrowed from a buffer or owned.

use std::fmt;
use std::ops::Index;

use crate::output::push_header;
use crate::quoting::quote;

/// Where one argument lies in a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: usize,
    pub end: usize,
}

/// The arguments of one request, the command's name first, as slices of the buffer they arrived in.
#[derive(Clone, Copy)]
pub struct Argv<'a> {
    pub(crate) bytes: &'a [u8],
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
        self.spans.get(index).map(|span| &self.bytes[span.start..span.end])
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
        self.spans.iter().map(move |span| &self.bytes[span.start..span.end])
    }

    /// The arguments two at a time. An odd last argument is left out.
    #[inline]
    pub fn pairs(self) -> impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {
        let arg = move |span: Span| &self.bytes[span.start..span.end];
        self.spans.chunks_exact(2).map(move |pair| (arg(pair[0]), arg(pair[1])))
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
        self.bytes.len() + (self.len() + 1) * FRAMING
    }
}

impl Index<usize> for Argv<'_> {
    type Output = [u8];

    #[inline]
    fn index(&self, index: usize) -> &[u8] {
        let span = self.spans[index];
        &self.bytes[span.start..span.end]
    }
}

impl fmt::Debug for Argv<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.iter().map(quote).collect::<Vec<_>>().join(" "))
    }
}

/// A request that outlives its buffer: a queued, blocked or generated one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OwnedArgv {
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

impl OwnedArgv {
    /// Appends an argument.
    #[inline]
    pub fn push(&mut self, arg: impl AsRef<[u8]>) -> &mut Self {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(arg.as_ref());
        self.spans.push(Span { start, end: self.bytes.len() });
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
        self.bytes.clear();
        self.spans.clear();
    }

    /// The borrowed form.
    #[inline]
    pub fn argv(&self) -> Argv<'_> {
        Argv { bytes: &self.bytes, spans: &self.spans }
    }

    /// The bytes held on the heap.
    pub fn memory(&self) -> usize {
        self.bytes.capacity() + self.spans.capacity() * size_of::<Span>()
    }
}

/// A copy with no room to spare.
impl From<Argv<'_>> for OwnedArgv {
    fn from(argv: Argv<'_>) -> Self {
        let bytes = Vec::with_capacity(argv.iter().map(<[u8]>::len).sum());
        let mut copy = Self { bytes, spans: Vec::with_capacity(argv.len()) };
        copy.extend(argv.iter());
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
