//! The sockets of the cluster bus. A link is known by a number, and carries bytes that mean nothing here.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::{self, ErrorKind, IoSlice, Write};
use std::net::IpAddr;
use std::time::Duration;

use bytes::{Buf, Bytes};
use mio::net::TcpListener;
use mio::{Interest, Registry};

use super::listener::open_port;
use super::tls::Purpose;
use super::{ACCEPTS_PER_TURN, Dial, Socket, Source, Tls, Watched};
use crate::config::{Address, Config};

/// The most that a link brings in one turn.
const READ_SIZE: usize = 256 * 1024;
const SLICES_PER_WRITE: usize = 64;
/// A peer that sends pings and reads no pongs is not read from beyond this many bytes of those.
const MAX_UNSENT_ANSWERS: usize = 1 << 20;

#[derive(Default)]
pub struct Bus {
    listeners: Vec<TcpListener>,
    /// Whether connections may be pending.
    has_arrivals: bool,
    links: BTreeMap<usize, Link>,
    /// The links that may have input or a new connection, and those that have output.
    readable: BTreeSet<usize>,
    writable: BTreeSet<usize>,
    /// The bytes in all buffers.
    buffered: usize,
    scratch: Vec<u8>,
}

pub struct Link {
    stage: Stage,
    is_inbound: bool,
    /// As a Unix time.
    pub created: Duration,
    /// What has come and has not been taken.
    input: Vec<u8>,
    output: VecDeque<Bytes>,
    pub unsent: usize,
}

enum Stage {
    Dialling(Dial, String),
    Open(Socket),
}

/// A connection that has been accepted.
pub struct Arrival {
    socket: Socket,
    pub theirs: IpAddr,
    pub ours: IpAddr,
}

/// What a link has brought.
pub enum Progress {
    Nothing,
    Connected,
    /// All of its input so far, for [`Bus::put_back`].
    Input(Vec<u8>),
}

/// Opening and closing.
impl Bus {
    /// Listens where the settings say, in place of wherever the bus was before.
    pub fn listen(&mut self, config: &Config, files: &Registry) -> Result<(), String> {
        for mut listener in self.listeners.drain(..) {
            let _ = files.deregister(&mut listener);
        }
        let port = config.bus_port().ok_or(
            "The cluster bus port is 10000 above the port for clients, which must therefore be 55535 or \
             less. Or set cluster-port.",
        )?;
        for mut listener in open_port(&config.network, port)? {
            let registered =
                files.register(&mut listener, Watched::BusListener.token(), Interest::READABLE);
            registered.map_err(|error| format!("Could not watch the cluster bus port: {error}"))?;
            self.listeners.push(listener);
        }
        Ok(())
    }

    /// The pending connections. After a failure, the rest wait for [`Self::look_around`].
    pub fn accept(&mut self, tls: &Tls) -> Vec<Arrival> {
        let mut arrivals = Vec::new();
        let listeners =
            if std::mem::take(&mut self.has_arrivals) { &self.listeners[..] } else { &[] };
        for listener in listeners {
            for (tcp, theirs) in
                std::iter::from_fn(|| listener.accept().ok()).take(ACCEPTS_PER_TURN)
            {
                let ours = tcp.set_nodelay(true).and_then(|()| tcp.local_addr());
                if let (Ok(ours), Ok(socket)) = (ours, tls.accept_node(tcp)) {
                    arrivals.push(Arrival { socket, theirs: theirs.ip(), ours: ours.ip() });
                }
            }
        }
        self.has_arrivals = arrivals.len() >= ACCEPTS_PER_TURN;
        arrivals
    }

    pub fn adopt(
        &mut self,
        id: usize,
        Arrival { mut socket, .. }: Arrival,
        unix: Duration,
        files: &Registry,
    ) -> io::Result<()> {
        files.register(
            socket.source(),
            Watched::Bus(id).token(),
            Interest::READABLE | Interest::WRITABLE,
        )?;
        self.add(id, Stage::Open(socket), unix);
        Ok(())
    }

    pub fn dial(
        &mut self,
        id: usize,
        address: Address,
        source: Source,
        unix: Duration,
    ) -> io::Result<()> {
        let host = address.host.clone();
        self.add(id, Stage::Dialling(Dial::new(address, source, Watched::Bus(id))?, host), unix);
        Ok(())
    }

    fn add(&mut self, id: usize, stage: Stage, created: Duration) {
        let is_inbound = matches!(stage, Stage::Open(_));
        let (input, output) = Default::default();
        self.links.insert(id, Link { stage, is_inbound, created, input, output, unsent: 0 });
        self.readable.insert(id);
    }

    pub fn close(&mut self, id: usize, files: &Registry) {
        let Some(link) = self.links.remove(&id) else { return };
        self.buffered -= link.input.capacity() + link.unsent;
        if let Stage::Open(mut socket) = link.stage {
            // A forked child may share the socket.
            let _ = files.deregister(socket.source());
            socket.shut_down();
        }
    }

    /// Closes a forked child's copies of the sockets.
    pub fn close_in_child(&mut self) {
        self.listeners.clear();
        for link in std::mem::take(&mut self.links).into_values() {
            if let Stage::Dialling(mut dial, _) = link.stage {
                dial.close_in_child();
                std::mem::forget(dial);
            }
        }
    }
}

