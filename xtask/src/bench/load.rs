//! The load generator: one thread, whose connections each send a pipeline and wait for its replies.
//!
//! It must cost less per operation than the server does. So it builds nothing while it runs, and
//! checks a known reply by comparing bytes.

use std::io::{ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use fastrand::Rng;
use mio::net::TcpStream;
use mio::{Events, Interest, Poll};
use resp::Token;
use resp::quoting::quote;

use super::scenarios::{Expect, Operation, SUBSCRIPTION};
use super::template::Template;
use crate::connection::TIMEOUT;

/// Which numbers are used, and for how long.
#[derive(Clone, Copy)]
pub enum Numbers<'a> {
    EachOnce,
    RandomFor(Duration),
    RandomUntil(&'a AtomicBool),
}

/// The shape of a load.
pub struct Load<'a> {
    pub operation: Operation<'a>,
    pub numbers: Numbers<'a>,
    pub connections: usize,
    pub pipeline: usize,
    pub subscribers: usize,
}

/// What a load got done.
pub struct Tally {
    pub operations: u64,
    pub elapsed: Duration,
    /// For each pipeline, the time from its first byte sent to its last received. Sorted.
    latencies: Vec<Duration>,
}

impl Tally {
    /// The latency that this many pipelines in a thousand do not exceed. There must have been one.
    pub fn latency_micros(&self, permille: usize) -> f64 {
        self.latencies[(self.latencies.len() - 1) * permille / 1000].as_secs_f64() * 1e6
    }
}

impl Load<'_> {
    /// Puts the load on the server at `address`. A wrong reply is an error.
    pub fn run(&self, address: SocketAddr) -> Result<Tally> {
        let mut poll = Poll::new()?;
        let mut source = Source::new(self)?;
        let mut buffer = vec![0; 256 * 1024];
        let mut subscribers = Vec::new();
        for index in 0..self.subscribers {
            subscribers.push(Subscriber::open(address, &poll, self.connections + index)?);
        }
        let mut clients = Vec::new();
        for index in 0..self.connections {
            clients.push(source.client(watch(connect(address)?, &poll, index)?));
        }

        source.started = Instant::now();
        let mut busy = 0;
        for client in &mut clients {
            busy += usize::from(source.refill(client, source.started));
        }
        let mut events = Events::with_capacity(self.connections + self.subscribers);
        let mut latencies = Vec::new();
        while busy > 0 || subscribers.iter().any(|one| one.messages() < source.issued) {
            match poll.poll(&mut events, Some(TIMEOUT)) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                other => other?,
            }
            ensure!(!events.is_empty(), "no reply within {TIMEOUT:?}");
            for event in &events {
                let Some(client) = clients.get_mut(event.token().0) else {
                    subscribers[event.token().0 - self.connections].receive(&mut buffer)?;
                    continue;
                };
                if event.is_readable() && client.receive(&mut buffer, self.operation.reply)? {
                    let now = Instant::now();
                    latencies.push(now - client.started);
                    busy -= usize::from(!source.refill(client, now));
                }
                client.send()?;
            }
        }
        let elapsed = source.started.elapsed();
        ensure!(!latencies.is_empty(), "the turn is too short");
        latencies.sort_unstable();
        Ok(Tally { operations: source.issued, elapsed, latencies })
    }
}

fn connect(address: SocketAddr) -> Result<std::net::TcpStream> {
    let stream = std::net::TcpStream::connect(address)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    Ok(stream)
}

fn watch(stream: std::net::TcpStream, poll: &Poll, index: usize) -> Result<TcpStream> {
    stream.set_nonblocking(true)?;
    let mut stream = TcpStream::from_std(stream);
    poll.registry().register(
        &mut stream,
        mio::Token(index),
        Interest::READABLE | Interest::WRITABLE,
    )?;
    Ok(stream)
}

/// Passes all that has arrived to `check`. A short read means that there is no more.
fn drain(
    stream: &mut TcpStream,
    buffer: &mut [u8],
    mut check: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    loop {
        match stream.read(buffer) {
            Ok(0) => bail!("the server closed the connection"),
            Ok(count) if count < buffer.len() => return check(&buffer[..count]),
            Ok(_) => check(buffer)?,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
            Err(error) => return Err(error.into()),
        }
    }
}

fn wrong_reply(bytes: &[u8]) -> anyhow::Error {
    anyhow::anyhow!("wrong reply: {}", quote(&bytes[..bytes.len().min(80)]))
}

/// Hands out the operations.
struct Source<'a> {
    load: &'a Load<'a>,
    request: Template,
    /// Empty unless the reply's bytes are known.
    reply: Template,
    extra: Vec<u32>,
    rng: Rng,
    issued: u64,
    started: Instant,
}

impl<'a> Source<'a> {
    fn new(load: &'a Load) -> Result<Self> {
        let request = Template::request(load.operation.request)?;
        let reply = match load.operation.reply {
            Expect::Bytes(text) => Template::raw(text)?,
            Expect::Strings(count, each) => {
                Template::raw(&format!("*{count}\r\n{}", each.repeat(count)))?
            }
            Expect::Integer | Expect::Bulk => Template::default(),
        };
        let extra = vec![0; request.extra_numbers()];
        Ok(Self {
            load,
            request,
            reply,
            extra,
            rng: Rng::new(),
            issued: 0,
            started: Instant::now(),
        })
    }

    fn client(&self, stream: TcpStream) -> Client {
        Client {
            stream,
            requests: self.request.bytes().repeat(self.load.pipeline),
            replies: self.reply.bytes().repeat(self.load.pipeline),
            unsent: 0..0,
            awaited: 0..0,
            partial: Vec::new(),
            started: self.started,
        }
    }

