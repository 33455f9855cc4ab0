//! Starts the real program on a free loopback port in a scratch folder, and talks to it.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use resp::{Decoder, Frame};
use rustix::process::{Pid, Signal, kill_process};

/// A wait this long fails its test, which would otherwise hang.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Tries again and again until `attempt` gives something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Offers free ports until `take` gets one: another process may be quicker.
fn with_free_port<T>(mut take: impl FnMut(u16) -> Option<T>) -> Option<T> {
    (0..5).find_map(|_| {
        let port = TcpListener::bind("127.0.0.1:0").ok()?.local_addr().ok()?.port();
        take(port)
    })
}

/// A loopback connection whose reads give up in the end.
pub fn dial(port: u16) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", port)).expect("the server listens");
    stream.set_read_timeout(Some(PATIENCE)).expect("the socket is open");
    stream
}

pub fn command() -> Command {
    Command::new(env!("CARGO_BIN_EXE_redis-server-rs"))
}

pub fn ok() -> Frame {
    Frame::Status(b"OK".to_vec())
}

pub fn bulk(text: &str) -> Frame {
    Frame::Bulk(text.into())
}

/// A running server. Dropping it kills it.
pub struct Process {
    child: Child,
    port: u16,
    log: Arc<Mutex<Vec<String>>>,
    _dir: tempfile::TempDir,
}

impl Process {
    /// Returns once the server accepts connections.
    pub fn start(arguments: &[&str]) -> Self {
        Self::start_as(command, arguments)
    }

    /// Like [`Self::start`], by way of another command that becomes the server.
    pub fn start_as(command: impl Fn() -> Command, arguments: &[&str]) -> Self {
        let start = |port| Self::try_start(command(), arguments, port);
        with_free_port(start).expect("the server starts")
    }

    fn try_start(mut command: Command, arguments: &[&str], port: u16) -> Option<Self> {
        let dir = tempfile::tempdir().ok()?;
        command.current_dir(&dir).args(arguments).args([
            "--bind",
            "127.0.0.1",
            "--port",
            &port.to_string(),
        ]);
        let mut process = Self {
            child: command.stdout(Stdio::piped()).spawn().ok()?,
            port,
            log: Arc::default(),
            _dir: dir,
        };
        let mut log = BufReader::new(process.child.stdout.take()?).lines().map_while(Result::ok);
        log.find(|line| line.contains("Ready to accept connections"))?;
        let kept = process.log.clone();
        std::thread::spawn(move || log.for_each(|line| kept.lock().expect("no panic").push(line)));
        Some(process)
    }

    /// The lines of the log since the start, once one of them contains `wanted`.
    #[track_caller]
    pub fn log_until(&self, wanted: &str) -> Vec<String> {
        wait_for(wanted, || {
            let lines = self.log.lock().expect("no panic");
            lines.iter().any(|line| line.contains(wanted)).then(|| lines.clone())
        })
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn connect(&self) -> Client<TcpStream> {
        Client::new(dial(self.port))
    }

    /// Has the server listen on one more port, through `setting`, and returns that.
    pub fn open_port(&self, setting: &str) -> u16 {
        let is_taken = |port| self.connect().ask(&format!("CONFIG SET {setting} {port}")) == "OK";
        with_free_port(|port| is_taken(port).then_some(port)).expect("a port is free")
    }

    /// Reads on in the log, up to a line that contains `wanted`.
    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).expect("the server runs");
    }

    pub fn wait(&mut self) -> ExitStatus {
        wait_for("the server's end", || self.child.try_wait().expect("the server was started"))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Client<S> {
    pub stream: S,
    decoder: Decoder,
}

impl<S: Read + Write> Client<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, decoder: Decoder::default() }
    }

    pub fn send(&mut self, words: &[&str]) {
        let mut request = Vec::new();
        resp::encode_request(&mut request, words);
        self.stream.write_all(&request).expect("the connection is open");
    }

    /// The next reply, or nothing once the connection is closed.
    pub fn receive(&mut self) -> Option<Frame> {
        loop {
            if let Some(frame) = self.decoder.next_frame().expect("the reply is valid") {
                return Some(frame);
            }
            let mut buffer = [0; 16 * 1024];
            match self.stream.read(&mut buffer).map_err(|error| error.kind()) {
                Err(ErrorKind::WouldBlock) => panic!("waited in vain for a reply"),
                Err(ErrorKind::Interrupted) => {}
                Ok(0) | Err(_) => return None,
                Ok(count) => self.decoder.extend(&buffer[..count]),
            }
        }
    }

    /// Runs the command that `line` spells, and gives the text of a simple reply.
    pub fn ask(&mut self, line: &str) -> String {
        match self.call(&Vec::from_iter(line.split(' '))) {
            Frame::Status(text) | Frame::Error(text) | Frame::Bulk(text) => {
                String::from_utf8_lossy(&text).into()
            }
            Frame::Integer(number) => number.to_string(),
            other => format!("{other:?}"),
        }
    }

    /// Asks again and again until the reply contains `wanted`.
    #[track_caller]
    pub fn ask_until(&mut self, line: &str, wanted: &str) {
        wait_for(&format!("{line} to give {wanted}"), || self.ask(line).find(wanted));
    }

    pub fn call(&mut self, words: &[&str]) -> Frame {
        self.send(words);
        self.receive().expect("the server answers")
    }
}