/// Events.
impl Bus {
    pub fn note_arrival(&mut self) {
        self.has_arrivals = true;
    }

    pub fn note_ready(&mut self, id: usize) {
        self.readable.insert(id);
        self.writable.extend(self.links.get(&id).filter(|link| link.has_output()).map(|_| id));
    }

    /// Has the listeners and the dials tried again. The end of a name's lookup is no event.
    pub fn look_around(&mut self) {
        self.has_arrivals = true;
        let dialling =
            self.links.iter().filter(|(_, link)| matches!(link.stage, Stage::Dialling(..)));
        self.readable.extend(dialling.map(|(id, _)| id));
    }

    /// Has every link tried, for a caller that does not wait for events.
    pub fn try_all(&mut self) {
        Vec::from_iter(self.links.keys().copied()).into_iter().for_each(|id| self.note_ready(id));
    }

    #[inline]
    pub fn has_work(&self) -> bool {
        self.has_arrivals || !self.readable.is_empty() || !self.writable.is_empty()
    }

    pub fn take_readable(&mut self) -> BTreeSet<usize> {
        std::mem::take(&mut self.readable)
    }

    pub fn take_writable(&mut self) -> BTreeSet<usize> {
        std::mem::take(&mut self.writable)
    }
}

/// Reading and writing. After an error, the link is to be closed.
impl Bus {
    pub fn read(&mut self, id: usize, tls: &Tls, files: &Registry) -> io::Result<Progress> {
        let Some(link) = self.links.get_mut(&id) else { return Ok(Progress::Nothing) };
        let socket = match &mut link.stage {
            Stage::Open(_) if link.is_inbound && link.unsent > MAX_UNSENT_ANSWERS => {
                return Ok(Progress::Nothing);
            }
            Stage::Open(socket) => socket,
            Stage::Dialling(dial, host) => {
                let Some(tcp) = dial.poll(files)? else { return Ok(Progress::Nothing) };
                tcp.set_nodelay(true)?;
                link.stage = Stage::Open(tls.connect(tcp, host, Purpose::Cluster)?);
                self.readable.insert(id);
                return Ok(Progress::Connected);
            }
        };
        self.scratch.resize(READ_SIZE, 0);
        let received = socket.receive(&mut self.scratch);
        // A TLS handshake may have left something to send, or have let waiting output go.
        self.writable.extend(link.has_output().then_some(id));
        match received {
            Ok((0, _)) => Err(ErrorKind::UnexpectedEof.into()),
            Ok((count, _)) => {
                self.readable.insert(id);
                self.buffered -= link.input.capacity();
                link.input.extend_from_slice(&self.scratch[..count]);
                Ok(Progress::Input(std::mem::take(&mut link.input)))
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(Progress::Nothing),
            Err(error) => Err(error),
        }
    }

    /// Keeps `input` but for its first `used` bytes.
    pub fn put_back(&mut self, id: usize, input: Vec<u8>, used: usize) {
        if let Some(link) = self.links.get_mut(&id) {
            link.input = if used == 0 { input } else { input[used..].to_vec() };
            self.buffered += link.input.capacity();
        }
    }

    pub fn queue(&mut self, id: usize, bytes: Bytes) {
        if let Some(link) = self.links.get_mut(&id) {
            link.unsent += bytes.len();
            self.buffered += bytes.len();
            link.output.push_back(bytes);
            self.writable.insert(id);
        }
    }

    /// Writes once, and returns how many bytes are left.
    pub fn write(&mut self, id: usize) -> io::Result<usize> {
        let Some(Link { stage: Stage::Open(socket), output, unsent, .. }) = self.links.get_mut(&id)
        else {
            return Ok(0);
        };
        let slices =
            Vec::from_iter(output.iter().take(SLICES_PER_WRITE).map(|it| IoSlice::new(it)));
        let written = if slices.is_empty() {
            socket.flush().map(|()| 0)
        } else {
            socket.write_vectored(&slices)
        };
        let mut count = match written {
            Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
            written => written?,
        };
        if count > 0 && count < *unsent {
            self.writable.insert(id);
        }
        if count > 0 && *unsent > MAX_UNSENT_ANSWERS {
            self.readable.insert(id);
        }
        *unsent -= count;
        self.buffered -= count;
        while let Some(sent) = output.pop_front_if(|first| first.len() <= count) {
            count -= sent.len();
        }
        match output.front_mut() {
            Some(first) => first.advance(count),
            None => output.shrink_to(SLICES_PER_WRITE),
        }
        Ok(*unsent)
    }

    pub fn link(&self, id: usize) -> Option<&Link> {
        self.links.get(&id)
    }

    pub fn len(&self) -> usize {
        self.links.len()
    }

    /// The bytes that the links hold. A packet that waits on several counts for each.
    pub fn memory(&self) -> usize {
        self.buffered + self.links.len() * size_of::<Link>()
    }
}

impl Link {
    pub fn has_output(&self) -> bool {
        self.unsent > 0 || matches!(&self.stage, Stage::Open(socket) if socket.has_unsent())
    }
}
