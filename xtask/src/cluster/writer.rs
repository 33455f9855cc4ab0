//! A client of a cluster that increments counters, and checks each reply against what it was told before.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use resp::Frame;

use crate::connection::{Connection, command};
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
    /// It turns to each of `seeds` in turn when a node is out of reach.
    pub fn start(seeds: Vec<SocketAddr>) -> Self {
        let shared = Arc::new(Shared::default());
        let mut client = Client { shared: shared.clone(), seeds, connections: HashMap::new() };
        Self { shared, thread: Some(thread::spawn(move || client.run())) }
    }

    pub fn expect_crash(&self, expects_crash: bool) -> Result<()> {
        self.shared.expects_crash.store(expects_crash, SeqCst);
        self.await_writes(2)
    }

    /// Waits until every counter has been written again, and so checked.
    pub fn check(&mut self) -> Result<()> {
        self.await_writes(COUNTERS + 1)?;
        match self.thread.take_if(|thread| thread.is_finished()) {
            Some(thread) => joined("the writer", thread.join()),
            None => Ok(()),
        }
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

struct Counter {
    node: SocketAddr,
    /// Its value is within these. They differ after a write whose fate is not known.
    least: i64,
    most: i64,
}

struct Client {
    shared: Arc<Shared>,
    seeds: Vec<SocketAddr>,
    connections: HashMap<SocketAddr, Connection>,
}

impl Client {
    fn run(&mut self) -> Result<()> {
        let counter = |_| Counter { node: self.seeds[0], least: 0, most: 0 };
        let mut counters = Vec::from_iter((0..COUNTERS).map(counter));
        for number in (0..COUNTERS).cycle() {
            let mut asked = None;
            while !self.try_write(number, &mut counters[number], &mut asked)? {
                if self.shared.must_stop.load(SeqCst) {
                    return Ok(());
                }
            }
            self.shared.written.fetch_add(1, SeqCst);
        }
        Ok(())
    }

    /// Returns whether the write was acknowledged. `asked` holds the node of an `ASK` until the next try.
    fn try_write(
        &mut self,
        number: usize,
        counter: &mut Counter,
        asked: &mut Option<SocketAddr>,
    ) -> Result<bool> {
        let is_careful = self.shared.expects_crash.load(SeqCst);
        let first = if asked.is_some() { "ASKING" } else { "PING" };
        let mut requests = vec![command(first), command(&format!("INCR counter:{number}"))];
        requests.extend(is_careful.then(|| command("WAIT 1 5")));
        let node = asked.take().unwrap_or(counter.node);
        let connection = self.connections.remove(&node).map_or_else(|| Connection::open(node), Ok);
        let Ok(mut connection) = connection else { return Ok(self.turn_elsewhere(counter)) };
        let Ok(replies) = connection.pipeline(&requests) else {
            counter.most += 1;
            return Ok(self.turn_elsewhere(counter));
        };
        self.connections.insert(node, connection);
        match &replies[1] {
            &Frame::Integer(value) => {
                let Counter { least, most, .. } = *counter;
                ensure!(
                    (least..=most).contains(&(value - 1)),
                    "counter:{number} was {}, not {least} to {most}",
                    value - 1
                );
                counter.most = value;
                if !is_careful || replies[2] == Frame::Integer(1) {
                    counter.least = value;
                }
                return Ok(true);
            }
            Frame::Error(text) => match Vec::from_iter(str::from_utf8(text)?.split(' '))[..] {
                ["MOVED", _, node] => counter.node = node.parse()?,
                ["ASK", _, node] => *asked = Some(node.parse()?),
                ["CLUSTERDOWN" | "LOADING", ..] => _ = self.turn_elsewhere(counter),
                _ => bail!("INCR failed: {}", text.escape_ascii()),
            },
            other => bail!("INCR gave {other:?}"),
        }
        Ok(false)
    }

    fn turn_elsewhere(&mut self, counter: &mut Counter) -> bool {
        thread::sleep(Duration::from_millis(5));
        self.seeds.rotate_left(1);
        counter.node = self.seeds[0];
        false
    }
}
