//! I/O threads: they read and write the clients' sockets, do TLS and parse, so that the command
//! thread only runs commands.
//!
//! ```text
//! command thread                                   I/O thread
//!   Threads, and a Lease for each connection         Worker, and a Stream for each connection
//!   ── Orders:  a permit to read, replies ───────────────▶
//!   ◀─ Reports: parsed requests, and the permit back ─────
//! ```
//!
//! Each side fills a batch during its turn, sends it at the end, and wakes the other only if that
//! sleeps. Small requests and replies are copied into the batch, so that the other side reads them in
//! one run of memory. Big ones change hands.

mod doorbell;
mod exempt;
mod lane;
mod lease;
mod messages;
mod orders;
mod stream;
mod worker;

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use ae::EventLoop;
use mio::Waker;
use resp::RequestBuffer;

use self::exempt::Exemptions;
use self::lane::{Lane, Sleeper};
pub use self::lease::Lease;
use self::messages::{BATCH_BYTES, Orders, Reports};
pub use self::messages::{Failure, Held, Intake, Permit, Report, Returned, Ticket};
pub use self::orders::Handover;
use self::worker::{Rules, Shared, Worker};
use crate::support::affinity::{self, Pool};

/// The reads and writes that have moved bytes.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub reads: u64,
    pub writes: u64,
    pub bytes_written: u64,
}

/// The command thread's end of one I/O thread.
struct Handle {
    shared: Arc<Shared>,
    thread: JoinHandle<()>,
    /// The batch that is being filled.
    orders: Box<Orders>,
    /// From 1. A thread of an earlier `io-threads` has none: it gives back its connections and ends.
    number: Option<u16>,
    connections: usize,
    traffic: Traffic,
}

impl Handle {
    fn send_orders(&mut self) {
        if !self.orders.list.is_empty() || self.orders.is_last {
            self.shared.orders.send(&mut self.orders);
        }
    }

    /// Ends the thread, once it has obeyed what it has been told.
    fn stop(mut self) {
        self.orders.is_last = true;
        self.send_orders();
        // In a release build, a panic on it has ended the process.
        let _ = self.thread.join();
    }
}

/// All the I/O threads. With `io-threads 1` there are none.
#[derive(Default)]
pub struct Threads {
    handles: Vec<Option<Handle>>,
    /// How many of them have a number.
    count: usize,
    /// The command thread, once there have been others.
    sleeper: Option<Arc<Sleeper>>,
    rules: Arc<Rules>,
    /// The batches that have come and are not used up, each with its sender.
    inbox: VecDeque<(usize, Box<Reports>)>,
    last_serial: u32,
    exemptions: Exemptions,
}

/// Starting and stopping.
impl Threads {
    /// How many take connections.
    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    /// Whether any runs.
    #[inline]
    pub fn any(&self) -> bool {
        !self.handles.is_empty()
    }

    /// Whether any has ever run. A child that was forked meanwhile has copies of its sockets.
    pub fn have_run(&self) -> bool {
        self.sleeper.is_some()
    }

    /// Replaces the threads with `count` new ones, and retires the old. If one cannot be started, all
    /// are retired. `waker` ends the command thread's wait.
    pub fn start(&mut self, count: usize, waker: Arc<Waker>) -> io::Result<()> {
        self.retire();
        if count == 0 {
            return Ok(());
        }
        let sleeper = self.sleeper.get_or_insert_with(|| Sleeper::new(waker)).clone();
        for number in 1..=count {
            let handle = self.spawn(number as u16, &sleeper).inspect_err(|_| self.retire())?;
            match self.handles.iter_mut().find(|place| place.is_none()) {
                Some(place) => *place = Some(handle),
                None => self.handles.push(Some(handle)),
            }
        }
        self.count = count;
        Ok(())
    }

    fn spawn(&self, number: u16, command_thread: &Arc<Sleeper>) -> io::Result<Handle> {
        let event_loop = EventLoop::new()?;
        let sleeper = Sleeper::new(event_loop.waker());
        let shared = Arc::new(Shared {
            orders: Lane::to(sleeper.clone()),
            reports: Lane::to(command_thread.clone()),
            sleeper,
            exemptions: self.exemptions.clone(),
            writes: 0.into(),
            bytes_written: 0.into(),
        });
        let (theirs, rules) = (shared.clone(), self.rules.clone());
        let (has_started, start) = mpsc::channel::<()>();
        let thread = std::thread::Builder::new().name(format!("io_thd_{number}")).spawn(|| {
            let _member = affinity::join(Pool::Server);
            drop(has_started);
            Worker::run(event_loop, theirs, rules);
        })?;
        // A starting thread takes address space, which a script may by then have been told is spare.
        let _ = start.recv();
        let (orders, traffic) = Default::default();
        Ok(Handle { shared, thread, orders, number: Some(number), connections: 0, traffic })
    }

