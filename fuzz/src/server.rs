//! A simulated server in a scratch directory, and its clients.

use std::cell::RefCell;
use std::error::Error;
use std::ffi::OsString;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use redis_server_rs::simulation::{Simulation, Snapshot};
use resp::{Decoder, Frame};
use rustix::process::{Resource, Rlimit, setrlimit};
use tempfile::TempDir;

use crate::confinement::REMOVED_COMMANDS;
use crate::words;

/// The limits keep what a command may rightly allocate far below [`MEMORY_LIMIT`].
const FLAGS: &str = r#"--loglevel nothing --save "" --enable-debug-command yes
    --proto-max-bulk-len 1mb --client-output-buffer-limit normal 2mb 0 0 --hll-sparse-max-bytes 99
    --sketch-max-size 1mb"#;

/// libFuzzer's `-malloc_limit_mb` cannot see into jemalloc, so the system has to refuse instead.
const MEMORY_LIMIT: u64 = 2 << 30;

pub struct Server {
    simulation: Simulation,
    client: Option<Client>,
    directory: TempDir,
}

pub struct Client {
    stream: UnixStream,
    decoder: Decoder,
}

impl Server {
    /// Starts with no data.
    pub fn new() -> Self {
        Self::start(Self::scratch_directory(), None, "").expect("the server starts")
    }

    pub fn scratch_directory() -> TempDir {
        tempfile::tempdir().expect("a scratch folder")
    }

    /// Starts on what is in `directory`, with a configuration file and further flags.
    pub fn start(
        directory: TempDir,
        file: Option<&Path>,
        flags: &str,
    ) -> Result<Self, Box<dyn Error>> {
        setrlimit(
            Resource::Data,
            Rlimit { current: Some(MEMORY_LIMIT), maximum: Some(MEMORY_LIMIT) },
        )?;
        let mut arguments: Vec<OsString> = file.map(OsString::from).into_iter().collect();
        arguments.extend(["--dir".into(), directory.path().into()]);
        let removals =
            REMOVED_COMMANDS.split(' ').map(|name| format!("--rename-command {name} ''"));
        let flags = removals.chain([FLAGS.into(), flags.into()]).flat_map(words);
        arguments.extend(flags.map(OsString::from_vec));
        let simulation = Simulation::start(&arguments, 1_700_000_000_000, 1)?;
        Ok(Self { simulation, client: None, directory })
    }

    /// Lends the server that all inputs of a target share, because a start takes longer than most.
    pub fn shared(work: impl FnOnce(&mut Self)) {
        thread_local!(static SHARED: RefCell<Server> = RefCell::default());
        SHARED.with_borrow_mut(|server| {
            work(server);
            server.take_effects();
        });
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn connect(&mut self) -> Client {
        Client {
            stream: self.simulation.connect().expect("a socket pair"),
            decoder: Decoder::default(),
        }
    }

    /// Sends `request`, and returns the replies, which must be well formed, or nothing if the
    /// connection has been closed.
    pub fn exchange(&mut self, client: &mut Client, mut request: &[u8]) -> Option<Vec<Frame>> {
        let mut frames = Vec::new();
        loop {
            let sent = client.stream.write(request).unwrap_or(0);
            request = &request[sent..];
            self.simulation.settle().expect("the loop turns");
            let mut received = Vec::new();
            let ending = client.stream.read_to_end(&mut received);
            client.decoder.extend(&received);
            while let Some(frame) = client.decoder.next_frame().expect("a well-formed reply") {
                frames.push(frame);
            }
            if !ending.is_err_and(|error| error.kind() == ErrorKind::WouldBlock) {
                return None;
            }
            // Less than any socket's buffer holds, so the server has nothing more to send.
            if received.len() < 4096 && (request.is_empty() || sent == 0) {
                return Some(frames);
            }
        }
    }

    /// Sends `requests` on a connection kept for the purpose, which is renewed if it gets closed.
    pub fn send(&mut self, requests: &[u8]) -> Vec<Frame> {
        let mut client = self.client.take().unwrap_or_else(|| self.connect());
        let replies = self.exchange(&mut client, requests);
        self.client = replies.is_some().then_some(client);
        replies.unwrap_or_default()
    }

    /// The reply to a command, or a null if none comes.
    pub fn call(&mut self, words: &[&[u8]]) -> Frame {
        let mut request = Vec::new();
        resp::encode_request(&mut request, words);
        self.send(&request).pop().unwrap_or(Frame::Null)
    }

    /// The reply to the last of some inline commands, one to a line.
    pub fn run(&mut self, lines: &str) -> Frame {
        self.send(format!("{lines}\n").as_bytes()).pop().unwrap_or(Frame::Null)
    }

    /// Runs a Lua `script` on `arguments`. It must not fail.
    pub fn check_script(&mut self, script: &str, arguments: &[&[u8]]) {
        let reply = self.call(&[&[b"EVAL", script.as_bytes(), b"0"], arguments].concat());
        if let Frame::Error(text) = reply {
            panic!("{}", text.escape_ascii());
        }
    }

    pub fn advance(&mut self, by: Duration) {
        self.simulation.advance(by);
        self.simulation.settle().expect("the loop turns");
    }

    pub fn begin_snapshot(&mut self) -> Snapshot {
        self.simulation.begin_snapshot()
    }

    pub fn step_snapshot(&mut self, snapshot: &mut Snapshot, effort: usize) {
        self.simulation.step_snapshot(snapshot, effort).expect("the snapshot goes on");
    }

    pub fn finish_snapshot(&mut self, snapshot: Snapshot) -> Vec<u8> {
        self.simulation.finish_snapshot(snapshot).expect("the snapshot ends")
    }

    /// What a replica would have received since the last call.
    pub fn take_effects(&mut self) -> Vec<u8> {
        self.simulation.take_effects()
    }
}

impl Default for Server {
    fn default() -> Self {
        Self::new()
    }
}
