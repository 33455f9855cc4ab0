//! The ziplist and the zipmap, which came before the listpack. They are only ever read.

use object::Element;

use super::Fault;

const END: u8 = 0xFF;
/// A one-byte length with this value announces one of four bytes.
const LONG: u8 = 0xFE;

/// The elements of a ziplist.
///
/// ```text
/// total size: u32 | offset of the last entry: u32 | count: u16 | entries | FF
/// entry = size of the one before | form | bytes
/// ```
pub(super) fn ziplist(bytes: &[u8]) -> Result<Vec<Element<'_>>, Fault> {
    read_ziplist(bytes).ok_or(Fault::Damaged("a malformed ziplist"))
}

fn read_ziplist(bytes: &[u8]) -> Option<Vec<Element<'_>>> {
    let mut rest = Cursor(bytes);
    let size = rest.little(4)?;
    let last = rest.little(4)?;
    let count = rest.little(2)?;
    let offset = |rest: &Cursor<'_>| bytes.len() - rest.0.len();
    let mut elements = Vec::new();
    let mut previous = offset(&rest);
    while rest.0 != [END] {
        let start = offset(&rest);
        (rest.length()? == start - previous).then_some(())?;
        elements.push(rest.ziplist_element()?);
        previous = start;
    }
    let counted = count == elements.len() || count == u16::MAX.into();
    (size == bytes.len() && last == previous && counted).then_some(elements)
}

/// The names and values of a zipmap, in turn.
///
/// ```text
/// count: u8 | (length, name, length, padding: u8, value, that many spare bytes)... | FF
/// ```
pub(super) fn zipmap(bytes: &[u8]) -> Result<Vec<Element<'_>>, Fault> {
    read_zipmap(bytes).ok_or(Fault::Damaged("a malformed zipmap"))
}

fn read_zipmap(bytes: &[u8]) -> Option<Vec<Element<'_>>> {
    let mut rest = Cursor(bytes);
    let mut elements = Vec::new();
    let count = rest.little(1)?;
    while rest.0 != [END] {
        let len = rest.length()?;
        elements.push(Element::Bytes(rest.take(len)?));
        let len = rest.length()?;
        let padding = rest.little(1)?;
        elements.push(Element::Bytes(rest.take(len)?));
        rest.take(padding)?;
    }
    (count == elements.len() / 2 || count == LONG.into()).then_some(elements)
}

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn little(&mut self, width: usize) -> Option<usize> {
        Some(big_endian(self.take(width)?.iter().rev()) as usize)
    }

    fn length(&mut self) -> Option<usize> {
        match *self.0.split_off_first()? {
            END => None,
            LONG => self.little(4),
            short => Some(short.into()),
        }
    }

    fn integer(&mut self, width: usize) -> Option<Element<'a>> {
        let unused = 64 - 8 * width;
        let bits = big_endian(self.take(width)?.iter().rev());
        Some(Element::Integer((bits << unused) as i64 >> unused))
    }

    fn ziplist_element(&mut self) -> Option<Element<'a>> {
        let len = match *self.0.split_off_first()? {
            form @ ..0x40 => form.into(),
            form @ 0x40..0x80 => usize::from(form & 0x3F) << 8 | self.little(1)?,
            0x80..0xC0 => big_endian(self.take(4)?.iter()) as usize,
            0xFE => return self.integer(1),
            0xC0 => return self.integer(2),
            0xF0 => return self.integer(3),
            0xD0 => return self.integer(4),
            0xE0 => return self.integer(8),
            form @ 0xF1..=0xFD => return Some(Element::Integer((form - 0xF1).into())),
            _ => return None,
        };
        self.take(len).map(Element::Bytes)
    }
}

fn big_endian<'a>(digits: impl Iterator<Item = &'a u8>) -> u64 {
    digits.fold(0, |sum, &digit| sum << 8 | u64::from(digit))
}
