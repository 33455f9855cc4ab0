//! A node of a cluster without a server, a disk or a network, for fuzzing. Whatever its file and its
//! packets say, it connects to nothing.

use std::error::Error;
use std::time::Duration;

use fastrand::Rng;

use crate::config::{self, Config};
use crate::machine::cluster::names::{Host, Transport};
use crate::machine::cluster::packet::Packet;
use crate::machine::cluster::view::View;
use crate::machine::cluster::{Action, Cluster, Context, Event, LinkId};
use crate::support::log::{self, Level};
use crate::support::text_file;

/// A node that hears only what it is given.
pub struct LoneNode {
    machine: Cluster,
    config: Config,
    now: Duration,
    /// The links that it has dialled or accepted and not closed.
    links: Vec<LinkId>,
}

fn context(config: &Config, now: Duration) -> Context<'_> {
    let unix = Duration::from_secs(1_800_000_000) + now;
    Context { now, unix, config, offset: 0, upstream: None, has_data: true, is_idle: true }
}

impl LoneNode {
    /// The node that this `nodes.conf` describes.
    pub fn start(file: &[u8]) -> Result<Self, Box<dyn Error>> {
        log::set_level(Level::Nothing);
        let (config, now, mut rng) = (config::load(&[])?, Duration::ZERO, Rng::with_seed(1));
        let view = View::from_file(&text_file::lines(file)?, Transport::Plain, now, &mut rng)?;
        let view = view.unwrap_or_else(|| View::fresh(&mut rng));
        let machine = Cluster::new(view, &context(&config, now), 1);
        let mut node = Self { machine, config, now, links: Vec::new() };
        node.wait(Duration::ZERO);
        Ok(node)
    }

    /// Gives it a packet on its `link`th link, or on a new one if it has fewer.
    pub fn receive(&mut self, link: usize, bytes: &[u8]) -> Result<(), Box<dyn Error>> {
        let packet = Packet::parse(bytes, Transport::Plain)?;
        if link >= self.links.len() {
            let host = Host::parse(b"127.0.0.1").unwrap_or_default();
            self.links.push(self.machine.accept(self.now, host, host));
        }
        self.handle(Event::Packet(self.links[link.min(self.links.len() - 1)], &packet));
        Ok(())
    }

    /// Moves the clock, and ticks once.
    pub fn wait(&mut self, time: Duration) {
        self.now += time;
        self.handle(Event::Tick);
    }

    /// What it would write to `nodes.conf`.
    pub fn file(&self) -> String {
        self.machine.view().to_file(&context(&self.config, self.now))
    }

    fn handle(&mut self, event: Event<'_>) {
        let context = context(&self.config, self.now);
        self.machine.handle(&context, event);
        while let Some(action) = self.machine.poll() {
            match action {
                Action::Save => self.machine.handle(&context, Event::Saved(Ok(()))),
                Action::Dial(link, _) => {
                    self.links.push(link);
                    self.machine.handle(&context, Event::Connected(link));
                }
                Action::Close(link) => self.links.retain(|&open| open != link),
                Action::Send(_, bytes) => {
                    Packet::parse(&bytes, Transport::Plain).expect("its own packets are valid");
                }
            }
        }
    }
}