    fn retire(&mut self) {
        self.handles.iter_mut().flatten().for_each(|handle| handle.number = None);
        self.count = 0;
    }

    /// Ends the retired threads that have no connections left. Take their traffic first.
    pub fn reap(&mut self) {
        for place in &mut self.handles {
            let is_done = |it: &mut Handle| it.number.is_none() && it.connections == 0;
            place.take_if(is_done).into_iter().for_each(Handle::stop);
        }
        while self.handles.pop_if(|place| place.is_none()).is_some() {}
    }

    /// Ends all, once they have tried to write what they have been given.
    pub fn stop(&mut self) {
        self.handles.drain(..).flatten().for_each(Handle::stop);
        self.count = 0;
    }

    /// Tells the threads how to parse from now on.
    #[inline]
    pub fn set_rules(&self, max_bulk: usize, is_open: bool) {
        let Rules { max_bulk: bulk, is_open: open } = &*self.rules;
        // Writing the same again would take the cache line from every thread.
        if (bulk.load(Relaxed), open.load(Relaxed)) != (max_bulk, is_open) {
            bulk.store(max_bulk, Relaxed);
            open.store(is_open, Relaxed);
        }
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Hearing from them.
impl Threads {
    /// Whether the command thread may wait. If so, the next batch wakes it.
    pub fn may_sleep(&self) -> bool {
        let has_work = || self.handles.iter().flatten().any(|it| !it.shared.reports.is_empty());
        self.inbox.is_empty() && self.sleeper.as_ref().is_none_or(|it| it.bell.may_sleep(has_work))
    }

    /// Takes the batches that have come, and returns the connections whose peers have gone.
    pub fn collect(&mut self) -> Vec<Ticket> {
        self.sleeper.iter().for_each(|sleeper| sleeper.bell.woke());
        let mut hung_up = Vec::new();
        for (index, handle) in self.handles.iter().enumerate() {
            for mut batch in handle.iter().flat_map(|handle| handle.shared.reports.arrivals()) {
                hung_up.append(&mut batch.hung_up);
                self.inbox.push_back((index, batch));
            }
        }
        hung_up
    }

    /// The next report that has been collected. After a [`Report::Read`], call
    /// [`Self::take_requests`].
    #[inline]
    pub fn next_report(&mut self) -> Option<(Ticket, Report)> {
        loop {
            if let report @ Some(_) = self.inbox.front_mut()?.1.list.pop_front() {
                return report;
            }
            let (sender, mut batch) = self.inbox.pop_front()?;
            if let Some(Some(handle)) = self.handles.get(sender) {
                batch.exemptions.clear();
                batch.requests.trim(4 * BATCH_BYTES);
                handle.shared.reports.recycle(batch);
            }
        }
    }

    /// Moves the requests of the last report into `input`, or drops them.
    #[inline]
    pub fn take_requests(&mut self, count: u32, input: Option<&mut RequestBuffer>) {
        let (_, batch) = self.inbox.front_mut().expect("a batch stays until the next report");
        match input {
            Some(input) => batch.requests.move_requests(count as usize, input),
            None => batch.requests.skip_requests(count as usize),
        }
    }
}

/// Statistics.
impl Threads {
    #[inline]
    pub fn count_read(&mut self, lease: &Lease) {
        self.handle(lease).traffic.reads += 1;
    }

    /// The writes since the last call.
    pub fn take_writes(&mut self) -> Traffic {
        let mut total = Traffic::default();
        for Handle { shared, traffic, .. } in self.handles.iter_mut().flatten() {
            let writes = shared.writes.swap(0, Relaxed);
            traffic.writes += writes;
            total.writes += writes;
            total.bytes_written += shared.bytes_written.swap(0, Relaxed);
        }
        total
    }

    /// The number, the connections and the traffic of each thread that takes connections, in order.
    pub fn figures(&self) -> impl Iterator<Item = (u16, usize, Traffic)> {
        self.handles
            .iter()
            .flatten()
            .filter_map(|it| Some((it.number?, it.connections, it.traffic)))
    }

    /// See [`exempt`].
    #[inline]
    pub fn exempt_memory(&self) -> usize {
        self.exemptions.total()
    }

    pub fn reset_stats(&mut self) {
        self.take_writes();
        self.handles.iter_mut().flatten().for_each(|handle| handle.traffic = Traffic::default());
    }

    #[inline]
    fn handle(&mut self, lease: &Lease) -> &mut Handle {
        self.handles[lease.worker].as_mut().expect("a thread outlives its connections")
    }
}
