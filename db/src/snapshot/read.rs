//! The reader's side of a snapshot. What holds memory goes first: the copies, the frozen values, the
//! databases that have been flushed. Then the walk goes on through the others.

use std::ops::ControlFlow;

use object::Value;
use object::extension::Image;
use object::freeze::{Outline, Part, Remains, effort_for};

use super::preserve::bytes_of_copy;
use super::{Head, Home, Snapshot};
use crate::content::Attachment;
use crate::{Database, DbIndex, Entry, Garbage, Keyspace};

/// The effort of finding a frozen value, or of freezing one.
const EFFORT_FOR_VALUE: usize = 8;

/// What a snapshot consists of. Keys come in any order, from any database. There may be keys between
/// the start and the end of a big value, but no other start.
#[non_exhaustive]
pub enum Record<'a> {
    /// A key with its whole value.
    Key(DbIndex, &'a Entry),
    /// A key whose value is big. The entry may lack that value.
    Start(DbIndex, &'a Entry, Outline),
    /// The next part of that value.
    Part(Part<'a>),
    /// Its end.
    End,
}

/// What is to be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// Only the copies that writes have made.
    Copies,
    /// Anything.
    All,
}

/// Whether a [`Scope`] has more to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// It may have.
    More,
    /// It has not. For [`Scope::All`], the snapshot is over.
    Done,
}

/// There is no snapshot, or data that it needs has been taken out of the keyspace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the data set was replaced during the snapshot")]
#[non_exhaustive]
pub struct Lost;

