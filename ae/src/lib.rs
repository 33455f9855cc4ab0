//! A small single-threaded event loop: file events, time events, and a hook before each sleep.
//!
//! The program owns the [`EventLoop`] and implements [`Handler`]; [`turn`] borrows the program,
//! not the loop. A handler can therefore change its events at any point, and can even call
//! [`turn`] again, to stay responsive in the middle of long work.
//!
//! ```
//! use std::time::{Duration, Instant};
//!
//! struct Countdown { event_loop: ae::EventLoop<()>, start: Instant, left: u32 }
//!
//! impl ae::Handler for Countdown {
//!     type Timer = ();
//!     fn event_loop(&mut self) -> &mut ae::EventLoop<()> { &mut self.event_loop }
//!     fn now(&mut self) -> Duration { self.start.elapsed() }
//!     fn timer(&mut self, _: ()) -> ae::Next {
//!         self.left -= 1;
//!         ae::Next::After(Duration::from_millis(1))
//!     }
//! }
//!
//! let mut program = Countdown { event_loop: ae::EventLoop::new()?, start: Instant::now(), left: 3 };
//! program.event_loop.schedule(Duration::ZERO, ());
//! while program.left > 0 {
//!     ae::turn(&mut program, ae::Sleep::UntilEvent)?;
//! }
//! # std::io::Result::Ok(())
//! ```

mod timers;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use mio::{Events, Interest, Poll, Registry, Token, Waker};

pub use timers::TimerId;
use timers::Timers;

/// The most file events that one turn takes. The rest wait for the next.
const EVENTS_PER_TURN: usize = 1024;
const WAKER: Token = Token(usize::MAX);

/// The interest for a socket whose reader takes a short read for the end of the input.
#[cfg(target_os = "linux")]
pub const STREAM_INPUT: Interest = Interest::READABLE.add(Interest::PRIORITY);
/// The interest for a socket whose reader takes a short read for the end of the input.
#[cfg(not(target_os = "linux"))]
pub const STREAM_INPUT: Interest = Interest::READABLE;

/// Whether a turn may wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sleep {
    /// Until a file is ready, a time event is due, or the loop is woken.
    UntilEvent,
    /// Not at all: there is work to do.
    Never,
}

/// What becomes of a time event that has fired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// It is over.
    Done,
    /// It fires again, this long after its handler returned.
    After(Duration),
}

/// Why a file is readable. Events are edge-triggered: each is reported once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    /// Data has arrived. A short read has taken all of it, unless [`Handler::urgent`] follows.
    Data,
    /// The peer is gone. Data may come first, so read until the end of the file or an error.
    HungUp,
}

/// A program that runs on the loop. [`turn`] calls the hooks in the order of their declaration.
pub trait Handler {
    /// What tells the program's time events apart.
    type Timer: Copy;

    /// The program's loop.
    fn event_loop(&mut self) -> &mut EventLoop<Self::Timer>;

    /// Reads a monotonic clock, with any origin. Time events are scheduled on it.
    fn now(&mut self) -> Duration;

    /// Runs before each wait, and may forbid it.
    fn before_sleep(&mut self) -> Sleep {
        Sleep::UntilEvent
    }

    /// A file can be read.
    fn readable(&mut self, _token: Token, _input: Input) {}

    /// A socket holds an urgent byte. A read stops short at that byte, so only `WouldBlock` shows
    /// that the socket is drained. This follows [`Self::readable`], for a socket that is registered
    /// with [`STREAM_INPUT`].
    fn urgent(&mut self, _token: Token) {}

    /// A file can be written. For a file that is both, this follows [`Self::readable`].
    fn writable(&mut self, _token: Token) {}

    /// Every file event of this turn has been reported; there may have been none.
    fn after_file_events(&mut self) {}

    /// A time event is due.
    fn timer(&mut self, _timer: Self::Timer) -> Next {
        Next::Done
    }
}

/// The files being watched and the time events to come.
pub struct EventLoop<T> {
    poll: Poll,
    /// Absent while a turn reports from it.
    events: Option<Events>,
    timers: Timers<T>,
    waker: Arc<Waker>,
}

impl<T: Copy> EventLoop<T> {
    /// A loop with no events.
    pub fn new() -> io::Result<Self> {
        let poll = Poll::new()?;
        let waker = Arc::new(Waker::new(poll.registry(), WAKER)?);
        Ok(Self { poll, events: None, timers: Timers::default(), waker })
    }

    /// Where files are registered, under any token but the largest.
    pub fn files(&self) -> &Registry {
        self.poll.registry()
    }

    /// A handle with which another thread ends the current wait.
    pub fn waker(&self) -> Arc<Waker> {
        self.waker.clone()
    }

    /// Adds a time event, due `at` that reading of [`Handler::now`].
    pub fn schedule(&mut self, at: Duration, timer: T) -> TimerId {
        self.timers.add(at, timer)
    }

    /// Removes a time event, even from within its own handler.
    pub fn cancel(&mut self, id: TimerId) {
        self.timers.remove(id);
    }
}

/// Runs one turn: waits if allowed, then reports the file events and the due time events.
pub fn turn<H: Handler>(handler: &mut H, sleep: Sleep) -> io::Result<()> {
    let timeout = match (handler.before_sleep(), sleep) {
        (Sleep::UntilEvent, Sleep::UntilEvent) => {
            handler.event_loop().timers.nearest().map(|at| at.saturating_sub(handler.now()))
        }
        _ => Some(Duration::ZERO),
    };
    report_file_events(handler, timeout)?;
    handler.after_file_events();
    report_time_events(handler);
    Ok(())
}

fn report_file_events<H: Handler>(handler: &mut H, timeout: Option<Duration>) -> io::Result<()> {
    let event_loop = handler.event_loop();
    let mut events =
        event_loop.events.take().unwrap_or_else(|| Events::with_capacity(EVENTS_PER_TURN));
    match event_loop.poll.poll(&mut events, timeout) {
        Err(error) if error.kind() == io::ErrorKind::Interrupted => events.clear(),
        result => result?,
    }
    for event in events.iter().filter(|event| event.token() != WAKER) {
        if event.is_read_closed() || event.is_error() {
            handler.readable(event.token(), Input::HungUp);
        } else if event.is_readable() {
            handler.readable(event.token(), Input::Data);
        }
        if event.is_priority() {
            handler.urgent(event.token());
        }
        if event.is_writable() || event.is_write_closed() {
            handler.writable(event.token());
        }
    }
    handler.event_loop().events = Some(events);
    Ok(())
}

fn report_time_events<H: Handler>(handler: &mut H) {
    let now = handler.now();
    // The list is fixed first, so an event that schedules itself cannot hold up the turn.
    for id in handler.event_loop().timers.due(now) {
        let Some(timer) = handler.event_loop().timers.start(id, now) else { continue };
        match handler.timer(timer) {
            Next::Done => handler.event_loop().timers.remove(id),
            Next::After(delay) => {
                let at = handler.now().saturating_add(delay);
                handler.event_loop().timers.repeat(id, at);
            }
        }
    }
}
