//! A TLS connection that behaves like a non-blocking socket: a short write means that it is full,
//! and a read tells whether it is drained.

use std::io::{self, ErrorKind, IoSlice, Read, Write};

use mio::net::TcpStream;
use rustls::Connection;

/// rustls does not tell what it holds. This covers a session's state and its smallest buffers.
const SESSION_MEMORY: usize = 8 * 1024;
/// About the most that rustls buffers in either direction.
const MAX_BUFFERED: usize = 64 * 1024;

/// A certificate that a handshake has verified, as DER.
pub struct Certificate(Vec<u8>);

impl Certificate {
    /// The first common name of its subject.
    pub fn common_name(&self) -> Option<String> {
        tls::common_name(&self.0)
    }
}

pub struct TlsStream {
    pub(in crate::net) tcp: TcpStream,
    session: Connection,
    /// The bytes received since the last plaintext, and their peak, which rustls's buffer has grown
    /// to.
    undelivered: usize,
    most_undelivered: usize,
}

impl TlsStream {
    /// The handshake goes on inside the reads and writes.
    pub(super) fn new(tcp: TcpStream, session: impl Into<Connection>) -> Box<Self> {
        Box::new(Self { tcp, session: session.into(), undelivered: 0, most_undelivered: 0 })
    }

    /// Whether records wait for a [`Write::flush`].
    pub fn has_unsent(&self) -> bool {
        self.session.wants_write()
    }

    /// Sends `close_notify`. Dropping does not, because a forked child drops its copy of every
    /// socket.
    pub fn send_close_notify(&mut self) {
        self.session.send_close_notify();
        let _ = self.flush();
    }

    pub fn is_handshaking(&self) -> bool {
        self.session.is_handshaking()
    }

    pub fn peer_certificate(&self) -> Option<Certificate> {
        Some(Certificate(self.session.peer_certificates()?.first()?.to_vec()))
    }

    /// An estimate of the bytes that it holds.
    pub fn memory(&self) -> usize {
        let unsent = if self.has_unsent() { MAX_BUFFERED } else { 0 };
        SESSION_MEMORY + self.most_undelivered.min(MAX_BUFFERED) + unsent
    }

    /// Reads plaintext, and tells whether the stream is drained. A record may be split anywhere,
    /// and `close_notify` may follow the data, so only the socket's own `WouldBlock` shows that.
    pub fn receive(&mut self, buffer: &mut [u8]) -> io::Result<(usize, bool)> {
        let mut filled = 0;
        while filled < buffer.len() {
            match self.session.reader().read(&mut buffer[filled..]) {
                Ok(0) => break,
                Ok(count) => {
                    filled += count;
                    self.undelivered = 0;
                }
                // Many clients close without `close_notify`. RESP's framing already detects a
                // truncated request.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => break,
                Err(error) if error.kind() == ErrorKind::WouldBlock => match self.decrypt() {
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Err(error) if filled == 0 || error.kind() == ErrorKind::Other => {
                        return Err(error);
                    }
                    Err(error) => return Ok((filled, error.kind() == ErrorKind::WouldBlock)),
                    Ok(()) => {}
                },
                Err(error) => return Err(error),
            }
        }
        Ok((filled, false))
    }

    /// Decrypts what one read of the socket brings.
    fn decrypt(&mut self) -> io::Result<()> {
        self.undelivered += self.session.read_tls(&mut self.tcp)?;
        self.most_undelivered = self.most_undelivered.max(self.undelivered);
        let processed = self.session.process_new_packets();
        // Sends the handshake's answer, or the alert. What stays unsent shows in `has_unsent`.
        let _ = self.flush();
        processed.map(drop).map_err(|cause| match tls::explain(io::Error::other(cause)) {
            cause if self.is_handshaking() => {
                io::Error::other(format!("TLS handshake failed: {cause}"))
            }
            cause => cause,
        })
    }
}

impl Write for TlsStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    /// Accepted bytes may stay in the session's buffer, so a write must be followed by flushes
    /// until one succeeds. Those also report a failure that came after bytes were accepted.
    fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        self.flush()?;
        let mut taken = 0;
        for mut rest in slices.iter().map(|slice| &**slice) {
            loop {
                let count = self.session.writer().write(rest)?;
                taken += count;
                rest = &rest[count..];
                if rest.is_empty() {
                    break;
                }
                if !self.has_unsent() || self.flush().is_err() {
                    return Ok(taken);
                }
            }
        }
        let _ = self.flush();
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        while self.has_unsent() {
            match self.session.write_tls(&mut self.tcp) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }
}
