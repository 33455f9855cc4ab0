//! Starts the real program on a free loopback port in a scratch directory.

use std::io::{BufRead, BufReader, Read};
use std::net::{TcpListener, TcpStream};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use resp::Frame;
use rustix::process::{Pid, Signal, kill_process};

use crate::client::Client;

/// A wait this long fails its test, which would otherwise hang.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// What the server says of a port that another process has taken.
const PORT_IS_TAKEN: &str = "Address already in use";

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

/// A loopback port at which nothing listens just now.
pub fn free_port() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").expect("a port is free");
    listener.local_addr().expect("it is bound").port()
}

/// Offers free ports until `take` gets one: another process may be quicker.
fn with_free_port<T>(mut take: impl FnMut(u16) -> Option<T>) -> Option<T> {
    (0..5).find_map(|_| take(free_port()))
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

/// Runs a server that must refuse to start, and returns what it has printed.
#[track_caller]
pub fn refused_start(command: &mut Command) -> Output {
    let command = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().expect("the program runs");
    let log = read_start(&mut BufReader::new(child.stdout.take().expect("it is piped")));
    if log.is_ok() {
        child.kill().expect("the server runs");
    }
    let output = child.wait_with_output().expect("the server was started");
    let log = log.expect_err("the server refuses to start");
    assert_eq!(output.status.code(), Some(1), "{log}");
    Output { stdout: log.into(), ..output }
}

/// Reads up to the line that says that the server is ready. Without one, the error is the log.
fn read_start(log: &mut BufReader<impl Read>) -> Result<(), String> {
    let mut read = String::new();
    for line in log.lines().map_while(Result::ok) {
        if line.contains("Ready to accept connections") {
            return Ok(());
        }
        read += &(line + "\n");
    }
    Err(read)
}

pub fn ok() -> Frame {
    Frame::Status(b"OK".to_vec())
}

pub fn bulk(text: &str) -> Frame {
    Frame::Bulk(text.into())
}

/// A running server. Dropping it kills it, and fails the test if it has ended unnoticed.
pub struct Process {
    child: Child,
    port: u16,
    log: Arc<Mutex<Vec<String>>>,
    logger: Option<JoinHandle<()>>,
    is_awaited: bool,
    _dir: tempfile::TempDir,
}

impl Process {
    /// Returns once the server accepts connections. `IO_THREADS` and `SNAPSHOT_METHOD` in the
    /// environment set `io-threads` and `snapshot-method`, unless `arguments` do.
    pub fn start(arguments: &[&str]) -> Self {
        Self::start_as(command, arguments)
    }

    /// Like [`Self::start`], by way of another command that becomes the server.
    pub fn start_as(command: impl Fn() -> Command, arguments: &[&str]) -> Self {
        let start = |port| Self::try_start(command(), arguments, port);
        with_free_port(start).expect("the server starts")
    }

    /// Only a port that is taken gives nothing. Another try would hide any other failure.
    fn try_start(mut command: Command, arguments: &[&str], port: u16) -> Option<Self> {
        let dir = tempfile::tempdir().expect("a scratch folder");
        command.current_dir(&dir).args(arguments).args([
            "--bind",
            "127.0.0.1",
            "--port",
            &port.to_string(),
        ]);
        for (name, flag) in
            [("IO_THREADS", "--io-threads"), ("SNAPSHOT_METHOD", "--snapshot-method")]
        {
            if let Some(value) = std::env::var(name).ok().filter(|_| !arguments.contains(&flag)) {
                command.args([flag, &value]);
            }
        }
        let mut child = command.stdout(Stdio::piped()).spawn().expect("the program runs");
        let mut lines = BufReader::new(child.stdout.take().expect("it is piped"));
        if let Err(log) = read_start(&mut lines) {
            let status = child.wait().expect("the server was started");
            assert!(log.contains(PORT_IS_TAKEN), "the start ended with {status}:\n{log}");
            return None;
        }
        let log = Arc::new(Mutex::new(Vec::new()));
        let (lines, kept) = (lines.lines().map_while(Result::ok), log.clone());
        let keep = move |line| kept.lock().expect("no panic").push(line);
        let logger = Some(std::thread::spawn(|| lines.for_each(keep)));
        Some(Self { child, port, log, logger, is_awaited: false, _dir: dir })
    }

    /// Ends the server with SIGKILL, and returns the whole log since the start.
    pub fn kill(mut self) -> Vec<String> {
        self.signal(Signal::KILL);
        assert_eq!(self.wait().signal(), Some(Signal::KILL.as_raw()), "the server had ended");
        self.logger.take().expect("it runs until now").join().expect("no panic");
        self.log.lock().expect("no panic").clone()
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

    pub fn setting(&self, name: &str) -> String {
        match self.connect().call(&["CONFIG", "GET", name]) {
            Frame::Array(ref pair) if let [_, Frame::Bulk(value)] = &pair[..] => {
                String::from_utf8_lossy(value).into()
            }
            other => panic!("{name} is {other:?}"),
        }
    }

    /// Has the server listen on one more port, through `setting`, and returns that.
    pub fn open_port(&self, setting: &str) -> u16 {
        let take = |port| match self.connect().try_ask(&format!("CONFIG SET {setting} {port}")) {
            Ok(_) => Some(port),
            Err(error) if error.contains(PORT_IS_TAKEN) => None,
            Err(error) => panic!("{setting} gave {error}"),
        };
        with_free_port(take).expect("a port is free")
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).expect("the server runs");
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.is_awaited = true;
        wait_for("the server's end", || self.child.try_wait().expect("the server was started"))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let status = self.child.wait().expect("the server was started");
        // To a client, a crash looks like the closed connection that some tests expect.
        if !self.is_awaited && !std::thread::panicking() {
            assert_eq!(status.signal(), Some(Signal::KILL.as_raw()), "the server had {status}");
        }
    }
}
