//! Replies as text, in redis-cli's styles.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStrExt;

use resp::Frame;
use resp::quoting::quote;

use crate::options::Options;
use crate::reply::Reply;

/// How replies are printed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style<'a> {
    /// With types, quotes and numbered elements.
    Formatted,
    /// Bare values, with what parts them and what ends them.
    Raw {
        between: &'a [u8],
        end: &'a [u8],
    },
    Json,
    Csv,
}

impl<'a> Style<'a> {
    /// One value a line.
    pub const LINES: Self = Self::Raw { between: b"\n", end: b"\n" };

    /// The one that `options` choose.
    pub fn of(options: &'a Options) -> Self {
        let delimiter =
            |text: &'a Option<OsString>| text.as_ref().map_or(&b"\n"[..], |it| it.as_bytes());
        match options {
            Options { json: true, .. } => Self::Json,
            Options { csv: true, .. } => Self::Csv,
            Options { raw: false, no_raw, .. } if *no_raw || io::stdout().is_terminal() => {
                Self::Formatted
            }
            _ => Self::Raw {
                between: delimiter(&options.value_delimiter),
                end: delimiter(&options.reply_delimiter),
            },
        }
    }

    /// `frame` in this style, with its line end.
    pub fn render(self, frame: &Frame) -> Vec<u8> {
        let (mut text, end) = match self {
            Self::Formatted => (formatted(frame, 0), &b"\n"[..]),
            Self::Raw { between, end } => (bare(frame, between), end),
            Self::Json => (json(frame), &b"\n"[..]),
            Self::Csv => (csv(frame), &b"\n"[..]),
        };
        text.extend(end);
        text
    }

    /// The same for a push that comes unasked, between replies.
    pub fn render_push(self, push: &Frame) -> Vec<u8> {
        match (self, push.elements()) {
            (Self::Formatted, [kind, Frame::Array(keys)]) if kind.bytes() == b"invalidate" => {
                let keys = keys.iter().map(|key| [b"'", key.bytes(), b"'"].concat());
                [b"-> invalidate: ", &Vec::from_iter(keys).join(&b", "[..])[..], b"\n"].concat()
            }
            _ => self.render(push),
        }
    }
}

/// Lines after the first are indented by `indent`.
fn formatted(frame: &Frame, indent: usize) -> Vec<u8> {
    let labelled = |label: &str, text: &[u8]| [b"(", label.as_bytes(), b") ", text].concat();
    let plain = |name, mark| numbered(frame.elements(), name, mark, indent, formatted);
    match frame {
        Frame::Error(text) => labelled("error", text),
        Frame::Integer(_) => labelled("integer", &raw(frame)),
        Frame::Double(digits) => labelled("double", digits),
        Frame::BigNumber(digits) => labelled("big number", digits),
        Frame::Bulk(bytes) => quote(bytes).into(),
        Frame::Status(_) | Frame::Verbatim { .. } | Frame::Boolean(_) => raw(frame),
        Frame::Null | Frame::NullBulk | Frame::NullArray => "(nil)".into(),
        Frame::Array(_) => plain("array", ')'),
        Frame::Push(_) => plain("push", ')'),
        Frame::Set(_) => plain("set", '~'),
        Frame::Map(pairs) => numbered(pairs, "hash", '#', indent, |(key, value), indent| {
            let arrow =
                if is_tall(value) { format!(" => \n{:indent$}", "") } else { " => ".into() };
            [formatted(key, indent), arrow.into(), formatted(value, indent)].concat()
        }),
        Frame::Attributed(_, reply) => formatted(reply, indent),
    }
}

/// Whether `frame` has elements on several lines.
fn is_tall(frame: &Frame) -> bool {
    match frame {
        Frame::Map(pairs) => pairs.len() > 1 || pairs.iter().any(|(_, value)| is_tall(value)),
        _ => frame.elements().len() > 1 || frame.elements().iter().any(is_tall),
    }
}

