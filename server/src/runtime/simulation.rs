//! A whole server for tests: on a clock that the test moves, turning only when asked, with
//! socket pairs for connections.

use std::error::Error;
use std::ffi::OsString;
use std::io;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use ae::{Handler, Sleep};
use db::UnixMillis;

use crate::effects::Reader;
use crate::server::Server;
use crate::support::clock::Clock;
use crate::{config, net, persistence};

/// A server under a test's control.
pub struct Simulation(Server);

impl Simulation {
    /// Starts a server with these command-line `arguments`, at a Unix time in milliseconds.
    /// `seed` decides its random choices and the layout of the tables that this thread creates.
    pub fn start(arguments: &[OsString], now: i64, seed: u64) -> Result<Self, Box<dyn Error>> {
        object::table::seed_this_thread(seed);
        let mut server =
            super::new_server(config::load(arguments)?, Clock::manual(UnixMillis(now)), seed)?;
        server.effects.set_reader(Reader::Recording, true);
        persistence::loading::at_start(&mut server)?;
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

    /// What an append-only file or a replica would have received since the last call.
    pub fn take_effects(&mut self) -> Vec<u8> {
        self.0.effects.take_recording()
    }
}
