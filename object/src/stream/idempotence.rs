//! What a stream remembers of the messages that its producers have added, so that one which is sent
//! twice is added once: `XADD ... IDMP`.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::RangeInclusive;

use super::past::{Past, Was};
use super::{Id, Name, Part, name_memory, tree_memory};
use crate::allocation_size;
use crate::freeze::{Aside, Claim, Reading, Remains};
use crate::memory::estimate;

/// A producer's messages, in the order in which they were recorded.
type Messages = VecDeque<(Id, Name)>;

/// How long, and how many, idempotent IDs are remembered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    seconds: u32,
    size: u32,
}

impl Window {
    /// The durations that are allowed.
    pub const SECONDS: RangeInclusive<u32> = 1..=86_400;
    /// The sizes that are allowed.
    pub const SIZES: RangeInclusive<u32> = 1..=10_000;

    /// A window, if both figures are allowed.
    pub fn new(seconds: u64, size: u64) -> Option<Self> {
        let seconds = seconds.try_into().ok().filter(|it| Self::SECONDS.contains(it))?;
        let size = size.try_into().ok().filter(|it| Self::SIZES.contains(it))?;
        Some(Self { seconds, size })
    }

    /// How long an ID is remembered, from the time in its entry's ID.
    pub fn seconds(self) -> u32 {
        self.seconds
    }

    /// The most IDs of one producer.
    pub fn size(self) -> u32 {
        self.size
    }

    /// The last millisecond in which the message with this entry ID is remembered.
    fn end(self, id: Id) -> i64 {
        i64::try_from(id.ms).unwrap_or(i64::MAX).saturating_add(i64::from(self.seconds) * 1000)
    }
}

impl Default for Window {
    fn default() -> Self {
        Self { seconds: 100, size: 100 }
    }
}

/// The recent messages of one producer. It has at least one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Producer {
    by_name: BTreeMap<Name, Id>,
    by_age: Messages,
}

impl Producer {
    fn oldest(&self) -> Option<Id> {
        self.by_age.front().map(|&(id, _)| id)
    }

    fn forget_oldest(&mut self) {
        if let Some((_, message)) = self.by_age.pop_front() {
            self.by_name.remove(&message);
        }
    }

    fn memory(&self, samples: usize) -> usize {
        let len = self.by_name.len();
        tree_memory::<(Name, Id)>(len)
            + allocation_size(self.by_age.capacity() * size_of::<(Id, Name)>())
            + estimate(self.by_name.keys().map(|name| name_memory(name)), len, samples)
    }
}

/// The idempotent IDs of a stream's recent messages, by producer, each with the ID of its entry.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Idempotence {
    window: Window,
    producers: BTreeMap<Name, Producer>,
    /// Each producer, by its oldest entry.
    by_age: BTreeSet<(Id, Name)>,
    len: usize,
    /// How many messages have ever been recorded.
    pub added: u64,
    /// How many have been turned away as duplicates.
    pub duplicates: u64,
    past: Aside<Past<Name, Messages>>,
}

/// Reading.
impl Idempotence {
    /// How long, and how many, IDs are remembered.
    pub fn window(&self) -> Window {
        self.window
    }

    /// The number of messages remembered, of all producers.
    pub fn tracked(&self) -> usize {
        self.len
    }

    /// Each producer with its messages, oldest first.
    pub fn producers(
        &self,
    ) -> impl ExactSizeIterator<Item = (&[u8], impl ExactSizeIterator<Item = (&[u8], Id)>)> {
        self.producers.iter().map(|(name, producer)| {
            (&**name, producer.by_age.iter().map(|(id, message)| (&**message, *id)))
        })
    }

    /// The entry that a message became, if that is still remembered at `now`.
    pub fn find(&self, producer: &[u8], message: &[u8], now: i64) -> Option<Id> {
        let id = *self.producers.get(producer)?.by_name.get(message)?;
        (self.window.end(id) >= now).then_some(id)
    }

    /// The last millisecond in which the oldest message is remembered.
    pub(super) fn next_due(&self) -> Option<i64> {
        self.by_age.first().map(|&(id, _)| self.window.end(id))
    }

