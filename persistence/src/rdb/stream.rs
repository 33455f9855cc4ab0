//! Reading and writing a stream. Its three forms differ only in what the later ones add.
//!
//! ```text
//! nodes: (master ID, listpack)... | length | last ID | 2: first ID, last deleted ID, entries added
//! groups: (name | last ID | 2: entries read | pending: (ID, time, count)... | consumers)...
//! consumers: (name | time seen | 3: time active | pending: ID...)...
//! ```

use object::Stream;
use object::stream::{Activity, ConsumerParts, Cursor, Delivery, Group, History, Id, Log};

use super::encode::Encoder;
use super::format::tag;
use super::input::Input;
use super::output::Output;
use super::{Fault, Version};

/// Stands for a count of entries read that is not known.
const UNKNOWN: u64 = u64::MAX;
/// Stands for the time of something that has not happened.
const NEVER: i64 = -1;

/// Whether form 2 would lose something. Its readers take a consumer to be active when last seen.
pub(super) fn needs_third_form(stream: &Stream) -> bool {
    let mut consumers = stream.groups().iter().flat_map(|(_, group)| group.consumers());
    consumers.any(|consumer| consumer.activity.active != Some(consumer.activity.seen))
}

impl Encoder<'_> {
    pub(super) fn stream(&mut self, stream: &Stream) {
        let form = if self.version == Version::V10 { tag::STREAM_2 } else { tag::STREAM_3 };
        self.losses.streams += u64::from(form == tag::STREAM_2 && needs_third_form(stream));
        self.start(form);
        let out = &mut *self.out;
        let log = stream.log();
        out.count(log.node_count());
        for (master, listpack) in log.nodes() {
            out.string(&master.to_bytes());
            out.string(listpack.as_bytes());
        }
        out.count(log.len());
        let History { last_id, max_deleted_id, entries_added } = log.history();
        [last_id, log.first_id(), max_deleted_id].into_iter().for_each(|id| write_id(out, id));
        out.length(entries_added);
        out.count(stream.groups().iter().len());
        for (name, group) in stream.groups().iter() {
            out.string(name);
            write_group(out, group, form);
        }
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
        if form == tag::STREAM_3 {
            out.time(consumer.activity.active.unwrap_or(NEVER));
        }
        out.count(consumer.pending().len());
        consumer.pending().iter().for_each(|id| out.raw(&id.to_bytes()));
    }
}

fn write_id(out: &mut Output, id: Id) {
    out.length(id.ms);
    out.length(id.seq);
}

pub(super) fn read(input: &mut Input<'_>, form: u8) -> Result<Stream, Fault> {
    let nodes = counted(input, |input| {
        let master = input.string()?.try_into().or(Err(Fault::Damaged("a malformed stream ID")))?;
        Ok((Id::from_bytes(master), input.listpack()?))
    })?;
    let len = input.length()?;
    let mut history =
        History { last_id: read_id(input)?, max_deleted_id: Id::MIN, entries_added: len };
    if form != tag::STREAM_1 {
        // The first ID follows from the entries.
        read_id(input)?;
        history.max_deleted_id = read_id(input)?;
        history.entries_added = input.length()?;
    }
    let log = Log::from_parts(nodes, len, history)?;
    let groups =
        counted(input, |input| Ok((input.string()?.to_vec(), read_group(input, &log, form)?)))?;
    Ok(Stream::from_parts(log, groups)?)
}

fn read_group(input: &mut Input<'_>, log: &Log, form: u8) -> Result<Group, Fault> {
    let last_id = read_id(input)?;
    let entries_read = match form {
        tag::STREAM_1 => log.entries_added_up_to(last_id),
        _ => Some(input.length()?).filter(|&read| read != UNKNOWN),
    };
    let pending = counted(input, |input| {
        Ok((
            Id::from_bytes(input.array()?),
            Delivery { time: input.time()?, count: input.length()? },
        ))
    })?;
    let consumers = counted(input, |input| {
        let name = input.string()?.to_vec();
        let seen = input.time()?;
        let active = if form == tag::STREAM_3 { input.time()? } else { seen };
        let activity = Activity { seen, active: (active != NEVER).then_some(active) };
        let pending = counted(input, |input| input.array().map(Id::from_bytes))?;
        Ok(ConsumerParts { name, activity, pending })
    })?;
    Ok(Group::from_parts(Cursor { last_id, entries_read }, pending, consumers)?)
}

fn read_id(input: &mut Input<'_>) -> Result<Id, Fault> {
    Ok(Id { ms: input.length()?, seq: input.length()? })
}

/// A count, and that many things.
fn counted<T>(
    input: &mut Input<'_>,
    mut read: impl FnMut(&mut Input<'_>) -> Result<T, Fault>,
) -> Result<Vec<T>, Fault> {
    let mut things = Vec::new();
    for _ in 0..input.count()? {
        things.push(read(input)?);
    }
    Ok(things)
}