    /// Gives `client` its next pipeline, if the load is not over.
    fn refill(&mut self, client: &mut Client, now: Instant) -> bool {
        let Load { operation: Operation { range, .. }, numbers, pipeline, .. } = *self.load;
        let count = match numbers {
            Numbers::EachOnce => pipeline.min((u64::from(range) - self.issued) as usize),
            Numbers::RandomFor(length) if now - self.started < length => pipeline,
            Numbers::RandomUntil(is_over) if !is_over.load(Relaxed) => pipeline,
            Numbers::RandomFor(_) | Numbers::RandomUntil(_) => 0,
        };
        let (request_size, reply_size) = (self.request.bytes().len(), self.reply.bytes().len());
        for index in 0..count {
            let number = match numbers {
                Numbers::EachOnce => self.issued as u32,
                Numbers::RandomFor(_) | Numbers::RandomUntil(_) => self.rng.u32(..range),
            };
            self.extra.fill_with(|| self.rng.u32(..range));
            self.request.patch(&mut client.requests[index * request_size..], number, &self.extra);
            self.reply.patch(&mut client.replies[index * reply_size..], number, &self.extra);
            self.issued += 1;
        }
        client.unsent = 0..count * request_size;
        client.awaited = 0..count * reply_size.max(1);
        client.started = now;
        count > 0
    }
}

struct Client {
    stream: TcpStream,
    requests: Vec<u8>,
    replies: Vec<u8>,
    unsent: std::ops::Range<usize>,
    /// The part of `replies` still to come or, if their bytes are unknown, the replies by number.
    awaited: std::ops::Range<usize>,
    /// The start of a reply whose bytes are unknown.
    partial: Vec<u8>,
    started: Instant,
}

impl Client {
    fn send(&mut self) -> Result<()> {
        while !self.unsent.is_empty() {
            if self.unsent.start == 0 {
                self.started = Instant::now();
            }
            match self.stream.write(&self.requests[self.unsent.clone()]) {
                Ok(count) => self.unsent.start += count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    /// Checks what has arrived, and says whether it completes the pipeline.
    fn receive(&mut self, buffer: &mut [u8], expect: Expect) -> Result<bool> {
        let waiting = !self.awaited.is_empty();
        drain(&mut self.stream, buffer, |bytes| {
            if !self.replies.is_empty() {
                ensure!(self.replies[self.awaited.clone()].starts_with(bytes), wrong_reply(bytes));
                self.awaited.start += bytes.len();
                return Ok(());
            }
            self.partial.extend_from_slice(bytes);
            let mut rest = &self.partial[..];
            while let Some(token) = Token::take(&mut rest)? {
                let fits = matches!(
                    (expect, token),
                    (Expect::Integer, Token::Integer(_)) | (Expect::Bulk, Token::Bulk(_))
                );
                ensure!(fits && self.awaited.next().is_some(), wrong_reply(&self.partial));
            }
            self.partial.drain(..self.partial.len() - rest.len());
            Ok(())
        })?;
        Ok(waiting && self.awaited.is_empty())
    }
}

/// A connection that gets the same message again and again.
struct Subscriber {
    stream: TcpStream,
    /// Many copies of the message, so that one comparison checks a whole read.
    copies: Vec<u8>,
    message_size: usize,
    received: usize,
}

impl Subscriber {
    fn open(address: SocketAddr, poll: &Poll, index: usize) -> Result<Self> {
        let [request, confirmation, message] = SUBSCRIPTION;
        let mut stream = connect(address)?;
        stream.write_all(Template::request(request)?.bytes())?;
        let mut reply = vec![0; confirmation.len()];
        stream.read_exact(&mut reply)?;
        ensure!(reply == confirmation.as_bytes(), wrong_reply(&reply));
        let message = Template::raw(message)?;
        let (copies, message_size) = (message.bytes().repeat(256), message.bytes().len());
        Ok(Self { stream: watch(stream, poll, index)?, copies, message_size, received: 0 })
    }

    fn messages(&self) -> u64 {
        (self.received / self.message_size) as u64
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<()> {
        drain(&mut self.stream, buffer, |bytes| {
            for chunk in bytes.chunks(self.copies.len() - self.message_size) {
                let expected = &self.copies[self.received % self.message_size..];
                ensure!(expected.starts_with(chunk), wrong_reply(chunk));
                self.received += chunk.len();
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;
    use std::thread;

    use resp::{Decoder, Frame, Reply};

    use super::*;

    /// Runs ten operations against a server that answers each with its last word.
    fn against_echo(reply: Expect) -> Result<Tally> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            let (mut decoder, mut byte) = (Decoder::default(), [0]);
            while stream.read_exact(&mut byte).is_ok() {
                decoder.extend(&byte);
                if let Some(Frame::Array(argv)) = decoder.next_frame().unwrap()
                    && let Some(Frame::Bulk(word)) = argv.last()
                {
                    let mut reply = Reply::default();
                    reply.bulk(word);
                    let _ = reply.send(&mut stream);
                }
            }
        });
        let operation = Operation { request: "ECHO {n}", reply, range: 10 };
        Load { operation, numbers: Numbers::EachOnce, connections: 1, pipeline: 4, subscribers: 0 }
            .run(address)
    }

    #[test]
    fn counts_right_replies() {
        for reply in [Expect::Bytes("$8\r\n{n}\r\n"), Expect::Bulk] {
            let tally = against_echo(reply).unwrap();
            assert_eq!((tally.operations, tally.latencies.len()), (10, 3));
        }
    }

    #[test]
    fn refuses_wrong_replies() {
        for reply in [Expect::Bytes("$8\r\n{n%9}\r\n"), Expect::Integer] {
            assert!(
                against_echo(reply)
                    .is_err_and(|error| error.to_string().starts_with("wrong reply"))
            );
        }
    }
}
