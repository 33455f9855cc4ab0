//! A client's socket, with the state of its two directions.

use resp::{InputUsage, RequestBuffer};

use super::socket::Socket;

/// What may still be unread in a socket. epoll is edge-triggered, so no second event reports it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unread {
    Nothing,
    /// Data. A short read means that it is drained.
    Data,
    /// There is an urgent byte or the end of the stream, so reads go on until one would block.
    UntilBlocked,
}

/// A client's socket and the state of its two directions.
pub struct Connection {
    pub socket: Socket,
    pub peer_address: String,
    pub local_address: String,
    /// The query buffer. A client holds one only while it has input that has not been run.
    pub input: Option<Box<RequestBuffer>>,
    /// The query buffer's usage when it was last taken out to run its requests.
    pub running_input: InputUsage,
    /// What the socket may hold that has not been read.
    pub unread: Unread,
    /// Whether the last write was short, so that the next must wait for the socket to be writable.
    pub awaits_room: bool,
    pub bytes_read: u64,
    pub bytes_written: u64,
}

impl Connection {
    #[inline]
    pub fn take_input(&mut self) -> Option<Box<RequestBuffer>> {
        self.input.take().inspect(|input| self.running_input = input.rough_usage())
    }

    pub fn new(socket: Socket) -> Self {
        let (peer_address, local_address) = socket.addresses();
        Self {
            socket,
            peer_address,
            local_address,
            input: None,
            running_input: InputUsage::default(),
            unread: Unread::Nothing,
            awaits_room: false,
            bytes_read: 0,
            bytes_written: 0,
        }
    }
}
