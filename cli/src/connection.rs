//! One connection: requests out, replies in, over any stream of bytes.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use resp::{Decoder, Frame, Protocol, encode_request};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustls::{ClientConnection, StreamOwned};

use crate::endpoint::{Address, Endpoint};
use crate::error::{Error, Result};
use crate::reply::Reply;

/// How often a wait looks for Ctrl-C.
const INTERRUPT_CHECK: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };
/// A port without TLS takes the handshake for the start of a request, and waits for the rest.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// A stream that reaches a server. It never blocks, so that a write can give way to a read.
trait Transport: Read + Write {
    fn socket(&self) -> BorrowedFd<'_>;
}

impl Transport for TcpStream {
    fn socket(&self) -> BorrowedFd<'_> {
        self.as_fd()
    }
}

impl Transport for UnixStream {
    fn socket(&self) -> BorrowedFd<'_> {
        self.as_fd()
    }
}

impl Transport for StreamOwned<ClientConnection, TcpStream> {
    fn socket(&self) -> BorrowedFd<'_> {
        self.sock.as_fd()
    }
}

/// Set by Ctrl-C, where that ends a wait instead of the program.
pub type Interrupt = Arc<AtomicBool>;

/// An open connection.
pub struct Connection {
    transport: Box<dyn Transport>,
    decoder: Decoder,
    buffer: Vec<u8>,
    interrupt: Interrupt,
}

impl Connection {
    /// Connects, authenticates, and selects the database and the protocol.
    pub fn open(endpoint: &Endpoint, interrupt: Interrupt) -> Result<Self> {
        Self::open_at(&endpoint.address, endpoint, interrupt)
    }

    /// The same with another server.
    pub fn open_at(address: &Address, endpoint: &Endpoint, interrupt: Interrupt) -> Result<Self> {
        let transport =
            dial(address, endpoint).map_err(|cause| Error::Connect(address.to_string(), cause))?;
        let buffer = vec![0; 64 * 1024];
        let mut connection = Self { transport, decoder: Decoder::default(), buffer, interrupt };
        if let Some(password) = &endpoint.password {
            connection.log_in(endpoint.user.as_deref(), password)?;
        }
        if endpoint.database != 0 {
            connection.call(&["SELECT", &endpoint.database.to_string()])?;
        }
        if endpoint.protocol == Protocol::Resp3 {
            connection.call(&["HELLO", "3"])?;
        }
        if let Some(name) = &endpoint.name {
            connection.send(&[&b"CLIENT"[..], b"SETNAME", name])?;
            // The work does not depend on the name.
            if let Err(refusal) = connection.receive()?.accepted("CLIENT SETNAME") {
                refusal.report();
            }
        }
        Ok(connection)
    }

    /// A health check may pass a password, often an empty one, to a server that needs none.
    fn log_in(&mut self, user: Option<&[u8]>, password: &[u8]) -> Result<()> {
        let request = Vec::from_iter([&b"AUTH"[..]].into_iter().chain(user).chain([password]));
        let Err(error) = self.call(&request) else { return Ok(()) };
        if !error.to_string().contains("without any password configured") {
            return Err(error);
        }
        if !password.is_empty() {
            error.report();
        }
        Ok(())
    }

