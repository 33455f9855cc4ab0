//! A blocking, pipelining client.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use resp::quoting::quote;
use resp::{Decoder, Frame, encode_request};

/// A server that is silent for this long is taken to hang.
pub const TIMEOUT: Duration = Duration::from_secs(10);

/// The arguments of one request.
pub type Command = Vec<Vec<u8>>;

/// The request made of the arguments of `text`.
pub fn command(text: &str) -> Command {
    text.split(' ').map(Vec::from).collect()
}

/// A connection to a server.
pub struct Connection {
    stream: TcpStream,
    decoder: Decoder,
    buffer: Vec<u8>,
}

impl Connection {
    /// Connects to `address`.
    pub fn open(address: SocketAddr) -> Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.set_write_timeout(Some(TIMEOUT))?;
        Ok(Self { stream, decoder: Decoder::default(), buffer: vec![0; 64 * 1024] })
    }

    /// Connects to `address`, and runs `greeting`.
    pub fn greeted(address: SocketAddr, greeting: &[Command]) -> Result<Self> {
        let mut connection = Self::open(address)?;
        connection.run(greeting)?;
        Ok(connection)
    }

    /// Sends `commands` without waiting for a reply.
    pub fn send(&mut self, commands: &[Command]) -> Result<()> {
        let mut bytes = Vec::new();
        commands.iter().for_each(|command| encode_request(&mut bytes, command));
        Ok(self.stream.write_all(&bytes)?)
    }

    /// Waits for the next reply.
    pub fn receive(&mut self) -> Result<Frame> {
        loop {
            if let Some(frame) = self.decoder.next_frame()? {
                return Ok(frame);
            }
            match self.stream.read(&mut self.buffer) {
                Ok(0) => bail!("the server closed the connection"),
                Ok(count) => self.decoder.extend(&self.buffer[..count]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    bail!("no reply within {TIMEOUT:?}")
                }
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// Runs `commands`, and fails if any of them does.
    pub fn run(&mut self, commands: &[Command]) -> Result<()> {
        commands.chunks(1000).try_for_each(|chunk| self.ask(chunk).map(drop))
    }

    /// Sends `commands` and returns their replies. It fails if any is an error, or has one in it
    /// as that of a transaction may.
    pub fn ask(&mut self, commands: &[Command]) -> Result<Vec<Frame>> {
        let replies = self.pipeline(commands)?;
        ensure_no_error(commands, &replies)?;
        Ok(replies)
    }

    /// Sends `commands` and returns their replies, errors among them.
    pub fn pipeline(&mut self, commands: &[Command]) -> Result<Vec<Frame>> {
        self.exchange(commands, |connection, _| connection.receive())
    }

    /// The same for a client that gets pushed messages, which it passes over. The reply to a
    /// subscription is its first confirmation.
    pub fn pipeline_among_pushes(&mut self, commands: &[Command]) -> Result<Vec<Frame>> {
        self.exchange(commands, |connection, argv| {
            let confirmation = Frame::Bulk(argv[0].to_ascii_lowercase());
            loop {
                match connection.receive()? {
                    Frame::Push(parts) if parts.first() != Some(&confirmation) => {}
                    reply => return Ok(reply),
                }
            }
        })
    }

    fn exchange(
        &mut self,
        commands: &[Command],
        reply_to: impl Fn(&mut Self, &Command) -> Result<Frame>,
    ) -> Result<Vec<Frame>> {
        self.send(commands)?;
        let context = |argv: &Command| format!("at {}", quote(&argv.join(&b' ')));
        commands.iter().map(|argv| reply_to(self, argv).with_context(|| context(argv))).collect()
    }
}

/// Fails if one of the `replies` to `commands` is an error, or has one in it.
pub fn ensure_no_error(commands: &[Command], replies: &[Frame]) -> Result<()> {
    for (argv, reply) in commands.iter().zip(replies) {
        if let Some(error) = error_in(reply) {
            bail!("{} failed: {}", quote(&argv[0]), String::from_utf8_lossy(error));
        }
    }
    Ok(())
}

/// The text of `reply` if it is an error, or of the first error in it.
pub fn error_in(reply: &Frame) -> Option<&[u8]> {
    match reply {
        Frame::Error(text) => Some(text),
        Frame::Array(replies) => replies.iter().find_map(error_in),
        _ => None,
    }
}
