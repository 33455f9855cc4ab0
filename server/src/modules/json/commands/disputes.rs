//! Writes whose result differs between servers, and how they reach replicas and the AOF.
//!
//! RedisJSON 2.8 misses some of the values that a path selects, and later releases miss fewer. Such a
//! write is propagated as one command for each value, with a path that names it alone. So one that
//! comes whole has come from Redis, and what it did there cannot be known.

use resp::Argv;

use super::{Limits, Target, deepest_first};
use crate::data::Source;
use crate::data::prelude::*;
use crate::effects::Effects;
use crate::modules::json::path::{Filtered, Selection};
use crate::modules::json::tree::{Json, Position};

/// Whether all servers change the same values.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Agreement {
    #[default]
    Full,
    /// Some change nothing, and then propagate nothing.
    AllOrNothing,
    None,
}

impl Agreement {
    /// RedisJSON 2.8 misses what a filter selects of an object.
    pub fn of<T>(selection: &Selection<T>) -> Self {
        match selection.filtered {
            Filtered::MEMBER => Self::AllOrNothing,
            filtered => Self::Full.unless(filtered.is_all()),
        }
    }

    pub fn unless(self, is_disputed: bool) -> Self {
        if is_disputed { Self::None } else { self }
    }

    /// A write calls this before it changes anything. A replica cannot tell what its primary has
    /// done, and so must take a full sync. An AOF has no such fallback.
    pub fn check(self, limits: Limits) -> Outcome {
        const UNKNOWN: Error =
            Error::new("ERR the values that this path changes differ between servers");
        match (self, limits.source) {
            (Self::None, Source::Primary) => return Err(UNKNOWN),
            (Self::None, Source::Aof) => {
                log!(
                    Warning,
                    "A JSON command in the AOF may change more values than it did at first"
                );
            }
            _ => {}
        }
        Ok(())
    }

    /// How to propagate changes at `positions` within `root`, which come in their order.
    pub fn paths<'p>(self, root: Json<'_>, positions: impl Iterator<Item = &'p Position>) -> Paths {
        let positions = positions.take_while(|_| self != Self::Full);
        Paths(positions.map(|position| spell(root, position)).collect())
    }

    /// [`Self::check`] and [`Self::paths`], for targets that go to [`super::change_each`].
    pub fn settle(
        self,
        limits: Limits,
        root: Json<'_>,
        targets: &[Target],
    ) -> Result<Paths, Error> {
        if self == Self::Full {
            return Ok(Paths::default());
        }
        self.check(limits)?;
        Ok(self.paths(root, deepest_first(targets).into_iter().map(|it| it.1)))
    }
}

/// A path for each value that a write changes, or none if it is propagated with its own.
#[derive(Clone, Default, PartialEq)]
pub struct Paths(Vec<Vec<u8>>);

impl Paths {
    /// These, or else the command's `own`.
    pub fn or<'a>(&'a self, own: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        self.0.iter().map(Vec::as_slice).chain(self.is_empty().then_some(own))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Propagates a command that has succeeded, and whose path follows its key.
    pub fn propagate(&self, effects: &mut Effects, command: Argv<'_>) {
        for path in &self.0 {
            effects.rewrite(|argv| {
                argv.push_all(command.iter().take(2)).push(path).push_all(command.iter().skip(3))
            });
        }
    }
}

/// Whether one of the positions is repeated, or lies within another.
pub fn overlap<'p>(positions: impl Iterator<Item = &'p Position> + Clone) -> bool {
    positions.clone().nth(1).is_some() && has_prefix(positions.collect())
}

/// Whether a deletion would spare one of these in RedisJSON, which takes `ab` to lie within `a`, and
/// item 10 within item 1.
pub fn look_nested(root: Json<'_>, positions: &[Box<Position>]) -> bool {
    let joined = |position: &Position| {
        let labels = labels(root, position).map(|label| match label {
            Label::Name(name) => name.to_vec(),
            Label::Index(index) => index.to_string().into(),
        });
        Vec::from_iter(labels).join(&b',')
    };
    positions.len() > 1 && {
        let texts = Vec::from_iter(positions.iter().map(|it| joined(it)));
        has_prefix(texts.iter().map(Vec::as_slice).collect())
    }
}

fn has_prefix<T: Ord>(mut runs: Vec<&[T]>) -> bool {
    runs.sort_unstable();
    runs.windows(2).any(|pair| pair[1].starts_with(pair[0]))
}

enum Label<'j> {
    Name(&'j [u8]),
    Index(usize),
}

fn labels<'j>(mut value: Json<'j>, position: &Position) -> impl Iterator<Item = Label<'j>> {
    position.iter().map(move |&index| {
        let parent = std::mem::replace(&mut value, Json::Null);
        value = parent.at(&[index]);
        let member = if let Json::Object(object) = parent { object.get(index) } else { None };
        member.map_or(Label::Index(index), |(name, _)| Label::Name(name))
    })
}

/// The path of one position. RedisJSON's writes know no escapes, so it has as few as can be.
fn spell(root: Json<'_>, position: &Position) -> Vec<u8> {
    let mut path = vec![b'$'];
    for label in labels(root, position) {
        match label {
            Label::Index(index) => path.extend(format!("[{index}]").bytes()),
            Label::Name(name) => {
                let quote = if name.contains(&b'"') { b'\'' } else { b'"' };
                path.extend([b'[', quote]);
                for &byte in name {
                    path.extend((byte == quote || byte == b'\\').then_some(b'\\'));
                    path.push(byte);
                }
                path.extend([quote, b']']);
            }
        }
    }
    path
}
