//! An I/O thread: an event loop of its own, in which it sleeps when it has nothing to do.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use ae::{EventLoop, Input, Sleep};
use mio::Token;
use resp::Limits;

use super::exempt::Exemptions;
use super::lane::{Lane, Sleeper};
use super::messages::{BATCH_BYTES, Failure, Order, Orders, Report, Reports};
use super::stream::Stream;
use crate::net::{SpareBuffers, Watch};

/// A turn serves this many connections at most, so that the command thread gets their requests, and
/// the thread itself new orders.
const STREAMS_PER_TURN: usize = 256;

/// The settings that the parser obeys. They are stored before the reply to the command that has
/// changed them is sent, so they hold for whatever follows that reply.
#[derive(Default)]
pub struct Rules {
    pub max_bulk: AtomicUsize,
    /// Whether a client need not authenticate.
    pub is_open: AtomicBool,
}

/// What an I/O thread shares with the command thread.
pub struct Shared {
    pub sleeper: Arc<Sleeper>,
    pub orders: Lane<Orders>,
    pub reports: Lane<Reports>,
    pub exemptions: Exemptions,
    /// Its writes and their bytes, since the command thread last took the counts.
    pub writes: AtomicU64,
    pub bytes_written: AtomicU64,
}

pub struct Worker {
    event_loop: EventLoop<()>,
    shared: Arc<Shared>,
    rules: Arc<Rules>,
    /// By slot.
    streams: Vec<Option<Box<Stream>>>,
    /// The slots of those that may have something to read or to write.
    queue: VecDeque<usize>,
    spare: SpareBuffers,
    reports: Box<Reports>,
    /// The writes of this turn, and their bytes.
    writes: (u64, u64),
    is_stopped: bool,
}

impl Worker {
    /// Serves until it gets its last orders.
    pub fn run(event_loop: EventLoop<()>, shared: Arc<Shared>, rules: Arc<Rules>) {
        let mut worker = Self {
            event_loop,
            shared,
            rules,
            streams: Vec::new(),
            queue: VecDeque::new(),
            spare: SpareBuffers::default(),
            reports: Box::default(),
            writes: (0, 0),
            is_stopped: false,
        };
        while !worker.is_stopped {
            ae::turn(&mut worker, Sleep::UntilEvent).expect("its own epoll instance can be polled");
        }
    }

    /// Lets `act` work on a stream, unless that has ended, and queues it if it then has work.
    #[inline(always)]
    fn with_stream(
        &mut self,
        slot: usize,
        act: impl FnOnce(&mut Stream, Watch<'_>, &mut Reports) -> Result<usize, Failure>,
    ) {
        let Some(Some(stream)) = self.streams.get_mut(slot) else { return };
        match act(stream, Watch(self.event_loop.files(), Token(slot)), &mut self.reports) {
            Ok(0) => {}
            Ok(written) => self.writes = (self.writes.0 + 1, self.writes.1 + written as u64),
            Err(failure) => return self.fail(slot, failure),
        }
        if (stream.may_read() || stream.may_write())
            && !std::mem::replace(&mut stream.is_queued, true)
        {
            self.queue.push_back(slot);
        }
    }

    fn remove(&mut self, slot: usize) -> Option<Box<Stream>> {
        let mut stream = self.streams.get_mut(slot)?.take()?;
        stream.wire.deregister(self.event_loop.files());
        Some(stream)
    }

    /// Returns the connection's ticket, if it was still there.
    fn close(&mut self, slot: usize) -> Option<super::Ticket> {
        let mut stream = self.remove(slot)?;
        stream.wire.socket.send_close_notify();
        stream.wire.socket.shut_down();
        Some(stream.ticket)
    }

    #[cold]
    fn fail(&mut self, slot: usize, failure: Failure) {
        let report = |ticket| (ticket, Report::Failed(Box::new(failure)));
        let ticket = self.close(slot);
        self.reports.list.extend(ticket.map(report));
    }

    fn take_orders(&mut self, shared: &Shared) {
        for mut orders in shared.orders.arrivals() {
            self.obey(&mut orders);
            shared.orders.recycle(orders);
        }
    }

    /// Tells the command thread what has happened since the last time.
    fn report(&mut self, shared: &Shared) {
        if let (writes @ 1.., bytes) = std::mem::take(&mut self.writes) {
            shared.writes.fetch_add(writes, Relaxed);
            shared.bytes_written.fetch_add(bytes, Relaxed);
        }
        if !self.reports.is_empty() {
            shared.reports.send(&mut self.reports);
        }
    }

    fn obey(&mut self, orders: &mut Orders) {
        let mut replies = &orders.replies[..];
        for (slot, order) in orders.list.drain(..) {
            let slot = slot as usize;
            match order {
                Order::Send(length) => {
                    let bytes = replies.split_off(..length as usize).expect("they come together");
                    self.with_stream(slot, |stream, watch, _| stream.send(bytes, watch));
                }
                Order::Adopt(adoption) => {
                    self.streams.resize_with(self.streams.len().max(slot + 1), || None);
                    self.streams[slot] = Some(Box::new(Stream::new(*adoption)));
                    self.with_stream(slot, |stream, watch, _| {
                        stream.wire.register(watch).map(|()| 0).map_err(Failure::Reading)
                    });
                }
                Order::Return => {
                    let report = |stream: Box<Stream>| {
                        (stream.ticket, Report::Returned(Box::new(stream.into_returned())))
                    };
                    let stream = self.remove(slot);
                    self.reports.list.extend(stream.map(report));
                }
                Order::Close => _ = self.close(slot),
                Order::SendBlocks(blocks) => self.with_stream(slot, |stream, watch, reports| {
                    blocks.into_iter().for_each(|block| stream.unsent.share(block));
                    stream.write(watch, reports)
                }),
                Order::SendExempt(output) => {
                    self.with_stream(slot, |stream, watch, _| stream.send(&output.bytes, watch));
                }
                Order::Read(permit) => self.change(slot, |stream, _| stream.give(permit)),
                Order::Recall => self.change(slot, |stream, reports| {
                    let report = |_| (stream.ticket, Report::Read { bytes: 0, requests: 0 });
                    reports.list.extend(stream.permit.take().map(report));
                }),
                Order::ReportDrain => self.change(slot, |stream, _| stream.reports_drain = true),
                Order::Trim(kept) => {
                    self.change(slot, |stream, reports| stream.trim(kept as usize, reports));
                }
            }
        }
        self.is_stopped |= orders.is_last;
        orders.exemptions.clear();
        orders.replies.clear();
        orders.replies.shrink_to(2 * BATCH_BYTES);
    }

    /// Like [`Self::with_stream`], for what neither writes nor fails.
    #[inline(always)]
    fn change(&mut self, slot: usize, change: impl FnOnce(&mut Stream, &mut Reports)) {
        self.with_stream(slot, |stream, _, reports| {
            change(stream, reports);
            Ok(0)
        });
    }
}

impl ae::Handler for Worker {
    type Timer = ();