    /// Sends bytes as they are. While the server takes none, its replies are collected, because it
    /// may be waiting for just that.
    pub fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        loop {
            let step = match bytes {
                [] => self.transport.flush().map(|()| None),
                _ => self.transport.write(bytes).map(Some),
            };
            match step {
                Ok(None) => return Ok(()),
                Ok(Some(count)) => bytes = &bytes[count..],
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => {
                    self.wait(PollFlags::IN | PollFlags::OUT)?;
                    self.collect()?;
                }
                // What the server sent before it hung up, such as a TLS alert, says more.
                Err(cause) => return self.collect().and(Err(Error::Lost(cause))),
            }
        }
    }

    /// Sends a request.
    pub fn send(&mut self, words: &[impl AsRef<[u8]>]) -> Result<()> {
        let mut bytes = Vec::new();
        encode_request(&mut bytes, words);
        self.write(&bytes)
    }

    /// Waits for some bytes, and returns them undecoded.
    pub fn read(&mut self) -> Result<&[u8]> {
        loop {
            if let Some(count) = self.try_read()? {
                return Ok(&self.buffer[..count]);
            }
            self.wait(PollFlags::IN)?;
        }
    }

    /// Keeps all that has arrived for later, without waiting. It fails if the server has hung up.
    pub fn collect(&mut self) -> Result<()> {
        while self.collect_once()? {}
        Ok(())
    }

    /// The next reply or push, if it has arrived.
    pub fn try_receive(&mut self) -> Result<Option<Frame>> {
        loop {
            let frame = self.decoder.next_frame()?;
            if frame.is_some() || !self.collect_once()? {
                return Ok(frame);
            }
        }
    }

    /// Waits for the next reply or push.
    pub fn receive(&mut self) -> Result<Frame> {
        self.receive_within(Duration::MAX)
    }

    /// Like [`Self::receive`], but gives up after `patience`.
    pub fn receive_within(&mut self, patience: Duration) -> Result<Frame> {
        let started = Instant::now();
        loop {
            match self.try_receive()? {
                Some(frame) => return Ok(frame),
                None if started.elapsed() >= patience => return Err(Error::Silent(patience)),
                None => self.wait(PollFlags::IN)?,
            }
        }
    }

    /// Sends a request and waits for its reply, which must not be an error.
    pub fn call(&mut self, words: &[impl AsRef<[u8]>]) -> Result<Frame> {
        self.send(words)?;
        self.receive()?.accepted(&String::from_utf8_lossy(words[0].as_ref()))
    }

    /// Sends all the requests at once, and returns their replies.
    pub fn pipeline(&mut self, requests: &[Vec<&[u8]>]) -> Result<Vec<Frame>> {
        let mut bytes = Vec::new();
        requests.iter().for_each(|words| encode_request(&mut bytes, words));
        self.write(&bytes)?;
        requests.iter().map(|_| self.receive()).collect()
    }

    /// Passes one read to the decoder, and tells whether there was anything.
    fn collect_once(&mut self) -> Result<bool> {
        let count = self.try_read()?;
        Ok(count.inspect(|&count| self.decoder.extend(&self.buffer[..count])).is_some())
    }

    /// Reads into the buffer, and returns the count of bytes if there are any.
    fn try_read(&mut self) -> Result<Option<usize>> {
        if self.interrupt.swap(false, Ordering::Relaxed) {
            return Err(Error::Interrupted);
        }
        match self.transport.read(&mut self.buffer) {
            Ok(0) => Err(Error::Closed),
            Ok(count) => Ok(Some(count)),
            Err(cause) => match cause.kind() {
                ErrorKind::WouldBlock => Ok(None),
                ErrorKind::UnexpectedEof => Err(Error::Closed),
                _ => Err(Error::Lost(::tls::explain(cause))),
            },
        }
    }

    /// Sleeps until the socket is ready for one of `events`, or it is time to look for Ctrl-C.
    fn wait(&self, events: PollFlags) -> Result<()> {
        let socket = PollFd::from_borrowed_fd(self.transport.socket(), events);
        match poll(&mut [socket], Some(&INTERRUPT_CHECK)) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(cause) => Err(Error::Lost(cause.into())),
        }
    }
}

fn dial(address: &Address, endpoint: &Endpoint) -> io::Result<Box<dyn Transport>> {
    Ok(match address {
        Address::Tcp(host, port) => {
            let stream = connect(host, *port, endpoint)?;
            stream.set_nodelay(true)?;
            let Some(tls) = &endpoint.tls else {
                stream.set_nonblocking(true)?;
                return Ok(Box::new(stream));
            };
            stream.set_read_timeout(Some(HANDSHAKE_TIMEOUT.min(endpoint.connect_timeout)))?;
            let stream = tls.secure(stream, host)?;
            stream.sock.set_nonblocking(true)?;
            Box::new(stream)
        }
        Address::Unix(path) => {
            let stream = UnixStream::connect(path)?;
            stream.set_nonblocking(true)?;
            Box::new(stream)
        }
    })
}

fn connect(host: &str, port: u16, endpoint: &Endpoint) -> io::Result<TcpStream> {
    let mut candidates = Vec::from_iter((host, port).to_socket_addrs()?);
    candidates.sort_by_key(|address| !(endpoint.is_preferred)(address));
    let mut failure = ErrorKind::AddrNotAvailable.into();
    for address in &candidates {
        match TcpStream::connect_timeout(address, endpoint.connect_timeout) {
            Ok(stream) => return Ok(stream),
            Err(cause) => failure = cause,
        }
    }
    Err(failure)
}
