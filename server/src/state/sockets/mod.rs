//! The clients' sockets: accepting connections, reading requests and sending replies.
//!
//! File events only queue a client. The work follows for all of them together, so that their cache
//! misses overlap and their writes to the data set share one write to the AOF.

mod accept;
mod input;
mod login;
mod output;
mod threads;

use std::collections::VecDeque;
use std::io;

use ae::Input;
use mio::Registry;

use super::observe::stats::Stats;
use super::prefetch::Prefetcher;
use crate::acl::Acl;
use crate::client::{ClientKey, Clients, Role};
use crate::config::Config;
use crate::net::bus::Bus;
use crate::net::threads::Threads;
use crate::net::{Carrier, Connection, Listeners, SPARE_BUFFERS, SocketKind, SpareBuffers, Tls};
use crate::spec::CommandTable;
use crate::support::clock::Clock;
use crate::support::log::{self, Level, Throttle};

/// The most clients in a batch.
pub const BATCH_CLIENTS: usize = SPARE_BUFFERS;

#[derive(Default)]
pub struct Network {
    pub listeners: Listeners,
    pub tls: Tls,
    pub bus: Bus,
    /// The clients whose requests are parsed and waiting. A long command may run a nested turn,
    /// which then serves those behind it.
    pub batch: VecDeque<ClientKey>,
    pub prefetcher: Prefetcher,
    pub spare_buffers: SpareBuffers,
    pub threads: Threads,
    /// Whether accepting has failed, so that connections may be pending with no further event.
    is_stalled: bool,
    tls_warning: Throttle,
    http_warning: Throttle,
    bus_warning: Throttle,
}

impl Network {
    pub fn new(config: &Config) -> Result<Self, String> {
        Ok(Self { tls: Tls::load(config)?, ..Self::default() })
    }

    /// Anyone can reach the bus, so this is logged at a bounded rate.
    #[cold]
    pub fn warn_of_bus(&mut self, now: std::time::Duration, cause: std::fmt::Arguments<'_>) {
        let level = self.bus_warning.level(now);
        log::write(level, format_args!("Closing a link of the cluster bus after {cause}"));
    }
}

/// All that the work on sockets may touch: no key, and no command's handler.
pub struct Sockets<'a> {
    pub network: &'a mut Network,
    pub clients: &'a mut Clients,
    pub stats: &'a mut Stats,
    pub clock: &'a mut Clock,
    pub files: &'a Registry,
    pub config: &'a Config,
    pub acl: &'a mut Acl,
    pub commands: &'a CommandTable,
}

impl Sockets<'_> {
    /// The file event of a client that has input.
    #[inline]
    pub fn readable(&mut self, client: ClientKey, input: Input) {
        if input == Input::HungUp {
            self.hung_up(client);
        }
        if let Some(wire) = self.clients[client].connection.as_mut().and_then(Connection::wire) {
            wire.readable(input);
            self.clients.want_read(client);
        }
    }

    /// A blocked client whose peer has gone is closed before any command of this turn runs, or it
    /// might pop an element and lose it. An I/O thread's word of that may come too late.
    fn hung_up(&mut self, client: ClientKey) {
        if self.clients[client].is_blocked() && self.clients[client].role == Role::Ordinary {
            self.clients.close(client);
        }
    }

    /// The file event of a socket that holds an urgent byte. It follows [`Self::readable`].
    #[cold]
    pub fn urgent(&mut self, client: ClientKey) {
        if let Some(wire) = self.clients[client].connection.as_mut().and_then(Connection::wire) {
            wire.urgent();
        }
    }

    /// Closes a client, and its socket now, however long the running request takes.
    pub fn close_now(&mut self, client: ClientKey) {
        self.clients.close_now(client);
        if let Some(lease) = self.clients[client].connection.as_ref().and_then(Connection::lease) {
            self.network.threads.close_now(lease);
        }
    }

    /// Frees a client that has been closed, and that every subsystem has forgotten.
    pub fn free(&mut self, client: ClientKey) {
        let was_unauthenticated = self.clients[client].was_unauthenticated();
        match self.clients[client].connection.as_mut().map(|it| &mut it.carrier) {
            Some(Carrier::Own(wire)) => {
                wire.socket.send_close_notify();
                wire.deregister(self.files);
                if self.network.threads.have_run() {
                    wire.socket.shut_down();
                }
            }
            Some(Carrier::Thread(lease)) => {
                if was_unauthenticated {
                    self.network.threads.exempt_until_released(lease);
                }
                self.network.threads.release(lease);
            }
            None => {}
        }
        self.clients.remove(client);
    }

    /// Closes a client whose socket has failed. A disconnect is routine. A TLS failure is logged as
    /// a warning, at most once a minute for unauthenticated clients.
    #[cold]
    fn close_for_error(&mut self, client: ClientKey, action: &str, error: &io::Error) {
        let connection = self.clients[client].connection.as_ref();
        let is_tls = connection.is_some_and(|it| it.kind == SocketKind::Tls);
        let level = match error.raw_os_error().is_none() && is_tls {
            false => Level::Verbose,
            true if self.clients[client].is_unauthenticated(self.acl) => {
                self.network.tls_warning.level(self.clock.now())
            }
            true => Level::Warning,
        };
        let line = self.clients[client].brief();
        log::write(level, format_args!("{action}: {error} ({line})"));
        self.clients.close(client);
    }

    /// Closes a client that speaks HTTP: a web page can make a browser send commands as a request's
    /// body.
    #[cold]
    pub fn close_for_http(&mut self, client: ClientKey) {
        let level = self.network.http_warning.level(self.clock.now());
        let line = self.clients[client].brief();
        log::write(
            level,
            format_args!(
                "Possible SECURITY ATTACK detected: a client has sent POST or Host:, as a web page \
             would that tries to run commands here. It is closed: {line}"
            ),
        );
        self.clients.close(client);
    }
}
