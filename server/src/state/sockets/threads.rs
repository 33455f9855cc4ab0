//! The clients that I/O threads carry: which those are, and acting on the threads' reports.
//!
//! Replicas, the primary and clients of the debugger stay with the command thread, which needs their
//! sockets at hand.

use super::Sockets;
use super::input::READING;
use super::output::WRITING;
use crate::client::{Client, ClientKey, Phase, Role};
use crate::net::threads::{Failure, Intake, Permit, Report, Returned, Ticket};
use crate::net::{Carrier, Connection};

fn may_be_lent(client: &Client) -> bool {
    client.role == Role::Ordinary && client.debugging.is_none()
}

/// Lending and taking back.
impl Sockets<'_> {
    /// Applies `io-threads`. Each connection moves once it has no requests waiting.
    pub fn start_threads(&mut self, waker: std::sync::Arc<mio::Waker>) -> std::io::Result<()> {
        self.clients.keys().into_iter().for_each(|client| self.clients.want_read(client));
        self.share_parser_rules();
        self.network.threads.start(self.config.threads.io_threads - 1, waker)
    }

    /// Gives the threads `proto-max-bulk-len`, and tells them whether clients must authenticate.
    #[inline]
    pub(super) fn share_parser_rules(&self) {
        self.network.threads.set_rules(self.config.network.proto_max_bulk_len, self.acl.is_open());
    }

    /// Gives an I/O thread a client whose socket no event loop has yet.
    pub(super) fn lend_new(&mut self, client: ClientKey) {
        if let Some(connection) = &mut self.clients[client].connection {
            self.network.threads.lend(client.slot(), connection, None);
        }
        self.read_on_a_thread(client);
    }

    /// [`Self::read_on`] while there are I/O threads. Returns whether one has the client.
    #[inline]
    pub(super) fn read_on_a_thread(&mut self, client: ClientKey) -> bool {
        let is_charged = self.is_charged(client);
        let state = &mut self.clients[client];
        let (may_be_lent, is_ready) = (may_be_lent(state), state.is_ready());
        let Some(connection) = &mut state.connection else { return false };
        let (threads, has_input) = (&mut self.network.threads, connection.input.is_some());
        if may_be_lent && !has_input && connection.wire().is_some_and(|it| !it.awaits_room()) {
            threads.lend(client.slot(), connection, Some(self.files));
        }
        let Some(lease) = connection.lease_mut() else { return false };
        let permit = |intake| Permit { intake, is_authenticated: state.authenticated, is_charged };
        match (has_input, is_ready) {
            // It is queued to run those requests.
            (true, true) => {}
            (true, false) => threads.permit(lease, permit(Intake::Keep)),
            (false, _) if !may_be_lent || threads.is_retired(lease) => threads.ask_back(lease),
            (false, _) => threads.permit(lease, permit(Intake::Parse)),
        }
        true
    }

    /// Makes the command thread carry a connection that has come back.
    #[cold]
    fn take_back(&mut self, client: ClientKey, Returned { wire, input, mut unsent }: Returned) {
        let state = &mut self.clients[client];
        let Some(connection) = &mut state.connection else { return };
        if state.role == Role::Replica && self.config.replication.delay_packets {
            wire.socket.allow_delay();
        }
        if let Carrier::Thread(lease) =
            std::mem::replace(&mut connection.carrier, Carrier::Own(wire))
        {
            self.network.threads.release(&lease);
        }
        connection.input = input;
        connection.bytes_sent -= unsent.len() as u64;
        if !unsent.is_empty() {
            let blocks = [unsent.take_blocks(usize::MAX), state.reply.take_blocks(usize::MAX)];
            blocks.into_iter().flatten().for_each(|block| state.reply.share(block));
        }
        self.watch(client);
        self.clients.want_write(client);
    }

    /// Adds the threads' writes to the statistics.
    pub fn count_threads_writes(&mut self) {
        let traffic = self.network.threads.take_writes();
        self.stats.writes += traffic.writes;
        self.stats.threaded.writes += traffic.writes;
        self.stats.output_bytes += traffic.bytes_written;
    }
}

