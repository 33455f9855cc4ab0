//! One *turn*: an iteration of the event loop, and the order of its steps. `state::nesting` says
//! which steps a nested turn leaves out.

use std::time::Duration;

use ae::{EventLoop, Input, Next, Sleep};
use mio::Token;

use super::{cron, serve};
use crate::admin::{self, shutdown};
use crate::dispatch::{self, evict};
use crate::machine::cluster::TICK;
use crate::machine::shutdown::Event;
use crate::net::Watched;
use crate::net::metrics::Admission;
use crate::persistence::{aof, background};
use crate::server::Server;
use crate::state::Timer;
use crate::state::eviction::MemoryState;
use crate::state::nesting::Work;
use crate::state::pause::Purpose;
use crate::{bus, cluster, replication};

/// How long the retry of a blocked client is put off while writes are paused.
const RETRY_DELAY: Duration = Duration::from_millis(50);

impl ae::Handler for Server {
    type Timer = Timer;

    fn event_loop(&mut self) -> &mut EventLoop<Timer> {
        &mut self.event_loop
    }

    fn now(&mut self) -> Duration {
        self.clock.read()
    }

    fn before_sleep(&mut self) -> Sleep {
        self.flush_waits.release_finished(&mut self.clients, &self.lazy_free);
        let mut is_evicting =
            self.eviction.state == MemoryState::Evicting && Work::Evict.runs(self.nested);
        if is_evicting {
            self.freeze_time();
            is_evicting = evict::perform_evictions(self) == MemoryState::Evicting;
        }
        // Time events may have left replies, too.
        flush_output(self);
        for client in self.clients.take_closed() {
            admin::forget_client(self, client);
            self.sockets().free(client);
        }
        self.network.threads.send_orders();
        let is_saving = background::end_turn(self);
        self.lazy_free.free_garbage_of(&mut self.keyspace);
        self.stats.event_loop.end_turn(self.clock.tick(), self.stats.commands);
        let has_work = is_evicting
            || is_saving
            || self.clients.has_work()
            || (self.cluster.is_some() && cluster::has_work(self))
            || self.replication.has_work(self.clock.now(), &self.clients)
            || (self.network.threads.any() && !self.network.threads.may_sleep());
        if has_work { Sleep::Never } else { Sleep::UntilEvent }
    }

    fn readable(&mut self, token: Token, input: Input) {
        match Watched::of(token) {
            Watched::Client(slot) => {
                if let Some(client) = self.clients.in_slot(slot) {
                    self.sockets().readable(client, input);
                }
            }
            Watched::Listener(index) => _ = self.sockets().accept_some(index),
            Watched::Metrics(number) => serve_metrics(self, number),
            Watched::Bus(link) => self.network.bus.note_ready(link),
            Watched::BusListener => self.network.bus.note_arrival(),
            Watched::Link => {}
        }
    }

    fn urgent(&mut self, token: Token) {
        if let Watched::Client(slot) = Watched::of(token)
            && let Some(client) = self.clients.in_slot(slot)
        {
            self.sockets().urgent(client);
        }
    }

    fn writable(&mut self, token: Token) {
        match Watched::of(token) {
            Watched::Client(slot) => {
                if let Some(client) = self.clients.in_slot(slot) {
                    self.sockets().writable(client);
                }
            }
            Watched::Metrics(number) => serve_metrics(self, number),
            Watched::Bus(link) => self.network.bus.note_ready(link),
            Watched::Listener(_) | Watched::Link | Watched::BusListener => {}
        }
    }

    fn after_file_events(&mut self) {
        self.clock.synchronize();
        self.stats.event_loop.begin_turn(self.clock.nanos(), self.stats.commands);
        if self.cluster.is_some() {
            bus::serve(self);
            cluster::settle(self);
        }
        serve::requests(self);
        replication::advance(self);
        if Work::AwaitReplicas.runs(self.nested) {
            self.shutdown.handle(
                self.clock.now(),
                Event::Turn { replicas: self.replication.primary.replicas() },
            );
            shutdown::drive(self);
        }
        flush_output(self);
    }

    fn timer(&mut self, timer: Timer) -> Next {
        match timer {
            Timer::Cron => return Next::After(cron::tick(self)),
            Timer::Cluster => {
                bus::tick(self);
                cluster::settle(self);
                return Next::After(TICK);
            }
            Timer::Timeout(client) => _ = dispatch::unblock(self, client, None),
            Timer::Retry(client) => {
                if !dispatch::retry_on_time(self, client) {
                    return Next::After(RETRY_DELAY);
                }
            }
            Timer::PauseEnd => self.end_pause(Purpose::Client),
        }
        Next::Done
    }
}

/// Sends the replies, but only after the writes that they acknowledge are in the AOF.
#[inline]
fn flush_output(server: &mut Server) {
    server.tracking.broadcast(&mut server.clients);
    aof::drain(server);
    aof::drive(server);
    replication::prepare_output(server);
    server.sockets().send_replies();
    if server.cluster.is_some() {
        bus::flush(server);
    }
}

#[cold]
fn serve_metrics(server: &mut Server, number: usize) {
    let admission = Admission {
        files: server.event_loop.files(),
        now: server.clock.read(),
        is_protected: server.acl.is_protected(&server.config),
    };
    if let Some(mut scrape) = server.metrics.ready(number, admission) {
        let outcome = scrape.advance(|| admin::metrics::page(server));
        server.metrics.put_back(number, scrape, outcome, server.event_loop.files());
    }
}
