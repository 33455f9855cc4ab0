//! Propagation to the AOF and the replicas. An *effect* is what Redis propagates for a change of
//! the data set: a deterministic command that repeats it.
//!
//! A command that changed something is propagated verbatim, unless its handler has rewritten it.
//! The effects of one request form a *unit*, wrapped in `MULTI` and `EXEC` if there are several, so
//! that no reader ever applies a part of it.
//!
//! Pub/Sub messages and pings change no data. They go to the replicas only.

use std::ops::Range;

use db::DbIndex;
use resp::{Argv, OwnedArgv, Piece, Rope};

use crate::config::MemorySettings;

/// A buffer that has grown past this gives the memory back once the stream is drained.
const KEPT_CAPACITY: usize = 1 << 20;

/// Names up to this length may be repeated for each element, as Redis propagates them.
pub const SHORT_NAMES: usize = 256;

/// How many elements go into each propagated command that repeats `key`. With a long key that is
/// more than `usual`, so that the bytes propagated stay in proportion to the elements.
pub fn batch_size(key: &[u8], usual: usize) -> usize {
    if key.len() > SHORT_NAMES { key.len().max(usual) } else { usual }
}

/// A consumer of the propagated commands.
#[derive(Clone, Copy)]
pub enum Reader {
    AppendOnlyFile,
    Replicas,
    /// A test, through [`Effects::take_recording`].
    Recording,
}

#[derive(Default)]
pub struct Effects {
    /// A bit for each [`Reader`]. Without one, nothing is even formatted.
    readers: u8,
    /// The units that are committed and not yet drained, and the number of bytes before them.
    stream: Rope,
    drained: u64,
    recording: Vec<u8>,
    /// Where the AOF's version differs from `stream` and from the open unit, which are the
    /// replicas'.
    amendments: Vec<Amendment>,
    amendments_in_unit: Vec<Amendment>,
    /// The database that a reader is in at the end of the stream, if that is known.
    selected: Option<DbIndex>,
    /// The open unit, and the number of its commands.
    unit: Rope,
    unit_commands: usize,
    /// Whether the request has run a write command. Even one that changes nothing, such as `SADD`
    /// of an existing member, depends on earlier writes. Reset by whoever ends the request.
    pub has_run_write: bool,
    /// The commands that the running handler propagates in place of its own, and their number.
    rewritten: Rope,
    rewritten_commands: usize,
    args: OwnedArgv,
    /// Where the running command is propagated. Only a script changes it.
    pub propagation: Propagation,
    /// For each [`Removal`], whether it is propagated as `UNLINK`, which Redis frees in the
    /// background.
    unlinks: [bool; 3],
}

/// Where commands are propagated: the choices of `redis.set_repl`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Propagation {
    Nobody,
    Log,
    Replicas,
    #[default]
    All,
}

/// Why a key was deleted other than by a client's `DEL`.
#[derive(Clone, Copy)]
pub enum Removal {
    Evicted,
    /// It has expired, or was given an expiry time in the past.
    Expired,
    /// As part of another command.
    Implied,
}

/// A part of the stream, by its positions, and what the append-only file gets in its place.
struct Amendment(Range<usize>, Rope);

impl Effects {
    /// Adds or removes a reader. The stream then repeats its `SELECT`, so that a reader can start
    /// here.
    pub fn set_reader(&mut self, reader: Reader, reads: bool) {
        self.readers = self.readers & !(1 << reader as u8) | u8::from(reads) << reader as u8;
        self.force_select();
    }

    /// Makes the next command start with a `SELECT`.
    pub fn force_select(&mut self) {
        self.selected = None;
    }

    /// The database that the stream has selected. It does not matter if a `SELECT` comes next.
    pub fn selected(&self) -> DbIndex {
        self.selected.unwrap_or_default()
    }

    #[inline]
    pub fn is_read_by(&self, reader: Reader) -> bool {
        self.readers & 1 << reader as u8 != 0
    }

    #[inline]
    pub fn is_wanted(&self) -> bool {
        self.readers != 0
    }

    /// Whether the data set has changes whose unit is still open.
    pub fn is_mid_unit(&self) -> bool {
        self.unit_commands > 0 || self.rewritten_commands > 0
    }

    /// The bytes that the buffers take, without the long strings that keys share.
    pub fn memory(&self) -> usize {
        self.stream.own_memory()
            + self.unit.own_memory()
            + self.rewritten.own_memory()
            + self.args.memory()
    }

    /// The units that wait to be drained.
    pub fn stream(&self) -> &Rope {
        &self.stream
    }

