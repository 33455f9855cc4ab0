//! A small hash in a listpack.
//!
//! Its entries are a name and a value for each field. Once fields may have expiry times, each has a
//! third entry, the expiry time or 0, and they are ordered by it, with the zeros last. A name may
//! be one of the shared [`names`].

use super::{Field, Lifetime, names};
use crate::Element;
use crate::listpack::{ForwardPack, Iter, Listpack, Offset};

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
    /// From a listpack of names and values.
    pub fn from_listpack(listpack: &Listpack) -> Self {
        let mut listpack = listpack.convert_names(2, |name| {
            let stored = names::store(name);
            names::is_special(stored).then_some(stored)
        });
        listpack.shrink_to_fit();
        Self { listpack, layout: Layout::Pairs }
    }

    pub fn to_listpack(&self) -> Listpack {
        self.listpack.convert_names(self.stride(), |stored| {
            names::is_special(stored).then(|| match names::resolve(stored) {
                Element::Bytes(name) => Element::new(name),
                number => number,
            })
        })
    }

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
        std::iter::from_fn(move || self.read(names::resolve(entries.next()?), &mut entries))
    }

    /// Where a field lies, and the entries after its name.
    #[inline]
    fn find(&self, name: &[u8]) -> Option<(Offset, Iter<'_, false>)> {
        self.listpack.find_as(name, self.stride(), names::resolve)
    }

    #[inline]
    pub fn get<'a>(&'a self, name: &'a [u8]) -> Option<Field<'a>> {
        let (_, mut rest) = self.find(name)?;
        self.read(Element::Bytes(name), &mut rest)
    }

    /// Stores a field, and says whether it is new. An expiry time needs [`Layout::Triples`].
    #[inline]
    pub fn set(&mut self, name: &[u8], value: &[u8], lifetime: Lifetime) -> bool {
        let Some((at, mut rest)) = self.find(name) else {
            self.add(names::store(Element::new(name)), value, lifetime.after(None));
            return true;
        };
        let value_at = rest.front();
        let old = self.read(Element::Bytes(name), &mut rest).and_then(|field| field.deadline);
        if lifetime.after(old) == old {
            self.listpack.splice(value_at, 1, &[Element::new(value)]);
        } else {
            // A field that only moves is no new use of its name.
            let stored = match self.listpack.range(at..value_at).next() {
                Some(Element::Integer(number)) => Element::Integer(number),
                _ => Element::Bytes(name),
            };
            self.listpack.splice(at, self.stride(), &[]);
            self.add(stored, value, lifetime.after(old));
        }
        false
    }

    #[inline]
    fn add(&mut self, stored_name: Element<'_>, value: &[u8], expires_at: Option<i64>) {
        let time = Element::Integer(expires_at.unwrap_or(NO_TTL));
        let entries = [stored_name, Element::new(value), time];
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
        let Some((at, _)) = self.find(name) else { return false };
        self.listpack.splice(at, self.stride(), &[]);
        true
    }

    /// Changes to [`Layout::Triples`].
    pub fn allow_deadlines(&mut self) {
        if self.layout == Layout::Pairs {
            let mut listpack = ForwardPack::default();
            let mut entries = self.listpack.iter();
            while let Some((stored_name, value)) = entries.next().zip(entries.next()) {
                listpack.push(&[stored_name, value, Element::Integer(NO_TTL)]);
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
