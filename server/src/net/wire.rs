//! A client's socket with the state of its two directions, for whichever thread reads and writes it.

use std::io::{self, ErrorKind, Write};

use ae::Input;
use mio::{Interest, Registry, Token};
use resp::{Reply, RequestBuffer};

use super::socket::Socket;

/// What may still be unread in a socket. epoll is edge-triggered, so no second event reports it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Unread {
    Nothing,
    /// Data. A short read means that it is drained.
    Data,
    /// There is an urgent byte or the end of the stream, so reads go on until one would block.
    UntilBlocked,
}

/// What a read has brought.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Received {
    /// 0 if the socket had none.
    Bytes(usize),
    /// The peer sends no more.
    End,
}

/// Where a socket is registered.
#[derive(Clone, Copy)]
pub struct Watch<'a>(pub &'a Registry, pub Token);

pub struct Wire {
    pub socket: Socket,
    unread: Unread,
    /// Whether the last write was short. Only then is the socket polled for writability.
    awaits_room: bool,
}

/// Events.
impl Wire {
    pub fn new(socket: Socket) -> Self {
        Self { socket, unread: Unread::Nothing, awaits_room: false }
    }

    pub fn register(&mut self, Watch(files, token): Watch<'_>) -> io::Result<()> {
        let interest = self.interest();
        files.register(self.socket.source(), token, interest)
    }

    /// A forked child may share the socket, so closing it would not remove it from epoll.
    pub fn deregister(&mut self, files: &Registry) {
        // It fails only if the registration has.
        let _ = files.deregister(self.socket.source());
    }

    #[inline]
    pub fn readable(&mut self, input: Input) {
        self.unread = self.unread.max(match input {
            Input::Data => Unread::Data,
            Input::HungUp => Unread::UntilBlocked,
        });
    }

    /// The socket holds an urgent byte: see [`ae::Handler::urgent`].
    pub fn urgent(&mut self) {
        self.unread = Unread::UntilBlocked;
    }

    pub fn writable(&mut self, watch: Watch<'_>) -> io::Result<()> {
        self.await_room(false, watch)
    }

    fn await_room(&mut self, awaits: bool, Watch(files, token): Watch<'_>) -> io::Result<()> {
        if std::mem::replace(&mut self.awaits_room, awaits) == awaits {
            return Ok(());
        }
        let interest = self.interest();
        files.reregister(self.socket.source(), token, interest)
    }

    fn interest(&self) -> Interest {
        if self.awaits_room { ae::STREAM_INPUT | Interest::WRITABLE } else { ae::STREAM_INPUT }
    }
}

/// Reading and writing.
impl Wire {
    #[inline]
    pub fn has_unread(&self) -> bool {
        self.unread != Unread::Nothing
    }

    /// Whether the next write must wait for [`Self::writable`].
    #[inline]
    pub fn awaits_room(&self) -> bool {
        self.awaits_room
    }

    /// Reads once.
    #[inline]
    pub fn receive(&mut self, input: &mut RequestBuffer) -> io::Result<Received> {
        match self.socket.receive(input.room_to_share()) {
            Ok((0, _)) => return Ok(Received::End),
            Ok((count, is_drained)) => {
                // Trusting a short read saves a call which would only return `EAGAIN`.
                if is_drained && self.unread == Unread::Data {
                    self.unread = Unread::Nothing;
                }
                input.commit(count);
                return Ok(Received::Bytes(count));
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.unread = Unread::Nothing,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        Ok(Received::Bytes(0))
    }

    /// Writes once, unless it awaits room. Returns how many bytes have left `reply`.
    #[inline]
    pub fn send(&mut self, reply: &mut Reply, watch: Watch<'_>) -> io::Result<usize> {
        self.write(watch, |socket| if reply.is_empty() { Ok((0, 0)) } else { reply.send(socket) })
    }

    /// Like [`Self::send`], for the start of `bytes`.
    #[inline]
    pub fn send_bytes(&mut self, bytes: &[u8], watch: Watch<'_>) -> io::Result<usize> {
        self.write(watch, |socket| Ok((socket.write(bytes)?, bytes.len())))
    }

    /// `offer` returns the bytes that were taken, and those that it has offered.
    #[inline]
    fn write(
        &mut self,
        watch: Watch<'_>,
        offer: impl FnOnce(&mut Socket) -> io::Result<(usize, usize)>,
    ) -> io::Result<usize> {
        if self.awaits_room {
            return Ok(0);
        }
        let (taken, outcome) = match offer(&mut self.socket) {
            Ok((taken, offered)) if taken < offered => (taken, Err(ErrorKind::WouldBlock.into())),
            Ok((taken, _)) => (taken, self.socket.flush()),
            Err(error) => (0, Err(error)),
        };
        match outcome {
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.await_room(true, watch)?,
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        Ok(taken)
    }
}
