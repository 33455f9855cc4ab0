//! From a value to text.

use crate::modules::json::tree::{Json, Number};
use crate::spec::Error;

/// The options of `JSON.GET`.
#[derive(Clone, Copy, Default)]
pub struct Style<'a> {
    pub indent: &'a [u8],
    pub newline: &'a [u8],
    /// What follows a name's colon.
    pub space: &'a [u8],
}

impl Style<'_> {
    fn is_compact(self) -> bool {
        self.indent.is_empty() && self.newline.is_empty() && self.space.is_empty()
    }
}

pub fn compact(value: Json<'_>) -> Vec<u8> {
    let mut out = Vec::with_capacity(value.memory() + value.memory() / 2);
    push_compact(&mut out, value);
    out
}

pub fn push_compact(out: &mut Vec<u8>, value: Json<'_>) {
    let closing = match value {
        Json::Array(array) => {
            out.push(b'[');
            for item in array.iter() {
                push_within(out, item);
            }
            b']'
        }
        Json::Object(object) => {
            out.push(b'{');
            for (name, value) in object.iter() {
                push_string(out, name);
                out.push(b':');
                push_within(out, value);
            }
            b'}'
        }
        scalar => return push_scalar(out, scalar),
    };
    out.pop_if(|last| *last == b',');
    out.push(closing);
}

/// Writes a child and a comma. A scalar takes no call.
#[inline(always)]
fn push_within(out: &mut Vec<u8>, value: Json<'_>) {
    push_scalar(out, value);
    out.push(b',');
}

#[inline(always)]
fn push_scalar(out: &mut Vec<u8>, value: Json<'_>) {
    match value {
        Json::Null => out.extend_from_slice(b"null"),
        Json::Bool(true) => out.extend_from_slice(b"true"),
        Json::Bool(false) => out.extend_from_slice(b"false"),
        Json::Number(Number::Integer(it)) => out.extend(itoa::Buffer::new().format(it).as_bytes()),
        Json::Number(Number::Unsigned(it)) => out.extend(itoa::Buffer::new().format(it).as_bytes()),
        Json::Number(Number::Float(it)) => {
            out.extend(ryu::Buffer::new().format_finite(it).as_bytes())
        }
        Json::String(string) => push_string(out, string),
        Json::Array(_) | Json::Object(_) => push_compact(out, value),
    }
}

#[inline]
pub fn push_string(out: &mut Vec<u8>, string: &[u8]) {
    out.push(b'"');
    push_escaped(out, string);
    out.push(b'"');
}

#[inline]
fn needs_escape(byte: u8) -> bool {
    (byte < b' ') | (byte == b'"') | (byte == b'\\')
}

/// Writes any part of a string's contents.
#[inline]
pub fn push_escaped(out: &mut Vec<u8>, string: &[u8]) {
    // Without an early exit, this looks at many bytes at a time.
    if !string.iter().fold(false, |found, &byte| found | needs_escape(byte)) {
        return out.extend_from_slice(string);
    }
    for &byte in string {
        match b"\"\\\x08\x0c\n\r\t".iter().position(|&known| needs_escape(byte) && known == byte) {
            Some(known) => out.extend([b'\\', b"\"\\bfnrt"[known]]),
            None if byte < b' ' => out.extend(format!("\\u{byte:04x}").bytes()),
            None => out.push(byte),
        }
    }
}

/// Writes in a [`Style`], up to a limit: a path may select a value many times, and an indent may be
/// of any length.
pub struct Printer<'a> {
    pub out: Vec<u8>,
    style: Style<'a>,
    depth: usize,
    limit: usize,
}

type Printed = Result<(), Error>;

impl<'a> Printer<'a> {
    pub fn new(style: Style<'a>, limit: usize) -> Self {
        Self { out: Vec::new(), style, depth: 0, limit }
    }

    pub fn value(&mut self, value: Json<'_>) -> Printed {
        match value {
            _ if self.style.is_compact() => {
                self.out.reserve(16 + value.memory() + value.memory() / 2);
                push_compact(&mut self.out, value);
            }
            Json::Array(array) => self.array(array.iter(), Self::value)?,
            Json::Object(object) => self.object(object.iter(), Self::value)?,
            scalar => push_compact(&mut self.out, scalar),
        }
        Ok(())
    }

    pub fn array<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        print: impl FnMut(&mut Self, T) -> Printed,
    ) -> Printed {
        self.list(*b"[]", items, print)
    }

    pub fn object<'n, T>(
        &mut self,
        members: impl IntoIterator<Item = (&'n [u8], T)>,
        mut print: impl FnMut(&mut Self, T) -> Printed,
    ) -> Printed {
        self.list(*b"{}", members, |printer, (name, value)| {
            push_string(&mut printer.out, name);
            printer.out.push(b':');
            printer.pad(printer.style.space)?;
            print(printer, value)
        })
    }

    fn list<T>(
        &mut self,
        [opening, closing]: [u8; 2],
        parts: impl IntoIterator<Item = T>,
        mut print: impl FnMut(&mut Self, T) -> Printed,
    ) -> Printed {
        self.out.push(opening);
        self.depth += 1;
        let mut is_empty = true;
        for part in parts {
            self.out.extend((!std::mem::take(&mut is_empty)).then_some(b','));
            self.break_line()?;
            print(self, part)?;
        }
        self.depth -= 1;
        if !is_empty {
            self.break_line()?;
        }
        self.out.push(closing);
        Ok(())
    }

    fn break_line(&mut self) -> Printed {
        self.pad(self.style.newline)?;
        let levels = if self.style.indent.is_empty() { 0 } else { self.depth };
        (0..levels).try_for_each(|_| self.pad(self.style.indent))
    }

    fn pad(&mut self, padding: &[u8]) -> Printed {
        self.out.extend_from_slice(padding);
        if self.out.len() > self.limit { Err(Error::REPLY_TOO_LONG) } else { Ok(()) }
    }
}
