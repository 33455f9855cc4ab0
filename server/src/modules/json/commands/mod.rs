//! The commands, and what they share.
//!
//! A JSONPath is answered with a result for each value that it selects, which is null for one of the
//! wrong type. A legacy path is answered with one result, or with an error if there is none. A write
//! finds all its targets and checks them before it changes any.

mod arrays;
mod disputes;
mod get;
mod inspect;
mod limits;
mod remove;
mod scalars;
mod set;

use db::{Class, Db, Event, Place};
use object::number::parse_integer;
use resp::Reply;

use super::path::PathText;
use super::tree::{Document, Position};
use crate::data::prelude::*;
use limits::Limits;

pub const ALL: &[&[Row]] = &[
    get::COMMANDS,
    inspect::COMMANDS,
    set::COMMANDS,
    remove::COMMANDS,
    arrays::COMMANDS,
    scalars::COMMANDS,
];

const WRONG_TYPE: Error = Error::new("Existing key has wrong Redis type");
const NO_KEY: Error =
    Error::new("ERR could not perform this operation on a key that doesn't exist");

const fn event(name: &'static str) -> Event {
    Event::new(Class::Module, name)
}

/// The next argument, which must be text.
fn next_text<'a>(args: &mut Args<'a>) -> Result<&'a str, Error> {
    let bytes = args.optional().ok_or_else(|| args.wrong_number())?;
    str::from_utf8(bytes).or(Err(Error::new("Couldn't parse as UTF-8 string")))
}

fn next_path<'a>(args: &mut Args<'a>) -> Result<PathText<'a>, Error> {
    next_text(args).map(PathText)
}

fn optional_path<'a>(args: &mut Args<'a>) -> Result<PathText<'a>, Error> {
    if args.is_empty() { Ok(PathText::ROOT) } else { next_path(args) }
}

fn next_integer(args: &mut Args<'_>) -> Result<i64, Error> {
    let bytes = args.optional().ok_or_else(|| args.wrong_number())?;
    parse_integer(bytes).ok_or(Error::new("Couldn't parse as integer"))
}

fn read<'a>(db: &'a mut Db<'_>, key: &[u8]) -> Result<Option<&'a Document>, Error> {
    db.body(key).or(Err(WRONG_TYPE))
}

fn open<'a>(place: &'a mut Place<'_>) -> Result<Option<&'a mut Document>, Error> {
    place.body_mut().or(Err(WRONG_TYPE))
}

/// The error for a legacy path that selects nothing of use.
fn no_such_path(path: &str, or_else: &str) -> Error {
    Error::quoting("ERR Path '", path.as_bytes(), &format!("' does not exist{or_else}"))
}

fn wrong_value(expected: &str, found: &str) -> Error {
    let before = format!("WRONGTYPE wrong type of path value - expected {expected} but found ");
    Error::quoting(&before, found.as_bytes(), "")
}

/// Writes the result for each value that a JSONPath has selected.
fn reply_each<T>(
    reply: &mut Reply,
    results: impl ExactSizeIterator<Item = Option<T>>,
    mut write: impl FnMut(&mut Reply, T) -> Outcome,
) -> Outcome {
    reply.array(results.len());
    for result in results {
        match result {
            Some(result) => write(reply, result)?,
            None => reply.null(),
        }
    }
    Ok(())
}

/// Answers a write with each target's number. A legacy path gets the last of them, or `missing`.
fn reply_numbers(
    reply: &mut Reply,
    path: PathText<'_>,
    numbers: Vec<Option<usize>>,
    missing: impl FnOnce() -> Error,
) -> Outcome {
    if path.is_legacy() {
        reply.integer(numbers.into_iter().flatten().next_back().ok_or_else(missing)?);
        return Ok(());
    }
    reply_each(reply, numbers.into_iter(), |reply, number| {
        reply.integer(number);
        Ok(())
    })
}

/// What a write may change: a selected value of the right type.
type Target = Option<Box<Position>>;

/// Sorts positions, and drops those that are repeated or lie within another.
fn keep_outermost(positions: &mut Vec<Box<Position>>) {
    positions.sort_unstable();
    positions.dedup_by(|later, earlier| later.starts_with(earlier));
}

/// The targets with their indexes, the deepest first, so that no change moves one that is still to
/// come.
fn deepest_first(targets: &[Target]) -> Vec<(usize, &Position)> {
    let numbered = targets.iter().enumerate();
    let mut order =
        Vec::from_iter(numbered.filter_map(|(index, it)| Some((index, it.as_deref()?))));
    order.sort_by_key(|(_, position)| std::cmp::Reverse(position.len()));
    order
}

/// Changes each target, and returns the results in the targets' order.
fn change_each<T>(targets: &[Target], mut change: impl FnMut(&Position) -> T) -> Vec<Option<T>> {
    let mut results = Vec::from_iter(targets.iter().map(|_| None));
    for (index, position) in deepest_first(targets) {
        results[index] = Some(change(position));
    }
    results
}

/// Reports a write as a change if any target has a result.
fn report<T>(place: &mut Place<'_>, event: Event, results: &[Option<T>]) {
    if results.iter().any(Option::is_some) {
        place.changed(event, 1);
    }
}