    fn event_loop(&mut self) -> &mut EventLoop<()> {
        &mut self.event_loop
    }

    /// It has no time events.
    fn now(&mut self) -> Duration {
        Duration::ZERO
    }

    /// Replies are written here too, so that the poll finds the requests that follow them.
    fn before_sleep(&mut self) -> Sleep {
        let shared = self.shared.clone();
        self.take_orders(&shared);
        self.report(&shared);
        let may_sleep = self.queue.is_empty()
            && !self.is_stopped
            && shared.sleeper.bell.may_sleep(|| !shared.orders.is_empty());
        if may_sleep { Sleep::UntilEvent } else { Sleep::Never }
    }

    fn readable(&mut self, Token(slot): Token, input: Input) {
        self.change(slot, |stream, reports| {
            stream.wire.readable(input);
            reports.hung_up.extend((input == Input::HungUp).then_some(stream.ticket));
        });
    }

    fn urgent(&mut self, Token(slot): Token) {
        self.change(slot, |stream, _| stream.wire.urgent());
    }

    fn writable(&mut self, Token(slot): Token) {
        self.with_stream(slot, |stream, watch, _| {
            stream.wire.writable(watch).map(|()| 0).map_err(Failure::Writing)
        });
    }

    fn after_file_events(&mut self) {
        let shared = self.shared.clone();
        shared.sleeper.bell.woke();
        self.take_orders(&shared);
        let (rules, mut spare) = (self.rules.clone(), std::mem::take(&mut self.spare));
        for _ in 0..self.queue.len().min(STREAMS_PER_TURN) {
            let Some(slot) = self.queue.pop_front() else { break };
            self.with_stream(slot, |stream, watch, reports| {
                stream.is_queued = false;
                let written = if stream.may_write() { stream.write(watch, reports)? } else { 0 };
                if let Some(permit) = stream.permit.filter(|_| stream.may_read()) {
                    let authenticated = permit.is_authenticated || rules.is_open.load(Relaxed);
                    let limits = Limits { max_bulk: rules.max_bulk.load(Relaxed), authenticated };
                    let reserve = stream.reserve(authenticated, &shared.exemptions);
                    stream.read(permit, limits, &mut spare, reports)?;
                    reports
                        .exemptions
                        .extend(reserve.and_then(|it| it.settle(stream, &shared.exemptions)));
                }
                Ok(written)
            });
            if self.reports.requests.len() >= BATCH_BYTES {
                break;
            }
        }
        self.spare = spare;
        self.report(&shared);
    }
}
