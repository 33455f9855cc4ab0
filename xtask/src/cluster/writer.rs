//! A client of a cluster that increments counters, and checks each reply against what it was told before.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use resp::Frame;

use super::router::{Answer, Router};
use crate::connection::command;
use crate::wait::{joined, wait_for};

const COUNTERS: usize = 4000;

#[derive(Default)]
struct Shared {
    /// While this is set, a write counts as kept only once a replica has confirmed it.
    expects_crash: AtomicBool,
    must_stop: AtomicBool,
    written: AtomicUsize,
}

/// The client's thread.
pub struct Writer {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<Result<()>>>,
}

impl Writer {
    /// It takes a `rest` after each write.
    pub fn start(mut router: Router, rest: Duration) -> Self {
        let shared = Arc::new(Shared::default());
        let theirs = shared.clone();
        Self { shared, thread: Some(thread::spawn(move || write(&mut router, &theirs, rest))) }
    }

    pub fn expect_crash(&self, expects_crash: bool) -> Result<()> {
        self.shared.expects_crash.store(expects_crash, SeqCst);
        self.await_writes(2)
    }

    /// Waits until every counter has been written again, and so checked.
    pub fn check(&mut self) -> Result<()> {
        self.await_writes(COUNTERS + 1)?;
        self.ensure_content()
    }

    /// Fails if it has found fault with a reply since the last check.
    pub fn ensure_content(&mut self) -> Result<()> {
        match self.thread.take_if(|thread| thread.is_finished()) {
            Some(thread) => joined("the writer", thread.join()),
            None => Ok(()),
        }
    }

    /// Stops it, and returns the number of its writes.
    pub fn finish(mut self) -> Result<usize> {
        self.shared.must_stop.store(true, SeqCst);
        self.thread.take().map_or(Ok(()), |thread| joined("the writer", thread.join()))?;
        Ok(self.written())
    }

    pub fn written(&self) -> usize {
        self.shared.written.load(SeqCst)
    }

    fn await_writes(&self, count: usize) -> Result<()> {
        let (goal, thread) = (self.written() + count, self.thread.as_ref());
        wait_for("writes", || {
            Ok(self.written() >= goal || thread.is_none_or(JoinHandle::is_finished))
        })
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.shared.must_stop.store(true, SeqCst);
    }
}

/// The bounds of a counter's value. They differ after a write whose fate is not known.
#[derive(Clone, Copy, Default)]
struct Counter {
    least: i64,
    most: i64,
}

fn write(router: &mut Router, shared: &Shared, rest: Duration) -> Result<()> {
    let mut counters = vec![Counter::default(); COUNTERS];
    for number in (0..COUNTERS).cycle() {
        let is_careful = shared.expects_crash.load(SeqCst);
        let mut request = vec![command(&format!("INCR counter:{number}"))];
        request.extend(is_careful.then(|| command("WAIT 1 5")));
        let Some(answers) = router.ask(&[&request], &shared.must_stop)? else { break };
        let Answer { replies, unanswered } = &answers[0];
        let value = match &replies[0] {
            &Frame::Integer(value) => value,
            Frame::Error(text) => bail!("INCR failed: {}", text.escape_ascii()),
            other => bail!("INCR gave {other:?}"),
        };
        let counter = &mut counters[number];
        let (least, most) = (counter.least, counter.most + unanswered);
        ensure!(
            (least..=most).contains(&(value - 1)),
            "counter:{number} was {}, not {least} to {most}",
            value - 1
        );
        counter.most = value;
        if !is_careful || replies[1] == Frame::Integer(1) {
            counter.least = value;
        }
        shared.written.fetch_add(1, SeqCst);
        thread::sleep(rest);
    }
    Ok(())
}
