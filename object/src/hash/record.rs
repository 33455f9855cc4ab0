//! One field of a big hash, in one allocation.
//!
//! ```text
//! the name's length, seven bits to a byte | name | value | expiry time, if any
//! ```

use super::Field;
use crate::defrag::Mover;
use crate::table::Item;
use crate::{Element, Packed};

const MORE: u8 = 0x80;
/// A record of this many bytes has room for an expiry time in any case, so that it is not copied for one.
const LONG: usize = 4096;
/// What that room holds without one.
const UNTIMED: i64 = i64::MIN;

#[derive(Clone)]
pub(super) struct Record(Packed<i64>);

impl Record {
    #[inline]
    pub fn new(name: &[u8], value: &[u8], expires_at: Option<i64>) -> Self {
        let mut prefix = [0; 10];
        let mut last = 0;
        let mut rest = name.len();
        while rest >= MORE.into() {
            prefix[last] = rest as u8 | MORE;
            last += 1;
            rest >>= 7;
        }
        prefix[last] = rest as u8;
        let stored = stored_time(expires_at, name.len() + value.len());
        Self(Packed::with_attachment(&[&prefix[..=last], name, value], stored))
    }

    #[inline]
    pub fn defragment(&mut self, mover: &mut Mover<'_>) {
        mover.packed(&mut self.0);
    }

    #[inline]
    fn name_and_value(&self) -> (&[u8], &[u8]) {
        let bytes = self.0.bytes();
        let mut len = usize::from(bytes[0] & !MORE);
        let mut last = 0;
        while bytes[last] >= MORE {
            last += 1;
            len |= usize::from(bytes[last] & !MORE) << (7 * last);
        }
        bytes[last + 1..].split_at(len)
    }

    #[inline]
    pub fn field(&self) -> Field<'_> {
        let (name, value) = self.name_and_value();
        Field { name: Element::Bytes(name), value: Element::Bytes(value), deadline: self.due() }
    }

    #[inline]
    pub fn set_value(&mut self, value: &[u8]) {
        let end = self.0.bytes().len();
        self.0.splice(end - self.name_and_value().1.len()..end, value);
    }

    #[inline]
    pub fn set_deadline(&mut self, expires_at: Option<i64>) {
        let new = stored_time(expires_at, self.0.bytes().len());
        match (self.0.attachment_mut(), new) {
            (Some(stored), Some(new)) => *stored = new,
            (None, None) => {}
            _ => self.0 = Packed::with_attachment(&[self.0.bytes()], new),
        }
    }

    pub fn allocated(&self) -> usize {
        self.0.allocated()
    }
}

#[inline]
fn stored_time(expires_at: Option<i64>, bytes: usize) -> Option<i64> {
    expires_at.map(|time| time.max(UNTIMED + 1)).or((bytes >= LONG).then_some(UNTIMED))
}

impl Item for Record {
    #[inline]
    fn key(&self) -> &[u8] {
        self.name_and_value().0
    }

    #[inline]
    fn prefetch(&self) {
        self.0.prefetch();
    }

    #[inline]
    fn due(&self) -> Option<i64> {
        self.0.attachment().copied().filter(|&time| time != UNTIMED)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_value_stays_where_it_is_when_its_ttl_comes_and_goes() {
        let mut record = Record::new(b"name", &[0; LONG], None);
        let address = record.key().as_ptr();
        for expires_at in [None, Some(5), None] {
            record.set_deadline(expires_at);
            assert_eq!((record.due(), record.key().as_ptr()), (expires_at, address));
        }
    }
}
