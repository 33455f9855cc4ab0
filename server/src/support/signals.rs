//! The signals that ask for a shutdown.
//!
//! A thread waits for them, so that a second SIGINT ends the process whatever the loop is doing.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

#[derive(Clone, Copy)]
pub enum Signal {
    Interrupt,
    Terminate,
}

/// The state that the signal thread and the event loop share.
#[derive(Default)]
pub struct Signals {
    /// The number of the last signal that the loop has yet to handle, or 0.
    waiting: AtomicI32,
    /// Whether a signal has asked for a shutdown that has neither failed nor been called off.
    asked: AtomicBool,
    /// Whether the loop is writing its last files. A second SIGINT then makes it stop and delete
    /// them.
    finishing: AtomicBool,
    insisted: AtomicBool,
}

impl Signals {
    /// Makes SIGTERM and SIGINT ask for a shutdown, and SIGHUP harmless. A file that reaches
    /// its size limit is to fail like one on a full disk.
    pub fn catch(self: Arc<Self>) -> io::Result<()> {
        let mut caught = signal_hook::iterator::Signals::new([SIGTERM, SIGINT])?;
        let listen = move || caught.forever().for_each(|number| self.receive(number));
        std::thread::Builder::new().name("signals".into()).spawn(listen)?;
        signal_hook::flag::register(SIGXFSZ, Arc::default())?;
        signal_hook::flag::register(SIGHUP, Arc::default()).map(drop)
    }

    fn receive(&self, number: i32) {
        if !self.asked.swap(true, SeqCst) || number != SIGINT {
            self.waiting.store(number, SeqCst);
            let name = if number == SIGINT { "SIGINT" } else { "SIGTERM" };
            log!(Warning, "Received {name} scheduling shutdown...");
        } else if !self.finishing.load(SeqCst) || self.insisted.swap(true, SeqCst) {
            log!(Warning, "You insist... exiting now.");
            signal_hook::low_level::exit(1);
        }
    }

    pub fn is_waiting(&self) -> bool {
        self.waiting.load(SeqCst) != 0
    }

    /// Takes the pending signal.
    pub fn take(&self) -> Option<Signal> {
        match self.waiting.swap(0, SeqCst) {
            SIGINT => Some(Signal::Interrupt),
            SIGTERM => Some(Signal::Terminate),
            _ => None,
        }
    }

    pub fn begin_finishing(&self) {
        self.finishing.store(true, SeqCst);
    }

    #[inline]
    pub fn has_insisted(&self) -> bool {
        self.insisted.load(SeqCst)
    }

    /// Called when a shutdown is cancelled: the next SIGINT counts as the first again.
    pub fn reset(&self) {
        for flag in [&self.asked, &self.finishing, &self.insisted] {
            flag.store(false, SeqCst);
        }
    }
}
