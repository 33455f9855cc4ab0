//! The other end of a replication link, played by a test.

use std::io::Write;
use std::net::TcpListener;

use resp::{Frame, encode_request};

use crate::client::Client;
use crate::replication::Connection;
use crate::support::{PATIENCE, bulk, wait_for};

pub const ID: &str = "0123456789012345678901234567890123456789";

/// A primary that says what the test likes.
pub struct Stage(TcpListener);

impl Stage {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a port is free");
        listener.set_nonblocking(true).expect("the socket is open");
        Self(listener)
    }

    pub fn port(&self) -> u16 {
        self.0.local_addr().expect("it is bound").port()
    }

    pub fn before(replica: &mut Connection) -> Self {
        let stage = Self::new();
        replica.ask(&format!("REPLICAOF 127.0.0.1 {}", stage.port()));
        stage
    }

    /// Agrees with the next handshake up to its `PSYNC`, and returns that.
    pub fn greet(&self) -> (Connection, Frame) {
        let (stream, _) = wait_for("the replica to connect", || self.0.accept().ok());
        stream.set_nonblocking(false).expect("the socket is open");
        stream.set_read_timeout(Some(PATIENCE)).expect("the socket is open");
        let mut link = Client::new(stream);
        loop {
            let request = link.receive().expect("the handshake goes on");
            if matches!(&request, Frame::Array(argv) if argv[0] == bulk("PSYNC")) {
                return (link, request);
            }
            say(&mut link, b"+OK\r\n");
        }
    }

    pub fn send_snapshot(&self, size: usize, bytes: &[u8]) -> Connection {
        let (mut link, _) = self.greet();
        say(
            &mut link,
            &[format!("+FULLRESYNC {ID} 100\r\n\n${size}\r\n").as_bytes(), bytes].concat(),
        );
        link
    }
}

pub fn say(link: &mut Connection, bytes: &[u8]) {
    link.stream.write_all(bytes).expect("the replica listens");
}

pub fn requests(lines: &[&str]) -> Vec<u8> {
    let mut bytes = Vec::new();
    lines.iter().for_each(|line| encode_request(&mut bytes, Vec::from_iter(line.split(' '))));
    bytes
}

/// One string that has been due since 1970, and no checksum.
pub const SNAPSHOT: &[u8] =
    b"REDIS0010\xFE\0\xFC\x01\0\0\0\0\0\0\0\0\x03due\x015\xFF\0\0\0\0\0\0\0\0";
