//! The command thread's record of a connection that an I/O thread carries.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::messages::{Held, Intake, Ticket, Written};

/// Output of up to this many bytes is copied to the thread, and nobody waits to hear that it has
/// been written.
pub(super) const SMALL_OUTPUT: usize = 16 * 1024;

/// Where a connection's one permit is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Whereabouts {
    Here,
    Given(Intake),
    /// It has been asked back.
    Recalled,
    /// The connection itself has been asked back.
    Returning,
}

/// Both directions are held back from here. The thread reads only with the permit, which is given
/// again once what it has brought has run. It is sent more output only while it has little left.
pub struct Lease {
    /// The thread's place in [`super::Threads`].
    pub(super) worker: usize,
    pub(super) ticket: Ticket,
    pub(super) permit: Whereabouts,
    pub(super) awaits_drain: bool,
    /// The bytes that the thread has been given to write.
    pub(super) handed: u64,
    /// The last reading of `written`. Each new one may cost a cache miss.
    known_written: Cell<u64>,
    written: Arc<Written>,
    /// Its low bits at the last call of [`Self::is_draining`].
    progress: u32,
    /// Absent if it is nothing, as it mostly is.
    held: Option<Box<Held>>,
    /// The thread's number, from 1.
    pub number: u16,
}

impl Lease {
    /// What any connection takes on its thread: its stream, and the counter with its `Arc`.
    pub const THREADS_MEMORY: usize = size_of::<super::stream::Stream>() + 2 * size_of::<Written>();

    pub(super) fn new(worker: usize, number: u16, ticket: Ticket, written: Arc<Written>) -> Self {
        Self {
            worker,
            ticket,
            permit: Whereabouts::Here,
            awaits_drain: false,
            handed: 0,
            known_written: Cell::new(0),
            written,
            progress: 0,
            held: None,
            number,
        }
    }

    /// Whether a report with this ticket is about this connection.
    #[inline]
    pub fn is_for(&self, ticket: Ticket) -> bool {
        self.ticket == ticket
    }

    #[inline]
    pub fn held(&self) -> Held {
        self.held.as_deref().copied().unwrap_or_default()
    }

    /// See [`super::Report::Held`].
    pub fn note_held(&mut self, held: Box<Held>) {
        self.held = Some(held).filter(|held| **held != Held::default());
    }

    /// See [`super::Report::Read`].
    #[inline]
    pub fn note_read(&mut self) {
        self.permit = Whereabouts::Here;
    }

    /// See [`super::Report::Drained`].
    pub fn note_drained(&mut self) {
        self.awaits_drain = false;
    }

    pub fn awaits_drain(&self) -> bool {
        self.awaits_drain
    }

    /// Whether the thread has much to write, and has written some since the last call.
    pub fn is_draining(&mut self) -> bool {
        self.awaits_drain && {
            let written = self.written.0.load(Relaxed) as u32;
            std::mem::replace(&mut self.progress, written) != written
        }
    }

    /// The bytes that the thread has been given and has not written.
    pub fn in_flight(&self) -> usize {
        self.known_written.set(self.written.0.load(Relaxed));
        self.in_flight_bound()
    }

    /// Whether more than [`SMALL_OUTPUT`] is in flight, together with `more` bytes. It seldom needs
    /// to ask the thread.
    #[inline]
    pub fn exceeds_small(&self, more: usize) -> bool {
        self.in_flight_bound() + more > SMALL_OUTPUT && self.in_flight() + more > SMALL_OUTPUT
    }

    #[inline]
    fn in_flight_bound(&self) -> usize {
        (self.handed - self.known_written.get()) as usize
    }
}
