//! The patterns of `SORT`, and the weights that they lead to.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::HashMap;
use std::ops::Range;

use db::{Db, Str};
use object::number::parse_lax_double;
use object::{Element, Hash};

use crate::data::prelude::*;

/// A weight up to this long is copied, which is cheaper than looking it up again to borrow it.
const LONGEST_COPY: usize = 32;

/// Each element after its weight, which is never NaN. A missing weight is 0.
pub fn numbers<'e>(
    db: &mut Db<'_>,
    by: Pattern<'_>,
    elements: Vec<&'e [u8]>,
) -> Result<Vec<(f64, &'e [u8])>, Error> {
    const NOT_NUMBER: Error = Error::new("ERR One or more scores can't be converted into double");
    let mut name = Vec::new();
    let mut weighed = Vec::with_capacity(elements.len());
    for element in elements {
        let parse = |value: Option<Str<'_>>| parse_lax_double(value.as_deref().unwrap_or_default());
        weighed.push((by.look_up(db, element, &mut name, parse).ok_or(NOT_NUMBER)?, element));
    }
    Ok(weighed)
}

/// An element with its weight for `ALPHA`.
pub struct Weighed<'a> {
    pub element: &'a [u8],
    /// A missing weight comes before every other.
    weight: Option<&'a [u8]>,
}

impl Weighed<'_> {
    /// Orders by weight alone.
    pub fn compare(&self, other: &Self) -> Ordering {
        match (self.weight, other.weight) {
            (Some(left), Some(right)) if std::ptr::eq(left, right) => Ordering::Equal,
            (left, right) => left.cmp(&right),
        }
    }
}

/// Where a weight is.
enum Place<'a> {
    Copied(Range<usize>),
    Stored(&'a [u8]),
    /// Yet to be borrowed.
    Long,
}

/// Each element with its weight. Long weights stay where they are stored, however many elements
/// lead to them. The others go into `copies`.
pub fn texts<'a>(
    db: &'a mut Db<'_>,
    by: Pattern<'a>,
    elements: &[&'a [u8]],
    copies: &'a mut Vec<u8>,
) -> Vec<Weighed<'a>> {
    let mut copy = |text: &[u8]| {
        copies.extend_from_slice(text);
        copies.len() - text.len()..copies.len()
    };
    // A lookup may remove an expired key, so nothing can be borrowed before the last.
    let mut name = Vec::new();
    let mut places = Vec::with_capacity(elements.len());
    for element in elements {
        places.push(by.look_up(db, element, &mut name, |text| {
            let text = text?;
            Some(if text.len() > LONGEST_COPY { Place::Long } else { Place::Copied(copy(&text)) })
        }));
    }
    let db = &*db;
    let mut copied = HashMap::new();
    for (place, &element) in places.iter_mut().zip(elements) {
        if let Some(Place::Long) = place {
            *place = by.borrow(db, element, &mut name).map(|text| match text {
                Cow::Borrowed(text) => Place::Stored(text),
                Cow::Owned(text) => {
                    Place::Copied(copied.entry(element).or_insert_with(|| copy(&text)).clone())
                }
            });
        }
    }
    let copies = &*copies;
    let weigh = |(place, &element)| {
        let weight = match place {
            Some(Place::Copied(range)) => Some(&copies[range]),
            Some(Place::Stored(text)) => Some(text),
            Some(Place::Long) | None => None,
        };
        Weighed { element, weight }
    };
    places.into_iter().zip(elements).map(weigh).collect()
}

/// A `BY` or `GET` pattern, which maps an element to a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pattern<'a> {
    /// `#`: the element itself.
    Element,
    /// `prefix*suffix` or `prefix*suffix->field`: a string or a hash, with the element for the
    /// star.
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
    /// Anything without a star.
    Nothing,
}

impl<'a> Pattern<'a> {
    pub fn parse(arg: &'a [u8]) -> Self {
        let Some(star) = memchr::memchr(b'*', arg) else {
            return if arg == b"#" { Self::Element } else { Self::Nothing };
        };
        let prefix = &arg[..star];
        let rest = &arg[star + 1..];
        match memchr::memmem::find(rest, b"->").map(|arrow| (&rest[..arrow], &rest[arrow + 2..])) {
            Some((suffix, field @ [_, ..])) => Self::Key { prefix, suffix, field: Some(field) },
            _ => Self::Key { prefix, suffix: rest, field: None },
        }
    }

    /// Calls `visit` with the value for `element`. A key of another type has none. `name` is a
    /// scratch buffer.
    pub fn look_up<R>(
        self,
        db: &mut Db<'_>,
        element: &[u8],
        name: &mut Vec<u8>,
        visit: impl FnOnce(Option<Str<'_>>) -> R,
    ) -> R {
        let Self::Key { prefix, suffix, field } = self else {
            return visit((self == Self::Element).then_some(Str::Inline(element)));
        };
        join(name, [prefix, element, suffix]);
        let Some(field) = field else { return visit(db.string(name).ok().flatten()) };
        let hash = db.read_hash(name, [field]).ok().flatten();
        let field = hash.as_ref().and_then(|hash| hash.get(field));
        visit(field.map(|field| field.value.text()).as_deref().map(Str::Inline))
    }

    /// The bytes that [`Self::look_up`] has found for `element`, which are not those of an integer.
    /// They are copied only out of a small hash.
    fn borrow<'d>(self, db: &'d Db<'_>, element: &[u8], name: &mut Vec<u8>) -> Option<Cow<'d, [u8]>>
    where
        'a: 'd,
    {
        let Self::Key { prefix, suffix, field } = self else { return None };
        join(name, [prefix, element, suffix]);
        let entry = db.inspect(name)?;
        let Some(field) = field else {
            return Some(Cow::Borrowed(match entry.string().ok()? {
                Str::Inline(bytes) => bytes,
                Str::Shared(string) => string,
            }));
        };
        match entry.get::<Hash>().ok()? {
            Cow::Borrowed(hash) if let Element::Bytes(bytes) = hash.get(field)?.value => {
                Some(bytes.into())
            }
            hash => Some(hash.get(field)?.value.text().to_vec().into()),
        }
    }
}

fn join(name: &mut Vec<u8>, parts: [&[u8]; 3]) {
    name.clear();
    parts.iter().for_each(|part| name.extend_from_slice(part));
}
