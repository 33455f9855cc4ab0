//! A value that owns its bytes, and the changes to it.

use std::ops::Range;
use std::sync::Arc;

use object::defrag::Mover;
use object::{Packed, allocation_size};

use super::packed::{self, HEADER, MAX_BYTES, MAX_MEMBERS, Values};
use super::sequence::{Item, unshare};
use super::view::{Array, Object};
use super::{BigArray, BigObject, Json, Number, Position};

/// What fits in two words beside a tag and a length.
const INLINE: usize = 14;

#[derive(Clone)]
pub enum Node {
    /// A packed value of this length.
    Inline(u8, [u8; INLINE]),
    Packed(Packed),
    /// A string that is too long to be packed.
    Text(Arc<Vec<u8>>),
    Array(Box<BigArray>),
    Object(Box<BigObject>),
}

/// A change to the value at some position, which must be of the right type.
pub enum Edit<'a> {
    Replace(Node),
    /// Of an array: these items take the place of those in the range.
    Splice(Range<usize>, &'a [Node]),
    /// To an object, which has no member of this name.
    Add(&'a [u8], Node),
    /// From an object, the member with this index. The last member takes its place.
    Remove(usize),
    /// To a string.
    Append(&'a [u8]),
}

impl Default for Node {
    fn default() -> Self {
        Self::packed(&[packed::NULL])
    }
}

/// Making one.
impl Node {
    pub const EMPTY_ARRAY: Self = Self::empty(packed::ARRAY);
    pub const EMPTY_OBJECT: Self = Self::empty(packed::OBJECT);

    const fn empty(first: u8) -> Self {
        let mut bytes = [0; INLINE];
        bytes[0] = first;
        Self::Inline(HEADER as u8, bytes)
    }

    #[inline]
    pub fn packed(bytes: &[u8]) -> Self {
        if bytes.len() > INLINE {
            return Self::Packed(Packed::new(&[bytes]));
        }
        let mut inline = [0; INLINE];
        inline[..bytes.len()].copy_from_slice(bytes);
        Self::Inline(bytes.len() as u8, inline)
    }

    pub fn boolean(value: bool) -> Self {
        Self::packed(&[packed::boolean(value)])
    }

    pub fn number(number: Number) -> Self {
        Self::packed(&packed::number(number)[..packed::number_len(number)])
    }

    pub fn string(string: &[u8]) -> Self {
        if packed::string_len(string) > MAX_BYTES {
            return Self::Text(Arc::new(string.to_vec()));
        }
        let mut bytes = Vec::with_capacity(HEADER + string.len());
        packed::push_string(&mut bytes, string);
        Self::packed(&bytes)
    }

    /// The big form of an array with these packed items.
    pub fn unpack_array(body: &[u8]) -> Box<BigArray> {
        let mut array = Box::<BigArray>::default();
        Values(body).for_each(|item| array.push(Self::packed(item)));
        array
    }

    /// The big form of an object with these packed members. Of a repeated name, the last value counts.
    pub fn unpack_object(body: &[u8]) -> Box<BigObject> {
        let mut object = Box::<BigObject>::default();
        packed::members(body).for_each(|(name, value)| object.set(name, Self::packed(value)));
        object
    }

    /// A copy that shares nothing. With clones, a document could outgrow the memory that it is charged.
    pub fn duplicate(&self) -> Self {
        match self {
            Self::Inline(..) | Self::Packed(_) => self.clone(),
            Self::Text(text) => Self::Text(Arc::new(text.to_vec())),
            Self::Array(array) => {
                let mut copy = Box::<BigArray>::default();
                array.items().iter_from(0).for_each(|item| copy.push(item.duplicate()));
                Self::Array(copy)
            }
            Self::Object(object) => {
                let mut copy = Box::<BigObject>::default();
                object
                    .members()
                    .iter_from(0)
                    .for_each(|it| copy.set(it.name(), it.value.duplicate()));
                Self::Object(copy)
            }
        }
    }

    /// Each name and value of an object. Anything else has none.
    pub fn members(&self) -> Vec<(&[u8], Self)> {
        match self.view() {
            Json::Object(Object::Packed(body)) => {
                packed::members(body).map(|(name, value)| (name, Self::packed(value))).collect()
            }
            Json::Object(Object::Big(object)) => {
                object.members().iter_from(0).map(|it| (it.name(), it.value.clone())).collect()
            }
            _ => Vec::new(),
        }
    }
}

/// Reading.
impl Node {
    #[inline]
    pub fn as_packed(&self) -> Option<&[u8]> {
        match self {
            Self::Inline(len, bytes) => Some(&bytes[..usize::from(*len)]),
            Self::Packed(bytes) => Some(bytes.bytes()),
            _ => None,
        }
    }

    #[inline]
    pub fn view(&self) -> Json<'_> {
        match self {
            Self::Inline(len, bytes) => packed::view(&bytes[..usize::from(*len)]),
            Self::Packed(bytes) => packed::view(bytes.bytes()),
            Self::Text(text) => Json::String(text),
            Self::Array(array) => Json::Array(Array::Big(array)),
            Self::Object(object) => Json::Object(Object::Big(object)),
        }
    }

    /// The bytes that it holds on the heap, which are the same for a clone.
    #[inline]
    pub fn memory(&self) -> usize {
        match self {
            Self::Inline(..) => 0,
            Self::Packed(bytes) => bytes.allocated(),
            Self::Text(text) => allocation_size(text.capacity()),
            Self::Array(array) => array.memory(),
            Self::Object(object) => object.memory(),
        }
    }
}

impl Item for Node {
    fn unshared_bytes(&self) -> usize {
        if let Self::Packed(bytes) = self { bytes.allocated() } else { 0 }
    }
}

/// Changing.
impl Node {
    pub fn edit(&mut self, position: &Position, edit: Edit<'_>) {
        match (&mut *self, position, edit) {
            (_, [], Edit::Replace(node)) => *self = node,
            (Self::Array(array), &[index, ref rest @ ..], edit) => {
                array.update(index, |item| item.edit(rest, edit));
            }
            (Self::Object(object), &[index, ref rest @ ..], edit) => {
                object.update(index, |value| value.edit(rest, edit));
            }
            (Self::Array(array), [], Edit::Splice(range, items)) => array.splice(range, items),
            (Self::Object(object), [], Edit::Add(name, value)) => object.set(name, value),
            (Self::Object(object), [], Edit::Remove(index)) => object.remove(index),
            (Self::Text(text), [], Edit::Append(more)) => {
                let text = unshare(text, Vec::len);
                if text.capacity() - text.len() < more.len() {
                    text.reserve_exact(more.len() + text.len() / 8);
                }
                text.extend(more);
            }
            (Self::Inline(..) | Self::Packed(_), _, edit) => {
                if self.edit_packed(position, &edit).is_none() {
                    *self = self.unpacked();
                    self.edit(position, edit);
                }
            }
            _ => unreachable!("the caller has checked the type"),
        }
    }

    /// The same value in its big form. What is in it stays packed.
    fn unpacked(&self) -> Self {
        match self.view() {
            Json::Array(Array::Packed(body)) => Self::Array(Self::unpack_array(body)),
            Json::Object(Object::Packed(body)) => Self::Object(Self::unpack_object(body)),
            Json::String(string) => Self::Text(Arc::new(string.to_vec())),
            _ => unreachable!("nothing else can outgrow its packed form"),
        }
    }

    /// Fails, and changes nothing, if the result could not be packed.
    fn edit_packed(&mut self, position: &Position, edit: &Edit<'_>) -> Option<()> {
        let bytes = self.as_packed()?;
        let start = position.iter().fold(0, |parent, &index| child_offset(bytes, parent, index));
        let target = &bytes[start..start + packed::len(&bytes[start..])];
        let mut scratch = Vec::new();
        let (range, new) = rewrite(target, edit, &mut scratch)?;
        let (range, removed) = (start + range.start..start + range.end, range.len());
        if bytes.len() - removed + new.len() > MAX_BYTES {
            return None;
        }
        let mut own = match std::mem::take(self) {
            Self::Packed(own) => own,
            inline => Packed::new(&[inline.as_packed()?]),
        };
        if removed != new.len() {
            // Whatever is around the range gets a new length. The offsets lie before the range.
            let is_within_target = range.start > start;
            let bytes = own.bytes_mut();
            let resize =
                |bytes: &mut [u8]| packed::set_len(bytes, packed::len(bytes) + new.len() - removed);
            position.iter().fold(0, |parent, &index| {
                resize(&mut bytes[parent..]);
                child_offset(bytes, parent, index)
            });
            is_within_target.then(|| resize(&mut bytes[start..]));
        }
        own.splice(range, new);
        *self =
            if own.bytes().len() > INLINE { Self::Packed(own) } else { Self::packed(own.bytes()) };
        Some(())
    }

    /// See [`object::extension::Body::defragment`]. The number says where to go on, with a digit for
    /// each level, whose base is the length there.
    pub fn defragment(&mut self, from: usize, mover: &mut Mover<'_>) -> Option<usize> {
        let len = match self {
            Self::Inline(..) => 0,
            Self::Packed(bytes) => {
                mover.packed(bytes);
                0
            }
            Self::Text(text) => mover.arc(text).map(|text| mover.vec(text)).map_or(0, |()| 0),
            Self::Array(array) => {
                (from == 0).then(|| mover.boxed(array));
                array.items().len()
            }
            Self::Object(object) => {
                (from == 0).then(|| mover.boxed(object));
                object.members().len()
            }
        };
        let (first, mut within) = (from.checked_rem(len)?, from / len);
        for index in first..len {
            if index > first && mover.is_spent() {
                return Some(index);
            }
            mover.spend(1);
            let child = match self {
                Self::Array(array) => array.defragment(index, mover),
                Self::Object(object) => object.defragment(index, mover),
                _ => None,
            };
            let paused = child.and_then(|it| it.defragment(std::mem::take(&mut within), mover));
            // If the number would overflow, the rest of this child is left where it is.
            if let Some(next) = paused.and_then(|it| it.checked_mul(len)?.checked_add(index)) {
                return Some(next);
            }
        }
        None
    }
}

/// The offset of a child of the packed array or object at `parent`.
#[inline]
fn child_offset(bytes: &[u8], parent: usize, index: usize) -> usize {
    let before = if bytes[parent] == packed::OBJECT { 2 * index + 1 } else { index };
    parent + HEADER + packed::offset(&bytes[parent + HEADER..], before)
}

/// The range of the packed `target` that `edit` changes, and its new bytes, if they can be packed.
fn rewrite<'a>(
    target: &[u8],
    edit: &'a Edit<'_>,
    scratch: &'a mut Vec<u8>,
) -> Option<(Range<usize>, &'a [u8])> {
    let offset = |count| HEADER + packed::offset(&target[HEADER..], count);
    let range = match edit {
        Edit::Replace(node) => return Some((0..target.len(), node.as_packed()?)),
        Edit::Splice(range, items) => {
            for item in *items {
                scratch.extend_from_slice(item.as_packed().filter(|_| scratch.len() < MAX_BYTES)?);
            }
            offset(range.start)..offset(range.end)
        }
        Edit::Add(name, value) => {
            let is_full = Values(&target[HEADER..]).count() >= 2 * MAX_MEMBERS;
            packed::push_string(
                scratch,
                Some(name).filter(|_| !is_full && name.len() < MAX_BYTES)?,
            );
            scratch.extend_from_slice(value.as_packed()?);
            target.len()..target.len()
        }
        &Edit::Remove(index) => {
            let (next, last) =
                (offset(2 * index + 2), offset(Values(&target[HEADER..]).count() - 2));
            if next <= last {
                scratch.extend([&target[last..], &target[next..last]].concat());
            }
            offset(2 * index)..target.len()
        }
        Edit::Append(more) => {
            let more = Some(*more).filter(|more| more.len() < MAX_BYTES)?;
            packed::push_string(scratch, &[packed::string(target), more].concat());
            0..target.len()
        }
    };
    Some((range, scratch))
}
