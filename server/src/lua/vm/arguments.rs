//! Reading the arguments of a [`super::Function`], with the coercions and the error texts of Lua's
//! own libraries. They count from 1.

use std::borrow::Cow;
use std::fmt::Display;

use super::{Lua, Slot, Thrown, Value};

impl<'a> Lua<'a> {
    #[inline]
    pub fn argument_count(&self) -> usize {
        self.floor as usize
    }

    /// The length of all the strings among the arguments. They may be one string many times.
    #[inline]
    pub fn argument_bytes(&self) -> usize {
        let length = |position| match self.argument(position) {
            Value::String(bytes) => bytes.len(),
            _ => 0,
        };
        (0..self.argument_count()).map(|before| length(before + 1)).sum()
    }

    /// An argument, which is nil if there are fewer.
    #[inline]
    pub fn argument(&self, position: usize) -> Value<'a> {
        // SAFETY: the arguments are never popped or replaced.
        self.argument_slot(position).map_or(Value::Nil, |slot| unsafe { self.read(slot) })
    }

    #[inline]
    pub fn argument_slot(&self, position: usize) -> Option<Slot> {
        (1..=self.argument_count()).contains(&position).then_some(Slot(position as i32))
    }

    /// A number, or a string that Lua reads as one.
    #[inline]
    pub fn as_number(&self, position: usize) -> Option<f64> {
        self.number(self.argument_slot(position)?)
    }

    #[inline]
    pub fn number_argument(&mut self, position: usize) -> Result<f64, Thrown> {
        self.as_number(position).ok_or_else(|| self.wrong_type(position, "number"))
    }

    pub fn integer_argument(&mut self, position: usize) -> Result<i64, Thrown> {
        // Out of range, the C conversion that scripts know gives the least integer.
        self.number_argument(position)
            .map(|number| if number < i64::MAX as f64 { number as i64 } else { i64::MIN })
    }

    pub fn optional_integer(&mut self, position: usize) -> Result<Option<i64>, Thrown> {
        (self.argument(position) != Value::Nil).then(|| self.integer_argument(position)).transpose()
    }

    pub fn text_argument(&mut self, position: usize) -> Result<Cow<'a, [u8]>, Thrown> {
        self.argument(position).text().ok_or_else(|| self.wrong_type(position, "string"))
    }

    #[inline]
    pub fn table_argument(&mut self, position: usize) -> Result<Slot, Thrown> {
        match self.argument(position) {
            Value::Table(table) => Ok(table),
            _ => Err(self.wrong_type(position, "table")),
        }
    }

    #[cold]
    pub fn wrong_type(&mut self, position: usize, expected: &str) -> Thrown {
        let got = self.argument_slot(position).map_or("no value", |it| self.get(it).type_name());
        self.bad_argument(position, format_args!("{expected} expected, got {got}"))
    }

    #[cold]
    pub fn bad_argument(&mut self, position: usize, reason: impl Display) -> Thrown {
        let name = self.frame(0).and_then(|own| own.name()).unwrap_or(b"?");
        let name = String::from_utf8_lossy(name).into_owned();
        self.fail(format!("bad argument #{position} to '{name}' ({reason})"))
    }
}
