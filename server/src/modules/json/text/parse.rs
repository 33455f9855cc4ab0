//! From text to a [`Node`], in one pass. `serde_json` does the reading, as it does for RedisJSON, so
//! both give the same errors and round a long number alike.
//!
//! Values are packed one after the other into a buffer. An array or an object that outgrows the
//! packed form takes its part out of there.

use std::fmt;

use serde_core::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::Deserializer;

use crate::modules::json::tree::packed::{self, HEADER, MAX_BYTES, MAX_MEMBERS};
use crate::modules::json::tree::{MAX_DEPTH, Node, Number};

/// What becomes of text after the value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trailer {
    Refused,
    /// As Redis up to 8.6 does, whose commands may have to be replayed.
    Ignored,
}

/// Parses a command's argument, in which arrays and objects may nest 127 deep.
pub fn parse(text: &str, trailer: Trailer) -> serde_json::Result<Node> {
    let mut reader = Deserializer::from_str(text);
    let node = Builder::new(text, None).build(&mut reader)?;
    if trailer == Trailer::Refused {
        reader.end()?;
    }
    Ok(node)
}

/// Parses a document that has been saved. Each number comes back exactly as it was.
pub fn parse_stored(bytes: &[u8]) -> Option<Node> {
    let text = str::from_utf8(bytes).ok()?;
    let mut reader = Deserializer::from_str(text);
    reader.disable_recursion_limit();
    let node = Builder::new(text, Some(Floats(text))).build(&mut reader).ok()?;
    reader.end().ok().map(|()| node)
}

/// The floating-point numbers of a well-formed text, rounded correctly. `serde_json` may be off in
/// the last digit, which would change a document each time that it is loaded.
struct Floats<'a>(&'a str);

impl Iterator for Floats<'_> {
    type Item = f64;

    fn next(&mut self) -> Option<f64> {
        let mut is_in_string = false;
        loop {
            let bytes = self.0.as_bytes();
            let is_part =
                |byte: &&u8| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E');
            let len = match (bytes.first()?, is_in_string) {
                (b'"', _) => {
                    is_in_string = !is_in_string;
                    1
                }
                (b'\\', true) => 2,
                (_, true) => memchr::memchr2(b'"', b'\\', bytes)?,
                (b'0'..=b'9' | b'-', false) => bytes.iter().take_while(is_part).count(),
                _ => 1,
            };
            let token;
            (token, self.0) = self.0.split_at_checked(len)?;
            let is_number = !is_in_string && matches!(bytes[0], b'0'..=b'9' | b'-');
            let is_integer =
                || token != "-0" && (token.parse::<i64>().is_ok() || token.parse::<u64>().is_ok());
            if is_number && !is_integer() {
                return token.parse().ok();
            }
        }
    }
}

struct Builder<'a> {
    buffer: Vec<u8>,
    depth: usize,
    floats: Option<Floats<'a>>,
}

/// A value that has been read: a big one, or else the packed one at the end of the buffer.
type Built = Option<Node>;

impl<'a> Builder<'a> {
    fn new(text: &str, floats: Option<Floats<'a>>) -> Self {
        Self { buffer: Vec::with_capacity(16 + text.len().min(2 * MAX_BYTES)), depth: 0, floats }
    }

    fn build<'de, D: de::Deserializer<'de>>(mut self, reader: D) -> Result<Node, D::Error> {
        let built = (&mut self).deserialize(reader)?;
        Ok(self.take(built, 0))
    }

    /// The value that has been built from `start` on.
    fn take(&mut self, built: Built, start: usize) -> Node {
        let node = built.unwrap_or_else(|| Node::packed(&self.buffer[start..]));
        self.buffer.truncate(start);
        node
    }

    #[inline]
    fn number<E>(&mut self, number: Number) -> Result<Built, E> {
        self.buffer.extend_from_slice(&packed::number(number));
        self.buffer.truncate(self.buffer.len() - 9 + packed::number_len(number));
        Ok(None)
    }

