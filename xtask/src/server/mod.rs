//! Server processes: built, started on a free loopback port in a scratch directory, ended on drop.

mod questions;
mod resident;

pub use resident::MIB;

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use resp::Frame;
use tempfile::TempDir;

use crate::connection::{Connection, command};
use crate::files;
use crate::log::{self, crash_in};
use crate::wait::{PATIENCE, poll};
use crate::workspace::{self, SERVER};

const LOG: &str = "log";
const SETTINGS: &str = "server.conf";

/// The choice of the program under test.
#[derive(clap::Args)]
pub struct Subject {
    /// The server to test [default: a release build of this workspace's]
    #[arg(long, value_name = "PATH")]
    server: Option<PathBuf>,
}

impl Subject {
    /// The program's path, after building it if need be.
    pub fn program(&self) -> Result<PathBuf> {
        self.server.clone().map_or_else(|| workspace::build(SERVER), Ok)
    }
}

/// A loopback address at which nothing listens just now.
pub fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?)
}

/// The `io-threads` for every server, if the environment has one.
fn io_threads() -> Option<String> {
    std::env::var("IO_THREADS").ok()
}

/// A running server.
pub struct Server {
    process: Child,
    address: SocketAddr,
    folder: Rc<TempDir>,
}

impl Server {
    /// Starts `program` without snapshots, and waits until it has loaded its data.
    pub fn start(program: &Path, flags: &[&str]) -> Result<Self> {
        Self::start_in(program, flags, tempfile::tempdir()?.into())
    }

    /// Like [`Self::start`], on the files that another server has left in `dir`.
    pub fn start_in(program: &Path, flags: &[&str], folder: Rc<TempDir>) -> Result<Self> {
        Self::start_at(free_address()?, program, flags, folder)
    }

    /// Like [`Self::start`], in the folder and at the address of this one.
    pub fn restart(&mut self, program: &Path, flags: &[&str]) -> Result<()> {
        self.kill();
        *self = Self::start_at(self.address, program, flags, self.folder.clone())?;
        Ok(())
    }

    fn start_at(
        address: SocketAddr,
        program: &Path,
        flags: &[&str],
        folder: Rc<TempDir>,
    ) -> Result<Self> {
        let mut command = Command::new(program);
        command
            .args(["--bind", "127.0.0.1", "--port", &address.port().to_string(), "--save", ""])
            .args(io_threads().into_iter().flat_map(|count| ["--io-threads".into(), count]))
            .args(flags)
            .arg("--dir")
            .arg(folder.path());
        Self::launch(&mut command, address, folder)
    }

    /// Starts `program` with a configuration file that has these `settings`.
    pub fn start_from_file(program: &Path, settings: &str) -> Result<Self> {
        let (folder, address) = (tempfile::tempdir()?, free_address()?);
        let (path, port) = (folder.path().join(SETTINGS), address.port());
        let dir = folder.path().display();
        let threads = io_threads().map(|count| format!("io-threads {count}\n")).unwrap_or_default();
        fs::write(
            &path,
            format!("bind 127.0.0.1\nport {port}\ndir \"{dir}\"\n{threads}{settings}\n"),
        )?;
        Self::launch(Command::new(program).arg(path), address, folder.into())
    }

    /// Starts anew one that [`Self::start_from_file`] has started, from its file as it is now.
    pub fn restart_from_file(&mut self, program: &Path) -> Result<()> {
        self.kill();
        let path = self.folder.path().join(SETTINGS);
        *self = Self::launch(Command::new(program).arg(path), self.address, self.folder.clone())?;
        Ok(())
    }

    /// The text of that file.
    pub fn settings(&self) -> Result<String> {
        Ok(fs::read_to_string(self.folder.path().join(SETTINGS))?)
    }

    /// Runs `command` with its log in `dir`, and waits until it answers at `address`.
    pub fn launch(command: &mut Command, address: SocketAddr, folder: Rc<TempDir>) -> Result<Self> {
        // The order of SORT ALPHA follows the locale.
        command.env("LC_ALL", "C").stdin(Stdio::null());
        let process = log::spawn(command, &folder.path().join(LOG))?;
        let mut server = Self { process, address, folder };
        let started = Instant::now();
        while !server.is_ready() {
            let ended = server.exit_status(Duration::from_millis(2)).is_some();
            ensure!(
                !ended && started.elapsed() < PATIENCE,
                "{} did not start:\n{}",
                command.get_program().display(),
                server.log_tail()
            );
        }
        Ok(server)
    }

    fn is_ready(&self) -> bool {
        let is_loading =
            |reply: &Frame| matches!(reply, Frame::Error(text) if text.starts_with(b"LOADING"));
        let replies =
            self.connect().and_then(|mut connection| connection.pipeline(&[command("PING")]));
        replies.is_ok_and(|replies| !is_loading(&replies[0]))
    }

    /// Shuts it down without a snapshot, and returns its directory.
    pub fn stop(mut self) -> Result<Rc<TempDir>> {
        self.shut_down().map(|()| self.folder.clone())
    }

    /// The same, for a [`Self::restart`].
    pub fn shut_down(&mut self) -> Result<()> {
        self.connect()?.send(&[command("SHUTDOWN NOSAVE")])?;
        let status = self.exit_status(PATIENCE);
        ensure!(status.is_some_and(|it| it.success()), "it did not stop:\n{}", self.log_tail());
        Ok(())
    }

    /// A scratch directory with its files as they are now.
    pub fn copy_of_files(&self) -> Result<Rc<TempDir>> {
        let copy = tempfile::tempdir()?;
        files::copy(self.folder.path(), copy.path())?;
        Ok(copy.into())
    }

    /// A new connection.
    pub fn connect(&self) -> Result<Connection> {
        Connection::open(self.address)
    }

    /// Ends it with SIGKILL.
    pub fn kill(&mut self) {
        // These fail only if the process has ended already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// How the process ended, if it does so within `patience`.
    pub fn exit_status(&mut self, patience: Duration) -> Option<ExitStatus> {
        poll(patience, Duration::from_millis(1), || self.process.try_wait().ok().flatten())
    }

    /// Fails if it has ended, or if it or an earlier server in its folder has logged a crash.
    pub fn ensure_sound(&mut self) -> Result<()> {
        let address = self.address;
        if let Some(status) = self.exit_status(Duration::ZERO) {
            bail!("{address} has ended with {status}:\n{}", self.log_tail());
        }
        crash_in(&self.log_path()).map_or(Ok(()), |line| bail!("{address} has logged: {line}"))
    }

    /// The file of its standard output and error. A restart adds to it.
    pub fn log_path(&self) -> PathBuf {
        self.folder.path().join(LOG)
    }

    /// The last lines of that.
    pub fn log_tail(&self) -> String {
        log::tail(&self.log_path())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
