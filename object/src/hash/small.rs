//! A small hash in a listpack.
//!
//! Its entries are a name and a value for each field. Once fields may have expiry times, each has a
//! third entry, the expiry time or 0, and they are ordered by it, with the zeros last.

use super::{Field, Lifetime};
use crate::Element;
use crate::listpack::{ForwardPack, Iter, Offset};

const NO_TTL: i64 = 0;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Layout {
    #[default]
    Pairs = 2,
    Triples = 3,
}

#[derive(Clone, Default)]
pub(super) struct Small {
    pub listpack: ForwardPack,
    pub layout: Layout,
}

impl Small {
    #[inline]
    fn stride(&self) -> usize {
        self.layout as usize
    }

    #[inline]
    pub fn len(&self) -> usize {
        match self.layout {
            Layout::Pairs => self.listpack.len() / 2,
            Layout::Triples => self.listpack.len() / 3,
        }
    }

    /// Reads the rest of the field called `name`.
    #[inline]
    fn read<'a>(&self, name: Element<'a>, entries: &mut Iter<'a, false>) -> Option<Field<'a>> {
        let value = entries.next()?;
        let expires_at = match self.layout {
            Layout::Pairs => None,
            Layout::Triples => entries.next()?.integer().filter(|&time| time != NO_TTL),
        };
        Some(Field { name, value, deadline: expires_at })
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        let mut entries = self.listpack.iter();
        std::iter::from_fn(move || self.read(entries.next()?, &mut entries))
    }

    #[inline]
    pub fn get<'a>(&'a self, name: &'a [u8]) -> Option<Field<'a>> {
        let (_, mut rest) = self.listpack.find(name, self.stride())?;
        self.read(Element::Bytes(name), &mut rest)
    }

    /// Stores a field, and says whether it is new. An expiry time needs [`Layout::Triples`].
    #[inline]
    pub fn set(&mut self, name: &[u8], value: &[u8], lifetime: Lifetime) -> bool {
        let Some((at, mut rest)) = self.listpack.find(name, self.stride()) else {
            self.add(name, value, lifetime.after(None));
            return true;
        };
        let value_at = rest.front();
        let old = self.read(Element::Bytes(name), &mut rest).and_then(|field| field.deadline);
        if lifetime.after(old) == old {
            self.listpack.splice(value_at, 1, &[Element::new(value)]);
        } else {
            self.listpack.splice(at, self.stride(), &[]);
            self.add(name, value, lifetime.after(old));
        }
        false
    }

    #[inline]
    fn add(&mut self, name: &[u8], value: &[u8], expires_at: Option<i64>) {
        let time = Element::Integer(expires_at.unwrap_or(NO_TTL));
        let entries = [Element::new(name), Element::new(value), time];
        let at = expires_at.map_or(self.listpack.end(), |expires_at| self.place_for(expires_at));
        self.listpack.splice(at, 0, &entries[..self.stride()]);
    }

    /// The first field that lives at least until `expires_at`, or the end.
    fn place_for(&self, expires_at: i64) -> Offset {
        let mut entries = self.listpack.iter();
        loop {
            let at = entries.front();
            let field = entries.next().and_then(|name| self.read(name, &mut entries));
            if field.and_then(|field| field.deadline).is_none_or(|other| other >= expires_at) {
                return at;
            }
        }
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        let Some((at, _)) = self.listpack.find(name, self.stride()) else { return false };
        self.listpack.splice(at, self.stride(), &[]);
        true
    }

    /// Changes to [`Layout::Triples`].
    pub fn allow_deadlines(&mut self) {
        if self.layout == Layout::Pairs {
            let mut listpack = ForwardPack::default();
            for field in self.iter() {
                listpack.push(&[field.name, field.value, Element::Integer(NO_TTL)]);
            }
            *self = Self { listpack, layout: Layout::Triples };
        }
    }

    #[inline]
    pub fn next_due(&self) -> Option<i64> {
        if self.layout == Layout::Pairs { None } else { self.iter().next()?.deadline }
    }

    /// Deletes up to `most` fields that have expired by `now`, after passing their names to
    /// `visit`.
    pub fn remove_due(&mut self, now: i64, most: usize, mut visit: impl FnMut(&[u8])) {
        let expired = self.iter().take_while(|field| field.is_due(now)).take(most);
        let count = expired.inspect(|field| visit(&field.name.text())).count();
        self.listpack.splice(self.listpack.start(), count * self.stride(), &[]);
    }
}
