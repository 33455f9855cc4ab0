//! What the command thread has the I/O threads do. Nothing happens before [`Threads::send_orders`].

use std::sync::Arc;

use mio::Registry;
use resp::Reply;

use super::exempt::Exempt;
use super::lease::{SMALL_OUTPUT, Whereabouts};
use super::messages::{Adoption, BATCH_BYTES, Order, Written};
use super::{Handle, Held, Lease, Permit, Threads, Ticket};
use crate::net::{Carrier, Connection};

/// The most output that is handed over at a time. The rest stays with the client, whose limits
/// stop a reply even while it is being made.
const WINDOW: usize = 1 << 20;

/// How output reaches its thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Handover {
    /// Little is copied, and much changes hands.
    Cheapest,
    /// As [`Exempt`] output, if it all fits into the window.
    Exempt,
}

impl Threads {
    pub fn send_orders(&mut self) {
        self.handles.iter_mut().flatten().for_each(Handle::send_orders);
    }

    #[inline]
    fn order(&mut self, lease: &Lease, order: Order) {
        self.handle(lease).orders.list.push((lease.ticket.slot, order));
    }

    /// Gives a connection to the thread that has the fewest. Its query buffer must be empty, and its
    /// socket in `files` unless it is new.
    pub fn lend(&mut self, slot: u32, connection: &mut Connection, files: Option<&Registry>) {
        let takers = self.handles.iter().enumerate().filter_map(|(index, handle)| {
            handle.as_ref().and_then(|it| Some((it.connections, it.number?, index)))
        });
        let (Some((_, number, worker)), Some(wire)) = (takers.min(), connection.wire()) else {
            return;
        };
        files.into_iter().for_each(|files| wire.deregister(files));
        self.last_serial = self.last_serial.wrapping_add(1);
        let (ticket, written) =
            (Ticket { slot, serial: self.last_serial }, Arc::<Written>::default());
        let mut lease = Lease::new(worker, number, ticket, written.clone());
        lease.note_held(Box::new(Held::of(wire, None)));
        let handle = self.handle(&lease);
        handle.connections += 1;
        if let Carrier::Own(wire) =
            std::mem::replace(&mut connection.carrier, Carrier::Thread(lease))
        {
            let adoption = Box::new(Adoption { wire, ticket, written });
            handle.orders.list.push((slot, Order::Adopt(adoption)));
        }
    }

    /// Whether the connection's thread is to end.
    #[inline]
    pub fn is_retired(&mut self, lease: &Lease) -> bool {
        self.handle(lease).number.is_none()
    }

    /// Lets the thread read. If it has a permit for something else, that is recalled: ask again after
    /// the [`super::Report::Read`].
    #[inline]
    pub fn permit(&mut self, lease: &mut Lease, permit: Permit) {
        match lease.permit {
            Whereabouts::Here => {
                lease.permit = Whereabouts::Given(permit.intake);
                self.order(lease, Order::Read(permit));
            }
            Whereabouts::Given(intake) if intake != permit.intake => self.recall(lease),
            Whereabouts::Given(_) | Whereabouts::Recalled | Whereabouts::Returning => {}
        }
    }

    /// Asks for the connection back. If the thread has the permit, that comes first, as above.
    pub fn ask_back(&mut self, lease: &mut Lease) {
        match lease.permit {
            Whereabouts::Here => {
                lease.permit = Whereabouts::Returning;
                self.order(lease, Order::Return);
            }
            Whereabouts::Given(_) => self.recall(lease),
            Whereabouts::Recalled | Whereabouts::Returning => {}
        }
    }

    fn recall(&mut self, lease: &mut Lease) {
        lease.permit = Whereabouts::Recalled;
        self.order(lease, Order::Recall);
    }

    /// Hands over as much of `reply` as the thread may have now, and returns how many bytes that is.
    /// A [`super::Report::Drained`] follows if that was much, or if it is the client's `last` output.
    #[inline]
    pub fn send(
        &mut self,
        lease: &mut Lease,
        reply: &mut Reply,
        handover: Handover,
        is_last: bool,
    ) -> usize {
        if lease.awaits_drain || lease.permit == Whereabouts::Returning {
            return 0;
        }
        let (slot, length) = (lease.ticket.slot, reply.len().min(WINDOW));
        lease.awaits_drain = is_last || lease.exceeds_small(length);
        lease.handed += length as u64;
        let exempt = (handover == Handover::Exempt && (1..=WINDOW).contains(&reply.len()))
            .then(|| Box::new(Exempt::of(reply, &self.exemptions)));
        let handle = self.handle(lease);
        let orders = &mut *handle.orders;
        if let Some(output) = exempt {
            orders.list.push((slot, Order::SendExempt(output)));
        } else if length > SMALL_OUTPUT {
            orders.list.push((slot, Order::SendBlocks(reply.take_blocks(length).into())));
        } else if length > 0 {
            reply.drain_into(&mut orders.replies);
            orders.list.push((slot, Order::Send(length as u32)));
        }
        if lease.awaits_drain {
            orders.list.push((slot, Order::ReportDrain));
        }
        if orders.replies.len() >= BATCH_BYTES {
            handle.send_orders();
        }
        length
    }

    /// Has the thread shrink a query buffer of more than `kept` bytes that is mostly unused, or any
    /// for 0, and report its exact usage.
    pub fn trim(&mut self, lease: &Lease, kept: u32) {
        if lease.held().memory > 0 {
            self.order(lease, Order::Trim(kept));
        }
    }

    /// Closes the socket without waiting for the end of the turn. [`Self::release`] must follow.
    pub fn close_now(&mut self, lease: &Lease) {
        self.order(lease, Order::Close);
        self.handle(lease).send_orders();
    }

    /// Exempts what the thread holds for a connection until it has obeyed [`Self::release`], which
    /// must follow.
    pub fn exempt_until_released(&mut self, lease: &Lease) {
        let exemption = self.exemptions.exempt(lease.held().footprint() + Lease::THREADS_MEMORY);
        self.handle(lease).orders.exemptions.push(exemption);
    }

    /// Ends a lease, and closes the socket unless it has been returned.
    pub fn release(&mut self, lease: &Lease) {
        self.order(lease, Order::Close);
        self.handle(lease).connections -= 1;
    }
}
