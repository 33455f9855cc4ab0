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
use object::stream::{
    Activity, ConsumerParts, Cursor, Delivery, Group, History, Id, Idempotence, Log, Window,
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

/// The oldest version that holds as much of a stream as `newest` does.
pub(super) fn format(stream: &Stream, newest: Format) -> Format {
    if newest == Format::V13 && stream.idempotence().is_some() {
        Format::V13
    } else if newest > Format::V10 && needs_third_form(stream) {
        Format::V11
    } else {
        Format::V10
    }
}

/// Whether form 2 would lose something. Its readers take a consumer to be active when last seen.
fn needs_third_form(stream: &Stream) -> bool {
    let mut consumers = stream.groups().iter().flat_map(|(_, group)| group.consumers());
    consumers.any(|consumer| consumer.activity.active != Some(consumer.activity.seen))
}

impl Encoder<'_> {
    pub(super) fn stream(&mut self, stream: &Stream) {
        self.losses.streams += u64::from(format(stream, Format::V13) > self.format);
        let idempotence = stream.idempotence().filter(|_| self.format == Format::V13);
        let form = match (self.format, idempotence) {
            (Format::V10, _) => tag::STREAM_2,
            (_, None) => tag::STREAM_3,
            (_, Some(_)) => tag::STREAM_4,
        };
        self.start(form);
        let log = stream.log();
        self.out.count(log.node_count());
        for (master, listpack) in log.nodes() {
            self.out.string(&master.to_bytes());
            self.listpack(listpack.as_bytes());
        }
        let out = &mut *self.out;
        out.count(log.len());
        let History { last_id, max_deleted_id, entries_added } = log.history();
        [last_id, log.first_id(), max_deleted_id].into_iter().for_each(|id| write_id(out, id));
        out.length(entries_added);
        out.count(stream.groups().iter().len());
        for (name, group) in stream.groups().iter() {
            out.string(name);
            write_group(out, group, form);
        }
        idempotence.into_iter().for_each(|idempotence| write_idempotence(out, idempotence));
    }
}

fn write_group(out: &mut Output, group: &Group, form: u8) {
    write_id(out, group.cursor.last_id);
    out.length(group.cursor.entries_read.unwrap_or(UNKNOWN));
    out.count(group.pending().len());
    for (id, pending) in group.pending() {
        out.raw(&id.to_bytes());
        out.time(pending.delivery.time);
        out.length(pending.delivery.count);
    }
    out.count(group.consumers().len());
    for consumer in group.consumers() {
        out.string(consumer.name());
        out.time(consumer.activity.seen);
        if form >= tag::STREAM_3 {
            out.time(consumer.activity.active.unwrap_or(NEVER));
        }
        out.count(consumer.pending().len());
        consumer.pending().iter().for_each(|id| out.raw(&id.to_bytes()));
    }
}

fn write_idempotence(out: &mut Output, idempotence: &Idempotence) {
    out.length(idempotence.window().seconds().into());
    out.length(idempotence.window().size().into());
    out.count(idempotence.producers().len());
    for (name, messages) in idempotence.producers() {
        out.string(name);
        out.count(messages.len());
        for (message, id) in messages {
            out.string(message);
            write_id(out, id);
        }
    }
    out.length(idempotence.added);
    out.length(idempotence.duplicates);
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
    let nodes = input.counted(|input| {
        let master = input.string()?.try_into().or(Err(Fault::Damaged("a malformed stream ID")))?;
        Ok((Id::from_bytes(master), input.listpack()?))
    })?;
    let stored_len = input.length()?;
    let mut history =
        History { last_id: read_id(input)?, max_deleted_id: Id::MIN, entries_added: stored_len };
    if form >= tag::STREAM_2 {
        // The first ID follows from the entries.
        read_id(input)?;
        history.max_deleted_id = read_id(input)?;
        history.entries_added = input.length()?;
    }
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

fn read_group(
    input: &mut Input<'_>,
    log: &Log,
    form: u8,
    released: &mut usize,
) -> Result<Group, Fault> {
    let last_id = read_id(input)?;
    let entries_read = match form {
        tag::STREAM_1 => log.entries_added_up_to(last_id),
        _ => Some(input.length()?).filter(|&read| read != UNKNOWN),
    };
    let pending = input.counted(|input| {
        Ok((read_raw_id(input)?, Delivery { time: input.time()?, count: input.length()? }))
    })?;
    let mut consumers = input.counted(|input| {
        let name = input.string()?.to_vec();
        let seen = input.time()?;
        let active = if form >= tag::STREAM_3 { input.time()? } else { seen };
        let activity = Activity { seen, active: (active != NEVER).then_some(active) };
        Ok(ConsumerParts { name, activity, pending: input.counted(read_raw_id)? })
    })?;
    if form >= tag::STREAM_5 {
        // The entries that `XNACK` has released. They are those that no consumer has.
        input.counted(read_raw_id)?;
    }
    if consumers.iter().map(|it| it.pending.len()).sum::<usize>() < pending.len() {
        let owned: BTreeSet<_> = consumers.iter().flat_map(|it| &it.pending).collect();
        let ids: Vec<_> =
            pending.iter().map(|&(id, _)| id).filter(|id| !owned.contains(id)).collect();
        *released += ids.len();
        adopt(&mut consumers, ids);
    }
    Ok(Group::from_parts(Cursor { last_id, entries_read }, pending, consumers)?)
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