    pub(super) fn memory(&self, samples: usize) -> usize {
        let count = self.producers.len();
        let each = self.producers.iter().map(|(name, it)| name_memory(name) + it.memory(samples));
        allocation_size(size_of::<Self>())
            + tree_memory::<(Name, Producer)>(count)
            + tree_memory::<(Id, Name)>(count)
            + estimate(each, count, samples)
    }
}

/// Changing.
impl Idempotence {
    /// One that remembers nothing yet.
    pub fn new(window: Window) -> Self {
        Self { window, ..Self::default() }
    }

    /// Changes the window, which forgets every message. The counters stay.
    pub fn set_window(&mut self, window: Window) {
        let Self { added, duplicates, mut past, producers, .. } = std::mem::take(self);
        if let Some(past) = &mut *past {
            producers.into_iter().for_each(|(name, it)| past.keep(&name, || kept(it.by_age)));
        }
        *self = Self { added, duplicates, past, ..Self::new(window) };
    }

    /// Remembers that a message has become the entry `id`, in place of what was known of it.
    pub fn record(&mut self, producer: &[u8], message: &[u8], id: Id) {
        let size = self.window.size as usize;
        let known = self.producers.get_key_value(producer).map(|(name, _)| name.clone());
        self.change(known.unwrap_or_else(|| producer.into()), |producer| {
            if producer.by_name.remove(message).is_some() {
                producer.by_age.retain(|(_, known)| **known != *message);
            } else if producer.by_name.len() >= size {
                producer.forget_oldest();
            }
            let message = Name::from(message);
            producer.by_name.insert(message.clone(), id);
            producer.by_age.push_back((id, message));
        });
        self.added = self.added.saturating_add(1);
    }

    /// Forgets up to `effort` of the messages whose time is over at `now`, and returns how many.
    pub fn forget_expired(&mut self, now: i64, effort: usize) -> usize {
        let mut count = 0;
        while let Some((id, name)) = self.by_age.first()
            && self.window.end(*id) < now
            && count < effort
        {
            self.change(name.clone(), Producer::forget_oldest);
            count += 1;
        }
        count
    }

    /// Lets `act` change a producer, and brings the rest up to date.
    fn change(&mut self, name: Name, act: impl FnOnce(&mut Producer)) {
        if let Some(past) = &mut *self.past {
            past.keep(&name, || kept(self.producers.get(&name)?.by_age.clone()));
        }
        let producer = self.producers.entry(name.clone()).or_default();
        let was_oldest = producer.oldest();
        self.len -= producer.by_name.len();
        act(producer);
        self.len += producer.by_name.len();
        let oldest = producer.oldest();
        if oldest.is_none() {
            self.producers.remove(&name);
        }
        if oldest != was_oldest {
            if let Some(id) = was_oldest {
                self.by_age.remove(&(id, name.clone()));
            }
            self.by_age.extend(oldest.map(|id| (id, name)));
        }
    }
}

fn kept(messages: Messages) -> Option<(Messages, usize)> {
    let bytes = messages.capacity() * size_of::<(Id, Name)>();
    Some((messages, bytes))
}

/// See [`crate::freeze::Freeze`].
impl Idempotence {
    pub(super) fn freeze(&mut self, claim: Claim) {
        self.past.set(Past::new(claim, self.producers.keys().next_back()));
    }

    /// Reads the producers. The messages of one are read together: [`Window::SIZES`] bounds them.
    pub(super) fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        let Some(past) = &mut *self.past else { return true };
        while reading.goes_on() {
            let Some((name, live, was)) = past.read(&self.producers) else { return true };
            reading.spend(1);
            let messages = match (&was, live) {
                (Was::Other(messages), _) => messages,
                (Was::AsItIs, Some(producer)) => &producer.by_age,
                _ => continue,
            };
            reading.give_of_stream(Part::Producer { name: &name, messages: messages.len() }, 0);
            for &(id, ref name) in messages {
                reading.give_of_stream(Part::Message { name, id }, name.len());
            }
        }
        false
    }

    pub(super) fn thaw(&mut self) -> Remains {
        Past::thaw(&mut self.past)
    }
}
