//! A connected socket of any kind.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use mio::event::Source;
use mio::net::{TcpStream, UnixStream};
use rustix::net::{
    RecvAncillaryBuffer, RecvFlags, ReturnFlags, SendFlags, Shutdown, recv, recvmsg, send, shutdown,
};

use super::tls::{Certificate, TlsStream};

pub enum Socket {
    Tcp(TcpStream),
    Tls(Box<TlsStream>),
    Unix(UnixStream),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Tcp,
    Tls,
    Unix,
}

impl Socket {
    pub fn source(&mut self) -> &mut dyn Source {
        match self {
            Self::Tcp(stream) => stream,
            Self::Tls(stream) => &mut stream.tcp,
            Self::Unix(stream) => stream,
        }
    }

    pub fn descriptor(&self) -> i32 {
        self.as_fd().as_raw_fd()
    }

    /// Sends TLS's `close_notify`. A plain socket has no such message.
    pub fn send_close_notify(&mut self) {
        if let Self::Tls(stream) = self {
            stream.send_close_notify();
        }
    }

    /// Turns `TCP_NODELAY` off, so that small writes share packets.
    pub fn allow_delay(&self) {
        if let Some(stream) = self.tcp() {
            let _ = stream.set_nodelay(false);
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Tcp(_) => Kind::Tcp,
            Self::Tls(_) => Kind::Tls,
            Self::Unix(_) => Kind::Unix,
        }
    }

    /// Ends the connection now, even if a forked child shares the socket.
    pub fn shut_down(&self) {
        // It fails only if the peer has gone already.
        let _ = shutdown(self, Shutdown::Both);
    }

    /// The certificate that the handshake has verified.
    pub fn peer_certificate(&self) -> Option<Certificate> {
        if let Self::Tls(stream) = self { stream.peer_certificate() } else { None }
    }

    /// The underlying TCP connection, if there is one.
    pub fn tcp(&self) -> Option<&TcpStream> {
        match self {
            Self::Tcp(stream) => Some(stream),
            Self::Tls(stream) => Some(&stream.tcp),
            Self::Unix(_) => None,
        }
    }

    /// Whether the peer is on this machine.
    pub fn is_local(&self) -> bool {
        self.tcp().is_none_or(|tcp| tcp.peer_addr().is_ok_and(|peer| peer.ip().is_loopback()))
    }

    /// Whether it has buffered bytes that wait for a [`Write::flush`]. A TLS read can produce some.
    #[inline]
    pub fn has_unsent(&self) -> bool {
        matches!(self, Self::Tls(stream) if stream.has_unsent())
    }

    /// Whether the peer has yet to complete the TLS handshake.
    pub fn is_handshaking(&self) -> bool {
        matches!(self, Self::Tls(stream) if stream.is_handshaking())
    }

    /// Its approximate memory in this process.
    pub fn memory(&self) -> usize {
        if let Self::Tls(stream) = self { stream.memory() } else { 0 }
    }

    /// Reads once, and also tells whether that has drained the socket. An urgent byte does not show
    /// here: see [`ae::Handler::urgent`].
    #[inline]
    pub fn receive(&mut self, buffer: &mut [u8]) -> io::Result<(usize, bool)> {
        let room = buffer.len();
        match self {
            Self::Tcp(_) => self.read(buffer).map(|count| (count, count < room)),
            Self::Tls(stream) => stream.receive(buffer),
            Self::Unix(stream) => {
                // A read also stops at descriptors that the peer has passed. They are dropped.
                let slices = &mut [IoSliceMut::new(buffer)];
                let mut control = RecvAncillaryBuffer::default();
                let got = recvmsg(stream, slices, &mut control, RecvFlags::empty())?;
                Ok((got.bytes, got.bytes < room && !got.flags.contains(ReturnFlags::CTRUNC)))
            }
        }
    }

    /// The peer's address and ours, as `CLIENT LIST` shows them.
    pub(super) fn addresses(&self) -> (String, String) {
        let show =
            |address: io::Result<SocketAddr>| address.map_or("?:0".into(), |it| it.to_string());
        match self {
            Self::Tcp(stream) => (show(stream.peer_addr()), show(stream.local_addr())),
            Self::Tls(stream) => (show(stream.tcp.peer_addr()), show(stream.tcp.local_addr())),
            Self::Unix(stream) => {
                let address = stream.local_addr().ok();
                let path = address.as_ref().and_then(|address| address.as_pathname());
                let shown = format!("{}:0", path.unwrap_or("".as_ref()).display());
                (shown.clone(), shown)
            }
        }
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Tcp(stream) => stream.as_fd(),
            Self::Tls(stream) => stream.tcp.as_fd(),
            Self::Unix(stream) => stream.as_fd(),
        }
    }
}

// TCP uses raw system calls. The C library would make each call a thread cancellation point, at the
// price of two atomic operations.
impl Read for Socket {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Tcp(stream) => Ok(recv(stream, buffer, RecvFlags::empty())?.0),
            Self::Tls(stream) => Ok(stream.receive(buffer)?.0),
            Self::Unix(stream) => stream.read(buffer),
        }
    }
}

impl Write for Socket {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Tcp(stream) => Ok(send(stream, bytes, SendFlags::empty())?),
            Self::Tls(stream) => stream.write(bytes),
            Self::Unix(stream) => stream.write(bytes),
        }
    }

    fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        match self {
            Self::Tcp(stream) => stream.write_vectored(slices),
            Self::Tls(stream) => stream.write_vectored(slices),
            Self::Unix(stream) => stream.write_vectored(slices),
        }
    }

    #[inline]
    fn flush(&mut self) -> io::Result<()> {
        if let Self::Tls(stream) = self { stream.flush() } else { Ok(()) }
    }
}
