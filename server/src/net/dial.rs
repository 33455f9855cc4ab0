//! Connecting to another server without blocking the event loop.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::thread::JoinHandle;

use mio::net::TcpStream;
use mio::{Interest, Registry};
use rustix::io::Errno;

use super::Source;
use super::token::Watched;
use crate::config::Address;

pub struct Dial {
    watched: Watched,
    source: Source,
    /// DNS resolution blocks, so a thread does it.
    lookup: Option<JoinHandle<io::Result<Vec<SocketAddr>>>>,
    /// The addresses that have not been tried, the next one last.
    candidates: Vec<SocketAddr>,
    attempt: Option<TcpStream>,
}

impl Dial {
    pub fn new(
        Address { host, port }: Address,
        source: Source,
        watched: Watched,
    ) -> io::Result<Self> {
        let dial = Self { watched, source, lookup: None, candidates: Vec::new(), attempt: None };
        if let Ok(ip) = host.parse::<IpAddr>() {
            return Ok(Self { candidates: vec![(ip, port).into()], ..dial });
        }
        let look_up = move || Ok((host, port).to_socket_addrs()?.rev().collect());
        let lookup = std::thread::Builder::new().name("lookup".into()).spawn(look_up)?;
        Ok(Self { lookup: Some(lookup), ..dial })
    }

    /// The connection, once there is one. It is registered with `files`.
    pub fn poll(&mut self, files: &Registry) -> io::Result<Option<TcpStream>> {
        if let Some(lookup) = self.lookup.take_if(|lookup| lookup.is_finished()) {
            self.candidates = lookup.join().unwrap_or(Ok(Vec::new()))?;
        }
        while self.lookup.is_none() {
            match self.try_candidate(files) {
                Err(_) if !self.candidates.is_empty() => self.attempt = None,
                outcome => return outcome,
            }
        }
        Ok(None)
    }

    /// Closes the socket. The thread does not exist in a forked child, so its handle must be left
    /// alone.
    pub fn close_in_child(&mut self) {
        self.attempt = None;
    }

    fn try_candidate(&mut self, files: &Registry) -> io::Result<Option<TcpStream>> {
        let stream = match &mut self.attempt {
            Some(stream) => stream,
            vacant => {
                let address = self.candidates.pop().ok_or(ErrorKind::AddrNotAvailable)?;
                let socket = self.source.socket_for(address)?;
                socket.set_nonblocking(true)?;
                match socket.connect(&address.into()) {
                    Err(error) if Errno::from_io_error(&error) == Some(Errno::INPROGRESS) => {}
                    connected => connected?,
                }
                let stream = vacant.insert(TcpStream::from_std(socket.into()));
                files.register(
                    stream,
                    self.watched.token(),
                    Interest::READABLE | Interest::WRITABLE,
                )?;
                stream
            }
        };
        if let Some(error) = stream.take_error()? {
            return Err(error);
        }
        match stream.peer_addr() {
            Err(error) if error.kind() == ErrorKind::NotConnected => Ok(None),
            connected => connected.map(|_| self.attempt.take()),
        }
    }
}
