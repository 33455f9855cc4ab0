//! One connection on an I/O thread: reading and parsing with a permit, and writing what comes.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use resp::{Limits, Reply, RequestBuffer};

use super::exempt::{Exemption, Exemptions};
use super::messages::{
    Adoption, BATCH_BYTES, Failure, Held, Intake, Permit, Report, Reports, Returned, Ticket,
    Written,
};
use crate::net::{KEPT_WHILE_BUSY, REQUESTS_PER_TURN, Received, SpareBuffers, Watch, Wire};

/// The exact usage of a longer input takes too long to work out after each read.
const MAX_EXACT_USAGE: usize = 64 * 1024;

/// The most that one read adds to a connection's memory, unless it doubles that.
const READ_GROWTH: usize = 128 * 1024;

/// Covers what a read may allocate for an unauthenticated client.
pub struct Reserve {
    footprint: usize,
    _exemption: Exemption,
}

impl Reserve {
    /// After the read: exchanges it for an exemption of what has been added.
    pub fn settle(self, stream: &Stream, exemptions: &Exemptions) -> Option<Exemption> {
        let growth = stream.held.footprint().saturating_sub(self.footprint);
        (growth > 0).then(|| exemptions.exempt(growth))
    }
}

pub struct Stream {
    pub wire: Wire,
    pub ticket: Ticket,
    pub permit: Option<Permit>,
    /// Whether `input` may have whole requests.
    has_leftovers: bool,
    pub reports_drain: bool,
    /// Whether it is in the thread's queue of those with work.
    pub is_queued: bool,
    /// The query buffer, while it has input that has not been delivered.
    input: Option<Box<RequestBuffer>>,
    /// What the socket has not taken.
    pub unsent: Reply,
    written: Arc<Written>,
    /// What the command thread believes that it holds.
    held: Held,
}

impl Stream {
    pub fn new(Adoption { wire, ticket, written }: Adoption) -> Self {
        Self {
            held: Held::of(&wire, None),
            wire,
            ticket,
            permit: None,
            has_leftovers: false,
            reports_drain: false,
            is_queued: false,
            input: None,
            unsent: Reply::default(),
            written,
        }
    }

    pub fn into_returned(self) -> Returned {
        Returned { wire: self.wire, input: self.input, unsent: self.unsent }
    }

    #[inline]
    pub fn give(&mut self, permit: Permit) {
        self.permit = Some(permit);
        self.has_leftovers = permit.intake == Intake::Parse && self.input.is_some();
    }

    /// Whether [`Self::read`] may find something.
    #[inline]
    pub fn may_read(&self) -> bool {
        self.permit.is_some() && (self.wire.has_unread() || self.has_leftovers)
    }

    /// Whether [`Self::write`] has something to do.
    #[inline]
    pub fn may_write(&self) -> bool {
        !self.wire.awaits_room() && (self.has_unsent() || self.reports_drain)
    }

    #[inline]
    fn has_unsent(&self) -> bool {
        !self.unsent.is_empty() || self.wire.socket.has_unsent()
    }
}

/// Reading.
impl Stream {
    /// Before a read: none if the client has authenticated and ended its handshake.
    #[inline]
    pub fn reserve(&self, is_authenticated: bool, exemptions: &Exemptions) -> Option<Reserve> {
        (!is_authenticated || self.held.is_handshaking).then(|| {
            let footprint = self.held.footprint();
            Reserve { footprint, _exemption: exemptions.exempt(footprint.max(READ_GROWTH)) }
        })
    }

