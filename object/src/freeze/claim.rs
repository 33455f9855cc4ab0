//! What a frozen value holds for its reader: who that is, and how much memory it takes.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The number by which a reader knows a frozen value again, wherever it has gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Ticket(u64);

impl Ticket {
    /// The one after it.
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// The bytes that all of one reader's claims hold.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Meter(Arc<AtomicUsize>);

impl Meter {
    /// The bytes that its claims hold now.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// A claim that holds nothing yet.
    pub fn claim(&self, ticket: Ticket) -> Claim {
        Claim { ticket, meter: self.clone(), bytes: 0 }
    }
}

/// A share of a [`Meter`], which ends when this is dropped.
#[non_exhaustive]
pub struct Claim {
    ticket: Ticket,
    meter: Meter,
    bytes: usize,
}

impl Claim {
    /// The ticket that it was made with.
    #[inline]
    pub(crate) fn ticket(&self) -> Ticket {
        self.ticket
    }

    /// Counts bytes that are kept for the reader.
    #[inline]
    pub fn hold(&mut self, bytes: usize) {
        self.bytes += bytes;
        self.meter.0.fetch_add(bytes, Relaxed);
    }

    /// Stops counting that many bytes, or all if it holds fewer.
    #[inline]
    pub fn release(&mut self, bytes: usize) {
        let bytes = bytes.min(self.bytes);
        self.bytes -= bytes;
        self.meter.0.fetch_sub(bytes, Relaxed);
    }

    /// Another claim of the same reader.
    pub(crate) fn another(&self) -> Self {
        self.meter.claim(self.ticket)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.release(self.bytes);
    }
}

/// What a freeze leaves behind, if that is slow to drop. Drop it on any thread.
#[derive(Default)]
#[non_exhaustive]
pub struct Remains(Vec<Box<dyn Leftover>>);

/// What [`Remains`] can hold.
pub trait Leftover: Send + Sync + UnwindSafe + RefUnwindSafe + 'static {}

impl<T: Send + Sync + UnwindSafe + RefUnwindSafe + 'static> Leftover for T {}

impl Remains {
    /// Whether there is nothing to drop.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes in `other`.
    pub fn add(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// Drops `state` at once, unless it has many `allocations`.
    pub fn of(state: Box<impl Leftover>, allocations: usize) -> Self {
        const FEW: usize = 64;
        if allocations > FEW { Self(vec![state]) } else { Self::default() }
    }
}

/// The state of a freeze. It is no part of the value: it is not cloned, compared or shown.
pub(crate) struct Aside<T>(Option<Box<T>>);

impl<T> Aside<T> {
    pub fn set(&mut self, state: T) {
        self.0 = Some(Box::new(state));
    }
}

impl<T> Default for Aside<T> {
    #[inline]
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Deref for Aside<T> {
    type Target = Option<Box<T>>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> DerefMut for Aside<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<T> Clone for Aside<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl<T> PartialEq for Aside<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<T> Eq for Aside<T> {}

impl<T> fmt::Debug for Aside<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("_")
    }
}