    /// The same, as the append-only file is to get them.
    pub fn changes(&self) -> impl Iterator<Item = Piece<'_>> {
        let last = self.amendments.last().map_or(0, |it| it.0.end)..self.stream.end();
        let amended = self.amendments.iter().scan(0, |from, Amendment(part, instead)| {
            let before = std::mem::replace(from, part.end)..part.start;
            Some(self.stream.between(before).chain(instead.pieces()))
        });
        amended.flatten().chain(self.stream.between(last)).filter(|piece| !piece.bytes.is_empty())
    }

    /// The number of bytes ever committed.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.drained + self.stream.len() as u64
    }

    /// Propagates the arguments that `build` pushes in place of the running command. Further calls
    /// add further commands. They are propagated even if the command has changed nothing.
    #[inline]
    pub fn rewrite(&mut self, build: impl FnOnce(&mut OwnedArgv) -> &mut OwnedArgv) {
        if self.is_wanted() {
            self.rewritten.push_argv(build(&mut self.args).argv());
            self.args.clear();
            self.rewritten_commands += 1;
        }
    }

    /// Propagates a `DEL` or `UNLINK` in place of the running command.
    pub fn rewrite_as_removal(&mut self, key: &[u8], why: Removal) {
        let command = self.remover(why);
        self.rewrite(|args| args.push(command).push(key));
    }

    /// Propagates the deletion of a key that has expired or been evicted.
    pub fn add_removal(&mut self, db: DbIndex, key: &[u8], why: Removal) {
        self.add(db, [self.remover(why), key].into_iter());
    }

    fn remover(&self, why: Removal) -> &'static [u8] {
        if self.unlinks[why as usize] { b"UNLINK" } else { b"DEL" }
    }

    /// Adds the command that has just run: its rewritten form, or else `verbatim`.
    pub fn add_command(&mut self, db: DbIndex, verbatim: Option<Argv<'_>>) {
        if self.rewritten_commands == 0 && verbatim.is_none() {
            return;
        }
        if self.propagation == Propagation::Log {
            // The stream must grow all the same, because its offset tracks what has been written to
            // the AOF.
            self.force_select();
        }
        if self.propagation != Propagation::Nobody {
            self.select(db);
        }
        let start = self.unit.end();
        let commands = std::mem::take(&mut self.rewritten_commands);
        match verbatim {
            Some(argv) if commands == 0 => self.unit.push_argv(argv),
            _ => self.unit.append(&mut self.rewritten),
        }
        match self.propagation {
            Propagation::Nobody => return self.unit.truncate(start),
            Propagation::Log => {
                let mut command = Rope::default();
                command.extend(self.unit.between(start..self.unit.end()));
                self.unit.truncate(start);
                self.amendments_in_unit.push(Amendment(start..start, command))
            }
            Propagation::Replicas => {
                self.amendments_in_unit.push(Amendment(start..self.unit.end(), Rope::default()))
            }
            Propagation::All => {}
        }
        self.unit_commands += commands.max(1);
    }

    /// Adds a command that no client sent, such as the `HDEL` of an expired field.
    pub fn add<'a>(&mut self, db: DbIndex, args: impl ExactSizeIterator<Item = &'a [u8]>) {
        if self.is_wanted() {
            self.select(db);
            self.unit.push_request(args);
            self.unit_commands += 1;
        }
    }

    /// Adds a command that replicas are to run although it changes no data, such as `PUBLISH`.
    pub fn add_for_replicas(&mut self, db: DbIndex, argv: Argv<'_>) {
        if matches!(self.propagation, Propagation::Replicas | Propagation::All)
            && (self.is_read_by(Reader::Replicas) || self.is_read_by(Reader::Recording))
        {
            self.select(db);
            let start = self.unit.end();
            self.unit.push_argv(argv);
            self.unit_commands += 1;
            self.amendments_in_unit.push(Amendment(start..self.unit.end(), Rope::default()));
        }
    }

    /// Sends the replicas a command about the link itself, such as a ping, outside any unit.
    pub fn signal_replicas(&mut self, args: &[&str]) {
        if self.is_read_by(Reader::Replicas) {
            let start = self.stream.end();
            self.stream.push_request(args);
            self.amendments.push(Amendment(start..self.stream.end(), Rope::default()));
        }
    }

    /// Sends `REPLCONF GETACK`, which itself advances the replication offset.
    pub fn request_acks(&mut self) {
        self.signal_replicas(&["REPLCONF", "GETACK", "*"]);
    }

    /// Closes the open unit, and returns whether there was one.
    #[inline(always)]
    pub fn commit(&mut self) -> bool {
        match self.unit_commands {
            0 => return false,
            1 => self.commit_apart(),
            _ => {
                self.stream.push_request(["MULTI"]);
                self.commit_apart();
                self.stream.push_request(["EXEC"]);
            }
        }
        true
    }

    /// Closes the open unit as independent commands, without `MULTI` and `EXEC`.
    #[inline]
    pub fn commit_apart(&mut self) {
        let start = self.stream.end();
        if !self.amendments_in_unit.is_empty() {
            let moved =
                |Amendment(part, instead)| Amendment(start + part.start..start + part.end, instead);
            self.amendments.extend(self.amendments_in_unit.drain(..).map(moved));
        }
        self.stream.append(&mut self.unit);
        self.unit_commands = 0;
    }

    /// Applies the settings.
    pub fn configure(&mut self, settings: &MemorySettings) {
        self.unlinks = [settings.unlink_evicted, settings.unlink_expired, settings.unlink_implied];
    }

    /// Drops the committed units, which the AOF and the replicas have been given.
    pub fn mark_drained(&mut self) {
        if self.is_read_by(Reader::Recording) {
            self.stream.pieces().for_each(|piece| self.recording.extend_from_slice(piece.bytes));
        }
        self.drained = self.offset();
        self.stream.truncate(0);
        self.amendments.clear();
        for buffer in [&mut self.stream, &mut self.unit, &mut self.rewritten] {
            buffer.shrink_to(KEPT_CAPACITY);
        }
        if self.args.memory() > KEPT_CAPACITY {
            self.args = OwnedArgv::default();
        }
    }

    /// Removes and returns what has been drained for [`Reader::Recording`].
    pub fn take_recording(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.recording)
    }

    fn select(&mut self, db: DbIndex) {
        if self.selected.replace(db) != Some(db) {
            self.unit.push_request(["SELECT", itoa::Buffer::new().format(db.number())]);
        }
    }
}