fn numbered<T>(
    items: &[T],
    name: &str,
    mark: char,
    indent: usize,
    show: fn(&T, usize) -> Vec<u8>,
) -> Vec<u8> {
    let Some(width) = items.len().checked_ilog10().map(|log| log as usize + 1) else {
        return format!("(empty {name})").into();
    };
    let mut text = Vec::new();
    for (number, item) in (1..).zip(items) {
        if number > 1 {
            text.push(b'\n');
            text.resize(text.len() + indent, b' ');
        }
        text.extend(format!("{number:width$}{mark} ").bytes());
        text.extend(show(item, indent + width + 2));
    }
    text
}

/// `frame`'s bare values, one a line, without a last line end.
pub fn raw(frame: &Frame) -> Vec<u8> {
    bare(frame, b"\n")
}

fn bare(frame: &Frame, between: &[u8]) -> Vec<u8> {
    let within = |frame: &Frame| bare(frame, between);
    match frame {
        Frame::Error(text) => [text, &b"\n"[..]].concat(),
        Frame::Integer(number) => number.to_string().into(),
        Frame::Double(digits) | Frame::BigNumber(digits) => digits.clone(),
        Frame::Boolean(yes) => format!("({yes})").into(),
        Frame::Array(all) | Frame::Set(all) | Frame::Push(all) => join(all, between, within),
        Frame::Map(pairs) => {
            join(pairs, between, |(key, value)| [within(key), within(value)].join(&b' '))
        }
        Frame::Attributed(_, reply) => within(reply),
        _ => frame.bytes().into(),
    }
}

fn csv(frame: &Frame) -> Vec<u8> {
    match frame {
        Frame::Error(text) => format!("ERROR,{}", quote(text)).into(),
        Frame::Integer(_) | Frame::Double(_) | Frame::BigNumber(_) | Frame::Boolean(_) => {
            json(frame)
        }
        Frame::Null | Frame::NullBulk | Frame::NullArray => "NULL".into(),
        Frame::Array(all) | Frame::Set(all) | Frame::Push(all) => join(all, b",", csv),
        Frame::Map(pairs) => join(pairs, b",", |(key, value)| [csv(key), csv(value)].join(&b',')),
        Frame::Attributed(_, reply) => csv(reply),
        Frame::Status(text) | Frame::Bulk(text) | Frame::Verbatim { text, .. } => {
            quote(text).into()
        }
    }
}

fn json(frame: &Frame) -> Vec<u8> {
    let entry = |(key, value): &(Frame, Frame)| {
        let key = json(key);
        [if key.starts_with(b"\"") { key } else { json_string(&key) }, json(value)].join(&b':')
    };
    match frame {
        Frame::Error(text) => [&b"error:"[..], &json_string(text)].concat(),
        Frame::Integer(_) | Frame::Double(_) | Frame::BigNumber(_) => raw(frame),
        Frame::Boolean(yes) => yes.to_string().into(),
        Frame::Null | Frame::NullBulk | Frame::NullArray => "null".into(),
        Frame::Array(all) | Frame::Set(all) | Frame::Push(all) => {
            [&b"["[..], &join(all, b",", json), b"]"].concat()
        }
        Frame::Map(pairs) => [&b"{"[..], &join(pairs, b",", entry), b"}"].concat(),
        Frame::Attributed(_, reply) => json(reply),
        Frame::Status(text) | Frame::Bulk(text) | Frame::Verbatim { text, .. } => json_string(text),
    }
}

fn json_string(bytes: &[u8]) -> Vec<u8> {
    let mut text = vec![b'"'];
    for &byte in bytes {
        match b"\"\\\n\r\t\x08\x0c".iter().position(|&special| special == byte) {
            Some(index) => text.extend([b'\\', b"\"\\nrtbf"[index]]),
            None if byte < b' ' => text.extend(format!("\\u{byte:04x}").bytes()),
            None => text.push(byte),
        }
    }
    text.push(b'"');
    text
}

fn join<T>(items: &[T], separator: &[u8], show: impl Fn(&T) -> Vec<u8>) -> Vec<u8> {
    Vec::from_iter(items.iter().map(show)).join(separator)
}
