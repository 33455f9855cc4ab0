//! Reading a value, whichever way it is stored.

use std::cmp::Ordering;

use either::Either::{Left, Right};

use super::packed::{self, Values};
use super::{BigArray, BigObject, Node, Position};

/// A value within a document. Strings are UTF-8.
#[derive(Clone, Copy)]
pub enum Json<'a> {
    Null,
    Bool(bool),
    Number(Number),
    String(&'a [u8]),
    Array(Array<'a>),
    Object(Object<'a>),
}

/// A number keeps its kind: `1` and `1.0` are not the same value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Integer(i64),
    /// Above the range of the others.
    Unsigned(u64),
    /// Always finite.
    Float(f64),
}

#[derive(Clone, Copy)]
pub enum Array<'a> {
    Packed(&'a [u8]),
    Big(&'a BigArray),
}

#[derive(Clone, Copy)]
pub enum Object<'a> {
    Packed(&'a [u8]),
    Big(&'a BigObject),
}

impl Number {
    pub fn as_float(self) -> f64 {
        match self {
            Self::Integer(number) => number as f64,
            Self::Unsigned(number) => number as f64,
            Self::Float(number) => number,
        }
    }

    /// By size, whatever their kinds.
    pub fn compare(self, other: Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => Some(a.cmp(&b)),
            (Self::Unsigned(a), Self::Unsigned(b)) => Some(a.cmp(&b)),
            _ => self.as_float().partial_cmp(&other.as_float()),
        }
    }
}

impl<'a> Array<'a> {
    pub fn len(self) -> usize {
        match self {
            Self::Packed(body) => Values(body).count(),
            Self::Big(array) => array.items().len(),
        }
    }

    pub fn get(self, index: usize) -> Option<Json<'a>> {
        match self {
            Self::Packed(body) => Values(body).nth(index).map(packed::view),
            Self::Big(array) => array.items().get(index).map(|item| item.view()),
        }
    }

    pub fn copy_of(self, index: usize) -> Option<Node> {
        match self {
            Self::Packed(body) => Values(body).nth(index).map(Node::packed),
            Self::Big(array) => array.items().get(index).cloned(),
        }
    }

    /// The items from `start` on.
    #[inline]
    pub fn iter_from(self, start: usize) -> impl Iterator<Item = Json<'a>> {
        match self {
            Self::Packed(body) => Left(Values(body).skip(start).map(packed::view)),
            Self::Big(array) => Right(array.items().iter_from(start).map(|item| item.view())),
        }
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Json<'a>> {
        self.iter_from(0)
    }
}

impl<'a> Object<'a> {
    pub fn len(self) -> usize {
        match self {
            Self::Packed(body) => Values(body).count() / 2,
            Self::Big(object) => object.members().len(),
        }
    }

    /// The index and the value of a member.
    #[inline]
    pub fn find(self, name: &[u8]) -> Option<(usize, Json<'a>)> {
        match self {
            Self::Packed(body) => {
                let mut members = packed::members(body).enumerate();
                members.find(|(_, it)| it.0 == name).map(|(index, it)| (index, packed::view(it.1)))
            }
            Self::Big(object) => object.find(name).map(|(index, value)| (index, value.view())),
        }
    }

    pub fn get(self, index: usize) -> Option<(&'a [u8], Json<'a>)> {
        match self {
            Self::Packed(_) => self.iter().nth(index),
            Self::Big(object) => object.members().get(index).map(|it| (it.name(), it.value.view())),
        }
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = (&'a [u8], Json<'a>)> {
        match self {
            Self::Packed(body) => Left(packed::members(body).map(|it| (it.0, packed::view(it.1)))),
            Self::Big(object) => {
                Right(object.members().iter_from(0).map(|it| (it.name(), it.value.view())))
            }
        }
    }
}

impl<'a> Json<'a> {
    /// The name that `JSON.TYPE` gives.
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "boolean",
            Self::Number(Number::Float(_)) => "number",
            Self::Number(_) => "integer",
            Self::String(_) => "string",
            Self::Array(_) => "array",
            Self::Object(_) => "object",
        }
    }

    /// The items of an array, or the values of an object. Anything else has none.
    pub fn children(self) -> impl Iterator<Item = Self> {
        match self {
            Self::Array(array) => Left(array.iter()),
            Self::Object(object) => Right(object.iter().map(|(_, value)| value)),
            _ => Left(Array::Packed(&[]).iter()),
        }
    }

    /// The value at a position within this one, which must be there.
    pub fn at(self, position: &Position) -> Self {
        let child = |parent, &index| match parent {
            Self::Array(array) => array.get(index),
            Self::Object(object) => object.get(index).map(|(_, value)| value),
            _ => None,
        };
        position.iter().try_fold(self, child).expect("the position has just been found")
    }

    /// The number of arrays and objects that lie within each other in it.
    pub fn depth(self) -> usize {
        match self {
            Self::Array(_) | Self::Object(_) => {
                1 + self.children().map(Self::depth).max().unwrap_or(0)
            }
            _ => 0,
        }
    }

    /// About how many steps of work it takes to find one of its children.
    #[inline]
    pub fn search_cost(self) -> usize {
        match self {
            Self::Array(Array::Packed(body)) => 1 + body.len() / 32,
            Self::Object(Object::Packed(body)) => {
                1 + (body.len() / 32).min(packed::MAX_MEMBERS / 4)
            }
            _ => 1,
        }
    }

    /// About the bytes that it takes.
    pub fn memory(self) -> usize {
        match self {
            Self::Null | Self::Bool(_) => 1,
            Self::Number(number) => packed::number_len(number),
            Self::String(bytes) => packed::string_len(bytes),
            Self::Array(Array::Packed(body)) | Self::Object(Object::Packed(body)) => {
                packed::HEADER + body.len()
            }
            Self::Array(Array::Big(array)) => array.memory(),
            Self::Object(Object::Big(object)) => object.memory(),
        }
    }
}

/// The order of an object's members does not count.
impl PartialEq for Json<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Self::Null, Self::Null) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Number(a), Self::Number(b)) => a == b,
            (Self::String(a), Self::String(b)) => a == b,
            (Self::Array(a), Self::Array(b)) => a.iter().eq(b.iter()),
            (Self::Object(a), Self::Object(b)) => {
                let is_in_b = |(name, own)| b.find(name).is_some_and(|(_, value)| value == own);
                a.len() == b.len() && a.iter().all(is_in_b)
            }
            _ => false,
        }
    }
}