    /// Reads at most once, and gives back the permit if there is anything to tell.
    #[inline]
    pub fn read(
        &mut self,
        permit: Permit,
        limits: Limits,
        spare: &mut SpareBuffers,
        reports: &mut Reports,
    ) -> Result<(), Failure> {
        let mut input = self.input.take().unwrap_or_else(|| spare.lend(permit.is_charged));
        let parse = |input: &mut RequestBuffer| match (permit.intake, limits.authenticated) {
            (Intake::Keep, _) => 0,
            (Intake::Parse, true) => input.parse(limits, REQUESTS_PER_TURN),
            (Intake::Parse, false) => input.parse(limits, 1),
        };
        // Requests left over come first. Not reading applies back pressure.
        let mut requests =
            if std::mem::take(&mut self.has_leftovers) { parse(&mut input) } else { 0 };
        let (mut bytes, mut has_news) = (0, false);
        if requests == 0 && input.error().is_none() && self.wire.has_unread() {
            match self.wire.receive(&mut input).map_err(Failure::Reading)? {
                Received::Bytes(count) => bytes = count,
                // The client may have been unblocked meanwhile, and must then get all its input.
                Received::End if permit.intake == Intake::Keep => {
                    reports.hung_up.push(self.ticket);
                    has_news = true;
                }
                Received::End => {
                    self.permit = None;
                    reports.list.push_back((self.ticket, Report::EndOfInput));
                    return Ok(());
                }
            }
            if self.held.is_handshaking && !self.wire.socket.is_handshaking() {
                // The certificate may authenticate the client, and so lift the limits.
                let certificate = self.wire.socket.peer_certificate().map(Box::new);
                reports.list.extend(certificate.map(|it| (self.ticket, Report::Certificate(it))));
            } else {
                requests = parse(&mut input);
            }
        }
        has_news |= bytes > 0 || requests > 0;
        let is_faulty = permit.intake == Intake::Parse && input.error().is_some();
        if is_faulty || input.parsed_len() > BATCH_BYTES.max(input.len() / 2) {
            let rest =
                if is_faulty { Box::default() } else { Box::new(input.split_off_unparsed()) };
            reports
                .list
                .push_back((self.ticket, Report::Buffer(std::mem::replace(&mut input, rest))));
            (requests, has_news) = (0, true);
        }
        input.move_requests(requests, &mut reports.requests);
        if input.is_empty() {
            spare.take_back(input, !limits.authenticated);
        } else {
            input.trim(KEPT_WHILE_BUSY);
            self.input = Some(input);
        }
        if self.report_held(Held::of(&self.wire, self.input.as_deref()), reports) || has_news {
            self.permit = None;
            let bytes = bytes.try_into().expect("a read brings less than 2 GB");
            reports
                .list
                .push_back((self.ticket, Report::Read { bytes, requests: requests as u32 }));
        }
        Ok(())
    }

    /// See [`super::messages::Order::Trim`].
    pub fn trim(&mut self, kept: usize, reports: &mut Reports) {
        let Some(input) = &mut self.input else { return };
        if kept == 0 {
            input.shrink()
        } else {
            input.trim(kept)
        }
        let held = Held { usage: input.usage(), ..Held::of(&self.wire, Some(input)) };
        self.report_held(held, reports);
    }

    /// Returns whether it has changed.
    #[inline]
    fn report_held(&mut self, held: Held, reports: &mut Reports) -> bool {
        let has_changed = held != self.held;
        if has_changed {
            self.held = held;
            reports.list.push_back((self.ticket, Report::Held(Box::new(held))));
        }
        has_changed
    }
}

/// Writing. Each method returns how many bytes the socket has taken.
impl Stream {
    /// Writes `bytes` from where they are, unless others are waiting, and keeps what is left.
    #[inline]
    pub fn send(&mut self, bytes: &[u8], watch: Watch<'_>) -> Result<usize, Failure> {
        let taken = match self.unsent.is_empty() {
            true => self.wire.send_bytes(bytes, watch).map_err(Failure::Writing)?,
            false => 0,
        };
        if taken < bytes.len() {
            self.unsent.raw(&bytes[taken..]);
        }
        Ok(self.count_written(taken))
    }

    /// Writes once from what has been kept.
    pub fn write(&mut self, watch: Watch<'_>, reports: &mut Reports) -> Result<usize, Failure> {
        let taken = self.wire.send(&mut self.unsent, watch).map_err(Failure::Writing)?;
        if !self.has_unsent() {
            self.unsent.shrink();
            if std::mem::take(&mut self.reports_drain) {
                reports.list.push_back((self.ticket, Report::Drained));
                self.report_held(
                    Held { socket_memory: self.wire.socket.memory(), ..self.held },
                    reports,
                );
            }
        }
        Ok(self.count_written(taken))
    }

    #[inline]
    fn count_written(&self, bytes: usize) -> usize {
        // Only this thread writes it.
        self.written.0.store(self.written.0.load(Relaxed) + bytes as u64, Relaxed);
        bytes
    }
}

impl Held {
    #[inline]
    pub(super) fn of(wire: &Wire, input: Option<&RequestBuffer>) -> Self {
        let socket = &wire.socket;
        let (socket_memory, is_handshaking) = (socket.memory(), socket.is_handshaking());
        let Some(input) = input else {
            return Self { socket_memory, is_handshaking, ..Self::default() };
        };
        Self {
            len: input.len(),
            usage: if input.len() <= MAX_EXACT_USAGE { input.usage() } else { input.rough_usage() },
            memory: input.memory(),
            awaited: input.awaited(),
            socket_memory,
            is_handshaking,
        }
    }
}