/// Reports.
impl Sockets<'_> {
    /// Takes what the threads have sent by now, for [`Self::next_arrival`].
    pub fn collect_reports(&mut self) {
        for ticket in self.network.threads.collect() {
            self.holder_of(ticket).into_iter().for_each(|client| self.hung_up(client));
        }
    }

    /// Acts on reports up to the next that may give a client something to run, and returns that
    /// client.
    #[inline]
    pub fn next_arrival(&mut self) -> Option<ClientKey> {
        loop {
            let (ticket, report) = self.network.threads.next_report()?;
            match (self.holder_of(ticket), report) {
                (Some(client), Report::Read { bytes, requests }) => {
                    self.deliver(client, bytes, requests);
                    return Some(client);
                }
                (None, Report::Read { requests, .. }) => {
                    self.network.threads.take_requests(requests, None);
                }
                (Some(client), Report::Returned(returned)) => {
                    self.take_back(client, *returned);
                    return Some(client);
                }
                (None, Report::Returned(returned)) => returned.wire.socket.shut_down(),
                (Some(client), report) => self.hear(client, report),
                (None, _) => {}
            }
        }
    }

    /// The client that a ticket is for, unless that has been closed.
    #[inline]
    fn holder_of(&self, ticket: Ticket) -> Option<ClientKey> {
        self.clients.in_slot(ticket.slot as usize).filter(|&client| {
            let state = &self.clients[client];
            let lease = state.connection.as_ref().and_then(Connection::lease);
            state.phase() != Phase::Closed && lease.is_some_and(|lease| lease.is_for(ticket))
        })
    }

    #[inline]
    fn deliver(&mut self, client: ClientKey, bytes: u32, requests: u32) {
        let is_charged = self.is_charged(client);
        let Some(Connection { carrier: Carrier::Thread(lease), input, .. }) =
            &mut self.clients[client].connection
        else {
            return;
        };
        lease.note_read();
        if requests > 0 {
            let input = input.get_or_insert_with(|| self.network.spare_buffers.lend(is_charged));
            self.network.threads.take_requests(requests, Some(input));
        }
        if bytes > 0 {
            self.network.threads.count_read(lease);
            self.stats.threaded.reads += 1;
            self.count_input(client, bytes as usize);
        }
        self.clients.count_unauthenticated(client, self.acl);
    }

    #[cold]
    fn hear(&mut self, client: ClientKey, report: Report) {
        let state = &mut self.clients[client];
        let Some(Connection { carrier: Carrier::Thread(lease), input, .. }) = &mut state.connection
        else {
            return;
        };
        match report {
            Report::Buffer(buffer) => *input = Some(buffer),
            Report::Held(held) => lease.note_held(held),
            Report::Certificate(certificate) => {
                self.authenticate_by_certificate(client, &certificate)
            }
            Report::Drained => {
                lease.note_drained();
                state.last_active = self.clock.now();
                self.clients.check_unauthenticated(client, self.acl);
                self.clients.enforce_limits(client);
                self.write_on(client);
            }
            Report::EndOfInput => {
                // Its socket may well have room for the replies that are still on their way.
                let is_owed = !state.is_blocked() && state.output_len() > 0;
                self.log_end_of_input(client);
                if is_owed {
                    self.clients.close_after_reply(client)
                } else {
                    self.clients.close(client)
                }
            }
            Report::Failed(failure) => match *failure {
                Failure::Reading(error) => self.close_for_error(client, READING, &error),
                Failure::Writing(error) => self.close_for_error(client, WRITING, &error),
            },
            Report::Read { .. } | Report::Returned(_) => unreachable!("these are arrivals"),
        }
    }
}
