//! Reading and writing a stream. Its five forms differ only in what the later ones add.
//!
//! ```text
//! nodes: (master ID, listpack)... | length | last ID | 2: first ID, last deleted ID, entries added
//! groups: (name | last ID | 2: entries read | pending: (ID, time, count)... | consumers
//!          | 5: released: ID...)...
//! consumers: (name | time seen | 3: time active | pending: ID...)...
//! 4: seconds | size | producers: (name | (idempotent ID, ID)...)... | IDs added | duplicates
//! ```

use std::collections::BTreeSet;

use object::Stream;
use object::listpack::Listpack;
use object::stream::{
    Activity, ConsumerParts, Cursor, Delivery, Group, History, Id, Idempotence, Log, Part, Traits,
    Window,
};

use super::Fault;
use super::encode::Encoder;
use super::format::{Format, tag};
use super::input::Input;
use super::notice::Repair;
use super::output::Output;

/// Stands for a count of entries read that is not known.
const UNKNOWN: u64 = u64::MAX;
/// Stands for the time of something that has not happened.
const NEVER: i64 = -1;

/// The oldest version that holds as much of a stream as `newest` does. Version 10 takes a consumer
/// to be active when last seen.
pub(super) fn format(traits: Traits, newest: Format) -> Format {
    if newest == Format::V13 && traits.has_idempotence {
        Format::V13
    } else if newest > Format::V10 && traits.has_idle_consumer {
        Format::V11
    } else {
        Format::V10
    }
}

impl Encoder<'_> {
    /// The type byte for a stream. It counts what that form leaves out.
    pub(super) fn stream_form(&mut self, traits: Traits) -> u8 {
        self.losses.streams += u64::from(format(traits, Format::V13) > self.format);
        match self.format {
            Format::V10 => tag::STREAM_2,
            Format::V13 if traits.has_idempotence => tag::STREAM_4,
            _ => tag::STREAM_3,
        }
    }

    pub(super) fn stream_part(&mut self, form: u8, part: Part<'_>) {
        let out = &mut *self.out;
        match part {
            Part::Node { master, listpack } => {
                out.string(&master.to_bytes());
                self.listpack(listpack.as_bytes());
            }
            Part::Counters { len, first_id, history, groups } => {
                out.count(len);
                let History { last_id, max_deleted_id, entries_added } = history;
                [last_id, first_id, max_deleted_id].into_iter().for_each(|id| write_id(out, id));
                out.length(entries_added);
                out.count(groups);
            }
            Part::Group { name, cursor, pending } => {
                out.string(name);
                write_id(out, cursor.last_id);
                out.length(cursor.entries_read.unwrap_or(UNKNOWN));
                out.count(pending);
            }
            Part::Pending { id, delivery } => {
                out.raw(&id.to_bytes());
                out.time(delivery.time);
                out.length(delivery.count);
            }
            Part::Consumers(count) => out.count(count),
            Part::Consumer { name, activity, owned } => {
                out.string(name);
                out.time(activity.seen);
                if form >= tag::STREAM_3 {
                    out.time(activity.active.unwrap_or(NEVER));
                }
                out.count(owned);
            }
            Part::Owned(id) => out.raw(&id.to_bytes()),
            _ if form < tag::STREAM_4 => {}
            Part::Window { window, producers } => {
                out.length(window.seconds().into());
                out.length(window.size().into());
                out.count(producers);
            }
            Part::Producer { name, messages } => {
                out.string(name);
                out.count(messages);
            }
            Part::Message { name, id } => {
                out.string(name);
                write_id(out, id);
            }
            Part::Totals { added, duplicates } => {
                out.length(added);
                out.length(duplicates);
            }
            _ => unreachable!("a stream has no other part"),
        }
    }
}

fn write_id(out: &mut Output, id: Id) {
    out.length(id.ms);
    out.length(id.seq);
}

/// Reads a stream, and adds to `repairs` where it departs from its record.
pub(super) fn read(
    input: &mut Input<'_>,
    form: u8,
    repairs: &mut Vec<Repair>,
) -> Result<Stream, Fault> {
    let nodes = input.counted(read_node)?;
    let (stored_len, history) = read_counters(input, form)?;
    let (log, corrected) = Log::repair(nodes, stored_len, history)?;
    repairs.extend(corrected.map(|damage| Repair::Corrected {
        damage,
        stored_len,
        len: log.len(),
    }));
    let mut released = 0;
    let groups = input.counted(|input| {
        Ok((input.string()?.to_vec(), read_group(input, &log, form, &mut released)?))
    })?;
    repairs.extend((released > 0).then_some(Repair::Released(released)));
    let mut stream = Stream::from_parts(log, groups)?;
    stream.cap_entries_read();
    if form >= tag::STREAM_4 {
        let idempotence = read_idempotence(input)?;
        // Redis writes this part for every stream, even one that has never used it.
        if idempotence != Idempotence::default() {
            let window = idempotence.window();
            *stream.idempotence_or(window) = idempotence;
        }
    }
    Ok(stream)
}

