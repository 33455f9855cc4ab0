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
        Self(Packed::with_attachment(&[&prefix[..=last], name, value], expires_at))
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
        match (self.0.attachment_mut(), expires_at) {
            (Some(stored), Some(expires_at)) => *stored = expires_at,
            (None, None) => {}
            _ => self.0 = Packed::with_attachment(&[self.0.bytes()], expires_at),
        }
    }

    pub fn allocated(&self) -> usize {
        self.0.allocated()
    }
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
        self.0.attachment().copied()
    }
}
