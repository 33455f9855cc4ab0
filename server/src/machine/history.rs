//! What names a state of the data set: the ID of its history, and an offset in that stream.
//!
//! Two servers with the same ID and offset hold the same data. So whenever changes could go
//! uncounted, or two servers could each continue the stream, the ID changes.

use std::fmt;

use db::DbIndex;
use fastrand::Rng;
use object::number::parse_integer;

use super::backlog::Backlog;
use crate::effects::{Effects, Reader};

/// Forty letters or digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Id(pub [u8; 40]);

impl Id {
    pub const NONE: Self = Self([b'0'; 40]);

    pub fn random(rng: &mut Rng) -> Self {
        Self(std::array::from_fn(|_| rng.digit(16) as u8))
    }

    pub fn parse(arg: &[u8]) -> Option<Self> {
        arg.try_into().ok().filter(|_| arg.iter().all(u8::is_ascii_alphanumeric)).map(Self)
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_ascii().fmt(f)
    }
}

/// A state of the data set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub id: Id,
    pub offset: u64,
}

impl Position {
    pub fn parse(id: &[u8], offset: &[u8]) -> Option<Self> {
        Some(Self { id: Id::parse(id)?, offset: parse_integer(offset)?.try_into().ok()? })
    }
}

/// One moment, as an offset in this server's effects and as one in the stream.
#[derive(Clone, Copy)]
pub struct Milestone {
    pub effects: u64,
    pub stream: u64,
}

pub struct History {
    pub id: Id,
    /// Where this history has branched off another.
    pub parent: Option<Position>,
    pub backlog: Backlog,
    /// Whether the stream is being written. Nobody needs it before the first replica.
    pub is_kept: bool,
    /// On a replica, the database that the stream is in at its end.
    pub db: DbIndex,
    /// On a primary, since when the effects and the stream grow alike.
    origin: Milestone,
}

impl History {
    pub fn new(rng: &mut Rng) -> Self {
        Self::blank(Position { id: Id::random(rng), offset: 0 })
    }

    fn blank(Position { id, offset }: Position) -> Self {
        let backlog = Backlog::starting_at(offset);
        let origin = Milestone { effects: 0, stream: offset };
        Self { id, parent: None, backlog, is_kept: false, db: DbIndex::FIRST, origin }
    }

    pub fn position(&self) -> Position {
        Position { id: self.id, offset: self.backlog.end() }
    }

    /// Goes on under another ID.
    pub fn branch(&mut self, id: Id) {
        self.parent = Some(self.position());
        self.id = id;
    }

    /// Whether the backlog has all that has followed `position`.
    pub fn can_continue(&self, Position { id, offset }: Position) -> bool {
        let is_ours = id == self.id
            || self.parent.is_some_and(|parent| id == parent.id && offset <= parent.offset);
        self.is_kept && is_ours && (self.backlog.start()..=self.backlog.end()).contains(&offset)
    }

    /// On a primary, the offset by which the stream has the effects up to `effects_end`.
    pub fn offset_of(&self, effects_end: u64) -> u64 {
        self.origin.stream + effects_end.saturating_sub(self.origin.effects)
    }

    /// The offset of the data set as it is now, with the effects that have yet to reach the
    /// backlog.
    pub fn offset(&self, effects: &Effects) -> u64 {
        match effects.is_read_by(Reader::Replicas) {
            true => self.offset_of(effects.offset()),
            false => self.backlog.end(),
        }
    }

    /// Adds the committed effects to a primary's stream.
    #[inline]
    pub fn feed(&mut self, effects: &Effects) {
        if effects.is_read_by(Reader::Replicas) {
            self.backlog.extend(effects.stream().pieces());
        }
    }

    /// Lets the effects into the stream from here on if this is a primary, and keeps them out if
    /// not.
    pub fn choose_source(&mut self, effects: &mut Effects, is_primary: bool) {
        assert!(effects.stream().is_empty(), "the effects are drained before their readers change");
        effects.set_reader(Reader::Replicas, is_primary && self.is_kept);
        self.origin = Milestone { effects: effects.offset(), stream: self.backlog.end() };
    }

    /// Starts or stops writing a primary's stream, under a new ID. [`Self::choose_source`] must
    /// follow.
    pub fn set_kept(&mut self, is_kept: bool, id: Id, effects: &Effects) {
        *self = Self { is_kept, ..Self::blank(Position { id, offset: self.offset(effects) }) };
    }

    /// Takes a new ID, so that no other server's data counts as an earlier state of this one's.
    pub fn disown(&mut self, id: Id) {
        self.id = id;
        self.parent = None;
    }

    /// The history of a snapshot that holds `position`, where the stream is in `db`.
    pub fn of_snapshot(position: Position, db: DbIndex) -> Self {
        Self { is_kept: true, db, ..Self::blank(position) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_old_id_is_honoured_only_up_to_the_branch() {
        let mut rng = Rng::with_seed(1);
        let (old, new, other) = (Id::random(&mut rng), Id::random(&mut rng), Id::random(&mut rng));
        let mut history =
            History { is_kept: true, ..History::blank(Position { id: old, offset: 10 }) };
        history.backlog.append(b"12345");
        history.branch(new);
        history.backlog.append(b"678");
        let offsets = |id| -> Vec<u64> {
            (0..30).filter(|&offset| history.can_continue(Position { id, offset })).collect()
        };
        assert_eq!(offsets(old), Vec::from_iter(10..=15));
        assert_eq!(offsets(new), Vec::from_iter(10..=18));
        assert!(offsets(other).is_empty());
    }
}
