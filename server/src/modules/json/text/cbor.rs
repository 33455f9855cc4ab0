//! A document as Redis 8.8 stores it: CBOR (RFC 8949), in which an array of numbers of one kind is a
//! little-endian typed array (RFC 8746).

use ciborium_ll::{Decoder, Header, simple};
use half::{bf16, f16};

use super::{push_compact, push_string};
use crate::modules::json::tree::{Json, MAX_DEPTH, Number};

/// The same document as text.
pub fn from_cbor(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut reader = Reader { rest: bytes, out: Vec::new() };
    reader.value(0)?;
    reader.rest.is_empty().then_some(reader.out)
}

struct Reader<'a> {
    rest: &'a [u8],
    out: Vec<u8>,
}

impl<'a> Reader<'a> {
    fn header(&mut self) -> Option<Header> {
        Decoder::from(&mut self.rest).pull().ok()
    }

    fn text(&mut self, header: Header) -> Option<()> {
        let Header::Text(Some(len)) = header else { return None };
        push_string(&mut self.out, self.rest.split_off(..len)?);
        Some(())
    }

    fn scalar(&mut self, value: Json<'_>) -> Option<()> {
        let is_valid = !matches!(value, Json::Number(Number::Float(it)) if !it.is_finite());
        is_valid.then(|| push_compact(&mut self.out, value))
    }

    fn value(&mut self, depth: usize) -> Option<()> {
        match self.header().filter(|_| depth <= MAX_DEPTH)? {
            Header::Simple(simple::NULL) => self.scalar(Json::Null),
            Header::Simple(it @ (simple::FALSE | simple::TRUE)) => {
                self.scalar(Json::Bool(it == simple::TRUE))
            }
            Header::Positive(number) => self.scalar(Json::Number(Number::Unsigned(number))),
            Header::Negative(it) => {
                self.scalar(Json::Number(Number::Integer(!i64::try_from(it).ok()?)))
            }
            Header::Float(number) => self.scalar(Json::Number(Number::Float(number))),
            Header::Array(Some(len)) => self.list(*b"[]", 0..len, |it, _| it.value(depth + 1)),
            Header::Map(Some(len)) => self.list(*b"{}", 0..len, |reader, _| {
                let name = reader.header()?;
                reader.text(name)?;
                reader.out.push(b':');
                reader.value(depth + 1)
            }),
            Header::Tag(tag) => {
                let (size, number) = element(tag)?;
                let Header::Bytes(Some(len)) = self.header()? else { return None };
                let bytes: &'a [u8] = self.rest.split_off(..len).filter(|_| len % size == 0)?;
                self.list(*b"[]", bytes.chunks(size), |reader, bytes| {
                    let bits = bytes.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte));
                    reader.scalar(Json::Number(number(bits)))
                })
            }
            other => self.text(other),
        }
    }

    fn list<T>(
        &mut self,
        [opening, closing]: [u8; 2],
        parts: impl Iterator<Item = T>,
        mut read: impl FnMut(&mut Self, T) -> Option<()>,
    ) -> Option<()> {
        self.out.push(opening);
        for (index, part) in parts.enumerate() {
            self.out.extend((index > 0).then_some(b','));
            read(self, part)?;
        }
        self.out.push(closing);
        Some(())
    }
}

/// The size of a typed array's elements, and the number that the bits of one stand for.
type Element = (usize, fn(u64) -> Number);

fn element(tag: u64) -> Option<Element> {
    /// RFC 8746 has no tag for these.
    const BRAIN_FLOATS: u64 = 0x10000;
    Some(match tag {
        64 => (1, Number::Unsigned),
        69..=71 => (1 << (tag - 68), Number::Unsigned),
        72 => (1, |bits| Number::Integer((bits as i8).into())),
        77 => (2, |bits| Number::Integer((bits as i16).into())),
        78 => (4, |bits| Number::Integer((bits as i32).into())),
        79 => (8, |bits| Number::Integer(bits as i64)),
        84 => (2, |bits| Number::Float(f16::from_bits(bits as u16).into())),
        85 => (4, |bits| Number::Float(f32::from_bits(bits as u32).into())),
        86 => (8, |bits| Number::Float(f64::from_bits(bits))),
        BRAIN_FLOATS => (2, |bits| Number::Float(bf16::from_bits(bits as u16).into())),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(hex: &str) -> Option<String> {
        let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
        from_cbor(&Vec::from_iter((0..hex.len()).step_by(2).map(byte)))
            .map(|it| String::from_utf8(it).unwrap())
    }

    #[test]
    fn reads_each_form() {
        for (hex, expected) in [
            // From appendix A of RFC 8949.
            ("a26161016162820203", r#"{"a":1,"b":[2,3]}"#),
            (
                "851bffffffffffffffff3903e7f93e00fb3ff199999999999af90000",
                "[18446744073709551615,-1000,1.5,1.1,0.0]",
            ),
            ("85f4f5f662225c80", r#"[false,true,null,"\"\\",[]]"#),
            ("d8404201ff", "[1,255]"),
            ("d8484201ff", "[1,-1]"),
            ("d845440001ffff", "[256,65535]"),
            ("d84e44feffffff", "[-2]"),
            ("d85444003c00c0", "[1.0,-2.0]"),
            ("d855440000c03f", "[1.5]"),
            ("da0001000042c03f", "[1.5]"),
        ] {
            assert_eq!(text(hex).as_deref(), Some(expected));
        }
    }

    #[test]
    fn refuses_what_is_no_json() {
        let deep = "81".repeat(MAX_DEPTH + 1) + "00";
        for hex in
            ["", "0000", "a10101", "f97e00", "d8554300c03f", "c000", "9bffffffffffffffff", &deep]
        {
            assert_eq!(text(hex), None, "{hex}");
        }
    }
}
