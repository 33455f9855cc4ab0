//! A client's connection, as the command thread sees it.

use resp::{InputUsage, RequestBuffer};

use super::socket::{Kind, Socket};
use super::threads::{Held, Lease};
use super::wire::Wire;

/// Who reads and writes a socket.
pub enum Carrier {
    /// The command thread itself.
    Own(Wire),
    Thread(Lease),
}

pub struct Connection {
    pub carrier: Carrier,
    /// The query buffer. A client holds one only while it has input that has not been run. If an
    /// I/O thread carries the connection, this has whole requests, and the thread has the rest.
    pub input: Option<Box<RequestBuffer>>,
    /// The query buffer's usage when it was last taken out to run its requests.
    running_input: InputUsage,
    pub bytes_read: u64,
    /// Including those [in flight](Self::in_flight).
    pub bytes_sent: u64,
    pub peer_address: String,
    pub local_address: String,
    pub descriptor: i32,
    pub kind: Kind,
    /// Whether the peer is on this machine.
    pub is_local: bool,
}

impl Connection {
    pub fn new(socket: Socket) -> Self {
        let (peer_address, local_address) = socket.addresses();
        Self {
            input: None,
            running_input: InputUsage::default(),
            bytes_read: 0,
            bytes_sent: 0,
            peer_address,
            local_address,
            descriptor: socket.descriptor(),
            kind: socket.kind(),
            is_local: socket.is_local(),
            carrier: Carrier::Own(Wire::new(socket)),
        }
    }

    /// The peer's address without its port or brackets.
    pub fn peer_host(&self) -> Option<&str> {
        self.peer_address.rsplit_once(':').map(|(host, _)| host.trim_matches(['[', ']']))
    }

    /// The socket, unless an I/O thread has it.
    #[inline]
    pub fn wire(&mut self) -> Option<&mut Wire> {
        if let Carrier::Own(wire) = &mut self.carrier { Some(wire) } else { None }
    }

    #[inline]
    pub fn lease(&self) -> Option<&Lease> {
        if let Carrier::Thread(lease) = &self.carrier { Some(lease) } else { None }
    }

    #[inline]
    pub fn lease_mut(&mut self) -> Option<&mut Lease> {
        if let Carrier::Thread(lease) = &mut self.carrier { Some(lease) } else { None }
    }

    #[inline]
    pub fn take_input(&mut self) -> Option<Box<RequestBuffer>> {
        self.input.take().inspect(|input| self.running_input = input.rough_usage())
    }

    fn held(&self) -> Held {
        self.lease().map(Lease::held).unwrap_or_default()
    }

    /// The bytes received that have not been run.
    #[inline]
    pub fn input_len(&self) -> usize {
        self.input.as_ref().map_or(0, |input| input.len()) + self.held().len
    }

    /// How its query buffers are used. One that `is_running` has left the connection.
    pub fn input_usage(&self, is_running: bool) -> InputUsage {
        let own = match &self.input {
            Some(input) => input.usage(),
            None if is_running => self.running_input,
            None => InputUsage::default(),
        };
        let InputUsage { words, waiting, free } = self.held().usage;
        InputUsage {
            words: own.words + words,
            waiting: own.waiting + waiting,
            free: own.free + free,
        }
    }

    pub fn input_memory(&self) -> usize {
        self.input.as_ref().map_or(0, |input| input.memory()) + self.held().memory
    }

    /// The declared length of a bulk string that is still arriving, or 0.
    pub fn awaited(&self) -> usize {
        self.input.as_ref().map_or(0, |input| input.awaited()) + self.held().awaited
    }

    /// The approximate memory of its socket in this process.
    pub fn socket_memory(&self) -> usize {
        match &self.carrier {
            Carrier::Own(wire) => wire.socket.memory(),
            Carrier::Thread(lease) => lease.held().socket_memory + Lease::THREADS_MEMORY,
        }
    }

    /// Whether the peer has yet to complete the TLS handshake.
    pub fn is_handshaking(&self) -> bool {
        match &self.carrier {
            Carrier::Own(wire) => wire.socket.is_handshaking(),
            Carrier::Thread(lease) => lease.held().is_handshaking,
        }
    }

    /// Whether more output must wait until the earlier has gone.
    pub fn awaits_room(&self) -> bool {
        match &self.carrier {
            Carrier::Own(wire) => wire.awaits_room(),
            Carrier::Thread(lease) => lease.awaits_drain(),
        }
    }

    /// The bytes that an I/O thread has been given and has not written.
    pub fn in_flight(&self) -> usize {
        self.lease().map_or(0, Lease::in_flight)
    }
}