/// Reads a stream and keeps nothing. It checks each node by itself.
pub(super) fn skim(input: &mut Input<'_>, form: u8) -> Result<(), Fault> {
    for _ in 0..input.count()? {
        Log::repair([read_node(input)?], 0, History::default())?;
    }
    read_counters(input, form)?;
    for _ in 0..input.count()? {
        input.string()?;
        read_cursor(input, &Log::default(), form)?;
        input.skip_counted(read_pending)?;
        input.skip_counted(|input| {
            read_consumer(input, form)?;
            input.skip_counted(read_raw_id)
        })?;
        if form >= tag::STREAM_5 {
            input.skip_counted(read_raw_id)?;
        }
    }
    if form >= tag::STREAM_4 {
        read_idempotence(input)?;
    }
    Ok(())
}

fn read_node(input: &mut Input<'_>) -> Result<(Id, Listpack), Fault> {
    let master = input.string()?.try_into().or(Err(Fault::Damaged("a malformed stream ID")))?;
    Ok((Id::from_bytes(master), input.listpack()?))
}

/// The length, and the rest.
fn read_counters(input: &mut Input<'_>, form: u8) -> Result<(u64, History), Fault> {
    let len = input.length()?;
    let mut history =
        History { last_id: read_id(input)?, max_deleted_id: Id::MIN, entries_added: len };
    if form >= tag::STREAM_2 {
        // The first ID follows from the entries.
        read_id(input)?;
        history.max_deleted_id = read_id(input)?;
        history.entries_added = input.length()?;
    }
    Ok((len, history))
}

fn read_cursor(input: &mut Input<'_>, log: &Log, form: u8) -> Result<Cursor, Fault> {
    let last_id = read_id(input)?;
    let entries_read = match form {
        tag::STREAM_1 => log.entries_added_up_to(last_id),
        _ => Some(input.length()?).filter(|&read| read != UNKNOWN),
    };
    Ok(Cursor { last_id, entries_read })
}

fn read_pending(input: &mut Input<'_>) -> Result<(Id, Delivery), Fault> {
    Ok((read_raw_id(input)?, Delivery { time: input.time()?, count: input.length()? }))
}

/// What comes before its pending entries.
fn read_consumer(input: &mut Input<'_>, form: u8) -> Result<(Vec<u8>, Activity), Fault> {
    let name = input.string()?.to_vec();
    let seen = input.time()?;
    let active = if form >= tag::STREAM_3 { input.time()? } else { seen };
    Ok((name, Activity { seen, active: (active != NEVER).then_some(active) }))
}

fn read_group(
    input: &mut Input<'_>,
    log: &Log,
    form: u8,
    released: &mut usize,
) -> Result<Group, Fault> {
    let cursor = read_cursor(input, log, form)?;
    let pending = input.counted(read_pending)?;
    let mut consumers = input.counted(|input| {
        let (name, activity) = read_consumer(input, form)?;
        Ok(ConsumerParts { name, activity, pending: input.counted(read_raw_id)? })
    })?;
    if form >= tag::STREAM_5 {
        // The entries that `XNACK` has released. They are those that no consumer has.
        input.skip_counted(read_raw_id)?;
    }
    if consumers.iter().map(|it| it.pending.len()).sum::<usize>() < pending.len() {
        let owned: BTreeSet<_> = consumers.iter().flat_map(|it| &it.pending).collect();
        let ids: Vec<_> =
            pending.iter().map(|&(id, _)| id).filter(|id| !owned.contains(id)).collect();
        *released += ids.len();
        adopt(&mut consumers, ids);
    }
    Ok(Group::from_parts(cursor, pending, consumers)?)
}

/// Gives pending entries to the consumer without a name, as which Redis shows those that `XNACK`
/// has released. Their time of delivery is 0, so any claim takes them.
fn adopt(consumers: &mut Vec<ConsumerParts>, pending: Vec<Id>) {
    if let Some(nameless) = consumers.iter_mut().find(|consumer| consumer.name.is_empty()) {
        nameless.pending.extend(pending);
    } else if !pending.is_empty() {
        let activity = Activity { seen: 0, active: Some(0) };
        consumers.push(ConsumerParts { name: Vec::new(), activity, pending });
    }
}

fn read_idempotence(input: &mut Input<'_>) -> Result<Idempotence, Fault> {
    let window = Window::new(input.length()?, input.length()?);
    let window =
        window.ok_or(Fault::Damaged("a stream's IDMP duration or size is out of range"))?;
    let mut idempotence = Idempotence::new(window);
    let (mut producer, mut message) = (Vec::new(), Vec::new());
    for _ in 0..input.count()? {
        input.string_into(&mut producer)?;
        for _ in 0..input.count()? {
            input.string_into(&mut message)?;
            let id = read_id(input)?;
            // No server writes a message twice, and replacing one takes time.
            if idempotence.find(&producer, &message, i64::MIN).is_none() {
                idempotence.record(&producer, &message, id);
            }
        }
    }
    idempotence.added = input.length()?;
    idempotence.duplicates = input.length()?;
    Ok(idempotence)
}

fn read_id(input: &mut Input<'_>) -> Result<Id, Fault> {
    Ok(Id { ms: input.length()?, seq: input.length()? })
}

fn read_raw_id(input: &mut Input<'_>) -> Result<Id, Fault> {
    input.array().map(Id::from_bytes)
}
