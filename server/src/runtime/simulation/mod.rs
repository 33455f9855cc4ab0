//! A whole server for tests: on a clock that the test moves, turning only when asked, with
//! socket pairs for connections.

mod node;

use std::error::Error;
use std::ffi::OsString;
use std::io;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use ::persistence::aof::Annotations;
use ::persistence::snapshot::{self, Feed, Form, Outlet};
use ae::{Handler, Sleep};
use db::snapshot::Scope;
use db::{UnixMillis, Walk};
use object::defrag::{Mover, Tally};

use crate::effects::Reader;
use crate::persistence::plan::Plan;
use crate::server::Server;
use crate::support::clock::Clock;
use crate::{config, net, persistence};
#[doc(hidden)]
pub use node::LoneNode;

/// A server under a test's control.
pub struct Simulation(Server);

/// A snapshot of a [`Simulation`] that goes on only when the test says so. Dropping it without
/// [`Simulation::cancel_snapshot`] leaves the keyspace preserving keys until the next one.
#[non_exhaustive]
pub struct Snapshot(Feed, Outlet);

impl Simulation {
    /// Starts a server with these command-line `arguments`, at a Unix time in milliseconds.
    /// `seed` decides its random choices and the layout of the tables that this thread creates.
    pub fn start(arguments: &[OsString], now: i64, seed: u64) -> Result<Self, Box<dyn Error>> {
        object::table::seed_this_thread(seed);
        let mut config = config::load(arguments)?;
        // Else the pages of the whole test process would decide when tables are laid out anew.
        config.defrag.is_enabled = false;
        let mut server = super::new_server(config, Clock::manual(UnixMillis(now)), seed)?;
        server.effects.set_reader(Reader::Recording, true);
        crate::cluster::start(&mut server)?;
        persistence::loading::at_start(&mut server)?;
        crate::cluster::account_for_keys(&mut server);
        Ok(Self(server))
    }

    /// The client's end of a new connection. It does not block.
    pub fn connect(&mut self) -> io::Result<UnixStream> {
        let (near, far) = mio::net::UnixStream::pair()?;
        self.0.sockets().admit(net::Socket::Unix(far));
        Ok(near.into())
    }

    /// Turns the loop until the server has done all that it can without more input or time.
    pub fn settle(&mut self) -> io::Result<()> {
        loop {
            ae::turn(&mut self.0, Sleep::Never)?;
            if self.0.before_sleep() == Sleep::UntilEvent && self.0.flush_waits.is_empty() {
                return Ok(());
            }
        }
    }

    /// Moves the clock.
    pub fn advance(&mut self, by: Duration) {
        self.0.clock.advance(by);
    }

    /// Goes on with `walk` for about `effort` blocks, and moves each. Returns how many have moved.
    /// A walk that is over starts again.
    pub fn defragment(&mut self, walk: &mut Walk, effort: usize) -> u64 {
        let mut tally = Tally::default();
        if self.0.keyspace.defragment(walk, &mut Mover::new(effort, &mut tally, &mut |_| true)) {
            *walk = Walk::default();
        }
        tally.hits
    }

    /// What an append-only file or a replica would have received since the last call.
    pub fn take_effects(&mut self) -> Vec<u8> {
        self.0.effects.take_recording()
    }
}

/// Snapshots. The server must not start one of its own meanwhile.
impl Simulation {
    /// Begins a snapshot as a rewrite of the AOF would, in the form of `aof-use-rdb-preamble`.
    pub fn begin_snapshot(&mut self) -> Snapshot {
        let mut plan = Plan::new(&self.0);
        plan.options.drop_due = None;
        if !self.0.config.append_only.snapshot_base {
            plan.form = Form::Commands(Annotations { checksum: true, timestamp: None });
        }
        let (feed, outlet) = snapshot::begin(&mut self.0.keyspace, plan.form, &plan.options, || ());
        Snapshot(feed, outlet)
    }

    /// Reads about `effort` keys or elements. Returns whether any may be left.
    pub fn step_snapshot(&mut self, snapshot: &mut Snapshot, effort: usize) -> io::Result<bool> {
        snapshot.0.step(&mut self.0.keyspace, Scope::All, effort).map_err(io::Error::other)?;
        Ok(!snapshot.0.has_read_all())
    }

    /// Reads the rest, and returns the file.
    pub fn finish_snapshot(&mut self, mut snapshot: Snapshot) -> io::Result<Vec<u8>> {
        while self.step_snapshot(&mut snapshot, usize::MAX)? {}
        let (mut file, directory) = (Vec::new(), self.0.persistence.directory.clone());
        let Snapshot(_feed, outlet) = snapshot;
        outlet.write_to(&mut file, Some(directory))?;
        Ok(file)
    }

    /// Ends it at once.
    pub fn cancel_snapshot(&mut self, _: Snapshot) {
        self.0.keyspace.cancel_snapshot();
    }
}