impl Keyspace {
    /// Visits the next records of the snapshot, with about this `effort`: see [`effort_for`].
    pub fn read_snapshot(
        &mut self,
        scope: Scope,
        mut effort: usize,
        mut visit: impl FnMut(Record<'_>),
    ) -> Result<Progress, Lost> {
        while effort > 0 {
            let snapshot = self.snapshot.as_mut().filter(|it| !it.is_cancelled).ok_or(Lost)?;
            if let Some((db, copy)) = snapshot.copies.pop_front() {
                let bytes = bytes_of_copy(&copy);
                visit(Record::Key(db, &copy));
                snapshot.claim.release(bytes);
                effort = effort.saturating_sub(effort_for(bytes));
            } else if scope == Scope::Copies {
                return Ok(Progress::Done);
            } else if !snapshot.frozen.is_empty() {
                self.read_first_frozen(&mut effort, &mut visit)?;
            } else if snapshot.owed > 0 {
                let Keyspace { databases, remains, .. } = self;
                snapshot.walk(databases, remains, &mut effort, &mut visit)?;
                self.release_flushed();
            } else {
                self.cancel_snapshot();
                self.clear_up_snapshot(1);
                return Ok(Progress::Done);
            }
        }
        Ok(Progress::More)
    }

    fn read_first_frozen(
        &mut self,
        effort: &mut usize,
        visit: &mut impl FnMut(Record<'_>),
    ) -> Result<(), Lost> {
        let snapshot = self.snapshot.as_mut().ok_or(Lost)?;
        let head = snapshot.frozen.values_mut().next().and_then(|frozen| frozen.head.take());
        if let Some(Head { db, entry, outline }) = head {
            visit(Record::Start(db, &entry, outline));
        }
        let has_ended = match snapshot.frozen.values_mut().next().map(|frozen| &mut frozen.home) {
            Some(Home::Image(image)) => read_image(image, effort, &mut self.remains, visit),
            _ => {
                let value = snapshot.first_frozen(&mut self.databases).ok_or(Lost)?;
                read_parts(value, effort, &mut self.remains, visit)
            }
        };
        if has_ended {
            self.forget_first_frozen();
        }
        Ok(())
    }

    /// For a value that has been thawed.
    pub(super) fn forget_first_frozen(&mut self) {
        let Some(snapshot) = &mut self.snapshot else { return };
        let Some((_, frozen)) = snapshot.frozen.pop_first() else { return };
        snapshot.vacate(&frozen.home, &mut self.databases);
        match frozen.home {
            Home::Here(value, _) => self.discard(Some(Attachment::Value(value))),
            Home::Image(image) => self.remains.add(Remains::of(Box::new(image), usize::MAX)),
            Home::Key(..) => {}
        }
        self.release_flushed();
    }

    /// Gives up the flushed databases that have been read.
    pub(super) fn release_flushed(&mut self) {
        let Some(snapshot) = &mut self.snapshot else { return };
        let read = snapshot.flushed.extract_if(.., |(database, _)| !database.is_needed());
        self.garbage.extend(read.map(|(database, _)| Garbage::Database(database)));
    }
}

/// Returns whether the value has ended.
fn read_parts(
    value: &mut Value,
    effort: &mut usize,
    remains: &mut Remains,
    visit: &mut impl FnMut(Record<'_>),
) -> bool {
    let has_ended = value.read_frozen(effort, remains, &mut |part| visit(Record::Part(part)));
    conclude(has_ended, effort, visit)
}

/// Like [`read_parts`].
fn read_image(
    image: &mut Image,
    effort: &mut usize,
    remains: &mut Remains,
    visit: &mut impl FnMut(Record<'_>),
) -> bool {
    let has_ended = image.read(effort, remains, &mut |it| visit(Record::Part(Part::Extension(it))));
    conclude(has_ended, effort, visit)
}

fn conclude(has_ended: bool, effort: &mut usize, visit: &mut impl FnMut(Record<'_>)) -> bool {
    if has_ended {
        visit(Record::End);
    }
    *effort = effort.saturating_sub(EFFORT_FOR_VALUE);
    has_ended
}

impl Snapshot {
    pub(super) fn first_frozen<'a>(
        &'a mut self,
        databases: &'a mut [Database],
    ) -> Option<&'a mut Value> {
        let (&ticket, frozen) = self.frozen.iter_mut().next()?;
        let value = match &mut frozen.home {
            Home::Here(value, _) => value,
            Home::Image(_) => return None,
            Home::Key(serial, key) => {
                let database = Self::find(databases, &mut self.flushed, *serial)?;
                database.table.get_mut(key)?.attached_mut()?
            }
        };
        (value.ticket() == Some(ticket)).then_some(value)
    }

    /// Reads the keys of one database. It stops in a big value that takes more than is left of
    /// `effort`, and queues that.
    fn walk(
        &mut self,
        databases: &mut [Database],
        remains: &mut Remains,
        effort: &mut usize,
        visit: &mut impl FnMut(Record<'_>),
    ) -> Result<(), Lost> {
        let mut flushed = std::mem::take(&mut self.flushed);
        let owes = |database: &Database| database.table.owed() > 0;
        let database = match flushed.iter_mut().find(|(database, _)| owes(database)) {
            Some((database, _)) => Some(database),
            None => {
                // It comes round again for a database that has been swapped behind it.
                let mut indexes =
                    (self.next_database..databases.len()).chain(0..self.next_database);
                let found = indexes.find(|&index| owes(&databases[index]));
                self.next_database = found.unwrap_or(0);
                found.map(|index| &mut databases[index])
            }
        };
        let walked = database.map(|database| self.walk_in(database, remains, effort, visit));
        self.flushed = flushed;
        walked.ok_or(Lost)
    }

    fn walk_in(
        &mut self,
        database: &mut Database,
        remains: &mut Remains,
        effort: &mut usize,
        visit: &mut impl FnMut(Record<'_>),
    ) {
        let db = database.tie.origin;
        let mut unfinished = None;
        let searching = database.table.read_owed(|entry| {
            self.owed -= 1;
            if let Some(outline) = self.freeze(entry) {
                visit(Record::Start(db, entry, outline));
                if !entry.attached_mut().is_some_and(|it| read_parts(it, effort, remains, visit)) {
                    unfinished = Some(entry.key().into());
                    return ControlFlow::Break(());
                }
            } else if let Some(mut image) = self.image(entry) {
                visit(Record::Start(db, entry, image.outline()));
                if !read_image(&mut image, effort, remains, visit) {
                    self.queue(None, Home::Image(image), 0);
                    return ControlFlow::Break(());
                }
            } else {
                visit(Record::Key(db, entry));
                *effort = effort.saturating_sub(effort_for(entry.memory(1)));
            }
            if *effort > 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        *effort = effort.saturating_sub(searching);
        if let Some(key) = unfinished {
            self.track(None, database, key);
        }
    }
}
