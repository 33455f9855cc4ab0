//! The clients of the soak. Each keeps to the lines of its kind, in the notation of [`draw`].

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

use crate::connection::{Command, command};
use crate::wait::joined;
use crate::workload::draw;

/// No deadline that passes during the soak is further off than this.
pub const LONGEST_BRIEF_TTL: Duration = Duration::from_secs(2);

/// A client's way to the servers.
pub trait Link: Send {
    /// The rest between two pipelines, which lets the replicas keep up on any machine.
    const REST: Duration;

    /// Closes its connections. The next ones begin with `greeting`.
    fn reconnect(&mut self, greeting: Vec<Command>);

    /// Has `commands` run, unless the soak `is_over` first. An error reply is a failure.
    fn exchange(&mut self, commands: &[Command], is_over: &AtomicBool) -> Result<()>;
}

pub struct Kind {
    /// The first commands on each connection.
    pub greeting: &'static [&'static str],
    pub lines: &'static [&'static str],
    pub lines_per_pipeline: usize,
    pub pipelines_per_connection: usize,
}

/// A client that keeps its connections.
pub const fn steady(lines_per_pipeline: usize, lines: &'static [&'static str]) -> Kind {
    Kind { greeting: &[], lines, lines_per_pipeline, pipelines_per_connection: usize::MAX }
}

impl Kind {
    /// Works until `is_over`, and returns the number of commands.
    fn run<L: Link>(&self, link: &mut L, seed: u64, is_over: &AtomicBool) -> Result<usize> {
        let (mut rng, mut count) = (Rng::with_seed(seed), 0);
        while !is_over.load(Relaxed) {
            link.reconnect(self.greeting.iter().map(|line| command(line)).collect());
            for _ in (0..self.pipelines_per_connection).take_while(|_| !is_over.load(Relaxed)) {
                let lines = (0..self.lines_per_pipeline).flat_map(|_| draw(self.lines, &mut rng));
                let commands = Vec::from_iter(lines);
                link.exchange(&commands, is_over)?;
                count += commands.len();
                thread::sleep(L::REST);
            }
        }
        link.reconnect(Vec::new());
        Ok(count)
    }
}

/// Has a client of each kind work while `watch` runs, which should end once its flag says that one
/// has failed. Returns the clients' links, and what `watch` has found.
pub fn under_load<L: Link, T>(
    kinds: &[Kind],
    link: impl Fn() -> L,
    seed: u64,
    watch: impl FnOnce(&AtomicBool) -> Result<T>,
) -> Result<(Vec<L>, T)> {
    let mut links = Vec::from_iter(kinds.iter().map(|_| link()));
    let is_over = &AtomicBool::new(false);
    let (commands, found) = thread::scope(|scope| {
        let clients = kinds.iter().zip(&mut links).zip(seed..).map(|((kind, link), seed)| {
            scope.spawn(move || {
                kind.run(link, seed, is_over).inspect_err(|_| is_over.store(true, Relaxed))
            })
        });
        let clients = Vec::from_iter(clients);
        let found = watch(is_over);
        is_over.store(true, Relaxed);
        let counts = clients.into_iter().map(|client| joined("a client", client.join()));
        anyhow::Ok((counts.sum::<Result<usize>>()?, found?))
    })?;
    println!("\n{commands} commands.");
    Ok((links, found))
}
