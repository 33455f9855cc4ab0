//! `MIGRATE`'s cached connections. They are blocking sockets.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use resp::{Decoder, Frame};

use super::{Source, Tls, TlsPurpose};
use crate::config::Address;

const MOST_KEPT: usize = 64;
const KEPT_FOR: Duration = Duration::from_secs(10);
/// A status or an error is one short line. A target that sends more than this is disconnected.
const MAX_REPLY: usize = 64 * 1024;

/// A connection to another server.
pub struct Target {
    address: Address,
    socket: TcpStream,
    /// Under `tls-cluster`.
    session: Option<rustls::ClientConnection>,
    replies: Decoder,
}

/// The idle connections, each with the time of its last use, oldest first.
#[derive(Default)]
pub struct Targets(Vec<(Target, Duration)>);

impl Targets {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn take(&mut self, address: &Address) -> Option<Target> {
        let index = self.0.iter().position(|(target, _)| target.address == *address)?;
        Some(self.0.remove(index).0)
    }

    /// Caches a connection that has no reply outstanding.
    pub fn keep(&mut self, target: Target, now: Duration) {
        if self.0.len() == MOST_KEPT {
            self.0.remove(0);
        }
        self.0.push((target, now));
    }

    pub fn close_idle(&mut self, now: Duration) {
        self.0.retain(|&(_, used)| now < used + KEPT_FOR);
    }
}

impl Target {
    pub fn connect(
        address: &Address,
        source: &Source,
        timeout: Duration,
        tls: &Tls,
    ) -> io::Result<Self> {
        let mut candidates = (&*address.host, address.port).to_socket_addrs()?;
        let socket = candidates.find_map(|peer| {
            let socket = source.socket_for(peer).ok()?;
            socket.connect_timeout(&peer.into(), timeout).ok().map(|()| TcpStream::from(socket))
        });
        let socket = socket.ok_or(ErrorKind::NotConnected)?;
        socket.set_nodelay(true)?;
        let session = tls.session(&address.host, TlsPurpose::Cluster)?;
        Ok(Self { address: address.clone(), socket, session, replies: Decoder::default() })
    }

    /// Sends requests, and makes `timeout` the limit for each wait on the target.
    pub fn send(&mut self, requests: &[u8], timeout: Duration) -> io::Result<()> {
        self.socket.set_write_timeout(Some(timeout))?;
        self.socket.set_read_timeout(Some(timeout))?;
        match &mut self.session {
            Some(session) => {
                let mut stream = rustls::Stream::new(session, &mut self.socket);
                stream.write_all(requests).and_then(|()| stream.flush()).map_err(warn_of_tls)
            }
            None => self.socket.write_all(requests),
        }
    }

    /// The next reply: a status, or else the text of an error.
    pub fn receive(&mut self) -> io::Result<Result<(), Vec<u8>>> {
        let mut block = [0; 4096];
        let mut received = 0;
        loop {
            match self.replies.next_frame() {
                Ok(Some(Frame::Status(_))) => return Ok(Ok(())),
                Ok(Some(Frame::Error(text))) => return Ok(Err(text)),
                Ok(None) if received <= MAX_REPLY => {}
                _ => return Err(ErrorKind::InvalidData.into()),
            }
            let read = match &mut self.session {
                Some(session) => rustls::Stream::new(session, &mut self.socket)
                    .read(&mut block)
                    .map_err(warn_of_tls),
                None => self.socket.read(&mut block),
            };
            match read {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(count) => {
                    self.replies.extend(&block[..count]);
                    received += count;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }
}

/// The reply of `MIGRATE` has no room for the cause.
fn warn_of_tls(error: io::Error) -> io::Error {
    let error = tls::explain(error);
    if error.kind() == ErrorKind::InvalidData {
        log!(Warning, "TLS with the target of MIGRATE has failed: {error}");
    }
    error
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_reply_without_end_is_given_up() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address =
            Address { host: "127.0.0.1".into(), port: listener.local_addr().unwrap().port() };
        let mut target =
            Target::connect(&address, &Source::default(), Duration::from_secs(60), &Tls::default())
                .unwrap();
        std::thread::spawn(move || {
            let reply = [&b"$500000000\r\n"[..], &vec![0; 4 * MAX_REPLY]].concat();
            listener.accept()?.0.write_all(&reply)
        });
        assert_eq!(target.receive().unwrap_err().kind(), ErrorKind::InvalidData);
    }
}