    /// Begins an array or an object, and returns where.
    #[inline]
    fn open<E: de::Error>(&mut self, first: u8) -> Result<usize, E> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(E::custom("recursion limit exceeded"));
        }
        self.buffer.extend([first, 0, 0]);
        Ok(self.buffer.len() - HEADER)
    }

    /// Ends it, as the packed value from `start` on or as `big`.
    #[inline]
    fn close(&mut self, start: usize, big: Built) -> Built {
        self.depth -= 1;
        let len = self.buffer.len() - start;
        if big.is_some() {
            self.buffer.truncate(start);
        } else {
            packed::set_len(&mut self.buffer[start..], len);
        }
        big
    }
}

/// A set of names that may take a new one for one that it has, but never the other way round.
#[derive(Default)]
struct Seen([u64; 8]);

impl Seen {
    /// Adds a name, and returns whether it is certainly new.
    #[inline]
    fn add(&mut self, name: &[u8]) -> bool {
        let sampled = name.iter().take(2).chain(name.iter().rev().take(3));
        let mixed =
            sampled.fold(name.len() as u32, |sum, &byte| sum.rotate_left(6) ^ u32::from(byte));
        let bit = mixed.wrapping_mul(0x9E37_79B9) >> 23;
        let (word, mask) = (&mut self.0[bit as usize / 64], 1 << (bit % 64));
        std::mem::replace(word, *word | mask) & mask == 0
    }
}

impl<'de> DeserializeSeed<'de> for &mut Builder<'_> {
    type Value = Built;

    #[inline]
    fn deserialize<D: de::Deserializer<'de>>(self, reader: D) -> Result<Built, D::Error> {
        reader.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Builder<'_> {
    type Value = Built;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Built, E> {
        self.buffer.push(packed::NULL);
        Ok(None)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Built, E> {
        self.buffer.push(packed::boolean(value));
        Ok(None)
    }

    fn visit_i64<E>(self, number: i64) -> Result<Built, E> {
        self.number(Number::Integer(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Built, E> {
        self.number(number.try_into().map_or(Number::Unsigned(number), Number::Integer))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Built, E> {
        let exact = self.floats.as_mut().and_then(Floats::next).filter(|it| it.is_finite());
        self.number(Number::Float(exact.unwrap_or(number)))
    }

    #[inline]
    fn visit_str<E>(self, string: &str) -> Result<Built, E> {
        if packed::string_len(string.as_bytes()) > MAX_BYTES {
            return Ok(Some(Node::string(string.as_bytes())));
        }
        packed::push_string(&mut self.buffer, string.as_bytes());
        Ok(None)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Built, A::Error> {
        let start = self.open(packed::ARRAY)?;
        let mut end = self.buffer.len();
        let mut big = None;
        while let Some(built) = items.next_element_seed(&mut *self)? {
            if big.is_none() && built.is_none() && self.buffer.len() - start <= MAX_BYTES {
                end = self.buffer.len();
                continue;
            }
            let array =
                big.get_or_insert_with(|| Node::unpack_array(&self.buffer[start + HEADER..end]));
            array.push(self.take(built, end));
        }
        Ok(self.close(start, big.map(Node::Array)))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Built, A::Error> {
        let start = self.open(packed::OBJECT)?;
        let mut end = self.buffer.len();
        let (mut big, mut count, mut seen) = (None, 0, Seen::default());
        while let Some(long_name) = members.next_key_seed(&mut *self)? {
            let middle = self.buffer.len();
            let built = members.next_value_seed(&mut *self)?;
            count += 1;
            if (big.is_none() && long_name.is_none() && built.is_none())
                && (self.buffer.len() - start <= MAX_BYTES && count <= MAX_MEMBERS)
            {
                let name = packed::string(&self.buffer[end..middle]);
                if seen.add(name)
                    || packed::members(&self.buffer[start + HEADER..end]).all(|it| it.0 != name)
                {
                    end = self.buffer.len();
                    continue;
                }
            }
            // The big form also takes care of a name that comes twice, which is rare.
            let object =
                big.get_or_insert_with(|| Node::unpack_object(&self.buffer[start + HEADER..end]));
            let value = self.take(built, middle);
            match &long_name {
                Some(Node::Text(name)) => object.set(name, value),
                _ => object.set(packed::string(&self.buffer[end..]), value),
            }
            self.buffer.truncate(end);
        }
        Ok(self.close(start, big.map(Node::Object)))
    }
}
