//! Loading a snapshot into databases that are not yet in use.
//!
//! A second thread reads, checks and builds the entries. The calling thread stores them, and is
//! free to serve clients between two batches.

use std::io::Read;
use std::ops::ControlFlow;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use db::{Database, Entry, Stamper, UnixMillis};
use object::Thresholds;

use super::records::Records;
use super::room::Room;
use super::{Error, Extras, Fault, Notices};

const BATCH_KEYS: usize = 2048;
/// The most batches that wait for the calling thread.
const QUEUE: usize = 16;
/// Progress is reported this often, even while one huge value is built or the source is silent.
const HEARTBEAT: Duration = Duration::from_millis(100);

/// What to do about a key that is there already.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Duplicates {
    /// Fail.
    #[default]
    Refuse,
    /// Keep the later value.
    Replace,
}

/// How a snapshot is loaded.
#[derive(Clone, Copy, Debug, Default)]
pub struct LoadOptions {
    /// Which values get a compact encoding.
    pub thresholds: Thresholds,
    /// What gives the keys their access stamps.
    pub stamper: Stamper,
    /// Keys that have expired by this time are skipped, unless the snapshot has a `repl-id`:
    /// replicas that continue from it must be sent each `DEL`.
    pub drop_due: Option<UnixMillis>,
    /// What to do about a key that is there already.
    pub duplicates: Duplicates,
    /// Progress is reported at least once for this many bytes, or else for a few thousand keys.
    pub report_every: Option<u64>,
}

/// How far loading has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// The bytes read.
    pub bytes: u64,
    /// The keys stored.
    pub keys: u64,
}

/// What a snapshot held.
#[derive(Debug)]
pub struct Loaded {
    /// The version that its header names.
    pub version: u16,
    /// Its size. The source may have been read further.
    pub bytes: u64,
    /// The keys stored.
    pub keys: u64,
    /// The keys skipped because they had expired.
    pub due_keys: u64,
    /// The keys left out because their collection was empty.
    pub empty_keys: u64,
    /// Its aux fields and function libraries.
    pub extras: Extras,
}

/// Keys of one database, and the offsets between which they lay.
#[derive(Default)]
struct Batch {
    database: u64,
    announced_keys: u64,
    entries: Vec<Entry>,
    start: u64,
    end: u64,
}

/// Adds the keys of a snapshot to `databases`, which after an error hold a part of them. `report`
/// runs between batches, and may stop the work.
pub fn load(
    source: &mut (dyn Read + Send),
    databases: &mut [Database],
    options: &LoadOptions,
    report: &mut dyn FnMut(Progress) -> ControlFlow<()>,
) -> Result<Loaded, Error> {
    load_with_notices(source, databases, options, report).map(|(loaded, _)| loaded)
}

/// Like [`load`], and also returns what was skipped or corrected.
pub fn load_with_notices(
    source: &mut (dyn Read + Send),
    databases: &mut [Database],
    options: &LoadOptions,
    report: &mut dyn FnMut(Progress) -> ControlFlow<()>,
) -> Result<(Loaded, Notices), Error> {
    let (sender, receiver) = mpsc::sync_channel(QUEUE);
    let depth = object::list_compress_depth();
    std::thread::scope(|scope| {
        let helper = std::thread::Builder::new()
            .name("load".into())
            .spawn_scoped(scope, move || {
                object::compress_lists_on_this_thread(depth);
                build(source, options, &sender)
            })
            .map_err(|error| Error { offset: 0, fault: error.into() })?;
        store(receiver, databases, options.duplicates, report)?;
        helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn build(
    source: &mut dyn Read,
    options: &LoadOptions,
    sender: &SyncSender<Batch>,
) -> Result<(Loaded, Notices), Error> {
    let mut records = Records::new(source, options.thresholds, options.stamper)?;
    let mut keys = 0;
    let mut due_keys = 0;
    let mut batch = Batch::default();
    let send = |batch: Batch| {
        let offset = batch.end;
        sender.send(batch).or(Err(Error { offset, fault: Fault::Stopped }))
    };
    while let Some(entry) = records.next_key()? {
        if records.database != batch.database
            || batch.entries.len() == BATCH_KEYS
            || options.report_every.is_some_and(|bytes| batch.end - batch.start >= bytes)
        {
            let Records { database, announced_keys, start, .. } = records;
            let entries = Vec::with_capacity(batch.entries.len());
            let next = Batch { database, announced_keys, entries, start, end: start };
            send(std::mem::replace(&mut batch, next))?;
        }
        batch.end = records.offset();
        let is_expired =
            entry.deadline().is_some_and(|expires_at| Some(expires_at) < options.drop_due);
        if is_expired && records.extras.aux("repl-id").is_none() {
            due_keys += 1;
        } else {
            keys += 1;
            batch.entries.push(entry);
        }
    }
    send(batch)?;
    let bytes = records.offset();
    let Records { version, empty_keys, extras, notices, .. } = records;
    Ok((Loaded { version, bytes, keys, due_keys, empty_keys, extras }, notices))
}

fn store(
    receiver: Receiver<Batch>,
    databases: &mut [Database],
    duplicates: Duplicates,
    report: &mut dyn FnMut(Progress) -> ControlFlow<()>,
) -> Result<(), Error> {
    let mut progress = Progress::default();
    let mut room = Room::default();
    loop {
        match receiver.recv_timeout(HEARTBEAT) {
            Ok(Batch { database, announced_keys, entries, start, end }) => {
                progress = Progress { bytes: end, keys: progress.keys + entries.len() as u64 };
                let failed = |fault| Error { offset: start, fault };
                let index = usize::try_from(database).ok().filter(|&it| it < databases.len());
                let index = index.ok_or(failed(Fault::Database(database)))?;
                let mut repeated = None;
                databases[index].fill(entries, |old| repeated = Some(old));
                room.make(databases, index, announced_keys);
                if let (Some(old), Duplicates::Refuse) = (repeated, duplicates) {
                    return Err(failed(Fault::DuplicateKey(old.key().into())));
                }
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                room.give_back(databases);
                return Ok(());
            }
        }
        if report(progress).is_break() {
            return Err(Error { offset: progress.bytes, fault: Fault::Stopped });
        }
    }
}
